"""Raw moments, central moments and cumulants, and each in terms of the others."""

from collections.abc import Callable, Sequence
from functools import cache

import sympy as sp

from derive.algebra.expanding import multiplied_out
from derive.algebra.polynomials import Index
from derive.moments.generator import binomial, divisors, minus, monomial, unit

Family = Callable[[Index], sp.Expr]


def shifted(moment: Family, shifts: Sequence[sp.Expr], index: Index) -> sp.Expr:
    """The moment of x + shifts, from those of x."""
    return sp.Add(
        *(
            binomial(index, k) * monomial(shifts, minus(index, k)) * moment(k)
            for k in divisors(index)
        )
    )


def lower_terms(cumulant: Family, moment: Family, index: Index) -> sp.Expr:
    """The moment less the cumulant, from differentiating exp of the cumulant series."""
    first = unit(len(index), next(i for i, n in enumerate(index) if n))
    rest = minus(index, first)
    return sp.Add(
        *(
            binomial(rest, k) * cumulant(minus(index, k)) * moment(k)
            for k in divisors(rest)
            if any(k)
        )
    )


class Basis:
    """All three families, written in the `given` values of one of them.

    In a basis that is not raw, the values of degree 1 are the means. Past `order`, a closure may
    supply one family instead: `closure` is its kind and its rule.
    """

    def __init__(
        self,
        kind: str,
        size: int,
        given: Family,
        order: int = 0,
        closure: tuple[str, Callable[["Basis", Index], sp.Expr]] | None = None,
    ) -> None:
        self.kind, self.given, self.order, self.closure = kind, given, order, closure
        self.means = [given(unit(size, i)) for i in range(size)]
        self.value = cache(self._value)

    def raw(self, index: Index) -> sp.Expr:
        return self.value("raw", index)

    def central(self, index: Index) -> sp.Expr:
        return self.value("central", index) if sum(index) != 1 else sp.S.Zero

    def cumulant(self, index: Index) -> sp.Expr:
        return self.value("cumulant", index)

    def _centred_cumulant(self, index: Index) -> sp.Expr:
        return self.cumulant(index) if sum(index) > 1 else sp.S.Zero

    def _value(self, kind: str, index: Index) -> sp.Expr:
        if sum(index) < 2:
            return self.given(index) if any(index) else sp.S.One
        closure = self.closure if sum(index) > self.order else None
        source = closure[0] if closure else self.kind
        if kind == source:
            return closure[1](self, index) if closure else self.given(index)
        if kind == "raw":
            value = shifted(self.central, self.means, index)
        elif kind == "cumulant":
            value = self.central(index) - lower_terms(self._centred_cumulant, self.central, index)
        elif source == "raw":
            value = shifted(self.raw, [-m for m in self.means], index)
        else:
            value = self.cumulant(index) + lower_terms(self._centred_cumulant, self.central, index)
        return multiplied_out(value)
