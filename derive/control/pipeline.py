"""From a model with an observation to its filter, controller, closed loop and costs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.equations import Equation, Group
from derive.algebra.matrices import shape_of
from derive.algebra.symbols import TIME
from derive.control.closed_loop import (
    closed_loop,
    cost_integrals,
    feedback,
    filter_equations,
    responses,
)
from derive.control.kalman import Filter, kalman_filter
from derive.control.plant import Plant, plant_of
from derive.control.regulator import Regulator, alpha_rate, cost_weight, noise_cost, regulator
from derive.model.model import Model
from derive.moments.linear import linear_moments, odes
from derive.time_limit import stage
from derive.writing.derivation import Derivation


@dataclass(frozen=True)
class LQG:
    """The derivation, with the matrices behind it. `wholes` are the partitioned symbols."""

    plant: Plant
    estimator: Filter
    controller: Regulator | None
    wholes: dict[sp.Expr, Blocks]
    derivation: Derivation


@dataclass(frozen=True)
class _Problem:
    """A model that is compared by its equations alone."""

    key: tuple[object, ...]
    model: Model = field(compare=False)


def derive_lqg(model: Model) -> LQG:
    """Models that differ only in their values, such as those of a sweep, share one derivation."""
    sde, control = model.sde, model.control
    dynamics = (sde.equations(), sde.noises, sde.covariance, *sde.initial.items())
    goal = control and (*control.inputs, control.cost, control.start, control.end)
    return _derived(
        _Problem((dynamics, tuple(model.observed), goal, *model.unknown.items()), model)
    )


@lru_cache(maxsize=8)
@stage("Deriving the filter and the controller", "Use fewer states, or vectors.")
def _derived(problem: _Problem) -> LQG:
    model = problem.model
    plant = plant_of(model)
    estimator = kalman_filter(plant)
    controller = regulator(plant, cost_weight(plant, model.control.cost)) if model.control else None
    wholes = _wholes(plant, estimator, controller)
    groups = [
        Group("model", "Dynamics and observation", model.sde.equations()),
        Group(
            "augmented",
            "State-space matrices",
            tuple(Equation(x, _table(m)) for x, m in wholes.items()),
        ),
        *_filter_groups(plant, estimator),
    ]
    if controller:
        groups += _control_groups(plant, estimator, controller)
    groups += _strategy_groups(plant, estimator, controller)
    if model.unknown:
        known = plant_of(model, known=True)
        known_filter = kalman_filter(known)
        starred = [
            *_filter_groups(known, known_filter),
            *_strategy_groups(known, known_filter, controller),
        ]
        names = ", ".join(x.name for x in model.unknown)
        groups += [
            replace(g, label=f"known-{g.label}", title=f"{g.title}, for known {names}")
            for g in starred
        ]
    derivation = Derivation.of(*groups)
    return LQG(plant, estimator, controller, wholes, derivation)


def _wholes(plant: Plant, estimator: Filter, controller: Regulator | None) -> dict[sp.Expr, Blocks]:
    driving = [j for j in range(len(plant.G.cols)) if plant.G.part(slice(None), slice(j, j + 1))]
    G = Blocks.build(
        plant.G.rows, tuple(plant.G.cols[j] for j in driving), lambda i, j: plant.G[i, driving[j]]
    )
    named = {
        "x": Blocks.column(plant.x),
        "x_hat": Blocks.column(plant.estimates),
        "F": plant.F,
        "B": plant.B,
        "G": G,
        "H": plant.H,
    }
    symmetric = {"P": estimator.P} | (
        {"Q_tilde": controller.Q, "S": controller.S} if controller else {}
    )
    # The estimate of a state called x is x_hat, so the whole vector takes another letter.
    if any(x.name == "x" for x in plant.x):
        named = {name.replace("x", "z"): blocks for name, blocks in named.items()}
    return {
        plant.symbol(name, sum(blocks.rows), sum(blocks.cols), name in symmetric): blocks
        for name, blocks in (named | symmetric).items()
        if blocks.cols
    }


def _table(blocks: Blocks) -> sp.Tuple:
    rows = (blocks.part(slice(i, i + 1)) for i in range(len(blocks.rows)))
    return sp.Tuple(*(sp.Tuple(*(cell.expr() for cell in row)) for row in rows))


def _filter_groups(plant: Plant, estimator: Filter) -> Iterator[Group]:
    yield Group("filter", "Kalman filter", filter_equations(plant, estimator))
    riccati = odes(estimator.P, estimator.rate, plant.prior[1], symmetric=True)
    yield Group("filter-riccati", "Riccati equation of the filter", riccati)


def _control_groups(plant: Plant, estimator: Filter, controller: Regulator) -> Iterator[Group]:
    assert plant.model.control is not None
    end, S = plant.model.control.end, controller.S
    riccati = odes(S, controller.rate, S.map(lambda cell: 0), at=end, symmetric=True)
    yield Group("control-riccati", "Riccati equation of the controller", riccati)
    alpha, estimates = plant.symbol("alpha"), Blocks.column(plant.estimates)
    value = (estimates.T @ S @ estimates).trace()
    to_go = Equation(
        plant.symbol("J"),
        (controller.Q @ estimator.P).trace().expr(),
        "integral",
        limits=(TIME, end),
    )
    equations = (
        Equation(alpha, alpha_rate(estimator, controller).expr(), "ode"),
        Equation(alpha, sp.S.Zero, at=end),
        replace(to_go, offset=(value + alpha).expr()),
        replace(
            to_go,
            rhs=noise_cost(estimator, controller).expr(),
            offset=(value + (S @ estimator.P).trace()).expr(),
        ),
    )
    yield Group("cost-to-go", "Optimal cost-to-go", equations)


def _strategy_groups(
    plant: Plant, estimator: Filter, controller: Regulator | None
) -> Iterator[Group]:
    loop = closed_loop(plant, estimator, controller)
    means, spreads = linear_moments(loop)
    C, response = responses(plant, loop)
    inputs = [plant.symbol(u.name, shape_of(u)[0]) if plant.suffix else u for u in plant.inputs]
    law = zip(inputs, feedback(plant, controller), strict=True)
    yield Group("control-law", "Control law", tuple(Equation(u, value.expr()) for u, value in law))
    yield Group("closed-loop", "Closed loop", loop.equations())
    yield Group("means", "Means", means)
    if controller:
        yield Group("responses", "Responses of the means", response)
    yield Group("covariances", "Covariances", spreads)
    if controller and plant.model.control:
        yield Group("costs", "Cost of the strategy", cost_integrals(plant, controller, loop, C))
        if plant.model.control.start != 0:
            free = closed_loop(plant, estimator, None)
            means, spreads = linear_moments(free)
            rates = (
                eq for eq in (*means, *responses(plant, free)[1], *spreads) if eq.kind == "ode"
            )
            yield Group(
                "control-free",
                "Moments before the control starts",
                tuple(rates),
                plant.model.control.start,
            )
