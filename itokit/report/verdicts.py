"""Claims, and the sentences about them, in LaTeX."""

import re
from collections.abc import Mapping, Sequence

import sympy as sp

from derive.errors import InputError
from derive.reading.grammar import Node, parse
from derive.writing.layout import LINE
from derive.writing.names import LETTERS, escape, typewriter
from derive.writing.printer import Piece, Printer, bracketed
from derive.writing.typed import displayed
from proofs.claims.verdicts import Verdict

_SIGNS = {"->": r"\to", "~": r"\sim", "=": "="}


class Inline(Printer):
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

    def _broken(self, expr: sp.Expr, room: float, depth: int) -> list[Piece]:
        """A slash binds only what follows it, so the whole denominator comes last, in brackets."""
        top, bottom = sp.fraction(expr)
        if bottom == 1:
            return super()._broken(expr, room, depth)
        below = bracketed(self.pieces(bottom, room, depth + 1), depth, "/")
        return [*self.factor(top, room, depth), *below]

    def _print_Pow(self, expr: sp.Pow) -> str:
        return self._print_Mul(expr) if expr.exp.is_negative else str(super()._print_Pow(expr))


def statement_latex(verdict: Verdict, notation: Mapping[str, str]) -> str:
    """A claim as mathematics, with its hypotheses. Other statements are sentences."""
    spellings = dict(notation)

    def formula(value: sp.Expr) -> str:
        return r" \allowbreak ".join(x.text for x in Printer(spellings).pieces(value, LINE / 1.5))

    def side(node: Node) -> str:
        return formula(displayed(node, spellings))

    try:
        claim = parse(verdict.statement, "claim")
        if any(node.kind == "transpose" for node in claim.walk()):
            return typewriter(verdict.statement)
        left, right, variable, point = claim.args
        if verdict.general:
            relation = rf"\sim {formula(verdict.leading)}"
        elif claim.text == "=":
            bound = "O" if right.text == "O" else f"\\{right.text}"
            relation = (
                rf"= {bound}\bigl({Inline(spellings)(displayed(right.args[0], spellings))}\bigr)"
            )
        else:
            relation = f"{_SIGNS[claim.text]} {side(right)}"
        limit = rf"\mbox{{${side(variable)} \to {side(point.args[0])}{point.text}$}}"
        text = rf"$\displaystyle {side(left)} {relation}$ as {limit}"
    except InputError:
        text = prose(verdict.statement, notation)
    return text + (
        f", for {prose(', '.join(verdict.hypotheses), notation)}" if verdict.hypotheses else ""
    )


def prose(text: str, notation: Mapping[str, str]) -> str:
    """With each word that is a formula, or a name with a digit or subscript, set as mathematics."""

    def word(typed: str) -> str:
        core = re.sub(r"[.,;:]$", "", typed)
        end, plain = typed[len(core) :], re.sub(r"\b([PXYu])\*(?![\w*(])", r"\1_star", core)
        if core in ("=", "<", ">", "+", "-", "+/-"):
            return f"${core}${end}".replace("+/-", r"\pm")
        if power := re.fullmatch(r"([\d.]+)e\+?(-?)0*(\d+)", core):
            lead = "" if power[1] == "1" else rf"{power[1]} \times "
            return f"${lead}10^{{{power[2]}{power[3]}}}${end}"
        if re.fullmatch(r"[A-Za-z]\([t0]\)", core):
            return f"${core}${end}"
        named = plain in (*LETTERS, "Info", "inf") or re.search(r"^[A-Z]\w*\d$|^[b-zB-Z]$", plain)
        if named or re.search(r"[_^*/\[]", plain):
            try:
                spellings = dict(notation)
                value = displayed(parse(plain), spellings)
                pieces = Inline(spellings).pieces(value, LINE / 2)
                return "$" + r" \allowbreak ".join(x.text for x in pieces) + f"${end}"
            except InputError:
                return typewriter(core) + end
        return escape(typed)

    # An equation such as T = 3 stays on one line.
    return re.sub(r" (\$[=<>]\$) ", r"~\1~", " ".join(map(word, text.split())))


def verdicts_latex(verdicts: Sequence[Verdict], notation: Mapping[str, str]) -> str:
    """A paragraph for each. It needs only amsmath and amssymb."""
    out = []
    for verdict in verdicts:
        title = f"{escape(verdict.title)}. " if verdict.title else ""
        detail = re.sub(r", where the constant is .*?\.(?= [A-Z]|$)", ".", verdict.detail)
        out += [
            rf"\par\medskip{{\raggedright\noindent\textbf{{{title}}}%",
            rf"{statement_latex(verdict, notation)}.\par\nopagebreak\smallskip",
            rf"\small\leftskip=1.5em\noindent\emph{{{verdict.verdict.capitalize()}}},",
            rf"on {verdict.evidence} evidence.",
            rf"{prose(f'{detail} {verdict.scope}', notation)}\par}}",
        ]
    return "\n".join(out) + "\n"
