"""Means in a model that can be solved one linear equation after another.

    X' = A X + B    has    X(t) = exp(int_s^t A) X(s) + int_s^t exp(int_u^t A) B(u) du

The mean of a product of such paths follows from E[W'(u) F] = E[the derivative of F by W'(u)], and
that of an exponential from E[exp(Z)] = exp(E[Z] + Var[Z]/2). The coefficients may be any functions.
"""

from dataclasses import dataclass

import sympy as sp

from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME
from derive.algebra.terms import split_exponential
from proofs.calculus.clock import Clock
from proofs.calculus.expressions import (
    Accrued,
    Undecided,
    accrued,
    calls_in,
    function,
    integrated,
    is_call,
    outermost,
    terms_by,
    white,
)
from proofs.calculus.system import System

_FRESH = "~"
"""It marks the white noise that comes after the given time. All else is known."""


class NotGaussian(Undecided):
    """Another route must give the mean."""


def _fresh(noise: str, time: sp.Expr) -> sp.Expr:
    return function(_FRESH + noise)(time)


def _kicks(expr: sp.Expr) -> list[sp.Expr]:
    return [x for x in calls_in(expr) if x.stem.startswith(_FRESH)]


def _random_parts(expr: sp.Expr) -> list[sp.Expr]:
    def is_part(x: sp.Basic) -> bool:
        return isinstance(x, Accrued) or (is_call(x) and x.stem.startswith(_FRESH))

    return [x for x in dict.fromkeys(outermost(expr, is_part)) if _kicks(x)]


def _degree(expr: sp.Expr) -> int:
    """In the noise. Anything that is not linear counts as 2."""
    if not _kicks(expr):
        return 0
    if isinstance(expr, Accrued):
        return _degree(expr.body)
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(map(_degree, expr.args))
    return 1 if expr in _kicks(expr) else 2


@dataclass(frozen=True)
class Gaussian:
    """Means given all that is known by the time `since`."""

    system: System
    since: sp.Expr

    def __call__(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        return self._mean(self.explicit(expr, clock), clock)

    def is_normal(self, expr: sp.Expr, clock: Clock) -> bool:
        explicit = self.explicit(expr, clock)
        return all(_degree(x) < 2 for x in terms_by(explicit, _random_parts(explicit)))

    def path(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        """The explicit solution, in the noises themselves."""
        explicit = self.explicit(expr, clock)
        return explicit.xreplace({x: white(x.stem[1:], x.args[0]) for x in _kicks(explicit)})

    def explicit(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        """With what comes after the given time written in the fresh noise."""
        if not self.system.looks(expr):
            return expr
        if isinstance(expr, Accrued):
            stretches = clock.stretches(expr.low, expr.high, [self.since])
            return sp.Add(
                *(integrated(self.explicit(expr.at(s), at), s, a, b) for s, a, b, at in stretches)
            )
        if not is_call(expr) or expr.stem not in self.system.processes:
            return expr.func(*(self.explicit(arg, clock) for arg in expr.args))
        name, time, s = expr.stem, expr.args[0], sp.Dummy("s")
        if name in self.system.jumps or sum(expr.orders) > 1:
            raise NotGaussian("it has jumps")
        at_first = self.since == self.system.origin
        if expr.orders and (at_first or clock(time) >= clock(self.since)):
            return _fresh(name, time)
        if name in self.system.noises and at_first:
            return accrued(_fresh(name, s), s, sp.S.Zero, time)
        return self._path(name, time, ()) if clock(time) > clock(self.since) else expr

    def _path(self, name: str, time: sp.Expr, behind: tuple[str, ...]) -> sp.Expr:
        s, u, start = sp.Dummy("s"), sp.Dummy("u"), function(name)(self.since)
        if name in self.system.noises:
            return start + accrued(_fresh(name, s), s, self.since, time)
        if name in behind or name in self.system.jumps:
            raise NotGaussian("its equations cannot be solved one by one")
        x = sp.Dummy()
        rate = self.system.rates[name].xreplace({function(name)(TIME): x})
        if not is_affine(rate, [x]):
            raise NotGaussian("its equation is not linear")
        slope = sp.expand(rate.diff(x))

        def at(f: sp.Expr, now: sp.Expr) -> sp.Expr:
            looks = {
                y: _fresh(y.stem, now) if y.orders else self._path(y.stem, now, (*behind, name))
                for y in self.system.looks(f)
            }
            if any(y.stem in self.system.jumps for y in looks):
                raise NotGaussian("it has jumps")
            return f.xreplace(looks | {TIME: now})

        def growth(begin: sp.Expr) -> sp.Expr:
            return sp.exp(integrated(at(slope, u), u, begin, time))

        source = at(rate.xreplace({x: sp.S.Zero}), s)
        return growth(self.since) * start + integrated(growth(s) * source, s, self.since, time)

    def _mean(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        terms = terms_by(expr, _random_parts(expr)).items()
        return sp.Add(*(c * self._of_term(term, clock) for term, c in terms))

    def _of_term(self, term: sp.Expr, clock: Clock) -> sp.Expr:
        if not (parts := _random_parts(term)):
            return term
        powers = dict(factor.as_base_exp() for factor in sp.Mul.make_args(term))
        plain = [x for x in parts if x in powers and powers[x].is_Integer and powers[x] > 0]
        if not plain:
            factor, exponent = split_exponential(term)
            if _kicks(factor) or _degree(exponent) > 1:
                raise NotGaussian("it is no polynomial or exponential of the noise")
            centre = self._mean(exponent, clock)
            spread = self._mean((exponent - centre) ** 2, clock)
            return factor * sp.exp(centre + spread / 2)
        first = min(plain, key=lambda x: isinstance(x, Accrued))
        rest = term / first
        if not isinstance(first, Accrued):
            return self._mean(self._response(rest, first, clock), clock)
        ends = [end for x in term.atoms(Accrued) for end in (x.low, x.high)]
        bound = {x.variable for x in term.atoms(Accrued)}
        times = [x for x in ends if not x.free_symbols & bound]
        stretches = clock.stretches(first.low, first.high, times)
        return sp.Add(
            *(integrated(self._mean(first.at(s) * rest, at), s, a, b) for s, a, b, at in stretches)
        )

    def _response(self, expr: sp.Expr, kick: sp.Expr, clock: Clock) -> sp.Expr:
        """The derivative of `expr` by the noise at one time."""
        names = {x: sp.Dummy() for x in _random_parts(expr)}
        plain = expr.xreplace(names)
        total = sp.Add(*(plain.diff(y) * self._of_part(x, kick, clock) for x, y in names.items()))
        return total.xreplace({y: x for x, y in names.items()})

    def _of_part(self, part: sp.Expr, kick: sp.Expr, clock: Clock) -> sp.Expr:
        time = kick.args[0]

        def covariance(other: sp.Expr) -> sp.Expr:
            return self.system.covariance(kick.stem[1:], other.stem[1:]).xreplace({TIME: time})

        if not isinstance(part, Accrued):
            if part.args[0] == time and covariance(part) != 0:
                raise Undecided("it takes the mean square of a white noise")
            return covariance(part) * sp.DiracDelta(part.args[0] - time)
        own = {x: sp.Dummy() for x in _kicks(part.body) if x.args[0] == part.variable}
        body, total = part.body.xreplace(own), sp.S.Zero
        if share := clock.share(time, part.low, part.high):
            direct = sp.Add(*(body.diff(y) * covariance(x) for x, y in own.items()))
            total = share * direct.xreplace({y: x for x, y in own.items()})
            total = total.xreplace({part.variable: time})
        if _kicks(body):
            for s, a, b, at in clock.stretches(part.low, part.high, [time]):
                inner = self._response(body.xreplace({part.variable: s}), kick, at)
                moved = {y: x.func(s) for x, y in own.items()}
                total += accrued(inner.xreplace(moved), s, a, b)
        return total
