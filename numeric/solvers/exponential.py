"""Linear systems with constant coefficients, by the matrix exponential in ball arithmetic.

The balls bound every error, and neither stiffness nor coinciding rates need any care.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from flint import arb, arb_mat, ctx

from derive.errors import UndecidedError
from derive.odes.linear import LinearSystem, Rates
from numeric.solvers.arithmetic import Balls, to_ball

_NEGLIGIBLE = 330
"""A ball that still holds 0 when it is this many decades past the digits asked for is 0."""


def ball_of(number: sp.Expr) -> arb:
    if number.is_Rational:
        return to_ball(number)
    centre = to_ball(sp.Rational(number.evalf(ctx.dps + 5)))
    return centre * (1 + arb(0, arb(10) ** -ctx.dps))


def propagate(
    system: LinearSystem,
    initial: Rates,
    times: Sequence[Fraction],
    convert: Callable[..., Sequence[Any]],
    digits: int,
) -> list[list[Any]]:
    """convert(*state) at each time, as mpmath numbers with `digits` right digits."""
    columns = [*system.rows, sp.S.One]
    for guard in (15, 60, digits + _NEGLIGIBLE + 100):
        balls = Balls(digits, guard)
        with balls.active():
            rows = [
                [ball_of(row[y]) if y in row else 0 for y in columns]
                for row in (*system.rows.values(), {})
            ]
            matrix, state = arb_mat(rows), arb_mat([[ball_of(initial.get(x, x))] for x in columns])
            steps: dict[Fraction, arb_mat] = {}
            found, now = {}, Fraction(0)
            for t in sorted(set(times)):
                if t - now not in steps:
                    steps[t - now] = (matrix * to_ball(t - now)).exp()
                state, now = steps[t - now] * state, t
                found[t] = [arb(x) for x in convert(*state.entries()[:-1])]
            tiny = arb(10) ** -(digits + _NEGLIGIBLE)
            found = {
                t: [arb(0) if 0 in x and x.rad() < tiny else x for x in row]
                for t, row in found.items()
            }
            if all(
                x.rad() * 10 ** (digits + 1) <= abs(x.mid()) for row in found.values() for x in row
            ):
                return [list(balls.export(found[t])) for t in times]
    raise UndecidedError(
        f"The matrix exponential does not reach {digits} digits. Use an earlier time."
    )
