"""The unknown-drift derivation in the symbols of a model that has its structure."""

import re
from dataclasses import replace

import sympy as sp

from derive.algebra.equations import Group, snapshot, snapshot_parts
from derive.algebra.matrices import commuted, shape_of, substitute, symbols_in
from derive.algebra.signs import either_root
from derive.algebra.symbols import TIME
from derive.unknown_drift.structure import Structure
from derive.unknown_drift.system import model


class Renaming:
    """For a structure with one state, which is a scalar or a vector."""

    def __init__(self, structure: Structure) -> None:
        self.plant, (self.state,) = structure.plant, structure.states
        self.blocks = {name: x[0, 0].expr() for name, x in structure.settings.items()}
        scalar_case = dict(self.plant.model.scalar_case)
        self.scalars = {name: commuted(x).xreplace(scalar_case) for name, x in self.blocks.items()}
        self.scalars |= {root: either_root(self.scalars[x]) for root, x in model().roots.items()}

    def name(self, name: str) -> str:
        """That of a derived quantity: e_q becomes e_x, and a name that is taken gives way."""
        own = {"q": self.state.name, "a": self.blocks["a"].name}
        name = re.sub(r"\b[qa](?=_hat\b)|(?<=\be_)[qa]\b", lambda found: own[found[0]], name)
        stem = name.removesuffix("_star")
        return replace(self.plant, suffix=name[len(stem) :]).symbol(stem).name

    def _symbol(self, symbol: sp.Expr) -> sp.Expr:
        if parts := snapshot_parts(symbol):
            return snapshot(self._symbol(parts[0]), self.blocks[parts[1]])
        if symbol.name in self.scalars:
            return (self.blocks if symbol.is_Matrix else self.scalars)[symbol.name]
        return symbol if symbol == TIME else symbol.func(self.name(symbol.name), *symbol.args[1:])

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if not self.state.is_Matrix:
            expr = commuted(expr)
        elif expr.has(sp.MatrixExpr):
            expr = expr.xreplace({model().sde.states[0].rows: shape_of(self.state)[0]})
        new = {x: self._symbol(x) for x in symbols_in(expr)}
        only_names = all(value.is_symbol for value in new.values())
        return expr.xreplace(new) if only_names else substitute(expr, new)

    def group(self, group: Group) -> Group:
        renamed = (replace(eq.map(self), lhs=self(eq.lhs)) for eq in group)
        return replace(group, equations=tuple(renamed))
