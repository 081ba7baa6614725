"""A typed formula as SymPy sees it before any model gives it meaning, for display."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from derive.reading.expressions import FUNCTIONS, expression
from derive.reading.grammar import Node
from derive.writing.names import typewriter
from derive.writing.printer import Printer
from derive.writing.text import expression_text


def displayed(node: Node, notation: dict[str, str]) -> sp.Expr:
    """Each moment becomes a symbol, whose spelling joins `notation`. Decimals stay as typed."""

    def resolve(leaf: Node) -> sp.Expr | None:
        if leaf.kind == "call" and leaf.text not in FUNCTIONS and leaf.args[0].text == "t":
            return sp.Symbol(leaf.text)
        if leaf.kind != "moment":
            return None
        args = [displayed(arg, notation) for arg in leaf.args]
        name = f"{leaf.text}[{','.join(map(expression_text, args))}]"
        inside = ", ".join(map(Printer(notation), args))
        form = r"\mathbb{E}[%s]" if leaf.text == "E" else rf"\operatorname{{{leaf.text}}}(%s)"
        notation.setdefault(name, form % inside)
        return sp.Symbol(name)

    return expression(_with_decimals(node), resolve)


def _with_decimals(node: Node) -> Node:
    if node.kind == "number" and "." in node.text and "e" not in node.text.lower():
        return replace(node, kind="name")
    return replace(node, args=tuple(map(_with_decimals, node.args)))


def typed_latex(node: Node, notation: Mapping[str, str], has_vectors: bool = False) -> str:
    """As one factor. A formula in vectors is quoted, since its products must keep their order."""
    if has_vectors and any(x.kind in ("product", "power", "transpose") for x in node.walk()):
        return rf"\mbox{{{typewriter(node.source)}}}"
    spellings = dict(notation)
    value = displayed(node, spellings)
    text = Printer(spellings)(value)
    return text if value.is_Symbol else rf"\left({text}\right)"


def moment_text(node: Node) -> Iterator[str]:
    """The outermost moments in a formula, as text that reads back as them."""
    if node.kind == "moment":
        yield displayed(node, {}).name
    else:
        for arg in node.args:
            yield from moment_text(arg)
