"""Plant each fault in a temporary copy of the project, and see whether its nearest tests fail.

    python tests/mutants/run.py [WORD ...] [--root FOLDER]

The exit status is 0 only if every chosen fault is caught.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
COPIED = ("derive", "numeric", "proofs", "itokit", "tests", "examples")
SECONDS = 600


class Fault(NamedTuple):
    """`old` occurs once in `file`, and gives way to `new`."""

    name: str
    file: str
    old: str
    new: str
    tests: Sequence[str]


def read_faults() -> list[Fault]:
    areas = tomllib.loads((HERE / "faults.toml").read_text("utf-8"))
    return [
        Fault(f"{area}: {name}", file, old, new, table["tests"])
        for area, table in areas.items()
        for name, (file, old, new) in table["faults"].items()
    ]


def tested(root: Path, tests: Sequence[str], fault: Fault | None = None) -> tuple[str, str]:
    """The fault's fate in a copy of `root`, and the test that caught it.

    Only a failed test catches a fault. One that stops pytest itself shows nothing.
    """
    present = [x for x in tests if (root / x.split("::")[0]).exists()]
    with tempfile.TemporaryDirectory() as scratch:
        for name in COPIED:
            shutil.copytree(root / name, Path(scratch, name))
        for file in (root / "pyproject.toml", *root.glob("*.py")):
            shutil.copy(file, scratch)
        if fault and not planted(Path(scratch, fault.file), fault):
            return "stale", ""
        try:
            run = subprocess.run(
                [sys.executable, "-m", "pytest", "-xq", "--tb=no", *present],
                cwd=scratch,
                env=os.environ | {"PYTHONPATH": scratch},
                capture_output=True,
                text=True,
                timeout=SECONDS,
            )
        except subprocess.TimeoutExpired:
            return "timed out", ""
    if failed := re.search(r"^FAILED (\S+)", run.stdout, re.MULTILINE):
        return "caught", failed[1]
    return "broken" if run.returncode else "survived", ""


def planted(source: Path, fault: Fault) -> bool:
    text = source.read_text("utf-8") if source.exists() else ""
    if text.count(fault.old) != 1:
        return False
    source.write_text(text.replace(fault.old, fault.new), "utf-8")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="plant only the faults with one in their name")
    parser.add_argument("--root", type=Path, default=HERE.parent.parent, help="the checkout")
    options = parser.parse_args()
    faults = [x for x in read_faults() if any(word in x.name for word in options.words or [""])]
    if not faults:
        sys.exit("No fault has such a name. See faults.toml.")
    every_test = list(dict.fromkeys(x for fault in faults for x in fault.tests))
    if tested(options.root, every_test)[0] != "survived":
        sys.exit("The tests fail with no fault planted. Mend them first.")
    fates: Counter[str] = Counter()
    for fault in faults:
        found, by = tested(options.root, fault.tests, fault)
        fates[found] += 1
        print(f"{found:9} {fault.name}  {by}".rstrip(), flush=True)
    print(f"Of {len(faults)} faults: {', '.join(f'{n} {x}' for x, n in fates.most_common())}.")
    return int(fates["caught"] < len(faults))


if __name__ == "__main__":
    sys.exit(main())
