"""A linear model with Gaussian noise, moved from stop to stop by its exact transition."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from numeric.simulation.process import Process, Stops
from numeric.simulation.sampling import square_root
from numeric.solvers.arithmetic import Array
from numeric.solvers.forcing import Segment

_TOLERANCE, _MOST_PIECES = 1e-8, 4096

Transition = tuple[Array, Array]
"""The matrix that moves the states with a 1 below them, and the covariance that is added."""


@dataclass(frozen=True)
class Gaussian:
    """For each stretch between stops, the matrix and a root of the covariance."""

    moves: tuple[tuple[Array, Array], ...]
    method = "by the exact transition of a linear model. There is no bias."

    @staticmethod
    def of(process: Process, varies: bool, segments: Sequence[Segment]) -> "Gaussian | None":
        """With None, the coefficients vary so that no transition was found to the tolerance."""
        moves = []
        for low, high in pairwise(process.stops):
            own = [
                (max(a, low), min(b, high), step) for a, b, step in segments if a < high and low < b
            ]
            parts = (
                [_varying(process, *x) for x in own] if varies else [_frozen(process, low, high)]
            )
            if any(x is None for x in parts):
                return None
            matrix, covariance = reduce(_followed_by, filter(None, parts))
            finite = np.isfinite(covariance).all()
            root = square_root(covariance[:-1, :-1]) if finite else covariance[:-1, :-1]
            moves.append((matrix[:-1], root[:, (root != 0).any(axis=0)]))
        return Gaussian(tuple(moves))

    def run(self, process: Process, rng: np.random.Generator, paths: int) -> Stops:
        x = process.started(rng, paths)
        yield process.seen(0.0, x)
        for stop, (matrix, root) in zip(process.stops[1:], self.moves, strict=True):
            noise = root @ rng.standard_normal((root.shape[1], paths))
            x = matrix[:, :-1] @ x + matrix[:, -1:] + noise
            yield process.seen(stop, x)


def _frozen(process: Process, low: float, high: float, pieces: int = 1) -> Transition:
    """Over so many pieces, each with the coefficients of its middle."""
    length, size = (high - low) / pieces, len(process.started(np.random.default_rng(0), 1))
    origin = np.zeros(size)
    motion, spread = (np.zeros((pieces, size + 1, n)) for n in (size + 1, process.noises))
    for k, t in enumerate(low + (np.arange(pieces) + 0.5) * length):
        for (i, j), entry in zip(process.sloped, process.slopes(t, origin), strict=True):
            motion[k, i, j] = entry
        for (i, j), entry in zip(process.noisy, process.spread(t, origin), strict=True):
            spread[k, i, j] = entry
    # A large constant term would only cost doublings, and their digits.
    unit = max(abs(motion[..., -1]).max() * length, 1.0)
    motion[..., -1] /= unit
    matrix, covariance = reduce(
        _followed_by, zip(*_over(motion, spread @ spread.mT, length), strict=True)
    )
    matrix[:-1, -1] *= unit
    return matrix, covariance


def _over(motion: Array, noise: Array, length: float) -> Transition:
    """Van Loan's block exponential (IEEE TAC 23, 1978), over a time so short that it cannot
    overflow, and then doubled."""
    size, scale = motion.shape[-1], abs(noise).max() or 1.0
    halvings = max(np.frexp(length * abs(motion).sum(axis=-1).max())[1], 0)
    block = np.block([[-motion * length, noise / scale], [0 * motion, motion.mT * length]])
    whole = expm(np.ldexp(block, -halvings))
    matrix = whole[:, size:, size:].mT
    step = matrix, matrix @ whole[:, :size, size:] * (scale * length)
    for _ in range(halvings):
        step = _followed_by(step, step)
    return step


def _varying(process: Process, low: float, high: float, step: float) -> Transition | None:
    """Pieces with frozen coefficients have an error that is even in their length. So they are
    halved and extrapolated, as in Romberg's rule, until the result stands still."""
    rounding = 64 * np.spacing(high) / min(step, high - low)
    if rounding > 1e-5:
        # Here a coefficient is singular, as that of a bridge is at its end.
        return _frozen(process, low, high)
    first, last = max(1, int(np.ceil((high - low) / step))), list[Array]()
    pieces = first
    while pieces <= max(_MOST_PIECES, 64 * first):
        row = [np.array(_frozen(process, low, high, pieces))]
        for k, coarser in enumerate(last[:3], 1):
            row.append(row[-1] + (row[-1] - coarser) / (4**k - 1))
        if len(last) > 1 and _agree(row[-1], last[-1], _TOLERANCE + rounding):
            return row[-1][0], row[-1][1]
        pieces, last = 2 * pieces, row
    return None


def _followed_by(first: Transition, second: Transition) -> Transition:
    return second[0] @ first[0], second[0] @ first[1] @ second[0].mT + second[1]


def _agree(new: Array, old: Array, tolerance: float) -> bool:
    """Each entry is measured by the sizes that its own row has."""
    matrix, covariance = abs(new)
    deviations = np.sqrt(np.diagonal(covariance))
    sizes = matrix + 1e-3 * matrix[:, :-1].max(axis=1, keepdims=True)
    sizes[:, :-1] += 1e-12
    sizes[:, -1] += deviations
    scales = np.array([sizes, np.outer(deviations, deviations)])
    return bool((abs(new - old) <= tolerance * scales).all())
