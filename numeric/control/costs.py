"""Costs, regret and gains of any linear-Gaussian control model, by its moment ODEs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.symbols import TIME
from derive.control.pipeline import LQG, derive_lqg
from derive.errors import InputError
from derive.model.components import Numbers
from derive.model.model_file import Source, load_model
from derive.moments.linear import initial_moments
from numeric.control.strategy import State, Strategy
from numeric.results.regret import Regret, nullity_of, worst_excess
from numeric.solvers.arithmetic import DOUBLES
from numeric.solvers.integrate import ACCURACY
from numeric.solvers.times import finite_times


def strategy_for(model: Source, values: Mapping[str, Any] | None) -> tuple[LQG, Strategy]:
    """For work that holds at every value of the unknown parameters."""
    loaded = load_model(model)
    if not loaded.observed:
        raise InputError("This needs a model with an observation. See docs/model-files.md.")
    loaded, given = loaded.numbers(values or {}, free=[a.name for a in loaded.unknown])
    lqg = derive_lqg(loaded)
    return lqg, Strategy(lqg, Numbers(given))


def model_regret(model: Source, values: Mapping[str, Any] | None = None) -> Regret:
    """The cost of the Bayesian strategy as a quadratic in the unknown parameters, and its regret.

    The costs are good to 1e-8 relative. The gaps are their differences, so to 1e-8 of the costs.
    """
    lqg, strategy = strategy_for(model, values)
    loaded, numbers = lqg.plant.model, strategy.numbers
    if not loaded.control:
        raise InputError("Costs need a [control] table in the model. See docs/model-files.md.")
    size = sum(numbers.shape(a)[0] for a in loaded.unknown)
    forms = []
    for prefix in ("", "known-" if size else ""):
        labels = [
            prefix + label
            for label in ("filter-riccati", "responses", "covariances")
            if prefix + label in strategy.groups
        ]
        final = strategy.forward(labels, [strategy.end], [prefix + "costs"])(strategy.end)
        forms.append(
            _quadratic_form(
                lqg, numbers, {eq.lhs: final[eq.lhs] for eq in strategy.groups[prefix + "costs"]}
            )
        )
    cost, best = forms
    gap = cost - best
    gap[abs(gap) < 1e-10 * np.sqrt(np.outer(cost.diagonal(), cost.diagonal()))] = 0
    linear = cost[:-1, -1].any() or best[:-1, -1].any()
    prior = initial_moments(list(loaded.unknown), list(loaded.unknown.values()))[1]
    return Regret(
        numbers.array(prior) if size else np.zeros((0, 0)),
        cost[:-1, :-1], float(cost[-1, -1]),
        best[:-1, :-1], float(best[-1, -1]),
        gap[:-1, :-1], float(gap[-1, -1]),
        worst_multiplicative=1 + worst_excess(gap, best, nullity_of(best, 1e-10), DOUBLES),
        worst_additive=math.inf if gap[:-1].any() else float(gap[-1, -1]),
        error=ACCURACY,
        Z=cost[:-1, -1] if linear else None,
        Z_star=best[:-1, -1] if linear else None,
    )  # fmt: skip


def _quadratic_form(lqg: LQG, numbers: Numbers, integrals: State) -> Any:
    """The matrix of the cost in (a; 1). The integrals come row by row, upper blocks only."""
    sizes = [*(numbers.shape(a)[0] for a in lqg.plant.model.unknown), 1]
    count, ends = len(sizes), np.cumsum([0, *sizes])
    places = [(i, j) for i in range(count) for j in range(i, count)]
    if len(integrals) < len(places):
        places = [(i, j) for i, j in places if i == j or j < count - 1]
    form = np.zeros((ends[-1], ends[-1]))
    for (i, j), value in zip(places, integrals.values(), strict=True):
        form[ends[i] : ends[i + 1], ends[j] : ends[j + 1]] = value
    return np.triu(form) + np.triu(form, 1).T


def gains(model: Source, at: Any, values: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The filter's gain K and covariance P, and the control gain L with u = -L x_hat, at times
    `at`.

    Each is an array whose first axis is time. x_hat lists the states, then the unknown parameters.
    """
    lqg, strategy = strategy_for(model, values)
    numbers, times = strategy.numbers, finite_times(at)
    path = strategy.forward(["filter-riccati"], times)
    found: dict[str, list[Any]] = {"K": [], "P": []} | ({"L": []} if lqg.controller else {})
    for t in times:
        state = path(t) | strategy.S(t)
        entries = {
            x: sp.Float(v)
            for symbol, value in state.items()
            for x, v in zip(numbers.entries(symbol), np.ravel(value), strict=True)
        }
        entries[TIME] = sp.Float(t)
        found["K"].append(numbers.array(lqg.estimator.gain, entries))
        found["P"].append(numbers.array(lqg.estimator.P, entries))
        if lqg.controller:
            found["L"].append(numbers.array(lqg.controller.gain, entries) * (t >= strategy.start))
    return {name: np.array(series) for name, series in found.items()}
