"""Which names of a claim stand for all their values, and which are held at one."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache, cached_property

import sympy as sp

from derive.algebra.matrices import symbols_in
from derive.algebra.polynomials import slope_of
from derive.algebra.symbols import TIME
from derive.errors import InputError, unknown_name
from derive.model.model import Model, Values
from derive.quantities.table import Quantities
from derive.reading.expressions import is_letter, is_product
from derive.reading.grammar import Node
from derive.reading.values import read_node, read_value
from proofs.asymptotics.signs import Point
from proofs.claims.domain import needs_of
from proofs.claims.statements import Link, Statement

_LIKE_A_QUANTITY = re.compile(r"([PSXYZMLe]|Phi|Gamma)\d*(_\w+)?|\w+_\w{3,}")
"""Outside a moment, such a name is more likely a slip than a constant."""


def own_names(model: Model) -> list[str]:
    return ["t", *model.symbols, *model.roots, *model.callables, *map(str, model.sde.states)]


def require_used(model: Model, values: Values, names: Collection[str]) -> None:
    """Refuse a value that the model does not have and that nothing names: it is a slip."""
    formulas = " ".join(x for x in values.values() if isinstance(x, str))
    for name in map(model.field_of, values):
        if name not in (*own_names(model), *names, *re.findall(r"\w+", formulas)):
            raise unknown_name("parameter or state", name, own_names(model))


class Scope:
    """`free` has a symbol for each name that stands for all its values. `values` hold the others,
    where the model's defaults do not. The `variable` of a limit is `moving`."""

    def __init__(
        self, model: Model, values: Values, variable: str, free: Mapping[str, sp.Symbol] = {}
    ) -> None:
        self.model, self.variable, self.free = model, model.spelling(variable), dict(free)
        self.moving = TIME if variable == "t" else sp.Dummy(self.variable)
        field = model.field_of(variable)
        self.values = {
            model.spelling(x): v for x, v in values.items() if model.field_of(x) != field
        }
        self.table_at = cache(self._table_at)
        self.rates: set[sp.Expr] = set()
        """Those of the exponentials in time that the closed forms of moments hold."""
        self.position: sp.Expr | None = None
        """That of the variable, once some quantity of the model has been read."""

    def at(self, point: Point) -> "Scope":
        numbers = {name: point[x] for name, x in self.free.items() if x in point}
        rest = {name: x for name, x in self.free.items() if x not in point}
        return Scope(self.model, self.values | numbers, self.variable, rest)

    @cached_property
    def formulas(self) -> dict[str, sp.Expr]:
        """The values that are scalars."""
        laws = {x.name for x in self.model.sde.states} - {x.name for x in self.model.observed}
        plain = (x for x in self.values if "(" not in x and x not in (*laws, *self.model.callables))
        found = {name: read_value(self.values[name], name, {}) for name in plain}
        return {name: x for name, x in found.items() if not x.is_Matrix}

    @cached_property
    def started(self) -> Model:
        """With the starts and the functions that are set."""
        own = {*map(str, self.model.sde.states), *self.model.callables}
        values = {x: v for x, v in self.values.items() if self.model.field_of(x) in own}
        observed = [x.name for x in self.model.observed]
        return self.model.read_values({x: v for x, v in values.items() if x not in observed})[0]

    @cached_property
    def parameters(self) -> list[str]:
        """The model's, and any that its values bring in."""
        model, own = self.started, own_names(self.started)
        formulas = (v for x, v in self.formulas.items() if x in own and x != "t")
        defaults = (read_value(v, x, {}) for x, v in model.parameters.items() if x in model.symbols)
        brought = symbols_in(*(x for x in (*formulas, *defaults) if not x.is_Matrix))
        return list(dict.fromkeys([*model.symbols, *(x.name for x in brought if x != TIME)]))

    def _table_at(self, place: sp.Expr) -> Quantities:
        observed = {x.name for x in self.model.observed}
        own = {*own_names(self.model), *self.parameters} - observed
        every = {**self.values, **self.free, self.variable: place}
        every = {x: v for x, v in every.items() if x not in ("t", "")}
        values = {x: v for x, v in every.items() if self.model.field_of(x) in own}
        others = {x: self._resolved(v, x, place) for x, v in every.items() if x not in values}
        table = Quantities.at(self.model, values, constants=others)
        for name in (x for x in others if x != self.variable and table.read.is_quantity(x)):
            raise InputError(f"{name} is a quantity of the model, and cannot be set. Drop that.")
        return table

    def _resolved(self, value: object, name: str, place: sp.Expr) -> sp.Expr:
        known = {sp.Symbol(x): v for x, v in (self.formulas | self.free).items() if x != name}
        formula = read_value(value, name, {})
        for _ in known:
            formula = formula.xreplace(known)
        return formula.xreplace({sp.Symbol(self.variable): place})

    @cached_property
    def time(self) -> sp.Expr | None:
        """The value of t, which may follow the variable."""
        if "t" not in self.values:
            return self.free.get("t")
        time = self._resolved(self.values["t"], "t", self.moving)
        for x in time.free_symbols - {self.moving} if not time.is_Matrix else ():
            if (value := self.table_at(self.moving).read.parameter(x.name)) is not None:
                time = time.xreplace({x: value[0]})
        if time.is_Matrix or time.is_extended_negative or time.has(TIME):
            raise InputError(f"t is {time}. Give it a number from 0 up, or inf.")
        return time

    @cached_property
    def drift_matrix(self) -> sp.Matrix | None:
        with suppress(InputError):
            sde = self.table_at(self.moving).subject.scalar_model.sde
            return sp.Matrix(sde.drift).jacobian(sde.states)
        return None

    @cached_property
    def defaulted(self) -> list[str]:
        """The names that take the model's defaults, with a root's name for its matrix."""
        model, roots = self.model, {matrix: root for root, matrix in self.model.roots.items()}
        taken = set(map(model.field_of, (*self.values, *self.free, self.variable)))
        return [roots.get(x, x) for x in map(model.field_of, model.parameters) if x not in taken]

    @property
    def zero_by_default(self) -> list[str]:
        """The free names that are taken to be positive, although their default is 0."""
        model = self.model
        zeros = [
            model.field_of(x) for x, v in model.parameters.items() if read_value(v, x, {}) == 0
        ]
        return [
            name for name, x in self.free.items() if x.is_positive and model.field_of(name) in zeros
        ]


def scope_of(statement: Statement, model: Model, values: Values, every: bool) -> Scope:
    """A parameter that the claim names, or that has no default, is free. With `every`, all are."""
    variable = statement.variable.text if statement.variable else ""
    held = Scope(model, {**values, **_equations(statement, model, values)}, variable)
    taken = set(map(model.field_of, (*held.values, held.variable)))
    typed = [x for x in statement.nodes if x.kind == "name" or _is_factor(x, held)]
    named = dict.fromkeys(model.spelling(x.text.rstrip("'")) for x in typed)
    named |= dict.fromkeys(x.name for v in held.formulas.values() for x in symbols_in(v))
    roots = {matrix: root for root, matrix in model.roots.items()}
    names = []
    for parameter in (x for x in held.parameters if x not in taken and not x.endswith("_t")):
        name = roots.get(parameter, parameter)
        name = parameter if parameter in named and name not in named else name
        if every or name in named or roots.get(parameter, parameter) not in held.defaulted:
            names.append(name)
    names = [x for x in names if _is_scalar(held, x)]
    known = {*own_names(held.started), *held.parameters, *taken} - set(map(str, model.observed))
    inside = {
        x.text for moment in statement.nodes if moment.kind == "moment" for x in moment.walk()
    }
    names += [x for x in named if x not in (*known, *taken) and _is_constant(held, x, x in inside)]
    positive = {*model.positive, *model.roots, *_declared(statement)}
    if any(x.kind == "moment" for x in statement.nodes) or named.keys() - {*known, *names}:
        needs = (x.as_coeff_Mul() for x in needs_of(held.started))
        positive |= {x.name for number, x in needs if x.is_Symbol and number > 0}
    free = {x: sp.Symbol(x, **{"positive" if x in positive else "real": True}) for x in names}
    if "t" not in taken:
        timeless = statement.variable is None and any(
            _reaches_below(x, "t") for x in statement.ranges
        )
        free["t"] = sp.Dummy("t", **{"real" if timeless else "positive": True})
    return Scope(model, held.values, variable, free)


def _reaches_below(link: Link, name: str) -> bool:
    """Whether it sets a range for that name that reaches below 0."""
    sides = (link.left, link.right)
    return any(x.text == name for x in sides) and any(x.kind == "sign" for x in sides)


def _is_factor(node: Node, scope: Scope) -> bool:
    """Any other name before a bracket may be a function."""
    return node.kind == "call" and is_product(node) and node.text.rstrip("'") in scope.parameters


def _is_scalar(scope: Scope, name: str) -> bool:
    symbol = scope.started.symbols.get(scope.model.field_of(name))
    if symbol is None or not symbol.is_Matrix:
        return True
    return scope.table_at(scope.moving).subject.components.shape(symbol) == (1, 1)


def _is_constant(scope: Scope, name: str, in_a_moment: bool) -> bool:
    """Whether a name that the model does not have may stand for any number."""
    if not is_letter(name) or name in ("pi", "f", "I", "i", "e") or name.endswith("_t"):
        return False
    if not in_a_moment and _LIKE_A_QUANTITY.fullmatch(name):
        return False
    table = scope.table_at(scope.moving)
    states = [x.name for x in (*table.subject.states, *table.subject.vectors)]
    slips = states if in_a_moment else [*states, *map(str.lower, states)]
    return name not in slips and not table.read.is_quantity(name)


def _declared(statement: Statement) -> list[str]:
    """The names that a hypothesis says are above a number that is not negative."""
    found = []
    for left, relation, right in statement.given:
        large, small = (left, right) if relation.text.startswith(">") else (right, left)
        if relation.text in ("<", ">") and (large.kind, small.kind) == ("name", "number"):
            found.append(large.text)
    return found


def _equations(statement: Statement, model: Model, values: Values) -> dict[str, sp.Expr]:
    """A hypothesis such as v0 = theta sets one of its names."""
    found: dict[str, sp.Expr] = {}
    taken = {*map(model.field_of, values), statement.variable and statement.variable.text}
    for left, relation, right in (x for x in statement.given if x.relation.text == "="):
        first, second = (read_node(x, {}) for x in (left, right))
        if first.is_Symbol and model.field_of(first.name) not in taken and not second.has(first):
            name, value = first.name, second
        else:
            gap = (first - second).xreplace({sp.Symbol(x): v for x, v in found.items()})
            open_names = (x for x in symbols_in(gap) if model.field_of(x.name) not in taken)
            lines = [x for x in open_names if slope_of(gap, x)]
            lines.sort(key=lambda x: not gap.diff(x).is_number)
            if not lines:
                raise relation.error("This sets no name that is still open. Write NAME = FORMULA.")
            name, value = lines[0].name, -gap.subs(lines[0], 0) / gap.diff(lines[0])
        found[name] = value
        taken.add(model.field_of(name))
    return found
