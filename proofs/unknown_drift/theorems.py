"""The paper's statements that are not limits: regret bounds, the form of the cost, and remarks."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from derive.algebra.blocks import Blocks
from derive.algebra.matrices import normal_form
from derive.control.closed_loop import closed_loop, feedback, responses, true_states
from derive.control.kalman import kalman_filter
from derive.control.plant import plant_of
from derive.moments.linear import covariances, mean_of
from derive.unknown_drift.pipeline import identities
from derive.unknown_drift.system import Identity, lqg, model
from numeric.control.costs import model_regret
from numeric.unknown_drift import Problem, minimax, regret
from numeric.unknown_drift.figures import SENSORS
from proofs.claims.verdicts import Verdict, outcome
from proofs.unknown_drift.enclosures import enclose_minimax


def random_covariance(rng: np.random.Generator, d: int, rank: int | None = None) -> Any:
    factor = rng.integers(-9, 10, size=(d, rank or d)) / 8
    return factor @ factor.T + (0 if rank else np.eye(d) / 4)


def random_problem(rng: np.random.Generator, d: int) -> Problem:
    """With matrices that do not commute."""
    names = ("Q", "R", "Sigma", "Sigma_W", "Sigma_V", "Sigma_q0")
    return Problem(T=3, T0="0.25", **{name: random_covariance(rng, d) for name in names})


def from_identity(identity: Identity, title: str, parameters: str = "any") -> Verdict:
    detail = (
        "The difference of the two sides reduces to 0."
        if identity.holds
        else "The two sides differ."
    )
    return Verdict(
        identity.statement, outcome(identity.holds), "symbolic", detail, {"d": parameters}, title
    )


def derivation_steps() -> Iterator[Verdict]:
    for identity in identities():
        in_blocks = not any(hasattr(x, "free_symbols") for x in identity.residuals)
        yield from_identity(identity, "Derivation", "any" if in_blocks else "1")


def regret_bounds() -> Iterator[Verdict]:
    rng, ratio_room, sum_room, count = np.random.default_rng(1), np.inf, np.inf, 12
    for d in (1, 2, 3):
        problem = random_problem(rng, d)
        priors = [
            random_covariance(rng, d, rank=1 + k % d) * 10 ** rng.uniform(-1, 2)
            for k in range(count)
        ]
        results, best = [regret(problem.replace(Sigma=prior)) for prior in priors], minimax(problem)
        bayes = np.array([np.sum(x.X_gap * x.Sigma) + x.Y_gap for x in results])
        lower = 1 + bayes / [np.sum(x.X_star * x.Sigma) + x.Y_star for x in results]
        upper = min(x.worst_multiplicative for x in results)
        ratio_room = min(
            ratio_room, best.lower_bound - lower.max(), upper - best.worst_multiplicative
        )
        sum_room = min(sum_room, minimax(problem, "additive").worst_additive - bayes.max())
    where = {"d": "1, 2, 3", "priors": "random"}
    yield Verdict(
        "Every prior's lower bound is below the minimax ratio, and its worst case above",
        outcome(ratio_room > -1e-9),
        "numeric",
        f"Over {count} priors for each d, some singular, the least margin is {ratio_room:.2g}.",
        where,
        "Theorem 1, multiplicative",
    )
    yield Verdict(
        "Every prior's Bayes regret is below the worst case of the diffuse prior",
        outcome(sum_room > -1e-9),
        "numeric",
        f"Over the same priors, the least margin is {sum_room:.2g}.",
        where,
        "Theorem 1, additive",
    )


def constant_regret() -> Iterator[Verdict]:
    found = enclose_minimax(Problem(T="3.5"))
    balanced = (found.X_gap / found.X_star).overlaps(found.Y_gap / found.Y_star)
    text = {name: ball.strip("[]") for name, ball in found.as_text().items()}
    yield Verdict(
        "Some prior has the same ratio for every drift, and so is minimax",
        outcome(balanced),
        "enclosure",
        "The difference of the ratios X/X* and Y/Y* changes sign for sigma = "
        f"{text['sigma']}. The ratio is {text['ratio']}.",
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
        f"The prior's eigenvalues are {values[1]:.6g} and {abs(values[0]):.1g}. On its "
        "support the ratio is "
        f"{best.lower_bound:.7g}, to within 1e-8; far off it, {off:.7g}.",
        {"T": "2", "Q": "diag(1, 0.1)"},
        "Corollary 2, d = 2",
    )


def _quadratic_cost(known: bool) -> Identity:
    """The means C a solve their ODEs, and the mean running cost is then a'Xa + Y's integrand."""
    plant, controller, control = plant_of(model(), known), lqg().controller, model().control
    assert control is not None
    prefix, groups, (a,) = "known-" if known else "", lqg().derivation, model().unknown
    loop = closed_loop(plant, kalman_filter(plant), controller)
    C = responses(plant, loop)[0]
    means = dict(zip(map(mean_of, loop.states), C @ Blocks.column([a]), strict=True))
    rates = groups[prefix + "responses"].rates
    residuals = [
        means[x].derivative(rates) - normal_form(rate, means)
        for x, rate in groups[prefix + "means"].rates.items()
    ]
    running = normal_form(
        control.cost,
        dict(
            zip(
                (*plant.states, *plant.inputs),
                (*true_states(plant), *feedback(plant, controller)),
                strict=True,
            )
        ),
    )
    hessian = Blocks.column([running], (1,)).jacobian(loop.states).T.jacobian(loop.states)
    expected = (
        running.substitute(dict(zip(loop.states, means.values(), strict=True)))
        + (hessian @ covariances(loop.states)).trace() * normal_form(2).inverse()
    )
    X, Y = (normal_form(eq.rhs) for eq in groups[prefix + "costs"])
    star = "*" if known else ""
    return Identity(
        f"The cost is quadratic in the drift, with matrix X{star} and constant Y{star}",
        (*residuals, expected - normal_form(a).T * X * a - Y),
    )


def cost_formulas() -> Iterator[Verdict]:
    rng = np.random.default_rng(2)
    pairs = [
        (regret(p), model_regret(model(), p.values()))
        for p in (random_problem(rng, d) for d in (1, 2, 3))
    ]
    for number, known, names in ((3, False, ("X", "Y")), (4, True, ("X_star", "Y_star"))):
        yield from_identity(_quadratic_cost(known), f"Theorem {number}")
        miss = max(
            np.max(abs(getattr(a, x) - getattr(b, x))) / np.max(abs(getattr(a, x)))
            for a, b in pairs
            for x in names
        )
        yield Verdict(
            f"The moment ODEs and the two-stage form give the same {' and '.join(names)}",
            outcome(miss < 1e-8),
            "numeric",
            f"They agree to {int(-np.log10(max(miss, 1e-16)))} digits.",
            {"d": "1, 2, 3", "matrices": "random"},
            f"Theorem {number}",
        )


def peak(sigma_v: str) -> tuple[float, float]:
    """The horizon at which the minimax ratio is greatest, and that ratio."""
    found = minimize_scalar(
        lambda u: -minimax(Problem(T=np.exp(u), sigma_v=sigma_v)).lower_bound,
        bounds=(-5, 8),
        method="bounded",
    )
    return float(np.exp(found.x)), float(-found.fun)


def remarks() -> Iterator[Verdict]:
    peaks = [peak(sigma_v) for sigma_v in SENSORS]
    listed = "; ".join(f"{ratio:.5f} at T = {T:.2f}" for T, ratio in peaks)
    yield Verdict(
        "The minimax ratio peaks near T = 3.5, read as within 20%",
        outcome(all(abs(T / 3.5 - 1) < 0.2 for T, _ in peaks)),
        "numeric",
        f"The peaks are {listed}.",
        {"sigma_v": ", ".join(SENSORS)},
        "Remark: the peak",
    )
    ratios = [enclose_minimax(Problem(T="3.5", sigma_v=sigma_v), 6).ratio for sigma_v in SENSORS]
    yield Verdict(
        "The minimax ratio grows with the sensor noise",
        outcome(all(a < b for a, b in pairwise(ratios))),
        "enclosure",
        "The ratios lie in disjoint, rising balls about "
        f"{', '.join(f'{float(x):.5f}' for x in ratios)}.",
        {"T": "3.5", "sigma_v": ", ".join(SENSORS)},
        "Remark: sensor noise",
    )
