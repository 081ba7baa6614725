"""A kink that moves with time, or with another draw, is followed through all of its cases."""

import math

import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.stats import expon, gamma, lognorm, norm, uniform

import itokit


def solved(model, at, of, **options):
    return itokit.solve(model, [at], of=[of], **options)[of][0]


@pytest.fixture
def claims(write):
    """A compound Poisson process of rate 1."""
    return lambda size: write(f'sde = "dx = dN"\njumps.N = {{ rate = 1, size = "{size}" }}')


def capped_mean(law, cap):
    """E[min(J, cap)] for a positive J is the integral of its tail up to the cap."""
    return quad(law.sf, 0, cap, epsabs=1e-12)[0] if cap > 0 else cap


MEAN_SIZES = {
    "min(Exponential(1), 1 + t)": lambda t: capped_mean(expon, 1 + t),
    "min(Exponential(1), 2 - t)": lambda t: capped_mean(expon, 2 - t),
    "min(Gamma(2, 1), 2 + sin(t))": lambda t: capped_mean(gamma(2), 2 + math.sin(t)),
    "min(LogNormal(0, 1), 2 + sin(t))": lambda t: capped_mean(lognorm(1), 2 + math.sin(t)),
    "min(Uniform(0, 2), exp(t))": lambda t: capped_mean(uniform(0, 2), min(2, math.exp(t))),
    "(Uniform(0, 1 + t) < 1.5)": lambda t: min(1, 1.5 / (1 + t)),
    "min(max(Exponential(1) - t, 0), 2 - t)": lambda t: (
        math.exp(-t) * capped_mean(expon, 2 - t) if t < 2 else 2 - t
    ),
    "min(Uniform(0, 1), Uniform(0, 2))": lambda t: 5 / 12,
    "min(Exponential(1), Exponential(2))": lambda t: 1 / 3,
}


@pytest.mark.parametrize("size", MEAN_SIZES)
def test_a_jump_under_a_moving_cap(claims, size):
    right, _ = quad(MEAN_SIZES[size], 0, 3, points=[0.5, math.log(2), 2])
    assert solved(claims(size), 3, "E[x]") == pytest.approx(right, rel=1e-7)


def test_the_closed_form_and_the_verdict_keep_the_cap(claims):
    model, t = claims("min(Exponential(1), 1 + t)"), sp.Symbol("t")
    mean = itokit.derive(model, of=["E[x]"]).closed_forms["E[x]"]
    assert sp.simplify(mean - (t - sp.exp(-1) + sp.exp(-1 - t))) == 0
    assert itokit.verify(["E[x] = t"], model=model).claims[0].verdict == "refuted"


@pytest.mark.parametrize("of", ["E[x]", "E[exp(x)]"])
def test_a_cap_with_no_one_formula_is_refused(claims, of):
    with pytest.raises(itokit.ItokitError, match="stays an integral"):
        solved(claims("(Normal(0, 1)^2 < 1 - t)"), 2, of)


def test_one_random_start_beside_another(write):
    model = write(
        'sde = "dx = 0*dW; dy = 0*dt"\ninitial = { x = "Uniform(0, 1)", y = "Uniform(0, 2)" }'
    )
    assert solved(model, 1, "E[(y < x)]") == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("of", "at", "right"),
    [
        ("E[(x^2 < 1 - t)]", 0.9, 2 * norm.cdf(1 / 3) - 1),
        ("E[(x^2 < 1 - t)]", 2, 0),
        ("E[t*cos(x)]", 0, 0),
        ("E[(exp(x) + t > 2)]", 1, 1 / 2),
        ("E[(t < x < 2)]", 1, norm.cdf(2) - norm.cdf(1)),
        ("Density[(1 - t)*exp(x),1]", 0.5, norm.pdf(math.log(2), 0, math.sqrt(0.5))),
    ],
)
def test_a_threshold_that_moves(of, at, right):
    assert solved("dx = dW", at, of) == pytest.approx(right)


def test_a_constant_has_no_density():
    with pytest.raises(itokit.InputError, match="is a constant"):
        solved("dx = dW", 1, "Density[(1 - t)*exp(x),1]")


def test_a_formula_for_late_times_says_so():
    claim = "E[max(S - (1 - t/10), 0)] = t/10"
    (verdict,) = itokit.verify([claim], model="dS = S*dW", values={"S": 1}).claims
    assert verdict.conditions == ("t > 10",)


@pytest.mark.parametrize("gap", ["x^2 - (a - 1)", "sqrt(x^2) - (a - 1)", "exp(x) - (a - 1)"])
def test_an_event_that_may_be_empty_has_that_among_its_conditions(gap):
    found = itokit.derive("dx = dW", of=[f"E[({gap} < 0)]"])
    assert list(found.closed_forms.values()) == [0]
    assert not all(x.subs({"a": 1.1, "t": 1}) for x in found.conditions)


@pytest.mark.parametrize(
    "event", ["sqrt(abs(x)) > 1 - t", "atan(x) < t", "sqrt(1 + x^2) < 3 - t", "x^2 < 1 - t"]
)
def test_a_formula_is_not_claimed_for_the_times_at_which_it_has_other_edges(event):
    found = itokit.derive("dx = dW", of=[f"E[({event})]"])
    (late,) = found.closed_forms.values()
    assert late in (0, 1)
    assert all(x.subs("t", 9) for x in found.conditions)
    assert not all(x.subs("t", sp.Rational(9, 10)) for x in found.conditions)


def test_a_strike_that_falls_to_zero():
    found = itokit.derive("dS = S*dW", of=["E[max(S - max(2 - t, 0), 0)]"], values={"S": 1})
    (price,) = found.closed_forms.values()
    assert not found.conditions
    (integral,) = (price := price.subs("t", 1)).atoms(sp.Integral)
    value, _ = quad(sp.lambdify(integral.variables, integral.function, "math"), 0, 12)
    assert float(price.subs(integral, value)) == pytest.approx(2 * norm.cdf(1 / 2) - 1)


def test_a_mean_that_stays_an_integral_is_not_frozen_in_time(claims):
    found = itokit.derive(claims("tanh(Exponential(1)*max(2 - t, 0))"), of=["E[x]"])
    assert not found.closed_forms
    assert found.odes["E[x]"].has(sp.Max(0, 2 - sp.Symbol("t")))


def test_a_rectified_wave_in_a_transform():
    found = solved("dx = max(sin(t), 0)*dt + dW", 1, "E[exp(x)]")
    assert found == pytest.approx(math.exp(1.5 - math.cos(1)))
