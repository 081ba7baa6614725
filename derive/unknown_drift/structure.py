"""Recognising the unknown-drift problem in a model, whatever its symbols are called.

    dq = (a + u) dt + dW,   dy = q dt + dV,   cost q'Qq + u'Ru,

with constant coefficients, W and V independent, and q(0) and a of mean 0. The vectors may be
written as several scalars, in any order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.matrices import normal_form, shape_of
from derive.algebra.symbols import TIME
from derive.control.plant import Plant
from derive.control.regulator import goal_of


@dataclass(frozen=True)
class Structure:
    """`states`, `inputs` and `sensors` are in the order of the unknowns that go with them.

    `settings` give T, T0, Q, R, Sigma, Sigma_W, Sigma_V, Sigma_q0 and a in the model's symbols.
    """

    plant: Plant
    states: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    sensors: tuple[sp.Expr, ...]
    settings: Mapping[str, Blocks]


def structure_of(plant: Plant) -> Structure | None:
    control, chains = plant.model.control, _chains(plant)
    if not control or not chains or any(x.has(TIME) for x in plant.model.sde.expressions()):
        return None
    goal = goal_of(plant)
    if plant.seen or goal.affine or goal.terminal or goal.discount != 0 or control.endless:
        return None
    starts = (x for law in plant.laws[: len(plant.states)] for x in law.numbers)
    if any(x.has(*plant.learnt) for x in starts):
        return None
    states, inputs, sensors = zip(*chains, strict=True)
    size = len(plant.x)
    unknown, inputs = range(len(states), size), tuple(size + k for k in inputs)
    weight, (mean, spread) = goal.weight, plant.prior
    apart = (
        weight.pick(unknown, range(len(weight.cols))),
        weight.pick(states, inputs),
        spread.pick(states, unknown),
        plant.G @ plant.Omega @ plant.D.T,
    )
    if mean or any(apart) or control.cost.has(TIME):
        return None
    settings = {
        "T": Blocks.of(control.end),
        "T0": Blocks.of(control.start),
        "Q": weight.pick(states, states),
        "R": weight.pick(inputs, inputs),
        "Sigma": spread.pick(unknown, unknown),
        "Sigma_W": (plant.G @ plant.Omega @ plant.G.T).pick(states, states),
        "Sigma_V": (plant.D @ plant.Omega @ plant.D.T).pick(sensors, sensors),
        "Sigma_q0": spread.pick(states, states),
        "a": Blocks.column(plant.learnt),
    }
    return Structure(
        plant,
        tuple(plant.states[i] for i in states),
        tuple(plant.inputs[k - size] for k in inputs),
        tuple(plant.sensors[m] for m in sensors),
        settings,
    )


def _chains(plant: Plant) -> list[tuple[int, int, int]] | None:
    """For each unknown, the places of the state that it drives, its input and its sensor."""
    parts = (plant.states, plant.inputs, plant.model.observed)
    if {len(x) for x in parts} != {len(plant.learnt)}:
        return None
    chains = []
    for a in plant.learnt:
        fitting = ([k for k, x in enumerate(part) if shape_of(x) == shape_of(a)] for part in parts)
        states, inputs, sensors = fitting
        chains += [
            (i, k, m)
            for i, k in product(states, inputs)
            if plant.drift[i, 0] == normal_form(a) + plant.inputs[k]
            for m in sensors
            if plant.output[m, 0] == plant.states[i]
        ]
    places = list(range(len(plant.learnt)))
    one_to_one = chains and all(sorted(found) == places for found in zip(*chains, strict=True))
    drivers = [
        plant.drift[i, 0].coefficient(a) for (i, _, _), a in zip(chains, plant.learnt, strict=False)
    ]
    return chains if one_to_one and all(drivers) else None
