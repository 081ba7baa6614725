"""Expressions in LaTeX, whole or in pieces between which a line may break."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from derive.algebra.ordering import (
    factors_of,
    is_increment,
    is_moment,
    is_negative,
    negated,
    split_moments,
    terms_of,
)
from derive.writing.names import ACCENTS, latex_name, raised, spaced
from derive.writing.width import width


class Piece(NamedTuple):
    """LaTeX that stays on one line. A break before it costs more at a greater `depth`."""

    text: str
    depth: int = 0
    glue: str = ""
    """What must open the line if it breaks here."""


class Printer(LatexPrinter):
    def __init__(self, notation: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.notation = notation or {}

    def __call__(self, expr: sp.Basic) -> str:
        return str(self.doprint(expr))

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return spaced(latex_name(expr.name, self.notation))

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        return self._joined(expr)

    def _print_MatrixSymbol(self, expr: sp.MatrixSymbol) -> str:
        return latex_name(expr.name, self.notation, "vector" if expr.cols == 1 else "matrix")

    _print_SymmetricSymbol = _print_MatrixSymbol

    def _print_AppliedUndef(self, expr: sp.Function, exp: str | None = None) -> str:
        arguments = ", ".join(map(self._print, expr.args))
        name = latex_name(expr.name, self.notation)
        if name.startswith(r"\int_0^t"):
            return self._do_exponent(name.replace("^t", f"^{{{arguments}}}", 1), exp)
        if r"\frac" in arguments or r"\begin" in arguments:
            return self._do_exponent(rf"{name}\left({arguments}\right)", exp)
        return self._do_exponent(f"{name}({arguments})", exp)

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        if isinstance(expr, AppliedUndef):
            return self._print_AppliedUndef(expr, exp)
        return str(super()._print_Function(expr, exp))

    def _print_Identity(self, expr: sp.Identity) -> str:
        return "I"

    def _print_ZeroMatrix(self, expr: sp.ZeroMatrix) -> str:
        return "0"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return r"\mathrm{e}"

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return r"\mathrm{i}"

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        small = re.sub(r"\\(left|right)(?![a-z])", "", self._print(expr.args[0]))
        if r"\frac" in small:
            return self._do_exponent(rf"\exp\left({self._print(expr.args[0])}\right)", exp)
        return self._do_exponent(rf"\mathrm{{e}}^{{{small}}}", exp)

    def _print_Transpose(self, expr: sp.Transpose) -> str:
        inner = self._print(expr.arg)
        if not expr.arg.is_symbol:
            return self._joined(expr)
        # TeX drops the braces round an accented letter, which would leave two superscripts.
        plain = not inner.startswith(tuple(f"\\{accent}" for accent in ACCENTS))
        return f"{{{inner}}}^{{T}}" if "^" in inner and plain else raised(inner, "T")

    def _print_MatPow(self, expr: sp.MatPow) -> str:
        base, exponent = self._print(expr.base), self._print(expr.exp)
        return raised(base, exponent) if expr.base.is_symbol else f"({base})^{{{exponent}}}"

    _print_Inverse = _print_MatPow

    def _print_Tuple(self, expr: sp.Tuple) -> str:
        rows = r" \\ ".join(" & ".join(map(self._print, row)) for row in expr)
        return rf"\begin{{bmatrix}} {rows} \end{{bmatrix}}"

    def _print_Add(self, expr: sp.Expr, order: Any = None) -> str:
        return self._joined(expr)

    _print_MatAdd = _print_Add

    def _print_Mul(self, expr: sp.Expr) -> str:
        if is_negative(expr) and expr.has(sp.Trace):
            return self._joined(expr)
        if any(map(_is_root_of_a_product, expr.args)):
            # SymPy would spread it over the factors as soon as it is moved.
            held = (_Held(x.base) ** x.exp if _is_root_of_a_product(x) else x for x in expr.args)
            return self._print(sp.Mul(*held))
        top, bottom = sp.fraction(expr, exact=True)
        if bottom != 1 and not is_negative(expr) and _is_tall(top):
            # No fraction or integral above a fraction bar.
            return rf"\frac{{1}}{{{self._print(bottom)}}} " + " ".join(
                x.text for x in self.factor(top, math.inf, 0)
            )
        coefficient, moments = split_moments(expr)
        if not moments or any(map(is_moment, coefficient.free_symbols)):
            return self._plain_product(expr)
        if is_negative(expr):
            return "-" + self._print(negated(expr))
        lead = [] if coefficient == 1 else [coefficient]
        return " ".join(piece.text for piece in self._factors([*lead, *moments], math.inf, 0))

    def _plain_product(self, expr: sp.Expr) -> str:
        if factors_of(expr) == expr.as_ordered_factors():
            return str(super()._print_Mul(expr))
        if is_negative(expr):
            return "- " + self._print(negated(expr))
        top, bottom = sp.fraction(expr, exact=True)
        if bottom != 1:
            return rf"\frac{{{self._print(top)}}}{{{self._print(bottom)}}}"
        return " ".join(piece.text for piece in self._factors(factors_of(expr), math.inf, 0))

    def _print_Integral(self, expr: sp.Integral) -> str:
        return " ".join(piece.text for piece in self._integral(expr, math.inf, 0))

    def _integral(self, expr: sp.Integral, room: float, depth: int) -> list[Piece]:
        """An increment such as dW(u) takes the place of du."""
        *inner, (variable, *ends) = expr.limits
        integrand = sp.Integral(expr.function, *inner) if inner else expr.function
        closing = f"d{self._print(variable)}"
        for factor in filter(is_increment, sp.Mul.make_args(integrand)):
            noise = latex_name(factor.name[1:], self.notation)
            closing, integrand = f"d{noise}({self._print(variable)})", integrand / factor
        sign = r"\int_{{{}}}^{{{}}}".format(*map(self._print, ends)) if ends else r"\int"
        head, *rest = self.factor(integrand, room - 3, depth + 1)
        *inside, last = [Piece(f"{sign} {head.text}", depth), *rest]
        return [*inside, last._replace(text=rf"{last.text}\, {closing}")]

    def _print_Subs(self, expr: sp.Subs) -> str:
        derivative, _, points = expr.args
        if not _has_primes(derivative):
            return str(super()._print_Subs(expr))
        return self._primed(derivative, points[0])

    def _primed(self, derivative: sp.Derivative, point: sp.Expr) -> str:
        name, count = latex_name(derivative.expr.name, self.notation), derivative.derivative_count
        mark = "'" * count if count < 4 else f"^{{({count})}}"
        return f"{{{name}}}{mark}({self._print(point)})"

    def _print_Heaviside(self, expr: sp.Heaviside, exp: str | None = None) -> str:
        return self._do_exponent(rf"\mathbf{{1}}[{self._print(expr.args[0])} \geq 0]", exp)

    def _print_MatMul(self, expr: sp.Expr) -> str:
        return self._joined(expr)

    _print_Trace = _print_MatMul

    def _joined(self, expr: sp.Expr) -> str:
        return " ".join(piece.text for piece in self.pieces(expr, math.inf))

    def pieces(self, expr: sp.Expr, room: float, depth: int = 0) -> list[Piece]:
        """`expr` in pieces, none of them wider than `room` ems if that can be helped."""
        if isinstance(expr, sp.Add | sp.MatAdd):
            out: list[Piece] = []
            for term in terms_of(expr):
                out += self.signed(term, room, depth, first=not out)
            return out
        if isinstance(expr, sp.Implies):
            out = self.pieces(expr.args[1], room, depth)
            for k, premise in enumerate(sp.And.make_args(expr.args[0])):
                out += [
                    Piece(r"\text{ and }" if k else r"\text{ if }"),
                    *self.pieces(premise, room),
                ]
            return out
        if _has_primes(expr):
            return [Piece(self._primed(expr, expr.variables[0]), depth)]
        if isinstance(expr, sp.Derivative):
            below = " ".join(
                r"\partial " + (raised(self._print(x), n) if n > 1 else self._print(x))
                for x, n in expr.variable_count
            )
            order = f"^{{{expr.derivative_count}}}" if expr.derivative_count > 1 else ""
            sign, inside = (
                rf"\frac{{\partial{order}}}{{{below}}} ",
                self.pieces(expr.expr, room - 4, depth + 1),
            )
            if isinstance(expr.expr, AppliedUndef):
                return [Piece(sign + inside[0].text, depth)]
            return bracketed(inside, depth, sign)
        partial = any(isinstance(x, sp.Derivative) and not _has_primes(x) for x in expr.args)
        if expr.is_Mul and partial and not is_negative(expr):
            lead, derivative = expr.as_independent(sp.Derivative, as_Add=False)
            return self._factors(
                [*([] if lead == 1 else [lead]), *sp.Mul.make_args(derivative)], room, depth
            )
        if isinstance(expr, sp.Trace):
            inside = self.pieces(expr.arg, room, depth + 1)
            if expr.arg.shape == (1, 1):
                return inside
            return bracketed(inside, depth, r"\operatorname{tr}")
        if isinstance(expr, sp.MatMul):
            if is_negative(expr):
                return self.signed(expr, room, depth, first=True)
            return self._factors(expr.args, room, depth)
        if expr.is_Mul and expr.has(sp.Trace) and is_negative(expr):
            return self.signed(expr, room, depth, first=True)
        if isinstance(expr, sp.Transpose) and not expr.arg.is_symbol:
            *inside, last = bracketed(self.pieces(expr.arg, room, depth + 1), depth)
            return [*inside, last._replace(text=last.text + "^{T}")]
        whole = self._print(expr)
        return (
            [Piece(whole, depth)]
            if room == math.inf or width(whole) <= room
            else self._broken(expr, room, depth)
        )

    def signed(self, term: sp.Expr, room: float, depth: int, first: bool) -> list[Piece]:
        """A term of a sum, with its sign."""
        negative = is_negative(term)
        body = negated(term) if negative else term
        head, *rest = self.factor(body, room, depth) if negative else self.pieces(body, room, depth)
        sign = ("-" if first else "- ") if negative else ("" if first else "+ ")
        return [Piece(sign + head.text, depth), *rest]

    def factor(self, expr: sp.Expr, room: float, depth: int) -> list[Piece]:
        """`expr` as one factor of a product."""
        sums = isinstance(expr, sp.Trace) and expr.arg.shape == (1, 1) and expr.arg.is_MatAdd
        if sums or isinstance(expr, sp.Add | sp.MatAdd):
            return bracketed(self.pieces(expr, room, depth + 1), depth)
        return self.pieces(expr, room, depth)

    def _factors(self, factors: Any, room: float, depth: int) -> list[Piece]:
        out: list[Piece] = []
        for factor in factors:
            head, *rest = self.factor(factor, room, depth)
            if out and head.text[:1].isdigit():  # Else 3 times 2^k would read as 32^k.
                head = Piece(rf"\cdot {head.text}", depth + 2)
            elif out:
                head = Piece(head.text, depth + 2, r"\times ")
            out += [head, *rest]
        return out

    def _broken(self, expr: sp.Expr, room: float, depth: int) -> list[Piece]:
        """Something too wide for a line, without the fraction bar or root that would bind it."""
        if expr.is_Mul:
            if is_negative(expr):
                return self.signed(expr, room, depth, first=True)
            factors = factors_of(expr)
            short = [x for x in factors if width(self._print(x)) < room / 5][:4]
            return self._factors(
                [*([sp.Mul(*short)] if short else []), *(x for x in factors if x not in short)],
                room,
                depth,
            )
        if expr.is_Pow:
            *inside, last = bracketed(self.pieces(expr.base, room, depth + 1), depth)
            exponent = str(expr.exp) if expr.exp.is_Rational else self._print(expr.exp)
            return [*inside, last._replace(text=f"{last.text}^{{{exponent}}}")]
        if expr.is_Function and not isinstance(expr, sp.Piecewise | sp.Heaviside):
            inside = []
            for arg in expr.args:
                *first, last = self.pieces(arg, room, depth + 1)
                inside += [*first, last._replace(text=last.text + ",")]
            inside[-1] = inside[-1]._replace(text=inside[-1].text[:-1])
            name = rf"\operatorname{{{type(expr).__name__}}}"
            plain = latex_name(expr.name, self.notation) if isinstance(expr, AppliedUndef) else name
            return bracketed(inside, depth, plain)
        if expr.is_Relational:
            sign = {"!=": r"\neq", ">=": r"\geq", "<=": r"\leq", "==": "="}.get(
                expr.rel_op, expr.rel_op
            )
            return [*self.pieces(expr.lhs, room, depth), Piece(f"{sign} {self._print(expr.rhs)}")]
        if isinstance(expr, sp.Integral):
            return self._integral(expr, room, depth)
        return [Piece(self._print(expr), depth)]


def _has_primes(expr: sp.Basic) -> bool:
    """A derivative of a function of one variable."""
    return (
        isinstance(expr, sp.Derivative)
        and isinstance(expr.expr, AppliedUndef)
        and expr.expr.args == tuple(set(expr.variables))
        and len(expr.expr.args) == 1
    )


def _is_tall(expr: sp.Expr) -> bool:
    terms = (term for factor in sp.Mul.make_args(expr) if factor.is_Add for term in factor.args)
    return expr.has(sp.Integral) or any(
        x.is_Pow and x.exp.is_negative for term in terms for x in sp.Mul.make_args(term)
    )


def bracketed(pieces: list[Piece], depth: int, before: str = "") -> list[Piece]:
    """In brackets of a fixed size, which unlike \\left and \\right may span lines."""
    text = " ".join(piece.text for piece in pieces)
    size = "bigg" if re.search(r"\\(frac|int)", text) else "big" if "(" in text else ""
    left, right = (rf"\{size}l(", rf"\{size}r)") if size else ("(", ")")
    out = [Piece(before + left + pieces[0].text, depth), *pieces[1:]]
    return [*out[:-1], out[-1]._replace(text=out[-1].text + right)]


class _Held(sp.UnevaluatedExpr):
    is_commutative = True


def _is_root_of_a_product(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.base.is_Mul and abs(expr.exp) == sp.S.Half)
