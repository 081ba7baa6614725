"""Giving numbers to a model: sizes, matrices, and vector states written out as scalars."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.matrices import SymmetricSymbol, quantity, shape_of
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.model.model import Model
from derive.model.sde import SDE


class Numbers:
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
            return sp.ImmutableMatrix(value * (sp.ones if cols == 1 else sp.eye)(rows, cols))
        if isinstance(symbol, SymmetricSymbol):
            if (value - value.T).norm(1) > 1e-12 * value.norm(1):
                raise InputError(
                    f"{symbol} is not symmetric. Make entry (i, j) equal entry (j, i)."
                )
            return (value + value.T) / 2
        return value

    def floats(self, symbol: sp.Expr) -> Any:
        value = self.values[symbol]
        if value.has(TIME):
            raise InputError(
                f"{symbol} is given as a function of t. Write that into the equations."
            )
        return np.array(value.tolist(), dtype=float) if symbol.is_Matrix else float(value)

    def entries(self, symbol: sp.Expr) -> sp.Matrix:
        """A symbol for each entry: q itself if there is one, else q_1, q_2 or P_1_2."""
        rows, cols = self.shape(symbol)
        if rows == cols == 1:
            return sp.Matrix([sp.Symbol(symbol.name) if symbol.is_Matrix else symbol])
        return sp.Matrix(
            rows,
            cols,
            lambda i, j: sp.Symbol(f"{symbol}_{i + 1}" + (f"_{j + 1}" if cols > 1 else "")),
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
        args = [self._explicit(arg) for arg in expr.args]
        if isinstance(expr, sp.Transpose | sp.Trace):
            return args[0].T if expr.is_Matrix else args[0].trace()
        if not expr.is_Matrix:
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

    def coefficients(self, model: Model) -> list[sp.Expr]:
        """The model's functions of time, at these values."""
        formulas = [*model.sde.expressions(), *([model.control.cost] if model.control else [])]
        scalars = {x: value for x, value in self.values.items() if not x.is_Matrix}
        parts = (x for formula in formulas for x in formula.atoms(sp.Function, sp.Pow))
        return [x.xreplace(scalars) for x in parts if x.has(TIME) and not x.has(sp.MatrixSymbol)]

    def written_out(self, sde: SDE) -> SDE:
        """The SDE at these values, with a scalar state for each component.

        A vector's initial law may couple its components, so it is left out.
        """
        if sde.is_scalar:
            return sde.map(self.scalar)
        if sde.jumps:
            raise InputError("Jumps need scalar states. Write the vectors' components out.")
        return SDE(
            [x for state in sde.states for x in self.entries(state)],
            [row[0] for row in self.table(([f] for f in sde.drift), sde.states, [TIME])],
            self.table(sde.diffusion, sde.states, sde.noises),
            self.table(sde.covariance, sde.noises, sde.noises),
            initial={x: law.map(self.scalar) for x, law in sde.initial.items() if not x.is_Matrix},
        )

    def array(self, blocks: Blocks, at: Mapping[sp.Expr, sp.Expr] | None = None) -> Any:
        """A partitioned matrix in doubles. `at` gives the symbols that are not parameters."""
        rows, cols = ([quantity("v", n) for n in sizes] for sizes in (blocks.rows, blocks.cols))
        cells = ([blocks[i, j].expr() for j in range(len(cols))] for i in range(len(rows)))
        matrix = sp.Matrix(self.table(cells, rows, cols)).xreplace(at or {})
        return np.array(matrix.tolist(), dtype=float)
