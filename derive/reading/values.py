"""Values and laws as they come from a model file, from --set or from Python."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import sympy as sp

from derive.errors import InputError
from derive.model.laws import ARGUMENTS, Law, exact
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
        if node.kind == "items":
            return Law("Fixed", (read_value(value, "The list", names),))
        calls = [x for x in node.walk() if x.kind == "call"]
        laws = [x for x in calls if x.text in ARGUMENTS or len(x.args) > 1]
        if not laws:
            return Law("Fixed", (_read(node, names),))
        law, draw = Law(laws[0].text, tuple(_read(x, names) for x in laws[0].args)), sp.Dummy()
        whole = expression(node, lambda x: draw if x is laws[0] else _named(x, names))
        if whole == draw:
            return law
        if len(laws) > 1 or whole.is_Matrix or whole.diff(draw).has(draw):
            raise node.error("A law may only be scaled and shifted, as in LogNormal(m, s) - 1.")
        return replace(law, shift=whole.subs(draw, 0), factor=whole.diff(draw))


def _named(leaf: Node, names: Names) -> sp.Expr | None:
    return names.get(leaf.text) if leaf.kind == "name" else None


def _read(node: Node, names: Names) -> sp.Expr:
    return expression(node, lambda leaf: _named(leaf, names))
