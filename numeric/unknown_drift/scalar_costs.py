"""Costs and the minimax prior for d = 1, for one problem or a batch, at any precision."""

import math
from typing import Any, NamedTuple

import numpy as np

from derive.errors import UndecidedError
from numeric.solvers.arithmetic import Doubles
from numeric.solvers.quadrature import refine
from numeric.unknown_drift.profiles import Profile, Settings, scalar_profile


class Costs(NamedTuple):
    """`error` is the logarithm of the relative error. Sigma is None for the diffuse prior."""

    Sigma: Any
    X_gap: Any
    Y_gap: Any
    X_star: Any
    Y_star: Any
    error: float


def scalar_costs(settings: Settings, Sigma: Any, arithmetic: Doubles) -> Costs:
    prior = math.inf if Sigma is None else arithmetic.log(Sigma)

    def attempt(fineness: float) -> tuple[Costs, float]:
        costs = _costs(scalar_profile(settings, prior, arithmetic, fineness), Sigma)
        return costs, costs.error

    return refine(attempt, arithmetic, "the costs")[0]


def _costs(profile: Profile, Sigma: Any) -> Costs:
    X_gap, Y_gap, error = profile.gaps(Sigma)
    return Costs(Sigma, X_gap, Y_gap, profile.X_star, profile.Y_star, error)


def scalar_minimax(settings: Settings, arithmetic: Doubles) -> Costs:
    """The prior with X_gap/X* = Y_gap/Y*, at which the ratio is the same for every a."""
    guess = None

    def attempt(fineness: float) -> tuple[Costs, float]:
        nonlocal guess
        # The first rule is blind to the prior's layer. If that matters, the next one knows it.
        prior = -math.inf if guess is None else arithmetic.log(guess)
        profile = scalar_profile(settings, prior, arithmetic, fineness)
        guess = _balance(profile, guess, arithmetic)
        costs = _costs(profile, guess)
        return costs, costs.error

    return refine(attempt, arithmetic, "the minimax prior")[0]


def _balance(profile: Profile, Sigma: Any, arithmetic: Doubles) -> Any:
    """Newton's method on the logarithm of the two ratios' quotient, nearly linear in log Sigma."""
    total, M, Info = profile.rule.mean, profile.M, profile.Info
    target = profile.X_star / profile.Y_star
    if Sigma is None:
        Sigma = arithmetic.centre(arithmetic.sqrt(total(M) / total(M * Info) / target))
    small = -arithmetic.digits * math.log(10) / 2
    for _ in range(80):
        x, y, Info_E = profile.kernels.gaps(M, Info, Sigma)
        X_gap, Y_gap = total(x), total(y)
        # X_gap is the derivative of Sigma X_gap + Y_gap, so Y_gap' = -Sigma X_gap'.
        slope = 2 * Sigma * total(x * Info_E) * (1 / X_gap + Sigma / Y_gap)
        step = np.log(X_gap / (Y_gap * target)) / slope
        Sigma = arithmetic.centre(Sigma * np.exp(step))
        # The error after this step is less than its square.
        size = arithmetic.log(step)
        if (size if isinstance(size, float) else size.max()) < small:
            return Sigma
    raise UndecidedError("Newton's method for the minimax prior does not converge.")
