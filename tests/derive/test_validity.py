"""Whether the moment equations hold. The truths are textbook results on these processes."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import itokit
from derive import InputError, UndecidedError, shipped_models


def network(sde, rates, start):
    jumps = "".join(f'jumps.N{k}.rate = "{rate}"\n' for k, rate in enumerate(rates, 1))
    return f'sde = "{sde}"\ninitial = {{{start}}}\n{jumps}'


RING = "; ".join(
    f"dx{i} = (-a*x{i} - b*x{i}^3 + c*(x{(i - 1) % 6} - x{i}))*dt + s*sqrt(1 + x{i}^2)*dW{i}"
    for i in range(6)
)
SOUND = [
    ("dx = r*x*(1 - x/K)*dt + s*x*dW", {"x": 1, "K": 2}, ["r > 0"]),
    ("dx = (x - x^3)*dt + s*dW", {}, []),
    (RING, {}, ["b > 0"]),
    ("dx = v*dt; dv = (-g*v - a*x - b*x^3)*dt + s*dW", {}, ["b > 0"]),
    ("dx = 10*(y - x)*dt + dW1; dy = (x*(28 - z) - y)*dt; dz = (x*y - 3*z)*dt", {}, []),
    ("dx = x*(1 - 2*y)*dt + x*dW1; dy = y*(3*x - 1)*dt", {"x": 1, "y": 1}, []),
    ("dp = s*p*(1 - p)*(h + p)*dt + sqrt(p*(1 - p))*dW", {"p": 0.5}, []),
    ("dS = -S*I*(dt + dW); dI = S*I*(dt + dW) - I*dt", {"S": 9, "I": 1}, []),
    ("dx = -x*dt + dW1; dy = x^3*dt + x*dW2", {}, []),
    ("dX = -X^3/4*dt + X^2/2*dW; dy = 0", {}, None),
    ("dF = s*F*dW1; ds = s*dW2", {"F": 1, "s": 0.5}, None),
    ("dx = y^2*dt + dW1; dy = x^2*dt + dW2", {}, None),
    ("dx = x*y*dt; dy = dW", {"x": 1}, None),
    ("dx = x*(1 - 2*y)*dt + dW1; dy = y*(3*x - 1)*dt + dW2", {"x": 1, "y": 1}, None),
    ("dx = -x^3*dt + dW1; dy = y^2*dW2", {"y": 1}, None),
    ("dx = (1 + x^2)*dW", {}, None),
]


@pytest.mark.parametrize(("model", "values", "conditions"), SOUND, ids=lambda x: str(x)[:30])
def test_certified_or_formal(model, values, conditions):
    found = itokit.derive(model, values, order=1)
    assert found.formal == (conditions is None) and not found.disproved
    assert any(x.startswith("Formal") for x in found.notes) == found.formal
    assert list(map(str, found.assumed)) == (conditions or [])


@pytest.mark.parametrize("model", shipped_models())
def test_shipped_models_are_certified(model):
    assert not itokit.derive(model).formal


@pytest.mark.parametrize(
    ("sde", "rates", "start", "certified"),
    [
        ("dA = dN1 - dN2; dB = dN2 - dN1", ["A*B", "A*(A - 1)"], "A = 1, B = 99", True),
        ("dP = 2*dN2 - 2*dN1; dD = dN1 - dN2", ["P*(P - 1)/2", "D"], "P = 30", True),
        ("dS = -dN1; dI = dN1 - dN2", ["S*I", "I"], "S = 99, I = 1", True),
        ("dx = dN1 - dN2", ["1 + x*(x - 1)", "x*(x - 1)*(x - 2)"], "x = 5", True),
        ("dx = dN1", ["x^2"], "x = 1", False),
        ("dx = dN1 - dN2", ["x^3", "x^3"], "x = 1", False),
        ("dx = x*dN1", ["x"], "x = 1", False),
        ("dx = -2*dN1", ["x^2"], "x = 3", False),
    ],
)
def test_reaction_networks(write, sde, rates, start, certified):
    assert itokit.derive(write(network(sde, rates, start)), order=1).formal != certified


@pytest.mark.parametrize(
    ("model", "start", "reason"),
    [
        ("dX = X^2*dW", 1, "not a martingale"),
        ("dX = X^1.5*dW", 1, "not a martingale"),
        ("dX = -X^3/4*dt + X^2/2*dW", 0.5, r"X\*\*3 is not a martingale"),
        ("dX = X^2*dt + dW", 0, "infinity in finite time"),
        ("dX = X*(1 - X)*dt + X*dW", -1, "infinity in finite time"),
    ],
)
def test_what_is_disproved_gives_no_number(run, model, start, reason):
    with pytest.raises(UndecidedError, match=reason):
        itokit.solve(model, 1, {"X": start}, order=1)
    shown = run("derive", model, "--set", f"X={start}", "--order", 1, "--format", "json")
    assert shown.status == 3 and shown.json["formal"] and shown.json["odes"]


@given(st.integers(3, 12), st.integers(1, 6))
def test_powers_of_a_bessel_process(dimension, order):
    """X = 1/R for R of dimension d. R^(2 - d) is the classic strict local martingale."""
    model = f"dX = {3 - dimension}/2*X^3*dt + X^2*dW"
    found = itokit.derive(model, {"X": 1}, order=order, closure="zero")
    top = max(int((name.rstrip("]") + "**1").split("**")[1]) for name in found.odes)
    assert found.disproved == found.formal == (top >= dimension - 2)


def test_a_formal_result_says_so_in_every_form(run):
    sabr = ("dF = s*F*dW1; ds = s*dW2", "--set", "F=1", "--set", "s=0.5", "--of", "E[F]")
    solved = run("solve", *sabr, "--at", 5, "--format", "json")
    assert solved.status == 0 and solved.json["formal"] and "Formal" in solved.err
    assert "Formal" in run("solve", *sabr, "--at", 5).out
    assert "\\raggedright Formal" in run("derive", *sabr, "--format", "latex").out
    assert "Formal" in run("derive", *sabr, "--format", "python").err
    (claim,) = run(
        "verify", "E[F] -> 1 as t -> inf", "--model", *sabr[:5], "--format", "json"
    ).json["claims"]
    assert claim["verdict"] == "inconclusive" and claim["formal"]


def test_a_negative_rate_is_no_model(write):
    model = write(network("dx = dN1 - dN2", ["2", "g*x"], ""))
    assert itokit.solve(model, 1, {"g": 1})["E[x]"][0] == pytest.approx(2 - 2 / math.e)
    with pytest.raises(InputError, match="rate of N2"):
        itokit.solve(model, 1, {"g": -1})


def test_a_report_on_a_disproved_model_exits_3(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = run("regenerate", "dX = X^2*dW", "--set", "X=1", "--out", tmp_path, "--at", "0.01")
    assert done.status == 3 and "Feller" in (tmp_path / "report.tex").read_text()
