"""The points of an interval at which a function may change its sign, by bisection on balls.

A piece is given up only when ball arithmetic proves that the function has one sign on all of it.
So no crossing is missed, however close it lies to the next.
"""

import sympy as sp
from flint import arb, ctx
from mpmath import mpf

from derive.algebra.symbols import KINKS
from derive.errors import UndecidedError
from numeric.kernels.python_code import compiled

_TAYLOR_ORDER = 4
_PIECES_FOR_EACH = 4
"""A crossing keeps about this many pieces in play."""


class TooManyCrossings(UndecidedError):
    """They are more than were allowed, or some cannot be told apart."""


def crossings(f: sp.Expr, x: sp.Symbol, ends: tuple[mpf, mpf], digits: int, most: int) -> list[mpf]:
    """Return each point to that many digits. mpmath must be working with more than those."""
    value = compiled((x,), (f,), "balls")
    orders = () if f.has(*KINKS) else range(_TAYLOR_ORDER + 1)
    taylor = compiled((x,), tuple(f.diff(x, k) / sp.factorial(k) for k in orders) or (f,), "balls")

    def has_one_sign(a: mpf, b: mpf) -> bool:
        # Near a multiple zero the terms of f cancel, and Taylor's theorem gives the sharper bound.
        with ctx.workdps(_TAYLOR_ORDER * digits):
            piece = arb(a).union(arb(b))
            (plain,) = value(piece)
            if plain > 0 or plain < 0 or not plain.is_finite():
                return bool(plain.is_finite())
            bound = taylor(piece)[-1]
            for coefficient in reversed(taylor(piece.mid())[:-1]):
                bound = coefficient + bound * (piece - piece.mid())
        return bool(bound > 0 or bound < 0)

    narrow, pending = [], [ends]
    while pending:
        halves = []
        for a, b in (piece for piece in pending if not has_one_sign(*piece)):
            if b - a <= max(1, abs(a)) / mpf(10) ** digits:
                narrow.append((a, b))
            else:
                halves += [(a, (a + b) / 2), ((a + b) / 2, b)]
        if len(halves) > _PIECES_FOR_EACH * most:
            raise TooManyCrossings(
                f"The points at which {f} changes its sign are too many, or cannot be told "
                "apart, so the integral cannot be cut there. Use simulate."
            )
        pending = halves
    # A crossing is often left inside a few neighbouring pieces, which are then one point.
    right_ends = {b for _, b in narrow}
    return sorted(a for a, _ in narrow if a not in right_ends)
