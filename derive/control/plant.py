"""The system in state-space form, with the unknown parameters joined to the state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.algebra.blocks import Blocks, Sizes, sizes_of
from derive.algebra.matrices import MatPoly, quantity, shape_of, symbols_in
from derive.algebra.words import SCALAR
from derive.errors import InputError
from derive.model.laws import Law, initial_moments
from derive.model.model import Model
from derive.moments.linear import (
    diffusion_of,
    drift_of,
    linear_part,
    noise_covariance,
    require_free,
)

_GAUSSIAN = ("Fixed", "Normal", "MultivariateNormal")
REVEALED = (
    "The state is seen exactly, and an unknown moves it in a direction that has no noise. "
    "So it is known at once. Add noise or an observation, or take it out of [unknown]."
)


@dataclass(frozen=True)
class Plant:
    """dx = drift dt + G dw and dy = output dt + D dw, where w has covariance rate Omega.

    x is the model's `states` followed by the `learnt` parameters, and y lists the `sensors`. F, B
    and H are the Jacobians of the drift in x and in the input, and of the output in x. Names
    derived for the plant end in `suffix`.

    With no observation the states are `seen`. They are then their own estimates, and those that
    have noise are the sensors of what is to be learnt.
    """

    model: Model
    states: tuple[sp.Expr, ...]
    learnt: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    sensors: tuple[sp.Expr, ...]
    laws: tuple[Law, ...]
    drift: Blocks
    output: Blocks
    F: Blocks
    B: Blocks
    H: Blocks
    G: Blocks
    D: Blocks
    Omega: Blocks
    suffix: str

    @property
    def x(self) -> tuple[sp.Expr, ...]:
        return self.states + self.learnt

    @property
    def seen(self) -> bool:
        return not self.model.observed

    @property
    def hidden(self) -> slice:
        """The part of x that is estimated."""
        return slice(len(self.states) if self.seen else 0, None)

    @property
    def true_states(self) -> tuple[sp.Expr, ...]:
        return tuple(self.starred(x) for x in self.states)

    @property
    def estimates(self) -> tuple[sp.Expr, ...]:
        hats = tuple(self.symbol(f"{x}_hat", shape_of(x)[0]) for x in self.x[self.hidden])
        return self.true_states + hats if self.seen else hats

    @cached_property
    def multiplicative(self) -> bool:
        """Whether some noise multiplies a state or an input."""
        used = symbols_in(*(cell.expr() for cell in self.G))
        return any(x in used for x in (*self.states, *self.inputs))

    @property
    def gaussian(self) -> bool:
        return not self.multiplicative and all(law.name in _GAUSSIAN for law in self.laws)

    @cached_property
    def additive_noise(self) -> Blocks:
        """G, less what multiplies a state or an input."""
        zero = dict.fromkeys((*self.states, *self.inputs), 0)
        return self.G.substitute(zero) if self.multiplicative else self.G

    @cached_property
    def prior(self) -> tuple[Blocks, Blocks]:
        """The first estimate and its error's covariance. A start may depend on what is learnt."""
        mean, spread = initial_moments(self.x, self.laws)
        n, size = len(self.states), len(self.x)
        if self.seen:
            return mean, Blocks.build(
                spread.rows, spread.cols, lambda i, j: spread[i, j] if min(i, j) >= n else 0
            )
        lift = Blocks.identity(spread.rows) + mean.jacobian(self.x)
        believed = {self.x[i]: mean[i, 0] for i in range(n, size)}
        return mean.substitute(believed), lift @ spread @ lift.T

    def starred(self, symbol: sp.Expr) -> sp.Expr:
        """A state or an input, under this plant's strategy."""
        return self.symbol(symbol.name, shape_of(symbol)[0]) if self.suffix else symbol

    def symbol(
        self, name: str, rows: sp.Expr = 1, cols: sp.Expr = 1, symmetric: bool = False
    ) -> sp.Expr:
        """A derived quantity, renamed if the model has taken its name."""
        taken = {*self.model.symbols, *(x.name for x in (*self.model.sde.states, *self.inputs))}
        while name + self.suffix in taken:
            name += "_lq"
        return quantity(name + self.suffix, rows, cols, symmetric)

    def symmetric(self, name: str, sizes: Sizes, numbers: Sequence[int] = ()) -> Blocks:
        """A symmetric matrix with blocks name11, name12, ..., or with other `numbers`."""
        joint, number = "_" if len(sizes) > 9 else "", numbers or range(1, len(sizes) + 1)
        return Blocks.symmetric(
            sizes,
            lambda i, j: self.symbol(
                f"{name}{number[i]}{joint}{number[j]}", sizes[i], sizes[j], i == j
            ),
        )


def affine_map(column: Blocks, variables: Sequence[sp.Expr]) -> Blocks:
    """The matrix M in column = M variables, where one of the variables may be the constant 1."""
    symbols = [x for x in variables if x != 1]
    rest = column - column.jacobian(symbols) @ Blocks.column(symbols)
    return Blocks.build(
        column.rows,
        sizes_of(variables),
        lambda i, j: rest[i, 0] if variables[j] == 1 else column[i, 0].coefficient(variables[j]),
    )


def plant_of(model: Model, known: bool = False) -> Plant:
    """With `known`, the unknown parameters stay plain constants, and names are starred."""
    sde = model.sde
    sde.require_independent_starts()
    states = tuple(x for x in sde.states if x not in model.observed)
    learnt = () if known else tuple(model.unknown)
    inputs = tuple(model.control.inputs) if model.control else ()
    laws = (*(sde.initial[x] for x in states), *(model.unknown[a] for a in learnt))
    whole_drift, diffusion, Omega = drift_of(sde), diffusion_of(sde), noise_covariance(sde)
    variables = (*states, *model.unknown, *inputs)
    linear_part(whole_drift, variables, "The drift")
    require_free(whole_drift, model.observed, "A drift depends on the observed signal")
    require_free(Omega, variables, "The noises' covariance depends on")
    if model.observed or model.unknown:
        _require_gaussian(model, states, diffusion, (*variables, *model.observed))

    def rows(blocks: Blocks, wanted: Sequence[sp.Expr]) -> Blocks:
        def cell(i: int, j: int) -> MatPoly | int:
            return blocks[sde.states.index(wanted[i]), j] if wanted[i] in sde.states else 0

        return Blocks.build(sizes_of(wanted), blocks.cols, cell)

    x, sensors = states + learnt, tuple(model.observed)
    if learnt and not sensors:
        sensors = _informative(states, diffusion, whole_drift.jacobian(learnt))
    drift, output = rows(whole_drift, x), rows(whole_drift, sensors)
    return Plant(
        model, states, learnt, inputs, sensors, laws, drift, output,
        F=drift.jacobian(x), B=drift.jacobian(inputs), H=output.jacobian(x),
        G=rows(diffusion, x), D=rows(diffusion, sensors), Omega=Omega,
        suffix="_star" if known else "",
    )  # fmt: skip


def _require_gaussian(
    model: Model, states: Sequence[sp.Expr], diffusion: Blocks, variables: Sequence[sp.Expr]
) -> None:
    starts, unknown = {x: model.sde.initial[x] for x in states}, tuple(model.unknown)
    for x, law in {**starts, **model.unknown}.items():
        if law.name not in _GAUSSIAN:
            raise InputError(f"The filter needs a Gaussian law for {x}, not {law}. Use Normal.")
    for symbol in set(variables).intersection(symbols_in(*(cell.expr() for cell in diffusion))):
        raise InputError(
            f"A noise coefficient depends on {symbol}, so no finite filter exists. Noise may "
            "multiply a state or an input only with no observation and nothing unknown."
        )
    mean, spread = initial_moments(states, list(starts.values()))
    linear_part(mean, unknown, "An initial value")
    require_free(spread, unknown, "The spread of an initial value depends on")
    for blocks in initial_moments(unknown, list(model.unknown.values())):
        require_free(blocks, unknown, "A prior depends on")
    if not model.observed and mean.jacobian(unknown):
        raise InputError(
            "The state is seen exactly, so an unknown in its initial value is known at once. "
            "Add an observation, or take it out of [unknown]."
        )


def _informative(states: Sequence[sp.Expr], G: Blocks, F: Blocks) -> tuple[sp.Expr, ...]:
    """States with independent noises. The rest must add nothing: F may not lead out of G's span."""
    rows = [i for i in range(len(states)) if G.part(slice(i, i + 1))]
    revealed = any(F.part(slice(i, i + 1)) for i in range(len(states)) if i not in rows)
    if all(cell.shape == SCALAR for cell in (*G, *F)):
        rows = list(G.scalars().T.rref(simplify=True)[1])
        revealed = G.beside(F).scalars().rank(simplify=True) > len(rows)
    if revealed:
        raise InputError(REVEALED)
    return tuple(states[i] for i in rows)
