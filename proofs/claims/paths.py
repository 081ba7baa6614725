"""A model's quantities along the way to a limit, where the claim's variable is a function of X."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.symbols import TIME
from derive.errors import InputError, unknown_name
from derive.model.model import Model, Values
from derive.odes.roots import Root
from derive.quantities.family import Family
from derive.quantities.table import Quantities
from derive.reading.grammar import Node
from derive.reading.literals import INFINITY
from derive.reading.values import read_value
from derive.time_limit import stage
from numeric.quantities.costs import cost_ball
from proofs.asymptotics.sampling import Sampler
from proofs.asymptotics.scales import X

_FAR = 10**25
"""A value of X at which a condition along the path is as it will stay."""


def own_names(model: Model) -> list[str]:
    return ["t", *model.symbols, *model.roots, *(x.name for x in model.sde.states)]


def require_used(model: Model, values: Values, names: Collection[str]) -> None:
    """Refuse a value that the model does not have and that no claim names: it is a slip."""
    for name in map(model.spelling, values):
        if name not in (*own_names(model), *names):
            raise unknown_name("parameter or state", name, own_names(model))


class Path:
    """`resolve` turns a name or a moment into an expression in X.

    A quantity with no closed form stays a symbol, with an entry in `definitions` (a Root, or a
    formula in integrals of positive functions) for the symbolic route and in `samplers` for the
    numeric one. `parameters` collects the values that were used.
    """

    def __init__(self, model: Model, values: Values, variable: str, position: sp.Expr) -> None:
        self.definitions: dict[sp.Symbol, sp.Expr | Root] = {}
        self.samplers: dict[sp.Symbol, Sampler] = {}
        self.parameters: dict[str, sp.Expr] = {}
        self.model, self.variable = model, model.spelling(variable)
        self.moving = TIME if variable == "t" else sp.Dummy(self.variable)
        self.put = {self.moving: position}
        field = model.field_of(variable)
        self.values = {
            model.spelling(x): v for x, v in values.items() if model.field_of(x) != field
        }
        if "t" in self.values:
            self.put[TIME] = time = read_value(self.values.pop("t"), "t", {})
            if not (time.is_number and time.is_extended_nonnegative):
                raise InputError(f"t is {time}. Give it a number from 0 up, or inf.")

    @cached_property
    def table(self) -> Quantities:
        own = own_names(self.model)
        values = {x: value for x, value in self.values.items() if x in own}
        others = {x: read_value(v, x, {}) for x, v in self.values.items() if x not in own}
        if self.variable in (*self.model.symbols, *self.model.roots):
            values[self.variable] = self.moving
        elif self.variable not in own:
            others[self.variable] = self.moving
        return Quantities.at(self.model, values, constants=others)

    def resolve(self, node: Node) -> sp.Expr | None:
        if node.kind == "call" or node.text in ("pi", *INFINITY):
            return None
        if node.kind == "name" and (value := self._setting(node)) is not None:
            return value
        if self.variable in (x.name for x in self.model.sde.states if x not in self.model.observed):
            raise InputError(f"{self.variable} is a state. Take the limit in t or in a parameter.")
        return self._quantity(node, self._scalar(node, self.table.read(node)))

    def _setting(self, node: Node) -> sp.Expr | None:
        name = self.model.spelling(node.text)
        if name == self.variable:
            return self.put[self.moving]
        if name in self.values and name in (x.name for x in self.model.observed):
            return read_value(self.values[name], name, {})
        found = self.table.read.parameter(name)
        if found is None:
            return None
        value = self._scalar(node, found)
        self._require_values(node, value)
        if name == "t" and self.put[TIME] == sp.oo:
            raise node.error("t is infinite here. Take the limit in t, or give it a finite value.")
        if name != "t" and not value.has(self.moving):
            self.parameters[name] = value
        return value.xreplace(self.put)

    @staticmethod
    def _scalar(node: Node, value: sp.Matrix) -> sp.Expr:
        if len(value) > 1:
            raise node.error(
                f"This is {value.rows} by {value.cols}, and a claim is about one number. "
                "Name an entry, as in P11_1_2 or Var[x_1]."
            )
        return value[0]

    def _require_values(self, node: Node, *values: sp.Expr) -> None:
        loose = {x for value in values for x in value.free_symbols} - self.put.keys()
        if missing := sorted(x.name for x in loose):
            what = f"{node.text} needs a value" if node.kind == "name" else "This needs a value"
            what = "No value" if missing == [node.text] else what
            raise node.error(
                f"{what} for {' and '.join(missing)}. Give it, as in --set {missing[0]}=3."
            )

    def _quantity(self, node: Node, formula: sp.Expr) -> sp.Expr:
        table = self.table
        timed = formula.has(TIME) or not all(x.timeless for x in table.owners(table.atoms(formula)))
        self._note(node, table.parameters(formula), timed)
        if timed and self._far(TIME >= 0) == sp.false:
            raise node.error("This needs t >= 0. Change the point, or its side.")
        for condition in table.conditions(formula):
            if self._far(condition.relation) == sp.false:
                raise node.error(condition.complaint)
        if timed and self.put[TIME] == sp.oo:
            return self._stationary(node, formula).xreplace(self.put)
        return self._exact(formula).xreplace(self.put)

    def _far(self, relation: sp.Basic) -> sp.Basic:
        return relation.subs({x: value.subs(X, _FAR) for x, value in self.put.items()})

    def _note(self, node: Node, symbols: list[sp.Expr], timed: bool) -> None:
        """A matrix of size 1 goes by the name of its scalar case."""
        roots = {matrix: root for root, matrix in self.model.roots.items()}
        found = {}
        for symbol in symbols:
            name = roots.get(symbol.name, symbol.name)
            value: Any = self.table.read.parameter(name) or self.table.read.parameter(symbol.name)
            found[name] = value[0] if len(value) == 1 else sp.ImmutableMatrix(value)
        if timed:
            found["t"] = TIME
        self._require_values(node, *found.values())
        fixed = {name: value for name, value in found.items() if not value.has(self.moving)}
        self.parameters |= {name: fixed[name].xreplace(self.put) for name in sorted(fixed)}

    def _stationary(self, node: Node, formula: sp.Expr) -> sp.Expr:
        steady = self.table.steady({X: formula})
        tests = steady.conditions.get(X, ())
        if X not in steady.values or any(self._far(test > 0) == sp.false for test in tests):
            raise node.error("This has no stationary value there. Give a finite t.")
        return steady.values[X]

    @stage("Solving in closed form", "Lower the order, or use simulate.")
    def _exact(self, formula: sp.Expr) -> sp.Expr:
        forms: dict[sp.Symbol, sp.Expr] = {}
        for family, atoms in self.table.owners(self.table.atoms(formula)).items():
            found = family.exact(atoms)
            forms |= {atom: self._form(family, atom, found[atom]) for atom in atoms}
        return self.table.put_in(formula, forms)

    def _form(self, family: Family, atom: sp.Symbol, form: sp.Expr | Root) -> sp.Expr:
        if not isinstance(form, Root) and not (family.implicit and form.has(sp.Integral)):
            return self._exact(form) if self.table.atoms(form) else form
        symbol = sp.Symbol(atom.name, positive=True)
        self.definitions[symbol] = form.xreplace(self.put)
        self.samplers[symbol] = lambda x, digits: cost_ball(
            family, atom, {self.moving: self.put[self.moving].subs(X, x)}, digits
        )
        return symbol
