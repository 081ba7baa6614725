"""Derivations as plain text for a terminal, and as JSON."""

import textwrap
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from derive.algebra.factoring import is_negative
from derive.equations import Derivation, Equation
from derive.latex.printer import negated

COLUMNS = 100


class _Printer(StrPrinter):
    """SymPy's str form, except that matrix sums keep their order and no term is sorted twice."""

    def _print_MatAdd(self, expr: sp.MatAdd) -> str:
        terms = (
            f"- {self._bracketed(negated(x))}" if is_negative(x) else f"+ {self._print(x)}"
            for x in expr.args
        )
        text = " ".join(terms)
        return text[2:] if text[0] == "+" else "-" + text[2:]

    def _print_MatMul(self, expr: sp.MatMul) -> str:
        if is_negative(expr):
            return "-" + self._bracketed(negated(expr))
        return "*".join(map(self._bracketed, expr.args))

    def _bracketed(self, expr: sp.Expr) -> str:
        text = str(self._print(expr))
        return f"({text})" if isinstance(expr, sp.Add | sp.MatAdd) else text

    def _print_Tuple(self, expr: sp.Tuple) -> str:
        return f"[{', '.join(map(self._print, expr))}]"


def expression_text(expr: sp.Basic) -> str:
    return str(_Printer().doprint(expr))


def equation_text(equation: Equation) -> str:
    name, right = equation.name, expression_text(equation.rhs)
    if equation.kind == "relation":
        return (
            f"{equation.rhs.lhs} != {equation.rhs.rhs}"
            if isinstance(equation.rhs, sp.Ne)
            else right
        )
    if equation.kind == "ode":
        return f"d/dt {name} = {right}"
    if equation.kind == "sde":
        terms = [
            f"d{x}" if c == 1 or isinstance(c, sp.Identity) else f"{_Printer()._bracketed(c)}*d{x}"
            for c, x in equation.parts
        ]
        return f"d{name} = {' + '.join(terms).replace('+ -', '- ') or 0}"
    if equation.kind == "integral":
        before = f"{expression_text(equation.offset)} + " if equation.offset != 0 else ""
        low, high = equation.limits
        return f"{name} = {before}integral from {low} to {high} of {right}"
    return f"{name} = {right}" if equation.at is None else f"{name}({equation.at}) = {right}"


def wrapped(text: str, indent: str = "", hanging: str = "    ") -> str:
    """Lines that fit a terminal. In a formula, a line starts with its + or -."""
    if len(indent) + len(text) <= COLUMNS:
        return indent + text
    held = text.replace(" + ", " +\0").replace(" - ", " -\0")
    lines = textwrap.wrap(
        held,
        COLUMNS,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")


def derivation_text(derivation: Derivation) -> str:
    out = ["".join(c if c.isprintable() else " " for c in derivation.title)]
    for group in derivation.groups:
        out += ["", group.title, *(wrapped(equation_text(eq), "  ") for eq in group)]
    for note in derivation.notes:
        out += ["", wrapped(note, hanging="")]
    return "\n".join(out)


def derivation_json(derivation: Derivation) -> dict[str, Any]:
    def strings(table: Mapping[str, sp.Expr]) -> dict[str, str]:
        return {name: expression_text(expr) for name, expr in table.items()}

    return {
        "name": derivation.title,
        "odes": strings(derivation.odes),
        "initial": strings(derivation.initial),
        "closed_forms": strings(derivation.closed_forms),
        "steady": strings(derivation.steady),
        "conditions": list(map(expression_text, derivation.conditions)),
        "stability": list(map(expression_text, derivation.stability)),
        "unclosed": list(derivation.unclosed),
        "approximate": derivation.approximate,
        "notes": list(derivation.notes),
        "groups": {
            group.label: list(map(equation_text, group))
            for group in derivation.groups
            if group.label != "moments"
        },
    }
