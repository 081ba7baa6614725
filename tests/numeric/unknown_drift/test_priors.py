import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from support import covariance, random_settings

from derive import UndecidedError
from numeric.unknown_drift import Problem, minimax, regret, sweep


def test_the_scalar_reference():
    for digits in (None, 30):
        best = minimax(Problem(T=3.5), digits=digits)
        assert float(best.Sigma[0, 0]) ** 0.5 == pytest.approx(1.763054815576, abs=1e-12)
        assert float(best.lower_bound) == pytest.approx(1.661410276454, abs=1e-12)
        assert 0 <= best.worst_multiplicative - best.lower_bound < 10.0 ** -(digits or 10)


def test_a_singular_optimum_where_the_papers_equation_fails():
    best = minimax(Problem(T=2, Q=np.diag([1, 0.1])))
    assert best.Sigma == pytest.approx(np.diag([5.68429, 0]), abs=1e-5)
    assert best.Sigma[1, 1] == 0
    assert best.worst_multiplicative == pytest.approx(1.558371, abs=1e-6)
    assert best.X[1, 1] / best.X_star[1, 1] < best.Y / best.Y_star - 0.1


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 6), st.floats(-2, 3))
def test_the_certificate_holds_against_other_priors(seed, d, decade):
    problem = Problem(**random_settings(seed, d) | {"T": 10**decade, "T0": 0})
    best, other = (
        minimax(problem),
        regret(problem.replace(Sigma=covariance(np.random.default_rng(seed), d, 1))),
    )
    assert 0 <= best.worst_multiplicative - best.lower_bound < 1e-8
    assert other.worst_multiplicative >= best.lower_bound


def test_an_ill_conditioned_problem_is_certified():
    rng = np.random.default_rng(7)
    for _ in range(10):
        turns = [np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(4)]
        matrices = [(q * 10 ** rng.uniform(-2, 2, 3)) @ q.T for q in turns]
        best = minimax(
            Problem(T=0.03, **dict(zip(("Q", "R", "Sigma_W", "Sigma_V"), matrices, strict=True)))
        )
        assert best.worst_multiplicative - best.lower_bound < 1e-8


def test_an_idle_direction():
    idle = Problem(T=3, Q=np.diag([1, 0]))
    assert minimax(idle).worst_multiplicative == pytest.approx(
        minimax(Problem(T=3)).worst_multiplicative
    )
    with pytest.raises(UndecidedError, match="No finite prior"):
        minimax(idle.replace(Sigma_V=[[1, 0.5], [0.5, 1]]))


@pytest.mark.parametrize(
    ("sigma_v", "published", "ratio", "horizon"),
    [
        (0.01, 1.162, 1.16604, 3.88),
        (0.05, 1.180, 1.18376, 3.67),
        (0.1, 1.204, 1.20703, 3.46),
        (0.5, 1.413, 1.41165, 2.96),
        (1, 1.672, 1.66651, 3.14),
    ],
)
def test_the_peaks_of_the_published_figure(sigma_v, published, ratio, horizon):
    peak = minimize_scalar(
        lambda T: -minimax(Problem(T=T, sigma_v=sigma_v)).lower_bound, bounds=(1, 10)
    )
    assert -peak.fun == pytest.approx(ratio, abs=1e-5)
    assert -peak.fun == pytest.approx(published, abs=0.01)
    assert peak.x == pytest.approx(horizon, abs=0.01)


def test_the_additive_optimum_is_diffuse_and_needs_a_late_start():
    late, early = (minimax(Problem(T=3, T0=T0), "additive") for T0 in (0.1, 0))
    assert late.Sigma[0, 0] == math.inf and late.lower_bound == late.worst_additive < math.inf
    assert early.worst_additive == math.inf and "T0 = 0" in early.note


def test_a_sweep_equals_single_solves():
    horizons = np.geomspace(1e-3, 1e4, 150)
    found = [
        x.Sigma[0, 0] for x in sweep(Problem(T=1, sigma_q0=3), "T", horizons, "multiplicative")
    ]
    assert found == pytest.approx(
        [minimax(Problem(T=T, sigma_q0=3)).Sigma[0, 0] for T in horizons], rel=1e-10
    )
