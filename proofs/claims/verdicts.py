"""What verification returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Outcome = Literal["holds", "refuted", "inconclusive"]
Evidence = Literal["symbolic", "enclosure", "numeric"]


@dataclass(frozen=True)
class Verdict:
    """`evidence` is symbolic for an exact derivation, enclosure for rigorous ball arithmetic, and
    numeric for samples, which prove nothing. It covers the `parameters` named, and no others.

    For an asymptotic claim, `leading` is the left side's true leading term as a SymPy expression,
    `confirmed_digits` says how well the samples' extrapolated constant matches it, and
    `convergence` pairs log10 of the distance along the limit with log10 of the relative misfit.

    A ledger's statement holds under its `hypotheses`. If it is `general`, it was derived for all
    other values, and the `parameters` are only where samples confirmed it.

    A `formal` claim rests on moment equations that are not known to hold, and is inconclusive.
    """

    statement: str
    verdict: Outcome
    evidence: Evidence
    detail: str
    parameters: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    leading: Any = None
    confirmed_digits: int | None = None
    convergence: tuple[tuple[float, float], ...] = ()
    hypotheses: tuple[str, ...] = ()
    general: bool = False
    formal: bool = False

    @property
    def scope(self) -> str:
        """The parameters as a sentence."""
        parts = (
            f"{value} {name}" if value in ("any", "random") else f"{name} = {value}"
            for name, value in self.parameters.items()
        )
        return f"For {'; '.join(parts)}." if self.parameters else ""

    def as_json(self) -> dict[str, Any]:
        optional = {
            "title": self.title,
            "hypotheses": list(self.hypotheses),
            "leading": None if self.leading is None else str(self.leading),
            "confirmed_digits": self.confirmed_digits,
            "formal": self.formal,
        }
        core = {
            name: getattr(self, name) for name in ("statement", "verdict", "evidence", "detail")
        }
        return (
            core | {"parameters": dict(self.parameters)} | {k: v for k, v in optional.items() if v}
        )

    def _repr_markdown_(self) -> str:
        return f"`{self.statement}`: **{self.verdict}** ({self.evidence}). {self.detail}"


@dataclass(frozen=True)
class Verification:
    """`printed_rates` are a paper's side remarks. They are judged, but do not set the `status`."""

    claims: tuple[Verdict, ...]
    printed_rates: tuple[Verdict, ...] = ()

    @property
    def status(self) -> int:
        """The exit status: 1 if a claim is refuted, else 3 if one is undecided, else 0."""
        found = {claim.verdict for claim in self.claims}
        return 1 if "refuted" in found else 3 if "inconclusive" in found else 0

    def as_json(self) -> dict[str, Any]:
        apart = (
            {"printed_rates": [x.as_json() for x in self.printed_rates]}
            if self.printed_rates
            else {}
        )
        return {"claims": [x.as_json() for x in self.claims], **apart}

    def _repr_markdown_(self) -> str:
        return "\n".join(f"- {x._repr_markdown_()}" for x in (*self.claims, *self.printed_rates))


def outcome(holds: bool | None) -> Outcome:
    return "inconclusive" if holds is None else "holds" if holds else "refuted"
