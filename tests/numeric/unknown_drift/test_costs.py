import math
from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import covariance, drift_cost, random_settings

from derive import InputError
from numeric import model_regret
from numeric.unknown_drift import Problem, generated, regret, sweep
from numeric.unknown_drift.programs import generated_files

NAMES = ("X_gap", "Y_gap", "X_star", "Y_star")
SETTINGS = "sigma sigma_w sigma_v sigma_q0 Q R T0 T".split()
REFERENCE = {
    "1 1 1 1 1 1 0 3": "2.2068679141557020019 0.46306534415026236754 2.0049452463132695487 "
    "5.3093285045777851401",
    "2.5 0.7 1.3 0.4 2 0.5 0.3 4": "1.3888688171956036959 13.560857443897230281 "
    "1.9896333680418870886 "
    "6.4448048364238322674",
    "1e6 1 1 1 1 1 0 3": "9.4331887110165190863e-5 47191370.837026676644 2.0049452463132695487 "
    "5.3093285045777851401",
    "inf 1 1 1 1 1 1e-4 3": "0 121748239.54689316737 2.0050263754033869299 5.309228504528448409",
    "inf 1 1 0 1 1 0.1 100": "0 237.21056896878282839 99.11 197.60871395005846285",
    "inf 1 0 0 1 1 0.01 3": "0 3.7745561380869663993 2.0131379668597864433 2.3093280046822402043",
}


def problem_of(row):
    return Problem(**dict(zip(SETTINGS, row.split(), strict=True)))


def entries(result):
    return [np.ravel(getattr(result, name))[0] for name in NAMES]


@pytest.mark.parametrize("row", REFERENCE)
def test_reference_values(row):
    right = REFERENCE[row].split()
    assert entries(regret(problem_of(row))) == pytest.approx(
        list(map(float, right)), rel=1e-12, abs=0
    )
    with mpmath.workdps(30):
        for found, value in zip(
            entries(regret(problem_of(row), 25)), map(mpmath.mpf, right), strict=True
        ):
            assert abs(found - value) <= 1e-19 * value


@pytest.mark.parametrize("row", list(REFERENCE)[:2])
def test_reference_values_by_the_moment_odes(row):
    assert entries(model_regret("unknown-drift", problem_of(row).values())) == pytest.approx(
        list(map(float, REFERENCE[row].split())), rel=1e-8
    )


def test_the_two_dimensional_reference_by_both_routes():
    problem = Problem(
        Sigma=[[2, 0.5], [0.5, 1]],
        Sigma_V=[[0.5, 0.2], [0.2, 1.5]],
        Sigma_q0=np.diag([0.3, 0.1]),
        Q=[[1, 0.3], [0.3, 2]],
        R=[[1, -0.2], [-0.2, 0.5]],
        T0=0.25,
        T=3,
    )
    for result in (regret(problem), model_regret("unknown-drift", problem.values())):
        assert result.X.ravel() == pytest.approx(
            [3.189992362, -0.442359381, -0.442359381, 5.321152260], abs=1e-9
        )
        assert result.X_star.ravel() == pytest.approx(
            [2.190520628, -0.341693548, -0.341693548, 1.384492047], abs=1e-9
        )
        assert (result.Y, result.Y_star) == pytest.approx(
            (13.42563321075, 10.68347280551), abs=1e-9
        )


@settings(max_examples=8)
@given(st.integers(0, 10**6))
@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_both_routes_and_the_textbook_agree(d, seed):
    given, a = random_settings(seed, d), np.arange(1.0, d + 1)
    fast, slow = regret(Problem(**given)), model_regret("unknown-drift", Problem(**given).values())
    for name in ("X", "Y", "X_star", "Y_star", "worst_multiplicative"):
        assert getattr(fast, name) == pytest.approx(getattr(slow, name), rel=1e-8, abs=1e-8)
    assert (fast.cost(a), fast.best_cost(a)) == pytest.approx(
        (drift_cost(given, a), drift_cost(given, a, known=True)), rel=1e-8
    )


@pytest.mark.parametrize("name", ["Sigma", "Sigma_q0", "Q", "Sigma_W"])
def test_singular_matrices(name):
    given, a = (
        random_settings(1, 3) | {name: covariance(np.random.default_rng(2), 3, rank=1)},
        np.array([1, -2, 0.5]),
    )
    assert regret(Problem(**given)).cost(a) == pytest.approx(drift_cost(given, a), rel=1e-8)


def decades(low, high):
    return st.floats(low, high).map(lambda x: 10**x)


@settings(max_examples=12)
@given(
    decades(-6, 8),
    decades(-4, 3),
    decades(-3, 4),
    st.sampled_from([0, 1e-8, 1e-4]),
    st.sampled_from([0, 1]),
)
def test_the_whole_range_against_the_formulas_in_mpmath(sigma, sigma_v, T, T0, sigma_q0):
    with mpmath.workdps(70):
        w, b, end = 1 / mpmath.mpf(sigma_v), sigma_q0 / mpmath.mpf(sigma_v), mpmath.mpf(T)

        def integrands(t):
            c, s = mpmath.cosh(w * t), mpmath.sinh(w * t)
            Phi, Info = (
                (s + b * (c - 1)) / (w * (c + b * s)),
                t - (s + 2 * b * (c - 1)) / (w * (c + b * s)),
            )
            x = (
                (mpmath.tanh(end - t) * Phi + 1 - mpmath.sech(end - t))
                / (1 + mpmath.mpf(sigma) ** 2 * Info)
            ) ** 2
            return x, x * Info * mpmath.mpf(sigma) ** 4

        half = (end - T0) / 2
        cuts = [
            mpmath.mpf(T0),
            *(T0 + half / 3**k for k in range(36, 0, -1)),
            *(end - half / 3**k for k in range(12)),
            end,
        ]
        nodes, weights = np.polynomial.legendre.leggauss(16)
        right = sum(
            np.array(integrands((lo + hi + z * (hi - lo)) / 2)) * (weight * (hi - lo) / 2)
            for lo, hi in pairwise(cuts)
            for z, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
        )
    found = regret(Problem(sigma=sigma, sigma_v=sigma_v, T=T, T0=T0, sigma_q0=sigma_q0))
    assert entries(found)[:2] == pytest.approx(right.astype(float), rel=1e-10, abs=0)


@pytest.mark.parametrize("sensor", [0, 1e-8, 1])
def test_a_rotated_pair_of_extreme_scalar_problems(sensor):
    turn = np.array([[3, 4], [-4, 3]])
    parts = [
        Problem(T=50, Sigma=25 * s, Q=25 * q, Sigma_V=sensor) for s, q in ((10**14, 1), (0, 400))
    ]
    whole = regret(
        Problem(
            T=50,
            Sigma=turn @ np.diag([10**14, 0]) @ turn.T,
            Q=turn @ np.diag([1, 400]) @ turn.T,
            Sigma_V=sensor,
        )
    )
    assert whole.Y_gap == pytest.approx(sum(regret(p).Y_gap for p in parts), rel=1e-8)
    gaps = [regret(p).X_gap.item() for p in parts]
    assert np.allclose(whole.X_gap, turn @ np.diag(gaps) @ turn.T / 25, rtol=1e-8, atol=0)


def test_worst_cases():
    narrow, diffuse = regret(Problem(T=3, sigma=1)), regret(Problem(T=3, T0=0.1, sigma="inf"))
    assert narrow.worst_additive == math.inf
    assert narrow.worst_multiplicative == pytest.approx(narrow.multiplicative(1e9))
    assert diffuse.worst_additive == diffuse.additive(5) == diffuse.Y_gap
    assert diffuse.worst_multiplicative == pytest.approx(diffuse.multiplicative(0))


def test_a_batch_equals_its_problems_one_by_one():
    base, values = Problem(T=3, T0=0.1, sigma=2), [0, 0, 1e-3, 0.5, 40, 1e-25]
    for batched, value in zip(sweep(base, "sigma_v", values), values, strict=True):
        assert entries(batched) == pytest.approx(
            entries(regret(base.replace(sigma_v=value))), rel=1e-11
        )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"Q": [[1, 2], [0, 1]]}, "Q is not symmetric"),
        ({"R": [[1, 1], [1, 1]]}, "R is not positive definite"),
        ({"Sigma_W": [[1, 2], [2, 1]]}, "Sigma_W is not positive semidefinite"),
        ({"Sigma_V": [[1, 0], [0, 0]]}, "Sigma_V is not positive definite"),
        ({"Q": np.eye(2), "R": np.eye(3)}, "Q has size 2, R has size 3"),
        ({"Q": [1, 2]}, "Q must be a square"),
        ({"T0": 3}, "T0 = 3 must be less than T = 3"),
        ({"sigma_w": math.nan}, "sigma_w is NaN"),
        ({"sigma_w": -1}, "sigma_w is -1"),
        ({"R": 0}, "R is 0"),
        ({"Q": "inf"}, "Q is infinite"),
        ({"sigma_V": 1, "Sigma_v": 1}, "set the same thing"),
        ({"sigma_qo": 1}, "Did you mean 'sigma_q0'"),
        ({"sigma_v": 0, "sigma_w": 0}, "perfect sensor"),
        ({}, "prior has no default"),
    ],
)
def test_bad_settings_are_named(given, message):
    with pytest.raises(InputError, match=message):
        regret(Problem(T=3, **given))


def test_the_committed_kernels_are_those_of_a_fresh_derivation():
    stored = {path.name: path.read_text() for path in Path(generated.__path__[0]).glob("[!_]*.py")}
    assert stored == generated_files(), "run: itokit regenerate --update-kernels"
