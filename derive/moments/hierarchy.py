"""Which moments the equations of the low ones call for, and whether that ever ends."""

import math
from dataclasses import dataclass

from derive.algebra.polynomials import Index
from derive.errors import InputError
from derive.moments.generator import Coefficient, Generator, divisors, indices

MAX_ORDER = 100
MAX_EQUATIONS = 50_000
_PATIENCE = 8
"""How far past the order a growing chain is followed, in case a coefficient vanishes on it."""

Rows = dict[Index, dict[Index, Coefficient]]


@dataclass(frozen=True)
class Hierarchy:
    """The equations as sparse rows. If they do not close, they stop at the order asked for."""

    rows: Rows
    unclosed: list[Index]


def graded(index: Index) -> tuple[int, Index]:
    return sum(index), tuple(-n for n in index)


def hierarchy(
    generator: Generator, order: int, also: tuple[Index, ...] = (), divisible: bool = False
) -> Hierarchy:
    """With `divisible`, each monomial brings its divisors, as cumulants need.

    At order 0 it holds only what the moments `also` call for, or nothing if that never ends.
    """
    count = math.comb(order + generator.size, order) - 1
    if count > MAX_EQUATIONS:
        raise InputError(
            f"Order {order} makes {count:,} equations, past the limit of {MAX_EQUATIONS:,}. "
            "Lower it."
        )
    rows = {
        n: generator(n) for degree in range(1, order + 1) for n in indices(generator.size, degree)
    }
    further = _further_rows(generator, rows, order, also, divisible)
    if further is None:
        return Hierarchy(
            rows, sorted({m for row in rows.values() for m in row if sum(m) > order}, key=graded)
        )
    return Hierarchy(rows | {n: further[n] for n in sorted(further, key=graded)}, [])


def _further_rows(
    generator: Generator, rows: Rows, order: int, also: tuple[Index, ...], divisible: bool
) -> Rows | None:
    """The rows that close the system, or None if no finite set does.

    If a monomial leads to a multiple of itself, the same steps lead on for ever. By Dickson's
    lemma every endless chain holds such a pair, so the search stops either way.
    """
    further: Rows = {}
    pending: list[tuple[Index, ...]] = [
        (n, m) for n, row in rows.items() for m in row if sum(m) > order
    ]
    pending += [(m,) for m in also if sum(m) > order]
    patience = max([order, *map(sum, also)]) + _PATIENCE
    while pending:
        *chain, index = pending.pop()
        if index in further:
            continue
        if sum(index) > patience and any(all(map(int.__le__, x, index)) for x in chain):
            return None
        if len(rows) + len(further) >= MAX_EQUATIONS:
            raise InputError(
                f"Closing the system takes more than {MAX_EQUATIONS:,} equations. Lower the order."
            )
        further[index] = generator(index)
        pending += [(m,) for m in divisors(index) if sum(m) > order] if divisible else []
        pending += [(*chain, index, m) for m in sorted(further[index], key=sum) if sum(m) > order]
    return further
