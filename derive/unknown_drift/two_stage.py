"""The two-stage form: the filter that knows a, corrected through its sensitivity to a.

The idea is Friedland's separate-bias filter. Here its equations are read off the derived filters,
and each step is proved in block form, so that it holds for every d.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.equations import Equation, Group, snapshot
from derive.algebra.matrices import MatPoly, normal_form
from derive.algebra.symbols import TIME
from derive.control.closed_loop import feedback
from derive.control.kalman import kalman_filter
from derive.control.plant import plant_of
from derive.control.regulator import noise_cost
from derive.model.sde import SDE
from derive.moments.linear import linear_moments
from derive.unknown_drift.system import Identity, forms, lqg, model, one, square, vector

Values = Mapping[sp.Expr, sp.Expr | MatPoly]


@dataclass(frozen=True)
class TwoStage:
    """`stages` define Phi and Info; `solution` gives P and e; `gaps` and `known` give the costs."""

    stages: Group
    solution: Group
    gaps: Group
    known: Group
    restart: Group
    diffuse: Group
    identities: tuple[Identity, ...]


def cleared(poly: MatPoly, information: sp.Expr, prior: sp.Expr) -> MatPoly:
    """With information = N - prior^-1 for a free N, so that 1 + prior*information is a product.

    An identity proved so holds for an invertible prior, and by continuity for a singular one.
    """
    return poly.substitute({information: square("N", True) - normal_form(prior).inverse()})


class _Steps:
    """The derivation, one step to a method."""

    def __init__(self) -> None:
        self.full, self.known_plant = lqg(), plant_of(model(), known=True)
        self.known_filter = kalman_filter(self.known_plant)
        self.groups = self.full.derivation
        (self.a,), (self.q,) = model().unknown, self.known_plant.states
        self.Sigma = model().unknown[self.a].variance
        self.Phi, self.Info, self.E = square("Phi"), square("Info", True), square("E")
        self.P_star = self.known_filter.P[0, 0]
        self.precision = self.known_filter.innovation[0, 0].inverse()
        self.L = Blocks.build(
            self.full.plant.F.rows, self.Phi.shape[1:], lambda i, _: (self.Phi, one())[i]
        )
        self.rates: dict[sp.Expr, sp.Expr | MatPoly] = {**self.groups["known-filter-riccati"].rates}
        self.shrink = (1 + normal_form(self.Sigma) * self.Info).inverse()
        self.P22 = self.shrink * self.Sigma

    def stages(self) -> Group:
        """Differentiate the known-a filter and its innovation with respect to a, at fixed data."""
        plant = self.known_plant
        drift = (plant.drift - self.known_filter.gain @ plant.output)[0, 0]
        self.closed = drift.coefficient(self.q)
        self.seen = (self.full.plant.H @ self.L)[0, 0]
        self.rates[self.Phi] = self.closed * self.Phi + drift.coefficient(self.a)
        self.rates[self.Info] = self.seen.T * self.precision * self.seen
        unknowns = (self.Phi, self.Info)
        return Group(
            "two-stage",
            "Sensitivity to a, and information on a",
            (
                *(Equation(x, normal_form(self.rates[x]).expr(), "ode") for x in unknowns),
                *(Equation(x, sp.ZeroMatrix(*x.shape), at=sp.S.Zero) for x in unknowns),
            ),
        )

    def covariance(self, P22: MatPoly) -> Blocks:
        """The known-a error, plus what the error in a adds to it."""
        P = self.L.map(lambda cell: cell * P22) @ self.L.T
        return P + Blocks.build(P.rows, P.cols, lambda i, j: self.P_star if i == j == 0 else 0)

    def solution(self) -> Group:
        names = self.full.estimator.P
        P = self.covariance(names[1, 1])
        error = self.L.map(lambda cell: -cell * self.E) @ Blocks.column([self.a])
        return Group(
            "two-stage-solution",
            "Error covariance and mean error in two-stage form",
            (
                Equation(self.E, self.shrink.expr()),
                Equation(names[1, 1].expr(), (normal_form(self.E) * self.Sigma).expr()),
                *(Equation(names[p].expr(), P[p].expr()) for p in ((0, 1), (0, 0))),
                *(
                    Equation(vector(f"e_{x}"), e.expr())
                    for x, e in zip(self.full.plant.x, error, strict=True)
                ),
            ),
        )

    def rate(self, poly: MatPoly) -> MatPoly:
        return poly.derivative(self.rates)

    def clear(self, poly: MatPoly) -> MatPoly:
        return cleared(poly, self.Info, self.Sigma)

    def prove_riccati(self) -> Identity:
        P = self.covariance(self.P22)
        start = {self.Phi: 0, self.Info: 0, **self.groups["known-filter-riccati"].boundary}
        return Identity(
            "The two-stage form solves the filter's Riccati equation and its initial condition",
            (
                (P.map(self.rate) - kalman_filter(self.full.plant, P).rate).map(self.clear),
                P.map(lambda cell: cell.substitute(start)) - self.full.plant.prior[1],
            ),
        )

    def prove_errors(self) -> tuple[Identity, ...]:
        """The estimates are those for known a plus L delta, where delta = a_hat - a."""
        plant, delta, nu = self.full.plant, vector("delta"), vector("nu")
        gain = kalman_filter(plant, self.covariance(self.P22)).gain
        # The two innovations differ by the error in the predicted output.
        drift, noise = -gain[1, 0] * self.seen * delta, gain[1, 0]
        offset = self.L @ Blocks.column([delta])
        wanted_drift = (plant.F - gain @ plant.H) @ offset
        found_drift = offset.map(self.rate) + self.L @ Blocks.column([drift], (delta.rows,))
        wanted_noise = gain - self.known_filter.gain.above(
            gain.part(slice(1, 2)).map(lambda cell: 0)
        )
        innovation = [[self.known_filter.innovation[0, 0].expr()]]
        means, spreads = linear_moments(
            SDE([delta], [drift.expr()], [[noise.expr()]], innovation, noises=[nu])
        )
        moments = (
            (means[0], -self.shrink * self.a, -normal_form(self.a)),
            (spreads[0], self.P22 * self.Info * self.P22, 0),
        )
        return (
            Identity(
                "The Bayesian estimates differ from those for a known drift by the error in "
                "a_hat, which enters q_hat through Phi",
                (
                    (found_drift - wanted_drift).map(self.clear),
                    (self.L.map(lambda cell: cell * noise) - wanted_noise).map(self.clear),
                ),
            ),
            Identity(
                "The mean and the covariance of the error in a_hat are those of the two-stage form",
                tuple(
                    residual
                    for ode, value, start in moments
                    for residual in (
                        self.clear(self.rate(value) - normal_form(ode.rhs, {ode.lhs: value})),
                        value.substitute({self.Info: 0}) - start,
                    )
                ),
            ),
        )

    def prove_square(self) -> Identity:
        """For any input, running cost + drift of x'Sx = (u - u*)' R (u - u*), with u* optimal."""
        plant, controller = self.full.plant, self.full.controller
        assert controller is not None
        x, u = Blocks.column(plant.x), Blocks.column(plant.inputs)
        value = (
            x.T @ controller.rate @ x
            + plant.drift.T @ controller.S @ x
            + x.T @ controller.S @ plant.drift
        )
        miss = u + controller.gain @ x
        cost = x.above(u).T @ controller.weight @ x.above(u)
        return Identity(
            "Completing the square: any strategy's regret is the expected integral of the "
            "square of u - u*, weighted by R",
            (cost + value - miss.T @ controller.R @ miss,),
        )

    def gaps(self) -> Group:
        """u - u* is linear in delta, so the regret is its mean part plus its covariance part."""
        plant, controller, control = self.full.plant, self.full.controller, model().control
        assert controller is not None and control is not None
        miss = feedback(plant, controller).jacobian(plant.estimates) @ self.L
        M, P22, E = square("M", True), self.full.estimator.P[1, 1], normal_form(self.E)
        limits = (control.start, control.end)
        variance = P22 * self.Info * P22
        spread = (normal_form(M) * variance).trace()
        return Group(
            "gaps",
            "The gaps X - X* and Y - Y*",
            (
                Equation(square("Var[a_hat]", True), variance.expr()),
                Equation(M, (miss.T @ controller.R @ miss)[0, 0].expr()),
                Equation(square("X_gap", True), (E.T * M * E).expr(), "integral", limits=limits),
                Equation(sp.Symbol("Y_gap"), spread.expr(), "integral", limits=limits),
            ),
        )

    def diffuse(self) -> Group:
        """The limit Sigma^-1 -> 0, which is regular once Info + Sigma^-1 has a name."""
        P22, N = self.full.estimator.P[1, 1].expr(), square("N", True)
        limit = self.clear(self.P22).substitute({N: self.Info})
        shrink = 1 - limit * self.Info
        gaps = self.gaps().map(lambda x: normal_form(x, {P22: limit, self.E: shrink}).expr())
        equations = (
            Equation(square("P22_inf", True), limit.expr()),
            Equation(square("E_inf"), shrink.expr()),
            replace(gaps["Y_gap"], lhs=sp.Symbol("Y_gap_inf")),
        )
        return Group("diffuse-limit", "The diffuse prior", equations)

    def known(self) -> Group:
        """The cost-to-go for known a at the start of control, averaged over the free motion."""
        controller, control = self.full.controller, model().control
        assert controller is not None and control is not None
        free, start = self.groups["known-control-free"], self.groups["known-covariances"].boundary
        spread = free["Var[q_star]"]
        # Both rates are constant, so they integrate at sight.
        assert (
            not {x for eq in (spread, free["C1_star"]) for x in eq.rhs.free_symbols}
            & free.rates.keys()
        )
        variance = normal_form(start[spread.lhs]) + normal_form(spread.rhs) * control.start
        mean = self.L.map(
            lambda cell: cell.substitute(
                {self.Phi: normal_form(free["C1_star"].rhs) * control.start}
            )
        )
        no_error = dict.fromkeys(
            (cell.expr() for cell in self.full.estimator.P.part(slice(None), slice(1, 2))), 0
        )
        integrand = noise_cost(self.full.estimator, controller).substitute(
            {**no_error, self.full.estimator.P[0, 0].expr(): self.P_star}
        )
        at_start = {x: snapshot(x, control.start) for x in self.groups["control-riccati"].rates}
        S = controller.S.map(lambda cell: cell.substitute(at_start))
        return Group(
            "known-cost",
            "The costs for known a, from the cost-to-go",
            (
                Equation(square("X_star", True), (mean.T @ S @ mean)[0, 0].expr()),
                Equation(
                    sp.Symbol("Y_star"),
                    integrand.expr(),
                    "integral",
                    limits=(control.start, control.end),
                    offset=(S[0, 0] * variance).trace().expr(),
                ),
            ),
        )

    def restart(self) -> tuple[Group, Identity]:
        """The same two stages again, with q(0) as the unknown.

        What is left, marked 0, belongs to a known q(0). It depends on Sigma_W and Sigma_V alone, so
        it is diagonal in their common basis, where the scalar closed forms give it.
        """
        prior = self.known_plant.laws[0].variance
        symbols = (
            square("P0", True),
            square("Psi"),
            square("Phi0"),
            square("J11", True),
            square("J12"),
            square("J22", True),
        )
        P0, Psi, Phi0, J11, J12, J22 = forms(*symbols)
        K, P_star = square("K", True), self.P_star.expr()
        at_zero: Values = {P_star: P0, self.Phi: Phi0}
        rates = [normal_form(self.rates[x]).substitute(at_zero) for x in (P_star, self.Phi)]
        changes = (
            rates[0],
            self.closed.substitute(at_zero) * Psi,
            rates[1],
            *(x.T * self.precision * y for x, y in ((Psi, Psi), (Psi, Phi0), (Phi0, Phi0))),
        )
        posterior = (1 + normal_form(prior) * J11).inverse() * prior
        named = {
            P_star: P0 + Psi * K * Psi.T,
            self.Phi: Phi0 - Psi * K * J12,
            self.Info: J22 - J12.T * K * J12,
        }
        values = {x: value.substitute({K: posterior}) for x, value in named.items()}
        start: Values = {**dict.fromkeys(symbols, 0), symbols[1]: 1}
        residuals = [
            residual
            for x, value in values.items()
            for residual in (
                cleared(
                    value.derivative(dict(zip(symbols, changes, strict=True)))
                    - normal_form(self.rates[x]).substitute(values),
                    symbols[3],
                    prior,
                ),
                value.substitute(start) - (prior if x == P_star else 0),
            )
        ]
        equations = (
            *(Equation(x, rate.expr(), "ode") for x, rate in zip(symbols, changes, strict=True)),
            *(Equation(x, (0 * normal_form(x) + start[x]).expr(), at=sp.S.Zero) for x in symbols),
            Equation(K, posterior.expr()),
            *(Equation(x, v.expr()) for x, v in named.items()),
        )
        return (
            Group("restart", "From a known q(0) to a random one", equations),
            Identity("The solution for a known q(0) extends to a random one", tuple(residuals)),
        )


@cache
def two_stage() -> TwoStage:
    steps = _Steps()
    stages = steps.stages()
    restart, restarted = steps.restart()
    identities = (steps.prove_riccati(), *steps.prove_errors(), steps.prove_square(), restarted)
    return TwoStage(
        stages, steps.solution(), steps.gaps(), steps.known(), restart, steps.diffuse(), identities
    )


def taylor_terms(symbol: sp.Expr, count: int) -> list[MatPoly]:
    """The first Taylor coefficients at t = 0 of P11_star, Phi or Info."""
    groups = (two_stage().stages, lqg().derivation["known-filter-riccati"])
    rates = {x: rate for group in groups for x, rate in group.rates.items()}
    start = {x: value for group in groups for x, value in group.boundary.items()}
    terms, derivative = [], normal_form(symbol)
    for n in range(count):
        terms.append(derivative.substitute({**start, TIME: 0}) * (1 / sp.factorial(n)))
        derivative = derivative.derivative(rates)
    return terms
