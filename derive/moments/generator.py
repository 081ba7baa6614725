"""The generator of a polynomial jump diffusion, acting on monomials.

It is held as sparse terms c * x^p * (d/dx)^k / k!, so that the equation of a moment costs a few
operations on tuples for each term, and no symbolic differentiation.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import product
from operator import add

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.expanding import multiplied_out, require_expandable
from derive.algebra.polynomials import Index, is_polynomial, polynomial_terms
from derive.algebra.signs import assuming
from derive.algebra.symbols import replaced
from derive.errors import InputError
from derive.model.sde import SDE

Coefficient = dict[sp.Expr, int | Fraction]
"""A sum of rational multiples of state-free factors."""

MAX_DEGREE = 200


class NotClosed(InputError):
    """The moments of the states obey no finite system of their own."""


def indices(size: int, degree: int) -> Iterator[Index]:
    """Those of exactly this degree, the first state's highest power first."""
    if size == 1:
        yield (degree,)
        return
    for first in range(degree, -1, -1):
        yield from ((first, *rest) for rest in indices(size - 1, degree - first))


def divisors(index: Index) -> Iterator[Index]:
    return product(*(range(n + 1) for n in index))


def binomial(top: Index, bottom: Index) -> int:
    return math.prod(map(math.comb, top, bottom))


def minus(left: Index, right: Index) -> Index:
    return tuple(a - b for a, b in zip(left, right, strict=True))


def unit(size: int, *places: int) -> Index:
    return tuple(map(places.count, range(size)))


def monomial(bases: Sequence[sp.Expr], index: Index) -> sp.Expr:
    return sp.Mul(*(x**n for x, n in zip(bases, index, strict=True)))


def diffusion_covariance(sde: SDE, positive: Sequence[str] = ()) -> sp.Matrix:
    """G Omega G', with products of square roots resolved."""
    size = len(sde.states)
    if not sde.noises:
        return sp.zeros(size)
    G = sp.Matrix(sde.diffusion)
    rooted = [x.base.name for x in G.atoms(sp.Pow) if x.base.is_Symbol and not x.exp.is_Integer]

    def resolved(entry: sp.Expr) -> sp.Expr:
        require_expandable(entry)
        if entry.is_polynomial(*sde.states):
            return entry
        signs = assuming([*positive, *rooted], entry)
        return sp.expand(entry.xreplace(signs)).xreplace({new: old for old, new in signs.items()})

    return (G * sp.Matrix(sde.covariance) * G.T).applyfunc(resolved)


class Generator:
    """`polynomial` turns each coefficient into a polynomial in the states, or refuses it."""

    def __init__(
        self,
        sde: SDE,
        positive: Sequence[str] = (),
        expand: int | None = None,
        means: Sequence[sp.Symbol] = (),
        centred: bool = False,
    ) -> None:
        """With `expand`, other functions give way to their Taylor polynomials about `means`.

        With `centred`, the monomials are those of the states less their means.
        """
        self.states, self.size = tuple(sde.states), len(sde.states)
        self._expand, self._means, self._centred = expand, means, centred
        self.expanded: list[sp.Expr] = []
        self.facts = Facts(positive)
        """What the jumps' moments need in order to exist."""
        self._smooth: dict[Index, sp.Expr] = {}
        covariance = diffusion_covariance(sde, positive)
        for i, state in enumerate(self.states):
            self._smooth[unit(self.size, i)] = self._polynomial(
                sde.drift[i], f"The drift of {state}"
            )
            for j in range(i + 1):
                if covariance[i, j] != 0:
                    what = (
                        f"The variance rate of {state}"
                        if i == j
                        else f"The covariance rate of {self.states[j]} and {state}"
                    )
                    self._smooth[unit(self.size, i, j)] = self._polynomial(covariance[i, j], what)
        self._jumps = [
            (
                self._polynomial(jump.rate, f"The rate of {jump.name}"),
                [self._polynomial(c, f"The coefficient of d{jump.name}") for c in jump.moves],
                jump,
            )
            for jump in sde.jumps
        ]
        self._moved = [any(c[i] != 0 for _, c, _ in self._jumps) for i in range(self.size)]
        self._terms = cache(self._terms_of)

    def _polynomial(self, expr: sp.Expr, what: str) -> sp.Expr:
        require_expandable(expr)
        if not is_polynomial(expr, self.states):
            parts = sp.Add.make_args(sp.expand(expr, power_exp=False, log=False))
            others = sp.Add(*(x for x in parts if not is_polynomial(x, self.states)))
            if is_polynomial(sp.cancel(others), self.states):
                expr = sp.Add(*parts) - others + sp.cancel(others)
            elif self._expand is None:
                raise NotClosed(
                    f"{what} has the term {others}, which is not a polynomial in the states. Name "
                    "a quantity with --of, which may have an exact route. Or add --closure normal, "
                    "or --expand N for its Taylor polynomial about the mean, or use simulate."
                )
            else:
                self.expanded.append(others)
                expr = sp.Add(*parts) - others + self._taylor(others, self._expand)
        if not self._centred:
            return expr
        return expr.xreplace({x: x + m for x, m in zip(self.states, self._means, strict=True)})

    def _taylor(self, expr: sp.Expr, degree: int) -> sp.Expr:
        steps = any(x.has(*self.states) for x in expr.atoms(sp.Heaviside, sp.Rel))
        if steps or expr.has(sp.Abs, sp.sign, sp.Max, sp.Min):
            raise InputError(f"{expr} has no Taylor series. Smooth it, or use simulate.")
        at_mean = dict(zip(self.states, self._means, strict=True))
        offsets, total = {x: sp.Dummy() for x in self.states}, sp.S.Zero
        for n in range(degree + 1):
            total += replaced(expr, at_mean) / math.factorial(n)
            expr = sp.Add(*(offset * expr.diff(x) for x, offset in offsets.items()))
        return total.xreplace({offsets[x]: x - m for x, m in at_mean.items()})

    def _coefficients(self, order: Index) -> dict[Index, sp.Expr]:
        """Return the polynomial that multiplies the derivative of this order, by monomial."""
        found = polynomial_terms(self._smooth.get(order, sp.S.Zero), self.states)
        for rate, moves, jump in self._jumps:
            # The states come out first, since a mean that stays an integral would hide them.
            terms = polynomial_terms(rate * monomial(moves, order), self.states)
            for index, coefficient in terms.items():
                found[index] = found.get(index, 0) + jump.mean(coefficient, self.facts)
        return found

    def _terms_of(self, order: Index) -> list[tuple[Index, sp.Expr, int | Fraction]]:
        """(p - k, factor, rational) for the terms that go with the derivative of order k."""
        terms = []
        for index, coefficient in self._coefficients(order).items():
            if sum(index) > MAX_DEGREE:
                raise InputError(
                    f"A coefficient's degree is past the limit of {MAX_DEGREE}. Lower it."
                )
            require_expandable(coefficient)
            for term in sp.Add.make_args(multiplied_out(coefficient)):
                number, factor = term.as_coeff_Mul(rational=True)
                rational = int(number) if number.q == 1 else Fraction(int(number.p), int(number.q))
                terms.append((minus(index, order), factor, rational))
        return terms

    def __call__(self, index: Index) -> dict[Index, Coefficient]:
        """The generator applied to x^index, as a polynomial."""
        orders = set(self._smooth)
        if self._jumps:
            orders |= {
                k
                for k in divisors(tuple(n * m for n, m in zip(index, self._moved, strict=True)))
                if any(k)
            }
        result: dict[Index, Coefficient] = {}
        for order in orders:
            if weight := binomial(index, order):
                for shift, factor, number in self._terms(order):
                    entry = result.setdefault(tuple(map(add, index, shift)), {})
                    if total := entry.pop(factor, 0) + weight * number:
                        entry[factor] = total
        return {m: c for m, c in result.items() if c}
