"""Writing files so that a failure or an interrupt leaves the earlier ones whole."""

import csv
import hashlib
import io
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from derive.errors import InputError


def checksum(content: str | bytes) -> str:
    """It does not depend on the line ends that a checkout gives to text."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:16]


def stored(path: Path) -> bytes | None:
    """The content of a plain file, or None if there is none to read."""
    try:
        return path.read_bytes() if path.is_file() else None
    except (OSError, ValueError):
        return None


def _refusal(
    path: Path, error: OSError | ValueError, outcome: str = "No file was changed."
) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(
        f"Cannot write {path}: {cause}. Choose a writable folder with free space. {outcome}"
    )


def require_writable(folder: Path) -> None:
    """Fail now, not after the work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, ValueError) as error:
        raise _refusal(folder, error) from None


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """All or none: each is written beside its place, and only then are they renamed into place.

    If a rename fails, those before it are undone.
    """
    drafts: dict[Path, Path] = {}
    spares: dict[Path, Path] = {}
    begun: list[Path] = []
    try:
        for path, content in files.items():
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{uuid.uuid4().hex}.draft")
            with drafts[path].open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if os.path.lexists(path):
                spares[path] = drafts[path].with_suffix(".earlier")
                _duplicate(path, spares[path])
        for path, draft in drafts.items():
            begun.append(path)
            draft.replace(path)
    except BaseException as error:
        renamed = [x for x in begun if not drafts[x].exists()]
        stuck = [x for x in renamed if not _undo(x, spares.get(x))]
        outcome = " ".join(
            f"{x} was replaced, and its earlier content is in {spares.pop(x)}."
            if x in spares
            else f"{x} was written."
            for x in stuck
        )
        if not isinstance(error, OSError | ValueError):
            raise
        raise _refusal(path, error, outcome or "No file was changed.") from None
    finally:
        for scrap in (*drafts.values(), *spares.values()):
            with suppress(OSError):
                scrap.unlink()


def _duplicate(path: Path, spare: Path) -> None:
    try:
        os.link(path, spare, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, spare, follow_symlinks=False)


def _undo(path: Path, spare: Path | None) -> bool:
    try:
        if spare:
            spare.replace(path)
        else:
            path.unlink()
    except OSError:
        return False
    return True


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return out.getvalue()


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or not cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    try:
        float(cell)
    except ValueError:
        return "'" + cell
    return cell
