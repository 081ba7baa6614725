"""How fast a coefficient grows with the states, and what is known of a factor's sign."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product

import sympy as sp

from derive.algebra.expanding import expanded_in, multiplied_out
from derive.algebra.signs import assuming

Powers = tuple[Fraction | int, ...]
"""The exponents of the states in a monomial."""

BOUNDED = (sp.sin, sp.cos, sp.tanh, sp.sech, sp.atan, sp.erf, sp.sign, sp.Heaviside)


class Unbounded(Exception):
    """No polynomial is known to bound the expression."""


@dataclass(frozen=True)
class Terms:
    """A sum of `exact` monomials, and a rest that multiples of the `rough` ones bound in size."""

    exact: dict[Powers, sp.Expr]
    rough: set[Powers]

    @property
    def powers(self) -> set[Powers]:
        return {*self.exact, *self.rough}


class Region:
    """The states, of which some are `nonnegative`, and the parameters that are `positive`."""

    def __init__(
        self,
        states: Sequence[sp.Symbol],
        positive: Collection[str],
        nonnegative: Collection[sp.Symbol] = (),
    ) -> None:
        self.states, self.positive, self.nonnegative = tuple(states), tuple(positive), nonnegative
        self.known = cache(self._known)

    def _known(self, expr: sp.Expr) -> sp.Expr:
        """The same, in symbols that carry their signs."""
        signs = {x: sp.Dummy(nonnegative=True) for x in self.nonnegative}
        signed = expr.xreplace(assuming(self.positive, expr) | signs)
        return sp.factor_terms(signed)

    def is_signed(self, powers: Powers) -> bool:
        """Whether the monomial is never negative."""
        pairs = zip(self.states, powers, strict=True)
        return all(n % 2 == 0 or x in self.nonnegative for x, n in pairs)

    def terms(self, expr: sp.Expr) -> Terms:
        exact, others = _monomials(expr, self.states)
        return Terms(exact, {x for other in others for x in self.bound(other)})

    def bound(self, expr: sp.Expr) -> set[Powers]:
        """Monomials whose sizes, with 1, add up to a multiple of the expression's or more."""
        if not expr.has(*self.states) or isinstance(expr, BOUNDED):
            return {(0,) * len(self.states)}
        if expr.is_Symbol:
            return {tuple(int(x == expr) for x in self.states)}
        if expr.is_Add or isinstance(expr, sp.Abs | sp.Max | sp.Min):
            return {x for arg in expr.args for x in self.bound(arg)}
        if expr.is_Mul:
            choices = product(*map(self.bound, expr.args))
            return {tuple(map(sum, zip(*choice, strict=True))) for choice in choices}
        if expr.is_Pow and expr.exp.is_Rational and expr.exp > 0:
            power = Fraction(expr.exp.p, expr.exp.q)
            return {tuple(n * power for n in x) for x in self.bound(expr.base)}
        if self._is_damped(expr):
            return self.bound(sp.S.One)
        raise Unbounded

    def _is_damped(self, expr: sp.Expr) -> bool:
        """Such as exp(-x^2), or the 1/(K + x^2) of a Hill function."""
        if isinstance(expr, sp.exp):
            return bool(self.known(expr.exp).is_nonpositive)
        if not (expr.is_Pow and expr.exp.is_negative):
            return False
        floor, rest = expr.base.as_independent(*self.states, as_Add=True)
        return bool(self.known(floor).is_positive and self.known(rest).is_nonnegative)


@cache
def _monomials(
    expr: sp.Expr, states: tuple[sp.Symbol, ...]
) -> tuple[dict[Powers, sp.Expr], list[sp.Expr]]:
    exact: dict[Powers, sp.Expr] = {}
    others = []
    for term in sp.Add.make_args(multiplied_out(expanded_in(expr, states))) if expr != 0 else ():
        factor, rest = term.as_independent(*states, as_Add=False)
        found = {x: sp.sympify(n) for x, n in rest.as_powers_dict().items() if x != 1}
        if all(x in states and n.is_Rational and n > 0 for x, n in found.items()):
            exponents = (found.get(x, sp.S.Zero) for x in states)
            powers = tuple(n.p if n.q == 1 else Fraction(n.p, n.q) for n in exponents)
            exact[powers] = exact.get(powers, 0) + factor
        else:
            others.append(term)
    return {x: c for x, c in exact.items() if c != 0}, others
