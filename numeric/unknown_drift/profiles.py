"""The part of the costs that does not depend on the prior, laid out on a quadrature rule."""

import math
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from numeric.solvers.arithmetic import Array, Doubles
from numeric.solvers.quadrature import Rule


class Settings(NamedTuple):
    """A problem in the arithmetic's numbers: scalars, a batch of scalars, or matrices.

    `span` is T - T0, taken exactly. Sigma_V is None for a perfect sensor.
    """

    T0: Any
    span: Any
    Q: Any
    R: Any
    Sigma_W: Any
    Sigma_V: Any
    Sigma_q0: Any


@cache
def kernels_for(kind: str, backend: str) -> Any:
    return import_module(f"numeric.unknown_drift.generated.{kind}_{backend}")


class Profile(NamedTuple):
    """M and Info at the nodes, and the costs for known a. `error` is a logarithm.

    Matrices are in the basis in which q = `basis` q'.
    """

    kernels: Any
    rule: Rule
    M: Any
    Info: Any
    X_star: Any
    Y_star: Any
    error: float
    basis: Any = None

    def gaps(self, Sigma: Any) -> tuple[Any, Any, float]:
        """X_gap, Y_gap and the log-error. Sigma is None for the diffuse prior."""
        if Sigma is None:
            Y_gap, error = self.rule.integrate(self.kernels.diffuse_gap(self.M, self.Info))
            return self.X_star * 0, Y_gap, max(error, self.error)
        x, y, _ = self.kernels.gaps(self.M, self.Info, Sigma)
        (X_gap, x_error), (Y_gap, y_error) = self.rule.integrate(x), self.rule.integrate(y)
        return X_gap, Y_gap, max(x_error, y_error, self.error)


def _rule(sizes: Settings, prior: Any, arithmetic: Doubles, fineness: float) -> Rule:
    """A rule that resolves the layers. `sizes` are scalars; `prior` is the log of Sigma's size.

    At t = 0 the filter settles in 1/omega, forgets q(0) in Sigma_V/Sigma_q0, and outgrows the prior
    when Sigma*Info reaches 1. At t = T the controller winds down in 1/k.
    """
    log = arithmetic.log
    span, noise = log(sizes.span), log(sizes.Sigma_W)
    if sizes.Sigma_V is None:
        layers = [noise - prior]
    else:
        sensor = log(sizes.Sigma_V)
        layers = [(sensor - noise) / 2, sensor - log(sizes.Sigma_q0), (sensor - prior) / 3]
    first = max(min([_least(layer - span) for layer in layers]), _least(log(sizes.T0) - span))
    last = _least((log(sizes.R) - log(sizes.Q)) / 2 - span)
    return Rule(sizes.span, first, last, arithmetic, fineness)


def _least(values: Any) -> float:
    """A batch shares the rule of its most demanding problem."""
    return values.min() if isinstance(values, np.ndarray) else values


def scalar_profile(p: Settings, prior: Any, arithmetic: Doubles, fineness: float) -> Profile:
    kernels, sqrt = kernels_for("scalar", arithmetic.name), arithmetic.sqrt
    rule = _rule(p, prior, arithmetic, fineness)
    t, k = p.T0 + rule.elapsed, sqrt(p.Q / p.R)
    if p.Sigma_V is None:
        stages = kernels.perfect_modes(t, sqrt(p.Sigma_W))
    else:
        stages = kernels.restart(
            *kernels.filter_modes(t, sqrt(p.Sigma_W / p.Sigma_V), sqrt(p.Sigma_V)), p.Sigma_q0
        )
    start = (*kernels.control_modes(p.span, k, p.R), kernels.control_corner(p.span, k, p.R))
    return _profile(kernels, rule, p, stages, kernels.control_modes(rule.remaining, k, p.R), start)


class ControlModes:
    """S for matrices: the scalar closed form on each generalised eigenvector of (Q, R)."""

    def __init__(self, Q: Any, R: Any, arithmetic: Doubles) -> None:
        self.backend = arithmetic.name
        self.squares, vectors = arithmetic.pencil(Q, R)
        self.rates, self.dual = arithmetic.sqrt(self.squares), arithmetic.inv(vectors)

    @property
    def scalar(self) -> Any:
        """Looked up, since a Controller that held a module could not be pickled."""
        return kernels_for("scalar", self.backend)

    def _assemble(self, diagonal: Any) -> Any:
        return (self.dual.T * diagonal[..., None, :]) @ self.dual

    def gains(self, remaining: Any) -> list[Any]:
        """S11 and S12."""
        return list(map(self._assemble, self.scalar.control_modes(remaining, self.rates, 1)))

    def corner(self, remaining: Any) -> Any:
        return self._assemble(self.scalar.control_corner(remaining, self.rates, 1))


def matrix_profile(p: Settings, Sigma: Any, arithmetic: Doubles, fineness: float) -> Profile:
    """In the basis that makes both noises diagonal. Sigma only guides the rule; None is diffuse."""
    scalar, kernels = kernels_for("scalar", arithmetic.name), kernels_for("matrix", arithmetic.name)
    perfect, one = p.Sigma_V is None, arithmetic.numbers(1)
    squares, dual = arithmetic.pencil(p.Sigma_W, p.Sigma_W if perfect else p.Sigma_V)
    basis, eye = arithmetic.inv(dual.T), np.eye(len(dual), dtype=int)
    p = p._replace(
        Q=basis.T @ p.Q @ basis,
        R=basis.T @ p.R @ basis,
        Sigma_W=eye * squares,
        Sigma_q0=dual.T @ p.Sigma_q0 @ dual,
    )
    control = ControlModes(p.Q, p.R, arithmetic)
    sizes = Settings(
        p.T0,
        p.span,
        control.squares[-1],
        one,
        squares[-1],
        None if perfect else one,
        np.trace(p.Sigma_q0),
    )
    prior = math.inf if Sigma is None else arithmetic.log(np.trace(dual.T @ Sigma @ dual))
    rule = _rule(sizes, prior, arithmetic, fineness)
    t, rates = (p.T0 + rule.elapsed)[:, None], arithmetic.sqrt(squares)
    modes = scalar.perfect_modes(t, rates) if perfect else scalar.filter_modes(t, rates, one)
    diagonals = [(x + 0 * t)[..., None] * eye for x in modes]
    stages = diagonals if perfect else kernels.restart(*diagonals, p.Sigma_q0)
    start = (*control.gains(p.span), control.corner(p.span))
    return _profile(kernels, rule, p, stages, control.gains(rule.remaining[:, None]), start, basis)


def _profile(
    kernels: Any, rule: Rule, p: Settings, stages: Any, S: Array, start: Array, basis: Any = None
) -> Profile:
    P_star, Phi, Info = stages
    M, noise = kernels.weights(*S, p.R, P_star, Phi, p.Sigma_W)
    X_star, Y_start = kernels.known_start(*start, p.T0, p.Sigma_q0, p.Sigma_W)
    Y_rest, error = rule.integrate(noise)
    return Profile(kernels, rule, M, Info, X_star, Y_start + Y_rest, error, basis)
