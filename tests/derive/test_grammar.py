from contextlib import suppress
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import example, given
from hypothesis import strategies as st

from derive import InputError, ItokitError, derive_model, load_model
from derive.reading.constants import constant
from derive.reading.values import read_value

k, s, x = sp.symbols("k s x")


def value(text):
    return read_value(text, "it", {})


@pytest.mark.parametrize("name", "E I S N Q O beta gamma lambda zeta oops".split())
def test_every_name_is_a_plain_symbol(name):
    assert value(f"2*{name}") == 2 * sp.Symbol(name)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2^3", 8),
        ("2^3^2", 512),
        ("-x^2", -(x**2)),
        ("x**-2", x**-2),
        ("0.1*x", x / 10),
        ("1e-3 x", x / 1000),
        ("1/2 s^2", s**2 / 2),
        ("k(1 - x)^2", k * (1 - x) ** 2),
        ("−k·x²", -k * x**2),
        ("√x × x⁻¹", 1 / sp.sqrt(x)),
        ("κθ_0 + σ₁", sp.sympify("kappa*theta_0 + sigma1")),
        ("ln(x) + pi", sp.log(x) + sp.pi),
        ("x^{2}", x**2),
    ],
)
def test_mathematics_as_typed(text, meaning):
    assert value(text) == meaning


@pytest.mark.parametrize(
    "text",
    [
        "dx_t = -k x_t dt + s dW_t",
        "dx(t) = −k·x(t) dt + s dW(t)",
        "dx_{t} = s*dW - dt*k*x",
        "dx = -(k x dt - s dW)",
        "dx = -k*x*dt\n  + s*dW  # a comment",
    ],
)
def test_spellings_of_one_equation(text):
    sde = load_model(text).sde
    assert (sde.states, sde.drift, sde.diffusion) == ((x,), (-k * x,), ((s,),))


def test_relative_increment():
    assert load_model("dx/x = k dt + s dW").sde.diffusion == ((s * x,),)


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("dx = -0,5*x*dt", "decimal comma", ",5"),
        ("dx = -x*dt + s", "no differential", "s"),
        ("dx = x*dt*dW", "two differentials", "dW"),
        ("dx = dt; dx = dW", "defined twice", "dx"),
        ("dx = sqrt(dt)", "plain factor", "dt"),
        ("dx = f(x)*dt", "not a known function", "f(x)"),
        ("dx = k/s x dt", "may mean", "x dt"),
        ("dV = -V*dt + dV", "differential of the state", "dV"),
        ("dx = dN", "jumps.N", "dN"),
        ("x = dt", "left side", "x"),
        ("dx = (x*dt", "not closed", ""),
        ("dx = __import__('os').system('true')*dt", "Did not expect", "__"),
        ("dx = 9**9**9**9*dt", "past the limit", "9"),
        ("dx = 1e999999999*dt", "past the limit", "1e"),
        ("dx = exp(1e9*log(9))*dt", "past the limit", "exp"),
        ("dx = dt/0", "divides by zero", "dt"),
    ],
)
def test_errors_name_the_cause_and_point_at_it(text, cause, place):
    with pytest.raises(InputError, match=cause) as caught:
        load_model(text)
    *_, shown, pointer = str(caught.value).split("\n")
    assert shown[pointer.index("^") :].startswith(place)


@pytest.mark.parametrize(
    "text", ["(" * 500 + "x" + ")" * 500, "-" * 5000 + "x", "x+" * 60_000 + "x", "(x^1000)^1000"]
)
def test_oversized_expressions_are_refused(text):
    with pytest.raises(InputError, match="limit"):
        value(text)


def test_settings_are_exact():
    assert constant("[[0.1, 1/3], [2^-1, -inf]]", "it") == [
        [Fraction(1, 10), Fraction(1, 3)],
        [Fraction(1, 2), float("-inf")],
    ]
    assert constant(0.1, "it") == Fraction(1, 10)
    assert abs(constant("sqrt(2)", "it") ** 2 - 2) < Fraction(1, 10**1000)


WORDS = (
    "x y k t dt dW dW2 dN dx 0 1 2 0.5 1e9 9 ( ) ( ) [ ] + - * * / ^ ** = ; , ' √ ² σ pi inf "
    "sqrt( exp( log( abs( tan( E[ _t"
).split()
SOUP = st.lists(st.sampled_from([*WORDS, " "]), max_size=14).map("".join)
FORMULAS = st.recursive(
    st.sampled_from("x y k t 0 1 2 -1 0.5 99 pi inf".split()),
    lambda inner: st.one_of(
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds(
            "{}({})".format, st.sampled_from("sqrt exp log abs tan asin erf sech k".split()), inner
        ),
    ),
    max_leaves=6,
)


@given(
    st.one_of(
        st.text(max_size=20),
        SOUP,
        SOUP.map("dx = {}".format),
        st.builds("dx = {}*dt + {}*dW".format, FORMULAS, FORMULAS),
    )
)
@example("dx = \0")
def test_any_model_gives_a_result_or_our_own_error(text):
    with suppress(ItokitError):
        result = derive_model(text)
        assert "d/dt E[" in str(result)
        assert "aligned" in result.latex()
