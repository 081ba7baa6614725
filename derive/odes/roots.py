"""A quantity that is known only as the root of an equation."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Root:
    """`value`, where the positive `unknown` solves balance = 1. The balance falls as it grows."""

    unknown: sp.Symbol
    balance: sp.Expr
    value: sp.Expr

    def xreplace(self, values: Mapping[sp.Expr, sp.Expr]) -> "Root":
        return Root(self.unknown, self.balance.xreplace(values), self.value.xreplace(values))
