"""Vectorised quadrature for integrands with a thin layer at either end.

In the variable x = log(distance from the start / distance to the end), a layer of any width is a
feature of size 1. Past the thinnest layers, x is stretched double-exponentially. The trapezoidal
rule then converges geometrically, and leaving out every other node gives the error estimate, which
is really that of the coarser rule.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from derive.errors import UndecidedError
from numeric.solvers.arithmetic import Array, Doubles

_MARGIN = 1.0
_STRIP = 0.85
"""Half the width of the strip in which a layer like 1/(1 + t^3) leaves the integrand analytic."""

_MAX_NODES = 400_000
Result = TypeVar("Result")


@lru_cache(maxsize=32)
def _on_unit_interval(low: int, high: int, fineness: float, arithmetic: Doubles) -> tuple[Any, ...]:
    """Each node's distances from 0 and from 1, and its weight."""
    decay = arithmetic.digits * math.log(10) + 6
    length = high - low + 2 * math.log(decay)
    count = 2 * math.ceil(length * decay * fineness / (2 * math.pi * _STRIP * arithmetic.trust))
    if count > _MAX_NODES:
        raise UndecidedError("The quadrature needs too many nodes. Ask for fewer digits.")
    step, start = arithmetic.numbers(length / count), arithmetic.numbers(low - math.log(decay))
    u = arithmetic.numbers(np.arange(count + 1.0)) * step + start
    early, late = np.exp(low - u), np.exp(u - high)
    odds = np.exp(u - early + late)
    remaining = 1 / (1 + odds)
    elapsed = remaining * odds
    return elapsed, remaining, elapsed * remaining * (1 + early + late) * step


class Rule:
    """Nodes on an interval of length `span`, along the first axis. A batch lies along the second.

    `first` and `last` are the logarithms of the thinnest layers' shares of the interval. Both
    distances are kept, because one cannot be had from the other near its end.
    """

    def __init__(
        self, span: Any, first: float, last: float, arithmetic: Doubles, fineness: float
    ) -> None:
        low, high = math.floor(min(first, 0) - _MARGIN), math.ceil(_MARGIN - min(last, 0))
        elapsed, remaining, self.shares = _on_unit_interval(low, high, fineness, arithmetic)
        if isinstance(span, np.ndarray):
            elapsed, remaining = elapsed[:, None], remaining[:, None]
        self.span, self.arithmetic = span, arithmetic
        self.elapsed, self.remaining = elapsed * span, remaining * span

    def mean(self, values: Any) -> Any:
        """Over the interval, with no estimate of the error."""
        return _weighted(self.shares, values)

    def integrate(self, values: Any) -> tuple[Any, float]:
        """The integral, and the logarithm of its relative error: the worst of a batch.

        For a matrix the error is relative to the largest entry.
        """
        shares, arithmetic = self.shares, self.arithmetic
        even, odd = _weighted(shares[::2], values[::2]), _weighted(shares[1::2], values[1::2])
        total = even + odd
        tails = abs(shares[0] * values[0]) + abs(shares[-1] * values[-1])
        size, error = (
            arithmetic.log(total),
            arithmetic.log(abs(even - odd) + tails + arithmetic.spread(total)),
        )
        if values.ndim == 2:
            worst = np.max(np.where(error == -np.inf, error, error - size))
        else:
            size, error = (size.max(), error.max()) if values.ndim > 2 else (size, error)
            worst = error if error == -math.inf else error - size
        return total * self.span, math.inf if math.isnan(worst) else worst * arithmetic.trust


def _weighted(shares: Array, values: Any) -> Any:
    return shares.dot(values) if values.ndim < 3 else np.tensordot(shares, values, 1)


def refine(
    attempt: Callable[[float], tuple[Result, float]], arithmetic: Doubles, what: str
) -> tuple[Result, float]:
    """Call `attempt` with ever finer rules until its log-error is within the arithmetic's aim."""
    for fineness in (1.0, 1.5, 3.0):
        result, error = attempt(fineness)
        if error <= -arithmetic.digits * math.log(10):
            return result, error
    raise UndecidedError(
        f"The quadrature for {what} does not settle to {arithmetic.digits} digits."
    )
