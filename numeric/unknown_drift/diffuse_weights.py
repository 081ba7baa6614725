"""The diffuse estimator's integral equations for omega_0 and kappa, solved by collocation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from derive.errors import InputError, UndecidedError
from numeric.solvers.arithmetic import DOUBLES, Array
from numeric.unknown_drift.generated.scalar_numpy import bridge
from numeric.unknown_drift.problem import Problem

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class DiffuseEstimator:
    """a_hat(T) = normaliser^-1 (the integral of omega_0(s) y(s) ds + kappa y(T)), for u = 0.

    `series` holds the Chebyshev coefficients of omega_0 on [0, T].
    """

    T: float
    series: Array
    kappa: Array
    normaliser: Array

    def _at(self, series: Array, s: Any) -> Any:
        values = chebyshev.chebval(2 * np.asarray(s, dtype=float) / self.T - 1, series)
        return np.moveaxis(values, (0, 1), (-2, -1))

    def omega_0(self, s: Any) -> Any:
        """A d by d matrix for each time in `s`."""
        return self._at(self.series, s)

    def weight(self, s: Any) -> Any:
        """The matrices w(s) with a_hat(T) = the integral of w(s) dy(s), by parts."""
        tail = -self._at(chebyshev.chebint(self.series, lbnd=1, scl=self.T / 2), s)
        return np.linalg.solve(self.normaliser, self.kappa + tail)

    def estimate(self, times: Any, y: Array) -> Any:
        """a_hat(T) from a record of y at `times`, which run from 0 to T."""
        times = np.asarray(times, dtype=float)
        if len(times) != len(y) or times[0] != 0 or not np.isclose(times[-1], self.T):
            raise InputError(f"Give one y for each time, with times from 0 to T = {self.T:g}.")
        increments = np.diff(np.reshape(y, (len(times), -1)), axis=0)
        return np.einsum("nij,nj->i", self.weight((times[1:] + times[:-1]) / 2), increments)


def diffuse_estimator(problem: Problem) -> DiffuseEstimator:
    """The estimator of a at time T under the diffuse prior, when q(0) = 0 and u = 0.

    The equations separate in the basis that makes both noises diagonal. The number of collocation
    points doubles until kappa and the normaliser settle to 1e-9.
    """
    if problem.perfect or problem.matrix("Sigma_q0").any():
        raise InputError(
            "The integral equations need Sigma_q0 = 0 and sensor noise. Controller takes any case."
        )
    T, last = float(problem.T), np.inf
    squares, basis = DOUBLES.pencil(problem.matrix("Sigma_W"), problem.matrix("Sigma_V"))
    for count in (16, 32, 64, 128, 256, 512, 1024):
        series, totals = _modes(squares, T, count)
        if np.all(abs(totals - last) <= _TOLERANCE * abs(totals)):
            series, (kappa, normaliser) = (
                np.einsum("im,nm,jm->nij", basis, x, basis) for x in (series, totals)
            )
            return DiffuseEstimator(T, series, kappa, normaliser)
        last = totals
    raise UndecidedError("The sensor is too sharp for collocation. Use Controller with sigma=inf.")


def _modes(squares: Array, T: float, count: int) -> tuple[Any, Any]:
    """For Sigma_V = 1 and each Sigma_W in `squares`: omega_0's series, (kappa, normaliser)."""
    x = chebyshev.chebpts1(count)
    s = T * (x + 1) / 2
    to_series = np.linalg.inv(chebyshev.chebvander(x, count - 1))
    primitive = chebyshev.chebint(to_series, lbnd=-1, scl=T / 2)
    before, whole = chebyshev.chebvander(x, count) @ primitive, primitive.sum(axis=0)
    earlier, later, signal, curvature = bridge(s[:, None], s, T)
    _, at_end, final_signal, _ = bridge(s, T, T)
    # The mass kappa at T is minus the integral of omega_0.
    operator = before * earlier + (whole - before) * later - np.outer(at_end, whole)
    right = np.full(count, float(curvature))
    values = np.array(
        [np.linalg.solve(square * operator - np.eye(count), right) for square in squares]
    ).T
    return to_series @ values, np.array(
        [-whole @ values, (whole * (signal - final_signal)) @ values]
    )
