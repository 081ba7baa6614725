"""Judging an asymptotic claim: symbolically, then independently from samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import mpmath
import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from derive.errors import InputError, UndecidedError, require_count
from derive.reading.grammar import parse
from derive.reading.model_file import Source, load_model
from derive.text import expression_text
from derive.time_limit import within
from proofs.asymptotics.constants import as_number
from proofs.asymptotics.fitting import Fit, Samples, fit, is_scattered, limit_from
from proofs.asymptotics.limits import Limit, judge
from proofs.asymptotics.sampling import literal_digits, sample
from proofs.asymptotics.scales import GAUGES, Leads, Scale, Unknown
from proofs.asymptotics.symbolic import leading_term, limit_of
from numeric.kernels.taming import written_out
from proofs.claims import Approach, approaches
from proofs.subjects import ModelSubject, Subject
from proofs.verdicts import Verdict, Verification, outcome

SYMBOLIC_SECONDS = 15
NUMERIC_SECONDS = 120
MOST_DIGITS = 200
_LEAST_DIGITS = 30

Result = TypeVar("Result")


def verify(claims: str | Sequence[str], model: Source, values: Mapping[str, Any] | None = None, digits: int = 50) -> Verification:
    """The verdicts on claims about a model's moments. `values` override its defaults."""
    return check_all(claims, ModelSubject(load_model(model), values or {}), digits)


def check_all(claims: str | Sequence[str], subject: Subject, digits: int) -> Verification:
    statements = [claims] if isinstance(claims, str) else list(claims)
    if not statements:
        raise InputError('Give a claim, such as "Var[X] -> 1/2 as t -> inf".')
    subject.require_used({x.text for statement in statements for x in parse(statement, "claim").walk()})
    return Verification(tuple(check(statement, subject, digits) for statement in statements))


def check(statement: str, subject: Subject, digits: int = 50) -> Verdict:
    """The verdict on one claim. Samples carry `digits`, and never fewer than 30."""
    require_count("For claims, digits", digits, 1, MOST_DIGITS)
    sides = within(90, lambda: approaches(statement, subject), "Reading the claim", "Simplify it.")
    with mpmath.workdps(max(digits, _LEAST_DIGITS) + 20):
        verdicts = [_Judgement(side, max(digits, _LEAST_DIGITS)).verdict(statement) for side in sides]
    worst = min(verdicts, key=lambda x: (["refuted", "inconclusive", "holds"].index(x.verdict), x.evidence != "numeric"))
    return replace(worst, detail=" ".join(x.detail for x in verdicts))


def _attempt(step: Callable[[], Result], seconds: float = SYMBOLIC_SECONDS) -> tuple[Result | None, str]:
    """The step's result, or why there is none. SymPy signals its limits in many ways."""
    try:
        return within(seconds, step, "it"), ""
    except InputError as error:
        return None, str(error)
    except (Unknown, UndecidedError) as error:
        return None, str(error).rstrip(".")
    except (ArithmeticError, NotImplementedError, RecursionError, TypeError, ValueError, MemoryError, sp.PoleError, sp.BasePolynomialError):
        return None, "the libraries cannot evaluate it"


class _Judgement:
    """Both routes for one side of one claim."""

    def __init__(self, claim: Approach, digits: int) -> None:
        self.claim, self.digits = claim, digits
        definitions = claim.path.definitions
        self.limit, self.why_not = _attempt(lambda: limit_of(claim.tested, definitions))
        self.lead = _attempt(lambda: leading_term(claim.left, definitions))[0]
        self.tested, self.tested_fit = self._sampled(claim.tested)
        self.left, self.left_fit = (self.tested, self.tested_fit) if claim.relation == "->" else self._sampled(claim.left)
        self.constant = _attempt(lambda: as_number(self.lead.constant, digits))[0] if self.lead else None  # type: ignore[union-attr]

    def _sampled(self, expr: sp.Expr) -> tuple[Samples | None, Fit | None]:
        samples = _attempt(lambda: sample(expr, self.claim.path.samplers, self.digits), NUMERIC_SECONDS)[0]
        return samples, samples and fit(samples)

    def _symbolic(self) -> bool | None:
        if self.limit is None:
            return None
        limit = self.limit
        if limit.low.has(sp.Integral):
            # The constant is exact but has no closed form, so it is compared as a number.
            value = _attempt(lambda: as_number(limit.low, self.digits))[0]
            if value is None:
                return None
            ends = sorted(sp.Rational(sp.Float(value * (1 + side * mpmath.mpf(10) ** (5 - self.digits)), mpmath.mp.dps)) for side in (-1, 1))
            limit = Limit(ends[0], ends[1])
        result = _attempt(lambda: judge(self.claim.relation, limit, self.claim.target))[0]
        by_digits = limit is not self.limit and self.claim.relation in ("->", "~")
        return None if result and by_digits else result

    def _numeric(self) -> bool | None:
        if self.tested is None:
            return None
        if self.limit and not self.limit.sharp and self.claim.relation in ("->", "~") and is_scattered(self.tested):
            return False
        limit = limit_from(self.tested, self.tested_fit)
        return limit and _attempt(lambda: judge(self.claim.relation, limit, self.claim.target))[0]

    def _samples_suffice(self) -> bool:
        """Whether samples alone may confirm the claim: nothing typed in it can hide from them."""
        typed = sp.Tuple(self.claim.left, self.claim.right)
        if not typed.has(*self.claim.path.samplers) or self.tested_fit is None:
            return False
        moving = [x for x in typed.atoms(sp.Function, sp.Pow) if x.free_symbols]
        wild = (TrigonometricFunction, sp.exp, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.erf)
        if any(isinstance(x, wild) or (isinstance(x, sp.log) and x.args[0].has(sp.log)) or (x.is_Pow and x.exp.free_symbols) for x in moving):
            return False
        return bool(self.tested_fit.error * 10 ** (literal_digits(typed) + 5) < 1)

    def _agreement(self) -> int | None:
        """The digits to which the two routes' leading terms agree. Negative if they do not."""
        lead, found = self.lead, self.left_fit
        if not lead or not found or not self.constant or lead.growth != 0 or lead.powers[2] != 0:
            return None
        misses = [abs(mpmath.mpf(sp.N(exact, self.digits + 10)) - sp.N(sp.sympify(fitted), self.digits + 10)) for exact, fitted in zip(lead.powers, (found.p, found.q), strict=False)]
        miss = max(abs(found.constant / self.constant - 1), *map(mpmath.mpf, misses))
        if miss > 100 * found.error + mpmath.mpf(10) ** (5 - self.digits):
            return -1
        return int(-mpmath.log10(max(miss, found.error, mpmath.mpf(10) ** -self.digits)))

    def _misfits(self) -> tuple[tuple[float, float], ...]:
        """log10 of X, and of |left/leading term - 1|, at each sample."""
        if not self.lead or not self.left or not self.constant or self.lead.growth != 0:
            return ()
        p, q, r = (mpmath.mpf(sp.N(x, self.digits + 20)) for x in self.lead.powers)
        floor = max(self.left.error, mpmath.mpf(10) ** -self.digits)
        leads = (self.constant * mpmath.exp(p * u) * u**q * (mpmath.log(u) ** r if r else 1) for u in self.left.u)
        misses = (max(abs(value / lead - 1), floor) for value, lead in zip(self.left.values, leads, strict=True))
        return tuple((float(u / mpmath.log(10)), float(mpmath.log10(miss))) for u, miss in zip(self.left.u, misses, strict=True))

    def verdict(self, statement: str) -> Verdict:
        symbolic, numeric, agreement, misfits = self._symbolic(), self._numeric(), self._agreement(), self._misfits()
        drifting = len(misfits) > 1 and misfits[-1][1] > -3 and misfits[-1][1] >= misfits[-2][1]
        said = [f"{self.claim.side.capitalize()}:"] if self.claim.side else []
        said += self._behaviour()
        if agreement == -1 or drifting or {symbolic, numeric} == {True, False}:
            result = None
            said.append("The samples disagree with the symbolic route, so neither is trusted.")
        elif symbolic is not None:
            result = symbolic
            said.append(self._confirmation(agreement, misfits, numeric))
        else:
            result = numeric if numeric is False or self._samples_suffice() else None
            said.append(f"The symbolic route does not settle it{f' ({self.why_not})' if self.why_not else ''}.")
            said.append(
                "Nor do the samples." if numeric is None
                else "The samples agree with the claim, but could miss a slow or faint term in it." if result is None
                else f"The verdict rests on samples {self._extent()}, which is evidence and not proof."
            )  # fmt: skip
        return Verdict(
            statement, outcome(result), "numeric" if symbolic is None or result is None else "symbolic", " ".join(said),
            {name: str(value).replace("oo", "inf") for name, value in self.claim.path.parameters.items()},
            leading=self._in_own_terms(self.lead.expr()) if self.lead and result is not None else None,
            confirmed_digits=agreement if agreement and agreement > 0 else None,
            convergence=misfits,
        )  # fmt: skip

    def _extent(self) -> str:
        samples = self.left or self.tested
        assert samples
        return f"over {int((samples.u[-1] - samples.u[0]) / mpmath.log(10))} decades"

    def _confirmation(self, agreement: int | None, misfits: tuple[tuple[float, float], ...], numeric: bool | None) -> str:
        if agreement:
            return f"Samples {self._extent()} give the same powers, and the constant to {agreement} digits."
        if misfits:
            return f"Samples {self._extent()} approach that term, to within {10 ** misfits[-1][1]:.1g} at the last."
        if numeric is None:
            return "The samples neither confirm nor contradict that."
        return f"Samples {self._extent()} agree."

    def _in_own_terms(self, expr: sp.Expr) -> sp.Expr:
        return self.claim.in_own_terms(written_out(expr))

    def _term(self, constant: sp.Expr | None, number: mpmath.mpf | None, shape: sp.Expr) -> str:
        """Such as: 1.21678549/T0**2, where the constant is 3*(1 - sech(3))**2/2."""
        shape = self._in_own_terms(shape)
        if constant is not None and (number is None or (constant.is_Rational and len(str(constant)) < 12)):
            return expression_text(self._in_own_terms(constant) * shape)
        text = expression_text(sp.Float(mpmath.nstr(number, 12), 12) * shape)
        exact = "" if constant is None else expression_text(self._in_own_terms(constant))
        return f"{text}, where the constant is {exact}" if 0 < len(exact) < 120 else text

    def _behaviour(self) -> list[str]:
        """The truth about the left side, from the better source."""
        if self.lead and self.lead.constant == 0:
            return ["The left side is identically 0."]
        if self.lead:
            term = self._term(self.lead.constant, self.constant, replace(self.lead, constant=sp.S.One).expr())
            return [_sentence(_attempt(lambda: Leads().trend(self.lead))[0], term), *self._remainder()]  # type: ignore[arg-type]
        if self.left_fit:
            found = self.left_fit
            shape = sp.Mul(*(g ** (sp.Rational(n) if hasattr(n, "denominator") else sp.Float(n, 10)) for g, n in zip(GAUGES, (found.p, found.q), strict=False)))
            trend = found.p or found.q
            return [_sentence((trend > 0) - (trend < 0), f"{self._term(None, found.constant, shape)} (fitted, to {mpmath.nstr(found.error, 1)} relative)")]
        if self.limit:
            what = "The left side" if self.claim.relation == "->" else "The ratio of the two sides"
            where = f"tends to {str(self.limit.low).replace('oo', 'inf')}" if self.limit.sharp else f"oscillates within [{self.limit.low}, {self.limit.high}]"
            return [f"{what} {where}."]
        return []

    def _remainder(self) -> list[str]:
        """The rate at which a finite limit that is not 0 is approached."""
        assert self.lead
        if self.claim.relation != "->" or self.lead != Scale(self.lead.constant) or self.lead.constant.has(sp.Integral):
            return []
        rest = _attempt(lambda: leading_term(self.claim.left - self.lead.constant, self.claim.path.definitions), 3)[0]  # type: ignore[union-attr]
        if not rest or rest.constant == 0:
            return []
        number = _attempt(lambda: as_number(rest.constant, 15))[0]
        return [f"The difference goes like {self._term(rest.constant, number, replace(rest, constant=sp.S.One).expr())}."]


def _sentence(trend: int | None, term: str) -> str:
    verb = {1: "grows like", 0: "tends to", -1: "decays like", None: "behaves like"}[trend]
    return f"The left side {verb} {term}."
