"""Verdicts in LaTeX, and the plot of how the samples converge."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from derive.errors import InputError
from derive.reading.expressions import expression
from derive.reading.grammar import Node, parse
from derive.unknown_drift.system import model
from derive.writing.layout import LINE
from derive.writing.names import escape, typewriter
from derive.writing.printer import Printer
from numeric.results.charts import Chart, Panel, Series
from proofs.claims.verdicts import Verdict

_SIGNS = {"->": r"\to", "~": r"\sim", "=": "="}


class _Inline(Printer):
    """With a slash for each fraction, so that lines of prose do not collide."""

    def _print_Rational(self, expr: sp.Rational) -> str:
        return str(expr)

    def _print_Mul(self, expr: sp.Expr) -> str:
        top, bottom = sp.fraction(expr)
        if bottom == 1:
            return super()._print_Mul(expr)
        above, below = self._print(top), self._print(bottom)
        above = f"({above})" if top.is_Add else above
        return f"{above}/({below})" if bottom.is_Add or bottom.is_Mul else f"{above}/{below}"

    def _print_Pow(self, expr: sp.Pow) -> str:
        return self._print_Mul(expr) if expr.exp.is_negative else str(super()._print_Pow(expr))


def _statement(verdict: Verdict) -> str:
    """A claim as mathematics. Other statements are sentences."""
    printer = Printer(model().notation)

    def side(node: Node) -> str:
        pieces = printer.pieces(_formula(node), LINE / 1.5)
        return r" \allowbreak ".join(piece.text for piece in pieces)

    try:
        claim = parse(verdict.statement, "claim")
        left, right, variable, point = claim.args
        if claim.text == "=":
            bound = "O" if right.text == "O" else f"\\{right.text}"
            target = rf"{bound}\Bigl({side(right.args[0])}\Bigr)"
        else:
            target = side(right)
        if (
            verdict.title
            and verdict.leading is not None
            and verdict.leading.has(sp.Integral)
            and claim.text == "="
        ):
            return (
                rf"$\displaystyle {side(left)} \sim {printer(verdict.leading)}$ as "
                rf"${side(variable)} \to {side(point.args[0])}$."
            )
        return (
            rf"$\displaystyle {side(left)} {_SIGNS[claim.text]} {target}$ as ${side(variable)} "
            rf"\to {side(point.args[0])}{point.text}$."
        )
    except InputError:
        return _prose(verdict.statement) + "."


def _prose(text: str) -> str:
    """With each word that is a formula, or a name with a digit or subscript, set as mathematics."""
    printer = _Inline(model().notation)

    def word(typed: str) -> str:
        core, end = re.fullmatch(r"(.*?)([.,;:]?)", typed).groups()  # type: ignore[union-attr]
        plain = re.sub(r"\b([PXYu])\*(?![\w*(])", r"\1_star", core)
        if core in ("=", "<", ">", "+", "-", "+/-"):
            return f"${core}${end}".replace("+/-", r"\pm")
        if re.search(r"[_^*/]|^[A-Z]\w*\d$|^[b-zB-Z]$|^(sigma|Sigma|Phi|Info|inf|kappa)$", plain):
            try:
                return f"${printer(_formula(parse(plain)))}${end}"
            except InputError:
                return typewriter(core) + end
        return escape(typed)

    # An equation such as T = 3 stays on one line.
    return re.sub(r" (\$[=<>]\$) ", r"~\1~", " ".join(map(word, text.split())))


def _formula(node: Node) -> sp.Expr:
    """With decimals kept as they were written."""

    def resolve(leaf: Node) -> sp.Expr | None:
        if leaf.kind != "moment":
            return None
        return sp.Symbol(f"{leaf.text}[{','.join(str(_formula(arg)) for arg in leaf.args)}]")

    def decimal(part: Node) -> Node:
        if part.kind == "number" and "." in part.text and "e" not in part.text.lower():
            return replace(part, kind="name")
        return replace(part, args=tuple(map(decimal, part.args)))

    return expression(decimal(node), resolve)


def verdicts_latex(verdicts: Sequence[Verdict]) -> str:
    """A paragraph for each. It needs only amsmath and amssymb."""
    out = []
    for verdict in verdicts:
        detail = (
            re.sub(r", where the constant is .*?\.(?= [A-Z]|$)", ".", verdict.detail)
            if verdict.title
            else verdict.detail
        )
        title = f"{_prose(verdict.title)}. " if verdict.title else ""
        out += [
            rf"\par\medskip{{\raggedright\noindent\textbf{{\boldmath {title}}}%",
            rf"{_statement(verdict)}\par\nopagebreak\smallskip\small\leftskip=1.5em\noindent",
            rf"\emph{{{verdict.verdict.capitalize()}}}, on {verdict.evidence} evidence.",
            rf"{_prose(detail)} {_prose(verdict.scope)}\par}}",
        ]
    return "\n".join(out) + "\n"


def convergence_chart(verdicts: Sequence[Verdict]) -> Chart:
    """Misfits that fall like a power on the left, and those that fall like 1/log on the right."""
    rates = [x for x in verdicts if x.convergence and ("Rate" in x.title or "Growth" in x.title)]
    panels = []
    for fast in (True, False):
        chosen = [x for x in rates if (x.convergence[-1][1] < -10) == fast]
        series = []
        for i, verdict in enumerate(chosen):
            decades, misfits = zip(*verdict.convergence, strict=True)
            kept = [k for k, decade in enumerate(decades) if decade < 80]
            label = re.sub(r"^(Rate|Growth) of (the )?", "", verdict.title)
            if len(kept) > 2:
                series.append(
                    Series(
                        label,
                        [decades[k] for k in kept],
                        [math.pow(10, misfits[k]) for k in kept],
                        i,
                        "o-",
                    )
                )
        panels.append(
            Panel("decades along the limit", "|value / leading term − 1|", series, log_y=True)
        )
    return Chart([panel for panel in panels if panel.series])
