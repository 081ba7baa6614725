"""Kernels for any expression that are right where a plain lambdified function is not."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.symbols import exact
from derive.errors import InputError, UndecidedError, require_count
from derive.reading.literals import MAX_DIGITS
from derive.turns import in_turn
from numeric.kernels.program import Program
from numeric.kernels.python_code import load, module_source

TOLERANCE = 1e-13
_EPSILON = np.finfo(float).eps


class _Tracked(np.lib.mixins.NDArrayOperatorsMixin):
    """An array with a running bound on its rounding error."""

    def __init__(self, value: Any, error: Any = 0.0) -> None:
        self.value, self.error = value, error

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "_Tracked":
        # A constant that is not a whole number has been rounded once.
        xs = [
            x
            if isinstance(x, _Tracked)
            else _Tracked(float(x), 0.0 if x == int(x) else _EPSILON * abs(x))
            for x in inputs
        ]
        values = [x.value for x in xs]
        value = ufunc(*values)
        error = _EPSILON * abs(value) + 5e-324
        for i, x in enumerate(xs):
            error = error + abs(ufunc(*values[:i], x.value + x.error, *values[i + 1 :]) - value)
            if ufunc in (np.add, np.subtract):
                error = error + x.error
        return _Tracked(value, error)


def make_kernel(
    expressions: sp.Expr | Sequence[sp.Expr],
    arguments: Sequence[sp.Symbol],
    digits: int | None = None,
) -> Callable[..., Any]:
    """A function of `arguments` that evaluates `expressions` on numbers or arrays.

    In double precision it tracks its rounding error. A point that overflows, cancels or sits on a
    removable singularity is done again in mpmath, so results are good to about 1e-13. With
    `digits`, it works in mpmath alone and also takes Fractions and decimal strings.
    """
    single = not isinstance(expressions, Sequence)
    values = [exact(x) for x in ([expressions] if single else expressions)]
    if any(not isinstance(x, sp.Symbol) for x in arguments) or any(x.is_Matrix for x in values):
        raise InputError("make_kernel takes scalar expressions and SymPy symbols as arguments.")
    program = Program.of("kernel", [exact(x) for x in arguments], values)
    precise = load(module_source([program], "mpmath", "A kernel.")).kernel
    quick = load(module_source([program], "numpy", "A kernel.", broadcast=False)).kernel
    if digits is not None:
        require_count("digits", digits, 1, MAX_DIGITS)

    @in_turn
    def slowly(*args: Any) -> tuple[Any, ...]:
        try:
            results = precise(*args, digits=digits or 17)
        except ArithmeticError:
            raise UndecidedError(
                "The expression is singular or not real at one of these points."
            ) from None
        return results if isinstance(results, tuple) else (results,)

    def quickly(*args: Any) -> tuple[Any, ...]:
        arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in args), 0.0)
        with np.errstate(all="ignore"):
            results = quick(*map(_Tracked, arrays[:-1]))
            tracked = [_Tracked(arrays[-1]) + x for x in results]
            values = np.array([x.value for x in tracked])
            good = np.isfinite(values) & np.array(
                [x.error <= TOLERANCE * abs(x.value) + 1e-305 for x in tracked]
            )
        for place in map(tuple, np.argwhere(~good.all(axis=0))):
            values[(slice(None), *place)] = slowly(*(float(x[place]) for x in arrays[:-1]))
        return tuple(values)

    def kernel(*args: Any) -> Any:
        if len(args) != len(arguments):
            raise InputError(f"This kernel takes {tuple(arguments)}, but got {len(args)} values.")
        results = slowly(*args) if digits else quickly(*args)
        return results[0] if single else results

    return kernel
