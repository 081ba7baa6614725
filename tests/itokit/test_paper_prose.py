import re

import pytest
from support import ROOT

from itokit.report.ledger import ledger_latex
from itokit.report.paper_prose import sentences
from proofs.claims.verdicts import Verdict, Verification

TITLES = ("Theorem 1, additive", "Theorem 5, first part", "Theorem 5, d > 1", "Derivation")


def prose(failing="", verdict="refuted", printed=("refuted", "refuted")):
    claims = [
        Verdict("", verdict if x == failing else "holds", "symbolic", "", title=x) for x in TITLES
    ]
    rates = [Verdict("", x, "symbolic", "") for x in printed]
    return sentences(Verification(tuple(claims), tuple(rates)), {})


def test_when_all_holds_nothing_is_doubted():
    found = prose()
    assert "not" not in " ".join(found.values()).lower()
    assert found["printed"].endswith("holds. Of the 2 rates in its published proof, 2 are refuted.")


@pytest.mark.parametrize(
    ("failing", "changed"),
    [
        ("Theorem 1, additive", {"optima"}),
        ("Theorem 5, first part", {"printed"}),
        ("Theorem 5, d > 1", {"printed", "argument"}),
        ("Derivation", {"printed", "steps"}),
    ],
)
@pytest.mark.parametrize("verdict", ["refuted", "inconclusive"])
def test_a_failed_check_changes_the_sentences_that_rest_on_it(failing, changed, verdict):
    found, usual = prose(failing, verdict), prose()
    assert {x for x in found if found[x] != usual[x]} == {"summary", *changed}
    assert failing.split(",")[0] in found["summary"]


def test_printed_rates_that_hold_are_said_to():
    assert "1 holds and 1 is refuted" in prose(printed=("holds", "refuted"))["printed"]


def test_the_report_says_how_each_equation_arose():
    body, checks = (ROOT / "itokit/report/paper.tex").read_text().split(r"\section{Checks}")
    shown = re.findall(r"\\input\{equations/(.*?)\}", body)
    first, last = re.search(r"\{eq:([\w-]+)\} to \\eqref\{eq:([\w-]+)\}", checks).groups()
    run = shown[shown.index(first) : shown.index(last)]
    assert {*run, *re.findall(r"\{eq:(.*?)\}", checks)} == set(shown)


def test_the_table_says_why_a_verdict_was_withdrawn():
    row = Verdict("A rate", "inconclusive", "symbolic", "The ODEs give 2. More.", leading=1)
    table = ledger_latex([row], {}, {})
    assert "The ODEs give 2." in table and "leading term is" not in table
