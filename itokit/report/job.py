"""Derive, generate, check, draw, typeset, write."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from derive.errors import InputError, require_count
from derive.pipeline import derive_model
from derive.unknown_drift.system import model
from derive.writing.derivation import Derivation, derivation_json
from derive.writing.layout import group_latex
from derive.writing.printer import Printer
from itokit.progress import bar
from itokit.report.ledger import convergence_chart, verdicts_latex
from itokit.report.typesetting import typeset
from itokit.terminal import json_text, regret_json
from numeric.kernels.export import group_kernels
from numeric.kernels.python_code import Backend, module_source
from numeric.results.charts import Chart
from numeric.results.saving import require_writable, write_files
from numeric.unknown_drift import Problem, figures, generated, minimax
from numeric.unknown_drift.problem import field_of
from numeric.unknown_drift.programs import closed_form_program, generated_files
from proofs.claims.checker import LEAST_DIGITS, MOST_DIGITS
from proofs.claims.verdicts import Verification
from proofs.unknown_drift.any_dimension import argument
from proofs.unknown_drift.paper import ledger
from proofs.unknown_drift.rates import asymptote

Files = dict[Path, str | bytes]
_FIGURE_SETTINGS = {"T": "3.5", "a": 2}


@dataclass(frozen=True)
class Report:
    """`results` is the content of results.json. Without a `pdf`, `notice` says how to get one."""

    folder: Path
    pdf: Path | None
    verification: Verification
    results: Mapping[str, Any]
    notice: str

    @property
    def summary(self) -> str:
        return f"Wrote {self.pdf or self.folder / 'report.tex'}. {_tally(self.verification)}"

    def _repr_markdown_(self) -> str:
        return f"{self.summary} {self.notice}"


def regenerate(
    out: str | Path = "build/report",
    values: Mapping[str, Any] | None = None,
    *,
    digits: int = 50,
    update_kernels: bool = False,
    show_progress: bool = False,
) -> Report:
    """Write the report on the unknown-drift problem into `out`.

    `values` are settings for the figures; the derivation and the checks are general. Nothing is
    written until all is ready, and no other file in `out` is touched.
    """
    folder, problem, stage = (
        Path(out),
        _figure_problem(values or {}),
        partial(bar, announce=show_progress),
    )
    require_count("digits", digits, 1, MOST_DIGITS)
    require_writable(folder)
    with stage("1/5 Deriving the equations"):
        derived = derive_model(model())
        files = _equations(derived)
    with stage("2/5 Generating the kernels"):
        files |= _kernels(derived)
        if update_kernels:
            write_files(
                {
                    Path(generated.__path__[0], name): text
                    for name, text in generated_files().items()
                }
            )
    with stage("3/5 Checking the theorems") as progress:
        verification = ledger(digits, progress)
    with stage("4/5 Drawing the figures"):
        best = minimax(problem)
        for name, chart in _charts(problem, best.Sigma, verification).items():
            files |= chart.files(Path("figures", f"{name}.pdf"))
    with stage("5/5 Typesetting"):
        results = verification.as_json() | {
            "minimax": regret_json(best),
            "derivation": derivation_json(derived),
        }
        files |= _text(problem, verification, digits) | {
            Path("results.json"): json_text(results) + "\n"
        }
        pdf, notice = typeset(files)
        write_files(
            {
                folder / path: content
                for path, content in (files | ({Path("report.pdf"): pdf} if pdf else {})).items()
            }
        )
    return Report(folder, folder / "report.pdf" if pdf else None, verification, results, notice)


def _figure_problem(values: Mapping[str, Any]) -> Problem:
    problem = Problem(**_FIGURE_SETTINGS).replace(**values)
    if problem.d > 1 or "Sigma" in map(field_of, values):
        raise InputError(
            "The report's figures are scalar and find their own priors. Set single numbers, "
            "and no sigma."
        )
    minimax(problem)
    return problem


def _equations(derived: Derivation) -> Files:
    groups = (*derived.groups, argument()[0])
    return {
        Path("equations", f"{group.label}.tex"): group_latex(group, derived.notation)
        for group in groups
    }


def _kernels(derived: Derivation) -> Files:
    sources = {
        f"two_stage_{name}": text for name, text in generated_files().items() if "numpy" in name
    }
    backends: tuple[Backend, ...] = ("numpy", "mpmath")
    for backend in backends:
        sources[f"moments_{backend}.py"] = group_kernels(derived, backend)
        sources[f"closed_forms_{backend}.py"] = module_source(
            [closed_form_program()], backend, derived.title
        )
    return {Path("kernels", name): text for name, text in sources.items()}


def _charts(problem: Problem, Sigma: Any, verification: Verification) -> dict[str, Chart]:
    return {
        "minimax": figures.minimax_figure(problem),
        "priors": figures.priors_figure(problem),
        "additive": figures.additive_figure(problem, asymptote),
        "paths": figures.paths_figure(problem.replace(Sigma=Sigma)),
        "convergence": convergence_chart(verification.claims),
    }


def _tally(verification: Verification) -> str:
    counts = Counter(claim.verdict for claim in verification.claims)
    others = "".join(
        f", {counts[word]} are {word}" for word in ("refuted", "inconclusive") if counts[word]
    )
    return f"Of {len(verification.claims)} checks, {counts['holds']} hold{others}."


def _text(problem: Problem, verification: Verification, digits: int) -> Files:
    printer, control = Printer(model().notation), model().control
    assert control is not None
    shown = (name for name in model().symbols if name not in ("a", "Sigma"))
    blanks = {
        "summary": _tally(verification),
        "cost": printer(control.cost),
        "settings": ", ".join(
            f"${printer(model().symbols[name])} = {float(getattr(problem, name)):g}$"
            for name in shown
        ),
        "a": f"{float(problem.a):g}",
        "digits": str(max(digits, LEAST_DIGITS)),
    }
    text = resources.files("itokit.report").joinpath("template.tex").read_text("utf-8")
    for name, value in blanks.items():
        text = text.replace(f"<<{name}>>", value)
    return {
        Path("report.tex"): text,
        Path("ledger.tex"): verdicts_latex(verification.claims),
        Path("printed-rates.tex"): verdicts_latex(verification.printed_rates),
    }
