"""What --plot draws for each command."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import InputError, ItokitError, unknown_name
from itokit import api
from numeric.results.charts import Chart, moments_chart
from numeric.results.moments import Moments
from numeric.results.regret import Regret
from numeric.solvers.times import read_times
from numeric.unknown_drift import figures

FIGURES = ("minimax", "additive", "priors")


def save(chart: Chart, path: Path) -> None:
    chart.save(path)
    print(f"Wrote {path} and {path.with_suffix('.csv')}", file=sys.stderr)


def _grid(times: Any, count: int) -> list[Any]:
    end = max((t for t in times if t < np.inf), default=0)
    if not end:
        raise InputError("A plot needs a finite time after 0. Add one to --at.")
    return [end * k / count for k in range(count + 1)]


def _solved(
    model: str, times: Any, values: api.Values, order: int, closure: str | None, expand: int | None
) -> Moments:
    return api.solve(
        model,
        _grid(times, 200),
        values,
        order=max(order, 2),
        kind="central",
        closure=closure,
        expand=expand,
    )


def solve_chart(
    model: str, at: str, values: api.Values, order: int, closure: str | None, expand: int | None
) -> Chart:
    return moments_chart(_solved(model, read_times(at), values, order, closure, expand))


def simulate_chart(
    model: str,
    at: str | None,
    values: api.Values,
    order: int,
    closure: str | None,
    expand: int | None,
    **options: Any,
) -> Chart:
    """The simulation over the moment equations, if those close or a closure is named."""
    if api.is_problem(model):
        return figures.paths_figure(api.problem_of(model, values), options["seed"])
    times, solved = read_times(at or 1), None
    with suppress(*(() if closure or expand is not None else (ItokitError,))):
        solved = _solved(model, times, values, order, closure, expand)
    return moments_chart(solved, api.simulate(model, _grid(times, 20), values, **options))


def asymptote(*args: Any) -> Any:
    from proofs.unknown_drift import rates

    return rates.asymptote(*args)


def named_figure(name: str, source: Any, values: api.Values) -> Chart:
    """One of the paper's figures. The first two set their own times."""
    if name not in FIGURES:
        raise unknown_name("figure", name, FIGURES)
    if name == "priors":
        return figures.priors_figure(api.problem_of(source, values))
    problem = api.problem_of(source, {**(values or {}), "T": 100, "T0": 0})
    return (
        figures.minimax_figure(problem)
        if name == "minimax"
        else figures.additive_figure(problem, asymptote)
    )


def regret_chart(
    source: Any,
    values: api.Values,
    results: Sequence[Regret],
    kind: str | None,
    sweep: tuple[str, Sequence[Any]] | None,
) -> Chart:
    general = api.is_model(source)
    if sweep:
        problem = None if general else api.swept_problem(source, values, sweep)
        return figures.sweep_figure(
            sweep[0], list(map(float, sweep[1])), results, kind, problem, asymptote
        )
    if not general:
        problem = api.problem_of(source, values)
        return figures.priors_figure(
            problem.replace(Sigma="inf") if kind == "additive" else problem
        )
    if not len(results[0].Sigma):
        raise InputError("The model has no unknown parameter to plot against. Use --sweep.")
    variances, axes = np.linalg.eigh(results[0].Sigma)
    return figures.regret_figure(
        {"the model's prior": results[0]}, axes[:, -1], 4 * float(variances[-1] or 1) ** 0.5
    )
