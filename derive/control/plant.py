"""The system in state-space form, with the unknown parameters joined to the state."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from derive.algebra.blocks import Blocks, Sizes, sizes_of
from derive.algebra.matrices import MatPoly, quantity, shape_of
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


@dataclass(frozen=True)
class Plant:
    """dx = drift dt + G dw and dy = output dt + D dw, where w has covariance rate Omega.

    x is the model's `states` followed by the `learnt` parameters. F, B and H are the Jacobians of
    the drift in x and in the input, and of the output in x. Names derived for the plant end in
    `suffix`.
    """

    model: Model
    states: tuple[sp.Expr, ...]
    learnt: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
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
    def estimates(self) -> tuple[sp.Expr, ...]:
        return tuple(self.symbol(f"{x}_hat", shape_of(x)[0]) for x in self.x)

    @property
    def prior(self) -> tuple[Blocks, Blocks]:
        return initial_moments(self.x, self.laws)

    def symbol(
        self, name: str, rows: sp.Expr = 1, cols: sp.Expr = 1, symmetric: bool = False
    ) -> sp.Expr:
        """A derived quantity, renamed if the model has taken its name."""
        taken = {*self.model.symbols, *(x.name for x in (*self.model.sde.states, *self.inputs))}
        while name + self.suffix in taken:
            name += "_lq"
        return quantity(name + self.suffix, rows, cols, symmetric)

    def symmetric(self, name: str, sizes: Sizes) -> Blocks:
        """A symmetric matrix with blocks name11, name12, ..."""
        joint = "_" if len(sizes) > 9 else ""
        return Blocks.symmetric(
            sizes,
            lambda i, j: self.symbol(f"{name}{i + 1}{joint}{j + 1}", sizes[i], sizes[j], i == j),
        )


def plant_of(model: Model, known: bool = False) -> Plant:
    """With `known`, the unknown parameters stay plain constants, and names are starred."""
    sde = model.sde
    states = tuple(x for x in sde.states if x not in model.observed)
    learnt = () if known else tuple(model.unknown)
    inputs = tuple(model.control.inputs) if model.control else ()
    laws = (*(sde.initial[x] for x in states), *(model.unknown[a] for a in learnt))
    for x, law in zip(states + learnt, laws, strict=True):
        if law.name not in ("Fixed", "Normal", "MultivariateNormal"):
            raise InputError(f"The filter needs a Gaussian law for {x}, not {law}. Use Normal.")
    whole_drift, diffusion = drift_of(sde), diffusion_of(sde)
    variables = (*states, *model.unknown, *inputs)
    linear_part(whole_drift, variables, "The drift")
    require_free(diffusion, (*variables, *model.observed), "A noise coefficient depends on")
    require_free(whole_drift, model.observed, "A drift depends on the observed signal")

    def rows(blocks: Blocks, wanted: Sequence[sp.Expr]) -> Blocks:
        def cell(i: int, j: int) -> MatPoly | int:
            return blocks[sde.states.index(wanted[i]), j] if wanted[i] in sde.states else 0

        return Blocks.build(sizes_of(wanted), blocks.cols, cell)

    x = states + learnt
    drift, output = rows(whole_drift, x), rows(whole_drift, model.observed)
    return Plant(
        model, states, learnt, inputs, laws, drift, output,
        F=drift.jacobian(x), B=drift.jacobian(inputs), H=output.jacobian(x),
        G=rows(diffusion, x), D=rows(diffusion, model.observed), Omega=noise_covariance(sde),
        suffix="_star" if known else "",
    )  # fmt: skip
