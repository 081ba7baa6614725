"""Exact values of settings, without SymPy where the value is rational."""

import math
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


class _Irrational(Exception):
    pass


def literal(node: Node) -> Fraction:
    """A typed number, exactly: 0.1 is 1/10."""
    exponent = re.split("[eE]", node.text + "e0")[1]
    if len(node.text) > 2 * MAX_DIGITS or abs(int(exponent)) > MAX_BITS // 4:
        raise node.error(f"This number is past the limit of 10^±{MAX_BITS // 4}. Rescale it.")
    return Fraction(node.text)


def syntax_of(value: object, what: str) -> Node:
    """The tree of a value from a TOML file, the command line or Python."""
    return parse(_as_text(value, what, 0))


def _as_text(value: Any, what: str, depth: int) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and value and depth < 2:
        return "[" + ", ".join(_as_text(item, what, depth + 1) for item in value) + "]"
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


def constant(value: object, what: str) -> Any:
    """A setting's value: a Fraction, inf, or nested lists of them. `what` names it in errors."""
    if type(value) in (int, Fraction):
        return Fraction(value) if type(value) is int else value
    if isinstance(value, float) and math.isfinite(value):
        return Fraction(*Decimal(str(value)).as_integer_ratio())
    if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple):
        return [constant(item, what) for item in value]
    text = _as_text(value, what, 0)
    try:
        return _value(parse(text))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _value(node: Node) -> Any:
    if node.kind == "items":
        return [_value(item) for item in node.args]
    if node.kind == "name" and node.text in INFINITY:
        return math.inf
    if node.kind == "sign" and node.args[0].text in INFINITY:
        return math.inf if node.text == "+" else -math.inf
    try:
        return _rational(node)
    except ZeroDivisionError:
        raise node.error("This divides by zero. Write inf if you mean infinity.") from None
    except _Irrational:
        from derive.reading.expressions import approximate

        return approximate(node, MAX_DIGITS + 100)


def _rational(node: Node) -> Fraction:
    if node.kind == "number":
        return literal(node)
    if node.kind == "power":
        base, exponent = map(_rational, node.args)
        bits = max(base.numerator.bit_length(), base.denominator.bit_length())
        if exponent.denominator == 1 and abs(exponent) <= 1000 and bits * abs(exponent) < MAX_BITS:
            return base**exponent.numerator
    if node.kind not in ("group", "sign", "sum", "product"):
        raise _Irrational
    value = Fraction(node.kind == "product")
    for operator, arg in zip(node.text or "+", map(_rational, node.args), strict=True):
        if operator in "+-":
            value += arg if operator == "+" else -arg
        else:
            value *= arg if operator == "*" else 1 / arg
        if max(value.numerator.bit_length(), value.denominator.bit_length()) > MAX_BITS:
            raise node.error("This number has too many digits. Rescale it.")
    return value
