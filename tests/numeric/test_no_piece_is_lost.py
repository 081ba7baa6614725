"""No solver steps over a pulse, a well, or a stretch on which an event holds."""

import math
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm
from scipy.stats import t as student

import itokit


def solved(model, at, of, **options):
    return itokit.solve(model, [at], of=[of], **options)[of][0]


def assert_sampled(right, model, of, **options):
    found = itokit.simulate(model, [1], of=[of], paths=2000, **options)
    assert abs(found[of][0] - right) <= 4 * found.standard_errors[of][0] + 1e-4 * abs(right)


def chance_of_positive(gap, law=norm):
    """Under that law, from the sign changes on a fine grid."""

    def side(x):
        return np.where(gap(x) > 0, 1.0, -1.0)

    grid = np.linspace(-12, 12, 24_001) + 1e-5
    changes = np.flatnonzero(np.diff(side(grid)))
    cuts = [brentq(side, grid[k], grid[k + 1], xtol=1e-15) for k in changes]
    masses = [law.cdf(b) - law.cdf(a) for a, b in pairwise([-np.inf, *cuts, np.inf])]
    return sum(masses[int(side(grid[0]) < 0) :: 2])


EVENTS = {
    "x^3 - 3*x + sqrt(2)": lambda x: x**3 - 3 * x + math.sqrt(2),
    "x^5 - 3*x + pi/4": lambda x: x**5 - 3 * x + math.pi / 4,
    "1/x": lambda x: 1 / x,
    "1/(x - 1) + 2": lambda x: 1 / (x - 1) + 2,
    "1/tanh(x) - 2": lambda x: 1 / np.tanh(x) - 2,
    "(x + 1)^2*exp(x) - 1/4": lambda x: (x + 1) ** 2 * np.exp(x) - 1 / 4,
    "cos(x) - 0.9999": lambda x: np.cos(x) - 0.9999,
    "x - sin(x)": lambda x: x,  # The same signs, which rounding would blur at the triple zero.
}


@pytest.mark.parametrize("gap", EVENTS)
def test_the_chance_of_an_event_whose_edges_are_hard_to_find(gap):
    found = solved("dx = dW", 1, f"E[({gap} > 0)]")
    assert found == pytest.approx(chance_of_positive(EVENTS[gap]), rel=1e-11)


@pytest.mark.parametrize(
    ("gap", "oracle"),
    [
        ("x^3 - 3*x + a", lambda x: x**3 - 3 * x + 0.5),
        ("x*exp(x) + a/3", lambda x: x * np.exp(x) + 0.5 / 3),
    ],
)
def test_the_formula_for_an_event_with_a_parameter(gap, oracle):
    (formula,) = itokit.derive("dx = dW", of=[f"E[({gap} > 0)]"]).closed_forms.values()
    value = formula.subs({"a": 0.5, "t": 1})
    for integral in value.atoms(sp.Integral):
        integrand = sp.lambdify(integral.variables, integral.function)
        value = value.subs(integral, integrand(np.linspace(-9, 9, 180_001)).sum() * 1e-4)
    assert float(value) == pytest.approx(chance_of_positive(oracle), rel=1e-3)


def test_edges_that_are_roots_of_a_quintic():
    """The stationary law is Student's, with three degrees of freedom."""
    found = solved("dx = -x*dt + sqrt(1 + x^2)*dW", "inf", "E[(x^5 - 3*x + 1 > 0)]")
    right = chance_of_positive(lambda x: x**5 - 3 * x + 1, student(3, scale=3**-0.5))
    assert found == pytest.approx(right, rel=1e-11)


def test_too_many_edges_are_refused():
    with pytest.raises(itokit.UndecidedError, match="too many"):
        solved("dx = x*dW", 1, "E[(sin(x) > 1/2)]", values={"x": 1})


def test_a_second_well_far_from_the_origin():
    """The model is symmetric about x = 3."""
    model = (
        "dx = -(x*(x - 6)*(2*x - 6) + (x - 3)*y^2/10)*dt + dW1;"
        "dy = -(6*y^5 + 20*y + (x - 3)^2*y/10)*dt + dW2"
    )
    assert solved(model, "inf", "E[x]") == pytest.approx(3)


def test_a_small_imaginary_part_is_not_dropped():
    assert math.isnan(solved("dx = -x*dt + 1e-8*dW", "inf", "sqrt(-Var[x])"))


UNIT_PULSES = [
    "750*max(0, 1 - 10^6*(t - 0.37)^2)",
    "1000*max(0, 1 - 1000*abs(t - 0.37))",
    "1000*max(0, min(1000*(t - 0.369), 1000*(0.371 - t)))",
]
BELL = "1000*exp(-10^6*(t - 0.37)^2)"


@pytest.mark.parametrize("pulse", UNIT_PULSES)
def test_a_pulse_that_is_written_with_max(pulse):
    model = f"dx = {pulse}*dt + dW"
    assert itokit.solve(model, [1])["E[x]"] == pytest.approx([1])
    assert_sampled(1, model, "E[x]")


def test_a_pulse_in_a_cost(write):
    control = f'control = {{ cost = "u^2 + {UNIT_PULSES[0]}", end = 1 }}'
    assert pytest.approx(1) == itokit.regret(write(f'sde = "dx = u*dt"\n{control}')).Y


def test_a_pulse_in_one_exponential_with_a_state():
    model = "dx = 0*dW; dy = 1000*exp(x - 10^6*(t - 0.37)^2)*dt"
    assert solved(model, 1, "E[y]", closure="normal") == pytest.approx(math.sqrt(math.pi))


def test_a_pulse_in_a_sampled_integrand():
    assert_sampled(math.sqrt(math.pi), "dx = dW", f"E[Int[{BELL}*x]]", values={"x": 1})


def test_a_pulse_that_is_set_into_a_vector_model(write):
    model = write('sde = "dx = c*b*dt + dW"\nshapes = { "x, W, b" = "n" }\nparameters.b = [1, 1]')
    assert_sampled(math.sqrt(math.pi), model, "E[x_1]", values={"c": BELL})


def test_a_pulse_in_a_sensor(write):
    model = write(
        'sde = "dx = 0*dW"\ninitial.x = "Normal(0, 1)"\n'
        'observation = "dy = 300*exp(-10^8*(t - 0.37)^2)*x*dt + dV"'
    )
    information = 300**2 * math.sqrt(math.pi / 2e8)
    assert_sampled(information / (1 + information), model, "Var[x_hat]", steps=40_000)


@pytest.mark.parametrize(
    ("model", "right"),
    [
        ("dx = dW; dy = sqrt(x^2)*dt", 0.5),
        ("dx = dW; dy = step(x)*sqrt(x)*dt", 0.5),
        ("dx = -2*dt + 0.1*sqrt(x^2)*dW", -1.5),
    ],
)
def test_a_root_that_does_not_hold_the_state_back(model, right):
    assert_sampled(right, model, "E[x]", values={"x": 0.5})


def test_a_root_in_an_integrand_leaves_the_process_alone():
    right, _ = quad(lambda s: math.sqrt((1 - math.exp(-2 * s)) / math.pi), 0, 1)
    assert_sampled(right, "dx = -x*dt + dW", "E[Int[sqrt(x^2)]]")
    with pytest.raises(itokit.UndecidedError, match="leaves its domain"):
        itokit.simulate("dx = -x*dt + dW", [1], of=["E[Int[sqrt(x)]]"], paths=100, steps=10)


def test_a_slope_beside_a_huge_constant():
    assert_sampled(1e30 * (1 - math.exp(-1)), "dx = (10^30 - x)*dt + dW", "E[x]")


def test_code_for_a_late_start_says_what_it_leaves_out(write):
    control = 'control = { cost = "q^2 + u^2", start = 1, end = 2 }'
    source = itokit.derive(write(f'sde = "dq = u*dt + dW"\n{control}'), format="python")
    assert "only from t = 1 on" in source
