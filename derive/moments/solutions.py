"""Closed forms and stationary values of any kind of moment, by way of the linear raw system."""

from collections.abc import Mapping
from functools import cached_property

import sympy as sp

from derive.algebra.signs import without_known_signs
from derive.algebra.symbols import TIME
from derive.errors import UndecidedError
from derive.model.model import Model
from derive.moments.system import MomentSystem, moment_system
from derive.odes.linear import LinearSystem, linear_system, prove_solution, regrouped, solve_linear
from derive.odes.steady import Steady, steady_state


class Solutions:
    """For a system that closes exactly. It works in raw moments, whose ODEs are linear."""

    def __init__(self, model: Model, system: MomentSystem, order: int) -> None:
        system.require_closed()
        if system.approximate:
            raise UndecidedError(
                "Approximate equations are nonlinear, and have no closed form or exact stationary "
                "value. Use solve for numbers; --at inf gives the stationary ones."
            )
        self.model, self.system = model, system
        self.raw = (
            system
            if system.kind == "raw"
            else moment_system(model, order, also=tuple(system.symbols))
        )
        self.outputs = self.raw.convert(system.kind, list(system.symbols))
        linear = linear_system(self.raw.rates)
        assert linear is not None
        self.linear: LinearSystem = linear

    @cached_property
    def in_time(self) -> dict[sp.Symbol, sp.Expr]:
        """The closed forms, each proved by substitution."""
        forms = self._raw_forms
        if self.system.kind != "raw":
            forms = {x: regrouped(formula.xreplace(forms)) for x, formula in self.outputs.items()}
        prove_solution(self.system.rates, self.system.initial, forms)
        return forms

    def steady(self) -> Steady:
        return self.limits(self.outputs)

    def limits(self, formulas: Mapping[sp.Symbol, sp.Expr]) -> Steady:
        """The stationary values of polynomials in the raw moments."""

        def in_time(name: sp.Symbol) -> sp.Expr:
            return regrouped(formulas[name].xreplace(self._raw_forms))

        return steady_state(self.linear, formulas, in_time, self.model.positive)

    @cached_property
    def _raw_forms(self) -> dict[sp.Symbol, sp.Expr]:
        return solve_linear(self.linear, self.raw.initial)


def validity(forms: dict[sp.Symbol, sp.Expr], positive: tuple[str, ...]) -> list[sp.Expr]:
    """What must not be 0 for the forms to be defined: differences of rates, mostly."""
    powers = {x for form in forms.values() for x in form.atoms(sp.Pow)}
    bases = {x.base for x in powers if x.exp.is_negative and not x.has(TIME)}
    kept = {without_known_signs(base, positive) for base in bases}
    signless = {-x if x.could_extract_minus_sign() else x for x in kept if not x.is_number}
    return sorted(signless, key=sp.default_sort_key)
