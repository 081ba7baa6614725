"""The exact filter for a loop that is sampled, with the input held over each step of length h."""

from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from derive.algebra.equations import Equation, Group
from derive.algebra.matrices import MatPoly, normal_form
from derive.model.laws import Law
from derive.moments.linear import linear_moments
from derive.unknown_drift.system import forms, model, square, vector

h = sp.Symbol("h")


@dataclass(frozen=True)
class Sampled:
    """`transition` is the law of q and of the increment of y after a step from a known q.

    `update` takes the two-stage filter over a step. Its state is the estimate m that a = 0 would
    give, P11_star, Phi, Info, and the score z, for which a_hat = P22 z.
    """

    transition: Group
    update: Group


def _after_a_step(start: Law) -> dict[str, MatPoly]:
    """The moments of (q, y) at time h. Their Taylor series end, because the drift is nilpotent."""
    sde = model().sde
    means, spreads = linear_moments(replace(sde, initial={sde.states[0]: start}))
    group = Group("", "", means + spreads)
    moments = {}
    for x in group.rates:
        total, derivative, n = MatPoly([], x.shape), normal_form(x), 0
        while derivative:
            total += derivative.substitute(group.boundary) * (h**n / sp.factorial(n))
            derivative, n = derivative.derivative(group.rates), n + 1
        moments[x.name] = total
    return moments


@cache
def sampled() -> Sampled:
    (a,), q = model().unknown, vector("q_now")
    P, Phi, Info = square("P11_star", True), square("Phi"), square("Info", True)
    m, z, dy = vector("m"), vector("z"), vector("dy")
    clean = _after_a_step(Law("Fixed", (q,)))
    blurred = _after_a_step(Law("MultivariateNormal", (q, P)))
    symbols = (square("V", True), square("K"), square("N"), vector("nu"), square("A"))
    V, K, N, nu, A = forms(*symbols)
    position, increment = (
        clean[name].substitute({q: m + normal_form(Phi) * a}) for name in ("E[q]", "E[y]")
    )
    # Joseph's form of the covariance update: a sum of positive terms, whatever the rounding in K.
    noise = (
        clean["Var[q]"]
        - K * clean["Cov[q,y]"].T
        - clean["Cov[q,y]"] * K.T
        + K * clean["Var[y]"] * K.T
    )
    steps = (
        blurred["Var[y]"],
        blurred["Cov[q,y]"] * V.inverse(),
        increment.coefficient(a),
        dy - increment.substitute({a: 0}),
        (clean["E[q]"] - K * clean["E[y]"]).coefficient(q),
    )
    results = {
        vector("m_next"): position.substitute({a: 0}) + K * nu,
        vector("z_next"): z + N.T * V.inverse() * nu,
        square("P_next", True): A * P * A.T + noise,
        square("Phi_next"): position.coefficient(a) - K * N,
        square("Info_next", True): Info + N.T * V.inverse() * N,
    }
    update = {**dict(zip(symbols, steps, strict=True)), **results}
    named = {(vector if name[0] == "E" else square)(name): value for name, value in clean.items()}
    return Sampled(
        Group(
            "sampled-transition",
            "One step of the plant",
            tuple(Equation(x, v.expr()) for x, v in named.items()),
        ),
        Group(
            "sampled-update",
            "One step of the filter",
            tuple(Equation(x, v.expr()) for x, v in update.items()),
        ),
    )
