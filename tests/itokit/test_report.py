import csv
import json
import os
import re
import runpy
import subprocess
import sys
from collections import Counter

import mpmath
import numpy as np
import pytest
from support import compile_tex, needs_tex

import itokit

pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two runs of the main job in new processes. The second has no TeX, and a used folder."""
    folders = [tmp_path_factory.mktemp(name) for name in ("first", "second")]
    (folders[1] / "equations").mkdir()
    (folders[1] / "equations" / "mine.tex").write_text("mine")
    environments = [
        os.environ | {"PYTHONHASHSEED": "1"},
        os.environ | {"PYTHONHASHSEED": "2", "PATH": ""},
    ]
    return [
        (
            folder,
            subprocess.run(
                [sys.executable, "-m", "itokit", "regenerate", "--out", "."],
                cwd=folder,
                env=env,
                capture_output=True,
                text=True,
            ),
        )
        for folder, env in zip(folders, environments, strict=True)
    ]


@pytest.fixture
def folder(runs):
    return runs[0][0]


def test_it_succeeds_and_shows_its_stages(runs):
    for _, run in runs:
        assert run.returncode == 0, run.stderr
        assert "1/5" in run.stderr and "5/5" in run.stderr and "\x1b" not in run.stderr


def test_without_tex_it_says_how_to_get_the_pdf(runs):
    folder, run = runs[1]
    assert "pdflatex report.tex" in run.stderr and not (folder / "report.pdf").exists()
    assert (folder / "equations" / "mine.tex").read_text() == "mine"


def test_two_runs_give_the_same_files(runs):
    first, second = (
        {
            p.relative_to(folder): p.read_bytes()
            for p in folder.rglob("*.*")
            if p.name not in ("mine.tex", "report.pdf")
        }
        for folder, _ in runs
    )
    assert first.keys() == second.keys()
    assert [path for path in first if first[path] != second[path]] == []


def test_the_report_inputs_every_group(folder):
    assert set(re.findall(r"\\input\{equations/(.*?)\}", (folder / "report.tex").read_text())) == {
        p.stem for p in (folder / "equations").iterdir()
    }


def test_every_entry_of_the_ledger_holds_and_the_printed_rates_do_not(folder):
    results = json.loads((folder / "results.json").read_text())
    assert {claim["verdict"] for claim in results["claims"]} == {"holds"}
    assert {claim["evidence"] for claim in results["claims"]} == {
        "symbolic",
        "enclosure",
        "numeric",
    }
    assert all(claim["parameters"] for claim in results["claims"])
    assert [
        re.search(r"T0?\*\*\d|t\*\*\d", x["leading"])[0]
        for x in results["printed_rates"]
        if x["verdict"] == "refuted"
    ] == ["t**2", "t**4", "t**3", "T0**2"]


def test_the_figure_shows_the_published_peak(folder):
    rows = csv.DictReader((folder / "figures" / "minimax.csv").open(encoding="utf-8"))
    assert max(float(row["y"]) for row in rows if "ratio" in row["quantity"]) == pytest.approx(
        1.66651, abs=1e-3
    )


def test_the_kernel_files_stand_alone(folder):
    kernels = {path.stem: runpy.run_path(str(path)) for path in (folder / "kernels").glob("*.py")}
    assert not any(
        re.search(r"(import|from) (sympy|numeric|derive)", path.read_text())
        for path in (folder / "kernels").glob("*.py")
    )
    times, ones = [1e-9, 1, 900], [1] * 7
    doubles, precise = (
        kernels[f"closed_forms_{name}"]["closed_forms"](times, *ones, 1000)
        for name in ("numpy", "mpmath")
    )
    assert np.array(doubles) == pytest.approx(np.array(precise, dtype=float), rel=1e-12, abs=0)
    with mpmath.workdps(60):
        assert abs(precise[2][1] - 2 / (1 + 4 / mpmath.e - mpmath.e**-2)) < 1e-49
    rate = kernels["moments_numpy"]["known_filter_riccati"](
        P11_star=np.eye(2), Sigma_V=2 * np.eye(2), Sigma_W=np.eye(2)
    )
    assert rate == pytest.approx(np.eye(2) / 2)


@needs_tex
def test_it_compiles_with_no_overfull_line(folder):
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")
    assert "Warning" not in compile_tex(folder, "report.tex")


def test_the_ledger_is_a_table_whose_statements_carry_their_hypotheses(folder):
    rows = (folder / "ledger.tex").read_text().splitlines()
    claims = json.loads((folder / "results.json").read_text())["claims"]
    assert sum(r"\emph{holds}" in row for row in rows) == len(claims)
    rates = [row for row in rows if r"\Delta_X = \Theta" in row]
    assert [re.search(r"\$T_\{0\}\$~\$(.)\$~0", row)[1] for row in rates] == [">", "="]


def test_the_audit_finds_nothing_wrong_in_the_report(folder):
    counts = Counter(x.verdict for x in itokit.audit(folder / "report.tex").equations)
    assert counts["holds"] > 150 and not counts["wrong"] and not counts["conditional"]
