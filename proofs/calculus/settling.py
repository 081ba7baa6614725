"""A formula with its means, limits, deltas and minima of times worked out."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.integrals import on_side, switch_of
from derive.algebra.symbols import KINKS
from derive.algebra.terms import split_exponential, terms_in, without_waves
from derive.model.densities import mean_under
from proofs.calculus.clock import LONG, Clock
from proofs.calculus.expressions import (
    Accrued,
    Eventually,
    Mean,
    Undecided,
    accrued,
    closed,
    function,
    integrated,
    is_call,
    outermost,
    terms_by,
)
from proofs.calculus.gaussian import Gaussian, NotGaussian
from proofs.calculus.markov import Table
from proofs.calculus.system import System

_ROUGH = (Mean, Eventually, sp.DiracDelta, *KINKS)
MAX_DEGREE = 12


@lru_cache(64)
def table_of(system: System) -> Table:
    return Table(system)


@lru_cache(64)
def _means(system: System) -> dict[tuple[sp.Expr, ...], tuple[sp.Expr, list[sp.Basic]] | str]:
    """Each with its conditions, or the reason that it was not found."""
    return {}


@lru_cache(64)
def stationary(system: System) -> System:
    """The same, begun long ago."""
    return replace(system, origin=-LONG)


@dataclass(frozen=True)
class Settler:
    """`needs` gathers the conditions under which the means exist."""

    system: System
    needs: list[sp.Basic] = field(default_factory=list)

    def __call__(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        """The result holds for every value of the times that keeps their order."""
        return self.started(self._settled(expr, clock), clock)

    def started(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        system = self.system
        starts = {function(W)(sp.S.Zero): sp.S.Zero for W in (*system.noises, *system.jumps)}
        starts |= {function(x)(system.origin): clock.sample.start(x) for x in system.states}
        return expr.xreplace(starts)

    def _settled(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        if not expr.has(*_ROUGH):
            return expr
        if isinstance(expr, Accrued):
            return self._integral(expr, clock)
        if isinstance(expr, Eventually):
            return self._limit(expr.args[0], expr.args[1], clock)
        if isinstance(expr, Mean):
            return self._remembered(self._settled(expr.body, clock), expr.given, clock)
        expr = expr.func(*(self._settled(arg, clock) for arg in expr.args))
        if isinstance(expr, KINKS) and self._is_about_times(expr, clock):
            return self._settled(on_side(expr, clock.sign(switch_of(expr)) or 1), clock)
        return expr

    def _is_about_times(self, expr: sp.Expr, clock: Clock) -> bool:
        times = {*clock.place, *clock.sample.fixed, LONG}
        return not self.system.looks(expr) and expr.free_symbols <= times

    def _integral(self, integral: Accrued, clock: Clock) -> sp.Expr:
        body, variable, low, high = integral.args
        times = [*self.system.times_in(integral)]
        for kink in body.atoms(*KINKS, sp.DiracDelta):
            gap = switch_of(kink)
            if gap.diff(variable).is_number and gap.has(variable):
                times.append(variable - gap / gap.diff(variable))
        bound = {x.variable for x in integral.atoms(Accrued)}
        times = [x for x in map(sp.expand, times) if not x.free_symbols & bound]
        total = sp.S.Zero
        for s, a, b, at in clock.stretches(low, high, times):
            inner = self._settled(integral.at(s), at)
            deltas = [x for x in inner.atoms(sp.DiracDelta) if x.has(s)]
            for term, weight in terms_by(inner, deltas).items():
                if term == 1:
                    total += integrated(weight, s, a, b)
                    continue
                if term not in deltas or abs(slope := term.args[0].diff(s)) != 1:
                    raise Undecided("it multiplies deltas, or scales one")
                peak = sp.expand(s - term.args[0] / slope)
                total += clock.share(peak, a, b) * weight.xreplace({s: peak})
        return total

    def _limit(self, expr: sp.Expr, variable: sp.Symbol, clock: Clock) -> sp.Expr:
        if any(x.has(variable) and not isinstance(x, Mean) for x in self.system.random_parts(expr)):
            raise Undecided("it is a limit along a path")
        try:
            return in_the_limit(
                self(expr.xreplace({variable: variable + LONG}), clock), clock, self.needs
            )
        except Undecided:
            if self.system.origin != 0:
                raise
        return in_the_limit(
            Settler(stationary(self.system), self.needs)(expr, clock), clock, self.needs
        )

    def _remembered(self, body: sp.Expr, given: sp.Expr | None, clock: Clock) -> sp.Expr:
        """A mean depends on the clock only through the order of its times."""
        times = {self.system.origin, *self.system.times_in(Mean(body, given or sp.S.Zero))}
        key, known = (body, given, *sorted(sorted(times, key=str), key=clock)), _means(self.system)
        if key not in known:
            own = Settler(self.system)
            try:
                known[key] = own._mean(body, given, clock), own.needs
            except Undecided as reason:
                known[key] = str(reason)
        if isinstance(found := known[key], str):
            raise Undecided(found)
        self.needs.extend(found[1])
        return found[0]

    def _mean(self, body: sp.Expr, given: sp.Expr | None, clock: Clock) -> sp.Expr:
        system = self.system
        since = system.origin if given is None else given
        if clock(since) < clock(system.origin):
            raise Undecided("it is conditional on a time before the start")
        degree = sum(abs(x.as_base_exp()[1]) for x in sp.Mul.make_args(body) if _is_power(x))
        if degree > MAX_DEGREE:
            raise Undecided(f"a moment's order is past the limit of {MAX_DEGREE}")
        try:
            if degree > 4 and system.sde and not body.has(Accrued):
                raise NotGaussian
            value = Gaussian(system, since)(body, clock)
        except NotGaussian:
            value = self._by_steps(body, since, clock)
        return value if given is not None else self._over_the_start(value, clock)

    def _over_the_start(self, expr: sp.Expr, clock: Clock) -> sp.Expr:
        expr, sde = self.started(expr, clock), self.system.sde
        if self.system.looks(expr):
            raise Undecided("it takes a mean of what comes before the start")
        if not sde:
            return expr
        laws = {clock.sample.start(x.name): y for x, y in sde.initial.items() if y.name != "Fixed"}
        laws = {x: law for x, law in laws.items() if expr.has(x)}
        if laws and sde.initial_covariance:
            raise Undecided("its states start correlated")
        return mean_under(laws, expr, Facts()) if laws else expr

    def _by_steps(self, expr: sp.Expr, since: sp.Expr, clock: Clock) -> sp.Expr:
        """The tower rule, from the last time back."""
        terms = terms_by(expr, self.system.random_parts(expr)).items()
        return sp.Add(*(c * self._step(term, since, clock) for term, c in terms))

    def _step(self, term: sp.Expr, since: sp.Expr, clock: Clock) -> sp.Expr:
        system = self.system
        times = sorted({since, *system.times_in(term)}, key=clock)
        if clock(last := times[-1]) <= clock(since):
            return term
        before = max((x for x in times if clock(x) < clock(last)), key=clock)
        factors = [y for x in sp.Mul.make_args(term) for y in _copies(x)]
        integrals = [x for x in factors if isinstance(x, Accrued) and x.high == last]
        if integrals:
            return self._opened(term, integrals, since, clock)
        if not system.sde or any(x.stem not in system.states for x in system.looks(term)):
            raise Undecided("it takes a mean with a noise in it, and the model is not linear")
        table = table_of(system)
        if before == -LONG:
            return table.stationary(term, last)[0]
        value, *needs = table.transition(term, before, last)
        self.needs.extend(needs)
        return self._by_steps(value, since, clock)

    def _opened(
        self, term: sp.Expr, integrals: list[Accrued], since: sp.Expr, clock: Clock
    ) -> sp.Expr:
        """Fubini's rule for an ordinary integral, and Itô's isometry for stochastic ones."""
        system, first, total = self.system, integrals[0], sp.S.Zero
        rest = term / first
        for s, a, b, at in clock.stretches(first.low, first.high, [since, *system.times_in(term)]):
            if clock(b) <= clock(since):
                total += accrued(first.at(s), s, a, b) * self._by_steps(rest, since, clock)
                continue
            smooth, weights = system.split(first.at(s), s)
            inner = (smooth + system.correction(first.at(s), s)) * rest
            if weights and any(clock(x) > clock(a) for x in system.times_in(rest)):
                inner += self._isometry(weights, rest, s, at)
            total += integrated(self._by_steps(sp.expand(inner), since, at), s, a, b)
        return total

    def _isometry(
        self, weights: dict[str, sp.Expr], other: sp.Expr, time: sp.Expr, clock: Clock
    ) -> sp.Expr:
        system = self.system
        if isinstance(other, Accrued) and set(weights) <= set(system.noises):
            body = other.at(time)
            smooth, theirs = system.split(body, time)
            if not system.looks(sp.expand(smooth + system.correction(body, time))):
                pairs = ((W, V) for W in weights for V in theirs)
                both = sp.Add(*(weights[W] * theirs[V] * system.covariance(W, V) for W, V in pairs))
                return both * clock.share(time, other.low, other.high)
        raise Undecided("it takes the mean of a stochastic integral times what comes after it")


def _is_power(factor: sp.Expr) -> bool:
    base, power = factor.as_base_exp()
    return bool(power.is_Integer) and (is_call(base) or isinstance(base, Accrued))


def _copies(factor: sp.Expr) -> list[sp.Expr]:
    base, power = factor.as_base_exp()
    return [base] if power.is_Integer and power > 0 else [factor]


def _lasting(expr: sp.Expr, needs: list[sp.Basic]) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each power of LONG that does not die away, if the `needs` are met."""
    expr, kept = closed(expr), {}
    for term, weight in terms_in(without_waves(expr, [LONG]), [LONG]).items():
        factor, exponent = split_exponential(term)
        power = factor.as_coeff_exponent(LONG)
        rate = exponent.diff(LONG)
        if power[0].has(LONG) or rate.has(LONG):
            return {sp.S.Zero: _by_gruntz(expr)}
        if exponent != 0:
            decay = rate.as_independent(sp.I, as_Add=True)[0]
            if decay.is_number and decay >= 0:
                raise Undecided("it has no limit in time")
            needs.append(sp.Lt(decay, 0))
        elif power[1] >= 0:
            kept[power[1]] = weight
    return kept


def _by_gruntz(expr: sp.Expr) -> sp.Expr:
    signed = {x: sp.Dummy(positive=True) for x in expr.free_symbols - {LONG}}
    if not expr.has(Accrued):
        try:
            value = sp.limit(expr.xreplace(signed), LONG, sp.oo)
        except (NotImplementedError, ValueError):
            value = sp.nan
        if not value.has(sp.Limit, sp.oo, -sp.oo, sp.zoo, sp.nan, sp.AccumBounds):
            return value.xreplace({y: x for x, y in signed.items()})
    raise Undecided("its limit in time was not found")


def in_the_limit(expr: sp.Expr, clock: Clock, needs: list[sp.Basic]) -> sp.Expr:
    if not expr.has(LONG):
        return expr
    fixed = [
        x
        for x in outermost(expr, lambda x: isinstance(x, Accrued))
        if x.body.has(LONG) and not sp.Tuple(x.low, x.high).has(LONG)
    ]
    inner = {x: accrued(in_the_limit(x.body, clock, needs), *x.args[1:]) for x in fixed}
    kept = _lasting(expr.xreplace(inner), needs)
    if any(abs(clock(weight)) > 1e-9 for power, weight in kept.items() if power != 0):
        raise Undecided("it has no limit in time")
    return kept.get(sp.S.Zero, sp.S.Zero)
