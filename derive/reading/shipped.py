"""Finding the file behind a MODEL argument."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from derive.errors import InputError, unknown_name

FOLDER = Path(__file__).parent.parent / "models"
FLAGSHIP = "unknown-drift"
_SETTING = re.compile(r"t_?0?|[aqr]|sigma(_\w+)?")


def shipped_models() -> list[str]:
    """The names of the models that come with itokit."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def model_path(source: str | Path) -> Path | None:
    """The model's file, or None if `source` is the equations themselves."""
    if isinstance(source, Path):
        return source
    if not isinstance(source, str):
        raise InputError(f"A model is a path, a name, equations or an SDE, not {source!r}.")
    name = source.strip().lower().replace("_", "-")
    if name in shipped_models():
        return FOLDER / f"{name}.toml"
    if os.path.isfile(source) or source.lower().endswith(".toml"):
        return Path(source)
    if "=" in source:
        return None
    raise InputError(
        f"{unknown_name('model', source, shipped_models())} A model may also be a TOML file, or "
        'equations such as "dX = -X*dt + dW".'
    )


def holds_settings(table: Mapping[str, Any]) -> bool:
    """Whether a file's keys are unknown-drift settings. A faulty model file's are not."""
    keys = [key.lower().replace("σ", "sigma").strip() for key in table]
    return "sde" not in keys and (not keys or any(map(_SETTING.fullmatch, keys)))
