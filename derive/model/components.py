"""Vectors and matrices written out as scalars, at the sizes and values that are given."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.matrices import SymmetricSymbol, quantity, shape_of
from derive.algebra.powers import require_small_powers
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.model.laws import Law, initial_moments
from derive.model.model import Given, Model
from derive.model.sde import SDE


class Components:
    """Exact values of a model's parameters. A size is that of the matrices given, or else 1."""

    def __init__(self, given: Mapping[sp.Expr, Any]) -> None:
        self.sizes: dict[sp.Expr, int] = {}
        for symbol, value in given.items():
            if isinstance(value, sp.MatrixBase):
                for size, found in zip(symbol.shape, value.shape, strict=True):
                    if (
                        self.sizes.setdefault(size, int(size) if size.is_Integer else found)
                        != found
                    ):
                        raise InputError(
                            f"{symbol} is {value.rows} by {value.cols}, but must be "
                            f"{symbol.rows} by "
                            f"{symbol.cols}, where {size} = {self.sizes[size]}. Make the "
                            "sizes agree."
                        )
        self.values = {x: self._filled(x, value) for x, value in given.items()}

    def shape(self, expr: sp.Expr) -> tuple[int, ...]:
        return tuple(int(n) if n.is_Integer else self.sizes.get(n, 1) for n in shape_of(expr))

    def _filled(self, symbol: sp.Expr, value: Any) -> Any:
        if not symbol.is_Matrix:
            return value
        if not isinstance(value, sp.MatrixBase):
            rows, cols = self.shape(symbol)
            return sp.ImmutableMatrix(rows, cols, lambda i, j: value if cols == 1 or i == j else 0)
        if isinstance(symbol, SymmetricSymbol):
            finite = value.xreplace({sp.oo: sp.S.Zero})
            if (finite - finite.T).norm(1) > 1e-12 * finite.norm(1):
                raise InputError(
                    f"{symbol} is not symmetric. Make entry (i, j) equal entry (j, i)."
                )
            return (value + value.T) / 2
        return value

    def named_entries(self, symbol: sp.Expr) -> dict[str, tuple[int, int]]:
        """The place of each entry, by name: q itself if there is one, else q_1, q_2 or P_1_2."""
        rows, cols = self.shape(symbol)
        if rows == cols == 1:
            return {symbol.name: (0, 0)}
        return {
            f"{symbol}_{i + 1}" + (f"_{j + 1}" if cols > 1 else ""): (i, j)
            for i in range(rows)
            for j in range(cols)
        }

    def entries(self, symbol: sp.Expr) -> sp.Matrix:
        """A symbol for each entry. The two halves of a symmetric matrix share theirs."""
        if not symbol.is_Matrix:
            return sp.Matrix([symbol])
        cells = {place: sp.Symbol(name) for name, place in self.named_entries(symbol).items()}
        upper = isinstance(symbol, SymmetricSymbol)
        return sp.Matrix(
            *self.shape(symbol), lambda i, j: cells[(j, i) if upper and j < i else (i, j)]
        )

    def explicit(self, expr: sp.Expr, shape: tuple[int, ...]) -> sp.Matrix:
        """`expr` written out at these values. A scalar stands for a multiple of the identity."""
        value = self._explicit(expr)
        return value if value.is_Matrix else value * sp.eye(*shape)

    def _explicit(self, expr: sp.Expr) -> Any:
        if expr in self.values:
            return self.values[expr]
        if isinstance(expr, sp.MatrixSymbol):
            return self.entries(expr)
        if isinstance(expr, sp.Identity | sp.ZeroMatrix):
            return (sp.eye if expr.is_Identity else sp.zeros)(*self.shape(expr))
        if isinstance(expr, sp.Derivative | sp.Subs):
            return expr.xreplace({x: v for x, v in self.values.items() if not x.is_Matrix})
        args = [self._explicit(arg) for arg in expr.args]
        if isinstance(expr, sp.Transpose | sp.Trace):
            return args[0].T if expr.is_Matrix else args[0].trace()
        if not expr.is_Matrix:
            if isinstance(expr, sp.Pow | sp.exp):
                require_small_powers(expr, dict(zip(expr.args, args, strict=True)))
            value = expr.func(*args) if args else expr
            if value is sp.zoo or value is sp.nan:
                raise InputError(f"{expr} is not finite at these values. Change them.")
            return value
        if isinstance(expr, sp.MatPow):
            if args[0].det() == 0:
                raise InputError(
                    f"{expr.base} is singular, but must be inverted. Make it definite."
                )
            return args[0] ** expr.exp
        total, *rest = args
        for arg in rest:
            total = total + arg if isinstance(expr, sp.MatAdd) else total * arg
        return total

    def table(
        self, cells: Iterable[Iterable[sp.Expr]], rows: Iterable[sp.Expr], cols: Iterable[sp.Expr]
    ) -> list[list[sp.Expr]]:
        """A table of blocks, whose rows and columns go with these vectors, as one matrix."""
        widths = [self.shape(x)[0] for x in cols]
        out = []
        for row, vector in zip(cells, rows, strict=True):
            height = self.shape(vector)[0]
            blocks = [
                self.explicit(cell, (height, width))
                for cell, width in zip(row, widths, strict=True)
            ]
            out += sp.Matrix.hstack(sp.zeros(height, 0), *blocks).tolist()
        return out

    def scalar(self, expr: sp.Expr) -> sp.Expr:
        return self.explicit(expr, (1, 1))[0]

    def whole(self, blocks: Blocks) -> sp.Matrix:
        rows, cols = ([quantity("v", n) for n in sizes] for sizes in (blocks.rows, blocks.cols))
        cells = ([blocks[i, j].expr() for j in range(len(cols))] for i in range(len(rows)))
        height, width = (sum(self.shape(x)[0] for x in part) for part in (rows, cols))
        return sp.Matrix(height, width, [x for row in self.table(cells, rows, cols) for x in row])

    def written_out(self, sde: SDE) -> SDE:
        """The SDE at these values, with a scalar state for each component."""
        if sde.is_scalar:
            return sde.map(self.scalar) if self.values else sde
        sde.require_independent_starts()

        def column(cells: Iterable[sp.Expr]) -> list[sp.Expr]:
            return [row[0] for row in self.table(([x] for x in cells), sde.states, [TIME])]

        laws: dict[sp.Expr, Law] = {}
        couplings: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
        for state, law in sde.initial.items():
            if state.is_Matrix:
                parts, (mean, spread) = self.entries(state), self._start(state, law)
                for i, x in enumerate(parts):
                    laws[x] = Law("MultivariateNormal", (mean[i], spread[i, i]))
                    couplings |= {(parts[j], x): spread[j, i] for j in range(i) if spread[j, i]}
            else:
                laws[state] = law.map(self.scalar)
        return SDE(
            list(laws),
            column(sde.drift),
            self.table(sde.diffusion, sde.states, sde.noises),
            self.table(sde.covariance, sde.noises, sde.noises),
            [replace(x, coefficients=column(x.coefficients)).map(self.scalar) for x in sde.jumps],
            laws,
            [x for noise in sde.noises for x in self.entries(noise)],
            initial_covariance=couplings,
        )

    def _start(self, state: sp.Expr, law: Law) -> tuple[sp.Matrix, sp.Matrix]:
        mean, spread = map(self.whole, initial_moments([state], [law]))
        if spread != spread.T or not (spread.free_symbols or spread.is_positive_semidefinite):
            raise InputError(
                f"The initial covariance of {state} is not symmetric and positive semidefinite. "
                "Correct its entries."
            )
        return mean, spread


def matrix_values(model: Model, given: Given) -> Given:
    """`given` over the matrices' defaults. Those count only if they or [shapes] fix the sizes."""
    defaults = model.read_values(model.parameters)[1] if not model.sde.is_scalar else {}
    found = {x: value for x, value in defaults.items() if x.is_Matrix} | given
    return found if has_sizes(model, Components(found)) else given


def has_sizes(model: Model, components: Components) -> bool:
    sizes = (shape_of(x)[0] for x in model.sde.states)
    return all(size.is_Integer or size in components.sizes for size in sizes)


def in_components(model: Model, components: Components) -> Model:
    """The model's SDE in scalars. A positive vector has positive components."""
    vectors = [x for x in model.sde.states if x.name in model.positive]
    positive = [*model.positive, *(n for x in vectors for n in components.named_entries(x))]
    sde = components.written_out(model.sde)
    return Model(sde, model.name, positive=positive, functions=model.functions)


def require_sizes(model: Model, components: Components) -> None:
    if not has_sizes(model, components):
        raise InputError(
            "This needs the vectors' sizes. Give a matrix as a list, under [parameters] or with "
            '--set, or a number under [shapes], as in x = "2".'
        )
