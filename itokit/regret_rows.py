"""The rows that itokit regret prints: each result, with what else the command asked for."""

from collections.abc import Sequence
from typing import Any

from derive.errors import InputError
from derive.reading.constants import constant
from itokit import api
from itokit.terminal import number, regret_json
from numeric.results.regret import Regret
from numeric.unknown_drift.problem import spelling

Sweep = tuple[str, Sequence[Any]] | None


def rows(
    source: Any, values: api.Values, results: Sequence[Regret], sweep: Sweep
) -> list[dict[str, Any]]:
    """With the swept value first, and the regret at the true parameter if one is set."""
    if not sweep:
        return [regret_json(results[0], _truth(source, values, None))]
    name, steps = sweep
    general, fixed = api.is_model(source), _truth(source, values, sweep)
    found = []
    for step, result in zip(steps, results, strict=True):
        truth = (
            _truth(source, {**(values or {}), name: step}, None)
            if general
            else step
            if spelling(name) == "a"
            else fixed
        )
        found.append({name: number(float(step), result.digits)} | regret_json(result, truth))
    return found


def _truth(source: Any, values: api.Values, sweep: Sweep) -> Any:
    if not api.is_model(source):
        return (
            api.swept_problem(source, values, sweep) if sweep else api.problem_of(source, values)
        ).a
    from derive.model.model_file import load_model

    model = load_model(source)
    given = {**model.parameters, **(values or {})}
    names = [a.name for a in model.unknown]
    if not names or not any(name in given for name in names):
        return None
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"The regret at a point needs every unknown parameter. Also set {', '.join(missing)}."
        )
    entries = (constant(given[name], name) for name in names)
    return [x for entry in entries for x in (entry if isinstance(entry, list) else [entry])]


def enclosures(
    source: Any, values: api.Values, kind: str | None, digits: int | None, tabular: object
) -> dict[str, str]:
    from proofs.unknown_drift.enclosures import enclose, enclose_minimax

    if tabular or api.is_model(source):
        raise InputError(
            "--enclose takes one unknown-drift problem, as text or JSON. Drop --sweep and "
            "--format csv."
        )
    problem = api.problem_of(source, values)
    if kind == "multiplicative":
        return enclose_minimax(problem, digits or 20).as_text()
    return enclose(problem.replace(Sigma="inf") if kind else problem, digits or 20).as_text()
