"""Manuscripts that are audited under their own SDEs."""

import re
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, compile_tex, needs_tex

import itokit
from derive import InputError
from itokit.errata import errata_latex

NOTES = dict(x.split("\n", 1) for x in (ROOT / "tests/notes.tex").read_text().split("\n%% ")[1:])
OU = r"\[ dX_t = -\theta X_t\,dt + \sigma\,dW_t \]" + "\n"
MEAN = r"\[ E[X_t] = X_0 e^{-\theta t} \]" + "\n"
SLIP = r"\[ E[X_t] = X_0 e^{-2\theta t} \]" + "\n"


@pytest.fixture
def audit(write):
    return lambda text, *model, **options: itokit.audit(write(text, "a.tex"), *model, **options)


def said(result):
    return ["given" if x.is_given else x.verdict for x in result.equations]


def marked(text):
    rows = enumerate(text.split("\n"), 1)
    return [(k, word) for k, row in rows for word in row.partition(" % ")[2].split()]


@pytest.mark.parametrize("name", NOTES)
def test_notes_get_the_verdicts_in_their_margins(audit, name):
    result = audit(NOTES[name])
    lines = [x.line for x in result.equations]
    assert list(zip(lines, said(result), strict=True)) == marked(NOTES[name])


@pytest.mark.parametrize("name", ["geometric Brownian motion", "Vasicek"])
def test_a_changed_sign_is_caught_and_its_correction_holds(audit, name):
    rng, (sde, *rows) = Random(0), NOTES[name].split("\n")
    rows = [x for x in rows[:5] if x.endswith("\\] % holds") and " + " in x.partition("=")[2]]
    assert rows
    for row in rows:
        at = rng.choice([x.start() for x in re.finditer(r" \+ ", row) if x.start() > row.find("=")])
        finding = audit(f"{sde}\n{row[:at]} - {row[at + 3 :]}").equations[-1]
        assert finding.verdict == "wrong"
        assert said(audit(f"{sde}\n\\[ {finding.derived} \\]"))[-1] == "holds"


def test_a_lost_ito_term_is_named_and_put_back(audit):
    step = r"\[ d(X_t^2) = -2\theta X_t^2 dt + 2\sigma X_t dW_t \]"
    finding = audit(OU + step).equations[1]
    assert "Itô's term is missing" in finding.reason
    assert finding.derived_terms == r"\sigma^{2} \,dt"
    assert said(audit(OU + rf"\[ {finding.derived} \]"))[1] == "holds"


def test_a_witness_has_the_true_value_and_the_printed_one(audit):
    witness = audit(OU + SLIP).equations[1].witness
    values, t = witness["parameters"], witness["t"]
    assert witness["left"] == pytest.approx(values["X_0"] * np.exp(-values["theta"] * t), 1e-6)
    assert witness["right"] == pytest.approx(values["X_0"] * np.exp(-2 * values["theta"] * t), 1e-6)


def test_a_witness_names_a_concrete_function(audit):
    text = r"\[ dX = a(t) X dt + dW \] \[ E[X_t] = X_0 \exp\left(-\int_0^t a(s) ds\right) \]"
    finding = audit(text).equations[1]
    assert finding.verdict == "wrong"
    assert "t" in finding.witness["parameters"]["a(t)"]


def test_only_the_first_failing_link_is_reported(audit):
    chain = r"""\begin{align} d(X_t^2) &= 2X_t dX_t + (dX_t)^2 \\
        &= (\sigma^2 - \theta X_t^2) dt + 2\sigma X_t dW_t \\
        &= (\sigma^2 + \theta X_t^2) dt + 2\sigma X_t dW_t \end{align}"""
    assert said(audit(OU + chain)) == ["given", "holds", "wrong", "unread"]


def test_each_finding_names_its_kind_and_its_sde(audit):
    growth = r"\section{Two} \[ dS = \mu S dt + \sigma S dW \]" + "\n"
    result = audit(OU + MEAN + growth + r"\[ S_t = S_0 e^{(\mu - \sigma^2/2) t + \sigma W_t} \]")
    found = [(x.kind, x.model.rpartition(":")[2]) for x in result.equations]
    assert found == [("sde", "1"), ("moment", "1"), ("sde", "3"), ("path", "3")]


@pytest.mark.parametrize(
    "comment, verdicts",
    [
        ("% itokit: ignore\n", ["given", "wrong"]),
        ("% itokit: off\n", ["given"]),
        ("% itokit: off\n% itokit: on\n", ["given", "wrong", "wrong"]),
        ("% itokit: model dX = -2*theta*X*dt + sigma*dW\n", ["given", "holds", "holds"]),
    ],
)
def test_comments_steer(audit, comment, verdicts):
    assert said(audit(OU + comment + SLIP + SLIP)) == verdicts


def test_an_unknown_comment_is_refused(audit):
    with pytest.raises(InputError, match=r"a.tex:2.*'skip'.*ignore, off"):
        audit(OU + "% itokit: skip\n" + SLIP)


def test_lines_narrow_the_findings_but_not_the_reading(audit):
    assert said(audit(OU + SLIP + MEAN, lines="3-")) == ["holds"]
    assert said(audit(OU + SLIP + MEAN, lines=(1, 2))) == ["given", "wrong"]
    with pytest.raises(InputError, match="120-180"):
        audit(OU, lines="9-3")


def test_of_several_models_each_serves_its_own_symbols(audit):
    text = MEAN + r"\[ E[S_t] = S_0 e^{\mu t} \] \[ E[S_t] = S_0 e^{-\mu t} \]"
    models = ["dX = -theta*X*dt + sigma*dW", "dS = mu*S*dt + sigma*S*dW"]
    assert said(audit(text, models)) == ["holds", "holds", "wrong"]


def test_a_chapter_can_be_given_its_macros(audit, write):
    text = OU + r"\[ \ex{X_t} = X_0 e^{-\rate t} \]"
    preamble = write(r"\newcommand{\ex}[1]{\mathbb{E}[#1]} \def\rate{\theta}", "preamble.tex")
    assert said(audit(text, macros=preamble)) == ["given", "holds"]
    assert re.search(r"\\ex\b", audit(text).equations[1].reason)


def test_a_preamble_that_is_also_input_is_read_once(audit, write):
    preamble = write(r"\let\old\section \renewcommand\section{\newpage\old}", "header.tex")
    text = r"\input{header} \section{One}" + OU + MEAN
    assert said(audit(text, macros=preamble)) == ["given", "holds"]


def test_the_preamble_of_an_exported_notebook_is_passed_over(audit):
    preamble = r"\expandafter\def\csname PY@a\endcsname{} \def\PY#1{\csname PY@#1\endcsname}"
    code = r"\begin{Verbatim} \PY{a} \[ \end{Verbatim} \PY{b}"
    assert said(audit(preamble + code + OU + MEAN)) == ["given", "holds"]


def test_a_stated_value_that_was_used_is_named(audit):
    text = OU + r"With $\theta = 2$, \[ E[X_t] = X_0 e^{-2t} \]"
    assert audit(text).equations[1].reason == "with theta = 2"


@pytest.mark.parametrize(
    "sde",
    [
        r"\[ dX = \kappa(\theta - X)dt + \sigma\sqrt{X}\,dW \]",
        r"\[ dX = a X\,dt + b X \circ dW \]",
        r"\[ \dot X = -\gamma X + \xi(t), \quad \langle\xi(t)\xi(s)\rangle = 2D\delta(t - s) \]",
        r"\[ dX = -aX dt + b\,dW^1, \quad dY = X dt + c\,dW^2, \quad dW^1 dW^2 = \rho\,dt \]",
    ],
)
def test_the_saved_model_is_the_one_that_was_read(audit, write, sde):
    (model,) = audit(sde).models
    assert said(audit(sde, write(model.toml)))[0] == "holds"


@pytest.mark.parametrize(
    ("sde", "strength"),
    [
        (r"\dot{x} = -k x + \xi(t)", r"\frac{1}{2D}\langle\xi(t)\xi(t')\rangle = \delta(t - t')"),
        (r"dx = -k x\,dt + dW", r"\frac{1}{2}dW\,dW = D\,dt"),
    ],
)
def test_a_factor_before_the_covariance_of_a_noise_counts(audit, sde, strength):
    square = r"\langle x^2(t)\rangle = \frac{%s}{k}(1 - e^{-2kt})"
    displays = [sde, strength, square % "D", square % "1/2"]
    text = "A particle starts at $x(0) = 0$.\n" + "\n".join(rf"\[ {x} \]" for x in displays)
    assert said(audit(text))[-2:] == ["holds", "wrong"]


def test_a_stratonovich_model_has_its_ito_mean(audit):
    text = r"\[ dX = aX dt + bX \circ dW \] \[ E[X_t] = X_0 e^{%s t} \]"
    assert said(audit(text % "(a + b^2/2)"))[1] == "holds"
    assert said(audit(text % "(a - b^2/2)"))[1] == "wrong"


@needs_tex
def test_the_errata_of_notes_compile(audit, tmp_path):
    result = audit(OU + SLIP + r"\[ d(X_t^2) = -2\theta X_t^2 dt + 2\sigma X_t dW_t \]")
    assert result.counts["wrong"] == 2
    (tmp_path / "errata.tex").write_text(errata_latex(result))
    assert "Output written" in compile_tex(tmp_path, "errata.tex")


PIECES = r"""X_t X_0 W_t dX_t dW_t dt t s \theta \sigma 2 + - = ( ) [ ] E \int_0^t ds e^{-t} ^2 _s
    \frac{d}{dt} \partial_x p(x,t) \sim N \mid \langle \rangle , \sqrt{t} \infty \to f(t)""".split()


@settings(max_examples=60)
@given(st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=7), min_size=2, max_size=3))
def test_any_display_gets_a_verdict_with_its_grounds(tmp_path_factory, sides):
    path = tmp_path_factory.mktemp("noise") / "a.tex"
    path.write_text(OU + "\\[ " + " = ".join(map(" ".join, sides)) + " \\]")
    for finding in itokit.audit(path).equations:
        assert finding.evidence or finding.reason or finding.witness


@settings(max_examples=8)
@given(st.integers(2, 5), st.integers(1, 4), st.integers(1, 3))
def test_moments_of_growth_hold_only_with_their_true_rate(tmp_path_factory, n, a, b):
    path, rate = tmp_path_factory.mktemp("growth") / "a.tex", 2 * n * a + n * (n - 1) * b * b
    claims = (rf"\[ E[S_t^{n}] = S_0^{n} e^{{{k} c t/2}} \]" for k in (rate, rate + 1))
    path.write_text(rf"\[ dS = {a} c S dt + {b} \sqrt{{c}} S dW \]" + " ".join(claims))
    assert said(itokit.audit(path))[1:] == ["holds", "wrong"]
