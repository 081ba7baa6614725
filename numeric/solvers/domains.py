"""Where the roots in an SDE's coefficients are real."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sympy as sp

from derive.errors import InputError
from derive.model.sde import SDE


def _roots(exprs: Sequence[sp.Expr]) -> set[sp.Expr]:
    return {
        x
        for expr in exprs
        for x in expr.atoms(sp.Pow)
        if x.base.free_symbols and not x.exp.is_integer
    }


def real_roots(expr: sp.Expr) -> sp.Expr:
    """With each fractional power taken of the positive part of its base."""
    return expr.xreplace({x: sp.Function("positive_part")(x.base) ** x.exp for x in _roots([expr])})


def real_ranges(sde: SDE) -> dict[int, tuple[float, float]]:
    """Return the interval to which the roots in its own equation keep each state.

    A root in another equation does not hold a state back, but must be real at the start.
    """
    bounds: dict[int, tuple[float, float]] = {}
    for base in sorted({x.base for x in _roots(list(sde.expressions()))}, key=str):
        (state, *others) = base.free_symbols
        if others or state not in sde.states or not base.is_polynomial(state):
            continue
        i = sde.states.index(state)
        low, high = _where_positive(sp.Poly(base, state), float(sde.initial[state].mean))
        jumps = (x for jump in sde.jumps if jump.moves[i] != 0 for x in (jump.rate, jump.moves[i]))
        if any(x.base == base for x in _roots([sde.drift[i], *sde.diffusion[i], *jumps])):
            old = bounds.get(i, (low, high))
            bounds[i] = (max(low, old[0]), min(high, old[1]))
    return bounds


def _where_positive(base: sp.Poly, start: float) -> tuple[float, float]:
    """Return the interval that holds the start, and at whose ends the base changes its sign."""
    constant, factors = base.sqf_list()
    odd = sp.Mul(constant, *(factor.as_expr() for factor, power in factors if power % 2))
    poly = np.array(sp.Poly(odd, base.gen).all_coeffs(), dtype=float)
    ends = [-math.inf, *sorted(z.real for z in np.roots(poly) if z.imag == 0), math.inf]
    for low, high in pairwise(ends):
        inside = (max(low, min(high, start) - 1) + min(high, max(low, start) + 1)) / 2
        if low - 1e-12 <= start <= high + 1e-12 and low < high and np.polyval(poly, inside) > 0:
            return low, high
    if base.eval(sp.Rational(start)) < 0:
        raise InputError(
            f"{base.gen} starts at {start:g}, where the root of {base.as_expr()} is not real. "
            f"Change its start, as in --set {base.gen}=1."
        )
    return -math.inf, math.inf
