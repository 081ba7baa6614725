"""No solver steps over a pulse, a well, or a stretch on which an event holds."""

import math
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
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
