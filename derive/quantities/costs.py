"""The cost a'Xa + 2a'Z + Y of the Bayesian strategy, that for known a, and their gaps."""

from collections.abc import Collection
from functools import cached_property

import sympy as sp

from derive.algebra.equations import Equation, Group, defining_groups
from derive.algebra.matrices import normal_form, quantity
from derive.quantities.family import Atoms, Family
from derive.quantities.subject import Subject
from derive.writing.derivation import Derivation


class Costs(Family):
    timeless = True

    @classmethod
    def fits(cls, subject: Subject) -> bool:
        return subject.model.control is not None

    def _roles(self) -> list[str]:
        if not self.model.unknown:
            return ["Y"]
        linear = any(eq.name.startswith("Z") for eq in self.subject.lqg.derivation["costs"])
        return [
            "X",
            "Y",
            "X_star",
            "Y_star",
            "X_gap",
            "Y_gap",
            *(["Z", "Z_star"] if linear else []),
        ]

    @cached_property
    def roles(self) -> dict[str, str]:
        """What each name stands for. They differ if the model has taken the usual name."""
        return {self.subject.plant.symbol(role).name: role for role in self._roles()}

    def names(self) -> Collection[str]:
        return self.roles.keys()

    def lookup(self, name: str) -> sp.Matrix:
        components = self.subject.components
        size = sum(components.shape(a)[0] for a in self.model.unknown)
        rows, cols = {"X": (size, size), "Z": (size, 1)}.get(self.roles[name][0], (1, 1))
        return components.entries(quantity(name, rows, cols, symmetric=rows == cols))

    @cached_property
    def places(self) -> dict[sp.Symbol, tuple[str, int]]:
        """Each atom's role, and its place among that matrix's entries, row by row."""
        return {
            atom: (role, k)
            for name, role in self.roles.items()
            for k, atom in enumerate(Costs.lookup(self, name))
        }

    def owns(self, atom: sp.Symbol) -> bool:
        return atom in self.places

    def parameters(self, atom: sp.Symbol) -> list[sp.Expr]:
        return [x for x in self.model.symbols.values() if x not in self.model.unknown]

    def _gaps(self) -> Group:
        derived = self.subject.lqg.derivation
        labels = ("costs", "known-costs") if self.model.unknown else ()
        sides = ([eq.lhs for eq in derived[label] if eq.name[0] != "Z"] for label in labels)
        equations = (
            Equation(x.func(f"{x}_gap", *x.args[1:]), (normal_form(x) - known).expr())
            for x, known in zip(*sides, strict=True)
        )
        return Group("gaps", "The gaps", tuple(equations))

    def defining(self, atoms: Atoms) -> Derivation:
        groups = (*self.subject.lqg.derivation.groups, self._gaps())
        homes = {"": "costs", "star": "known-costs", "gap": "gaps"}
        roles = (self.places[x][0].partition("_") for x in atoms)
        wanted = {(letter, homes.get(tag, "gaps")) for letter, _, tag in roles}
        names = [eq.name for g in groups for eq in g if (eq.name[0], g.label) in wanted]
        return Derivation.of(*defining_groups(groups, names))
