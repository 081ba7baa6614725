"""Values and laws as they come from a model file, from --set or from Python."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import sympy as sp

from derive.errors import InputError
from derive.laws import ARGUMENTS, Law, exact
from derive.reading.constants import syntax_of
from derive.reading.expressions import expression
from derive.reading.grammar import Node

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
            return _read(node, names)
        rows = [row.args if row.kind == "items" else (row,) for row in node.args]
        matrix = [[_read(entry, names) for entry in row] for row in rows]
        if len(set(map(len, rows))) > 1 or any(x.free_symbols for row in matrix for x in row):
            raise node.error("A matrix needs rows of one length that hold numbers only.")
        return sp.ImmutableMatrix(matrix)


def read_law(value: object, what: str, names: Names) -> Law:
    with located(what):
        if isinstance(value, Law | sp.Expr):
            return value if isinstance(value, Law) else Law("Fixed", (value,))
        node = syntax_of(value, "The value")
        if node.kind == "call" and (node.text in ARGUMENTS or len(node.args) > 1):
            return Law(node.text, tuple(_read(arg, names) for arg in node.args))
        return Law("Fixed", (_read(node, names),))


def _read(node: Node, names: Names) -> sp.Expr:
    return expression(node, lambda leaf: names.get(leaf.text) if leaf.kind == "name" else None)
