"""Monte Carlo of the true system under the sampled controller."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.results.moments import Moments
from numeric.simulation.observers import Observer, RawMoments
from numeric.simulation.sampling import (
    PILOT_STREAM,
    Tally,
    generator,
    monte_carlo,
    square_root,
    stretches,
)
from numeric.solvers.arithmetic import DOUBLES, Array
from numeric.solvers.parallel import Progress
from numeric.unknown_drift.controller import Controller
from numeric.unknown_drift.costs import regret
from numeric.unknown_drift.generated import matrix_numpy as kernels
from numeric.unknown_drift.problem import Problem

Draw = Callable[[int], Any]
"""Gives that many rows of standard normals, with a column for each path."""


def run_loop(
    problem: Problem, stops: Sequence[float], steps: int, draw: Draw, known: bool = False
) -> Iterator[tuple[float, Any, Any]]:
    """At 0, T0, T and each of `stops`: the time, the rows (q, q_hat, a_hat), and the cost so far.

    The plant moves by its exact law. The state's cost is summed by the trapezoidal rule.
    """
    d, start = problem.d, float(problem.T0)
    a = np.broadcast_to(np.array(problem.a, dtype=float), d)
    Q, R, noises = (
        problem.matrix("Q"),
        problem.matrix("R"),
        [problem.matrix(x) for x in ("Sigma_W", "Sigma_V")],
    )
    controller = Controller(problem, a if known else None)
    q = square_root(problem.matrix("Sigma_q0")) @ draw(d)
    cost = np.zeros(q.shape[1])

    def columns(rows: Array) -> Any:
        return np.broadcast_to(np.atleast_2d(rows).T, q.shape)

    for low, high, count in stretches([*stops, start, float(problem.T)], steps):
        h = (high - low) / count
        _, _, Var_q, Cov_qy, Var_y = kernels.plant_step(0, 0, 0, h, *noises)
        root = square_root(np.block([[Var_q, Cov_qy], [Cov_qy.T, Var_y]]))
        for _ in range(count if h else 0):
            u, noise = columns(controller.u), root @ draw(2 * d)
            mean_q, mean_y, *_ = kernels.plant_step(q, a[:, None], u, h, *noises)
            after = mean_q + noise[:d]
            if low >= start:
                cost = cost + h * ((q * (Q @ q) + after * (Q @ after)) / 2 + u * (R @ u)).sum(
                    axis=0
                )
            q = after
            controller.step((mean_y + noise[d:]).T, h)
        yield high, np.concatenate([q, columns(controller.q_hat), columns(controller.a_hat)]), cost


def stable_steps(problem: Problem, steps: int | None = None) -> int:
    """The gains are those of continuous time, so a step must be short beside sqrt(R/Q)."""
    fastest = DOUBLES.pencil(problem.matrix("Q"), problem.matrix("R"))[0][-1]
    least = math.ceil(math.sqrt(max(fastest, 0)) * float(problem.T))
    if steps is not None and steps < least:
        raise InputError(
            f"{steps} steps are too few for the loop to be stable. Use at least {least}."
        )
    return max(1000, 50 * least) if steps is None else steps


def simulate(
    problem: Problem,
    at: Sequence[float] | None = None,
    order: int = 2,
    paths: int = 10_000,
    seed: int = 0,
    steps: int | None = None,
    known: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
    *,
    observer: Observer | None = None,
) -> Moments:
    """Moments of (q, q_hat, a_hat) and the cost, when the drift is really the problem's `a`.

    `totals` holds the mean cost, its standard error, and the cost that continuous control has. The
    two differ by a bias of order 1/steps. With `known`, the controller is told a. An `observer`
    measures other things in place of the moments.
    """
    if problem.a is None:
        raise InputError("The true drift has no default. Give it, as in --set a=1.")
    times = [float(t) for t in ([problem.T] if at is None else at)]
    if not all(0 <= t <= float(problem.T) for t in times):
        raise InputError(f"The times must lie between 0 and T = {float(problem.T):g}.")
    exact = regret(problem.replace(Sigma=0) if known else problem)
    predicted = float(exact.best_cost(problem.a) if known else exact.cost(problem.a))
    steps = stable_steps(problem, steps)
    names = [
        x if problem.d == 1 else f"{x}_{i + 1}"
        for x in ("q", "q_hat", "a_hat")
        for i in range(problem.d)
    ]
    observer = observer or RawMoments({name: k for k, name in enumerate(names)}, order)
    run = partial(_paths, problem, times, steps, known)
    pilot = _paths(
        problem,
        times,
        min(steps, stable_steps(problem) // 10),
        known,
        generator(seed, PILOT_STREAM),
        32,
    )
    observer = observer.tuned(lambda: (found[:2] for found in pilot))
    *tallies, cost = monte_carlo(
        partial(_chunk, run, times, observer), paths, seed, executor, progress
    )
    means, errors = observer.estimates(times, tallies)
    totals = {
        "cost": float(cost.mean),
        "cost_standard_error": float(cost.standard_error),
        "predicted_cost": predicted,
    }
    notes = [
        f"{paths:,} paths of about {steps:,} steps. The cost runs to T, and the sampled loop's "
        "bias is of order 1/steps.",
        *filter(None, [exact.note]),
    ]
    excess, spread = totals["cost"] - predicted, totals["cost_standard_error"]
    if paths >= 100 and math.inf > abs(excess) > 3.5 * spread + 1e-9 * predicted:
        notes.append(f"Warning: the bias shows, at about {excess:.2g} in the cost. Raise --steps.")
    return Moments(np.array(times), means, errors, notes=tuple(notes), totals=totals)


def _paths(
    problem: Problem,
    times: list[float],
    steps: int,
    known: bool,
    rng: np.random.Generator,
    paths: int,
) -> Iterator[tuple[float, Any, Any]]:
    return run_loop(problem, times, steps, lambda n: rng.standard_normal((n, paths)), known)


def _chunk(
    run: Callable[..., Any],
    times: list[float],
    observer: Observer,
    rng: np.random.Generator,
    paths: int,
) -> list[Tally]:
    """A tally for each time, and then the cost's."""
    found = {t: (observer.tally(t, rows), Tally.of(cost)) for t, rows, cost in run(rng, paths)}
    return [*(found[t][0] for t in times), found[max(found)][1]]
