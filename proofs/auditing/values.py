"""The value of a printed formula: a partitioned matrix in normal form, plus integrals of such."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.expanding import require_expandable
from derive.algebra.matrices import MatPoly, symbols_in
from derive.algebra.rational import is_zero
from derive.algebra.words import SCALAR, Word
from derive.errors import InputError
from proofs.manuscripts.atoms import Unread

Limits = tuple[sp.Expr, ...]


class Mismatch(Unread):
    """The sizes do not fit, so the formula makes sense for d = 1 at most."""


def monomials(poly: MatPoly) -> set[tuple[Word, sp.Expr]]:
    return {(word, term) for word, c in poly.terms.items() for term in sp.Add.make_args(c)}


def _is_scalar(blocks: Blocks) -> bool:
    return (blocks.rows, blocks.cols) == (SCALAR[:1], SCALAR[1:])


def _sum(left: Blocks, right: Blocks) -> Blocks:
    if _is_scalar(left) and not _is_scalar(right):
        left, right = right, left
    if _is_scalar(right) and not _is_scalar(left):
        if right and left.rows != left.cols:
            raise Mismatch("it adds a scalar to a matrix that is not square")
        return Blocks.build(
            left.rows, left.cols, lambda i, j: left[i, j] + (right[0, 0] if i == j else 0)
        )
    if (left.rows, left.cols) != (right.rows, right.cols):
        raise Mismatch("it adds or equates matrices of different sizes")
    return left + right


def _product(left: Blocks, right: Blocks) -> Blocks:
    if _is_scalar(left) or _is_scalar(right):
        factor, other = (left, right) if _is_scalar(left) else (right, left)
        return other.map(lambda entry: entry * factor[0, 0])
    if left.cols != right.rows:
        raise Mismatch("it multiplies matrices whose sizes do not fit")
    return left @ right


@dataclass(frozen=True)
class Value:
    """`plain` plus, for each pair of limits, the integral over time of that integrand."""

    plain: Blocks
    integrals: Mapping[Limits, Blocks] = field(default_factory=dict)

    @staticmethod
    def of(value: Any) -> "Value":
        return Value(Blocks.of(value))

    def parts(self) -> Iterator[Blocks]:
        yield from (self.plain, *self.integrals.values())

    def each(self, change: Callable[[Blocks], Blocks]) -> "Value":
        return Value(
            change(self.plain), {limits: change(x) for limits, x in self.integrals.items()}
        )

    def map(self, change: Callable[[MatPoly], Any]) -> "Value":
        return self.each(lambda blocks: blocks.map(change))

    def symbols(self) -> set[sp.Expr]:
        return set(symbols_in(*(entry.expr() for blocks in self.parts() for entry in blocks)))

    @property
    def size(self) -> int:
        """The number of terms."""
        return sum(len(monomials(entry)) for blocks in self.parts() for entry in blocks)

    def __add__(self, other: "Value") -> "Value":
        plain = _sum(self.plain, other.plain)
        zero = plain.map(lambda entry: 0)
        limits = dict.fromkeys((*self.integrals, *other.integrals))
        return Value(
            plain,
            {
                x: reduce(_sum, (zero, self.integrals.get(x, zero), other.integrals.get(x, zero)))
                for x in limits
            },
        )

    def __neg__(self) -> "Value":
        return self.each(Blocks.__neg__)

    def times(self, other: "Value", is_constant: Callable[["Value"], bool]) -> "Value":
        """A factor moves under an integral only if it does not vary in time."""
        if not other.integrals and (not self.integrals or is_constant(other)):
            return self.each(lambda blocks: _product(blocks, other.plain))
        if not self.integrals and is_constant(self):
            return other.each(lambda blocks: _product(self.plain, blocks))
        raise Unread("it multiplies an integral by another, or by something that varies in time")

    def single(self) -> MatPoly:
        if self.integrals or len(self.plain.cells) > 1:
            raise Unread("it takes a power or a function of an integral or of a partitioned matrix")
        return self.plain[0, 0]

    def scalar(self) -> sp.Expr:
        poly = self.single()
        if poly.shape != SCALAR:
            raise Mismatch("it uses a matrix where only a scalar makes sense")
        return poly.scalar

    def power(self, exponent: sp.Expr) -> "Value":
        if exponent.is_number and not abs(exponent) <= 64:
            raise Unread("an exponent is past the limit of 64")
        if self.single().shape == SCALAR:
            value = self.scalar() ** exponent
            if value.has(sp.zoo, sp.nan) or any(
                max(abs(x.p), x.q).bit_length() > 4000 for x in value.atoms(sp.Rational)
            ):
                raise Unread("it divides by zero, or holds a huge number")
            require_expandable(value)
            return Value.of(value)
        if not exponent.is_Integer or abs(exponent) > 4:
            raise Mismatch("it takes a high or fractional power of a matrix")
        try:
            return Value.of(self.single() ** int(exponent))
        except InputError:
            raise Mismatch("it takes a power of a matrix that is not square") from None

    def vanishes(self) -> bool:
        return all(
            is_zero(c) for blocks in self.parts() for entry in blocks for c in entry.terms.values()
        )


def partitioned(cells: list[Value], columns: int, size: sp.Expr) -> Value:
    """A printed matrix. A row or column of numbers alone takes the model's `size`."""
    entries = {divmod(k, columns): value.single() for k, value in enumerate(cells)}

    def extent(axis: int, index: int) -> sp.Expr:
        found = {
            x.shape[axis]
            for place, x in entries.items()
            if place[axis] == index and x.shape != SCALAR
        }
        if len(found) > 1:
            raise Mismatch("the blocks of a matrix do not fit")
        return found.pop() if found else size

    rows, cols = (
        tuple(extent(axis, i) for i in range(count))
        for axis, count in enumerate((len(cells) // columns, columns))
    )
    try:
        return Value(Blocks.build(rows, cols, lambda i, j: entries[i, j]))
    except InputError:
        raise Mismatch("the blocks of a matrix do not fit") from None
