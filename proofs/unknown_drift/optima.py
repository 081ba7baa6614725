"""Theorem 1 and Corollary 2: that the computed priors are minimax."""

from collections.abc import Iterator

import numpy as np

from derive.errors import UndecidedError
from numeric.results.regret import Regret
from numeric.solvers.arithmetic import Array
from numeric.unknown_drift import Problem, minimax, regret
from numeric.unknown_drift.by_odes import ByODEs, Values
from proofs.claims.verdicts import Verdict, outcome
from proofs.unknown_drift.enclosures import bracket_minimax
from proofs.unknown_drift.theorems import random_covariance, random_problem

_PRIORS, _SIZES = 12, (1, 2, 3)
_WIDE = 1e14
_TIGHT = 1e-6


def _bayes_regret(costs: Values, Sigma: Array) -> float:
    return float(np.sum(costs["X_gap"] * Sigma) + costs["Y_gap"])


def _bayes_ratio(costs: Values, Sigma: Array) -> float:
    best = float(np.sum(costs["X_star"] * Sigma) + costs["Y_star"])
    return 1 + _bayes_regret(costs, Sigma) / best


def _worst_ratio(costs: Values) -> float:
    far = np.linalg.eigvals(np.linalg.solve(costs["X_star"], costs["X_gap"])).real.max()
    return 1 + float(max(far, costs["Y_gap"] / costs["Y_star"]))


def _miss(optimum: Regret, worst: float, bounds: list[float]) -> float:
    """The greatest relative distance of the optimum and its certificate from the bounds."""
    return float(np.max(abs(np.divide.outer([optimum.lower_bound, worst], bounds) - 1)))


def _ratio(problem: Problem, route: ByODEs, others: list[Regret]) -> tuple[float, float]:
    """The least margin by which other priors keep the bounds, and the miss at the optimum."""
    best = minimax(problem)
    lower = max(_bayes_ratio(x.entries(), x.Sigma) for x in others)
    upper = min(x.worst_multiplicative for x in others)
    costs = route.costs(best.Sigma)
    bounds = [_bayes_ratio(costs, best.Sigma), _worst_ratio(costs)]
    margin = min(best.lower_bound - lower, upper - best.worst_multiplicative)
    return margin, _miss(best, best.worst_multiplicative, bounds)


def _difference(problem: Problem, route: ByODEs, others: list[Regret]) -> tuple[float, float]:
    """Likewise. No finite prior attains this optimum, so a wide one must come near it."""
    best, wide = minimax(problem, "additive"), _WIDE * np.eye(problem.d)
    margin = best.worst_additive - max(_bayes_regret(x.entries(), x.Sigma) for x in others)
    costs = route.costs(wide)
    bounds = [_bayes_regret(costs, wide), float(costs["Y_gap"])]
    return margin, _miss(best, best.worst_additive, bounds)


def regret_bounds() -> Iterator[Verdict]:
    """An optimum that is too low breaks a bound, but one that is too high only fails to meet it."""
    rng, ratios, differences = np.random.default_rng(1), [], []
    for d in _SIZES:
        problem = random_problem(rng, d)
        priors = [
            random_covariance(rng, d, rank=1 + k % d) * 10 ** rng.uniform(-1, 2)
            for k in range(_PRIORS)
        ]
        others, route = [regret(problem.replace(Sigma=x)) for x in priors], ByODEs(problem)
        ratios.append(_ratio(problem, route, others))
        differences.append(_difference(problem, route, others))
    yield _bounded(
        "Theorem 1, multiplicative",
        "Every prior's lower bound is below the minimax ratio, and its worst case above. "
        "The minimax prior closes the gap",
        "the two bounds at the minimax prior",
        ratios,
    )
    yield _bounded(
        "Theorem 1, additive",
        "Every prior's Bayes regret is below the worst case of the diffuse prior, "
        "and that of a wide prior tends to it",
        f"the Bayes regret for Sigma = {_WIDE:g}",
        differences,
    )


def _bounded(title: str, statement: str, what: str, found: list[tuple[float, float]]) -> Verdict:
    margins, misses = np.transpose(found)
    margin, miss = margins.min(), misses.max()
    distance = f"within {_TIGHT:g} of" if miss < _TIGHT else f"off by {miss:.2g} from"
    return Verdict(
        statement,
        outcome(bool(margin > -1e-9 and miss < _TIGHT)),
        "numeric",
        f"Over {_PRIORS} priors for each d, some singular, the least margin is {margin:.2g}. "
        f"In relative terms the optimum is {distance} {what}, as the ODEs give it.",
        {"d": ", ".join(map(str, _SIZES)), "priors": "random"},
        title,
    )


def _constant_ratio(problem: Problem) -> tuple[bool | None, str]:
    try:
        bracket = bracket_minimax(problem, 20)
    except UndecidedError as error:
        return None, str(error)
    text = {name: ball.strip("[]") for name, ball in bracket.joined.as_text().items()}
    difference, where = "The difference of the ratios X/X* and Y/Y*", f"sigma = {text['sigma']}"
    if bracket.balanced:
        return True, f"{difference} changes sign for {where}. The ratio is {text['ratio']}."
    how = "has no certain sign" if bracket.balanced is None else "keeps its sign"
    return bracket.balanced, f"{difference} {how} for {where}."


def constant_regret() -> Iterator[Verdict]:
    balanced, detail = _constant_ratio(Problem(T="3.5"))
    yield Verdict(
        "The computed prior has the same ratio for every drift, and so is minimax",
        outcome(balanced),
        "enclosure",
        detail,
        {"T": "3.5"},
        "Corollary 2, d = 1",
    )
    best = minimax(Problem(T=2, Q=[[1, 0], [0, "0.1"]]))
    values, vectors = np.linalg.eigh(best.Sigma)
    on = max(abs(best.multiplicative(s * vectors[:, 1]) - best.lower_bound) for s in (0, 1, 100))
    off = best.multiplicative(1e6 * vectors[:, 0])
    yield Verdict(
        "At a singular optimum the ratio is constant on the prior's support, and no larger off it",
        outcome(on < 1e-8 and off <= best.lower_bound and values[0] <= 1e-12 * values[1]),
        "numeric",
        f"The prior's eigenvalues are {values[1]:.6g} and {abs(values[0]):.1g}. On its support "
        f"the ratio is {best.lower_bound:.7g}, to within {max(on, 1e-8):.1g}; "
        f"far off it, {off:.7g}.",
        {"T": "2", "Q": "diag(1, 0.1)"},
        "Corollary 2, d = 2",
    )
