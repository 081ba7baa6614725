"""Vectorised quadrature for integrands with a thin layer at either end.

In the variable x = log(distance from the start / distance to the end), a layer of any width is a
feature of size 1. Past the thinnest layers, x is stretched double-exponentially. The trapezoidal
rule then converges geometrically, and leaving out every other node gives the error estimate, which
is really that of the coarser rule.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from derive.errors import UndecidedError
from numeric.arithmetic import Doubles

_MARGIN = 1.5
_STRIP = 0.85
"""Half the width of the strip in which a layer like 1/(1 + t^3) leaves the integrand analytic."""

_MAX_NODES = 400_000
Result = TypeVar("Result")


class Rule:
    """Nodes on an interval of length `span`, along the first axis. A batch lies along the second.

    `first` and `last` are the logarithms of the thinnest layers' widths. Both distances are kept,
    because one cannot be had from the other near its end.
    """

    def __init__(
        self, span: Any, first: Any, last: Any, arithmetic: Doubles, fineness: float
    ) -> None:
        self.arithmetic = arithmetic
        decay = arithmetic.digits * math.log(10) + 6
        size = arithmetic.log(span)
        low, high = np.minimum(first - size, 0) - _MARGIN, np.maximum(size - last, 0) + _MARGIN
        length = high - low + 2 * math.log(decay)
        count = 2 * math.ceil(
            np.max(length) * decay * fineness / (2 * math.pi * _STRIP * arithmetic.trust)
        )
        if count > _MAX_NODES:
            raise UndecidedError("The quadrature needs too many nodes. Ask for fewer digits.")
        index = np.arange(count + 1.0).reshape((-1,) + (1,) * np.ndim(length))
        step, start, low, high = map(
            arithmetic.numbers, (length / count, low - math.log(decay), low, high)
        )
        u = start + arithmetic.numbers(index) * step
        early, late = np.exp(low - u), np.exp(u - high)
        odds = np.exp(u - early + late)
        self.remaining = span / (1 + odds)
        self.elapsed = self.remaining * odds
        self.weights = self.elapsed / (1 + odds) * (1 + early + late) * step

    def sum(self, values: Any) -> Any:
        return self._terms(values).sum(axis=0)

    def integrate(self, values: Any) -> tuple[Any, float]:
        """The integral, and the logarithm of its relative error: the worst of a batch.

        For a matrix the error is relative to the largest entry.
        """
        terms, log = self._terms(values), self.arithmetic.log
        even, odd = terms[::2].sum(axis=0), terms[1::2].sum(axis=0)
        total = even + odd
        doubt = abs(even - odd) + abs(terms[0]) + abs(terms[-1]) + self.arithmetic.spread(total)
        size, error = log(total), log(doubt)
        if terms.ndim > self.weights.ndim:
            size, error = size.max(), error.max()
        worst = float(np.max(np.where(error == -np.inf, error, error - size)))
        return total, math.inf if math.isnan(worst) else worst * self.arithmetic.trust

    def _terms(self, values: Any) -> Any:
        extra = (1,) * (np.ndim(values) - self.weights.ndim)
        return self.weights.reshape(self.weights.shape + extra) * values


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
