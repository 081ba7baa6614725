"""The problem's quantities from their ODEs alone, with no closed form and no committed kernel.

It is the ledger's second route to each rate, so it must reach settings such as T = 1e60. A stiff
solver gives P*, Phi, Info and S at times that crowd toward both ends of control, and the
trapezoidal rule sums the integrands. The diffuse prior is a very wide one here, and the perfect
sensor a very sharp one.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache, cached_property

import numpy as np
import sympy as sp
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import brentq
from scipy.special import expit

from derive.algebra.equations import Group
from derive.algebra.matrices import commuted, symbols_in
from derive.errors import UndecidedError
from derive.unknown_drift.formulas import steps_of, timeless
from derive.unknown_drift.system import lqg
from derive.unknown_drift.two_stage import two_stage
from numeric.kernels.python_code import compiled
from numeric.solvers.arithmetic import Array
from numeric.unknown_drift.problem import Problem

Values = Mapping[str, Array]
Rate = Callable[[Array, float], Array]

_WIDE, _SHARP = 1e80, 1e-34
"""The variances that stand for an infinite one and for 0."""

_STEP, _THINNEST = 0.25, 1e-22
"""The rule's step in log(elapsed/remaining), and how near it goes to an end."""


def _value(expr: sp.Expr, values: Values) -> Array:
    arguments = symbols_in(expr)
    return compiled(tuple(arguments), (expr,))(*(values[x.name] for x in arguments))[0]


def _solved(groups: tuple[Group, ...], settings: Values, times: Array, sign: int = 1) -> Values:
    """At rising `times` from the boundary, which with `sign` = -1 run backward from it."""
    rates = {x: sign * rate for group in groups for x, rate in group.rates.items()}
    boundary = {x: value for group in groups for x, value in group.boundary.items()}
    d, zero = len(settings["Q"]), 0 * settings["Q"]
    start = [settings[boundary[x].name] if boundary[x].is_symbol else zero for x in rates]
    rate, jacobian = _kernels(rates, settings)
    accuracy = {"rtol": 1e-11, "atol": 1e-60, "h0": 1e-12 * _SHARP, "mxstep": 10**4}
    with warnings.catch_warnings(action="error", category=ODEintWarning):
        try:
            rows = odeint(rate, np.ravel(start), [0, *times], Dfun=jacobian, **accuracy)
        except ODEintWarning:
            raise UndecidedError("The ODEs are too stiff for double precision.") from None
    paths = rows[1:].reshape(len(times), len(rates), d, d)
    return {x.name: paths[:, k] for k, x in enumerate(rates)}


def _kernels(rates: Mapping[sp.Expr, sp.Expr], settings: Values) -> tuple[Rate, Rate | None]:
    """The rate and, for d = 1, its Jacobian. One from differences fails past t = 1e12."""
    d, fixed = len(settings["Q"]), [x for x in symbols_in(*rates.values()) if x not in rates]
    arguments, given = (*rates, *fixed), [settings[x.name] for x in fixed]
    if d > 1:
        kernel = compiled(arguments, tuple(rates.values()))
        return lambda y, _: np.ravel(kernel(*y.reshape(-1, d, d), *given)), None
    names, numbers = tuple(map(commuted, arguments)), [x.item() for x in given]
    column = sp.Matrix(list(map(commuted, rates.values())))
    rate, slopes = (
        compiled(names, tuple(x)) for x in (column, column.jacobian(names[: len(rates)]))
    )
    return (
        lambda y, _: rate(*y, *numbers),
        lambda y, _: np.reshape(slopes(*y, *numbers), (len(y), -1)),
    )


@cache
def _steps() -> dict[str, sp.Expr]:
    """In order. For an integral it is the integrand."""
    stages = two_stage()
    steps = steps_of(stages.solution, stages.gaps, stages.known)
    return {x.name: step for x, step in steps.items()}


class ByODEs:
    """Good to about 1e-8 relative."""

    def __init__(self, problem: Problem) -> None:
        self.problem, eye = problem, np.eye(problem.d)
        self.settings = {x: problem.matrix(x) for x in ("Q", "R", "Sigma_W", "Sigma_q0")}
        self.settings["Sigma_V"] = _SHARP * eye if problem.perfect else problem.matrix("Sigma_V")
        self.settings["T0"] = np.float64(problem.T0)
        self.settings["a"] = np.reshape(np.array(problem.a or 0, float) + 0 * eye[0], (-1, 1))
        span = float(problem.T - problem.T0)
        reach = np.log(max(span, 1) / _THINNEST)
        u = np.arange(-reach, reach, _STEP)
        self.elapsed, self.remaining = span * expit(u), span * expit(-u)
        self.weights = _STEP * self.elapsed * expit(-u)

    @property
    def prior(self) -> Array:
        wide = self.problem.diffuse
        return _WIDE * np.eye(self.problem.d) if wide else self.problem.matrix("Sigma")

    def _filter(self, times: Array) -> Values:
        groups = (lqg().derivation["known-filter-riccati"], two_stage().stages)
        return _solved(groups, self.settings, times)

    @cached_property
    def _paths(self) -> Values:
        groups = (lqg().derivation["control-riccati"],)
        backward = _solved(groups, self.settings, self.remaining[::-1], sign=-1)
        forward = self._filter(self.settings["T0"] + self.elapsed)
        return {**forward, **{name: path[::-1] for name, path in backward.items()}}

    def _derived(self, paths: Values, Sigma: Array) -> Values:
        """Each step that the paths determine."""
        values = {**self.settings, **paths, "Sigma": Sigma}
        for name, step in _steps().items():
            if all(x.name in values for x in symbols_in(step)):
                values[name] = _value(step, values)
        return values

    def estimates(self, t: float) -> Values:
        """P, e and Var[a_hat] at a time."""
        paths = {name: path[0] for name, path in self._filter(np.array([t])).items()}
        return self._derived(paths, self.prior)

    def costs(self, Sigma: Array = None) -> Values:
        """X_gap, Y_gap, X_star and Y_star, for this prior or else the problem's."""
        values = self._derived(self._paths, self.prior if Sigma is None else Sigma)
        found = {x: np.tensordot(self.weights, values[x], 1) for x in ("X_gap", "Y_gap", "Y_star")}
        outside = _value(timeless(two_stage().known["Y_star"].offset), values)[0]
        return found | {"X_star": values["X_star"][0], "Y_star": found["Y_star"] + outside}

    def minimax(self) -> Values:
        """sigma_opt and MR_opt for d = 1, where the ratios for a = 0 and for large a are equal."""

        def excesses(log_sigma: float) -> list[float]:
            costs = self.costs(np.exp([[2 * log_sigma]]))
            return [(costs[f"{x}_gap"] / costs[f"{x}_star"]).item() for x in "XY"]

        def imbalance(log_sigma: float) -> float:
            far, near = excesses(log_sigma)
            return float(np.log(far / near))

        try:
            root = brentq(imbalance, -60, 60, xtol=1e-10)
        except ValueError:
            raise UndecidedError("The ODEs give no prior with a constant ratio.") from None
        return {"sigma_opt": np.exp(root), "MR_opt": np.float64(1 + excesses(root)[1])}
