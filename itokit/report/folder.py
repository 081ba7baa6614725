"""Comparing a report's folder with what a fresh run would write there.

results.json lists the files with their checksums, so a later run knows which ones are its own.
"""

import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from derive.errors import InputError
from itokit.report.drafts import Files
from numeric.results.saving import checksum, stored

RESULTS, SOURCE, PDF = Path("results.json"), Path("report.tex"), Path("report.pdf")
EARLIER = Path("earlier-release")
_FOLDERS = ("equations", "figures", "kernels")
_FIRST_RELEASE = (RESULTS, SOURCE, PDF, Path("ledger.tex"), Path("printed-rates.tex"))
_MANIFEST = r',\n  "files": \{[^}]*\}'
_NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?|-?\d+e[-+]?\d+)")


def manifest(files: Files) -> dict[str, str]:
    return {path.as_posix(): _checksum(path, files[path]) for path in sorted(files)}


def _checksum(path: Path, content: str | bytes) -> str:
    """That of results.json leaves out the list, which holds it."""
    if path != RESULTS:
        return checksum(content)
    return checksum(json.dumps({**_parsed(content), "files": None}, sort_keys=True))


def _parsed(content: str | bytes) -> Mapping[str, Any]:
    try:
        results = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return results if isinstance(results, dict) else {}


def _listed(folder: Path) -> Mapping[str, str] | None:
    """The checksums of the report in a folder, or None if it has none.

    The first release wrote no checksums, so its list is empty.
    """
    results = _parsed(stored(folder / RESULTS) or b"")
    if not results.keys() >= {"claims", "derivation"}:
        return None
    listed = results.get("files", {} if "printed_rates" in results else None)
    return listed if isinstance(listed, dict) else None


def _differing(folder: Path, files: Files) -> list[Path]:
    """Those of `files` that would take the place of something else."""
    return [
        path
        for path in sorted(files)
        if os.path.lexists(folder / path)
        and checksum(stored(folder / path) or b"") != checksum(files[path])
    ]


def _is_from_first_release(path: Path) -> bool:
    return path in _FIRST_RELEASE or path.parts[0] in _FOLDERS


def users_files(folder: Path, files: Files) -> list[Path]:
    """Those of `files` that would take the place of something that the user wrote or edited."""
    listed, differing = _listed(folder), _differing(folder, files)
    if listed is None:
        return differing
    if not listed:
        return [path for path in differing if not _is_from_first_release(path)]
    # The PDF has no checksum, since the user may run TeX.
    return [
        path
        for path in differing
        if path != PDF
        and listed.get(path.as_posix()) != _checksum(path, stored(folder / path) or b"")
    ]


def spare_copies(folder: Path, files: Files) -> Files:
    """Copies of what `files` replace in a folder with no checksums, where edits cannot be seen."""
    if _listed(folder) != {}:
        return {}
    return {EARLIER / path: stored(folder / path) or b"" for path in _differing(folder, files)}


def require_no_other_report(folder: Path) -> None:
    """Refuse, before the work, a report.tex or results.json that is plainly the user's own."""
    if _listed(folder) is None:
        present = (x for x in (SOURCE, RESULTS) if os.path.lexists(folder / x))
        ours = b"% Written by itokit"
        refuse(folder, [x for x in present if not (stored(folder / x) or b"").startswith(ours)])


def refuse(folder: Path, paths: list[Path]) -> None:
    """Raise an error that names the user's files, if there are any."""
    if paths:
        names = ", ".join(path.as_posix() for path in paths)
        raise InputError(
            f"The report would replace what itokit did not write, or what was edited since, in "
            f"{folder}: {names}. Move or delete that, or choose another --out. No file was changed."
        )


def leftovers(folder: Path, files: Files) -> list[Path]:
    """Files of an earlier run that nobody has edited, and that this run does not give."""
    listed = _listed(folder) or {}
    present = (x for name in _FOLDERS for x in folder.glob(f"{name}/*") if x.is_file())
    found = {x.relative_to(folder): x for x in (*present, *folder.glob("*.tex"))}
    return sorted(
        path
        for path, place in found.items()
        if path not in files and listed.get(path.as_posix()) == checksum(stored(place) or b"")
    )


def out_of_date(folder: Path, files: Files) -> dict[str, str]:
    """Each file that is missing, changed or left over.

    A picture's bytes depend on the versions of the tools, so its data stand for it. Computed
    numbers may differ between machines in their last digits.
    """
    found = dict.fromkeys(leftovers(folder, files), "left over")
    for path, fresh in files.items():
        old = stored(folder / path)
        if old is None:
            found[path] = "missing"
        elif isinstance(fresh, str) and not _agree(path, old.decode(errors="replace"), fresh):
            found[path] = "changed"
    return {path.as_posix(): found[path] for path in sorted(found)}


def _agree(path: Path, old: str, fresh: str) -> bool:
    texts = [x.replace("\r\n", "\n") for x in (old, fresh)]
    if path.suffix not in (".csv", ".json"):
        return texts[0] == texts[1]
    first, second = (_NUMBER.split(re.sub(_MANIFEST, "", x)) for x in texts)
    return first[::2] == second[::2] and all(
        math.isclose(float(a), float(b), rel_tol=1e-6, abs_tol=1e-9)
        for a, b in zip(first[1::2], second[1::2], strict=True)
    )
