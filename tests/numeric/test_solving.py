import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

from derive import InputError, UndecidedError
from numeric import solve
from numeric.solvers.arithmetic import DOUBLES, Balls
from numeric.solvers.integrate import integrate
from numeric.solvers.quadrature import Rule


def test_a_decaying_solution_keeps_its_relative_accuracy():
    assert integrate(lambda t, p: -(p**2), [1], 0, [1e8])(1e8)[0] == pytest.approx(
        1 / (1 + 1e8), rel=1e-8
    )


def test_a_blow_up_is_named_with_its_time():
    for digits in (None, 30):
        with pytest.raises(UndecidedError, match=r"blows up at t = 1\.5708"):
            solve("dx = (1 + x^2)*dt", 2, closure="zero", digits=digits)


@pytest.mark.parametrize("start", [0, 1])
def test_a_nan_rate_is_an_error(start):
    with pytest.raises(UndecidedError, match="finite"):
        integrate(lambda t, y: [math.nan if t >= start else -y[0]], [1], 0, [2])


@pytest.mark.parametrize("arithmetic", [DOUBLES, Balls(30)])
def test_quadrature_of_a_narrow_and_tiny_peak(arithmetic):
    with arithmetic.active():
        width = arithmetic.numbers(1e-27)
        rule = Rule(arithmetic.numbers(1), math.log(1e-27), 0, arithmetic, 1)
        value, error = rule.integrate(1 / (1 + (rule.elapsed / width) ** 2))
        exact = mpmath.mpf(1e-27) * mpmath.atan(1 / mpmath.mpf(1e-27))
        assert error < -arithmetic.digits * math.log(10)
        assert abs(arithmetic.export(value) / exact - 1) < 10.0**-arithmetic.digits


def test_a_rule_that_misses_a_layer_says_so():
    rule = Rule(1.0, 0, 0, DOUBLES, 1)
    assert rule.integrate(1 / (1 + (rule.elapsed / 1e-12) ** 2))[1] > math.log(1e-6)


def test_digits():
    found = solve("gbm", ["0.1"], {"mu": "1/3", "S": 2}, order=3, digits=60)["E[S**3]"][0]
    with mpmath.workdps(70):
        assert abs(found / (8 * mpmath.exp(mpmath.mpf("0.112"))) - 1) < 1e-60


def test_digits_for_a_nonlinear_system():
    found = solve("dx = x*(1 - x)*dt", 1, {"x": "1/2"}, order=1, closure="zero", digits=25)["E[x]"][
        0
    ]
    with mpmath.workdps(30):
        assert abs(found - 1 / (1 + mpmath.exp(-1))) < 1e-25


def test_a_small_variance_beside_a_large_mean():
    assert solve("dx = -x*dt + 1e-9*dW", 1, {"x": 1e9}, kind="central")["Var[x]"][
        0
    ] == pytest.approx(1e-18 * (1 - np.exp(-2)) / 2, rel=1e-12, abs=0)


def test_stiff_systems():
    assert solve("dx = -1e9*x*dt + dW; dy = (x - y)*dt", 100)["E[x**2]"][0] == pytest.approx(
        5e-10, rel=1e-12, abs=0
    )
    forced = solve("dx = -1e6*(x - sin(t))*dt + dW", 10, kind="central")
    assert forced["E[x]"][0] == pytest.approx(np.sin(10) - 1e-6 * np.cos(10), rel=1e-8)


def test_a_large_linear_system_matches_the_lyapunov_equation():
    n = 13
    model = "; ".join(f"dx{i} = (x{(i + 1) % n}/2 - x{i})*dt + dW{i}" for i in range(n))
    exact = solve_continuous_lyapunov(np.roll(np.eye(n), 1, 1) / 2 - np.eye(n), -np.eye(n))
    assert solve(model, 40)["E[x0*x1]"][0] == pytest.approx(exact[0, 1], rel=1e-8)


def test_van_der_pol_without_noise_follows_its_ode():
    exact = solve_ivp(
        lambda t, z: [z[1], 0.1 * (1 - z[0] ** 2) * z[1] - z[0]],
        (0, 5),
        [1, 0],
        rtol=1e-11,
        atol=1e-12,
    ).y[0, -1]
    result = solve("van-der-pol", 5, {"sigma": 0}, closure="normal")
    assert result.approximate and result["E[x]"][0] == pytest.approx(exact, rel=1e-8)


def test_an_open_system_asks_for_a_closure():
    with pytest.raises(InputError, match=r"E\[x\*\*2\*v\].*--closure"):
        solve("van-der-pol", 1)


def test_a_negative_variance_gets_a_warning():
    notes = solve("dx = -x^2*dt", 3, {"x": "Normal(0.1, 0.01)"}, closure="poisson").notes
    assert any("Var[x] goes negative" in note for note in notes)


def test_stationary_values():
    assert solve("cir", "inf", order=3)["E[r**3]"][0] == pytest.approx(4 * 5 * 6 / 100**3)
    assert solve("dx = -x^3*dt + dW", "inf", closure="normal")["E[x**2]"][0] == pytest.approx(
        6**-0.5
    )
    assert np.isnan(solve("heston", "inf")["E[y]"][0])
    with pytest.raises(UndecidedError, match="unstable"):
        solve("dx = x*dt + dW", "inf")


def test_times_come_back_in_the_order_given():
    assert solve("dx = dt", "2,0,0.5,2", order=1)["E[x]"].tolist() == [2, 0, 0.5, 2]


@pytest.mark.parametrize(
    ("at", "values", "message"),
    [
        (-1, {}, "times from 0"),
        ("soon", {}, "Expected a number"),
        (1, {"kappa": -1}, "declared positive"),
        (1, {"kappa": "b"}, "No value for b"),
        (1, {"kappa": "[1, 2]"}, "scalar"),
    ],
)
def test_bad_requests(at, values, message):
    with pytest.raises(InputError, match=message):
        solve("cir", at, values)


@pytest.mark.parametrize("width", ["0.01", "1e-5"])
def test_a_narrow_pulse_is_not_stepped_over(width):
    found = solve(f"dx = exp(-((t - 5)/{width})^2)*dt + dW", 10)
    assert found["E[x]"][0] == pytest.approx(float(width) * math.sqrt(math.pi), rel=1e-8)


def test_a_root_of_a_negative_state_is_reported():
    assert "Var[x] is negative" in solve("dx = -dt + sqrt(x)*dW", 3, {"x": 1}).notes[0]
    with pytest.raises(InputError, match="not real"):
        solve("dx = -x*dt + sqrt(x)*dW", 3, {"x": -1})


def test_finite_times_survive_where_there_is_no_stationary_value():
    first, last = solve("dx = x*dt + dW", [1, "inf"])["E[x**2]"]
    assert first == pytest.approx(math.expm1(2) / 2) and math.isnan(last)


def test_a_family_of_rest_points_gives_the_one_reached():
    model = "dS = -S*I*dt; dI = (S*I - I)*dt"
    S = solve(model, "inf", {"S": 2, "I": 1}, order=1, closure="zero")["E[S]"][0]
    assert S - math.log(S) == pytest.approx(3 - math.log(2), rel=1e-8)


def test_a_vector_may_start_at_a_list(write):
    model = write('sde = "dx = -x*dt"\n[shapes]\nx = "n"\n[initial]\nx = [1, 2]')
    assert solve(model, 1)["E[x_2]"][0] == pytest.approx(2 / math.e)
    assert solve(model, 0, {"x": [3, 4, 5]})["E[x_3]"][0] == 5


def test_a_value_that_ends_on_zero():
    found = solve("dx = v*dt; dv = (-x + cos(t))*dt + dW", "2*pi", kind="central")
    values = [found[name][0] for name in ("E[x]", "E[v]", "Var[x]", "Var[v]")]
    assert values == pytest.approx([0, np.pi, np.pi, np.pi], rel=1e-8, abs=1e-9)


def test_an_unstable_solution_is_not_called_a_blow_up(write):
    model = write(
        'sde = "dA = dN1 - dN2; dB = dN2 - dN1"\ninitial = {A = 1, B = 999}\n'
        'jumps.N1.rate = "0.01*A*B"\njumps.N2.rate = "0.01*A*(A - 1)"'
    )
    with pytest.raises(UndecidedError, match="unstable"):
        solve(model, 10, closure="normal")


def test_the_remedy_for_a_closure_that_divides_by_zero_works():
    model = "dx = (1 - x^2)*dt + sqrt(x)/4*dW"
    with pytest.raises(UndecidedError, match="--set x=1e-6"):
        solve(model, 1, closure="log-normal")
    found = solve(model, 1, {"x": "1e-6"}, closure="log-normal")
    assert found["E[x]"][0] == pytest.approx(np.tanh(1), rel=0.02)
