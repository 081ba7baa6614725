"""Typed numbers, and values from TOML or Python as the text that a user would type."""

import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from derive.errors import InputError
from derive.reading.grammar import Node, parse

MAX_DIGITS = 1000
"""The most digits that may be asked for. Irrational settings are held to more than that."""

MAX_BITS = 20_000


INFINITY = ("inf", "oo", "infinity", "Inf", "Infinity", "INF")


def literal(node: Node) -> Fraction:
    """A typed number, exactly: 0.1 is 1/10."""
    exponent = re.split("[eE]", node.text + "e0")[1]
    if len(node.text) > 2 * MAX_DIGITS or abs(int(exponent)) > MAX_BITS // 4:
        raise node.error(f"This number is past the limit of 10^±{MAX_BITS // 4}. Rescale it.")
    return Fraction(node.text)


def syntax_of(value: object, what: str) -> Node:
    """The tree of a value from a TOML file, the command line or Python."""
    return parse(as_text(value, what, 0))


def as_text(value: Any, what: str, depth: int) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and value and depth < 2:
        return "[" + ", ".join(as_text(item, what, depth + 1) for item in value) + "]"
    is_number = isinstance(value, numbers.Real | Decimal) or hasattr(value, "_mpf_")
    if isinstance(value, bool) or not (
        is_number or isinstance(value, str) or hasattr(value, "evalf")
    ):
        raise InputError(f"{what} must be a number, an expression or a nested list of them.")
    if isinstance(value, int) and value.bit_length() > MAX_BITS // 2:
        raise InputError(f"{what} is too large. Rescale it.")
    text = str(value)
    if text.strip().lower().lstrip("+-") == "nan":
        raise InputError(f"{what} is NaN. Give it a number.")
    return text
