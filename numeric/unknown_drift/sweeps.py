"""Many problems at once. Scalar ones go through the kernels in batches."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from derive.errors import InputError, UndecidedError
from numeric.results.regret import Regret
from numeric.solvers.arithmetic import DOUBLES
from numeric.solvers.parallel import Progress, in_order
from numeric.unknown_drift import priors
from numeric.unknown_drift.costs import batch_of, is_moderate, regret, scalar_regret
from numeric.unknown_drift.problem import Problem
from numeric.unknown_drift.scalar_costs import Costs, scalar_costs, scalar_minimax

_BATCH = 100
"""Small enough for a batch's arrays to stay in the processor's cache."""


def sweep(
    problem: Problem,
    name: str,
    values: Iterable[Any],
    minimax: str | None = None,
    digits: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Regret]:
    """The regret, or with `minimax` the minimax solution, at each value of the setting `name`."""
    problems = [problem.replace(**{name: value}) for value in values]
    return solve_all(problems, minimax, digits, executor, progress)


def solve_all(
    problems: list[Problem],
    minimax: str | None,
    digits: int | None,
    executor: Executor | None,
    progress: Progress | None,
) -> list[Regret]:
    if minimax and any(problem.Sigma != problems[0].Sigma for problem in problems):
        raise InputError(
            "--minimax chooses the prior, so it cannot be swept. Sweep another setting."
        )
    size = _BATCH if all(problem.d == 1 for problem in problems) and not digits else 1
    pieces = [problems[i : i + size] for i in range(0, len(problems), size)]
    work = partial(_solve_piece, kind=minimax, digits=digits)
    return [
        result
        for piece in in_order(work, pieces, len(pieces), executor, progress)
        for result in piece
    ]


def _solve_piece(problems: list[Problem], kind: str | None, digits: int | None) -> list[Regret]:
    if kind == "additive":
        diffuse = [problem.replace(Sigma=math.inf) for problem in problems]
        return list(map(priors.additive_certificate, _solve_piece(diffuse, None, digits)))

    def batch_key(p: Problem) -> tuple[bool, bool] | None:
        """None for a problem that must go alone, if only to raise its own error."""
        special = kind != "multiplicative" if kind else p.Sigma is None or (p.diffuse and not p.T0)
        return (
            None if special or digits or p.d > 1 or not is_moderate(p) else (p.perfect, p.diffuse)
        )

    results = []
    for key, run in groupby(problems, batch_key):
        group = list(run)
        solved = _solve_batch(group, kind) if key else None
        results += solved or [
            priors.minimax(p, kind, digits) if kind else regret(p, digits) for p in group
        ]
    return results


def _solve_batch(problems: list[Problem], kind: str | None) -> list[Regret] | None:
    """None if doubles do not suffice for all of them."""
    for problem in problems if kind else ():
        priors.require_stakes(problem)
    settings, Sigma = batch_of(problems)
    try:
        with DOUBLES.active():
            costs = (
                scalar_minimax(settings, DOUBLES)
                if kind
                else scalar_costs(settings, Sigma, DOUBLES)
            )
    except UndecidedError:
        return None
    columns = (np.broadcast_to(x, len(problems)).tolist() for x in costs)
    return [scalar_regret(Costs(*row), DOUBLES, bool(kind)) for row in zip(*columns, strict=True)]
