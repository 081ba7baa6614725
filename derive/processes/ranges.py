"""The interval in which a state lives, and whether it can reach the ends.

Near an end, at the distance w, let the inward drift be B w^p and the variance rate A w^q. Feller's
scale density is then w^-g, with g = 2B/A if p = q - 1. The end is out of reach if both coefficients
vanish there like w, or if g >= 1. With a smaller g, the drift may still turn the state back.
"""

from collections.abc import Iterable
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.conditions import Facts, Need
from derive.algebra.integrals import point_between
from derive.algebra.symbols import TIME, replaced
from derive.algebra.tails import End, Lead, ends_of, leading
from derive.algebra.zeros import zeros_of
from derive.errors import NoClosedForm
from derive.model.sde import Jump
from derive.processes.dynamics import Dynamics

Ends = tuple[End, End]


def singular_points(exprs: Iterable[sp.Expr], x: sp.Symbol, facts: Facts) -> set[sp.Expr]:
    """Where a root, a quotient or a logarithm of x is not smooth."""
    whole = sp.Tuple(*exprs)
    if any(call.has(x) for call in whole.atoms(sp.tan)):
        raise NoClosedForm("The range of a state under a tangent is not known.")
    powers = (p for p in whole.atoms(sp.Pow) if not (p.exp.is_integer and p.exp.is_nonnegative))
    bases = {p.base for p in powers if not (isinstance(p.base, sp.Abs) and p.exp.is_positive)}
    bases |= {call.args[0] for call in whole.atoms(sp.log)}
    bases |= {1 - call.args[0] ** 2 for call in whole.atoms(sp.asin, sp.acos)}
    return {zero for base in bases for zero in zeros_in(base, x, facts)}


def zeros_in(expr: sp.Expr, x: sp.Symbol, facts: Facts) -> set[sp.Expr]:
    """An unspecified function is taken to have none."""
    parts = (f.as_base_exp()[0] for f in sp.Mul.make_args(sp.factor(expr)))
    factors = (f for f in parts if not isinstance(f, AppliedUndef))
    open_signs = (f for f in factors if f.has(x) and not facts.signed(f).is_nonzero)
    return {zero for f in open_signs if not _stays_off_zero(f, x) for zero in zeros_of(f, x, facts)}


def _stays_off_zero(expr: sp.Expr, x: sp.Symbol) -> bool:
    waves = {w: sp.AccumBounds(-1, 1) for w in expr.atoms(sp.sin, sp.cos)}
    bounds = expr.xreplace(waves)
    return isinstance(bounds, sp.AccumBounds) and bool((bounds.min * bounds.max).is_positive)


def range_of(dynamics: Dynamics, x: sp.Symbol, points: Iterable[sp.Expr], facts: Facts) -> Ends:
    """The interval between `points` in which x starts. From one of them, it goes where it can."""
    if any(p.has(TIME, *dynamics.states) for p in points):
        raise NoClosedForm(f"The range of {x} moves with time or with another state.")
    places = [-sp.oo, *sorted(set(points), key=facts.sample), sp.oo]
    law = dynamics.sde.initial[x]
    start = facts.sample(law.mean)

    def merit(ends: tuple[sp.Expr, sp.Expr]) -> tuple[bool, ...]:
        inside = {x: point_between(*ends)}
        low, high = map(facts.sample, ends)
        variance, drift = (
            facts.sample(replaced(f, inside))
            for f in (dynamics.variance_of(x), dynamics.drift_of(x))
        )
        real = bool(variance.is_nonnegative and drift.is_real)
        return real, bool(low < start < high), bool(low <= start <= high), bool(low >= start)

    ends = ends_of(*max(pairwise(places), key=merit))
    for end in (end for end in ends if end.point.is_finite and not dynamics.stationary):
        complaint = f"{x} must start {'above' if end.inward > 0 else 'below'} {end.point}. Set it."
        if law.name in ("Normal", "MultivariateNormal") and law.variance != 0:
            raise NoClosedForm(complaint)
        least = law.args[end.inward < 0] if law.name == "Uniform" else law.mean
        facts.require(end.inward * (least - end.point), complaint, weak=True)
    for first, second in pairwise(places[1:-1]):
        facts.sign(second - first)
    return ends


def _near(dynamics: Dynamics, x: sp.Symbol, end: End, facts: Facts) -> tuple[Lead, Lead]:
    """The drift and the variance rate of the distance."""
    distance = -end.inward / x if end.point.is_infinite else end.inward * (x - end.point)
    drift, variance = dynamics.drift_of(x), dynamics.variance_of(x)
    pushed = drift * distance.diff(x) + variance * distance.diff(x, 2) / 2
    first, second = (
        leading(sp.expand_mul(replaced(f, {x: end.near})), facts)
        for f in (pushed, variance * distance.diff(x) ** 2)
    )
    return first, second


def _index(drift: Lead, variance: Lead, facts: Facts) -> sp.Expr:
    """g, which is infinite where the drift prevails."""
    if drift.coefficient == 0:
        return sp.S.Zero
    order = -1 if variance.coefficient == 0 else facts.sign(drift.power - variance.power + 1)
    order = order or variance.logs - drift.logs
    if order == 0:
        return sp.factor(2 * drift.coefficient / variance.coefficient)
    return sp.S.Zero if order > 0 else facts.sign(drift.coefficient) * sp.oo


def _holds(margin: sp.Expr, facts: Facts, complaint: str, weak: bool) -> bool:
    """It is taken on unless it is known to fail."""
    if facts.is_true(Need(margin, complaint, weak)) is False:
        return False
    facts.require(margin, complaint, weak)
    return True


def _is_alone(dynamics: Dynamics, x: sp.Symbol) -> bool:
    own = dynamics.behind([x])
    return own.states == (x,) and not own.sde.jumps and not own.coefficients.has(TIME)


def is_out_of_reach(dynamics: Dynamics, x: sp.Symbol, end: End, facts: Facts) -> bool:
    for jump in dynamics.sde.jumps if end.point.is_finite else ():
        if not _keeps_its_side(jump, x, jump.moves[dynamics.states.index(x)], end, facts):
            return False
    drift, variance = _near(dynamics, x, end, facts)
    slow = (
        lead.coefficient == 0 or (facts.sign(lead.power - n) or n - lead.logs) >= 0
        for lead, n in ((drift, 1), (variance, 2))
    )
    if all(slow):
        return True
    complaint = f"With these values {x} can reach {end.point}, where this formula fails."
    return _is_alone(dynamics, x) and _holds(
        _index(drift, variance, facts) - 1, facts, complaint, weak=True
    )


def _keeps_its_side(jump: Jump, x: sp.Symbol, move: sp.Expr, end: End, facts: Facts) -> bool:
    share = sp.cancel(1 + move / (x - end.point))
    for draw, law in jump.draws.items():
        if law.name in ("LogNormal", "Gamma", "Exponential", "Beta"):
            share = share.xreplace({draw: law.shift + law.factor * sp.Dummy(positive=True)})
        elif law.name == "Uniform" and not law.is_moved:
            low, high, odds = *law.args, sp.Dummy(positive=True)
            share = sp.factor(share.xreplace({draw: (low + high * odds) / (1 + odds)}))
    if facts.signed(share).is_positive:
        return True
    complaint = f"With these values a jump takes {x} past {end.point}."
    return not (share.has(x) or jump.draws) and _holds(share, facts, complaint, weak=False)


def reflection(dynamics: Dynamics, x: sp.Symbol, end: End, facts: Facts) -> sp.Expr | None:
    """g, if the drift turns the state back at once from an end that it may reach."""
    if end.point.is_infinite or not _is_alone(dynamics, x):
        return None
    drift, variance = _near(dynamics, x, end, facts)
    index = _index(drift, variance, facts)
    if index.is_infinite or index == 0 or not (variance.power - 2).is_negative:
        return None
    complaint = f"With these values nothing turns {x} back at {end.point}."
    margin = index - sp.Max(variance.power - 1, 0)
    return index if _holds(margin, facts, complaint, weak=False) else None


def is_confined(dynamics: Dynamics, x: sp.Symbol, end: End, facts: Facts) -> bool:
    return reflection(dynamics, x, end, facts) is not None or is_out_of_reach(
        dynamics, x, end, facts
    )
