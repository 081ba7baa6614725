"""The moments of a model with no observation, from the equations of its components."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

import sympy as sp

from derive.algebra.conditions import Condition
from derive.algebra.equations import Equation, Group
from derive.algebra.polynomials import Index
from derive.algebra.symbols import TIME
from derive.errors import InputError, UndecidedError
from derive.moments.generator import Generator, NotClosed, indices
from derive.moments.linear import linear_moments
from derive.moments.orthant import require_rates
from derive.moments.system import MomentOptions, MomentSystem, initial_values, moment_system
from derive.moments.validity import Validity, validity
from derive.odes.linear import (
    LinearSystem,
    linear_system,
    prove_solution,
    proved_sums,
    regrouped,
    solve_linear,
)
from derive.odes.steady import Steady, steady_state
from derive.processes.timeline import switching_times
from derive.quantities.family import Atoms, Formulas, Process, caveats, remembered
from derive.quantities.subject import Subject
from derive.writing.derivation import Derivation


class Moments(Process):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._listed: MomentSystem | None = None
        self._system, self._solved = cache(self._derive), remembered(self._solve)
        self._validity = cache(lambda degree: validity(subject.scalar_model, degree))

    @classmethod
    def fits(cls, subject: Subject) -> bool:
        return not subject.model.observed

    def owns(self, atom: sp.Symbol) -> bool:
        return atom in self.subject.moments

    def declines(self, atoms: Atoms) -> bool:
        """If their equations do not close, or have coefficients that switch."""
        options = self.subject.options
        if options.closure or options.expand is not None or self.subject.any_size:
            return False
        sde = self.subject.scalar_model.sde
        if switching_times(sp.Tuple(*sde.expressions()), [*sde.states, *sde.marks]):
            return True
        try:
            return not self.in_blocks and bool(self.system(atoms).unclosed)
        except InputError as error:
            return isinstance(error, NotClosed)

    @cached_property
    def in_blocks(self) -> Group | None:
        """The equations of the means and covariances of vectors, if those are linear."""
        if self.model.sde.is_scalar:
            return None
        try:
            return Group(
                "moments", "Means and covariances", sum(linear_moments(self.model.sde), ())
            )
        except InputError:
            if self.subject.any_size:
                raise
            return None

    def _derive(self, order: int, kind: str, also: tuple[Index, ...]) -> MomentSystem:
        options = self.subject.options
        if self.subject.numeric:
            self.model.require_specified()
            require_rates(self.subject.scalar_model)
        system = moment_system(
            self.subject.scalar_model, order, kind, options.closure, options.expand, also
        )
        for index in system.symbols:
            self.subject.moment(kind, index)
        return system

    def system(self, atoms: Atoms, kind: str | None = None) -> MomentSystem:
        """The fewest equations that give the atoms. If none do, those up to their order."""
        options, listed = self.subject.options, self._listed
        kinds, wanted = zip(*(self.subject.moments[x] for x in atoms), strict=True)
        natural = "cumulant" if "cumulant" in kinds else "central" if "central" in kinds else "raw"
        kind = kind or (natural if options.kind == "raw" else options.kind)
        if listed and set(wanted) <= listed.symbols.keys():
            also = () if kind == listed.kind else tuple(listed.symbols)
            return self._system(options.order or 2, kind, also)
        # A moment about the mean is a polynomial in all the raw ones that divide it.
        lower = (self.subject.basis("raw").value(*self.subject.moments[x]) for x in atoms)
        used = {self.subject.moments[x][1] for value in lower for x in value.free_symbols}
        also = tuple(sorted(used))
        if options.expand is None and (least := self._system(0, kind, also)).symbols:
            return least
        degree = max(map(sum, wanted))
        cut = options.order if options.closure else None
        return self._system(cut or max(degree, options.order or 2), kind, also)

    def validity(self, atoms: Atoms) -> Validity:
        return Validity(True) if self.in_blocks else self.validity_of(self.system(atoms))

    def validity_of(self, system: MomentSystem) -> Validity:
        return self._validity(max(map(sum, system.symbols), default=1))

    def require_finite(self, system: MomentSystem) -> None:
        if any(self.subject.facts.is_true(need) is False for need in system.needs):
            raise InputError(
                "The jumps have no moment of this order, so the states have none. Lower the order."
            )

    def usual(self) -> list[str]:
        options = self.subject.options
        order, size = options.order or 2, len(self.subject.states)
        if self._listed or order > 2 or not self.in_blocks:
            with suppress(NotClosed):
                self._listed = self._system(order, options.kind, ())
                return [x.name for x in self._listed.symbols.values()]
        wanted = (n for degree in range(1, order + 1) for n in indices(size, degree))
        return [self.subject.moment(options.kind, n).name for n in wanted]

    def derivation(self, entrywise: bool = False) -> Derivation:
        options = self.subject.options
        plain = replace(options, kind="raw") in (MomentOptions(), MomentOptions(order=2))
        if plain and not entrywise and self.in_blocks:
            return Derivation.of(self.in_blocks)
        self._listed = self._system(options.order or 2, options.kind, ())
        return self._written(self._listed)

    def defining(self, atoms: Atoms) -> Derivation:
        if self.subject.any_size and all(sum(self.subject.moments[x][1]) <= 2 for x in atoms):
            return self.derivation()
        system = self.system(atoms)
        others = tuple(
            Equation(x, system.value(*self.subject.moments[x]))
            for x in atoms
            if x not in system.rates
        )
        conversions = Group("conversions", "In terms of those moments", others)
        return self._written(system) + Derivation.of(conversions)

    def rate(self, atom: sp.Symbol) -> sp.Expr:
        """That of a raw moment, whether or not the equations close."""
        row = self._generator(self.subject.moments[atom][1])
        terms = (
            sp.Rational(k) * f * self.subject.moment("raw", m)
            for m, c in row.items()
            for f, k in c.items()
        )
        return sp.Add(*terms)

    @cached_property
    def _generator(self) -> Generator:
        return Generator(self.subject.scalar_model.sde, self.model.positive)

    def start(self, atom: sp.Symbol) -> sp.Expr:
        kind, index = self.subject.moments[atom]
        return initial_values(self.subject.scalar_model, kind, {index: atom})[atom]

    def _written(self, system: MomentSystem) -> Derivation:
        odes = tuple(Equation(x, rate, "ode") for x, rate in system.rates.items())
        start = tuple(Equation(x, value, at=sp.S.Zero) for x, value in system.initial.items())
        sde = self.subject.scalar_model.sde
        return Derivation.of(
            Group(
                "components", "In components", () if self.model.sde.is_scalar else sde.equations()
            ),
            Group("moments", "Moment equations", odes),
            Group("initial", "Initial values", start),
            unclosed=system.unclosed,
            approximate=system.approximate,
            notes=system.notes,
        ) + caveats(self.validity_of(system))

    def _linear(self, atoms: Atoms) -> tuple[MomentSystem, LinearSystem]:
        """The raw moments, whose equations are linear if they close exactly."""
        raw = self.system(atoms, "raw")
        self.validity_of(raw).require_possible()
        raw.require_closed()
        self.require_finite(raw)
        linear = None if raw.approximate else linear_system(raw.rates)
        if linear is None:
            raise UndecidedError(
                "Approximate equations are nonlinear, and have no closed form or exact stationary "
                "value. Use solve for numbers; --at inf gives the stationary ones."
            )
        return raw, linear

    def _solve(self, atoms: tuple[sp.Symbol, ...]) -> Formulas:
        shown = self.system(atoms)
        needed = list(dict.fromkeys([*shown.rates, *atoms]))
        raw, linear = self._linear(needed if shown.kind != "raw" and not shown.unclosed else atoms)
        if set(atoms) <= raw.rates.keys() and (sums := proved_sums(linear, raw.initial, atoms)):
            self.subject.require_printable(sums.values())
            return sums
        forms = solve_linear(linear, raw.initial)
        if any(x.has(sp.Integral) for x in forms.values()) and (direct := self._directly(atoms)):
            return direct
        self.subject.require_printable(forms.values())
        if self.subject.options.kind == "raw" and all(x in forms for x in atoms):
            prove_solution(raw.rates, raw.initial, forms)
            return forms
        # The proof is against the equations of the moments asked for, so it covers the conversion.
        found = {x: regrouped(raw.value(*self.subject.moments[x]).xreplace(forms)) for x in needed}
        prove_solution(shown.rates, shown.initial, found)
        return found

    def _directly(self, atoms: Atoms) -> Formulas | None:
        """From the central moments, if linear. Integrals do not cancel in a conversion."""
        central = self.system(atoms, "central")
        if (linear := linear_system(central.rates)) is None:
            return None
        forms = solve_linear(linear, central.initial)
        prove_solution(central.rates, central.initial, forms)
        return {x: central.value(*self.subject.moments[x]).xreplace(forms) for x in atoms}

    def closed_forms(self, atoms: Atoms) -> Formulas:
        return self._solved(tuple(atoms))

    def steady(self, formulas: Formulas) -> Steady:
        atoms = sorted(
            {x for f in formulas.values() for x in f.free_symbols if self.owns(x)}, key=str
        )
        raw, linear = self._linear(atoms)
        outputs = {x: sp.expand(self.subject.in_basis(f, raw.basis)) for x, f in formulas.items()}
        solve = cache(lambda: solve_linear(linear, raw.initial))
        found = steady_state(
            linear, outputs, lambda x: regrouped(outputs[x].xreplace(solve())), self.model.positive
        )
        for x, tests in found.conditions.items():
            found.conditions[x] = (*tests, *map(self.subject.facts.margin, raw.needs))
        return found

    def conditions(self, atom: sp.Symbol) -> list[Condition]:
        needs = self.system([atom]).needs if self.model.sde.jumps else ()
        return [*self.poles, *map(self.subject.facts.condition, needs)] if needs else self.poles

    @cached_property
    def poles(self) -> list[Condition]:
        """A closed form runs on past a pole of the coefficients, but the solution does not."""
        poles = set()
        for power in sp.Tuple(*self.subject.scalar_model.sde.expressions()).atoms(sp.Pow):
            base = power.base
            if power.exp.is_negative and base.has(TIME) and base.is_polynomial(TIME):
                with suppress(sp.PolynomialError):
                    poles |= set(sp.roots(base, TIME))
        return [
            Condition(
                sp.Or(pole <= 0, pole >= TIME) if pole.free_symbols else pole >= TIME,
                f"The coefficients are infinite at t = {pole}. Stay before it.",
            )
            for pole in sorted(poles, key=str)
            if pole.is_positive
            or (pole.free_symbols and pole.is_rational_function() and not pole.has(sp.I))
        ]
