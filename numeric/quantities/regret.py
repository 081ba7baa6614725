"""The regret view. A model's structure chooses between the two-stage kernels and its ODEs.

Imports of the symbolic side wait, so that the unknown-drift settings alone need no SymPy.
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

from derive.errors import InputError
from numeric.results.regret import Regret
from numeric.solvers.parallel import Progress, in_order
from numeric.unknown_drift import priors
from numeric.unknown_drift.costs import regret as drift_regret
from numeric.unknown_drift.sources import Sweep, problems_of
from numeric.unknown_drift.sweeps import solve_all


def require_plain(minimax: str | None, digits: int | None) -> None:
    if minimax or digits:
        raise InputError(
            "--minimax and --digits need a model with the structure of the unknown-drift problem. "
            "Drop them, or use --sweep."
        )


class Study:
    """A control model at some values, or at each value of a sweep.

    `problems` are its cases as unknown-drift problems, or None if it has another structure.
    """

    def __init__(
        self, source: Any, values: Mapping[str, Any] | None, sweep: Sweep | None = None
    ) -> None:
        if sweep is not None and (isinstance(sweep, str) or len(sweep) != 2):
            raise InputError('Give the sweep as a name and values, such as ("T", [1, 2, 3]).')
        if sweep and not len(sweep[1]):
            raise InputError("The sweep has no values. Give at least one.")
        self.source, self.values, self.sweep = source, dict(values or {}), sweep
        self.problems = problems_of(source, self.values, sweep)

    def _cases(self) -> list[dict[str, Any]]:
        if not self.sweep:
            return [self.values]
        return [self.values | {self.sweep[0]: value} for value in self.sweep[1]]

    def regrets(
        self,
        minimax: str | None = None,
        digits: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> list[Regret]:
        if self.problems is None:
            from numeric.control.costs import model_regret

            require_plain(minimax, digits)
            cases, work = self._cases(), partial(model_regret, self.source)
            return list(in_order(work, cases, len(cases), executor, progress))
        if self.sweep:
            return solve_all(self.problems, minimax, digits, executor, progress)
        (problem,) = self.problems
        return [
            priors.minimax(problem, minimax, digits) if minimax else drift_regret(problem, digits)
        ]

    def truths(self) -> list[Any]:
        """The true value of the unknown parameters in each case, or None where none is set."""
        if self.problems is not None:
            return [problem.a for problem in self.problems]
        from derive.model.model_file import load_model
        from numeric.unknown_drift.sources import truth_in

        model = load_model(self.source)
        return [truth_in(*model.settings(case)) for case in self._cases()]


def regret(
    problem: Any = None,
    values: Mapping[str, Any] | None = None,
    *,
    minimax: str | None = None,
    sweep: Sweep | None = None,
    digits: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Regret | list[Regret]:
    """Costs and regret, or with `sweep` = (name, values) a list of them.

    `problem` is any control model, or a Problem or a file of unknown-drift settings.
    """
    results = Study(problem, values, sweep).regrets(minimax, digits, executor, progress)
    return results if sweep else results[0]
