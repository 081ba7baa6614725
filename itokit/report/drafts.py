"""A report before it is written, and the parts that every report has."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from derive.algebra.equations import Group
from derive.writing.layout import group_latex
from numeric.solvers.parallel import Progress
from proofs.claims.verdicts import Verdict, Verification

Files = dict[Path, str | bytes]
Stage = Callable[[str], AbstractContextManager[Progress | None]]
"""Announces a stage of the job, and shows its progress."""


@dataclass(frozen=True)
class Draft:
    """`results` is the content of results.json. `notice` says what was left out, and why."""

    files: Files
    verification: Verification
    results: dict[str, Any]
    tally: str
    notice: str = ""


def equation_files(groups: Iterable[Group], notation: Mapping[str, str]) -> Files:
    return {Path("equations", f"{x.label}.tex"): group_latex(x, notation) for x in groups}


def filled(template: str, blanks: Mapping[str, str]) -> str:
    text = resources.files("itokit.report").joinpath(template).read_text("utf-8")
    return re.sub(r"<<(\w+)>>", lambda found: blanks[found[1]], text)


def tally(verdicts: Sequence[Verdict], what: str = "check") -> str:
    counts = Counter(x.verdict for x in verdicts)
    if len(verdicts) < 2:
        return "".join(f"The one {what} {'is ' if x != 'holds' else ''}{x}." for x in counts)
    parts = [f"{counts['holds']} {'holds' if counts['holds'] == 1 else 'hold'}"]
    for word in ("refuted", "inconclusive"):
        if counts[word]:
            parts.append(f"{counts[word]} {'is' if counts[word] == 1 else 'are'} {word}")
    return f"Of {len(verdicts)} {what}s, {', '.join(parts)}."
