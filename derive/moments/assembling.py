"""A sparse row as a SymPy sum of coefficients times moments."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, cmp_to_key
from operator import itemgetter

import sympy as sp

from derive.algebra.polynomials import Index
from derive.moments.generator import Coefficient

Row = Mapping[Index, Coefficient]
Terms = frozenset[tuple[sp.Expr, int | Fraction]]


def _sum(terms: Terms) -> sp.Expr:
    total = sp.Add(*(sp.Rational(number) * factor for factor, number in terms))
    return sp.factor_terms(total) if len(terms) < 4 else total


def assembled(
    rows: Mapping[Index, Row], moment: Callable[[Index], sp.Expr]
) -> dict[Index, sp.Expr]:
    sums = cache(_sum)
    return {
        n: sp.Add(*(sums(frozenset(c.items())) * moment(m) for m, c in row.items()))
        for n, row in rows.items()
    }


def assembled_apart(
    rows: Mapping[Index, Row], moment: Callable[[Index], sp.Symbol]
) -> dict[Index, sp.Expr]:
    """The same, where each moment is a symbol of its own that no coefficient holds.

    Then no two terms or factors can merge, and they need only be put in SymPy's order. One sort of
    all the factors gives that, for much less than building each sum.
    """
    keyed = {n: {m: frozenset(c.items()) for m, c in row.items()} for n, row in rows.items()}
    sums = {c: _sum(c) for c in {c for row in keyed.values() for c in row.values()}}
    moments = {m: moment(m) for m in {m for row in rows.values() for m in row} if any(m)}
    ranks = _ranks({*moments.values(), *(x for c in sums.values() for x in sp.Mul.make_args(c))})
    ranked = list(ranks)
    places = {m: ranks[x] for m, x in moments.items()}
    factors = {c: [ranks[x] for x in sp.Mul.make_args(y) if x != 1] for c, y in sums.items()}

    def rate(row: Mapping[Index, Terms]) -> sp.Expr:
        # Numbers have the lowest ranks, and a product sorts by its length and then its factors.
        products = (sorted([*factors[c], places[m]]) for m, c in row.items() if m in places)
        terms = [
            sp.Mul._from_args(itemgetter(*x)(ranked), True) if len(x) > 1 else ranked[x[0]]
            for _, x in sorted((len(x), x) for x in products)
        ]
        total = sp.Add._from_args(terms, True)
        return total if len(terms) == len(row) else total + sums[row[min(row)]]

    return {n: rate(row) for n, row in keyed.items()}


def _ranks(parts: set[sp.Expr]) -> dict[sp.Expr, int]:
    """Sorted by name first, the symbols need few of SymPy's slow comparisons."""
    nearly = sorted(parts, key=lambda x: x.name if x.is_Symbol else "")
    return {x: k for k, x in enumerate(sorted(nearly, key=cmp_to_key(sp.Basic.compare)))}
