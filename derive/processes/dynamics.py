"""A model in scalars with its generator, and the values of its states at given times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.conditions import Facts
from derive.algebra.polynomials import is_affine, is_polynomial
from derive.algebra.symbols import TIME, replaced
from derive.errors import UndecidedError
from derive.model.model import Model
from derive.model.sde import SDE
from derive.moments.generator import diffusion_covariance
from derive.moments.validity import Validity, validity

NOW = sp.Dummy("now", positive=True)
"""The t of a quantity. Inside its equations, TIME is the variable that runs."""


def look(state: sp.Symbol, time: sp.Expr) -> sp.Expr:
    """The state at that time."""
    return sp.Function(state.name, real=True, is_look=True)(time)


def looks_in(f: sp.Expr) -> list[sp.Expr]:
    return sorted((x for x in f.atoms(AppliedUndef) if hasattr(x, "is_look")), key=str)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The states have their initial laws at `begin`, unless they are `stationary` by then."""

    sde: SDE
    positive: tuple[str, ...] = ()
    begin: sp.Expr = sp.S.Zero
    stationary: bool = False

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return tuple(self.sde.states)

    def state(self, name: str) -> sp.Symbol:
        return next(x for x in self.states if x.name == name)

    @property
    def randoms(self) -> tuple[sp.Symbol, ...]:
        """The states, and what the jumps draw."""
        return (*self.states, *(draw for jump in self.sde.jumps for draw in jump.draws))

    @cached_property
    def covariance(self) -> sp.Matrix:
        return diffusion_covariance(self.sde, self.positive)

    def drift_of(self, x: sp.Symbol) -> sp.Expr:
        return self.sde.drift[self.states.index(x)]

    def variance_of(self, x: sp.Symbol) -> sp.Expr:
        return self.covariance[self.states.index(x), self.states.index(x)]

    @cached_property
    def coefficients(self) -> sp.Tuple:
        """Those of the generator."""
        jumps = (x for j in self.sde.jumps for x in (j.rate, *j.moves))
        laws = (x for j in self.sde.jumps for law in j.draws.values() for x in law.numbers)
        return sp.Tuple(*self.sde.drift, *self.covariance, *jumps, *laws)

    @property
    def is_polynomial(self) -> bool:
        return all(is_polynomial(x, self.states) for x in self.coefficients)

    @property
    def is_specified(self) -> bool:
        """Whether each function of the states has a formula."""
        return not any(call.has(*self.states) for call in self.coefficients.atoms(AppliedUndef))

    @cached_property
    def is_linear(self) -> bool:
        """With additive Wiener noise."""
        return (
            not self.sde.jumps
            and not self.covariance.has(*self.states)
            and all(is_affine(f, self.states) for f in self.sde.drift)
        )

    @property
    def is_gaussian(self) -> bool:
        laws = {law.name for law in self.sde.initial.values()}
        normal = laws <= {"Fixed", "Normal", "MultivariateNormal"}
        return self.is_linear and (normal or self.stationary)

    def validity(self, degree: int | None) -> Validity:
        if self.is_linear:
            return Validity(True)
        return validity(Model(self.sde, positive=self.positive), degree)

    def generator(self, f: sp.Expr, facts: Facts, exponent: sp.Expr = sp.S.Zero) -> sp.Expr:
        """L(f exp(exponent))/exp(exponent)."""

        def slope(g: sp.Expr, x: sp.Symbol) -> sp.Expr:
            return g.diff(x) + g * exponent.diff(x)

        used = [(i, x) for i, x in enumerate(self.states) if f.has(x) or exponent.has(x)]
        terms = [self.sde.drift[i] * slope(f, x) for i, x in used]
        terms += [
            self.covariance[i, j] * slope(slope(f, x), y) / (2 if i == j else 1)
            for i, x in used
            for j, y in used
            if i <= j and self.covariance[i, j] != 0
        ]
        for jump in self.sde.jumps:
            after = {x: _moved(x, move) for x, move in zip(self.states, jump.moves, strict=True)}
            tilt = sp.exp(sp.expand(exponent.xreplace(after) - exponent))
            # The dummies in f are the values of the states at earlier times.
            with facts.letting_vary([*self.states, *f.atoms(sp.Dummy)]):
                terms.append(jump.rate * (jump.mean(replaced(f, after) * tilt, facts) - f))
        return sp.Add(*terms)

    def behind(self, wanted: Iterable[sp.Symbol]) -> "Dynamics":
        """Only the states that the wanted ones depend on."""
        sde, kept, fresh = self.sde, set[sp.Symbol](), set(wanted)
        while fresh := (fresh & set(self.states)) - kept:
            kept |= fresh
            rows = [self.states.index(x) for x in fresh]
            used = [x for i in rows for x in (sde.drift[i], *sde.diffusion[i])]
            used += [x for j in sde.jumps for i in rows if j.moves[i] for x in (j.rate, j.moves[i])]
            fresh = sp.Tuple(*used).free_symbols
        rows = [i for i, x in enumerate(self.states) if x in kept]
        if len(rows) in (0, len(self.states)):
            return self
        jumps = (replace(j, coefficients=[j.coefficients[i] for i in rows]) for j in sde.jumps)
        pairs = sde.initial_covariance.items()
        part = replace(
            sde,
            states=[self.states[i] for i in rows],
            drift=[sde.drift[i] for i in rows],
            diffusion=[sde.diffusion[i] for i in rows],
            jumps=[jump for jump in jumps if any(jump.coefficients)],
            initial={x: sde.initial[x] for x in kept},
            initial_covariance={pair: c for pair, c in pairs if set(pair) <= kept},
        )
        return replace(self, sde=part)

    def with_integrals(self, integrands: Mapping[sp.Symbol, sp.Expr]) -> "Dynamics":
        """With a state for the integral of each, from 0."""
        sde, nothing = self.sde, [sp.S.Zero] * len(integrands)
        more = replace(
            sde,
            states=[*sde.states, *integrands],
            drift=[*sde.drift, *integrands.values()],
            diffusion=[*sde.diffusion, *([0] * len(sde.noises) for _ in nothing)],
            jumps=[replace(j, coefficients=[*j.coefficients, *nothing]) for j in sde.jumps],
        )
        return replace(self, sde=more)

    def started(self, begin: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> "Dynamics":
        sde = replace(self.sde, initial=values, initial_covariance={})
        return Dynamics(sde, self.positive, begin)

    def require_constant(self) -> None:
        if self.coefficients.has(TIME):
            raise NotStationary("The coefficients vary in time, so there is no stationary law.")


class NotStationary(UndecidedError):
    """The states do not settle to a law, or none is known."""


def _moved(x: sp.Symbol, move: sp.Expr) -> sp.Expr:
    """As a product where the move is in proportion, so that a power or a logarithm splits."""
    share = sp.cancel(move / x) if move.has(x) else x
    return x + move if share.has(x) else x * (1 + share)
