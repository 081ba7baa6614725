"""The laws that are known at every time: Gaussian ones, and the noncentral chi-square."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.identities import Identity, require_proved
from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME
from derive.errors import NoClosedForm
from derive.model.laws import Law
from derive.odes.linear import linear_system, prove_solution, solve_linear
from derive.processes.backward import backward_mean
from derive.processes.dynamics import Dynamics
from derive.processes.plans import Plan


def gaussian_moments(
    dynamics: Dynamics, looks: Sequence[sp.Expr], seen: Mapping[sp.Expr, sp.Expr], plan: Plan
) -> tuple[sp.Matrix, sp.Matrix]:
    """The mean and the covariance of `looks`, given the values of those that are `seen`.

    The covariance is that of the model without its means, so that nothing has to cancel.
    """
    if not dynamics.is_gaussian:
        raise NoClosedForm("The model is not linear and Gaussian, in these variables or others.")
    sde, every = dynamics.sde, [*looks, *seen]
    zero = dict.fromkeys(sde.states, sp.S.Zero)
    laws = {x: Law("MultivariateNormal", (0, law.variance)) for x, law in sde.initial.items()}
    drift = [f - f.xreplace(zero) for f in sde.drift]
    centred = replace(dynamics, sde=replace(sde, drift=drift, initial=laws))
    mean = sp.Matrix([backward_mean(dynamics, x, plan) for x in every])
    C = sp.zeros(len(every))
    for i, j in combinations_with_replacement(range(len(every)), 2):
        C[i, j] = C[j, i] = backward_mean(centred, every[i] * every[j], plan)
    if not seen:
        return mean, C
    n = len(looks)
    gain = C[:n, n:] * C[n:, n:].adjugate() / C[n:, n:].det(method="berkowitz")
    surprise = sp.Matrix(list(seen.values())) - mean[n:, :]
    return mean[:n, :] + gain * surprise, C[:n, :n] - gain * C[n:, :n]


@dataclass(frozen=True)
class ChiSquare:
    """The law of y - `low`: `scale` times a chi-square, whose noncentrality is `memory`/scale."""

    low: sp.Expr
    degrees: sp.Expr
    scale: sp.Expr
    memory: sp.Expr

    def density(self, y: sp.Expr, bessel: Callable[..., sp.Expr] = sp.besseli) -> sp.Expr:
        w, order, c, m = y - self.low, sp.factor(self.degrees / 2) - 1, self.scale, self.memory
        if m == 0:
            return (w / (2 * c)) ** order * sp.exp(-w / (2 * c)) / (2 * c * sp.gamma(order + 1))
        wave = bessel(order, sp.sqrt(w * m) / c)
        wave = sp.besselsimp(wave) if abs(order) == sp.S.Half else wave
        return sp.exp(-(w + m) / (2 * c)) * (w / m) ** (order / 2) * wave / (2 * c)


def chi_square(dynamics: Dynamics, time: sp.Expr, facts: Facts) -> ChiSquare:
    """Of dy = (alpha + beta w) dt + sqrt(q w) dW, where w = y - low."""
    y, drift, variance = dynamics.states[0], dynamics.sde.drift[0], dynamics.covariance[0]
    start = dynamics.sde.initial[y]
    plain = len(dynamics.states) == 1 and not dynamics.sde.jumps and variance.has(y)
    affine = plain and all(is_affine(f, [y]) and not f.has(TIME) for f in (drift, variance))
    if not affine or dynamics.stationary or start.name != "Fixed":
        raise NoClosedForm("No transition density is known for this model.")
    q, beta = variance.diff(y), drift.diff(y)
    low = sp.cancel(y - variance / q)
    degrees = sp.factor(4 * drift.subs(y, low) / q)
    facts.require(degrees, "With no drift away from the boundary, the law has an atom there.")
    facts.require(q, "The noise must be real above the boundary.")
    _prove_chi_square()
    c, m = sp.Dummy(), sp.Dummy()
    rates, first = _rates(c, m, q, beta), {c: sp.S.Zero, m: start.mean - low}
    system = linear_system(rates)
    assert system is not None
    forms = solve_linear(system, first)
    prove_solution(rates, first, forms)
    scale, memory = (forms[x].xreplace({TIME: time - dynamics.begin}) for x in (c, m))
    return ChiSquare(low, degrees, scale, memory)


def _rates(c: sp.Symbol, m: sp.Symbol, q: sp.Expr, beta: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    return {c: q / 4 + beta * c, m: beta * m}


@cache
def _prove_chi_square() -> None:
    """In the forward equation, with Bessel's equation for the second derivative of I."""
    y, c, m, q, beta, k = sp.symbols("y c m q beta k", positive=True, cls=sp.Dummy)
    z, order, B = sp.sqrt(y * m) / c, k / 2 - 1, sp.symbols("B:2", cls=sp.Dummy)
    weight = ChiSquare(sp.S.Zero, k, c, m).density(y, lambda *_: sp.S.One)
    curve = (1 + order**2 / z**2) * B[0] - B[1] / z

    def derived(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """Of f times the weight, over the weight."""
        through = (f.diff(B[0]) * B[1] + f.diff(B[1]) * curve) * z.diff(x)
        return f.diff(x) + through + f * sp.expand(weight.diff(x) / weight)

    left = sum(rate * derived(B[0], x) for x, rate in _rates(c, m, q, beta).items())
    flow = (k * q / 4 + beta * y) * B[0] - derived(q * y * B[0], y) / 2
    residual = sp.expand(left + derived(flow, y))
    require_proved([Identity("the chi-square density solves the forward equation", (residual,))])
