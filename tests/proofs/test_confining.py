"""A confined audit reads nothing outside its folder."""

import pytest

import itokit
import proofs
from derive import InputError

MODEL, EQUATION = "dX = -k*X*dt + dW", r"\[ \frac{d}{dt} E[X] = -k E[X] \]"


@pytest.fixture
def paper(tmp_path):
    (tmp_path / "paper/parts").mkdir(parents=True)
    (tmp_path / "paper-notes").mkdir()
    for name in ("outside.tex", "outside.sty", "paper-notes/a.tex"):
        (tmp_path / name).write_text(r"\[ private = 1 \]")
    (tmp_path / "paper/link.tex").symlink_to("../outside.tex")
    (tmp_path / "paper/up").symlink_to("..")
    return tmp_path / "paper/main.tex"


@pytest.mark.parametrize(
    "text",
    [
        r"\input{../outside}",
        r"\input ../outside ",
        r"\include{ABOVE/outside.tex}",
        r"\subfile{../paper-notes/a}",
        r"\input{link}",
        r"\input{up/outside}",
        r"\input{../absent}",
        r"\def\x{../outside}\def\y#1{\input{#1}}\y{../outside}",
        r"\usepackage{../outside}",
        r"\input{parts/inner}",
    ],
)
def test_a_way_out_is_refused(run, paper, text):
    (paper.parent / "parts/inner.tex").write_text(r"\input{../../outside}")
    paper.write_text(text.replace("ABOVE", str(paper.parent.parent)))
    result = run("audit", paper, "--model", MODEL, "--confine", paper.parent, "--format", "json")
    assert result.status == 2 and "leads outside" in result.err
    assert "private" not in result.out + result.err


def test_inside_it_reads_as_usual(paper):
    (paper.parent / "parts/inner.tex").write_text(r"\input{../common}")
    (paper.parent / "common.tex").write_text(EQUATION)
    paper.write_text(r"\usepackage{amsmath}\input{parts/inner}\input{absent}")
    found = itokit.audit(paper, MODEL, confine=paper.parent / "up/paper")
    assert [x.verdict for x in found.equations] == ["holds", "unread"]


def test_by_default_any_path_is_read(paper):
    paper.write_text(r"\input{../outside}")
    assert "private" in itokit.audit(paper, MODEL).equations[0].printed


def test_the_manuscript_and_the_folder_are_checked_too(paper):
    with pytest.raises(InputError, match="leads outside"):
        proofs.audit(paper.with_name("link.tex"), MODEL, confine=paper.parent)
    with pytest.raises(InputError, match="takes a folder"):
        proofs.audit(paper, MODEL, confine=paper)
