"""What a table is about: a model at some values, and the moments of its random states."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.matrices import symbols_in
from derive.algebra.polynomials import Index
from derive.control.explicit import Explicit, explicit_of
from derive.control.limits import Limits
from derive.control.long_run import LongRun
from derive.control.pipeline import LQG, derive_lqg
from derive.control.plant import Plant, plant_of
from derive.errors import ItokitError, UndecidedError
from derive.model.components import Components, has_sizes, in_components, require_sizes
from derive.model.model import Given, Model
from derive.moments.bases import Basis
from derive.moments.closures import CLOSURES, closure_rule
from derive.moments.names import moment_name
from derive.moments.system import MomentOptions, moment_system
from derive.processes.dynamics import looks_in
from derive.unknown_drift.structure import Structure, structure_of


@dataclass(frozen=True)
class Asked:
    """E, Law, Density, Path or Spectrum of some `functions` of the path, at some `points`.

    `given` pairs a state at some time with its value, which may be itself.
    """

    operator: str
    functions: tuple[sp.Expr, ...]
    points: tuple[sp.Expr, ...] = ()
    given: tuple[tuple[sp.Expr, sp.Expr], ...] = ()

    @property
    def parts(self) -> sp.Tuple:
        return sp.Tuple(*self.functions, *self.points, *(x for pair in self.given for x in pair))


class Subject:
    """`given` are values that the model's equations do not hold yet. The rest stay symbols.

    In a derivation, vectors keep any size unless one is given. In numeric work that size is 1.
    """

    def __init__(
        self, model: Model, given: Given, options: MomentOptions, numeric: bool = False
    ) -> None:
        self.model, self.given, self.options, self.numeric = model, given, options, numeric
        self.moments: dict[sp.Symbol, tuple[str, Index]] = {}
        self.asked: dict[sp.Symbol, Asked] = {}
        """What each quantity of the process is, other than a moment at t."""
        self.integrands: dict[sp.Symbol, sp.Expr] = {}
        """Each integral along the path is one more state."""
        self.free: dict[str, sp.Symbol] = {}
        """Names that quantities bring in, such as a time or a frequency."""
        self.numbering = count(1)
        """For the coefficients of backward equations, which must all differ."""
        self.remarks: list[str] = []
        """What a result must say of how a quantity was read or found."""
        self.longest: float = math.inf
        """The size of closed forms past which none is wanted, so that none is proved."""
        self.spellings: dict[str, str] = {}
        """The LaTeX of names that the printer could not spell by itself."""

    @cached_property
    def components(self) -> Components:
        """At size 1, a matrix with no value is written as its scalar case."""
        plain, model = Components(self.given), self.model
        scalars = {
            model.symbols[x.name]: form
            for x, form in model.scalar_case.items()
            if x.name in model.symbols and plain.shape(model.symbols[x.name]) == (1, 1)
        }
        return Components(scalars | self.given) if scalars else plain

    @property
    def any_size(self) -> bool:
        """Whether results must hold for vectors of every size."""
        return not (self.numeric or has_sizes(self.model, self.components))

    @cached_property
    def scalar_model(self) -> Model:
        """The model's SDE in scalars, at the given values."""
        self.require_sizes()
        return in_components(self.model, self.components)

    @cached_property
    def plant(self) -> Plant:
        return plant_of(self.model)

    @cached_property
    def lqg(self) -> LQG:
        return derive_lqg(self.model)

    @cached_property
    def explicit(self) -> Explicit:
        return explicit_of(self.plant, self.components)

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.lqg, self.explicit, self.components)

    @cached_property
    def limits(self) -> Limits:
        self.require_sizes()
        return Limits(self.long_run)

    def require_sizes(self) -> None:
        """For work on entries. A model with a scalar case has size 1 until it is given another."""
        if self.any_size and not self.model.scalar_case:
            require_sizes(self.model, self.components)

    @cached_property
    def drift(self) -> Structure | None:
        """The model as an unknown-drift problem, if it is one."""
        return structure_of(self.plant) if self.model.control and self.model.unknown else None

    @cached_property
    def vectors(self) -> tuple[sp.Expr, ...]:
        """What is random: the states, and their estimates if there is an observation."""
        if self.model.is_loop:
            return self.plant.states + self.plant.estimates[self.plant.hidden]
        return tuple(self.model.sde.states)

    @cached_property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The components of `vectors`."""
        return tuple(x for vector in self.vectors for x in self.components.entries(vector))

    def randoms(self, f: sp.Expr) -> list[sp.Expr]:
        """The states and the integrals, at t and at the other times that f holds."""
        return [*self.states, *self.integrands, *looks_in(f)]

    def remark(self, *notes: str) -> None:
        self.remarks += [note for note in notes if note not in self.remarks]

    @cached_property
    def facts(self) -> Facts:
        """The declared signs, and the model's defaults as the usual values."""
        usual: Given = {}
        with suppress(ItokitError):
            usual = {} if self.numeric else self.model.settings({})[1]
        numbers = {x: v for x, v in usual.items() if v.is_number and v.is_finite}
        return Facts(self.scalar_model.positive, numbers)

    @cached_property
    def is_taken_as_gaussian(self) -> bool:
        """Whether the normal closure is asked for at order 2, and is needed."""
        options = self.options
        if self.model.is_loop or not options.closure or (options.order or 2) != 2:
            return False
        return closure_rule(options.closure, 2) == CLOSURES["normal"] and (
            moment_system(self.scalar_model, 2, "central", "normal", options.expand).approximate
        )

    def require_printable(self, forms: Iterable[sp.Expr]) -> None:
        nodes = (node for form in forms for node in sp.preorder_traversal(form))
        if any(count > self.longest for count, _ in enumerate(nodes)):
            raise UndecidedError(
                "The formula runs to pages, so it is left to derive --closed-form."
            )

    def moment(self, kind: str, index: Index) -> sp.Expr:
        """The symbol of a raw or central moment, or of a cumulant."""
        if not any(index):
            return sp.S.One
        symbol = sp.Symbol(moment_name([x.name for x in self.states], index, kind))
        lowest = {1: "raw", 2: kind.replace("cumulant", "central")}
        self.moments[symbol] = (lowest.get(sum(index), kind), index)
        return symbol

    def basis(self, kind: str) -> Basis:
        return Basis(kind, len(self.states), lambda index: self.moment(kind, index))

    def in_basis(self, formula: sp.Expr, basis: Basis) -> sp.Expr:
        used = (x for x in symbols_in(formula) if x in self.moments)
        return formula.xreplace({x: basis.value(*self.moments[x]) for x in used})
