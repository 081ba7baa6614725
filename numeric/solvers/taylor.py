"""ODEs to any number of digits, by mpmath's Taylor method."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from derive.errors import UndecidedError
from derive.time_limit import stage
from numeric.solvers.arithmetic import Array


def as_mpf(value: Any) -> mpmath.mpf:
    """A Fraction or an exact SymPy number, at the working precision."""
    if isinstance(value, Fraction):
        return mpmath.mpf(value.numerator) / value.denominator
    return mpmath.mpf(value.evalf(mpmath.mp.dps))


def taylor_path(
    rate: Callable[[Any, Array], Sequence[Any]], start: Sequence[Any], begin: Any = 0
) -> Callable[[Any], Array]:
    path = mpmath.odefun(
        lambda t, y: [mpmath.mpf(x) for x in rate(t, np.array(y))], begin, list(start)
    )
    return lambda t: np.array(path(t))


@stage(
    "Integrating to many digits", "The system may be stiff. Ask for fewer, or an earlier time.", 120
)
def to_digits(
    run: Callable[[], Sequence[Sequence[Any]]], digits: int, rough: Array, peak: float
) -> Array:
    """`run` at rising precisions, until two agree. `rough` is its result in doubles.

    Doubles must go first in any case: they find a blow-up, from which odefun would not return.
    """
    last = None
    for guard in (5, 15, 40):
        with mpmath.workdps(digits + guard):
            rows = np.array([[mpmath.mpf(x) for x in row] for row in run()])
            if np.any(abs(rows.astype(float) - rough) > 1e-6 * abs(rough) + 1e-9 * peak):
                if last is not None:
                    raise UndecidedError(
                        "The Taylor method misses a pulse or a kink. Drop --digits."
                    )
            elif last is not None:
                # What shrinks with the precision is rounding noise about 0.
                noise = abs(rows) <= np.minimum(abs(last) / 10**8, mpmath.mpf(10) ** -(digits + 5))
                if np.all(noise | (abs(rows - last) * 10**digits <= abs(rows))):
                    return np.where(noise, mpmath.mpf(0), rows)
            last = rows
    raise UndecidedError(f"The solution does not settle to {digits} digits. Use an earlier time.")
