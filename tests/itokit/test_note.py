import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, compile_tex, needs_tex

import itokit
from derive import load_model, shipped_models
from derive.survey import survey
from numeric.quantities.tour import Tour
from numeric.results.charts import Chart, Panel, Series
from numeric.results.easel import Easel
from proofs.checks import cross_checks

TRAP = """name = "A trap: 100% \\\\input{x} & more"
sde = "dX = -k*X*dt + s*dW"
parameters = { k = 2, s = 1 }
initial.X = 1

[claims]
variance = "Var[X] -> s^2/(2*k) as t -> inf"
"weak_trap #2" = { claim = "Kurt[X] -> 3 as k -> 0", set = { t = 3 } }
"""
MODELS = [
    *(name for name in shipped_models() if name != "unknown-drift"),
    *sorted(ROOT.glob("examples/*.toml")),
]


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@needs_tex
@pytest.mark.parametrize("model", MODELS, ids=lambda model: getattr(model, "name", model))
def test_every_shipped_model_gets_a_note(tmp_path, model):
    report = itokit.regenerate(tmp_path, model=model)
    assert (report.status, report.notice) == (0, "")
    assert all(check["verdict"] == "holds" for check in report.results["checks"])
    assert "Warning" not in compile_tex(tmp_path, "report.tex")
    text = (tmp_path / "report.tex").read_text()
    assert ("do not close" in text) == (model == "van-der-pol")
    assert "simulation" in (tmp_path / "figures/moments.csv").read_text("utf-8")
    for kernel in (tmp_path / "kernels").iterdir():
        runpy.run_path(str(kernel))


def test_a_user_s_file(run, write, tmp_path):
    out = tmp_path / "out"
    result = run("regenerate", write(TRAP), "--out", out, "--format", "json")
    assert result.status == 0 and result.json == json.loads((out / "results.json").read_text())
    assert [(x["title"], x["verdict"]) for x in result.json["claims"]] == [
        ("variance", "holds"),
        ("weak_trap #2", "holds"),
    ]
    assert result.json["derivation"]["closed_forms"]["Kurt[X]"] == "3"
    assert r"\input{x}" not in (out / "report.tex").read_text()
    exact = [np.exp(-2), (1 - np.exp(-4)) / 4]
    forms = runpy.run_path(str(out / "kernels/closed_forms_numpy.py"))["closed_forms"]
    assert forms(k=2, s=1, t=1)[:2] == pytest.approx(exact)
    odes = runpy.run_path(str(out / "kernels/odes_scipy.py"))
    path = solve_ivp(odes["rhs"], (0, 1), odes["initial"](2, 1), args=(2, 1), rtol=1e-9, atol=1e-12)
    assert path.y[:, -1] == pytest.approx(exact)


def test_a_false_claim_sets_the_status(run, write, tmp_path):
    model = write(TRAP.replace("s^2/(2*k)", "s^2/k"))
    assert run("verify", "--model", model).status == 1
    result = run("regenerate", model, "--out", tmp_path / "out")
    assert result.status == 1 and "1 is refuted" in result.out


def test_check_names_what_is_out_of_date_and_writes_nothing(run, write, tmp_path):
    text, out = TRAP.partition("[claims]")[0], tmp_path / "out"
    command = ("regenerate", write(text), "--out", out)
    assert run(*command, "--check").status == 1 and not out.exists()
    run(*command)
    (out / "equations/mine.tex").write_text("mine")
    table = out / "equations/moments.tex"
    table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    assert run(*command, "--check").status == 0

    (out / "kernels/odes_scipy.py").unlink()
    write(text.replace("-k*X*dt", "k*dt"))
    before, result = snapshot(out), run(*command, "--check", "--format", "json")
    assert result.status == 1 and snapshot(out) == before
    assert result.json["out_of_date"].items() >= {
        ("equations/moments.tex", "changed"),
        ("figures/moments.csv", "changed"),
        ("equations/steady.tex", "left over"),
        ("kernels/odes_scipy.py", "missing"),
    }
    assert "equations/initial.tex" not in result.json["out_of_date"]

    (out / "equations/stability.tex").write_text("edited")
    run(*command)
    assert run(*command, "--check").status == 0 and not (out / "equations/steady.tex").exists()
    assert [(out / f"equations/{x}.tex").read_text() for x in ("mine", "stability")] == [
        "mine",
        "edited",
    ]


def test_a_model_with_no_values_gets_its_derivation(tmp_path):
    report = itokit.regenerate(tmp_path, model="dx = -k*sin(x)*dt + dW")
    assert "No value for k" in report.notice and not (tmp_path / "figures").exists()
    assert r"\sin" in (tmp_path / "equations/averages.tex").read_text()


def test_the_checks_can_fail():
    model = load_model("gbm")
    found, tour = survey(model, ()), Tour(model, {}, [], 1)
    forms = {name: form * 1.0001 for name, form in found.derivation.closed_forms.items()}
    wrong = replace(found, derivation=replace(found.derivation, closed_forms=forms))
    tour.simulated = Tour(model, {"sigma": 0.25}, [], 1).simulated
    assert [x.verdict for x in cross_checks(wrong, tour)] == ["refuted", "inconclusive"]


def test_charts_are_drawn_here_if_the_helper_dies(tmp_path):
    chart = Chart([Panel("t", "x", [Series("line", [0, 1], [1, 2])])])
    with Easel(drawn=True) as easel:
        easel.add({"first": chart})
        first = easel.files(tmp_path)[tmp_path / "first.pdf"]
        easel.helper.kill()
        easel.add({"second": chart})
        assert easel.files(tmp_path)[tmp_path / "second.pdf"] == first
