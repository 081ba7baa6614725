"""Integrating the derived equations of a linear-Gaussian model: Riccati, moments and costs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.equations import Equation, Group
from derive.algebra.matrices import normal_form
from derive.algebra.symbols import TIME
from derive.control.pipeline import LQG
from derive.errors import InputError
from derive.model.laws import initial_moments
from derive.model.model import Model
from derive.moments.linear import noise_covariance
from numeric.results.regret import require_covariance
from numeric.solvers.arithmetic import Array
from numeric.solvers.integrate import Trajectory, integrate
from numeric.solvers.matrix_odes import MatrixODE, State
from numeric.solvers.numbers import Numbers
from numeric.solvers.taylor import as_mpf, taylor_path

Path = Callable[[Any], State]
"""The value of each unknown at a time."""


def require_sound(model: Model, numbers: Numbers, lqg: LQG | None) -> None:
    """Every covariance and weight must be symmetric, and definite where it is inverted."""
    sde, at_start = model.sde, {TIME: sp.S.Zero}
    laws = {**sde.initial, **model.unknown}
    checks = {
        "The initial and prior covariance": (
            initial_moments(list(laws), list(laws.values()))[1],
            False,
        ),
        "The noises' covariance": (noise_covariance(sde), False),
    }
    if lqg:
        checks["The covariance of the observation noise"] = (lqg.estimator.innovation, True)
    if lqg and lqg.controller:
        checks["The cost's weight of the input"] = (lqg.controller.R, True)
        checks["The cost's weight"] = (lqg.controller.weight, False)
    for name, (blocks, definite) in checks.items():
        if blocks.rows:
            require_covariance(name, numbers.array(blocks, at_start), definite)


class Strategy:
    """S backward from the end, and then any forward equations, free before the control starts.

    With no `lqg` there is no observation, and only the forward equations are left.
    """

    def __init__(self, model: Model, numbers: Numbers, lqg: LQG | None) -> None:
        require_sound(model, numbers, lqg)
        self.numbers, self.control = numbers, model.control
        self.coefficients = numbers.coefficients(model)
        groups = lqg.derivation.groups if lqg else ()
        self.free = {x: v for g in groups if g.before is not None for x, v in g.rates.items()}
        self.riccati = lqg.derivation["control-riccati"].rates if lqg and model.control else {}
        self.start, self.end = 0.0, np.inf
        if model.control:
            self.start, self.end = (
                float(numbers.scalar(x)) for x in (model.control.start, model.control.end)
            )
            if not 0 <= self.start < self.end:
                raise InputError(
                    f"Control runs from {self.start:g} to {self.end:g}. Make 0 <= start < end."
                )
        self.S = self._backward(self.riccati, lambda t: {}, [])

    def _backward(self, rates: State, known: Path, times: Sequence[float]) -> Path:
        """Unknowns that are 0 at the end, in the time that is left."""
        if not rates:
            return lambda t: {}
        ode, span = MatrixODE(rates, self.numbers, list(known(self.end))), self.end - self.start
        to_go = integrate(
            lambda tau, y: -ode.rate(self.end - tau, y, *known(self.end - tau).values()),
            ode.start({}),
            0.0,
            [span / 2, span, self.end, *(self.end - t for t in times)],
            [x.xreplace({TIME: sp.Rational(self.end) - TIME}) for x in self.coefficients],
        )
        return lambda t: ode.state(to_go(self.end - t))

    def _sorted(self, groups: Sequence[Group]) -> tuple[State, State, State]:
        """The rates and starts of what is known at 0, and the rates of any other unknown but S."""
        equations = [eq for group in groups if group.before is None for eq in group]
        start = {eq.lhs: eq.rhs for eq in equations if eq.at == 0}
        rates = {eq.lhs: eq.rhs for eq in equations if eq.kind == "ode"}
        late = {x: v for x, v in rates.items() if x not in start and x not in self.riccati}
        return {x: v for x, v in rates.items() if x in start}, start, late

    def path(
        self, groups: Sequence[Group], times: Sequence[float], costs: Sequence[Equation] = ()
    ) -> Path:
        """S and the unknowns of `groups` over time, and the integrals `costs`."""
        if max(times) > self.end:
            raise InputError(f"The times must not pass the end of control, {self.end:g}.")
        rates, start, late = self._sorted(groups)
        forward = self._forward(rates, start, [*times, self.end] if late else times, costs)

        def known(t: float) -> State:
            return forward(t) | self.S(t)

        backward = self._backward(late, known, times)
        return lambda t: known(t) | backward(t)

    def _forward(
        self, rates: State, start: State, times: Sequence[float], costs: Sequence[Equation]
    ) -> Path:
        if not rates:
            return lambda t: {}

        def run(rates: State, y: Array, begin: float, stops: list[float]) -> Trajectory:
            phase = MatrixODE(rates, self.numbers, list(self.riccati))
            return integrate(
                lambda t, y: phase.rate(t, y, *self.S(t).values()),
                y,
                begin,
                stops,
                self.coefficients,
            )

        controlled = rates | {eq.lhs: eq.rhs for eq in costs}
        ode = MatrixODE(controlled, self.numbers, list(self.riccati))
        y, before = ode.start(start), None
        if self.start > 0:
            idle = {eq.lhs: (normal_form(eq.lhs) * 0).expr() for eq in costs}
            free = {x: self.free.get(x, rate) for x, rate in rates.items()} | idle
            before = run(free, y, 0.0, [self.start, *(t for t in times if t < self.start)])
            y = before(self.start)
        after = run(controlled, y, self.start, [self.start, *(t for t in times if t > self.start)])
        return lambda t: ode.state((before if before and t < self.start else after)(t))

    def precise_path(self, groups: Sequence[Group]) -> Path:
        """In mpmath's numbers. S is taken back to 0, and then forward with the rest."""
        rates, start, late = self._sorted(groups)
        rates |= late | self.riccati
        ode = MatrixODE(rates, self.numbers, precise=True)
        y = ode.start(start)
        if not self.control:
            alone = taylor_path(ode.rate, y)
            return lambda t: ode.state(alone(t))
        begin, end = (
            as_mpf(self.numbers.scalar(x)) for x in (self.control.start, self.control.end)
        )
        riccati = MatrixODE(self.riccati, self.numbers, precise=True)
        S = taylor_path(lambda tau, y: -riccati.rate(end - tau, y), riccati.start({}))(end)
        y[-len(S) :] = S
        free = MatrixODE(
            {x: self.free.get(x, v) for x, v in rates.items()}, self.numbers, precise=True
        )
        before = taylor_path(free.rate, y)
        after = taylor_path(ode.rate, before(begin), begin)

        def state(t: Any) -> State:
            found = ode.state((before if t < begin else after)(t))
            return found | {x: found[x] - ode.state(after(end))[x] for x in late}

        return state
