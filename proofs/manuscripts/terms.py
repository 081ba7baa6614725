"""A printed formula as a tree, and what its reader must know of the model."""

from dataclasses import dataclass
from typing import Any, Protocol

import sympy as sp

from proofs.manuscripts.atoms import (
    SymbolTable,
)


@dataclass(frozen=True)
class Term:
    """A node of a formula. By `kind`, `value` is a number, a symbol, a name or a list of signs."""

    kind: str
    args: tuple["Term", ...] = ()
    value: Any = None

    def walk(self) -> list["Term"]:
        return [self, *(term for arg in self.args for term in arg.walk())]

    @property
    def differentials(self) -> int:
        """How many differentials one of its terms multiplies. A power counts as several."""
        if self.kind in ("differential", "ito"):
            return 1
        counts = [arg.differentials for arg in self.args]
        if self.kind == "power":
            return 2 * counts[0] if self.args[1].value != -1 else 0
        return sum(counts) if self.kind == "product" else max(counts, default=0)

    def other_reading(self, leading: bool = False) -> "Term":
        """E(x)^2 may be the mean of the square, and a prime on a `leading` symbol a derivative."""
        if leading and (self.kind, self.value) == ("transpose", "'"):
            return Term("rate", self.args)
        if self.kind == "power" and (self.args[0].kind, self.args[0].value) == ("mean", ")"):
            return Term("mean", (Term("power", (*self.args[0].args, self.args[1])),))
        leading &= self.kind in ("at", "sum") and len(self.args) == 1
        return Term(self.kind, tuple(arg.other_reading(leading) for arg in self.args), self.value)


class Vocabulary(Protocol):
    table: SymbolTable
    has_vectors: bool
    size: sp.Expr

    def is_timed(self, symbol: sp.Expr) -> bool: ...
    def is_unknown(self, symbol: sp.Expr) -> bool: ...
    def is_mirrored(self, symbol: sp.Expr) -> bool: ...
    def is_time(self, symbol: sp.Expr) -> bool: ...
    def has_differential(self, symbol: sp.Expr) -> bool: ...
    def takes_parameters(self, symbol: sp.Expr) -> bool: ...
    def needs_time(self, symbol: sp.Expr) -> bool: ...
