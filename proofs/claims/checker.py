"""Judging an asymptotic claim: symbolically, then independently from samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mpmath

from derive.errors import InputError, require_count
from derive.model.model_file import Source, load_model
from derive.reading.grammar import parse
from derive.time_limit import within
from proofs.claims.explanations import behaviour, confirmation, remainder, without_proof
from proofs.claims.paths import ModelSubject, Subject
from proofs.claims.reading import approaches
from proofs.claims.routes import Routes
from proofs.claims.verdicts import Verdict, Verification, outcome

MOST_DIGITS = 200
LEAST_DIGITS = 30
_WORST_FIRST = ("refuted", "inconclusive", "holds")


def verify(
    claims: str | Sequence[str],
    model: Source,
    values: Mapping[str, Any] | None = None,
    digits: int = 50,
) -> Verification:
    """The verdicts on claims about a model's moments. `values` override its defaults."""
    return check_all(claims, ModelSubject(load_model(model), values or {}), digits)


def check_all(claims: str | Sequence[str], subject: Subject, digits: int) -> Verification:
    statements = [claims] if isinstance(claims, str) else list(claims)
    if not statements:
        raise InputError('Give a claim, such as "Var[X] -> 1/2 as t -> inf".')
    subject.require_used(
        {x.text for statement in statements for x in parse(statement, "claim").walk()}
    )
    return Verification(tuple(check(statement, subject, digits) for statement in statements))


def check(statement: str, subject: Subject, digits: int = 50) -> Verdict:
    """The verdict on one claim. Samples carry `digits`, and never fewer than 30."""
    require_count("For claims, digits", digits, 1, MOST_DIGITS)
    digits = max(digits, LEAST_DIGITS)
    sides = within(90, lambda: approaches(statement, subject), "Reading the claim", "Simplify it.")
    with mpmath.workdps(digits + 20):
        verdicts = [_verdict(statement, Routes(side, digits)) for side in sides]
    worst = min(verdicts, key=lambda x: (_WORST_FIRST.index(x.verdict), x.evidence != "numeric"))
    return replace(worst, detail=" ".join(x.detail for x in verdicts))


def _verdict(statement: str, routes: Routes) -> Verdict:
    """The symbolic route decides unless the samples contradict it. Alone, samples may refute a
    claim, but confirm it only if nothing in it could hide from them."""
    claim, symbolic, numeric = routes.claim, routes.symbolic, routes.numeric
    if routes.disagree:
        result, grounds = (
            None,
            "The samples disagree with the symbolic route, so neither is trusted.",
        )
    elif symbolic is not None:
        result, grounds = symbolic, confirmation(routes)
    else:
        result = numeric if numeric is False or routes.samples_suffice else None
        grounds = without_proof(routes, result)
    side = [f"{claim.side.capitalize()}:"] if claim.side else []
    return Verdict(
        statement,
        outcome(result),
        "numeric" if symbolic is None or result is None else "symbolic",
        " ".join([*side, *behaviour(routes), grounds, *remainder(routes)]),
        {name: str(value).replace("oo", "inf") for name, value in claim.path.parameters.items()},
        leading=claim.in_own_terms(routes.lead.expr())
        if routes.lead and result is not None
        else None,
        confirmed_digits=max(routes.agreement or 0, 0) or None,
        convergence=routes.misfits,
    )
