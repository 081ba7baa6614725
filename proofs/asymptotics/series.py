"""Expansions as X -> infinity, in powers, logarithms and exponentials, with a bound on the rest.

They settle what leading terms alone cannot: sums whose largest terms cancel.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cmp_to_key, reduce
from itertools import groupby
from typing import Protocol

import sympy as sp

from derive.algebra.integrals import on_side, switch_of
from derive.algebra.rational import simplest
from derive.algebra.symbols import KINKS
from derive.algebra.taming import written_out
from proofs.asymptotics.computed import Remainder
from proofs.asymptotics.scales import LOG, LOG_LOG, ONE, Scale, X, combined, first_sign
from proofs.asymptotics.signs import Unknown, canonical, divide_by, sign_of, vanishes
from proofs.asymptotics.special import at_infinity, in_plain_functions, near_a_singularity

_MOST_TERMS = 60


class Order(Protocol):
    def compare(self, first: Scale, second: Scale) -> int: ...


@dataclass(frozen=True)
class Series:
    """Its `terms` fall in size. What is left is at most a multiple of `bound`, or nothing."""

    terms: tuple[Scale, ...] = ()
    bound: Scale | None = None

    @property
    def size(self) -> Scale | None:
        return self.terms[0] if self.terms else self.bound


class Expansions:
    """Call it for the series of an expression. Each function in it is expanded to `count` terms.

    A Remainder, or a wave whose angle grows, counts as something that is merely bounded.
    """

    def __init__(self, order: Order, count: int) -> None:
        self.order, self.count, self._series = order, count, cache(self._find)

    def __call__(self, expr: sp.Expr) -> Series:
        return self._series(expr)

    def _compare(self, first: Scale, second: Scale) -> int:
        if first.growth == second.growth:
            return first_sign(combined(first.powers, second.powers, sp.S.NegativeOne))
        return self.order.compare(first, second)

    def _find(self, expr: sp.Expr) -> Series:
        if isinstance(expr, Remainder):
            return Series((), ONE)
        if not expr.has(X, Remainder):
            return self._gathered([Scale(canonical(expr))], [])
        if expr == X:
            return Series((Scale(sp.S.One, (sp.S.One, sp.S.Zero, sp.S.Zero)),))
        if expr.is_Add:
            return self._sum(map(self, expr.args))
        if expr.is_Mul:
            return reduce(self._product, map(self, expr.args))
        if expr.is_Pow and not expr.exp.has(X, Remainder):
            return self._power(self(expr.base), expr.exp)
        if expr.is_Pow or isinstance(expr, sp.exp):
            base, power = expr.as_base_exp()
            return self._exponential(self(power * sp.log(base)))
        if isinstance(expr, sp.log):
            return self._logarithm(self(expr.args[0]))
        if isinstance(expr, KINKS):
            return self(on_side(expr, sign_of(self._lead(self(switch_of(expr))).constant)))
        if isinstance(expr, sp.Function):
            return self._function(expr)
        raise Unknown(f"no rule covers {type(expr).__name__}")

    def _gathered(self, terms: Iterable[Scale], bounds: Iterable[Scale | None]) -> Series:
        key = cmp_to_key(self._compare)
        bound = max(filter(None, bounds), key=key, default=None)
        above = (x for x in terms if bound is None or self._compare(x, bound) > 0)
        kept = []
        for _, group in groupby(sorted(above, key=key, reverse=True), key=key):
            first, *rest = group
            constant = _plain(sp.Add(first.constant, *(x.constant for x in rest)))
            if constant != 0 and not vanishes(constant):
                kept.append(replace(first, constant=constant))
        if len(kept) > _MOST_TERMS:
            kept, bound = kept[:_MOST_TERMS], kept[_MOST_TERMS]
        return Series(tuple(kept), bound and replace(bound, constant=sp.S.One))

    def _sum(self, parts: Iterable[Series]) -> Series:
        listed = list(parts)
        return self._gathered((x for part in listed for x in part.terms), (x.bound for x in listed))

    def _product(self, first: Series, second: Series) -> Series:
        pairs = ((first.bound, second.size), (second.bound, first.size))
        terms = (_times(a, b) for a in first.terms for b in second.terms)
        return self._gathered(terms, [_times(a, b) for a, b in pairs if a and b])

    @staticmethod
    def _lead(series: Series) -> Scale:
        if not series.terms:
            raise Unknown("leading terms cancel")
        return series.terms[0]

    def _taylor(self, coefficient: Callable[[int], sp.Expr], small: Series) -> Series:
        total, power = [Series((Scale(coefficient(0)),))], Series((ONE,))
        rest = Series((), small.size and _raised(small.size, self.count))
        for k in range(1, self.count if small.size else 0):
            power = self._sum([self._product(power, small), rest])
            total.append(self._product(Series((Scale(coefficient(k)),)), power))
        return self._sum([*total, rest])

    def _relative(self, series: Series) -> tuple[Scale, Series]:
        """Its leading term, and what is left of it once it is divided by that."""
        lead = self._lead(series)
        rest = Series(series.terms[1:], series.bound)
        return lead, self._product(Series((_raised(lead, -1),)), rest)

    def _power(self, series: Series, n: sp.Expr) -> Series:
        if n.is_Integer and n > 0 and (n <= self.count or not series.terms):
            return reduce(self._product, [series] * int(n))
        if series == Series() and sign_of(n) > 0:
            return series
        lead, small = self._relative(series)
        rest = self._taylor(lambda k: sp.expand_func(sp.binomial(n, k)), small)
        return self._product(Series((_raised(lead, n),)), rest)

    def _split(self, series: Series) -> tuple[list[Scale], sp.Expr, Series]:
        """The terms that grow, the constant, and what tends to 0."""
        if series.bound and self._compare(series.bound, ONE) >= 0:
            raise Unknown("an argument is not known well enough")
        large, level, small = (
            [x for x in series.terms if self._compare(x, ONE) == sign] for sign in (1, 0, -1)
        )
        return large, sp.Add(*(x.constant for x in level)), Series(tuple(small), series.bound)

    def _exponential(self, series: Series) -> Series:
        large, level, small = self._split(series)
        size = Scale(sp.exp(level))
        for term in large:
            if term.growth == 0 and term.powers in (LOG, LOG_LOG):
                size *= Scale(sp.S.One, (*(x * term.constant for x in term.powers[1:]), sp.S.Zero))
            elif self._compare(term, Scale(sp.S.One, LOG_LOG)) > 0:
                size = _times(size, Scale(sp.S.One, growth=term.expr()))
            else:
                raise Unknown("an exponential is slower than any logarithm")
        return self._product(Series((size,)), self._taylor(lambda k: 1 / sp.factorial(k), small))

    def _logarithm(self, series: Series) -> Series:
        lead, small = self._relative(series)
        p, q, r = lead.powers
        if r != 0 or sign_of(lead.constant) < 0:
            raise Unknown("a logarithm is not real, or nests too deeply")
        large = [Scale(canonical(sp.log(lead.constant))), Scale(p, LOG), Scale(q, LOG_LOG)]
        rest = self._taylor(lambda k: sp.Rational((-1) ** (k + 1), k) if k else sp.S.Zero, small)
        return self._sum([Series(tuple(large)), self(lead.growth), rest])

    def _function(self, call: sp.Expr) -> Series:
        if (plain := in_plain_functions(written_out(call))) != call:
            return self(plain)
        *orders, argument = call.args
        if sp.Tuple(*orders).has(X):
            raise Unknown(f"the order of {call.func} moves")
        series = self(argument)
        if series.terms and self._compare(series.terms[0], ONE) > 0:
            return self(at_infinity(call, sign_of(series.terms[0].constant), self.count))
        _, centre, small = self._split(series)
        if (near := near_a_singularity(call, centre, self.count)) is not None:
            return self(near)
        x = sp.Dummy(real=True)

        def coefficient(k: int) -> sp.Expr:
            value = call.func(*orders, x).diff(x, k).subs(x, centre) / sp.factorial(k)
            if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I, sp.Derivative):
                raise Unknown(f"{call.func} is not smooth there")
            divide_by(sp.denom(value))
            return value

        return self._taylor(coefficient, small)


def _plain(constant: sp.Expr) -> sp.Expr:
    if constant.is_Rational:
        return constant
    hidden = {
        x: sp.Dummy()
        for x in constant.atoms(sp.Function, sp.Integral)
        if x.func != sp.exp or x.is_number
    }
    return simplest(constant.xreplace(hidden)).xreplace({y: x for x, y in hidden.items()})


def _times(first: Scale, second: Scale) -> Scale:
    return _expanded(first * second)


def _raised(scale: Scale, n: sp.Expr | int) -> Scale:
    return _expanded(scale ** sp.sympify(n))


def _expanded(scale: Scale) -> Scale:
    """So that equal sizes look alike."""
    powers = tuple(x if x.is_Rational else sp.expand(x) for x in scale.powers)
    return replace(scale, powers=powers, growth=sp.expand(scale.growth, power_exp=False))
