"""A model's parameters as doubles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.model.components import Components
from derive.model.model import Model
from numeric.solvers.forcing import calls_and_powers_in
from numeric.solvers.taylor import as_mpf


def as_array(matrix: sp.Matrix, precise: bool = False) -> Any:
    """In doubles, or in mpmath's numbers at their present precision."""
    return np.array([list(map(as_mpf if precise else float, row)) for row in matrix.tolist()])


class Numbers(Components):
    def floats(self, symbol: sp.Expr, precise: bool = False) -> Any:
        value = self.values[symbol]
        if value.has(TIME):
            raise InputError(
                f"{symbol} is given as a function of t. Write that into the equations."
            )
        return (
            as_array(value, precise) if symbol.is_Matrix else (as_mpf if precise else float)(value)
        )

    def array(self, blocks: Blocks, at: Mapping[sp.Expr, sp.Expr] | None = None) -> Any:
        """A partitioned matrix. `at` gives the symbols that are not parameters."""
        return as_array(self.whole(blocks).xreplace(at or {}))

    def coefficients(self, model: Model) -> list[sp.Expr]:
        """The model's functions of time, at these values."""
        formulas = [*model.sde.expressions(), *([model.control.cost] if model.control else [])]
        scalars = {x: value for x, value in self.values.items() if not x.is_Matrix}
        parts = (x for formula in formulas for x in calls_and_powers_in(formula))
        return [x.xreplace(scalars) for x in parts if x.has(TIME) and not x.has(sp.MatrixSymbol)]
