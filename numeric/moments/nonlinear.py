"""Moment equations that are nonlinear or vary in time."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from derive.algebra.symbols import TIME
from derive.errors import UndecidedError
from derive.moments.system import MomentSystem
from numeric.kernels.program import Program
from numeric.kernels.python_code import Backend, load, module_source
from numeric.solvers.arithmetic import Array
from numeric.solvers.integrate import Trajectory, integrate
from numeric.solvers.taylor import as_mpf, taylor_path, to_digits

_FAILED_CLOSURE = "The approximation has failed there; try another closure or order."
_DEGENERATE = "The rest point is degenerate, so it cannot be refined. Use a late time."
LEFT_DOMAIN = "The state leaves the region where a root or a jump rate is valid. Check the model."


class NonlinearSystem:
    """`system` is in central moments or cumulants, and `outputs` are formulas in them."""

    def __init__(
        self,
        system: MomentSystem,
        outputs: Mapping[sp.Symbol, sp.Expr],
        coefficients: Sequence[sp.Expr],
        digits: int | None,
    ) -> None:
        self.system, self.outputs, self.digits = system, outputs, digits
        self.coefficients = coefficients
        self.warnings: list[str] = []
        self.start = [float(x) for x in system.initial.values()]
        self.doubles = self._kernels("numpy")
        self._require_defined_start()

    def _require_defined_start(self) -> None:
        """The log-normal, gamma and matching closures divide by the means."""
        at_zero = {
            x: value
            for x, value in self.system.initial.items()
            if x.name[2:-1] in self.system.states and value == 0
        }
        below = {
            x
            for rate in self.system.rates.values()
            for p in rate.atoms(sp.Pow)
            if p.exp.is_negative
            for x in p.free_symbols
        }
        with np.errstate(all="ignore"):
            defined = np.isfinite(self.doubles.rates(np.float64(0), *np.array(self.start))).all()
        if not defined and (states := [x.name[2:-1] for x in at_zero if x in below]):
            starts = " ".join(f"--set {x}=1e-6" for x in states)
            raise UndecidedError(
                f"The approximation divides by the mean of {', '.join(states)}, which starts at 0. "
                f"Use --closure normal, or for a positive state start just above 0, as in {starts}."
            )

    def _kernels(self, backend: Backend, jacobian: bool = False) -> Any:
        unknowns, rates = list(self.system.rates), list(self.system.rates.values())
        formulas = {"rates": rates, "outputs": list(self.outputs.values())}
        if jacobian:
            formulas["jacobian"] = [rate.diff(x) for rate in rates for x in unknowns]
        programs = [
            Program.of(name, [TIME, *unknowns], values) for name, values in formulas.items()
        ]
        return load(module_source(programs, backend, "Moment equations.", broadcast=False))

    def _integrate(self, start: Array, times: Sequence[float]) -> Trajectory:
        trajectory = integrate(
            lambda t, y: self.doubles.rates(np.float64(t), *y), start, 0.0, times, self.coefficients
        )
        for symbol, row, peak in zip(
            self.system.rates, trajectory.nodes, trajectory.peak, strict=True
        ):
            negative = np.flatnonzero(row < -1e-9 * peak - 1e-20)
            if (
                symbol.name.startswith("Var[")
                and negative.size
                and not any(symbol.name in w for w in self.warnings)
            ):
                self.warnings.append(
                    f"Warning: {symbol} goes negative near t = "
                    f"{trajectory.times[negative[0]]:.4g}. "
                    + (_FAILED_CLOSURE if self.system.approximate else LEFT_DOMAIN)
                )
        return trajectory

    def at(self, times: Sequence[Fraction]) -> Array:
        trajectory = self._integrate(self.start, [0.0, *map(float, times)])
        rough = np.array(
            [self.doubles.outputs(float(t), *trajectory(float(t))) for t in times], dtype=float
        )
        if not self.digits or not times:
            return rough
        kernels = self._kernels("mpmath")

        def run() -> list[Sequence[Any]]:
            start = list(map(as_mpf, self.system.initial.values()))
            path = taylor_path(lambda t, y: kernels.rates(t, *y), start)
            return [kernels.outputs(t, *path(t)) for t in map(as_mpf, times)]

        return to_digits(run, self.digits, rough, trajectory.peak.max())

    def stationary(self) -> Sequence[Any]:
        """Follow the solution until Newton's method finds a stable rest point right beside it."""
        if any(rate.has(TIME) for rate in self.system.rates.values()):
            raise UndecidedError(
                "The coefficients vary in time, so there are no stationary moments. Use "
                "finite times."
            )
        kernels, size = self._kernels("numpy", jacobian=True), len(self.start)
        state, span = np.array(self.start), 1.0
        for _ in range(16):
            trajectory = self._integrate(state, [span])
            state, span = trajectory(span), span * 3
            slope = np.reshape(kernels.jacobian(0.0, *state), (size, size))
            if np.isfinite(slope).all():
                rate, growth = np.array(kernels.rates(0.0, *state)), np.linalg.eigvals(slope).real
                scale = max(abs(state).max(), 1e-3 * abs(np.array(self.start)).max())
                neutral = 1e-9 * abs(slope).max()
                if growth.max() < -neutral:
                    if abs(np.linalg.solve(slope, rate)).max() <= 1e-7 * scale:
                        return self._polished(state)
                elif growth.max() <= neutral and abs(rate).max() * span <= 1e-11 * scale:
                    # One of a family of rest points, so only the path says which.
                    if self.digits:
                        raise UndecidedError(_DEGENERATE)
                    return list(
                        kernels.outputs(0.0, *np.where(abs(state) < 1e-14 * scale, 0, state))
                    )
            if len(trajectory.times) > 1000 and span > 100:
                break
        raise UndecidedError(
            "The approximate moments do not settle, so they have no stationary value. Use "
            "finite times."
        )

    def _polished(self, guess: Array) -> Sequence[Any]:
        kernels, size, digits = (
            self._kernels("mpmath", jacobian=True),
            len(guess),
            self.digits or 16,
        )
        with mpmath.workdps(2 * digits + 40):
            state = mpmath.matrix(guess.tolist())
            for _ in range(14):
                slope = mpmath.matrix(
                    np.reshape(np.array(kernels.jacobian(0, *state)), (size, size)).tolist()
                )
                step = mpmath.lu_solve(slope, mpmath.matrix(kernels.rates(0, *state)))
                state -= step
            floor = mpmath.mpf(10) ** -(digits + 20) * (abs(guess).max() or 1)
            if mpmath.norm(step) > floor / 10**digits:
                raise UndecidedError(_DEGENERATE)
            return [mpmath.chop(mpmath.mpf(x), floor) for x in kernels.outputs(0, *state)]
