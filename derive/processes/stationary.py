"""Stationary densities: of any scalar diffusion, a gradient system, and Langevin's equation.

Where no probability flows, 2 f p = div(D p) for the drift f and the variance rate D. That gives the
gradient of log p. A position x with dx = v dt has no noise, and its part of the gradient follows
from the force. Either way the result is put into the forward equation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.conditions import Facts, Need
from derive.algebra.integrals import integral, point_between
from derive.algebra.polynomials import slope_of
from derive.algebra.rational import is_zero
from derive.algebra.symbols import KINKS, replaced
from derive.algebra.tails import convergence, ends_of
from derive.algebra.terms import terms_in, total
from derive.errors import NoClosedForm
from derive.processes.dynamics import Dynamics, NotStationary
from derive.processes.ranges import Ends, is_confined, range_of, singular_points, zeros_in
from derive.reading.expressions import FUNCTIONS

_NO_LAW = "There is no stationary law: the only candidate for its density has no finite integral."


@dataclass(frozen=True)
class Stationary:
    """The density is a multiple of `kernel` between the `ends` of each state."""

    kernel: sp.Expr
    ends: dict[sp.Symbol, Ends]
    notes: tuple[str, ...] = ()

    def integrated(self, f: sp.Expr, over: Sequence[sp.Symbol], facts: Facts) -> sp.Expr:
        for x in reversed(over):
            low, high = (end.point for end in self.ends[x])
            constant, rest = _separated(f, x)
            with facts.letting_vary(over):
                f = constant * integral(rest, x, low, high, facts)
        return f

    def mass(self, facts: Facts) -> sp.Expr:
        return self.integrated(self.kernel, list(self.ends), facts)

    def mean(self, f: sp.Expr, facts: Facts) -> sp.Expr:
        states, mass = list(self.ends), self.mass(facts)
        parts = (
            c * (self._term(g, facts) / mass if g != 1 else 1)
            for g, c in terms_in(f, states).items()
        )
        return sp.Add(*map(lowest_terms, parts))

    def _term(self, f: sp.Expr, facts: Facts) -> sp.Expr:
        value = self.integrated(f * self.kernel, list(self.ends), facts)
        for x, (low, high) in self.ends.items():
            mirror = (f * self.kernel).subs(x, -x)
            if low.point == -high.point and is_zero(mirror + f * self.kernel):
                return sp.S.Zero
        return value


def _separated(f: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The factors that are free of x, also from inside an exponent, and the rest."""
    constant, rest = f.as_independent(x, as_Add=False)
    for factor in sp.Mul.make_args(rest):
        if isinstance(factor, sp.exp):
            ((inner, outer),) = terms_in(factor, [x]).items()
            constant, rest = constant * outer, rest / factor * inner
    return constant, rest


def lowest_terms(expr: sp.Expr) -> sp.Expr:
    """With Gamma functions whose arguments differ by whole numbers, and powers, cancelled."""
    calls, moved = list(expr.atoms(sp.gamma)), {}
    for call in calls:
        gaps = (sp.cancel(call.args[0] - other.args[0]) for other in calls)
        steps = max(gap for gap in gaps if gap.is_Integer)
        least = sp.factor(call.args[0] - steps)
        moved[call] = sp.gamma(least) * sp.Mul(*(sp.factor(least + k) for k in range(steps)))
    joined = sp.powsimp(expr.xreplace(moved), combine="exp")
    return joined.replace(sp.Pow, lambda base, power: base ** sp.factor(power))


def stationary_density(dynamics: Dynamics, facts: Facts) -> Stationary:
    dynamics.require_constant()
    states = dynamics.states
    if dynamics.sde.jumps:
        raise NoClosedForm("No stationary density is known for a model with jumps.")
    ends = {x: _ends(dynamics, x, facts) for x in states}
    slopes = _gradient(dynamics)
    if not is_zero(_forward_residual(dynamics, slopes)):
        raise NoClosedForm("The stationary density is known only for a gradient system.")
    exponent = sp.S.Zero
    for x, slope in zip(states, slopes, strict=True):
        rest = terms_in(slope - exponent.diff(x), states).items()
        exponent += _primitive(total({f: sp.factor(c) for f, c in rest}), x, ends[x], facts)
    for x, slope in zip(states, slopes, strict=True):
        if not _has_slope(exponent, slope, x):
            raise NoClosedForm("The stationary density is known only for a gradient system.")
    logs = terms_in(exponent, states)
    kernel = sp.Mul(*(f.args[0] ** sp.factor(c) for f, c in logs.items() if f.func == sp.log))
    kernel *= sp.exp(total({f: c for f, c in logs.items() if f.func != sp.log and f != 1}))
    unspecified = sorted(dynamics.covariance.atoms(AppliedUndef), key=str)
    notes = [f"{call} is taken to have no zero." for call in unspecified]
    for x, slope in zip(states, slopes, strict=True):
        if _is_periodic(dynamics.coefficients, x) and _is_periodic(kernel, x):
            ends[x] = ends_of(-sp.pi, sp.pi)
            notes.append(f"{x} is taken as an angle: on the line it has no stationary law.")
        else:
            notes += _require_law(dynamics, x, slope, ends[x], facts)
    return Stationary(kernel, ends, tuple(notes))


def _is_periodic(expr: sp.Basic, x: sp.Symbol) -> bool:
    return bool(expr.has(x) and expr.subs(x, x + 2 * sp.pi) == expr)


def _has_slope(f: sp.Expr, slope: sp.Expr, x: sp.Symbol) -> bool:
    real = sp.Dummy(real=True)
    gap = f.subs(x, real).diff(real) - slope.subs(x, real)
    return is_zero(gap) or sp.simplify(gap) == 0


def _ends(dynamics: Dynamics, x: sp.Symbol, facts: Facts) -> Ends:
    """A state that drifts out through a zero of its noise never comes back."""
    drift, variance = dynamics.drift_of(x), dynamics.variance_of(x)
    points = singular_points([drift, variance], x, facts) | zeros_in(variance, x, facts)
    ends = range_of(dynamics, x, points, facts)
    places = [-sp.oo, *sorted(points, key=facts.sample), sp.oo]
    for end in (end for end in ends if end.point.is_finite):
        push = facts.sample(drift.subs(x, end.point))
        if push.is_real and push * end.inward < 0:
            beyond = next(pair for pair in pairwise(places) if pair[end.inward > 0] == end.point)
            if facts.sample(variance.subs(x, point_between(*beyond))).is_positive:
                return ends_of(*beyond)
    return ends


def _gradient(dynamics: Dynamics) -> list[sp.Expr]:
    states, D, f = dynamics.states, dynamics.covariance, sp.Matrix(dynamics.sde.drift)
    noisy = [i for i in range(len(states)) if D[i, i] != 0]
    pairs = {
        i: j
        for i in range(len(states))
        for j in noisy
        if i not in noisy and f[i] != 0 and not sp.cancel(f[i] / states[j]).has(*states)
    }
    block = D.extract(noisy, noisy)
    if len(noisy) + len(pairs) < len(states) or not noisy or is_zero(block.det()):
        raise NoClosedForm("The stationary density is not known where some state has no noise.")
    rest = dict.fromkeys((states[j] for j in pairs.values()), sp.S.Zero)
    force = {j: replaced(f[j], rest) for j in pairs.values()}
    spread = {i: sum(D[i, j].diff(states[j]) for j in noisy) for i in noisy}
    flux = [2 * (f[i] - force.get(i, 0)) - spread[i] for i in noisy]
    slopes = dict(zip(noisy, block.inv() * sp.Matrix(flux), strict=True))
    slopes |= {i: -force[j] * sp.cancel(slopes[j] / f[i]) for i, j in pairs.items()}
    return [slopes[i] for i in range(len(states))]


def _forward_residual(dynamics: Dynamics, slopes: Sequence[sp.Expr]) -> sp.Expr:
    """The right side of the forward equation, over p, where log p has this gradient."""
    states, D = dynamics.states, dynamics.covariance

    def derived(g: sp.Expr, i: int) -> sp.Expr:
        return g.diff(states[i]) + g * slopes[i]

    span = range(len(states))
    flows = [dynamics.sde.drift[i] - sum(derived(D[i, j], j) for j in span) / 2 for i in span]
    return sp.Add(*(derived(flow, i) for i, flow in enumerate(flows) if not is_zero(flow)))


def _primitive(slope: sp.Expr, x: sp.Symbol, ends: Ends, facts: Facts) -> sp.Expr:
    u = sp.Dummy("u", **{"positive" if ends[0].point == 0 else "real": True})
    inside, value = point_between(*(end.point for end in ends)), sp.S.Zero
    base = sp.S.Zero if ends[0].point == 0 or ends[0].point == -ends[1].point else inside
    if slope.is_rational_function(x) and not slope.is_polynomial(x):
        slope = sp.apart(sp.together(slope), x)
    for function, c in terms_in(slope.xreplace({x: u}), [u]).items():
        value += c * _antiderivative(function, u, x, base)
    value = value.xreplace({u: x})
    flips = (f for f in value.atoms(sp.log) if facts.sample(f.args[0].subs(x, inside)).is_negative)
    return value.xreplace({f: sp.log(-f.args[0]) for f in flips})


def _antiderivative(f: sp.Expr, u: sp.Symbol, x: sp.Symbol, base: sp.Expr) -> sp.Expr:
    if isinstance(f, sp.sign) and (slope := slope_of(f.args[0], u)):
        return abs(f.args[0]) / slope
    if isinstance(f, sp.tanh) and (slope := slope_of(f.args[0], u)):
        return sp.log(sp.cosh(f.args[0])) / slope
    if isinstance(f, sp.Derivative) and f.variables == (u,):
        return f.expr
    for call in (g for g in f.atoms(AppliedUndef) if f == g.diff(u) / g):
        return sp.log(call**2) / 2
    found = sp.Integral(f, u)
    if not f.has(AppliedUndef, *KINKS):
        found = sp.integrate(f, u, conds="none", meijerg=False, heurisch=False)
    special = {type(call) for call in found.atoms(sp.Function)} - set(FUNCTIONS.values())
    if special or found.has(sp.Integral, sp.I, sp.RootSum):
        v = sp.Dummy("u")
        return sp.Integral(f.xreplace({u: v}), (v, base, x))
    return found


def _require_law(
    dynamics: Dynamics, x: sp.Symbol, slope: sp.Expr, ends: Ends, facts: Facts
) -> list[str]:
    """The integral must be finite, and the state must not leave. Notes say what is open."""
    alone, real = len(dynamics.states) == 1, sp.Dummy(real=True)
    try:
        for end in ends:
            margin = convergence(slope.xreplace({x: real}), real, end, facts)
            if margin.has(*dynamics.states):
                raise NoClosedForm("The tails depend on the other states.")
            if facts.is_true(Need(margin, _NO_LAW)) is False:
                raise NotStationary(_NO_LAW)
            facts.require(margin, _NO_LAW)
            if alone and not is_confined(dynamics, x, end, facts):
                raise NotStationary(f"There is no stationary law: {x} can end up at {end.point}.")
    except NoClosedForm:
        return ["The stationary law exists only if the integral of its density is finite."]
    start = facts.sample(dynamics.sde.initial[x].mean)
    if not alone or facts.sample(ends[0].point) < start < facts.sample(ends[1].point):
        return []
    return [f"The stationary law is that of a start between {ends[0].point} and {ends[1].point}."]
