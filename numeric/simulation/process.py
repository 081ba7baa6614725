"""A model as numbers and kernels, in a form that pickles: all that a scheme needs of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from derive.errors import UndecidedError
from numeric.kernels.python_code import load
from numeric.solvers.arithmetic import Array

Sampler = tuple[str, tuple[Any, ...]]
"""A law's name, and its shift, factor and arguments as numbers."""


def sample(law: Sampler, rng: np.random.Generator, count: int) -> Any:
    name, numbers = law
    if name == "Vector":
        mean, root = numbers
        return mean + root @ rng.standard_normal((len(root), count))
    shift, factor, *args = numbers
    if name == "Fixed":
        return np.full(count, args[0])
    if name == "Exponential":
        args = [1 / args[0]]
    draw = partial(rng.binomial, 1) if name == "Bernoulli" else getattr(rng, name.lower())
    return shift + factor * draw(*args, count)


@dataclass(frozen=True)
class Process:
    """`source` defines drift, spread and rates, each of t, the states and the `signals`. The
    spread has the entries of the diffusion at `noisy`. It also defines draws_k, which gives the
    numbers of a jump's laws, and moves_k, which takes what they drew. `jumps` has each law's name
    and count of numbers. For a Gaussian model with the drift Ax + b, it defines slopes, which has
    the entries of [A b] at `sloped`.

    `bounds` keep each state where its square roots are real: the state itself may overshoot, but
    is clipped wherever it is used (full truncation). A scheme lands on each of the `stops`. At the
    `breaks` among them a coefficient switches.
    """

    source: str
    noisy: tuple[tuple[int, int], ...]
    noises: int
    jumps: tuple[tuple[tuple[str, int], ...], ...]
    start: tuple[Sampler, ...]
    bounds: dict[int, tuple[float, float]]
    stops: tuple[float, ...]
    breaks: tuple[float, ...] = ()
    signals: Callable[[float], Sequence[float]] | None = None
    sloped: tuple[tuple[int, int], ...] = ()

    def started(self, rng: np.random.Generator, paths: int) -> Array:
        """A row for each state, and a column for each path."""
        return np.vstack([sample(law, rng, paths) for law in self.start]).astype(float)

    def drift(self, t: Any, x: Any) -> Sequence[Any]:
        return self._kernel("drift", t, x)

    def spread(self, t: Any, x: Any) -> Sequence[Any]:
        return self._kernel("spread", t, x) if self.noisy else ()

    def slopes(self, t: Any, x: Any) -> Sequence[Any]:
        return self._kernel("slopes", t, x) if self.sloped else ()

    def rates(self, t: Any, x: Any) -> list[Any]:
        return [np.maximum(y, 0.0) for y in self._kernel("rates", t, x)] if self.jumps else []

    def _kernel(self, name: str, t: Any, x: Any) -> Any:
        signals = self.signals(t) if self.signals else ()
        return getattr(load(self.source), name)(t, *self.clipped(x), *signals)

    def clipped(self, x: Any) -> list[Any]:
        return [
            np.clip(row, *self.bounds[i]) if i in self.bounds else row for i, row in enumerate(x)
        ]

    def draws(self, k: int, t: Any, rng: np.random.Generator, count: int) -> list[Array]:
        """All that is random in so many jumps of the k-th kind."""
        numbers = iter(getattr(load(self.source), f"draws_{k}")(t) if self.jumps[k] else ())
        return [sample((name, tuple(islice(numbers, n))), rng, count) for name, n in self.jumps[k]]

    def moves(self, k: int, t: Any, x: Array, drawn: Sequence[Array]) -> Array:
        moves = getattr(load(self.source), f"moves_{k}")(t, *self.clipped(x), *drawn)
        return np.array([move + np.zeros(x.shape[1]) for move in moves])

    def seen(self, t: float, x: Array) -> tuple[float, Array]:
        """What a scheme reports at a stop."""
        if not np.isfinite(x).all():
            raise Escaped(
                f"A path leaves the finite numbers before t = {t:.6g}. The model explodes, or "
                "leaves its domain, or is stiff and needs more --steps."
            )
        return t, np.array(self.clipped(x))


class Escaped(UndecidedError):
    """A path is no longer finite, which shorter steps may mend."""


Stops = Iterator[tuple[float, Array]]
"""The time and the states, at 0 and at each later stop."""
