"""A printed formula as a tree, and what its reader must know of the model."""

from dataclasses import dataclass
from typing import Any, Protocol

import sympy as sp

from proofs.auditing.atoms import (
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


class Vocabulary(Protocol):
    table: SymbolTable
    has_vectors: bool
    size: sp.Expr

    def is_timed(self, symbol: sp.Expr) -> bool: ...
    def is_unknown(self, symbol: sp.Expr) -> bool: ...
    def is_time(self, symbol: sp.Expr) -> bool: ...
    def has_differential(self, symbol: sp.Expr) -> bool: ...
    def takes_parameters(self, symbol: sp.Expr) -> bool: ...
    def needs_time(self, symbol: sp.Expr) -> bool: ...
