"""Integrals of densities to any number of digits, however narrow or far away their peaks are.

The interval is cut at its kinks and folded, so that each part runs from a point w = 0. In u = log w
a power at an end is a tail that falls exponentially. The logarithm of a narrow peak is still
smooth, so a scan of that finds every peak, and Gauss's rule is then refined outwards from each.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import mpmath
from flint import arb, ctx
from mpmath import mpf

from derive.errors import UndecidedError

Function = Callable[[mpf], mpf]
_SPACING, _NEAR, _FAR = 0.125, 2, 12
_FARTHEST = 1e6
_MOST_PANELS = 3000


class Diverges(UndecidedError):
    def __init__(self, message: str = "") -> None:
        super().__init__(message or "An integral diverges, so the value is infinite or has none.")


@cache
def _gauss(count: int, bits: int) -> list[tuple[mpf, mpf]]:
    with ctx.workprec(bits + 20):
        pairs = (arb.legendre_p_root(count, k, weight=True) for k in range(count))
        return [(mpf(x.mid()), mpf(weight.mid())) for x, weight in pairs]


def adaptive(f: Function, cuts: list[mpf], digits: int, scale: mpf | None = None) -> mpf:
    """To `digits` of the integral of |f|, or of `scale`."""
    rule = _gauss(max(10, digits * 3 // 4), mpmath.mp.prec)

    def panel(low: mpf, high: mpf) -> tuple[mpf, mpf]:
        middle, half = (low + high) / 2, (high - low) / 2
        terms = [weight * half * f(middle + half * x) for x, weight in rule]
        return mpmath.fsum(terms), mpmath.fsum(terms, absolute=True)

    pending = [(low, high, *panel(low, high)) for low, high in pairwise(cuts)]
    allowed = (scale or sum(size for *_, size in pending)) / mpf(10) ** (digits + 1)
    total = mpf(0)
    for _ in range(_MOST_PANELS):
        if not pending:
            return total
        low, high, coarse, _ = pending.pop()
        halves = [(a, b, *panel(a, b)) for a, b in pairwise((low, (low + high) / 2, high))]
        if abs((fine := halves[0][2] + halves[1][2]) - coarse) <= allowed:
            total += fine
        else:
            pending += halves
    raise UndecidedError(f"The quadrature does not settle to {digits} digits. Use simulate.")


def from_zero(f: Function, length: mpf, digits: int, costly: bool = False) -> mpf:
    """From 0 to `length`, which may be inf. Only at 0 may f be singular.

    If it is `costly` far out, the scan goes only as far as f stays in sight.
    """

    def g(u: mpf) -> mpf:
        return f(w := mpmath.exp(u)) * w

    def height(u: mpf) -> mpf:
        return mpmath.log(abs(g(u)))

    depth, last = (digits + 6) * mpmath.log(10), mpmath.log(length)
    scan = _first_scan(height, last, costly)
    for direction in (-1, 1):
        _extend(scan, height, direction, last, depth)
    places = sorted(scan)
    if max(scan.values()) == -mpmath.inf:
        return mpf(0)
    peaks = {}
    for (before, u), (_, after) in pairwise(pairwise([places[0], *places, places[-1]])):
        if scan[before] <= scan[u] >= scan[after] and scan[u] > -mpmath.inf:
            peak, width = _summit(height, before, u, after)
            peaks[peak], scan[peak] = width, height(peak)
    floor, places = max(scan.values()) - depth, sorted(scan)
    kept = [k for k, u in enumerate(places) if scan[u] > floor]
    low, high = places[max(kept[0] - 1, 0)], places[min(kept[-1] + 1, len(places) - 1)]
    cuts = {low, high}
    for peak, width in ((x, width) for x, width in peaks.items() if scan[x] > floor):
        span = high - low if scan[peak] == max(scan.values()) else 4 * _SPACING
        steps = (width * 3**k for k in range(int(mpmath.log(max(span / width, 1), 3)) + 1))
        cuts |= {x for step in steps for x in (peak - step, peak + step) if low < x < high}
    # A large exponent costs its own digits.
    with mpmath.extradps(int(mpmath.log10(abs(floor) + 1))):
        return adaptive(g, sorted(cuts), digits)


def reach(f: Function, digits: int, costly: bool) -> mpf:
    """Return a point w > 0 past which w f(w) is that many digits below its peak."""

    def height(u: mpf) -> mpf:
        return mpmath.log(abs(f(mpmath.exp(u)))) + u

    scan, depth = _first_scan(height, mpmath.inf, costly), digits * mpmath.log(10)
    _extend(scan, height, 1, mpmath.inf, depth)
    floor = max(scan.values()) - depth
    last_in_sight = max(u for u in scan if scan[u] >= floor)
    return mpmath.exp(min((u for u in scan if u > last_in_sight), default=last_in_sight))


def _first_scan(height: Function, last: mpf, costly: bool) -> dict[mpf, mpf]:
    top = min(last, mpf(_NEAR if costly else _FAR))
    return {u: height(u) for u in (top - k * mpf(_SPACING) for k in range(int(24 / _SPACING)))}


def _extend(scan: dict[mpf, mpf], height: Function, direction: int, last: mpf, depth: mpf) -> None:
    """Outwards with growing steps, until the integrand has fallen out of sight and still falls."""
    u, step = (min if direction < 0 else max)(scan), mpf(_SPACING)
    while u < last or direction < 0:
        earlier, u, step = scan[u], min(u + direction * step, last), step * 1.25
        scan[u] = height(u)
        if scan[u] <= min(earlier, max(scan.values()) - depth):
            return
        if abs(u) > _FARTHEST or scan[u] > 1e12:
            raise Diverges


def _summit(height: Function, low: mpf, best: mpf, high: mpf) -> tuple[mpf, mpf]:
    """The bracket narrows until the integrand changes little across it."""
    values = {u: height(u) for u in (low, best, high)}
    for _ in range(200):
        if values[best] - min(values[low], values[high]) < 3 or high - low < 1e-25:
            break
        for u in ((low + best) / 2, (best + high) / 2):
            values[u] = height(u)
        places = sorted(u for u in values if low <= u <= high)
        k = max(range(len(places)), key=lambda k: values[places[k]])
        low, best, high = places[max(k - 1, 0)], places[k], places[min(k + 1, len(places) - 1)]
        if -mpmath.inf in (values[low], values[high]) and high - low < 1e-3:
            break
    return best, high - low
