"""The quantities of a filter and a controller, and the moments of the loop that they close."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.equations import Equation, Group, defining_groups
from derive.algebra.symbols import TIME
from derive.model.components import Components, require_sizes
from derive.model.model import Model
from derive.moments.bases import Basis
from derive.moments.closures import CLOSURES
from derive.moments.generator import indices, unit
from derive.moments.linear import covariance_of, mean_of
from derive.odes.linear import prove_solution
from derive.odes.riccati import riccati_flow
from derive.odes.steady import Steady
from derive.quantities.family import Atoms, Condition, Formulas, Process, remembered
from derive.quantities.moments import Moments
from derive.quantities.subject import Subject
from derive.writing.derivation import Derivation

Place = tuple[sp.Expr, int, int]
"""An unknown of the block equations, and a row and a column of it."""


def moment_places(subject: Subject) -> dict[sp.Symbol, Place]:
    """Where each mean and covariance of components stands among the blocks."""
    parts = [(x, i) for x in subject.vectors for i in range(subject.components.shape(x)[0])]
    places = {}
    for k, (x, i) in enumerate(parts):
        places[subject.moment("raw", unit(len(parts), k))] = (mean_of(x), i, 0)
        for n, (y, j) in enumerate(parts[k:], k):
            places[subject.moment("central", unit(len(parts), k, n))] = (covariance_of(x, y), i, j)
    return places


def gaussian_basis(subject: Subject) -> Basis:
    """Every moment in means and covariances, since cumulants past the second vanish."""
    central = subject.basis("central")
    return Basis("central", len(subject.states), central.given, 2, CLOSURES["normal"])


class Loop(Process):
    """At a fixed true value of the unknown parameters, the states and estimates are Gaussian."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._flow = remembered(self._solve_riccati)

    @classmethod
    def fits(cls, subject: Subject) -> bool:
        return bool(subject.model.observed)

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return self.subject.lqg.derivation.groups

    @property
    def wholes(self) -> Mapping[sp.Expr, Blocks]:
        """The partitioned symbols."""
        return self.subject.lqg.wholes

    @cached_property
    def _unknowns(self) -> list[sp.Expr]:
        """Those with an ODE, but for the moments of what is random."""
        moments = {block for block, _, _ in moment_places(self.subject).values()}
        found = dict.fromkeys(x for group in self.groups for x in group.rates)
        return [x for x in found if x not in moments]

    @cached_property
    def places(self) -> dict[sp.Symbol, Place]:
        places = moment_places(self.subject)
        for block in self._unknowns:
            entries = self.subject.components.entries(block)
            places |= {
                x: (block, k // entries.cols, k % entries.cols) for k, x in enumerate(entries)
            }
        return places

    @cached_property
    def _named(self) -> dict[str, Blocks]:
        """The unknowns, the two Riccati solutions whole, and the gains in u = -L x_hat and K dy."""
        lqg = self.subject.lqg
        wholes = {"P": lqg.estimator.P, "K": lqg.estimator.gain}
        if lqg.controller:
            wholes |= {"S": lqg.controller.S, "L": lqg.controller.gain}
        named = {x.name: Blocks.of(x) for x in self._unknowns}
        return {self.subject.plant.symbol(name).name: x for name, x in wholes.items()} | named

    def names(self) -> Collection[str]:
        return self._named.keys()

    def lookup(self, name: str) -> sp.Matrix:
        return self.subject.components.whole(self._named[name])

    def owns(self, atom: sp.Symbol) -> bool:
        return atom in self.subject.moments or atom in self.places

    def reduced(self, formula: sp.Expr) -> sp.Expr:
        """In the unknowns of the equations."""
        return self.subject.in_basis(formula, self._gaussian)

    @cached_property
    def _gaussian(self) -> Basis:
        return gaussian_basis(self.subject)

    def _entries(self, blocks: Iterable[sp.Expr]) -> list[str]:
        return [name for x in blocks for name in self.subject.components.named_entries(x)]

    def _moments(self, degrees: Iterable[int]) -> list[sp.Symbol]:
        size, kind = len(self.subject.states), self.subject.options.kind
        return [self.subject.moment(kind, n) for degree in degrees for n in indices(size, degree)]

    def usual(self) -> list[str]:
        moments = self._moments(range(1, (self.subject.options.order or 2) + 1))
        riccati = self.subject.lqg.derivation["filter-riccati"]
        return [x.name for x in moments] + self._entries(riccati.rates)

    def solvable(self) -> list[str]:
        groups = (g for g in self.groups if g.label in ("filter-riccati", "control-riccati"))
        return self._entries(x for group in groups for x in group.rates)

    def derivation(self, entrywise: bool = False) -> Derivation:
        options = self.subject.options
        higher = self._moments(range(3, (options.order or 2) + 1))
        if higher and not self.model.scalar_case:
            require_sizes(self.model, self.subject.components)
        unused = options.closure or options.expand is not None
        notes = ("The equations close by themselves, so no approximation is used.",)
        return Derivation.of(*self.groups, self._conversions(higher), notes=notes if unused else ())

    def _conversions(self, atoms: Atoms) -> Group:
        equations = (Equation(x, self.reduced(x)) for x in atoms if x not in self.places)
        return Group("conversions", "Moments of the Gaussian law", tuple(equations))

    def needed(self, atoms: Atoms) -> tuple[Group, ...]:
        used = {x for atom in atoms for x in self.reduced(atom).free_symbols}
        return defining_groups(self.groups, {self.places[x][0].name for x in used})

    def defining(self, atoms: Atoms) -> Derivation:
        return Derivation.of(*self.needed(atoms), self._conversions(atoms))

    def parameters(self, atom: sp.Symbol) -> list[sp.Expr]:
        used = {x for group in self.needed([atom]) for x in group.symbols()}
        return [x for x in self.model.symbols.values() if x in used]

    def conditions(self, atom: sp.Symbol) -> list[Condition]:
        control, controller = self.model.control, self.subject.lqg.controller
        if not (control and controller):
            return []
        if not any(group.label == "control-riccati" for group in self.needed([atom])):
            return []
        components = self.subject.components
        weights = "The cost's weights must be positive, and the state's may be 0. Change them."
        return [
            before_the_end(components.scalar(control.end)),
            *(Condition(x >= 0, weights) for x in components.whole(controller.Q).diagonal()),
            *(Condition(x > 0, weights) for x in components.whole(controller.R).diagonal()),
        ]

    @cached_property
    def _uncontrolled(self) -> Moments:
        """With no input, the states obey their own SDE whatever is observed."""
        sde, count = self.model.sde, len(self.subject.plant.states)
        rows = [sde.states.index(x) for x in self.subject.plant.states]
        alone = replace(
            sde,
            states=[sde.states[i] for i in rows],
            drift=[sde.drift[i] for i in rows],
            diffusion=[sde.diffusion[i] for i in rows],
            initial=dict(
                zip(self.subject.plant.states, self.subject.plant.laws[:count], strict=True)
            ),
        )
        model = Model(alone, positive=self.model.positive, scalar_case=self.model.scalar_case)
        subject = self.subject
        return Moments(Subject(model, subject.given, subject.options, subject.numeric))

    def _are_of_states(self, atoms: Iterable[sp.Symbol]) -> bool:
        """If they are, they become atoms of the uncontrolled model too."""
        if self.model.control or not all(x in self.subject.moments for x in atoms):
            return False
        inner = self._uncontrolled.subject
        count = len(inner.states)
        found = [self.subject.moments[x] for x in atoms]
        if any(any(index[count:]) for _, index in found):
            return False
        for kind, index in found:
            inner.moment(kind, index[:count])
        return True

    def closed_forms(self, atoms: Atoms) -> Formulas:
        forms: dict[sp.Symbol, sp.Expr] = {}
        for atom in atoms:
            if self._are_of_states([atom]):
                forms |= self._uncontrolled.closed_forms([atom])
                continue
            labels = [group.label for group in self.needed([atom])]
            if len(labels) > 1 or not labels[0].endswith("riccati"):
                return super().closed_forms([atom])
            forms |= self._flow(labels[0])
        return forms

    def _solve_riccati(self, label: str) -> Formulas:
        components, group = self.subject.components, self.subject.lqg.derivation[label]
        if self.subject.any_size and not self.model.scalar_case:
            require_sizes(self.model, components)
        end = next(components.scalar(eq.at) for eq in group if eq.at is not None)
        direction = 1 if label.endswith("filter-riccati") else -1
        unknowns = list(group.rates)
        symbols, rates, start = (
            _assembled(components, unknowns, list(values))
            for values in (unknowns, group.rates.values(), group.boundary.values())
        )
        flow = dict(zip(symbols, direction * rates, strict=True))
        initial = dict(zip(symbols, start, strict=True))
        solution = dict(zip(symbols, riccati_flow(symbols, flow, initial).P, strict=True))
        self.subject.require_printable(solution.values())
        prove_solution(flow, initial, solution)
        return {x: form.subs(TIME, direction * (TIME - end)) for x, form in solution.items()}

    def steady(self, formulas: Formulas) -> Steady:
        atoms = [x for f in formulas.values() for x in f.free_symbols if self.owns(x)]
        if self._are_of_states(atoms):
            return self._uncontrolled.steady(formulas)
        return super().steady(formulas)


def before_the_end(end: sp.Expr) -> Condition:
    return Condition(end >= TIME, f"This is defined up to the horizon only. Keep t <= {end}.")


def _assembled(
    components: Components, unknowns: Sequence[sp.Expr], values: Sequence[sp.Expr]
) -> sp.Matrix:
    """A symmetric matrix, from a value for each of its upper blocks, row by row."""
    count = int((2 * len(unknowns)) ** 0.5)
    places = [(i, j) for i in range(count) for j in range(i, count)]
    cells = {}
    for (i, j), unknown, value in zip(places, unknowns, values, strict=True):
        block = components.explicit(value, components.shape(unknown))
        cells[j, i], cells[i, j] = block.T, block
    return sp.Matrix(sp.BlockMatrix([[cells[i, j] for j in range(count)] for i in range(count)]))
