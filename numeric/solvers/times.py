"""The times at which results are wanted."""

import math
from typing import Any

import numpy as np

from derive.errors import InputError
from derive.reading.constants import constant

MAX_TIMES = 100_000

Times = Any
"""A number, a sequence of them, or text such as "0.5,1,inf"."""


def read_times(at: Times) -> list[Any]:
    """As Fractions, or inf."""
    items = at.split(",") if isinstance(at, str) else list(at) if np.ndim(at) else [at]
    times = [constant(item, "A time") for item in items]
    if not 0 < len(times) <= MAX_TIMES or any(
        isinstance(t, list) or t < 0 or 1e300 < t < math.inf for t in times
    ):
        raise InputError(f"Give 1 to {MAX_TIMES:,} times from 0 up, as in --at 0.5,1,2.")
    return times


def finite_times(at: Times) -> list[float]:
    times = [float(t) for t in read_times(at)]
    if math.inf in times:
        raise InputError("This needs finite times. Use a late time in place of inf.")
    return times
