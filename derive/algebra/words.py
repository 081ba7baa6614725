"""Products of matrix symbols, which the normal form is made of."""

from typing import Any, NamedTuple

import sympy as sp

Shape = tuple[sp.Expr, sp.Expr]


SCALAR: Shape = (sp.S.One, sp.S.One)


class Letter(NamedTuple):
    base: sp.MatrixExpr
    transposed: bool = False
    inverted: bool = False

    @property
    def shape(self) -> Shape:
        return self.base.shape[::-1] if self.transposed else self.base.shape

    def expr(self) -> sp.MatrixExpr:
        value = sp.Transpose(self.base) if self.transposed else self.base
        return sp.Inverse(value) if self.inverted else value


Word = tuple[Letter, ...]


def word_order(word: Word) -> tuple[Any, ...]:
    names = [(getattr(x.base, "name", None) or str(x.base), x.transposed, x.inverted) for x in word]
    return len(word), names


class TraceOf(sp.Symbol):
    """The trace of a word, as a scalar."""

    __slots__ = ("word",)
    word: Word

    def __new__(cls, word: Word) -> "TraceOf":
        atom = sp.Symbol.__xnew__(cls, f"tr({'*'.join(str(x.expr()) for x in word)})", real=True)
        atom.word = word
        return atom

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), sp.Tuple(*(x.base for x in self.word)))
