"""Writing a normal form as a person would, with common left and right factors drawn out."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from derive.algebra.ordering import is_negative
from derive.algebra.words import SCALAR, Shape, TraceOf, Word, word_order

Terms = Mapping[Word, sp.Expr]


@dataclass(frozen=True)
class Factoring:
    """`are_transposes` compares two sums, so that (A + B)'C(A + B) can show its symmetry."""

    are_transposes: Callable[[sp.MatrixExpr, sp.MatrixExpr], bool]

    def tidy(self, terms: Terms, shape: Shape) -> sp.Expr:
        return (
            self._scalar(terms.get((), sp.S.Zero)) if shape == SCALAR else self._sum(terms, shape)
        )

    def _scalar(self, value: sp.Expr) -> sp.Expr:
        """Gather the traces of a scalar, so that tr(A) + tr(B) becomes tr(A + B)."""
        by_size: dict[sp.Expr, dict[Word, sp.Expr]] = {}
        for atom in sorted(value.atoms(TraceOf), key=str):
            weight = value.coeff(atom)
            if weight != 0 and not weight.has(TraceOf):
                by_size.setdefault(atom.word[0].shape[0], {})[atom.word] = weight
                value = sp.expand(value - weight * atom)
        value = value.xreplace(
            {x: sp.Trace(self._sum({x.word: sp.S.One}, SCALAR)) for x in value.atoms(TraceOf)}
        )
        traces = (self._signed(terms, (n, n)) for n, terms in by_size.items())
        return value + sp.Add(*(sign * sp.Trace(inside) for sign, inside in traces))

    def _sum(self, terms: Terms, shape: Shape) -> sp.MatrixExpr:
        left = dict(sorted(terms.items(), key=lambda term: word_order(term[0])))
        parts: list[tuple[Word, sp.MatrixExpr]] = []
        while best := max(filter(_is_worthwhile, _splits(left)), key=_saving, default=None):
            heads, tails = best
            words = [head + tail for head in heads for tail in tails]
            for word in words:
                del left[word]
            inner = next(h[-1].shape[1] for h in heads if h)
            factors = [
                self._signed(heads, (shape[0], inner)),
                self._signed(tails, (inner, shape[1])),
            ]
            product = self._product(
                factors[0][0] * factors[1][0], [factor for _, factor in factors]
            )
            parts.append((min(words, key=word_order), product))
        for word, coefficient in left.items():
            factors = [letter.expr() for letter in word] or [sp.Identity(shape[0])]
            parts.append((word, self._product(self._scalar(coefficient), factors)))
        parts.sort(key=lambda part: (is_negative(part[1]), word_order(part[0])))
        if len(parts) > 1:
            return sp.MatAdd(*(part for _, part in parts))
        return parts[0][1] if parts else sp.ZeroMatrix(*shape)

    def _signed(self, terms: Terms, shape: Shape) -> tuple[sp.Expr, sp.MatrixExpr]:
        """A factor, with the sign taken out if most of its terms are negative."""
        minus = sum(c.could_extract_minus_sign() for c in terms.values())
        sign = sp.S.NegativeOne if 2 * minus > len(terms) else sp.S.One
        return sign, self._sum({word: sign * c for word, c in terms.items()}, shape)

    def _product(self, coefficient: sp.Expr, factors: list[sp.MatrixExpr]) -> sp.MatrixExpr:
        flat = [x for f in factors for x in (f.args if isinstance(f, sp.MatMul) else [f])]
        coefficient *= sp.Mul(*(x for x in flat if not x.is_Matrix))
        sums = [i for i, x in enumerate(flat) if isinstance(x, sp.MatAdd)]
        for i, j in combinations(sums, 2):
            if flat[i].shape[::-1] == flat[j].shape and self.are_transposes(flat[i], flat[j]):
                flat[i] = sp.Transpose(flat[j])
        args = [*([coefficient] if coefficient != 1 else []), *(x for x in flat if x.is_Matrix)]
        return sp.MatMul(*args) if len(args) > 1 else args[0]


def _splits(terms: Terms) -> Iterator[tuple[Terms, Terms]]:
    """Pairs of sums whose product, multiplied out, stands among the terms."""
    after: dict[Word, dict[Word, sp.Expr]] = {}
    before: dict[Word, dict[Word, sp.Expr]] = {}
    for word, coefficient in terms.items():
        for cut in range(len(word) + 1):
            after.setdefault(word[:cut], {})[word[cut:]] = coefficient
            before.setdefault(word[cut:], {})[word[:cut]] = coefficient
    shared = {head: tails for head, tails in after.items() if head and len(tails) > 1}
    for head, tails in shared.items():
        yield {head: sp.S.One}, tails
    for tail, heads in before.items():
        if tail and len(heads) > 1:
            yield heads, {tail: sp.S.One}
    for (one, first), (two, second) in combinations(shared.items(), 2):
        common = {tail: c for tail, c in first.items() if tail in second}
        ratios = {second[tail] / c for tail, c in common.items()}
        distinct = len({head + tail for head in (one, two) for tail in common}) == 2 * len(common)
        if len(common) > 1 and len(ratios) == 1 and distinct:
            yield {one: sp.S.One, two: ratios.pop()}, common


def _saving(split: tuple[Terms, Terms]) -> int:
    heads, tails = split
    return sum(map(len, heads)) * (len(tails) - 1) + sum(map(len, tails)) * (len(heads) - 1)


def _is_worthwhile(split: tuple[Terms, Terms]) -> bool:
    """A(B + 1) is no shorter than AB + A."""
    return _saving(split) > 1 or not any(() in side for side in split)
