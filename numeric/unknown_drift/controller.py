"""The Bayesian controller for a real, sampled loop."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError
from numeric.solvers.arithmetic import DOUBLES, Array
from numeric.unknown_drift.generated import matrix_numpy as kernels
from numeric.unknown_drift.profiles import ControlModes
from numeric.unknown_drift.sources import load_problem


class _State(NamedTuple):
    """The two-stage filter. Vectors are columns, one for each loop that is run side by side."""

    m: Any
    z: Any
    P_star: Any
    Phi: Any
    Info: Any


class Controller:
    """Call `step` with each measurement increment, and hold the input it returns until the next.

    `problem` is a Problem, or a model with that structure, and `values` override its settings.

    The filter is exact for a held input, for steps of any length. The gains are those of continuous
    time, so steps should be short beside sqrt(R/Q); the cost then exceeds the optimum by O(dt).

    The prior is the problem's, Gaussian or diffuse. With `known_a` it is not needed. Under the
    diffuse prior, a_hat is 0 and its variance infinite until the first measurement.
    """

    def __init__(
        self, problem: Any, known_a: Any = None, values: Mapping[str, Any] | None = None
    ) -> None:
        problem = load_problem(problem, values)
        d = self._d = problem.d
        self._noises = problem.matrix("Sigma_W"), problem.matrix("Sigma_V")
        self._R, self._start, self._end = problem.matrix("R"), float(problem.T0), float(problem.T)
        self._modes = ControlModes(problem.matrix("Q"), self._R, DOUBLES)
        self._single = True
        zero, column = np.zeros((d, d)), np.zeros((d, 1))
        if known_a is None:
            self._Sigma, self._mean = None if problem.diffuse else problem.matrix("Sigma"), column
        else:
            self._Sigma, self._mean = (
                zero,
                self._columns(np.full(d, known_a) if np.ndim(known_a) == 0 else known_a, "known_a"),
            )
        self._t = 0.0
        self._state = _State(column, column, problem.matrix("Sigma_q0"), zero, zero)
        self._q_hat, self._a_hat, self._P22 = column, self._mean, self._Sigma
        self._u = self._input(0.0, column, self._mean)

    @property
    def t(self) -> float:
        return self._t

    @property
    def u(self) -> Any:
        """The input to apply now. It is 0 before T0."""
        return self._vectors(self._u)

    @property
    def q_hat(self) -> Any:
        return self._vectors(self._q_hat)

    @property
    def a_hat(self) -> Any:
        return self._vectors(self._a_hat)

    @property
    def covariance(self) -> Any:
        """That of the errors in (q_hat, a_hat), 2d by 2d."""
        P_star, Phi = self._state.P_star, self._state.Phi
        if self._P22 is None:
            return np.block([[P_star, Phi], [Phi, np.diag([math.inf] * self._d)]])
        P11, P12 = kernels.covariance(P_star, Phi, self._P22)
        return np.block([[P11, P12], [P12.T, self._P22]])

    def step(self, dy: Any, dt: float, applied: Any = None) -> Any:
        """Take in y(t + dt) - y(t), and return the next input, of shape (d,).

        `applied` is the input that was really held, if not the one returned. A `dy` of shape
        (n, d) runs n loops side by side. Bad input raises InputError and changes nothing.
        """
        increment = self._columns(dy, "dy")
        held = self._u if applied is None else self._columns(applied, "applied")
        if np.ndim(dt) or isinstance(dt, str) or dt is None or not 0 < dt < math.inf:
            raise InputError(f"dt is {dt!r}. It must be a positive, finite number.")
        t = self._t + float(dt)
        if t > self._end * (1 + 1e-9):
            raise InputError(
                f"This step ends at {t:g}, past the horizon T = {self._end:g}. Use a longer T."
            )
        if any(x.shape[1] not in (1, increment.shape[1]) for x in (held, self._q_hat)):
            raise InputError(
                "The number of loops has changed. Give dy the same shape at each step."
            )
        with np.errstate(all="ignore"):
            try:
                m, z, P_star, Phi, Info = kernels.filter_step(
                    *self._state, increment, held, float(dt), *self._noises
                )
                P22 = (
                    kernels.diffuse_posterior(Info)
                    if self._Sigma is None
                    else kernels.posterior(Info, self._Sigma)
                )
            except np.linalg.LinAlgError:
                raise InputError(
                    f"dt = {dt:g} is too short to carry information. Merge steps."
                ) from None
            a_hat = self._mean + P22 @ z
            q_hat = m + Phi @ a_hat
            u = self._input(t, q_hat, a_hat)
        if not (np.isfinite(u).all() and np.isfinite(q_hat).all()):
            raise InputError("This measurement makes the estimates overflow. Check dy and dt.")
        self._state = _State(m, z, (P_star + P_star.T) / 2, Phi, (Info + Info.T) / 2)
        self._t, self._u, self._q_hat, self._a_hat, self._P22 = t, u, q_hat, a_hat, P22
        self._single = np.ndim(dy) < 2
        return self.u

    def _input(self, t: float, q_hat: Any, a_hat: Any) -> Any:
        # The steps may sum to a hair under T0.
        if t < self._start * (1 - 1e-9):
            return np.zeros_like(q_hat)
        S11, S12 = self._modes.gains(max(self._end - t, 0.0))
        return kernels.control_law(S11, S12, self._R, q_hat, a_hat)

    def _columns(self, value: Any, name: str) -> Any:
        try:
            rows = np.array(value, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or an array of numbers.") from None
        if rows.ndim > 2 or rows.shape[1] != self._d:
            raise InputError(
                f"{name} has shape {np.shape(value)}. Give it the shape ({self._d},), or "
                "such a row for each loop."
            )
        if not np.isfinite(rows).all():
            raise InputError(
                f"{name} is not finite. The controller is unchanged; give it a valid value."
            )
        return rows.T

    def _vectors(self, columns: Array) -> Any:
        return (columns[:, 0] if self._single else columns.T).copy()
