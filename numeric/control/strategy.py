"""Integrating the derived equations of a linear-Gaussian model: Riccati, moments and costs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.equations import Group
from derive.algebra.matrices import normal_form, symbols_in
from derive.algebra.symbols import TIME
from derive.control.pipeline import LQG
from derive.errors import InputError
from derive.model.components import Numbers
from derive.model.model import Model
from derive.moments.linear import initial_moments, noise_covariance
from numeric.kernels.python_code import compiled
from numeric.results.regret import require_covariance
from numeric.solvers.integrate import Rate, Trajectory, integrate

State = dict[sp.Expr, Any]


class MatrixODE:
    """ODEs in scalar and matrix unknowns, packed into one vector for SciPy.

    The rates may use the parameters and the `driven` symbols, whose values come from outside.
    """

    def __init__(
        self, rates: Mapping[sp.Expr, sp.Expr], numbers: Numbers, driven: Sequence[sp.Expr] = ()
    ) -> None:
        self.numbers, self.unknowns = numbers, list(rates)
        self.shapes = [numbers.shape(x) if x.is_Matrix else () for x in rates]
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes]).tolist()
        self.places = [
            slice(a, b) if shape else a
            for a, b, shape in zip([0, *ends], ends, self.shapes, strict=False)
        ]
        parameters = [x for x in symbols_in(*rates.values()) if x not in (TIME, *rates, *driven)]
        self.parameters = [numbers.floats(x) for x in parameters]
        self.kernel = compiled((TIME, *rates, *driven, *parameters), tuple(rates.values()))

    def pack(self, values: Sequence[Any]) -> Any:
        return np.concatenate([np.ravel(value) for value in values])

    def unpack(self, y: Any) -> list[Any]:
        return [
            y[place].reshape(shape) for place, shape in zip(self.places, self.shapes, strict=True)
        ]

    def start(self, values: Mapping[sp.Expr, sp.Expr]) -> Any:
        """Unknowns that `values` leaves out start at 0."""
        matrices = (
            self.numbers.explicit(values.get(x, sp.S.Zero), self.numbers.shape(x))
            for x in self.unknowns
        )
        return self.pack([np.array(matrix.tolist(), dtype=float) for matrix in matrices])

    def rate(self, t: float, y: Any, *driven: Any) -> Any:
        return self.pack(self.kernel(t, *self.unpack(y), *driven, *self.parameters))

    def state(self, y: Any) -> State:
        return dict(zip(self.unknowns, self.unpack(y), strict=True))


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
    """S backward from the end, and then any forward equations, free before the control starts."""

    def __init__(self, lqg: LQG, numbers: Numbers) -> None:
        self.groups, self.numbers = {group.label: group for group in lqg.derivation.groups}, numbers
        model = lqg.plant.model
        require_sound(model, numbers, lqg)
        self.coefficients = numbers.coefficients(model)
        self.start, self.end = 0.0, np.inf
        self.backward: MatrixODE | None = None
        if model.control:
            self.start, self.end = (
                float(numbers.scalar(x)) for x in (model.control.start, model.control.end)
            )
            if not 0 <= self.start < self.end:
                raise InputError(
                    f"Control runs from {self.start:g} to {self.end:g}. Make 0 <= start < end."
                )
            ode = self.backward = MatrixODE(self.groups["control-riccati"].rates, numbers)
            span = self.end - self.start
            self.to_go = integrate(
                lambda tau, y: -ode.rate(self.end - tau, y),
                ode.start({}),
                0.0,
                [span / 2, span, self.end],
                [x.xreplace({TIME: sp.Rational(self.end) - TIME}) for x in self.coefficients],
            )

    def S(self, t: float) -> State:
        return self.backward.state(self.to_go(self.end - t)) if self.backward else {}

    def _driven(self, ode: MatrixODE) -> Rate:
        return lambda t, y: ode.rate(t, y, *self.S(t).values())

    def forward(
        self, labels: Sequence[str], times: Sequence[float], costs: Sequence[str] = ()
    ) -> Callable[[float], State]:
        """The unknowns of the groups `labels` over time, and the integrals of `costs`."""
        if max(times) > self.end:
            raise InputError(f"The times must not pass the end of control, {self.end:g}.")
        groups: list[Group] = [self.groups[label] for label in labels]
        rates = {x: rate for group in groups for x, rate in group.rates.items()}
        free = {
            x: rate
            for group in self.groups.values()
            if group.before is not None
            for x, rate in group.rates.items()
        }
        integrands = {eq.lhs: eq.rhs for label in costs for eq in self.groups[label]}
        driven = self.backward.unknowns if self.backward else ()
        ode = MatrixODE(rates | integrands, self.numbers, driven)
        y = ode.start({x: value for group in groups for x, value in group.boundary.items()})
        before: Trajectory | None = None
        if self.start > 0:
            idle = {x: (normal_form(x) * 0).expr() for x in integrands}
            uncontrolled = MatrixODE(
                {x: free.get(x, rate) for x, rate in rates.items()} | idle, self.numbers, driven
            )
            before = integrate(
                self._driven(uncontrolled),
                y,
                0.0,
                [self.start, *(t for t in times if t < self.start)],
                self.coefficients,
            )
            y = before(self.start)
        later = [self.start, *(t for t in times if t > self.start)]
        after = integrate(self._driven(ode), y, self.start, later, self.coefficients)
        return lambda t: ode.state((before if before and t < self.start else after)(t))
