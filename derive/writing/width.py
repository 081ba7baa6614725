"""A generous estimate of the width of set mathematics, in ems of Computer Modern."""

import re
from collections.abc import Iterator

from derive.writing.names import ACCENTS, FONTS, LETTERS

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_WIDTHS = {
    **dict.fromkeys(("+", "-", r"\times", r"\cdot"), 1.23),
    **dict.fromkeys(("=", "<", ">", r"\neq", r"\geq", r"\leq", r"\sim", r"\to"), 1.4),
    **dict.fromkeys("()[]|,.ijlt", 0.42),
    **dict.fromkeys("mwMW", 1.02),
    **dict.fromkeys((r"\left", r"\right"), 0.36),
    **dict.fromkeys((r"\bigl", r"\bigr", r"\,"), 0.17),
    **dict.fromkeys((r"\biggl", r"\biggr"), 0.35),
    r"\int": 1.3,
    r"\limits": 0.0,
    r"\mathinner": 0.34,
    r"\infty": 1.0,
    r"\quad": 1.0,
    r"\qquad": 2.0,
    "&": 1.0,
}


def width(latex: str) -> float:
    return _row(iter(_TOKEN.findall(latex)))


def _row(tokens: Iterator[str]) -> float:
    """The width up to the closing brace. Of a matrix it is that of the widest row."""
    total = script = widest = 0.0
    for token in tokens:
        if token == "}":
            break
        if token in "_^":
            # A subscript and a superscript stand above each other.
            size = 0.78 * _item(next(tokens, "}"), tokens) + 0.05
            total, script = total + max(size - script, 0.0), max(size, script)
        elif token == "\\\\":
            total, widest = 0.0, max(widest, total)
        elif token == r"\end":
            _item(next(tokens), tokens)
            return max(widest, total) + _row(tokens)
        elif token == r"\begin":
            _item(next(tokens), tokens)
            return total + 2.0 + _row(tokens)
        else:
            total, script = total + _item(token, tokens), 0.0
    return total


def _item(token: str, tokens: Iterator[str]) -> float:
    if token == "{":
        return _row(tokens)
    if token == r"\frac":
        return max(_item(next(tokens), tokens), _item(next(tokens), tokens)) + 0.4
    if token == r"\sqrt":
        return 1.0
    if token in _WIDTHS:
        return _WIDTHS[token]
    name = token.removeprefix("\\")
    if name != token and (name in ACCENTS or name in FONTS):
        return 0.17 * (name == "operatorname") + 0.05
    if name != token and name not in LETTERS:
        return 0.5 * len(name) + 0.3
    return 0.83 if name[0].isupper() else 0.5 if name.isdigit() else 0.6
