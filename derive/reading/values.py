"""Values and laws as they come from a model file, from --set or from Python."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import sympy as sp

from derive.algebra.symbols import exact
from derive.errors import InputError
from derive.reading.expressions import expression
from derive.reading.grammar import Node
from derive.reading.literals import syntax_of

Names = Mapping[str, sp.Expr]


@contextmanager
def located(where: str) -> Iterator[None]:
    """Say in any input error where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_value(value: object, what: str, names: Names) -> sp.Expr:
    """An expression, or an explicit matrix for a list. `names` are the declared symbols."""
    with located(what):
        if isinstance(value, sp.Expr):
            return exact(value)
        node = syntax_of(value, "The value")
        if node.kind != "items":
            return read_node(node, names)
        rows = [row.args if row.kind == "items" else (row,) for row in node.args]
        matrix = [[read_node(entry, names) for entry in row] for row in rows]
        if len(set(map(len, rows))) > 1 or any(x.free_symbols for row in matrix for x in row):
            raise node.error("A matrix needs rows of one length that hold numbers only.")
        return sp.ImmutableMatrix(matrix)


def named(leaf: Node, names: Names) -> sp.Expr | None:
    return names.get(leaf.text) if leaf.kind == "name" else None


def read_node(node: Node, names: Names) -> sp.Expr:
    return expression(node, lambda leaf: named(leaf, names))
