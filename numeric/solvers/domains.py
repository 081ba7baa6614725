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
    """For a root of a polynomial in one state: the interval of the start on which it is real."""
    bounds: dict[int, tuple[float, float]] = {}
    for base in sorted({x.base for x in _roots(list(sde.expressions()))}, key=str):
        (state, *others) = base.free_symbols
        if others or state not in sde.states or not base.is_polynomial(state):
            continue
        poly = np.array(sp.Poly(base, state).all_coeffs(), dtype=float)
        ends = [-math.inf, *sorted(z.real for z in np.roots(poly) if z.imag == 0), math.inf]
        i, start = sde.states.index(state), float(sde.initial[state].mean)
        for low, high in pairwise(ends):
            inside = (max(low, min(high, start) - 1) + min(high, max(low, start) + 1)) / 2
            if low - 1e-12 <= start <= high + 1e-12 and low < high and np.polyval(poly, inside) > 0:
                old = bounds.get(i, (low, high))
                bounds[i] = (max(low, old[0]), min(high, old[1]))
                break
        else:
            if np.polyval(poly, start) < 0:
                raise InputError(
                    f"{state} starts at {start:g}, where the root of {base} is not real. Change "
                    f"its start, as in --set {state}=1."
                )
    return bounds
