"""The ledger: every result of the paper, judged afresh."""

from collections.abc import Callable

from proofs.unknown_drift import any_dimension, rates, theorems
from proofs.verdicts import Verdict, Verification


def ledger(digits: int = 50, progress: Callable[[Verdict], None] | None = None) -> Verification:
    """The theorems, rates and remarks, and apart from them the rates in Theorem 5's printed proof."""
    claims = []
    sections = (
        theorems.regret_bounds(),
        theorems.constant_regret(),
        theorems.cost_formulas(),
        rates.asymptotic_claims(digits),
        theorems.remarks(),
        any_dimension.theorem_five(),
        theorems.derivation_steps(),
    )
    for verdict in (verdict for section in sections for verdict in section):
        claims.append(verdict)
        if progress:
            progress(verdict)
    return Verification(tuple(claims), tuple(rates.printed_rates(digits)))
