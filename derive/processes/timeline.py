"""The times that a quantity looks at and those at which coefficients switch, in their order."""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.integrals import on_side, switch_of
from derive.algebra.polynomials import slope_of
from derive.algebra.symbols import KINKS, TIME
from derive.processes.dynamics import Dynamics


def switches_in(expr: sp.Basic, others: Iterable[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """Return the time of each kink that is linear in t, and holds none of the `others`."""
    found = {}
    for kink in expr.atoms(*KINKS):
        gap = switch_of(kink)
        if not gap.has(*others) and (slope := slope_of(gap, TIME)):
            found[kink] = sp.cancel(-gap.subs(TIME, 0) / slope)
    return found


def switching_times(expr: sp.Basic, others: Iterable[sp.Expr] = ()) -> set[sp.Expr]:
    """Return every time at which `at_time` may change its formula.

    An outer kink, such as that of max(0, 1 - |t - 2|), is linear in t on each side of the inner
    one, and may switch on both.
    """
    others = list(others)
    switches = switches_in(expr, others)
    times = set(switches.values())
    for outer in expr.atoms(*KINKS) - switches.keys():
        if inside := [kink for kink in switches if outer.has(kink)]:
            inner = min(inside, key=sp.default_sort_key)
            for sign in (1, -1):
                times |= switching_times(outer.xreplace({inner: on_side(inner, sign)}), others)
    return times


def at_time(expr: sp.Expr, time: sp.Expr, others: Iterable[sp.Expr], facts: Facts) -> sp.Expr:
    """With the formula that each switch has at that time."""
    others = list(others)
    while kinks := switches_in(expr, others):
        gaps = {kink: facts.sample(switch_of(kink).subs(TIME, time)) for kink in kinks}
        expr = expr.xreplace({x: on_side(x, 1 if gap >= 0 else -1) for x, gap in gaps.items()})
    return expr


def between(dynamics: Dynamics, begin: sp.Expr, end: sp.Expr, facts: Facts) -> Dynamics:
    """The model between two times with no switch between them."""
    if not switching_times(dynamics.coefficients, dynamics.randoms):
        return dynamics
    middle = (begin + end) / 2
    sde = dynamics.sde.map(lambda f: at_time(f, middle, dynamics.randoms, facts))
    return replace(dynamics, sde=sde)


def in_order(times: Iterable[sp.Expr], facts: Facts) -> list[sp.Expr]:
    """As they lie at the usual values."""
    return sorted(set(times), key=lambda time: (facts.sample(time), sp.default_sort_key(time)))
