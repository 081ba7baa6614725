"""Exact values of settings, without SymPy where the value is rational."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

from derive.errors import InputError
from derive.reading.grammar import Node, parse
from derive.reading.literals import INFINITY, MAX_BITS, MAX_DIGITS, as_text, literal


class _Irrational(Exception):
    pass


def constant(value: object, what: str) -> Any:
    """A setting's value: a Fraction, inf, or nested lists of them. `what` names it in errors."""
    if type(value) in (int, Fraction):
        return Fraction(value) if type(value) is int else value
    if isinstance(value, float) and math.isfinite(value):
        return Fraction(*Decimal(str(value)).as_integer_ratio())
    if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple):
        return [constant(item, what) for item in value]
    text = as_text(value, what, 0)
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
