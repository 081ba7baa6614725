"""Means and covariances of a model with vector states or an observation, entry by entry."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from derive.algebra.equations import Group
from derive.control.pipeline import derive_lqg
from derive.model.components import Numbers
from derive.model.model import Model
from derive.moments.generator import unit
from derive.moments.linear import covariance_of, linear_moments, mean_of
from derive.moments.names import moment_name
from numeric.control.strategy import MatrixODE, State, Strategy, require_sound
from numeric.results.moments import Moments
from numeric.solvers.integrate import integrate


def gaussian_moments(
    model: Model, numbers: Numbers, times: list[float], order: int, kind: str
) -> Moments:
    """With an observation, those of the states and their estimates, and the filter's P."""
    path: Callable[[float], State]
    if model.observed:
        lqg = derive_lqg(model)
        states, extra = (
            lqg.plant.states + lqg.plant.estimates,
            list(lqg.derivation["filter-riccati"].rates),
        )
        path = Strategy(lqg, numbers).forward(["filter-riccati", "means", "covariances"], times)
    else:
        require_sound(model, numbers, None)
        states, extra = tuple(model.sde.states), []
        group = Group("", "", sum(linear_moments(model.sde), ()))
        ode = MatrixODE(group.rates, numbers)
        trajectory = integrate(
            ode.rate, ode.start(group.boundary), 0.0, times, numbers.coefficients(model)
        )

        def path(t: float) -> State:
            return ode.state(trajectory(t))

    def block(state: State, i: int, j: int) -> Any:
        return (
            np.atleast_2d(state[covariance_of(states[i], states[j])])
            if i <= j
            else block(state, j, i).T
        )

    found, span = [path(t) for t in times], range(len(states))
    names = [x.name for state in states for x in numbers.entries(state)]
    means = np.array(
        [np.concatenate([np.ravel(state[mean_of(x)]) for x in states]) for state in found]
    )
    spreads = np.array(
        [np.block([[block(state, i, j) for j in span] for i in span]) for state in found]
    )
    moments = {f"E[{name}]": means[:, i] for i, name in enumerate(names)}
    for i, j in combinations_with_replacement(range(len(names)), 2) if order > 1 else ():
        value = spreads[:, i, j] + (means[:, i] * means[:, j] if kind == "raw" else 0)
        moments[moment_name(names, unit(len(names), i, j), kind)] = value
    for symbol in extra:
        series = np.array([np.ravel(state[symbol]) for state in found]).T
        moments |= {x.name: row for x, row in zip(numbers.entries(symbol), series, strict=True)}
    return Moments(np.array(times), moments)
