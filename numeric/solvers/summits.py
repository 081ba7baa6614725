"""The peaks of an integrand in several variables, which a grid must cover and resolve.

A grid that grows until its edge is empty would stop in the valley before a second peak. The
logarithm of a peak is still smooth far from its top, so coarse grids of many sizes find a foot of
each, and an ascent from there finds the top.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy
import sympy as sp

from derive.algebra.terms import split_exponential
from numeric.kernels.python_code import compiled
from numeric.solvers.arithmetic import Array

_WIDTHS = [2.0 * 4**k for k in range(7)]
_POINTS, _ASCENTS = 40_000, 12
"""Each grid has about so many points, and an ascent starts from so many of its best maxima."""
_OUT_OF_SIGHT = 40.0
"""A peak whose logarithm is this far below the highest adds nothing to a double."""


class Summits:
    def __init__(self, f: sp.Expr, variables: Sequence[sp.Symbol], angles: Sequence[bool]) -> None:
        """A variable that is one of the `angles` runs from -pi to pi. The others are unbounded."""
        self._parts = compiled(tuple(variables), split_exponential(f))
        self._angles = np.array(angles)
        feet = [foot for width in _WIDTHS for foot in self._maxima(width)]
        tops = [
            scipy.optimize.minimize(lambda x: -self._height(x), foot, method="Nelder-Mead")
            for foot in feet
        ]
        lowest = min((top.fun for top in tops), default=0.0)
        self._tops = [top.x for top in tops if top.fun < lowest + _OUT_OF_SIGHT]

    @property
    def farthest(self) -> float:
        """The largest size of an unbounded variable at a peak."""
        return max((abs(top[~self._angles]).max(initial=0) for top in self._tops), default=0.0)

    def are_resolved(self, spacings: Sequence[float]) -> bool:
        """Whether each peak is still in plain sight at the neighbouring points of a grid."""
        steps = np.diag(spacings) / 2
        return all(
            max(self._height(top + step), self._height(top - step)) > self._height(top) - 2
            for top in self._tops
            for step in steps
        )

    def _height(self, point: Sequence[Array] | Array) -> Array:
        with np.errstate(all="ignore"):
            factor, exponent = self._parts(*point)
            height = np.log(abs(factor)) + np.real(exponent)
        return np.where(np.isfinite(height), height, -1e300)

    def _maxima(self, width: float) -> list[Array]:
        count = round(_POINTS ** (1 / len(self._angles)))
        halves = (math.pi if angle else width for angle in self._angles)
        grid = np.array(np.meshgrid(*(np.linspace(-x, x, count) for x in halves), indexing="ij"))
        heights = np.broadcast_to(self._height(grid), grid.shape[1:])
        is_maximum = (heights == scipy.ndimage.maximum_filter(heights, size=3)) & (heights > -1e300)
        best = np.argsort(-heights[is_maximum], kind="stable")[:_ASCENTS]
        return list(grid[:, is_maximum].T[best])
