"""No command replaces a file that the user wrote or edited."""

import json

import pytest
from matplotlib.figure import Figure

from itokit.report import job, note

HEADING = "quantity,against,series,x,y,half_width\n"
MODEL = "dX = -2*X*dt + dW"


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def plot(run, tmp_path):
    def call(name, end):
        result = run("solve", MODEL, "--at", end, "--plot", tmp_path / name)
        assert result.status == 0, result.err
        return result.err

    return call


def ends(folder):
    """The last time in each of the folder's tables, or the text of one that is not itokit's."""
    texts = {path.name: path.read_text("utf-8") for path in folder.glob("*.csv")}
    return {
        name: float(text.split(",")[-3]) if "mean" in text else text for name, text in texts.items()
    }


@pytest.mark.parametrize("name", ["x.png", "x.pdf", "x.svg"])
def test_a_plot_keeps_the_user_s_table_and_replaces_its_own(plot, tmp_path, name):
    (tmp_path / "x.csv").write_text("mine")
    for end in (1, 2):
        said = plot(name, end)
        assert "x-data.csv" in said and "x.csv is kept" in said
        assert ends(tmp_path) == {"x.csv": "mine", "x-data.csv": end}


def test_two_formats_share_a_table_until_it_is_edited(plot, tmp_path):
    plot("x.png", 1)
    assert "kept" not in plot("x.svg", 2) and ends(tmp_path) == {"x.csv": 2}
    (tmp_path / "x.csv").write_text(HEADING + "edited")
    (tmp_path / "x-data.csv").write_text("")
    plot("x.png", 3)
    assert ends(tmp_path) == {"x.csv": HEADING + "edited", "x-data.csv": "", "x-data-2.csv": 3}


@pytest.mark.parametrize(
    ("table", "after"),
    [(HEADING, {"x.csv": 1}), ("t,y\n", {"x.csv": "t,y\n", "x-data.csv": 1})],
)
def test_beside_a_picture_with_no_checksum_the_heading_decides(plot, tmp_path, table, after):
    Figure().savefig(tmp_path / "x.png")
    (tmp_path / "x.csv").write_text(table)
    plot("x.png", 1)
    assert ends(tmp_path) == after


@pytest.fixture
def regenerate(run, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "typeset", lambda files: (b"%PDF typeset", ""))
    return lambda *more, model=MODEL: run("regenerate", model, "--out", tmp_path, *more)


@pytest.mark.parametrize(
    ("name", "text"),
    [("report.tex", "mine"), ("results.json", '{"files": {}}'), ("results.json", "[")],
)
def test_another_report_is_refused_before_the_work(regenerate, tmp_path, monkeypatch, name, text):
    monkeypatch.delattr(note, "draft")
    (tmp_path / name).write_text(text)
    result = regenerate()
    assert result.status == 2 and name in result.err and "--out" in result.err
    assert snapshot(tmp_path) == {tmp_path / name: text.encode()}


@pytest.mark.parametrize("name", ["report.pdf", "equations/moments.tex"])
def test_any_file_of_the_user_s_in_the_way_is_kept(regenerate, tmp_path, name):
    (tmp_path / "equations").mkdir()
    (tmp_path / name).write_text("mine")
    result = regenerate()
    assert result.status == 2 and name in result.err
    assert snapshot(tmp_path) == {tmp_path / name: b"mine"}


def test_edited_files_are_named_and_kept(regenerate, tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    assert regenerate(model=MODEL.replace("2", "3")).status == 0
    assert regenerate().status == 0
    results, edited = tmp_path / "results.json", "equations/moments.tex, results.json"
    original = results.read_text("utf-8")
    results.write_text(json.dumps(json.loads(original) | {"remark": "mine"}))
    (tmp_path / "equations/moments.tex").write_text("edited")
    before, result = snapshot(tmp_path), regenerate()
    assert result.status == 2 and f": {edited}." in result.err and snapshot(tmp_path) == before
    assert f"edited: {edited}." in regenerate("--check").out

    results.unlink()
    (tmp_path / "equations/moments.tex").unlink()
    assert regenerate().status == 0 and results.read_text("utf-8") == original
    assert (tmp_path / "Makefile").read_text() == "mine"


def test_a_folder_of_the_first_release_regenerates_and_loses_nothing(regenerate, tmp_path):
    results = dict.fromkeys(["claims", "printed_rates", "minimax", "derivation"], ())
    old = {"results.json": json.dumps(results), "report.tex": "edited", "report.pdf": "old"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    result = regenerate()
    assert result.status == 0 and "earlier-release" in result.err
    assert {x.name: x.read_text() for x in (tmp_path / "earlier-release").iterdir()} == old
    assert regenerate("--check").status == 0
