"""Comparing a report's folder with what a fresh run would write there.

results.json lists the files with their checksums, so a later run knows which ones are its own.
"""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path

from itokit.report.drafts import Files

RESULTS = Path("results.json")
_FOLDERS = ("equations", "figures", "kernels")
_MANIFEST = r',\n  "files": \{[^}]*\}'
_NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?|-?\d+e[-+]?\d+)")


def checksum(content: str | bytes) -> str:
    """It does not depend on the line ends that a checkout gives to text."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:16]


def manifest(files: Files) -> dict[str, str]:
    return {path.as_posix(): checksum(files[path]) for path in sorted(files)}


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def _stored_results(folder: Path) -> Mapping[str, object]:
    try:
        results = json.loads(_read(folder / RESULTS) or b"")
    except ValueError:
        return {}
    return results if isinstance(results, dict) else {}


def leftovers(folder: Path, files: Files) -> list[Path]:
    """Files of an earlier run that nobody has edited, and that this run does not give."""
    listed = _stored_results(folder).get("files")
    if not isinstance(listed, dict):
        return []
    present = (x for name in _FOLDERS for x in folder.glob(f"{name}/*") if x.is_file())
    found = {x.relative_to(folder): x for x in (*present, *folder.glob("*.tex"))}
    return sorted(
        path
        for path, place in found.items()
        if path not in files and listed.get(path.as_posix()) == checksum(_read(place) or b"")
    )


def out_of_date(folder: Path, files: Files) -> dict[str, str]:
    """Each file that is missing, changed or left over.

    A picture's bytes depend on the versions of the tools, so its data stand for it. Computed
    numbers may differ between machines in their last digits.
    """
    found = dict.fromkeys(leftovers(folder, files), "left over")
    for path, fresh in files.items():
        stored = _read(folder / path)
        if stored is None:
            found[path] = "missing"
        elif isinstance(fresh, str) and not _agree(path, stored.decode(errors="replace"), fresh):
            found[path] = "changed"
    return {path.as_posix(): found[path] for path in sorted(found)}


def _agree(path: Path, stored: str, fresh: str) -> bool:
    texts = [x.replace("\r\n", "\n") for x in (stored, fresh)]
    if path.suffix not in (".csv", ".json"):
        return texts[0] == texts[1]
    first, second = (_NUMBER.split(re.sub(_MANIFEST, "", x)) for x in texts)
    return first[::2] == second[::2] and all(
        math.isclose(float(a), float(b), rel_tol=1e-6, abs_tol=1e-9)
        for a, b in zip(first[1::2], second[1::2], strict=True)
    )
