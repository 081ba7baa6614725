"""All the numbers of a model's note: its moments by two routes, its gains, and its costs."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from derive.errors import InputError, ItokitError
from derive.model.model import Model, Values
from derive.quantities.table import Quantities
from numeric.control.costs import regret_of
from numeric.quantities.horizon import natural_horizon
from numeric.quantities.simulating import sketch
from numeric.quantities.solving import solved
from numeric.results.charts import Chart, Panel, Series, moments_chart, quantities_chart
from numeric.results.moments import Moments
from numeric.results.regret import Regret
from numeric.solvers.times import read_times
from numeric.unknown_drift import figures, minimax, regret
from numeric.unknown_drift.sources import problem_in

POINTS, SAMPLED = 100, 10
"""The intervals of the curves, and of the simulation. The second divides the first."""
_STATES_SHOWN = 6

Result = TypeVar("Result")


class Tour:
    """What cannot be computed is None, and `omissions` say why. Bad values are an error."""

    def __init__(self, model: Model, values: Values, extra: Sequence[str], at: Any) -> None:
        self.omissions: list[str] = []
        self.regrets: dict[str, Regret] = {}
        self.solved: Moments | None = None
        self.simulated: Moments | None = None
        self.further: Moments | None = None
        self.gains: Moments | None = None
        self.values, self.table = dict(values), Quantities.at(model, values)
        end = None if at is None else read_times(at)[-1]
        if end is not None and not 0 < end < np.inf:
            raise InputError("The plots must end at a finite time after 0. Change --at.")
        if model.control:
            self._attempt("The costs", self._costs)
        if self.omissions or not self._attempt("The figures", self._complete):
            return
        end = end or natural_horizon(self.table.subject)
        self.times = [end * Fraction(k, POINTS) for k in range(POINTS + 1)]
        self._over_time(extra)

    def _attempt(self, what: str, step: Callable[[], Result]) -> Result | None:
        try:
            return step()
        except ItokitError as error:
            self.omissions.append(f"{what} are left out. {str(error).splitlines()[0]}")
            return None

    @property
    def settings(self) -> dict[sp.Expr, sp.Expr]:
        given, symbols = self.table.subject.given, self.table.model.symbols.values()
        return {x: given[x] for x in symbols if x in given and not given[x].free_symbols}

    def _costs(self) -> None:
        subject = self.table.subject
        if not subject.drift:
            self.regrets["regret"] = regret_of(subject.model, subject.given)
            return
        problem = problem_in(subject)
        if problem.Sigma is not None:
            self.regrets["regret"] = regret(problem)
        if best := self._attempt("The minimax costs", lambda: minimax(problem)):
            self.regrets["minimax"] = best

    def _complete(self) -> bool:
        """A prior that has no value is the minimax one, and an unknown is one deviation out."""
        model, subject = self.table.model, self.table.subject
        if subject.drift and "regret" not in self.regrets and len(model.unknown) == 1:
            (law,) = model.unknown.values()
            width, Sigma = law.args[-1], self.regrets["minimax"].Sigma.round(6)
            if width.is_symbol:
                chosen = Sigma**0.5 if law.name == "Normal" else Sigma
                self._set(width, chosen.tolist() if width.is_Matrix else chosen.item())
        for a, law in model.unknown.items():
            components = self.table.subject.components
            size = components.shape(a)[0]
            mean = components.explicit(law.mean, (size, 1))
            spread = components.explicit(law.variance, (size, size)).diagonal()
            truth = [m + sp.sqrt(v) for m, v in zip(mean, spread, strict=True)]
            if a not in subject.given and all(x.is_number and x.is_finite for x in truth):
                rounded = [f"{float(x):.2g}" for x in truth]
                self._set(a, rounded if a.is_Matrix else rounded[0])
        self.table.require_all()
        return True

    def _set(self, symbol: sp.Expr, value: Any) -> None:
        self.values[symbol.name] = value
        self.table = Quantities.at(self.table.model, self.values)

    def solve(self, names: Sequence[str]) -> Moments:
        return solved(self.table, self.table.select(names), self.times, None)

    def _over_time(self, extra: Sequence[str]) -> None:
        table, model = self.table, self.table.model
        shown = table.subject.vectors
        if model.observed:  # An estimate's mean follows its state's, so only the unknowns' are new.
            count = len(table.subject.plant.states)
            shown = shown[:count] + shown[2 * count :]
        states = [x for vector in shown for x in table.subject.components.entries(vector)]
        states = states[:_STATES_SHOWN]
        names = [f"{kind}[{x}]" for x in states for kind in ("E", "Var")]
        try:
            self.solved = self.solve(names)
        except InputError as error:
            if model.observed:  # Otherwise the equations do not close, and the note says so.
                raise error
        except ItokitError as error:
            self.omissions.append(f"The solved moments are left out. {error}")
        timed = [name for name in extra if table[name].timed]
        stride = POINTS // SAMPLED
        sampled = list(map(float, self.times[stride::stride] if self.solved else self.times))

        def simulate(of: Sequence[str]) -> Moments:
            return sketch(table, of, sampled)

        self.simulated = self._attempt("The simulated moments", lambda: simulate(names))
        if timed:
            try:
                self.further = self.solve(timed)
            except ItokitError:
                self.further = self._attempt("The further quantities", lambda: simulate(timed))
        if model.observed:
            own = [table.subject.plant.symbol(x).name for x in ("PKL" if model.control else "PK")]
            self.gains = self._attempt("The gains", lambda: self.solve(own))

    def charts(self) -> dict[str, Chart]:
        found = {}
        if self.solved or self.simulated:
            found["moments"] = moments_chart(self.solved, self.simulated)
        if self.further:
            found["quantities"] = quantities_chart(self.further)
        if self.gains:
            found["gains"] = self._gains_chart(self.gains)
        if self.regrets and self.table.model.unknown:
            labels = {"regret": "the model's prior", "minimax": "the minimax prior"}
            results = {labels[name]: x for name, x in self.regrets.items() if np.isfinite(x.Y)}
            found["regret"] = figures.along_the_prior(results)
        return found

    def _gains_chart(self, gains: Moments) -> Chart:
        subject = self.table.subject
        names = [x.name for block in subject.plant.x for x in subject.components.entries(block)]
        size, count = len(names), len(gains.t)
        P, K, *L = gains.moments.values()

        def panel(label: str, columns: Any) -> Panel:
            """`columns` has an axis for the time, for the state, and for the signal or input."""
            lines = [
                (f"{name}, {j + 1}" if columns.shape[2] > 1 else name, columns[:, i, j])
                for i, name in enumerate(names)
                for j in range(columns.shape[2])
            ]
            return Panel(
                "t", label, [Series(x, gains.t, y, k) for k, (x, y) in enumerate(lines[:14])]
            )

        variances = np.diagonal(P.reshape(count, size, size), axis1=1, axis2=2)[..., None]
        panels = [
            panel("error variance", variances),
            panel("filter gain K", K.reshape(count, size, -1)),
        ]
        if L:
            panels.append(panel("control gain L", L[0].reshape(count, -1, size).transpose(0, 2, 1)))
        return Chart(panels)
