"""Means and covariances of a linear SDE whose states may be vectors of symbolic size."""

from collections.abc import Sequence

import sympy as sp

from derive.algebra.blocks import Blocks, sizes_of
from derive.algebra.equations import Equation
from derive.algebra.matrices import MatPoly, quantity, shape_of, symbols_in
from derive.errors import InputError
from derive.model.laws import initial_moments
from derive.model.sde import SDE


def mean_of(state: sp.Expr) -> sp.Expr:
    return quantity(f"E[{state}]", shape_of(state)[0])


def covariance_of(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    name = f"Var[{first}]" if first == second else f"Cov[{first},{second}]"
    return quantity(name, shape_of(first)[0], shape_of(second)[0], symmetric=first == second)


def covariances(states: Sequence[sp.Expr]) -> Blocks:
    return Blocks.symmetric(sizes_of(states), lambda i, j: covariance_of(states[i], states[j]))


def linear_part(column: Blocks, variables: Sequence[sp.Expr], what: str) -> Blocks:
    """The matrix A in column = A variables + b. Anything else is refused."""
    matrix = column.jacobian(variables)
    require_free(matrix, variables, f"{what} is not linear in")
    require_free(column - matrix @ Blocks.column(variables), variables, f"{what} is not linear in")
    return matrix


def require_free(blocks: Blocks, variables: Sequence[sp.Expr], complaint: str) -> None:
    for symbol in symbols_in(*(cell.expr() for cell in blocks)):
        if symbol in variables:
            raise InputError(
                f"{complaint} {symbol}. Vector states, filters and control need a linear-Gaussian "
                "model; a model of scalar states alone may be any polynomial."
            )


def drift_of(sde: SDE) -> Blocks:
    if sde.jumps:
        raise InputError(
            "Jumps need scalar states, with no observation or control. Remove one or the other."
        )
    return Blocks.column(sde.drift, sizes_of(sde.states))


def diffusion_of(sde: SDE) -> Blocks:
    return Blocks.build(
        sizes_of(sde.states), sizes_of(sde.noises), lambda i, j: sde.diffusion[i][j]
    )


def noise_covariance(sde: SDE) -> Blocks:
    sizes = sizes_of(sde.noises)
    return Blocks.build(sizes, sizes, lambda i, j: sde.covariance[i][j])


def odes(
    unknowns: Blocks, rates: Blocks, start: Blocks, at: sp.Expr = sp.S.Zero, symmetric: bool = False
) -> tuple[Equation, ...]:
    """One ODE and one boundary value for each block, or each upper block if `symmetric`."""
    places = unknowns.upper() if symmetric else list(unknowns.cells)
    return (
        *(Equation(unknowns[p].expr(), rates[p].expr(), "ode") for p in places),
        *(Equation(unknowns[p].expr(), start[p].expr(), at=at) for p in places),
    )


def linear_moments(sde: SDE) -> tuple[tuple[Equation, ...], tuple[Equation, ...]]:
    """The ODEs of the means, and those of the covariances.

    For dx = (Ax + b) dt + G dW, Itô's product rule on (x - m)(x - m)' gives
    C' = AC + CA' + E[G Omega G']. The coefficient of a scalar noise may be linear in x.
    """
    sde.require_independent_starts()
    states = sde.states
    drift, G, Omega = drift_of(sde), diffusion_of(sde), noise_covariance(sde)
    A = linear_part(drift, states, "The drift")
    at_mean = {x: mean_of(x) for x in states}

    def averaged(cell: MatPoly) -> MatPoly:
        return cell.substitute(at_mean)

    C = covariances(states)
    rate = A @ C + C @ A.T + G.map(averaged) @ Omega @ G.map(averaged).T
    slopes = {}
    for j, noise in enumerate(sde.noises):
        column = G.part(slice(None), slice(j, j + 1))
        if noise.is_Matrix:
            require_free(column, states, f"The coefficient of d{noise} depends on")
        else:
            slopes[j] = linear_part(column, states, f"The coefficient of d{noise}")
    for j, first in slopes.items():
        for k, second in slopes.items():
            if first and second:
                rate += (first @ C @ second.T).map(Omega[j, k].__mul__)
    mean, spread = initial_moments(states, [sde.initial[x] for x in states])
    means = Blocks.column(list(at_mean.values()))
    return odes(means, drift.map(averaged), mean), odes(C, rate, spread, symmetric=True)
