"""Running TeX on the report, in a scratch folder."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from numeric.results.saving import write_files

ENGINES = ("pdflatex", "lualatex", "xelatex")
_SECONDS = 120
_HOW = (
    "To get the PDF, install TeX (on Debian: texlive-latex-base and texlive-latex-recommended), "
    "and run pdflatex report.tex twice in the output folder."
)


def typeset(files: Mapping[Path, str | bytes]) -> tuple[bytes | None, str]:
    """The PDF of report.tex among `files`, or None and what to do about it."""
    engine = next(filter(None, map(shutil.which, ENGINES)), None)
    if engine is None:
        return None, f"No TeX engine is on the path, so report.pdf was not made anew. {_HOW}"
    command = [
        engine,
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "report.tex",
    ]
    # A fixed date makes two runs give the same bytes.
    environment = os.environ | {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        write_files({scratch / path: content for path, content in files.items()})
        for _ in range(2):
            try:
                run = subprocess.run(
                    command,
                    cwd=scratch,
                    env=environment,
                    capture_output=True,
                    timeout=_SECONDS,
                    stdin=subprocess.DEVNULL,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                return None, f"{engine} did not finish: {error}. {_HOW}"
            if run.returncode:
                lines = run.stdout.decode(errors="replace").splitlines()
                return (
                    None,
                    f"{engine} failed: "
                    f"{next((x for x in lines if x.startswith('!')), 'see its log')} {_HOW}",
                )
        return Path(scratch, "report.pdf").read_bytes(), ""
