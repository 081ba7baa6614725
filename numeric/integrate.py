"""Integrating ODEs with SciPy, so that the answer is right or an error says why not.

The solvers are stepped by hand, because left alone they hang on a NaN or a blow-up. Tolerances are
tightened, and scaled to each component, until two runs agree.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import DOP853, LSODA, OdeSolution

from derive.errors import UndecidedError

ACCURACY = 1e-8
_FLOOR = 1e-12
"""A component that has decayed below this share of its peak is accurate to that level only."""

_EXPLICIT_STEPS = 1500
_STIFF_STEPS = 300_000

Rate = Callable[[float, Any], Any]


@dataclass(frozen=True)
class Trajectory:
    """Call it with a time, or an array of them. `nodes` holds the state at each step's end."""

    dense: Any
    times: Any
    nodes: Any

    def __call__(self, t: Any) -> Any:
        return self.dense(t)

    def envelope(self, at: Any) -> Any:
        """The size of each component near each time, which a zero crossing does not hide."""
        after = np.clip(np.searchsorted(self.times, at), 1, len(self.times) - 1)
        near = np.minimum(abs(self.nodes[:, after]), abs(self.nodes[:, after - 1]))
        crossing = self.nodes[:, after] * self.nodes[:, after - 1] <= 0
        return np.maximum(
            abs(self(at)),
            np.where(crossing, abs(self.nodes[:, after] - self.nodes[:, after - 1]), near),
        )

    @property
    def peak(self) -> Any:
        return abs(self.nodes).max(axis=1)


def integrate(rate: Rate, start: Any, begin: float, times: Sequence[float]) -> Trajectory:
    """Solve y' = rate(t, y) from `begin`, to 1e-8 relative at each of `times`."""
    start, at = np.asarray(start, dtype=float), np.asarray(times, dtype=float)
    end = float(at.max())
    if end == begin:
        nodes = np.column_stack([start, start])
        return Trajectory(
            lambda t: np.multiply.outer(start, np.ones_like(t)), np.array([begin, end]), nodes
        )
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        slope = np.asarray(rate(begin, start), dtype=float)
        if not np.isfinite([*start, *slope]).all():
            raise UndecidedError(
                f"The equations are not finite at the start, t = {begin:g}. A closure or a "
                "coefficient divides by zero there; choose other initial values."
            )
        size = abs(start).max() or abs(slope).max() * min(1.0, end - begin) or 1.0
        stepper = _Stepper(rate, start, begin, end)
        last, run = stepper.run(1e-8, 1e-11 * size), stepper.run(1e-10, 1e-13 * size)
        for tolerance in (1e-11, 1e-12, 1e-13, 3e-14, None):
            # A component whose very peak changes with the tolerance is rounding noise about 0.
            noise = (abs(run.peak - last.peak) >= 0.5 * run.peak) & (
                run.peak <= 1e-11 * run.peak.max()
            )
            floor = np.where(noise, 1e-3 * run.peak.max(), _FLOOR * run.peak) + 1e-290
            scale = run.envelope(at) + floor[:, None]
            if np.all(abs(run(at) - last(at)) <= ACCURACY * scale):
                return run
            if tolerance:
                later = scale[:, at > begin].min(axis=1)
                last, run = run, stepper.run(tolerance, tolerance * later)
    raise UndecidedError(
        f"The solution does not settle to {ACCURACY:g} as the tolerance is tightened. It may be "
        "chaotic or ill-conditioned. Use an earlier time, or --digits."
    )


class _Stepper:
    """Starts with an explicit method, and stays with LSODA once that has proved too slow."""

    def __init__(self, rate: Rate, start: Any, begin: float, end: float) -> None:
        self.problem = (rate, begin, start, end)
        self.stiff = False

    def run(self, rtol: float, atol: Any) -> Trajectory:
        solver = (LSODA if self.stiff else DOP853)(*self.problem, rtol=rtol, atol=atol)
        times, nodes, pieces = [solver.t], [solver.y.copy()], []
        for _ in range(_STIFF_STEPS if self.stiff else _EXPLICIT_STEPS):
            solver.step()
            if (
                solver.status == "failed"
                or solver.t == times[-1]
                or not abs(solver.y).max() < 1e250
            ):
                raise _failure(times[-1], nodes)
            times.append(solver.t)
            nodes.append(solver.y.copy())
            pieces.append(solver.dense_output())
            if solver.status == "finished":
                return Trajectory(OdeSolution(times, pieces), np.array(times), np.array(nodes).T)
        if self.stiff:
            raise UndecidedError(
                f"{_STIFF_STEPS:,} steps reach only t = {solver.t:.6g}. Use an earlier time."
            )
        self.stiff = True
        return self.run(rtol, atol)


def _failure(t: float, nodes: list[Any]) -> UndecidedError:
    grown = abs(nodes[-1]).max() > 1e3 * (abs(nodes[0]).max() or 1.0) or math.isnan(t)
    what = "The solution blows up" if grown else "The equations stop being finite and real"
    return UndecidedError(f"{what} at t = {t:.6g}. Use an earlier time, or another closure.")
