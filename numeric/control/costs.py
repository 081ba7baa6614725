"""Costs, regret and gains of any linear-Gaussian control model, by its moment ODEs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.equations import defining_groups
from derive.algebra.symbols import TIME
from derive.control.pipeline import LQG, derive_lqg
from derive.errors import InputError
from derive.model.laws import initial_moments
from derive.model.model import Given, Model, require_numbers
from derive.model.model_file import Source, load_model
from derive.turns import in_turn
from numeric.control.strategy import Strategy
from numeric.results.regret import Regret, nullity_of, worst_excess
from numeric.solvers.arithmetic import DOUBLES
from numeric.solvers.integrate import ACCURACY
from numeric.solvers.matrix_odes import State
from numeric.solvers.numbers import Numbers
from numeric.solvers.times import Times, finite_times


def _strategy(model: Model, given: Given) -> tuple[LQG, Strategy]:
    """For work that holds at every value of the unknown parameters."""
    if not model.observed:
        raise InputError("This needs a model with an observation. See docs/model-files.md.")
    require_numbers([x for x in model.symbols.values() if x not in model.unknown], given)
    lqg, known = derive_lqg(model), {x: v for x, v in given.items() if x not in model.unknown}
    return lqg, Strategy(model, Numbers(known), lqg)


@in_turn
def model_regret(model: Source, values: Mapping[str, Any] | None = None) -> Regret:
    """The cost of the Bayesian strategy as a quadratic in the unknown parameters, and its regret.

    The costs are good to 1e-8 relative. The gaps are their differences, so to 1e-8 of the costs.
    """
    return regret_of(*load_model(model).settings(values or {}))


def regret_of(loaded: Model, given: Given) -> Regret:
    lqg, strategy = _strategy(loaded, given)
    numbers = strategy.numbers
    if not loaded.control:
        raise InputError("Costs need a [control] table in the model. See docs/model-files.md.")
    size = sum(numbers.shape(a)[0] for a in loaded.unknown)
    forms = []
    for prefix in ("", "known-" if size else ""):
        costs = lqg.derivation[prefix + "costs"].equations
        groups = defining_groups(lqg.derivation.groups, [eq.name for eq in costs])
        final = strategy.path(groups, [strategy.end], costs)(strategy.end)
        forms.append(_quadratic_form(lqg, numbers, {eq.lhs: final[eq.lhs] for eq in costs}))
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


def gains(model: Source, at: Times, values: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The filter's gain K and covariance P, and the control gain L with u = -L x_hat.

    Each is an array whose first axis is time. x_hat lists the states, then the unknown parameters.
    """
    lqg, strategy = _strategy(*load_model(model).settings(values or {}))
    numbers, times = strategy.numbers, finite_times(at)
    path = strategy.path([lqg.derivation["filter-riccati"]], times)
    found: dict[str, list[Any]] = {"K": [], "P": []} | ({"L": []} if lqg.controller else {})
    for t in times:
        state = path(t)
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
