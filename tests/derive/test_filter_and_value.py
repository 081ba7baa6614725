"""Correlated noises, the innovation and the cost-to-go, against SciPy and the textbook's cost."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.linalg import solve_continuous_are
from support import textbook_cost

from derive import load_model
from derive.control.pipeline import derive_lqg
from numeric import gains, solve

FILTER = 'sde = "dx = -x/2*dt + 1.5*dW"\nobservation = "dy = 2*x*dt + 0.5*dV"\n'
CONTROL = """sde = "dx = (u - x/2)*dt + 1.5*dW"
observation = "dy = 2*x*dt + 0.5*dV"
[control]
cost = "3*x^2 + u^2/4"
end = "T"
"""


@pytest.mark.parametrize("rho", [0.6, -0.3])
def test_correlated_noises_give_the_stationary_filter_of_scipy(write, rho):
    model, cross = write(f'{FILTER}[correlation]\n"W,V" = {rho}'), rho * 1.5 * 0.5
    P = solve_continuous_are([[-0.5]], [[2]], [[1.5**2]], [[0.5**2]], s=[[cross]]).item()
    found = gains(model, 10)
    assert found["P"].item() == pytest.approx(P, rel=1e-7)
    assert found["K"].item() == pytest.approx((2 * P + cross) / 0.5**2, rel=1e-7)
    moments = solve(model, 10, kind="central")
    error = moments["Var[x]"] - 2 * moments["Cov[x,x_hat]"] + moments["Var[x_hat]"]
    assert error.item() == pytest.approx(P, rel=1e-6)


def test_the_innovation_is_the_observation_less_its_forecast(write):
    innovation = derive_lqg(load_model(write(FILTER))).derivation["filter"]["nu"]
    assert {str(x): str(c) for c, x in innovation.parts} == {"y": "1", "t": "-2*x_hat"}


def test_both_forms_of_the_cost_to_go_are_the_textbooks_cost(write):
    rule = {"rtol": 1e-10, "atol": 1e-12, "dense_output": True, "method": "DOP853"}
    P = solve_ivp(lambda _, p: 2.25 - p - 16 * p**2, (0, 1), [0.3], **rule).sol
    S = solve_ivp(lambda _, s: s - 3 + 4 * s**2, (1, 0), [0], **rule).sol
    matrices = (np.array([[x]]) for x in (-0.5, 1, 2, 2.25, 0.25, 3, 0.25, 0.3))
    expected = textbook_cost(*matrices, [0.7], [0.7], [[0.3]], 0, 1)

    def integral(rate):
        function = sp.lambdify(sp.symbols("P11 S11"), rate)
        return quad(lambda t: function(P(t)[0], S(t)[0]), 0, 1)[0]

    rate, end, *forms = derive_lqg(load_model(write(CONTROL))).derivation["cost-to-go"]
    start = {"x_hat": 0.7, "P11": 0.3, "S11": S(0)[0], "alpha": end.rhs - integral(rate.rhs)}
    costs = [float(x.offset.subs(start)) + integral(x.rhs) for x in forms]
    assert costs == pytest.approx([expected] * 2, rel=1e-7)
