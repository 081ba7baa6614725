"""ODEs whose unknowns are matrices."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.matrices import symbols_in
from derive.algebra.symbols import TIME
from numeric.kernels.python_code import compiled
from numeric.solvers.arithmetic import Array
from numeric.solvers.numbers import Numbers, as_array

State = dict[sp.Expr, Any]


class MatrixODE:
    """ODEs in scalar and matrix unknowns, packed into one vector for SciPy.

    The rates may use the parameters and the `driven` symbols, whose values come from outside.
    If `precise`, it works in mpmath's numbers at their present precision.
    """

    def __init__(
        self,
        rates: Mapping[sp.Expr, sp.Expr],
        numbers: Numbers,
        driven: Sequence[sp.Expr] = (),
        precise: bool = False,
    ) -> None:
        self.numbers, self.unknowns, self.precise = numbers, list(rates), precise
        self.shapes = [numbers.shape(x) if x.is_Matrix else () for x in rates]
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes]).tolist()
        self.scalars = not any(self.shapes)
        self.places = [slice(a, b) for a, b in pairwise([0, *ends])]
        parameters = [x for x in symbols_in(*rates.values()) if x not in (TIME, *rates, *driven)]
        self.parameters = [numbers.floats(x, precise) for x in parameters]
        arguments = (TIME, *rates, *driven, *parameters)
        self.kernel = compiled(arguments, tuple(rates.values()), "mpmath" if precise else "numpy")

    def pack(self, values: Sequence[Any]) -> Any:
        return np.concatenate([np.ravel(value) for value in values])

    def unpack(self, y: Array) -> Sequence[Any]:
        if self.scalars:
            return y
        parts = zip(self.places, self.shapes, strict=True)
        return [y[place].reshape(shape) if shape else y[place.start] for place, shape in parts]

    def start(self, values: Mapping[sp.Expr, sp.Expr]) -> Any:
        """Unknowns that `values` leaves out start at 0."""
        matrices = (
            self.numbers.explicit(values.get(x, sp.S.Zero), self.numbers.shape(x))
            for x in self.unknowns
        )
        return self.pack([as_array(matrix, self.precise) for matrix in matrices])

    def rate(self, t: float, y: Array, *driven: Any) -> Any:
        rates = self.kernel(t, *self.unpack(y), *driven, *self.parameters)
        return np.array(rates) if self.scalars else self.pack(rates)

    def state(self, y: Array) -> State:
        return dict(zip(self.unknowns, self.unpack(y), strict=True))
