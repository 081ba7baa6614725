"""The value of an exact number that may hold integrals."""

import math
import sys
from bisect import bisect
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import mpmath
import numpy as np
import sympy as sp
from mpmath import mpf

from derive.algebra.conditions import Facts
from derive.algebra.integrals import switch_of
from derive.algebra.symbols import KINKS
from derive.algebra.terms import split_exponential
from derive.algebra.zeros import sign_changes
from derive.errors import NoClosedForm, UndecidedError
from derive.time_limit import stage
from numeric.kernels.python_code import compiled
from numeric.solvers.crossings import TooManyCrossings, crossings
from numeric.solvers.peaks import Diverges, Function, adaptive, from_zero, reach
from numeric.solvers.summits import Summits
from numeric.solvers.taylor import as_mpf

GRID_DIGITS = 10
"""Those of an integral over several variables."""
_MOST_POINTS = 20_000_000
_FEW_CUTS, _MOST_CUTS = 8, 200


def digits_of(expr: sp.Expr, wanted: int) -> int:
    return min(wanted, GRID_DIGITS) if any(map(_is_multiple, expr.atoms(sp.Integral))) else wanted


@stage("The quadrature", "Ask for fewer digits, or use simulate.", 120)
def value_of(expr: sp.Expr, digits: int) -> mpf:
    """NaN if it has none."""
    with mpmath.workdps(digits + 15):
        outer = {x for x in expr.atoms(sp.Integral) if not x.free_symbols}
        values = {x: sp.Float(_integral(x, digits + 3), digits + 15) for x in outer}
        real, imaginary = sp.N(expr.xreplace(values), digits + 10, maxn=4000).as_real_imag()
        if not (real.is_Number and imaginary.is_Number) or real is sp.nan:
            return mpmath.nan
        # SymPy marks what cancels past its last precision as having no digit.
        real, imaginary = (
            sp.S.Zero if z.is_Float and z._prec < 9 else z for z in (real, imaginary)
        )
        rounding = (abs(real) + 10.0**-digits) / 10**digits
        return mpmath.nan if abs(imaginary) > rounding else mpf(real)


def _is_multiple(integral: sp.Integral) -> bool:
    inner = (x for x in integral.function.atoms(sp.Integral) if x.function.has(*integral.variables))
    return len(integral.limits) > 1 or any(inner)


def _integral(integral: sp.Integral, digits: int) -> mpf:
    if _is_multiple(integral):
        return mpf(_on_a_grid(integral))
    (x, low, high), f, w = integral.limits[0], integral.function, sp.Dummy(positive=True)
    gaps = {switch_of(kink) for kink in f.atoms(*KINKS) if kink.has(x)}
    cuts = {cut for gap in gaps for cut in _cuts(gap, integral, digits)}
    places = [low, *sorted(z for z in cuts | {sp.S.Zero} if low < z < high), high]
    total = mpf(0)
    for a, b in pairwise(places):
        length = as_mpf((b - a) / 2) if (b - a).is_finite else mpmath.inf
        for end, direction in ((a, 1), (b, -1)):
            if end.is_finite:
                moved = f.xreplace({x: end + direction * w}).replace(_is_sum, sp.expand_mul)
                total += from_zero(_function(moved, w, digits), length, digits, f.has(sp.Integral))
    return total


def _cuts(gap: sp.Expr, integral: sp.Integral, digits: int) -> list[sp.Expr]:
    """Return the points at which `gap` changes its sign. Quadrature could step over them."""
    (x, low, high), w = integral.limits[0], sp.Dummy(positive=True)
    with suppress(NoClosedForm):
        points = sign_changes(gap, x, Facts())
        return [sp.Rational(sp.N(z, digits + 12)) if z.has(sp.RootOf) else z for z in points]
    # With no formula for them, they are sought wherever the integrand could matter.
    steps = integral.function.atoms(sp.Heaviside, sp.sign)
    bound = integral.function.xreplace(dict.fromkeys(steps, sp.S.One))

    def edge(end: sp.Expr, other: sp.Expr, depth: int) -> mpf:
        if end.is_finite:
            return as_mpf(end)
        origin, direction = other if other.is_finite else sp.S.Zero, sp.sign(end)
        outwards = _function(bound.xreplace({x: origin + direction * w}), w, digits)
        return as_mpf(origin) + int(direction) * reach(outwards, depth, bound.has(sp.Integral))

    def search(depth: int, most: int) -> list[sp.Expr]:
        ends = edge(low, high, depth), edge(high, low, depth)
        found = crossings(gap, x, ends, digits + 8, most)
        return [sp.Rational(sp.Float(point, digits + 12)) for point in found]

    # A rare event may begin far out in a tail. One that comes back again and again does not.
    with suppress(TooManyCrossings):
        return search(sys.float_info.max_10_exp, _FEW_CUTS)
    return search(digits + 6, _MOST_CUTS)


def _is_sum(expr: sp.Basic) -> bool:
    return bool(expr.is_Add and expr.is_polynomial())


def _function(f: sp.Expr, w: sp.Symbol, digits: int) -> Function:
    """Its exponent is kept apart, since the exponential of a huge number takes for ever."""
    inner = {x: sp.Dummy() for x in f.atoms(sp.Integral)}
    constants = {x: sp.Dummy() for x in f.atoms(sp.gamma)}
    running = [_running(x, w, digits) for x in inner]
    values = list(map(as_mpf, constants))
    parts = split_exponential(f.xreplace(inner | constants))
    arguments = (w, *inner.values(), *constants.values())
    factor, exponent = (compiled(arguments, (part,), "mpmath") for part in parts)

    def at(point: mpf) -> mpf:
        known = [point, *(integral(point) for integral in running), *values]
        power = mpmath.mpmathify(exponent(*known)[0])
        if power.real > 1e30:
            raise Diverges
        value = 0 if power.real < -1e30 else factor(*known)[0] * mpmath.exp(power)
        if abs(mpmath.im(value)) > 1e-20 * abs(value):
            raise UndecidedError("The function is not real on the whole range of the state.")
        return mpf(mpmath.re(value))

    return at


def _running(integral: sp.Integral, w: sp.Symbol, digits: int) -> Callable[[mpf], mpf]:
    """An integral up to a point that moves with w, carried on from the nearest known point."""
    ((u, low, high),) = integral.limits
    f, end = _function(integral.function, u, digits), compiled((w,), (high,), "mpmath")
    points, values = [as_mpf(low)], [mpf(0)]

    def at(point: mpf) -> mpf:
        x = mpf(end(point)[0])
        k = bisect(points, x)
        near = min({max(k - 1, 0), min(k, len(points) - 1)}, key=lambda j: abs(points[j] - x))
        # Far out the density is far below its peak, and a rough exponent is enough to show that.
        scale = max(1, abs(values[near]) if abs(values[near]) < 1e3 else mpmath.inf)
        far = abs(x - points[near]) > 50
        value = values[near] + adaptive(f, [points[near], x], digits, mpmath.inf if far else scale)
        if not far:
            points.insert(k, x)
            values.insert(k, value)
        return value

    return at


def _on_a_grid(integral: sp.Integral) -> float:
    """The trapezoidal rule, which converges geometrically for a smooth density."""
    f, limits = integral.function, list(integral.limits)
    while inner := [x for x in sp.Mul.make_args(f) if isinstance(x, sp.Integral)]:
        f, limits = f / inner[0] * inner[0].function, [*limits, *inner[0].limits]
    whole = [low.is_infinite and high.is_infinite for _, low, high in limits]
    round_ = [(low, high) == (-sp.pi, sp.pi) for _, low, high in limits]
    if f.has(sp.Integral) or not all(map(max, whole, round_)):
        raise UndecidedError("Quadrature in several variables needs whole lines. Use simulate.")
    factor, exponent = split_exponential(f)
    f, variables = factor * sp.exp(exponent), tuple(x for x, *_ in limits)
    kernel, summits = compiled(variables, (f,)), Summits(f, variables, round_)
    width, count, last = max(2.0, summits.farthest), 32, math.nan
    while count ** len(limits) <= _MOST_POINTS and width < 1e4:
        halves = [math.pi if turns else width for turns in round_]
        axes = (np.linspace(-half, half, count, endpoint=False) for half in halves)
        with np.errstate(all="ignore"):
            values = kernel(*np.meshgrid(*axes, sparse=True, indexing="ij"))[0]
        size = np.abs(values)
        edge = max((size.take([0, -1], k).max() for k in np.flatnonzero(whole)), default=0)
        cell = math.prod(2 * half / count for half in halves)
        if not np.isfinite(size).all():
            break
        settled = abs(values.sum() * cell - last) <= 1e-12 * size.sum() * cell
        if edge > 1e-16 * size.max():
            width, last = width * 1.5, math.nan
        elif settled and summits.are_resolved([2 * half / count for half in halves]):
            return float(values.sum() * cell)
        else:
            count, last = count * 3 // 2, values.sum() * cell
    raise UndecidedError("The quadrature in several variables does not settle. Use simulate.")
