"""Proofs that a function keeps its sign on an interval.

Between two zeros of a function lies one of its derivative (Rolle). So a bound on the derivative's
changes of sign, with the function's own signs near the two ends, bounds the function's.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import sympy as sp
from sympy.simplify.fu import TR8

from derive.algebra.integrals import on_side, switch_of
from derive.algebra.polynomials import slope_of
from derive.algebra.rational import simplest
from derive.algebra.symbols import KINKS
from derive.algebra.taming import written_out
from derive.algebra.terms import split_exponential, terms_in, total
from proofs.asymptotics.boxes import sign_on
from proofs.asymptotics.computed import Remainder
from proofs.asymptotics.leads import Leads
from proofs.asymptotics.scales import X
from proofs.asymptotics.signs import ODD, Case, Unknown, current_case, in_factors, sign_of, vanishes
from proofs.asymptotics.special import in_plain_functions

_DEPTH, _MOST_STEPS, _CUTS = 8, 150, 4
_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.asinh, sp.erf, sp.erfc)
_ON_THE_POSITIVE_AXIS = (sp.log, sp.gamma, sp.besseli, sp.besselk, sp.besselj, sp.bessely)


class Shape(NamedTuple):
    """The sign near the lower end, and at most how often it changes. That count is odd just when
    the true one is. If it `touches`, it may also be 0 at some points without a change."""

    first: int
    changes: int = 0
    touches: bool = False

    @property
    def last(self) -> int:
        return self.first * (-1) ** self.changes


class Shapes:
    """Call it for the shape of a function of x between `low` and `high`. It may raise Unknown."""

    def __init__(self, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> None:
        self.x, self.low, self.high, self.steps = x, low, high, 0
        self.by_balls = False
        """Whether ball arithmetic has played a part."""
        self._shape = cache(self._of_product)

    def __call__(self, f: sp.Expr, depth: int = _DEPTH) -> Shape:
        return self._shape(written_out(f), depth)

    def _of_product(self, f: sp.Expr, depth: int) -> Shape:
        if not f.has(self.x):
            return Shape(0 if vanishes(f) else sign_of(f))
        for kink in sorted((k for k in f.atoms(*KINKS) if k.has(self.x)), key=sp.count_ops)[:1]:
            return self(
                f.xreplace({kink: on_side(kink, self._steady(switch_of(kink), depth))}), depth
            )
        shape = Shape(1)
        for factor in sp.Mul.make_args(_factored(f)):
            own = self._of_power(factor, depth)
            shape = Shape(
                shape.first * own.first, shape.changes + own.changes, shape.touches or own.touches
            )
        return shape

    def _steady(self, f: sp.Expr, depth: int) -> int:
        """The sign of a function that must have no zero."""
        shape = self(f, depth)
        if shape.changes or shape.touches or not shape.first:
            raise Unknown(f"{f} may vanish")
        return shape.first

    def _of_power(self, factor: sp.Expr, depth: int) -> Shape:
        base, n = factor.as_base_exp()
        if not factor.has(self.x):
            return self(factor)
        if n == 1:
            return self._of_factor(factor, depth)
        self.require_smooth(factor, depth)
        if n.is_even:
            return Shape(1, touches=bool(n > 0 and not self._has_no_zero(base, depth)))
        return self(base, depth) if n.is_integer else Shape(1)

    def _has_no_zero(self, f: sp.Expr, depth: int) -> bool:
        with suppress(Unknown):
            return not f.has(sp.sin, sp.cos) and bool(self._steady(f, depth // 2))
        return False

    def require_smooth(self, f: sp.Expr, depth: int) -> None:
        for part in sorted((p for p in f.atoms(sp.Pow, sp.Function) if p.has(self.x)), key=str):
            if part.is_Pow and part.exp.is_integer:
                sign = 1 if part.exp.is_positive else abs(self._steady(part.base, depth))
            elif part.is_Pow or isinstance(part, _ON_THE_POSITIVE_AXIS):
                sign = self._steady(part.base if part.is_Pow else part.args[-1], depth)
            elif isinstance(part, sp.asin | sp.acos):
                sign = self._steady(1 - part.args[0] ** 2, depth)
            else:
                sign = int(isinstance(part, _ENTIRE))
            if sign != 1:
                raise Unknown(f"{part} is not smooth there")

    def _of_factor(self, f: sp.Expr, depth: int) -> Shape:
        self.require_smooth(f, depth)
        if isinstance(f, ODD):
            return self(f.args[0], depth)
        if isinstance(f, sp.log):
            return self(f.args[0] - 1, depth)
        if isinstance(f, sp.cosh | sp.erfc | sp.besselk | sp.gamma) or f.is_positive:
            return Shape(1)
        if isinstance(f, sp.besseli) and sign_of(f.args[0] + 1) > 0:
            return Shape(1)
        if (counted := self._by_its_zeros(f)) is not None:
            return counted
        self.steps += 1
        if not depth or self.steps > _MOST_STEPS:
            raise Unknown("its derivatives do not get simpler")
        found = []
        first = (self._by_terms, self._by_amplitude, self._by_discriminant)
        for method in (*first, self._by_balls, self._by_rolle):
            with suppress(Unknown):
                if (shape := method(f, depth - 1)) and shape.changes < 2:
                    return shape
                found += [shape] if shape else []
        if not found:
            raise Unknown("its sign is not settled")
        return min(found, key=lambda shape: shape.changes)

    def _by_its_zeros(self, f: sp.Expr) -> Shape | None:
        """A line's can be counted, and with numbers a polynomial's or a plain wave's."""
        x, ends = self.x, (self.low, self.high)
        if slope_of(f, x) is not None:
            first, last = (self.near(f, side) for side in (1, -1))
            return Shape(first, int(first != last))
        if sp.Tuple(f, *ends).free_symbols != {x}:
            return None
        if isinstance(f, sp.sin | sp.cos) and slope_of(f.args[0], x) is not None:
            shift = sp.S.Half if isinstance(f, sp.cos) else 0
            a, b = sorted(f.args[0].subs(x, end) / sp.pi + shift for end in ends)
            zeros = sp.ceiling(b) - sp.floor(a) - 1
            return Shape(self.near(f, 1), int(zeros)) if zeros.is_Integer else None
        if f.is_polynomial(x) and (polynomial := sp.Poly(f, x)).domain in (sp.ZZ, sp.QQ):
            inside = [z for z in polynomial.real_roots() if ends[0] < z < ends[1]]
            return Shape(self.near(f, 1), len(inside))
        return None

    def _by_terms(self, f: sp.Expr, depth: int) -> Shape | None:
        """If all of them are known to have one sign."""
        case, signs = current_case() or Case({}), set()
        for function, c in terms_in(f, [self.x]).items():
            if function == f or function.has(sp.sin, sp.cos) or (sign := case.known(c)) is None:
                return None
            signs.add(sign * self._steady(function, depth))
        return Shape(signs.pop()) if len(signs) == 1 else None

    def _by_amplitude(self, f: sp.Expr, depth: int) -> Shape | None:
        """a + b cos + c sin has the sign of a, if a^2 is at least b^2 + c^2."""
        f = sp.expand(TR8(sp.expand(f))) if f.has(sp.sin, sp.cos) else f
        angles = {w.args[0] for w in f.atoms(sp.sin, sp.cos) if w.has(self.x)}
        if len(angles) != 1:
            return None
        waves = [sp.cos(*angles), sp.sin(*angles)]
        a, (b, c) = f.xreplace(dict.fromkeys(waves, sp.S.Zero)), map(f.coeff, waves)
        if a == 0 or sp.expand(f - a - b * waves[0] - c * waves[1]) != 0:
            return None
        room = self(a**2 - b**2 - c**2, depth)
        if room.first < 0 or room.changes:
            return None
        return Shape(self._steady(a, depth), touches=room.touches or not room.first)

    def _by_discriminant(self, f: sp.Expr, depth: int) -> Shape | None:
        """A quadratic in x or in x^2 that is known to have no real root."""
        if not f.is_polynomial(self.x) or (polynomial := sp.Poly(f, self.x)).degree() not in (2, 4):
            return None
        a, b, c = (polynomial.nth(k * polynomial.degree() // 2) for k in (2, 1, 0))
        if len(polynomial.terms()) > sum(y != 0 for y in (a, b, c)):
            return None
        return Shape(sign_of(a)) if sign_of(4 * a * c - b**2) > 0 else None

    def _by_balls(self, f: sp.Expr, depth: int) -> Shape | None:
        ends = (self.low, self.high)
        if f.free_symbols != {self.x} or not all(x.is_number and x.is_finite for x in ends):
            return None
        sign = sign_on(f, self.x, *ends)
        self.by_balls |= bool(sign)
        return Shape(sign) if sign else None

    def _by_rolle(self, f: sp.Expr, depth: int) -> Shape:
        first, last = (self.near(f, side) for side in (1, -1))
        least, best = int(first != last), None
        for divisor in self._divisors(f):
            with suppress(Unknown):
                sign = self._steady(divisor, depth)
                slope = self(total(terms_in(f / divisor, [self.x])).diff(self.x), depth)
                if not slope.first:
                    return Shape(first)
                # A stretch that moves away from 0, or ends before it gets there, has no zero.
                zeros = slope.changes + 1
                zeros -= (first * sign == slope.first) + (last * sign == -slope.last)
                zeros = max(zeros - (zeros - least) % 2, least)
                best = zeros if best is None else min(best, zeros)
            if best == least:
                break
        if best is None:
            raise Unknown("its sign is not settled")
        return Shape(first, best)

    def _divisors(self, f: sp.Expr) -> Iterator[sp.Expr]:
        """Each makes the derivative simpler: it frees a function of its factor, or drops a term."""
        x, terms = self.x, terms_in(f, [self.x])
        calls = (
            g for g in f.atoms(sp.Function) if g.has(x) and g.func not in (sp.exp, sp.sin, sp.cos)
        )
        for call in sorted(calls, key=str)[:1]:
            free = sp.Dummy()
            if not (factor := f.xreplace({call: free}).diff(free)).has(free):
                yield factor
                return
        waves = sorted({sp.exp(split_exponential(g)[1]) for g in terms}, key=sp.default_sort_key)
        powers = sorted((g for g in terms if g.is_Pow or g == x), key=sp.default_sort_key)
        yield from waves[:3] if len(waves) > 1 or 1 in terms else powers[:1] or waves

    def near(self, f: sp.Expr, side: int) -> int:
        """Its sign just inside the lower end, or for side -1 the upper one."""
        end = self.low if side > 0 else self.high
        lead = Leads()(f.xreplace({self.x: -side * X if end.is_infinite else end + side / X}))
        if lead.constant.has(Remainder) or lead.constant == 0:
            raise Unknown("its sign near an end is not known")
        return sign_of(lead.constant)


def _factored(f: sp.Expr) -> sp.Expr:
    f = f.replace(lambda g: g.is_Function, in_plain_functions)
    waves = {
        g: sp.Dummy()
        for g in f.atoms(sp.Function)
        if g.func not in (sp.exp, sp.sinh, sp.cosh, sp.tanh)
    }
    return simplest(f.xreplace(waves)).xreplace({y: x for x, y in waves.items()})


def interval_of(x: sp.Symbol, case: Case) -> tuple[sp.Expr, sp.Expr]:
    """The nearest bounds on x at the case's point, among the decisions that are linear in it."""
    lows, highs = [sp.S.Zero if x.is_positive else -sp.oo], [sp.oo]
    for value, sign in list(case.decisions):
        if slope := slope_of(value, x):
            (lows if sign * sign_of(slope) > 0 else highs).append(-value.subs(x, 0) / slope)
    return max(lows, key=lambda y: y.xreplace(case.point)), min(
        highs, key=lambda y: y.xreplace(case.point)
    )


def shape_on(
    f: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, cuts: int = _CUTS
) -> tuple[Shape, bool]:
    """Its shape, and whether balls were used. It is also tried in pieces."""
    shapes, whole = Shapes(x, low, high), None
    with suppress(Unknown):
        if (whole := shapes(f)).changes < 2:
            return whole, shapes.by_balls
    middle = _turning_point(f, x, low, high) if cuts == _CUTS else None
    if middle is None and cuts and sp.Tuple(f, low, high).free_symbols == {x}:
        middle = _between(low, high)
    if middle is None:
        raise Unknown("its sign is not settled")
    (left, first), (right, second) = (
        shape_on(f, x, *ends, cuts - 1) for ends in ((low, middle), (middle, high))
    )
    if (there := f.subs(x, middle)).has(sp.nan, sp.zoo) or (
        not vanishes(there) and left.last != sign_of(there) != right.first
    ):
        raise Unknown("it jumps")
    touches = left.touches or right.touches or vanishes(there)
    changes = left.changes + right.changes + (left.last != right.first)
    return Shape(left.first, changes, touches), first or second


def _turning_point(f: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    """A plain zero of its derivative, inside the interval. It must be smooth there."""
    slope = f.diff(x)
    if f.has(*KINKS):
        return None
    with suppress(Unknown):
        Shapes(x, low, high).require_smooth(f, _DEPTH)
        return next(_flat_places(slope, x, low, high), None)
    return None


def _flat_places(slope: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Iterator[sp.Expr]:
    for place in (*plain_zeros(slope, x), sp.S.Zero, sp.S.One):
        inside = all(gap == sp.oo or sign_of(gap) > 0 for gap in (place - low, high - place))
        if inside and vanishes(slope.subs(x, place)):
            yield place


def plain_zeros(f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Those of its linear factors."""
    factors = (g.as_base_exp()[0] for g in sp.Mul.make_args(in_factors(f)))
    return [-g.subs(x, 0) / slope for g in factors if (slope := slope_of(g, x))]


def _between(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if low.is_infinite:
        return sp.S.Zero if high.is_infinite else high - 3 * (1 + abs(high))
    return low + 3 * (1 + abs(low)) if high.is_infinite else (3 * low + high) / 4


def constant_sign(value: sp.Expr, case: Case) -> int:
    """As the case would decide it, but from its shape in one of its symbols if that suffices."""
    for x in sorted(value.free_symbols, key=str) if value.has(sp.Function) else ():
        trial = Case(case.point)
        trial.decisions = list(case.decisions)
        with trial.active(), suppress(Unknown):
            shape = Shapes(x, *interval_of(x, trial))(value)
            if shape[1:] == (0, False) and trial.decisions == case.decisions and not trial.divisors:
                return shape.first
    return case.sign(value)
