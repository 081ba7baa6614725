"""Public names that load on first use, so that importing a package does not import SymPy."""

from collections.abc import Callable, Mapping
from importlib import import_module
from types import FunctionType
from typing import Any

from derive.turns import in_turn


def exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__`. `homes` maps each module to its names, split by spaces.

    The functions among them take turns, so that any thread may call them.
    """
    home_of = {name: module for module, names in homes.items() for name in names.split()}
    loaded: dict[str, Any] = {}

    def load(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if name in loaded:
            return loaded[name]
        value = getattr(import_module(home_of[name]), name)
        if isinstance(value, FunctionType):
            value = in_turn(value)
            value.__module__ = package  # Where pickle finds it.
        return loaded.setdefault(name, value)

    return load
