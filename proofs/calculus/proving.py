"""Proofs that a formula is 0: by a normal form, or by Itô's formula and its start."""

from contextlib import suppress

import sympy as sp

from derive.algebra.polynomials import slope_of
from derive.algebra.rational import is_zero
from derive.errors import ItokitError
from derive.time_limit import within
from proofs.calculus.clock import Clock
from proofs.calculus.expressions import (
    Accrued,
    Mean,
    Undecided,
    closed,
    is_call,
    outermost,
    size_of,
)
from proofs.calculus.settling import Settler
from proofs.calculus.system import System

_SECONDS = 3
_LONGEST = 1500


def vanishes(expr: sp.Expr) -> bool:
    """Wherever its logarithms and roots are those of positive numbers."""
    expr = _with_named_variables(closed(expr))
    parts = outermost(expr, lambda x: isinstance(x, Accrued | Mean) or is_call(x))
    names = {x: sp.Dummy(positive=True) for x in (*parts, *expr.free_symbols)}
    plain = sp.expand_log(expr.xreplace(names), force=True)
    return plain == 0 or is_zero(plain)


def _with_named_variables(expr: sp.Expr) -> sp.Expr:
    """So that equal integrals look alike."""

    def renamed(integral: Accrued) -> sp.Expr:
        name = sp.Symbol(f"~{len(integral.body.atoms(Accrued))}")
        return Accrued(integral.at(name), name, integral.low, integral.high)

    return expr.replace(lambda x: isinstance(x, Accrued), renamed)


def step_of(
    residual: sp.Expr, system: System, clock: Clock
) -> tuple[sp.Symbol, sp.Expr, sp.Expr] | None:
    """Solved for one state at the last time: that time, the rate of the solution, and the rate
    that the SDE asks of it."""
    looks = [x for x in system.random_parts(residual) if is_call(x) and x.stem in system.states]
    looks = [x for x in looks if not x.orders and x.args[0].is_Symbol]
    if not looks:
        return None
    look, x = max(looks, key=lambda x: clock(x.args[0])), sp.Dummy(positive=True)
    time, plain = look.args[0], sp.expand_log(residual.xreplace({look: x}), force=True)
    logarithmic = not (in_log := plain.xreplace({sp.log(x): (y := sp.Dummy())})).has(x)
    plain, x = (in_log, y) if logarithmic else (plain, x)
    if not (slope := slope_of(plain, x)):
        return None
    solution = -plain.xreplace({x: sp.S.Zero}) / slope
    solution = sp.exp(solution) if logarithmic else solution
    rates = (system.rate(y, time).xreplace({look: solution}) for y in (solution, look))
    return time, *rates


def proved(residual: sp.Expr, system: System, clock: Clock) -> bool:
    def attempt() -> bool:
        if vanishes(residual):
            return True
        step = step_of(residual, system, clock) if not residual.has(Mean) else None
        if step is None or not vanishes(step[1] - step[2]):
            return False
        time, started = step[0], Settler(system).started
        earlier = {system.origin, *(x for x in system.times_in(residual) if not x.has(time))}
        starts = (closed(residual.xreplace({time: start})) for start in earlier)
        return any(vanishes(started(x, clock)) for x in starts)

    if size_of(residual) < _LONGEST:
        with suppress(ItokitError, Undecided, ZeroDivisionError, sp.BasePolynomialError):
            return within(_SECONDS, attempt, "The proof")
    return False
