"""Moments as numbers, from the derived moment equations."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy.sparse import dok_array

from derive.algebra.symbols import TIME
from derive.errors import InputError, UndecidedError, require_count, unknown_name
from derive.model.components import Numbers
from derive.model.model import Model
from derive.model.model_file import Source, load_model
from derive.moments.generator import unit
from derive.moments.names import KINDS
from derive.moments.solutions import Solutions
from derive.moments.system import MomentSystem, moment_system
from derive.odes.linear import LinearSystem, linear_system
from derive.pipeline import SECONDS
from derive.time_limit import within
from numeric.control.moments import gaussian_moments
from numeric.kernels.python_code import compiled
from numeric.moments.nonlinear import LEFT_DOMAIN, NonlinearSystem
from numeric.results.moments import Moments
from numeric.solvers.arithmetic import arithmetic_for
from numeric.solvers.domains import real_ranges
from numeric.solvers.exponential import propagate
from numeric.solvers.integrate import integrate
from numeric.solvers.times import finite_times, read_times

_BALLS_UP_TO = 90
"""Equations. The exponential's cost is cubic, so a larger system goes to the ODE solver."""

Rows = list[Sequence[Any]]


def solve(
    model: Source,
    at: Any,
    values: Mapping[str, Any] | None = None,
    *,
    order: int = 2,
    kind: str = "raw",
    closure: str | None = None,
    expand: int | None = None,
    digits: int | None = None,
) -> Moments:
    """The moments up to `order` at the times `at`, where inf gives the stationary values.

    `values` override the model's defaults. Results solve the moment equations to 1e-8 relative, or
    to `digits`. A moment that has no stationary value is NaN at inf, and a note says so.
    """
    arithmetic_for(digits)
    if kind not in KINDS:
        raise unknown_name("kind of moment", kind, KINDS)
    loaded, given = load_model(model).numbers(values or {})
    numbers = Numbers(given)
    if loaded.observed or not loaded.sde.is_scalar:
        require_count("For a linear-Gaussian model, the order", order, 1, 2)
        if digits or closure or expand is not None:
            raise InputError(
                "A linear-Gaussian model is solved as it is, in doubles. Drop --digits, "
                "--closure and --expand."
            )
        return gaussian_moments(loaded, numbers, finite_times(at), order, kind)
    times, fixed = read_times(at), Model(numbers.written_out(loaded.sde))

    def system_in(basis: str) -> MomentSystem:
        return within(
            SECONDS,
            lambda: moment_system(fixed, order, basis, closure, expand),
            "Deriving the equations",
            "Lower the order.",
        )

    real_ranges(fixed.sde)  # It refuses a start at which a root is not real.
    shown = system_in(kind)
    shown.require_closed()
    finite = sorted({t for t in times if t != math.inf})
    raw = (
        shown
        if kind == "raw" or shown.approximate
        else moment_system(fixed, order, also=tuple(shown.symbols))
    )
    linear = None if shown.approximate else linear_system(raw.rates)
    notes = list(shown.notes)
    found: dict[Any, Sequence[Any]] = {}
    system: NonlinearSystem | None = None
    constant = linear is not None and not any(c.has(TIME) for c in linear.coefficients())
    if linear and constant and (digits or kind != "raw" or len(raw.rates) <= _BALLS_UP_TO):
        convert = _converter(raw, shown)
        rows = within(
            10 * SECONDS,
            lambda: propagate(linear, raw.initial, finite, convert, digits or 16),
            "The matrix exponential",
            "Lower the order.",
        )
        found |= zip(finite, rows, strict=True)
    elif linear and constant:
        found |= zip(finite, _sparse(linear, raw, finite), strict=True)
    else:
        # About the mean, a small variance is not lost in the difference of two raw moments.
        central = (
            shown
            if kind != "raw"
            else moment_system(fixed, order, "central", closure, expand, tuple(shown.symbols))
        )
        outputs = central.convert(kind, list(shown.symbols))
        system = NonlinearSystem(central, outputs, list(fixed.sde.expressions()), digits)
        found |= zip(finite, system.at(finite), strict=True)
    if math.inf in times:
        try:
            found[math.inf] = (
                system.stationary()
                if system and shown.approximate
                else within(
                    SECONDS,
                    lambda: _stationary(Solutions(fixed, shown, order), digits, notes),
                    "Finding the stationary moments",
                    "Lower the order.",
                )
            )
        except UndecidedError as error:
            if not finite:
                raise
            found[math.inf] = [mpmath.nan] * len(shown.symbols)
            notes.append(f"At t = inf: {error}")
    notes += system.warnings if system else _impossible(shown, found)
    table = np.array([found[t] for t in times], dtype=object if digits else float)
    if not digits and np.isinf(table).any():
        raise UndecidedError(
            "A moment is past the range of doubles. Use --digits, or an earlier time."
        )
    moments = {x.name: column for x, column in zip(shown.symbols.values(), table.T, strict=True)}
    return Moments(
        np.array(times, dtype=float),
        moments,
        approximate=shown.approximate,
        notes=tuple(notes),
        digits=digits,
    )


def _impossible(system: MomentSystem, found: Mapping[Any, Sequence[Any]]) -> list[str]:
    """Exact equations give a negative variance if the SDE itself has no solution."""
    size = len(system.states)
    for t, row in found.items():
        values = dict(zip(system.symbols, row, strict=True))
        for i, state in enumerate(system.states):
            square = values[unit(size, i)] ** 2 if system.kind == "raw" else 0
            if values.get(unit(size, i, i), square) < square * (1 - 1e-7) - 1e-20:
                return [f"Warning: Var[{state}] is negative at t = {float(t):g}. {LEFT_DOMAIN}"]
    return []


def _converter(source: MomentSystem, target: MomentSystem) -> Callable[..., Any]:
    if source is target:
        return lambda *state: state
    formulas = source.convert(target.kind, list(target.symbols))
    return compiled(tuple(source.rates), tuple(formulas.values()), "balls")


def _sparse(linear: LinearSystem, system: MomentSystem, times: list[Fraction]) -> Rows:
    place = {x: i for i, x in enumerate([*linear.rows, sp.S.One])}
    entries = dok_array((len(linear.rows), len(place)))
    for x, row in linear.rows.items():
        for y, c in row.items():
            entries[place[x], place[y]] = float(c)
    matrix, at = entries.tocsr(), [0.0, *map(float, times)]
    trajectory = integrate(
        lambda t, y: matrix @ np.append(y, 1.0), list(map(float, system.initial.values())), 0.0, at
    )
    return list(trajectory(np.array(at)).T[1:])


def _stationary(solutions: Solutions, digits: int | None, notes: list[str]) -> list[Any]:
    values = solutions.steady().values
    if not values:
        raise UndecidedError(
            "There are no stationary moments: the system is unstable or not damped. Use "
            "finite times."
        )
    if missing := [x.name for x in solutions.outputs if x not in values]:
        notes.append(
            f"No stationary value, as the system is unstable or not damped: {', '.join(missing)}."
        )
    with mpmath.workdps((digits or 16) + 5):
        return [
            mpmath.mpf(values[x].evalf(mpmath.mp.dps)) if x in values else mpmath.nan
            for x in solutions.outputs
        ]
