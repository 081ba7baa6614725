"""The true system under the filter and the controller, and what that strategy costs."""

from dataclasses import replace

import sympy as sp

from derive.algebra.blocks import Blocks, sizes_of
from derive.algebra.equations import Equation
from derive.algebra.matrices import MatPoly, shape_of
from derive.algebra.symbols import TIME
from derive.control.kalman import Filter
from derive.control.plant import Plant
from derive.control.regulator import Regulator
from derive.model.laws import initial_moments
from derive.model.sde import SDE
from derive.moments.linear import covariances, drift_of, odes


def put(blocks: Blocks, symbols: tuple[sp.Expr, ...], values: Blocks) -> Blocks:
    """`blocks` with each of `symbols` replaced by its row of the column `values`."""
    return blocks.map(lambda cell: cell.substitute(dict(zip(symbols, values, strict=True))))


def true_states(plant: Plant) -> tuple[sp.Expr, ...]:
    return tuple(plant.symbol(x.name, shape_of(x)[0]) if plant.suffix else x for x in plant.states)


def filter_equations(plant: Plant, estimator: Filter) -> tuple[Equation, ...]:
    """The estimates, driven by the input and the innovations, and the innovations themselves."""
    estimates, observed = Blocks.column(plant.estimates), plant.model.observed
    drift, output = put(plant.drift, plant.x, estimates), put(plant.output, plant.x, estimates)
    news = [
        plant.symbol(f"nu_{y}" if len(observed) > 1 else "nu", shape_of(y)[0]) for y in observed
    ]
    gains = [[estimator.gain[i, j].expr() for j in range(len(news))] for i in range(len(plant.x))]
    return (
        *(
            Equation.differential(
                x_hat, [(drift[i, 0].expr(), TIME), *zip(gains[i], news, strict=True)]
            )
            for i, x_hat in enumerate(plant.estimates)
        ),
        *(
            Equation.differential(nu, [(sp.S.One, y), ((-expected).expr(), TIME)])
            for nu, y, expected in zip(news, observed, output, strict=True)
        ),
    )


def feedback(plant: Plant, controller: Regulator | None) -> Blocks:
    """The input as a function of the estimates. Without a controller it is zero."""
    if controller is None:
        return Blocks.build(sizes_of(plant.inputs), (sp.S.One,), lambda i, j: 0)
    known = () if plant.learnt else tuple(plant.model.unknown)
    return -(controller.gain @ Blocks.column(plant.estimates + known))


def closed_loop(plant: Plant, estimator: Filter, controller: Regulator | None) -> SDE:
    """The SDE of the states and the estimates, at a fixed true value of the parameters."""
    n, estimates, gain = len(plant.states), Blocks.column(plant.estimates), estimator.gain
    believed = put(plant.drift - gain @ plant.output, plant.x, estimates) + gain @ plant.output
    drift = put(
        plant.drift.part(slice(n)).above(believed), plant.inputs, feedback(plant, controller)
    )
    drift = put(drift, plant.states, Blocks.column(true_states(plant)))
    diffusion = plant.G.part(slice(n)).above(gain @ plant.D)
    states = true_states(plant) + plant.estimates
    laws = [*plant.laws[:n], *(law.mean for law in plant.laws)]
    return replace(
        plant.model.sde,
        states=states,
        drift=[cell.expr() for cell in drift],
        diffusion=[
            [cell.expr() for cell in diffusion.part(slice(i, i + 1))] for i in range(len(states))
        ],
        initial=dict(zip(states, laws, strict=True)),
    )


def responses(plant: Plant, loop: SDE) -> tuple[Blocks, tuple[Equation, ...]]:
    """The matrix C with mean = C (a; 1), and its ODEs. The last column is left out if it is 0."""
    unknown, drift = tuple(plant.model.unknown), drift_of(loop)
    A, forcing = drift.jacobian(loop.states), drift.jacobian(unknown)
    mean, _ = initial_moments(loop.states, list(loop.initial.values()))
    offset = drift - A @ Blocks.column(loop.states) - forcing @ Blocks.column(unknown)
    start = forcing.map(lambda cell: 0)
    names = [f"C{{}}_{a}" if len(unknown) > 1 else "C{}" for a in unknown]
    if mean or offset:
        forcing, start = forcing.T.above(offset.T).T, start.T.above(mean.T).T
        names.append("D{}")
    rows, cols = forcing.rows, forcing.cols
    C = Blocks.build(
        rows,
        cols,
        lambda i, j: plant.symbol(names[j].replace("{}", str(i + 1), 1), rows[i], cols[j]),
    )
    return C, odes(C, A @ C + forcing, start)


def cost_integrals(
    plant: Plant, controller: Regulator, loop: SDE, C: Blocks
) -> tuple[Equation, ...]:
    """X, Y and, if the means do not start at 0, Z in: cost = a'Xa + 2a'Z + Y."""
    control, unknown = plant.model.control, tuple(plant.model.unknown)
    assert control is not None
    weighed = Blocks.column(true_states(plant) + unknown).above(feedback(plant, controller))
    spread, direct = weighed.jacobian(loop.states), weighed.jacobian(unknown)
    p = len(unknown)
    mean = spread @ C + Blocks.build(spread.rows, C.cols, lambda i, j: direct[i, j] if j < p else 0)
    square = mean.T @ controller.weight @ mean
    Y = (spread.T @ controller.weight @ spread @ covariances(loop.states)).trace()
    integrands: dict[sp.Expr, MatPoly] = {}
    for i, j in square.upper():
        if j < p:
            name = f"X{i + 1}{j + 1}" if p > 1 else "X"
            integrands[plant.symbol(name, C.cols[i], C.cols[j], i == j)] = square[i, j]
        elif i < p:
            integrands[plant.symbol(f"Z{i + 1}" if p > 1 else "Z", C.cols[i])] = square[i, j]
        else:
            Y += square[i, j]
    integrands[plant.symbol("Y")] = Y
    limits = (control.start, control.end)
    return tuple(Equation(x, f.expr(), "integral", limits=limits) for x, f in integrands.items())
