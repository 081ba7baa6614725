"""itokit's packages have common names, so a user's derive.py could be imported in place of one.

This module has no such name. Each package asks it before importing those below.
"""

import os
import sys
from importlib.util import find_spec

_HOME = os.path.dirname(__file__)


def require_own(*packages: str) -> None:
    """Raise ImportError if importing one of these would run another's code. None is imported."""
    for name in packages:
        if (other := _other(name)) is None:
            continue
        message = (
            f"{other} hides itokit's own package {name!r}. "
            "Rename it, or work from a folder that does not hold it."
        )
        if _is_the_command():
            print(f"itokit: {message}", file=sys.stderr)
            sys.exit(2)
        raise ImportError(message, name=name, path=other)


def _other(name: str) -> str | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None) or repr(sys.modules[name])
    elif spec := find_spec(name):
        origin = spec.origin or next(iter(spec.submodule_search_locations or [name]))
    else:
        return None
    place = os.path.dirname(origin) if os.path.basename(origin).startswith("__init__.") else origin
    return None if os.path.realpath(place) == os.path.realpath(os.path.join(_HOME, name)) else place


def _is_the_command() -> bool:
    """It imports the package before its own handler of errors is in place."""
    program, *arguments = sys.argv or [""]
    if program == "-m":
        return sys.orig_argv[-len(arguments) - 1] in ("itokit", "-mitokit")
    path = os.path.splitext(program)[0]
    return os.path.basename(path) == "itokit" or path.endswith(os.path.join("itokit", "__main__"))
