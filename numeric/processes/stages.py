"""The stages of a plan as numbers, where they have no closed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb, ctx

from derive.algebra.symbols import TIME
from derive.errors import UndecidedError
from derive.odes.chains import EXPLODES
from derive.odes.linear import linear_system
from derive.processes.stages import Stage
from numeric.kernels.python_code import compiled
from numeric.solvers.integrate import ODE_DIGITS, BlowUp, integrate
from numeric.solvers.taylor import as_mpf, taylor_path, to_digits

Known = dict[sp.Expr, sp.Expr]


class Infinite(UndecidedError):
    """The mean is infinite once a stage has run for the `time`."""

    def __init__(self, message: str, time: float = 0.0) -> None:
        super().__init__(message)
        self.time = time


def stage_values(stage: Stage, known: Known, digits: int | None) -> tuple[Known, int]:
    """Its unknowns at its beginning, and the digits that are right. `known` holds t too."""
    rates = {x: rate.xreplace(known) for x, rate in stage.rates.items()}
    start = [value.xreplace(known) for value in stage.start.values()]
    length, system = stage.length.xreplace(known), linear_system(rates)
    if system and not stage.guards and not any(c.has(TIME) for c in system.coefficients()):
        columns = [*rates, sp.S.One]
        A = [[system.rows.get(x, {}).get(y, 0) * length for y in columns] for x in columns]
        values = _by_exponential(A, [*start, sp.S.One], digits or 16)
        return dict(zip(rates, values, strict=False)), digits or 16
    if any(x.has(TIME, *rates) for rate in rates.values() for x in rate.atoms(sp.Integral)):
        raise UndecidedError("A mean over the jumps' sizes stays an integral. Use simulate.")
    guards = {need.margin.xreplace(known): need.complaint for need in stage.guards}
    rough = _in_doubles(rates, start, float(length), guards)
    if not digits:
        return dict(zip(rates, map(_exact, rough), strict=True)), ODE_DIGITS
    if sp.Tuple(*rates.values(), *start).has(sp.I):
        raise UndecidedError("A complex transform with no closed form has 8 digits. Drop --digits.")
    kernel = compiled((TIME, *rates), tuple(rates.values()), "mpmath")

    def run() -> list[Any]:
        return [taylor_path(lambda t, y: kernel(t, *y), list(map(as_mpf, start)))(as_mpf(length))]

    (row,) = to_digits(run, digits, rough.real[None], abs(rough).max())
    return {
        x: sp.Rational(sp.Float(y, digits + 10)) for x, y in zip(rates, row, strict=True)
    }, digits


def _exact(value: complex) -> sp.Expr:
    return sp.Rational(value.real) + sp.I * sp.Rational(value.imag)


def _by_exponential(A: list[list[sp.Expr]], start: list[sp.Expr], digits: int) -> list[sp.Expr]:
    """With many digits to spare, for what cancels in a later formula."""
    places = 2 * digits + 40

    def ball(value: sp.Expr) -> acb:
        return acb(*(arb(str(x)) for x in sp.N(value, places).as_real_imag()))

    def number(part: arb) -> sp.Expr:
        mantissa, exponent = (0, 0) if 0 in part else part.mid().man_exp()
        return sp.Float(mpmath.ldexp(int(mantissa), int(exponent)), places)

    with ctx.workdps(places), mpmath.workdps(places):
        flow = acb_mat([list(map(ball, row)) for row in A]).exp()
        found = (flow * acb_mat([[ball(x)] for x in start])).entries()
        return [number(x.real) + sp.I * number(x.imag) for x in found]


def _in_doubles(
    rates: Mapping[sp.Symbol, sp.Expr],
    start: Sequence[sp.Expr],
    length: float,
    guards: Mapping[sp.Expr, str],
) -> Any:
    i, n = sp.Dummy(), len(rates)
    formulas = tuple(x.xreplace({sp.I: i}) for x in (*rates.values(), *guards))
    kernel, first = compiled((TIME, i, *rates), formulas), np.array(list(map(complex, start)))
    parts = 2 if first.imag.any() or sp.Tuple(*formulas).has(i) else 1

    def evaluated(t: float, y: Any) -> Any:
        return np.array(kernel(np.float64(t), 1j, *(y if parts == 1 else y[:n] + 1j * y[n:])))

    def split(values: Any) -> Any:
        return np.concatenate([values.real, values.imag][:parts])

    def require_guards(t: float, y: Any) -> None:
        for margin, complaint in zip(evaluated(t, y)[n:], guards.values(), strict=True):
            if not margin.real > 0:
                raise Infinite(complaint, t)

    require_guards(0.0, split(first))
    try:
        path = integrate(
            lambda t, y: split(evaluated(t, y)[:n]), split(first), 0.0, [length], formulas
        )
    except BlowUp as error:
        if guards or (error.grown and linear_system(rates) is None):
            raise Infinite(EXPLODES, error.time) from None
        raise
    for t, y in zip(path.times, path.nodes.T, strict=True):
        require_guards(t, y)
    last = path(length)
    return last + 0j if parts == 1 else last[:n] + 1j * last[n:]
