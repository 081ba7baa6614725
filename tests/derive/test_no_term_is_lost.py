"""Each step either keeps every term of a model, or says that it cannot."""

import math
import random

import mpmath
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mpf
from nested_models import OPEN_FUNCTIONS, VALUES, monomial, nested_model

import itokit
from derive import InputError, ItokitError, UndecidedError
from derive.algebra.polynomials import polynomial_terms
from derive.moments.generator import Generator

x, y, t, k = sp.symbols("x y t k")
a, b = (sp.Function(name)(t) for name in "ab")
E = sp.Symbol


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), centred=st.booleans())
def test_nested_coefficients_give_the_generator(tmp_path_factory, seed, centred):
    model, rng = nested_model(seed), random.Random(seed)
    path = tmp_path_factory.mktemp("nested") / "model.toml"
    path.write_text(model.toml)
    means = [sp.Symbol(f"E[{name}]") for name in model.states]
    moved = rng.choices(model.states, k=rng.randint(1, 3))
    powers = tuple(map(moved.count, model.states))
    row = Generator(itokit.load_model(path).sde, means=means, centred=centred)(powers)
    with mpmath.workdps(30):
        point = [mpf(rng.uniform(-1, 1)) for _ in means]
        centre = [mpf(rng.uniform(-1, 1) if centred else 0) for _ in means]
        values = {sp.Symbol(name): value for name, value in VALUES.items()}
        values |= {sp.Symbol(f"{name}_t"): f(VALUES["t"]) for name, f in OPEN_FUNCTIONS.items()}
        values |= dict(zip(means, centre, strict=True))
        numbers = {symbol: sp.Float(value, 30) for symbol, value in values.items()}
        found = sum(
            sp.Rational(rational) * factor.xreplace(numbers) * monomial(index, centre)(point)
            for index, coefficient in row.items()
            for factor, rational in coefficient.items()
        )
        right = model.generator(monomial(powers, centre), point)
    assert float(found) == pytest.approx(float(right), rel=1e-9), model.toml


def test_the_textbook_linear_sde():
    model = "dx = -k*x*dt + (a(t) + b(t)*x)*dW"
    second = a**2 + 2 * a * b * E("E[x]") + (b**2 - 2 * k) * E("E[x**2]")
    variance = (a + b * E("E[x]")) ** 2 + (b**2 - 2 * k) * E("Var[x]")
    assert sp.expand(itokit.derive(model).odes["E[x**2]"] - second) == 0
    assert sp.expand(itokit.derive(model, central=True).odes["Var[x]"] - variance) == 0


def test_noise_that_is_a_state_plus_a_function_of_time():
    model = "dx = (x + exp(-t))*dW"
    variance = itokit.solve(model, [1], of=["Var[x]"])["Var[x]"]
    assert variance == pytest.approx([(math.e - math.exp(-2)) / 3])
    verdicts = itokit.verify(["Var[x] = t", "Var[x] = (exp(t) - exp(-2*t))/3"], model=model)
    assert [claim.verdict for claim in verdicts.claims] == ["refuted", "holds"]


def test_a_tracking_cost():
    cost = itokit.solve("dx = dW; dc = (x - sin(t))^2*dt", [3], of=["E[c]"])["E[c]"]
    assert cost == pytest.approx([9 / 2 + 3 / 2 - math.sin(6) / 4])


def test_a_jump_to_a_moving_level(write):
    """Each jump resets x to cos(t), so x is the cosine at the last one, or 0 before the first."""
    model = write('sde = "dx = (cos(t) - x)*dN"\njumps.N.rate = 1')
    right = mpmath.quad(lambda u: mpmath.exp(u - 2) * mpmath.cos(u) ** 2, [0, 2])
    assert itokit.solve(model, [2], of=["E[x^2]"])["E[x^2]"] == pytest.approx([float(right)])


def test_a_jump_whose_mean_stays_an_integral(write):
    model = write(
        'sde = "dx = (x*exp(sin(J)) + 1)*dN"\njumps.N = { rate = 1, size.J = "Uniform(0, 1)" }'
    )
    gain = mpmath.quad(lambda u: mpmath.exp(mpmath.sin(u)), [0, 1])
    rate = itokit.derive(model).odes["E[x]"].subs(E("E[x]"), 2)
    assert float(rate.evalf()) == pytest.approx(float(2 * gain + 1))


def test_a_difference_that_would_cancel_stays_whole():
    variance = itokit.solve("dx = (x + exp(-t) - 1)*dW", [1e-6], of=["Var[x]"])["Var[x]"]
    assert variance == pytest.approx([1e-18 / 3], rel=1e-5, abs=0)


def test_a_restoring_force_about_a_moving_centre_is_certified():
    assert not itokit.derive("dx = -(x - sin(t))^3*dt + dW").formal


@pytest.mark.parametrize(
    "term", [sp.sqrt(x), 1 / x, x**k, sp.sin(x), sp.Integral(x * y, (y, 0, 1))]
)
def test_a_term_that_is_no_monomial_raises(term):
    assert polynomial_terms((x + a) ** 2, [x]) == {(2,): 1, (1,): 2 * a, (0,): a**2}
    with pytest.raises(UndecidedError, match="not a whole power"):
        polynomial_terms((x + term) ** 2, [x])


VECTORS = 'shapes = { "x, W, b, c" = "n" }\nparameters = { b = [1, 2], c = [3, 4] }\n'


def test_noise_through_an_inner_product(write):
    model = write(VECTORS + """sde = "dx = b*(c'*dW)"\n""")
    found = itokit.solve(model, [1], of=["Var[x_1]", "Cov[x_1,x_2]"])
    assert [found["Var[x_1]"][0], found["Cov[x_1,x_2]"][0]] == pytest.approx([25, 50])


def test_a_state_times_an_inner_product_of_noises(write):
    model = write(VECTORS + """sde = "dx = x*(c'*dW)"\ninitial.x = "b"\n""")
    second = itokit.solve(model, [0.1], of=["E[x_1^2]"])["E[x_1^2]"]
    assert second == pytest.approx([math.exp(2.5)])


def test_a_drift_through_an_inner_product(write):
    model = write(VECTORS + """sde = "dx = -b*(c'*x)*dt + dW"\ninitial.x = [1, 2]""")
    assert itokit.solve(model, [0.1])["E[x_2]"] == pytest.approx([2 * math.exp(-1.1)])


@pytest.mark.parametrize("sde", ["dx = (dW > 0)", "dx = V(dt + dW)"])
def test_a_function_of_a_differential_is_refused(write, sde):
    with pytest.raises(InputError, match="plain factor"):
        itokit.derive(write(f'sde = "{sde}"\nfunctions = ["V(x)"]'))


@pytest.mark.parametrize(
    ("noise", "values"),
    [("s", {"s": "x*y"}), ("s(t)", {"s(t)": "x*y"}), ("V(y)", {"V(y)": "x*y"})],
)
def test_a_state_that_is_set_into_stratonovich_noise(write, noise, values):
    declared = 'functions = ["V(y)"]' if "V" in noise else ""
    model = write(f'sde = "dx = {noise}*dW; dy = 0*dt"\ncalculus = "stratonovich"\n{declared}')
    assert itokit.derive(model, values=values).odes["E[x]"] == E("E[x*y**2]") / 2


def test_a_scalar_is_not_set_to_a_matrix(write):
    model = write('sde = "dx = k*A*x*dt + dW"\nshapes = { "x, W" = "n", A = "n x n" }')
    with pytest.raises(InputError, match="k is a scalar"):
        itokit.derive(model, values={"k": "A"})


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (VECTORS + 'sde = "dx = (b + c)*dt + dW"', "x_1"),
        ('sde = "dx = dW"\nobservation = "dy = x*dt + dV"', "x_hat"),
    ],
)
def test_a_value_does_not_replace_an_entry_or_an_estimate(write, model, name):
    with pytest.raises(InputError, match=f"Unknown parameter or state '{name}'"):
        itokit.solve(write(model), [1], of=[f"Var[{name}]"], values={name: 1})


def test_the_root_of_a_matrix_is_refused():
    state, A = sp.MatrixSymbol("x", k, 1), sp.MatrixSymbol("A", k, k)
    with pytest.raises(InputError, match="whole power"):
        itokit.derive(itokit.SDE([state], [sp.MatPow(A, sp.Rational(3, 2)) * state], [[]]))


def test_a_change_of_variable_that_moves_with_time_is_not_taken():
    """Lamperti's change would be exp(-t x), whose own motion in t adds a term."""
    with pytest.raises(ItokitError):
        itokit.derive("dx = t/2*exp(2*t*x)*dt + exp(t*x)*dW", of=["Path[x]"])


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        ({"of": ["Law[x]"]}, "The law is known for"),
        ({"of": ["Path[x]"]}, "This one is neither"),
        ({"discrete": "h"}, "needs a linear drift"),
    ],
)
def test_a_wrapped_angle_is_not_linear(asked, reason):
    with pytest.raises(ItokitError, match=reason):
        itokit.derive("dx = -atan(tan(x))*dt + dW", **asked)


@pytest.mark.parametrize("drift", [-sp.atan(sp.tan(x)), sp.Piecewise((-1, x > 0), (1, True))])
def test_the_step_of_a_drift_is_not_differentiated_away(drift):
    found = itokit.derive(itokit.SDE([x], [drift], [[1]]), of=["E[x^2]"], closed_form=True)
    assert not found.closed_forms
    assert "The equations do not close" in str(found)


def test_a_square_wave_that_is_cut_from_a_sawtooth():
    """It is 1 while t, less a multiple of pi, lies between 1 and pi/2."""
    model = "dx = step(atan(tan(t)) - 1)*dt + dW"
    assert itokit.solve(model, [7])["E[x]"] == pytest.approx([math.pi - 2])


def test_the_exponential_of_a_sawtooth_does_not_grow():
    mean = itokit.derive("dx = exp(atan(tan(t)))*dt + dW", of=["E[x]"]).closed_forms["E[x]"]
    assert mean.dummy_eq(sp.Integral(sp.exp(sp.atan(sp.tan(y))), (y, 0, t)))


def test_the_mean_of_a_wrapped_angle():
    """The Fourier series of the sawtooth has terms whose means are known."""
    right = sum((-1) ** (n + 1) * math.sin(0.6 * n) * math.exp(-2 * n**2) / n for n in range(1, 9))
    of = "E[atan(tan(x))]"
    assert itokit.solve("dx = dW", [1], of=[of], values={"x": 0.3})[of] == pytest.approx([right])
    with pytest.raises(ItokitError):
        itokit.solve("dx = -x*dt + sqrt(1 + x^2)*dW", [1], of=[of], values={"x": 0.3})


def test_a_wrapped_angle_is_not_a_quadratic_cost(write):
    control = 'control = { cost = "u^2 + x^2 + atan(tan(x))", end = 1 }'
    model = write(f'sde = "dx = u*dt + dW"\n{control}')
    with pytest.raises(InputError, match="not quadratic"):
        itokit.derive(model)


def correlated(pair):
    normal = itokit.Law("Normal", (0, 1))
    starts = {"initial": {x: normal, y: normal}, "initial_covariance": {pair: sp.Rational(4, 5)}}
    return itokit.SDE([x, y], [0, 0], [[1], [0]], **starts)


@pytest.mark.parametrize("pair", [(x, y), (y, x)])
def test_correlated_starts_in_either_order(pair):
    assert itokit.solve(correlated(pair), [1], of=["Cov[x,y]"])["Cov[x,y]"] == pytest.approx([0.8])


def test_correlated_starts_are_refused_where_they_would_be_ignored():
    with pytest.raises(InputError, match="do not take initial_covariance"):
        itokit.simulate(correlated((x, y)), [1])
    with pytest.raises(InputError, match="do not take initial_covariance"):
        itokit.derive(itokit.Model(correlated((x, y)), observed=[x]))
    with pytest.raises(InputError, match="two different states"):
        correlated((x, k))


def test_the_sign_of_a_count_may_be_zero(write):
    """So its square is not 1."""
    with pytest.raises(ItokitError, match="no exact route"):
        itokit.solve(write('sde = "dn = dN"\njumps.N.rate = 1'), [1], of=["E[sign(n)^2]"])


def test_logarithms_in_the_cases_of_a_formula():
    found = itokit.derive("dx = (t < 1)*log(p)*dt + (t >= 1)*log(q)*dt", of=["E[x]"])
    mean = found.closed_forms["E[x]"].subs({"p": 2, "q": 5, "t": 3})
    assert float(mean) == pytest.approx(math.log(2 * 5**2))


def test_a_triangular_pulse_switches_at_its_feet():
    found = itokit.derive("dx = max(0, 1 - abs(t - 2))*dt + dW", of=["E[x]"]).closed_forms["E[x]"]
    assert [found.subs(t, when) for when in (1, 2, 5)] == [0, sp.S.Half, 1]


def test_a_number_before_a_power_of_a_number_in_print():
    assert r"3 \cdot 2^{k}" in itokit.derive("dx = 3*2^k*t*x*dt + dW", format="latex")


LEARNING = """sde = "dq = (a + u)*dt + dW"
observation = "dy = q*dt + dV"
initial.q = "{start}"
unknown.a = "Normal(0, {width})"
control = {{ cost = "q^2 + u^2", end = 2 }}
"""


@pytest.mark.parametrize("name", ["a", "s"])
def test_an_unknown_and_its_prior_do_not_vary(write, name):
    model = write(LEARNING.format(start=0, width="s"))
    with pytest.raises(InputError, match="constant"):
        itokit.solve(model, [1], values={"a": 1, "s": 1, name: "1 + t"})


def test_a_start_at_the_unknown_under_a_prior_of_no_width(write):
    model = write(LEARNING.format(start="a", width=0))
    assert itokit.solve(model, [0], values={"a": 3})["E[q]"] == pytest.approx([3])
