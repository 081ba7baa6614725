"""How finely time must be cut for no pulse or wave in a coefficient to pass unseen.

A solver that only samples can step over a narrow pulse, and two tolerances then agree on the wrong
answer. Ball arithmetic bounds each function of time on a whole interval, so it misses nothing.
"""

import math
from collections.abc import Iterable
from itertools import groupby, pairwise

import sympy as sp
from flint import arb

from derive.algebra.conditions import Facts
from derive.algebra.symbols import TIME
from derive.errors import UndecidedError
from derive.processes.timeline import at_time, switching_times
from numeric.kernels.python_code import compiled

_LEVELS, _MOST_PIECES = 34, 100_000

Segment = tuple[float, float, float]
"""Its start, its stop, and the longest step that is safe in it."""


def segments(coefficients: Iterable[sp.Expr], begin: float, end: float) -> list[Segment]:
    """Within one safe step, no function of t moves by more than its own largest size.

    A time at which a coefficient switches is the end of a segment.
    """
    whole = sp.Tuple(*coefficients)
    found = []
    for low, high in pairwise([begin, *switches(whole, begin, end), end]):
        middle = sp.Rational((low + high) / 2) if high < math.inf else sp.oo
        found += _smooth_segments(at_time(whole, middle, _others(whole), Facts()), low, high)
    return found


def _others(coefficients: sp.Tuple) -> set[sp.Expr]:
    return coefficients.free_symbols - {TIME}


def switches(coefficients: sp.Tuple, begin: float, end: float) -> list[float]:
    times = map(float, switching_times(coefficients, _others(coefficients)))
    return sorted({x for x in times if begin < x < end})


def calls_and_powers_in(formula: sp.Expr) -> set[sp.Expr]:
    """Return its parts that are no sums or products. SymPy's Max and Min are not Functions."""
    return set(formula.atoms(sp.Function, sp.Pow, sp.Max, sp.Min))


def _functions_of_time(coefficients: Iterable[sp.Expr]) -> set[sp.Expr]:
    """Return the parts that depend on t alone, and are no polynomials."""
    calls = {call for coefficient in coefficients for call in calls_and_powers_in(coefficient)}
    # exp(x - t^2) has the factor exp(-t^2).
    for power in [call for call in calls if isinstance(call, sp.exp)]:
        timed = (term for term in sp.Add.make_args(power.exp) if term.free_symbols == {TIME})
        calls |= {sp.exp(sp.Add(*timed))} if power.free_symbols > {TIME} else set()
    return {x for x in calls if x.free_symbols == {TIME} and not x.is_polynomial(TIME)}


def _smooth_segments(coefficients: Iterable[sp.Expr], begin: float, end: float) -> list[Segment]:
    parts = _functions_of_time(coefficients)
    if not parts or end <= begin:
        return [(begin, end, float("inf"))]
    kernel = compiled((TIME,), tuple(sorted(parts, key=str)), "balls")
    sizes, done, pending = [1e-300] * len(parts), [], [(begin, end)]
    for level in range(_LEVELS + 1):
        for low, high in pending:
            # An irrational share of the way, so that no wave is 0 at every sample.
            values = kernel(arb(low + (high - low) * 0.5**0.5))
            sizes = [
                max(size, abs(float(x))) if x.is_finite() else size
                for size, x in zip(sizes, values, strict=True)
            ]
        halves = []
        for low, high in pending:
            middle = (low + high) / 2
            bounds = kernel(arb(middle, (high - low) * 0.499999))
            if level == _LEVELS or all(
                2 * x.rad() <= s for x, s in zip(bounds, sizes, strict=True)
            ):
                done.append((low, high, level))
            else:
                halves += [(low, middle), (middle, high)]
        pending = halves
        if len(pending) + len(done) > _MOST_PIECES:
            raise UndecidedError(
                f"The coefficients vary too fast to follow up to t = {end:g}. Use an earlier time."
            )
    runs = [(level, list(run)) for level, run in groupby(sorted(done), key=lambda x: x[2])]
    return [(run[0][0], run[-1][1], (end - begin) / 2**level) for level, run in runs]
