"""A normal form for polynomials in matrices of symbolic size.

A polynomial is a sum of words with scalar coefficients. A word is a product of letters, each a
matrix symbol that may be transposed or inverted. Letters do not commute; a symmetric letter is its
own transpose; a letter cancels its inverse. Whatever is 1 by 1, such as x'Qx or a trace, is a
scalar and moves into the coefficient. Two polynomials are equal for all sizes and values exactly
when their normal forms are. The inverse of a sum is a new letter, so an identity that rests on one
must be multiplied out first.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from derive.algebra.expanding import expanded_except
from derive.algebra.factoring import Factoring
from derive.algebra.powers import require_small_powers
from derive.algebra.symbols import TIME
from derive.algebra.words import SCALAR, Letter, Shape, TraceOf, Word, word_order
from derive.errors import InputError


class SymmetricSymbol(sp.MatrixSymbol):
    """A matrix symbol that is declared equal to its transpose."""

    def _eval_transpose(self) -> "SymmetricSymbol":
        return self


def quantity(name: str, rows: Any = 1, cols: Any = 1, symmetric: bool = False) -> sp.Expr:
    """A symbol, or a matrix symbol unless the shape is 1 by 1."""
    if (rows, cols) == SCALAR:
        return sp.Symbol(name)
    return (SymmetricSymbol if symmetric else sp.MatrixSymbol)(name, rows, cols)


def shape_of(value: sp.Expr) -> Shape:
    return tuple(value.shape) if value.is_Matrix else SCALAR


def _flipped(letter: Letter) -> Letter:
    if not letter.base.is_symbol:
        return Letter(normal_form(letter.base).T.expr(), inverted=True)
    if isinstance(letter.base, SymmetricSymbol):
        return letter
    return letter._replace(transposed=not letter.transposed)


def transposed(word: Word) -> Word:
    return tuple(map(_flipped, reversed(word)))


def _trace_of(word: Word) -> TraceOf:
    """Rotations and transposes of the word give one symbol."""
    turns = [w[i:] + w[:i] for w in (word, transposed(word)) for i in range(len(w))]
    # Start at a row vector where there is one, so that x'Qx reads as such.
    return TraceOf(
        min(turns, key=lambda w: (w[0].shape[0] != 1, sum(x.transposed for x in w), word_order(w)))
    )


def _inside(trace: TraceOf) -> "MatPoly":
    """The word as a square matrix. A 1 by 1 word is turned, so x'Qy gives Qyx'."""
    word = trace.word
    return _of_word(word[1:] + word[:1] if word[0].shape[0] == 1 else word)


def _cancel(left: Letter, right: Letter) -> bool:
    return left[:2] == right[:2] and left.inverted != right.inverted


def _join(left: Word, right: Word) -> tuple[Word, sp.Expr]:
    """The product of two words, and the scalar that falls out of it."""
    while left and right and _cancel(left[-1], right[0]):
        left, right = left[:-1], right[1:]
    word = left + right
    starts = [i for i, letter in enumerate(word) if letter.shape[0] == 1]
    for start in starts[:1]:
        for stop in range(start, len(word)):
            if word[stop].shape[1] == 1:
                rest, scalar = _join(word[:start], word[stop + 1 :])
                return rest, scalar * _trace_of(word[start : stop + 1])
    return word, sp.S.One


@lru_cache(maxsize=8192)
def _expanded(expr: sp.Expr) -> sp.Expr:
    """A pulse such as exp(-(100*t - 100)**2) stays whole, since its factors would overflow."""
    pulses = (x for x in expr.atoms(sp.exp) if any(y.has(TIME) for y in x.atoms(sp.Pow)))
    return expanded_except(expr, pulses)


class MatPoly:
    """A matrix polynomial in normal form. A scalar is the 1 by 1 case."""

    def __init__(self, terms: Iterable[tuple[Word, sp.Expr]], shape: Shape) -> None:
        gathered: dict[Word, list[sp.Expr]] = {}
        for word, coefficient in terms:
            gathered.setdefault(word, []).append(coefficient)
        sums = ((word, _expanded(sp.Add(*parts))) for word, parts in gathered.items())
        self.terms: Mapping[Word, sp.Expr] = {word: c for word, c in sums if c is not sp.S.Zero}
        self.shape = shape

    @staticmethod
    def identity(size: sp.Expr) -> "MatPoly":
        return MatPoly([((), sp.S.One)], (size, size))

    @property
    def scalar(self) -> sp.Expr:
        """The coefficient of the identity."""
        return self.terms.get((), sp.S.Zero)

    def __bool__(self) -> bool:
        return any(c.is_Rational or sp.cancel(c) != 0 for c in self.terms.values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatPoly | sp.Basic | int) and not self - other

    def __repr__(self) -> str:
        return str(self.expr())

    def __add__(self, other: Any) -> "MatPoly":
        left, right = self, normal_form(other)
        if left.shape == right.shape and not (left.terms and right.terms):
            return left if left.terms else right
        if left.shape != right.shape:
            if left.shape == SCALAR:
                left, right = right, left
            # A scalar beside a square matrix is that multiple of the identity.
            if right.shape != SCALAR or (right.terms and left.shape[0] != left.shape[1]):
                raise InputError(f"Cannot add {_sized(left)} and {_sized(right)}. Check [shapes].")
        return MatPoly([*left.terms.items(), *right.terms.items()], left.shape)

    __radd__ = __add__

    def __neg__(self) -> "MatPoly":
        return self * -1

    def __sub__(self, other: Any) -> "MatPoly":
        return self + -normal_form(other)

    def __rsub__(self, other: Any) -> "MatPoly":
        return -self + other

    def __mul__(self, other: Any) -> "MatPoly":
        right = normal_form(other)
        if SCALAR in (self.shape, right.shape):
            shape = right.shape if self.shape == SCALAR else self.shape
        elif self.shape[1] == right.shape[0]:
            shape = (self.shape[0], right.shape[1])
        else:
            raise InputError(f"Cannot multiply {_sized(self)} by {_sized(right)}. Check [shapes].")
        terms = []
        for first, a in self.terms.items():
            for second, b in right.terms.items():
                word, scalar = _join(first, second)
                terms.append((word, a * b * scalar))
        return MatPoly(terms, shape)

    def __rmul__(self, other: Any) -> "MatPoly":
        return normal_form(other) * self

    def __pow__(self, exponent: int) -> "MatPoly":
        base = self if exponent >= 0 else self.inverse()
        result = MatPoly.identity(self.shape[0])
        for _ in range(abs(exponent)):
            result = result * base
        return result

    @property
    def T(self) -> "MatPoly":
        return MatPoly(((transposed(w), c) for w, c in self.terms.items()), self.shape[::-1])

    def inverse(self) -> "MatPoly":
        if self.shape[0] != self.shape[1] or not self.terms:
            raise InputError(f"{_sized(self)} has no inverse. It must be square and not zero.")
        (word, coefficient), *others = self.terms.items()
        if others or any(x.shape != self.shape for x in word):
            return _of_word((Letter(self.expr(), inverted=True),))
        result = MatPoly.identity(self.shape[0]) * (1 / coefficient)
        for x in reversed(word):
            flipped = x._replace(inverted=not x.inverted)
            result *= _of_word((flipped,)) if x.base.is_symbol else normal_form(x.base)
        return result

    def trace(self) -> "MatPoly":
        if self.shape[0] != self.shape[1]:
            raise InputError(f"{_sized(self)} is not square, so it has no trace.")
        total = sp.S.Zero
        for word, coefficient in self.terms.items():
            size = self.shape[0]
            while len(word) > 1 and _cancel(word[-1], word[0]):
                word = word[1:-1]
            total += coefficient * (_trace_of(word) if word else size)
        return MatPoly([((), total)], SCALAR)

    def expr(self) -> sp.Expr:
        """As a SymPy expression, with common factors drawn out."""
        return Factoring(lambda a, b: b == normal_form(a).T).tidy(self.terms, self.shape)

    def substitute(self, values: Mapping[sp.Expr, Any]) -> "MatPoly":
        return normal_form(self.expr(), values)

    def derivative(self, rates: Mapping[sp.Expr, Any]) -> "MatPoly":
        """The derivative, given that of each symbol that varies."""
        total = MatPoly([], self.shape)
        for word, coefficient in self.terms.items():
            for atom in coefficient.free_symbols:
                if isinstance(atom, TraceOf):
                    rate = _inside(atom).derivative(rates).trace()
                else:
                    rate = normal_form(rates.get(atom, 0))
                if rate.terms:
                    total += MatPoly([(word, coefficient.diff(atom) * rate.scalar)], self.shape)
            for i, letter in enumerate(word):
                if letter.base.is_symbol and letter.base not in rates:
                    continue
                if letter.base.is_symbol:
                    rate = MatPoly([], letter.base.shape) + rates[letter.base]
                else:
                    rate = normal_form(letter.base).derivative(rates)
                rate = rate.T if letter.transposed else rate
                if letter.inverted:
                    rate = -_of_word((letter,)) * rate * _of_word((letter,))
                total += _of_word(word[:i]) * rate * _of_word(word[i + 1 :]) * coefficient
        return total

    def coefficient(self, variable: sp.Expr) -> "MatPoly":
        """The Jacobian of this column with respect to a scalar or a vector that enters linearly."""
        if not variable.is_Matrix:
            return self.derivative({variable: 1})
        terms = [(w[:-1], c) for w, c in self.terms.items() if w[-1:] == (Letter(variable),)]
        jacobian = MatPoly(terms, (self.shape[0], variable.shape[0]))
        # The vector may also stand in a scalar factor, as in b (c'x). The gradient of that is a
        # row: d(x'Ay) = x'A dy + y'A' dx.
        for word, factor in self.terms.items():
            for atom in factor.atoms(TraceOf):
                for row in (atom.word, transposed(atom.word)):
                    if row[-1] == Letter(variable):
                        jacobian += _of_word(word) * _of_word(row[:-1]) * factor.diff(atom)
        return jacobian


def _of_word(word: Word) -> MatPoly:
    shape = (word[0].shape[0], word[-1].shape[1]) if word else SCALAR
    return MatPoly([(word, sp.S.One)], shape)


def _sized(poly: MatPoly) -> str:
    return f"{poly} ({poly.shape[0]} by {poly.shape[1]})"


def normal_form(value: Any, values: Mapping[sp.Expr, Any] | None = None) -> MatPoly:
    """The normal form of a SymPy scalar or matrix expression, after putting in `values`."""
    if isinstance(value, MatPoly):
        return value
    if type(value) is int:
        return MatPoly([((), sp.Integer(value))] if value else [], SCALAR)
    values = values or {}
    expr = sp.sympify(value, strict=True)
    if expr in values:
        replacement = normal_form(values[expr])
        fills_matrix = expr.is_Matrix and replacement.shape == SCALAR
        return MatPoly([], expr.shape) + replacement if fills_matrix else replacement
    if not expr.is_Matrix:
        inner = {tr: normal_form(tr.arg, values).trace().scalar for tr in expr.atoms(sp.Trace)}
        inner |= {x: _scalar_value(x, values[x]) for x in expr.atoms(sp.Symbol) if x in values}
        if values:
            require_small_powers(expr, inner)
        return MatPoly([((), expr.xreplace(inner))], SCALAR)
    if isinstance(expr, sp.MatrixSymbol):
        return _of_word((Letter(expr),))
    if isinstance(expr, sp.Identity):
        return MatPoly.identity(expr.rows)
    if isinstance(expr, sp.ZeroMatrix):
        return MatPoly([], expr.shape)
    first, *rest = (normal_form(arg, values) for arg in expr.args)
    if isinstance(expr, sp.Transpose):
        return first.T
    if isinstance(expr, sp.MatPow):
        if not expr.exp.is_Integer:
            raise InputError(f"{expr} is not a whole power of a matrix. Give it a name of its own.")
        return first ** int(expr.exp)
    if not isinstance(expr, sp.MatAdd | sp.MatMul):
        raise InputError(f"{expr} is not a sum, product, transpose or inverse of matrix symbols.")
    for arg in rest:
        first = first + arg if isinstance(expr, sp.MatAdd) else first * arg
    return first


def _scalar_value(symbol: sp.Symbol, value: Any) -> sp.Expr:
    poly = normal_form(value)
    if any(poly.terms):
        raise InputError(f"{symbol} is a scalar, but got the matrix {value}. Give it a scalar.")
    return poly.scalar


def commuted(expr: sp.Expr) -> sp.Expr:
    """The case of size 1, in scalar symbols of the same names. Brackets stay as they are."""
    if isinstance(expr, sp.MatrixSymbol):
        return sp.Symbol(expr.name)
    if isinstance(expr, sp.Identity | sp.ZeroMatrix):
        return sp.Integer(isinstance(expr, sp.Identity))
    args = [commuted(arg) for arg in expr.args]
    if isinstance(expr, sp.Transpose | sp.Trace):
        return args[0]
    if isinstance(expr, sp.MatPow):
        return args[0] ** expr.exp
    operation = {sp.MatAdd: sp.Add, sp.MatMul: sp.Mul}.get(expr.func, expr.func)
    return operation(*args) if args else expr


def symbols_in(*exprs: sp.Expr) -> list[sp.Expr]:
    """The scalar and matrix symbols in `exprs`, by name. Sizes do not count."""
    found: set[sp.Expr] = set()
    pending = list(exprs)
    while pending:
        expr = pending.pop()
        if isinstance(expr, sp.Symbol | sp.MatrixSymbol):
            found.add(expr)
        elif isinstance(expr, sp.Integral):
            found |= expr.free_symbols
        elif not isinstance(expr, sp.Identity | sp.ZeroMatrix):
            pending += expr.args
    return sorted(found, key=lambda symbol: symbol.name)


def substitute(expr: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`expr` with values put in. A scalar for a square matrix is that multiple of the identity."""
    if expr.has(sp.MatrixSymbol) or expr.is_Matrix:
        return normal_form(expr, values).expr()
    require_small_powers(expr, values)
    return sp.sympify(expr.xreplace(values), strict=True)
