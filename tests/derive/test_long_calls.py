"""A time limit also stops one long call. Without that, these would run for hours."""

import signal
import subprocess

import pytest
import sympy as sp
from flint import fmpq_mpoly_ctx

from derive import InputError, UndecidedError, derive_model
from derive.algebra import long_calls
from derive.algebra.rational import is_zero, simplest
from derive.time_limit import within

a, b, c, d = sp.symbols("a:d")


@pytest.fixture
def helpers(monkeypatch):
    started, real = [], subprocess.Popen

    def start(*args, **options):
        started.append(real(*args, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    return started


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer")
def test_a_limit_stops_python_s_integers():
    with pytest.raises(UndecidedError, match="The outer took more"):
        within(0.2, lambda: within(1e6, lambda: pow(3, 10**10), "The inner"), "The outer")
    assert signal.getitimer(signal.ITIMER_VIRTUAL) == (0, 0)


def test_a_limit_stops_flint_and_leaves_no_process(helpers):
    with pytest.raises(UndecidedError, match="took more"):
        within(2, lambda: simplest(a**720_720 - a**7 * b**5040 - b**720_720), "Factoring")
    assert helpers[-1].wait() != 0


def test_a_second_process_gives_the_same_answers(monkeypatch, helpers):
    for name in ("_PAIRS", "_DEGREE", "_TERMS"):
        monkeypatch.setattr(long_calls, name, 0)
    x, y = fmpq_mpoly_ctx.get(("x", 2), "lex").gens()
    first, second = x / 3 + y, x - y
    assert long_calls.product(first, second) == first * second
    assert long_calls.power(second, 2) == x * x - 2 * x * y + y * y
    assert long_calls.gcd(first * second, second * second) == second
    assert long_calls.factored(first * second**2) == (first * second**2).factor()
    assert [helper.returncode for helper in helpers] == [0] * 4


def test_a_hopeless_power_is_not_begun():
    with pytest.raises(UndecidedError, match="terms"):
        is_zero((a + b + c + d + 1) ** 1000)


@pytest.mark.parametrize(
    ("rate", "values"),
    [
        ("2^n", {"n": "1e10"}),
        ("2^(n + k)", {"n": "1e10"}),
        ("exp(n*log(k))", {"n": "1e10", "k": 3}),
        ("k^1000", {"k": "1e-4999"}),
        ("sqrt(k^9 + 1)", {"k": "1e4999"}),
    ],
)
def test_values_that_form_a_huge_power_are_refused(rate, values):
    with pytest.raises(InputError, match="too many digits at these values"):
        derive_model(f"dX = -{rate}*X*dt + dW", values)


def test_a_large_exponent_of_a_small_power_is_not():
    derived = derive_model("dX = -k^n*X*dt + dW", {"k": 1, "n": "1e10"}, order=1)
    assert derived.odes["E[X]"] == -sp.Symbol("E[X]")
