"""The linear-quadratic regulator and its cost-to-go."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp

from derive.algebra.blocks import Blocks, sizes_of
from derive.algebra.matrices import MatPoly, normal_form
from derive.algebra.symbols import TIME
from derive.control.kalman import Filter, estimate_noise
from derive.control.plant import Plant, affine_map
from derive.moments.linear import linear_part, require_free
from derive.odes.riccati import Riccati

ONE = sp.S.One


@dataclass(frozen=True)
class Goal:
    """The running cost is (z; u)' weight (z; u), and the terminal cost z' terminal z.

    z is the plant's x, followed by the constant 1 if the problem is affine. Its drift is
    motion (z; u).
    """

    z: tuple[sp.Expr, ...]
    weight: Blocks
    terminal: Blocks
    motion: Blocks
    discount: sp.Expr

    @property
    def affine(self) -> bool:
        return bool(self.z[-1] == ONE)


@dataclass(frozen=True)
class Regulator:
    """u = -gain z_hat is optimal, and the cost-to-go is z'Sz plus what the noise adds.

    `rate` is dS/dt. R weighs the input: it is the cost's own weight, and more if noise multiplies
    the input. Under a discount, S is valued at its own time.
    """

    goal: Goal
    S: Blocks
    gain: Blocks
    R: Blocks
    rate: Blocks

    @property
    def weight(self) -> Blocks:
        return self.goal.weight

    @property
    def Q(self) -> Blocks:
        return self.weight.part(slice(len(self.S.rows)), slice(len(self.S.rows)))


def worth(goal: Goal, time: sp.Expr) -> sp.Expr:
    """What a unit of cost at a time counts at 0."""
    return sp.exp(-goal.discount * time)


def quadratic_form(cost: sp.Expr, variables: Sequence[sp.Expr], what: str) -> Blocks:
    """The symmetric matrix of a cost. One of the variables is the constant 1."""
    form, symbols = Blocks.column([normal_form(cost)], (ONE,)), [x for x in variables if x != 1]
    half_slope = affine_map(form.jacobian(symbols).T.scaled(sp.S.Half), variables)
    require_free(half_slope, symbols, f"{what} is not quadratic in")

    def cell(i: int, j: int) -> MatPoly:
        if variables[i] != 1:
            return half_slope[symbols.index(variables[i]), j]
        return form[0, 0].substitute(dict.fromkeys(symbols, 0)) if i == j else cell(j, i).T

    z = Blocks.column(variables)
    weight = Blocks.build(z.rows, z.rows, cell)
    # The slopes do not see a step, such as that of a wrapped angle.
    require_free(form - z.T @ weight @ z, symbols, f"{what} is not quadratic in")
    return weight


def terminal_form(plant: Plant, z: Sequence[sp.Expr]) -> Blocks:
    control = plant.model.control
    assert control is not None
    at_the_end = normal_form(control.terminal, {TIME: control.end})
    return quadratic_form(at_the_end.expr(), z, "The terminal cost")


def goal_of(plant: Plant) -> Goal:
    control = plant.model.control
    assert control is not None
    z, size = (*plant.x, ONE), len(plant.x)
    weight = quadratic_form(control.cost, (*z, *plant.inputs), "The cost")
    terminal = terminal_form(plant, z)
    for blocks in (weight, terminal):
        require_free(blocks, plant.model.observed, "A cost depends on the observed signal")
    motion = affine_map(plant.drift, (*z, *plant.inputs))
    constants = (x.part(slice(None), slice(size, size + 1)) for x in (weight, terminal, motion))
    if any(constants) or (plant.multiplicative and plant.additive_noise):
        return Goal(z, weight, terminal, motion.padded(sizes_of(z), motion.cols), control.discount)
    x, rest = range(size), [k for k in range(len(weight.rows)) if k != size]
    return Goal(
        plant.x,
        weight.pick(rest, rest),
        terminal.pick(x, x),
        motion.pick(x, rest),
        control.discount,
    )


def value_rate(plant: Plant, goal: Goal, S: Blocks) -> Blocks:
    """The running cost plus the drift of z'Sz at a fixed S, less its discount, as a form in (z; u).

    What additive noise adds is left to alpha.
    """
    sizes = goal.weight.rows
    moved = (S @ goal.motion).padded(sizes, sizes)
    form = goal.weight + moved + moved.T - S.scaled(goal.discount).padded(sizes, sizes)
    if not plant.multiplicative:
        return form
    variables, inner = (*goal.z, *plant.inputs), S.part(slice(len(plant.x)), slice(len(plant.x)))
    columns = [plant.G.part(slice(None), slice(j, j + 1)) for j in range(len(plant.G.cols))]
    slopes = {}
    for j, (noise, column) in enumerate(zip(plant.model.sde.noises, columns, strict=True)):
        what = f"The coefficient of d{noise}"
        if noise.is_Matrix:
            require_free(column, (*plant.x, *plant.inputs), f"{what} depends on")
        else:
            linear_part(column, (*plant.x, *plant.inputs), what)
            slopes[j] = affine_map(column, variables)
    ito = form.scaled(0)
    for j, k in product(slopes, slopes):
        ito += (slopes[j].T @ inner @ slopes[k]).scaled(plant.Omega[j, k])
    return form + Blocks.build(
        sizes, sizes, lambda i, j: 0 if variables[i] == variables[j] == 1 else ito[i, j]
    )


def regulator(plant: Plant, goal: Goal, S: Blocks | None = None) -> Regulator:
    """Solve the Hamilton-Jacobi-Bellman equation with the value z'Sz.

    The running cost plus the value's drift is quadratic in u. With additive noise it is least at
    u = -R^-1 (B'S + N') z. The blocks of S that go with the constant are numbered 0.
    """
    if S is None:
        numbers = [0 if x == ONE else k for k, x in enumerate(goal.z, 1)]
        S = plant.symmetric("S", sizes_of(goal.z), numbers)
    state, control = slice(len(S.rows)), slice(len(S.rows), None)
    form = value_rate(plant, goal, S)
    R, pull = form.part(control, control), form.part(control, state)
    gain = _compliance(R) @ pull
    return Regulator(goal, S, gain, R, pull.T @ gain - form.part(state, state))


def _compliance(R: Blocks) -> Blocks:
    return R.inverse(
        "The weight of the input in the cost", "Add a term such as u^2 for each input."
    )


def regulator_riccati(plant: Plant, goal: Goal) -> Riccati[Blocks]:
    """The coefficients, for additive noise, are those of the regulator whose S is 0."""
    size = len(goal.z)
    greedy = regulator(plant, goal, goal.terminal.scaled(0))
    F, B = (goal.motion.part(slice(None), x) for x in (slice(size), slice(size, None)))
    decay = Blocks.identity(F.rows).scaled(goal.discount / 2)
    return Riccati((F - B @ greedy.gain - decay).T, -greedy.rate, B @ _compliance(greedy.R) @ B.T)


def alpha_source(plant: Plant, estimator: Filter, controller: Regulator) -> MatPoly:
    """The Itô term that additive noise in the estimates gives z_hat' S z_hat."""
    noise = plant.additive_noise if plant.multiplicative else estimate_noise(plant, estimator)
    return (noise @ plant.Omega @ noise.T @ _of_x(plant, controller.S)).trace()


def error_cost(plant: Plant, estimator: Filter, weight: Blocks) -> MatPoly:
    """What the filter's error adds to a quadratic form in the estimates."""
    return (_of_x(plant, weight) @ estimator.P).trace()


def noise_cost(plant: Plant, estimator: Filter, controller: Regulator) -> MatPoly:
    """The integrand in: cost-to-go = z_hat' S z_hat + tr(SP) + its discounted integral.

    It is alpha's source + tr(QP) + d tr(SP)/dt - discount tr(SP), in which the sensor cancels.
    """
    S = controller.S
    weight = controller.Q + controller.rate - S.scaled(controller.goal.discount)
    by_parts = error_cost(plant, estimator, weight) + (_of_x(plant, S) @ estimator.rate).trace()
    return alpha_source(plant, estimator, controller) + by_parts


def _of_x(plant: Plant, form: Blocks) -> Blocks:
    return form.part(slice(len(plant.x)), slice(len(plant.x)))
