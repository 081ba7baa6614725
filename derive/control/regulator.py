"""The linear-quadratic regulator and its cost-to-go."""

from dataclasses import dataclass

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.matrices import MatPoly, normal_form
from derive.control.kalman import Filter
from derive.control.plant import Plant
from derive.errors import InputError
from derive.moments.linear import require_free


@dataclass(frozen=True)
class Regulator:
    """u = -gain x_hat minimises the integral of (x; u)' weight (x; u). `rate` is dS/dt."""

    S: Blocks
    gain: Blocks
    weight: Blocks
    rate: Blocks

    @property
    def Q(self) -> Blocks:
        return self.weight.part(slice(len(self.S.rows)), slice(len(self.S.rows)))

    @property
    def R(self) -> Blocks:
        return self.weight.part(slice(len(self.S.rows), None), slice(len(self.S.rows), None))


def cost_weight(plant: Plant, cost: sp.Expr) -> Blocks:
    """The symmetric matrix of the running cost as a quadratic form in the state and the input."""
    variables = (*plant.x, *plant.inputs)
    form = Blocks.column([normal_form(cost)], (sp.S.One,))
    weight = form.jacobian(variables).T.jacobian(variables).map(lambda cell: cell * sp.S.Half)
    require_free(weight, (*variables, *plant.model.observed), "The cost is not quadratic in")
    column = Blocks.column(variables)
    offset = plant.drift - plant.F @ Blocks.column(plant.x) - plant.B @ Blocks.column(plant.inputs)
    for rest, what in ((form - column.T @ weight @ column, "cost"), (offset, "drift")):
        if rest:
            term = next(cell for cell in rest if cell)
            raise InputError(
                f"The {what} has the constant or linear term {term}, which the regulator cannot "
                'take. Make the constant a state: add "dc = 0", and its value under [initial].'
            )
    return weight


def regulator(plant: Plant, weight: Blocks, S: Blocks | None = None) -> Regulator:
    """Solve the Hamilton-Jacobi-Bellman equation with the value x'Sx.

    The running cost plus the value's drift is quadratic in u, and least at u = -R^-1 (B'S + N') x.
    """
    S = plant.symmetric("S", plant.F.rows) if S is None else S
    state, control = slice(len(S.rows)), slice(len(S.rows), None)
    pull = plant.B.T @ S + weight.part(control, state)
    gain = weight.part(control, control).inverse("The weight of the input in the cost") @ pull
    rate = -(S @ plant.F + plant.F.T @ S + weight.part(state, state) - pull.T @ gain)
    return Regulator(S, gain, weight, rate)


def alpha_rate(estimator: Filter, controller: Regulator) -> MatPoly:
    """The Itô term that the innovations add to x_hat' S x_hat, with the sign that cancels it."""
    return -(estimator.gain @ estimator.innovation @ estimator.gain.T @ controller.S).trace()


def noise_cost(estimator: Filter, controller: Regulator) -> MatPoly:
    """The integrand in: cost-to-go = x_hat' S x_hat + tr(SP) + its integral.

    It is -alpha' + tr(QP) + d tr(SP)/dt, in which the sensor's covariance cancels.
    """
    P, S = estimator.P, controller.S
    by_parts = (controller.rate @ P + S @ estimator.rate).trace()
    return -alpha_rate(estimator, controller) + (controller.Q @ P).trace() + by_parts
