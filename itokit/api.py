"""The commands as functions. Each sends the unknown-drift model to the code that is special to it.

Imports wait until they are needed, so that a quick command does not load SymPy.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from derive.errors import InputError
from derive.reading.shipped import FOLDER, model_path

if TYPE_CHECKING:
    from derive.model.model_file import Source
    from derive.writing.derivation import Derivation
    from numeric.results.moments import Moments
    from numeric.results.regret import Regret
    from numeric.solvers.parallel import Progress
    from numeric.unknown_drift.problem import Problem
    from proofs.auditing.findings import Audit
    from proofs.claims.verdicts import Verification

FLAGSHIP = "unknown-drift"
Values = Mapping[str, Any] | None


def is_flagship(model: object) -> bool:
    return isinstance(model, str | Path) and model_path(model) == FOLDER / f"{FLAGSHIP}.toml"


def derive(model: Source, values: Values = None, **options: Any) -> Derivation:
    """The derivation. `options` are those of derive.derive_model."""
    from derive.pipeline import derive_model

    if not is_flagship(model):
        return derive_model(model, values, **options)
    from derive.unknown_drift.pipeline import derivation

    # The general route refuses the options that mean nothing here. Closed forms always come.
    options["closed_form"] = False
    derive_model(model, **options)
    return derivation(values)


def _model_values(model: Source, values: Values) -> Values:
    if not is_flagship(model):
        return values
    problem = problem_of(None, values)
    if problem.diffuse or problem.perfect:
        raise InputError(
            "The moment equations are singular for sigma=inf and for sigma_v=0. Use regret "
            "or simulate."
        )
    return problem.values()


def solve(model: Source, at: Any, values: Values = None, **options: Any) -> Moments:
    """Moments at the times `at`. `options` are those of numeric.solve."""
    from numeric.quantities.solving import solve as solve_model

    return solve_model(model, at, _model_values(model, values), **options)


def simulate(model: Source, at: Any = None, values: Values = None, **options: Any) -> Moments:
    """Monte Carlo moments, by default at t = 1, or at T for the unknown-drift model.

    `options` are those of numeric.simulate.
    """
    from numeric.solvers.times import finite_times

    if is_problem(model):
        from numeric.unknown_drift import simulate as simulate_loop

        return simulate_loop(
            problem_of(model, values), None if at is None else finite_times(at), **options
        )
    from numeric.simulation.schemes import simulate as simulate_model

    return simulate_model(model, 1 if at is None else at, values, **options)


def is_model(source: object) -> bool:
    """Whether the argument of regret is a control model, not unknown-drift settings."""
    from derive.reading.files import read_toml
    from numeric.unknown_drift.problem import Problem

    if source is None or isinstance(source, Problem) or is_flagship(source):
        return False
    path = model_path(source) if isinstance(source, str | Path) else None
    return path is None or "sde" in map(str.lower, read_toml(path))


def is_problem(source: Any) -> bool:
    """Whether it is the unknown-drift model or its settings. A faulty model file is neither."""
    from derive.reading.files import read_toml
    from numeric.unknown_drift.problem import NAMES

    if source is None or is_model(source):
        return False
    if is_flagship(source) or not isinstance(source, str | Path):
        return True
    return any(key in NAMES for key in read_toml(Path(source)))


def problem_of(source: Any, values: Values) -> Problem:
    from numeric.unknown_drift.problem import Problem

    if isinstance(source, Problem):
        return source.replace(**values or {})
    return (
        Problem(**values or {})
        if source is None or is_flagship(source)
        else Problem.from_file(source, **values or {})
    )


def regret(
    problem: Any = None,
    values: Values = None,
    *,
    minimax: str | None = None,
    sweep: tuple[str, Sequence[Any]] | None = None,
    digits: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Regret | list[Regret]:
    """Costs and regret, or with `sweep` = (name, values) a list of them.

    `problem` is a Problem or a file of unknown-drift settings, or any control model.
    """
    from functools import partial

    from numeric import unknown_drift
    from numeric.solvers.parallel import in_order

    if sweep is not None and (isinstance(sweep, str) or len(sweep) != 2):
        raise InputError('Give the sweep as a name and values, such as ("T", [1, 2, 3]).')
    if is_model(problem):
        from numeric.control.costs import model_regret

        if minimax or digits:
            raise InputError(
                "--minimax and --digits are for the unknown-drift problem. Drop them, or "
                "use --sweep."
            )
        cases = [{**(values or {}), sweep[0]: value} for value in sweep[1]] if sweep else [values]
        results = list(
            in_order(partial(model_regret, problem), cases, len(cases), executor, progress)
        )
        return results if sweep else results[0]
    if sweep:
        return unknown_drift.sweep(
            swept_problem(problem, values, sweep), *sweep, minimax, digits, executor, progress
        )
    settings = problem_of(problem, values)
    return (
        unknown_drift.minimax(settings, minimax, digits)
        if minimax
        else unknown_drift.regret(settings, digits)
    )


def swept_problem(problem: Any, values: Values, sweep: tuple[str, Sequence[Any]]) -> Problem:
    """The problem at the sweep's first value, which overrides any other for that setting."""
    from numeric.unknown_drift.problem import field_of

    name, steps = sweep
    if not len(steps):
        raise InputError("The sweep has no values. Give at least one.")
    others = {
        key: value for key, value in (values or {}).items() if field_of(key) != field_of(name)
    }
    return problem_of(problem, others | {name: steps[0]})


def verify(
    claims: str | Sequence[str] = (),
    model: Source = FLAGSHIP,
    values: Values = None,
    digits: int = 50,
    progress: Progress | None = None,
) -> Verification:
    """The verdicts on claims, or with no claim the ledger of the unknown-drift paper."""
    from proofs.claims import checker

    if not is_flagship(model):
        return checker.verify(claims, model, values, digits)
    from proofs.unknown_drift.paper import ledger
    from proofs.unknown_drift.quantities import DriftSubject

    if claims:
        return checker.check_all(claims, DriftSubject(values or {}), digits)
    if values:
        raise InputError("The ledger states its own parameters. Drop --set, or give a claim.")
    return ledger(digits, progress)


def audit(
    manuscript: str | Path,
    model: Source = FLAGSHIP,
    values: Values = None,
    progress: Progress | None = None,
) -> Audit:
    """The verdict on each displayed equation of a LaTeX file."""
    from proofs.auditing import manuscript as auditing
    from proofs.unknown_drift.theory import drift_theory

    if not is_flagship(model):
        return auditing.audit(manuscript, model, values, progress)
    return auditing.audit_manuscript(manuscript, lambda: drift_theory(values), progress)
