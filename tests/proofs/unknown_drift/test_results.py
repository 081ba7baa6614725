from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import acb, arb, ctx

from numeric.unknown_drift import Problem, regret
from numeric.unknown_drift.generated import scalar_balls
from proofs.unknown_drift import any_dimension, enclose, enclose_minimax, optima, theorems
from proofs.unknown_drift.rates import general_rate

M0 = "R*(1 - sech(T*sqrt(Q/R)))**2"
LAYER = f"4*pi/(9*sqrt(3))*{M0}*(3*sigma_v**2)**(1/3)"


@pytest.mark.parametrize(
    ("arguments", "fixed", "known"),
    [
        (("X_gap", "sigma", "inf"), {"T0": 0}, f"{LAYER}*sigma**(-2/3)"),
        (("Y_gap", "sigma", "inf"), {"T0": 0}, f"{LAYER}/2*sigma**(4/3)"),
        (("Y_gap", "T0", "0"), {"sigma": "inf"}, f"3*sigma_v**2*{M0}/(2*T0**2)"),
        (("Y_gap", "T0", "0"), {"sigma": "inf", "sigma_v": 0}, f"sigma_w**2*{M0}*log(1/T0)"),
        (("Y_gap", "T", "inf"), {"sigma": "inf"}, "(sqrt(Q)*sigma_v + sqrt(R)*sigma_w)**2*log(T)"),
        (
            ("sigma_opt", "T", "inf"),
            {"T0": 0},
            "sqrt((sqrt(Q*R)*sigma_w**2 + Q*sigma_w*sigma_v)/(R*log(T)))",
        ),
    ],
)
def test_general_rates_match_those_found_by_hand(arguments, fixed, known):
    ratio = general_rate(*arguments, **fixed) / sp.sympify(known, {"Q": sp.Symbol("Q")})
    assert (
        abs(
            ratio.subs(
                {
                    x: sp.Rational(k + 3, 5) + int(x.name == "T")
                    for k, x in enumerate(sorted(ratio.free_symbols, key=str))
                }
            ).evalf(30)
            - 1
        )
        < 1e-25
    )


@pytest.mark.parametrize(
    ("settings", "name", "value"),
    [
        ({"sigma": 1, "sigma_q0": 1, "T": 3}, "X_gap", "2.2068679141557020019 +/- 1e-19"),
        ({"sigma": 1e6, "sigma_q0": 1, "T": 3}, "Y_gap", "47191370.837026676644 +/- 1e-12"),
        ({"sigma": "inf", "T0": 0.1, "T": 100}, "Y_star", "197.60871395005846285 +/- 1e-17"),
        (
            {"sigma": "inf", "sigma_v": 0, "T0": 0.01, "T": 3},
            "Y_gap",
            "3.7745561380869663993 +/- 1e-19",
        ),
    ],
)
def test_enclosures_are_tight_and_hold_the_true_value(settings, name, value):
    ball = getattr(enclose(Problem(**settings), 25), name)
    with ctx.workdps(60):
        assert arb(value).contains(ball)
        (precise,) = np.ravel(getattr(regret(Problem(**settings), 50), name))
        assert ball.contains(arb(precise))


def test_a_ball_around_a_pole_is_infinite():
    """That is what makes the integrator's error bound sound."""
    near_pole = acb(arb(0, 0.01), arb(1.5708, 0.01))
    assert not any(x.is_finite() for x in scalar_balls.filter_modes(near_pole, arb(1), arb(1)))


@pytest.mark.parametrize("centre", [0, 1e-30, 0.2, 0.45])
def test_tamed_functions_enclose_their_whole_ball(centre):
    with ctx.workdps(200):
        edge = arb(centre) + arb(0.04)
        wide = scalar_balls.filter_modes(arb(1), arb(centre, 0.04), arb(1))[-1]
        assert wide.contains((edge - edge.tanh()) / edge**3)


def test_the_minimax_prior_is_enclosed():
    found = enclose_minimax(Problem(T=3.5), 12)
    assert arb("1.763054815576 +/- 1e-12").contains(found.sigma)
    assert arb("1.661410276454 +/- 1e-12").contains(found.ratio)


def test_the_bounds_check_rejects_a_wrong_optimum(monkeypatch):
    real = optima.minimax
    monkeypatch.setattr(
        optima, "minimax", lambda *args: replace(real(*args), lower_bound=1.0, worst_additive=0.0)
    )
    assert [verdict.verdict for verdict in optima.regret_bounds()] == ["refuted"] * 2


def test_the_route_check_rejects_a_small_error(monkeypatch):
    monkeypatch.setattr(
        theorems,
        "regret",
        lambda problem: replace(found := regret(problem), Y=found.Y * (1 + 1e-6)),
    )
    assert [verdict.verdict for verdict in theorems.cost_formulas()] == [
        "holds",
        "refuted",
        "holds",
        "holds",
    ]


def test_the_matrix_limits_reject_a_wrong_rate(monkeypatch):
    real = any_dimension.matrix_costs

    def slower(settings, Sigma, arithmetic):
        costs = real(settings, Sigma, arithmetic)
        return costs._replace(
            X_gap=costs.X_gap * (1 if Sigma is None else Sigma[0, 0].log()),
            Y_gap=costs.Y_gap * 1.00001,
        )

    monkeypatch.setattr(any_dimension, "matrix_costs", slower)
    assert [verdict.verdict for verdict in any_dimension.theorem_five()][2:] == ["refuted"] * 3
