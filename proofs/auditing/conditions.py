"""What the remarks beside an equation, such as "t < T_0" or "for theta = 1", do to its meaning."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from proofs.auditing.theory import Case, Reading, Theory
from proofs.manuscripts.atoms import Unread
from proofs.manuscripts.displays import EQUALS, Statement
from proofs.manuscripts.macros import Token, spelt
from proofs.manuscripts.terms import Term

_BELOW = ("<", r"\le", r"\leq")
_LIMITING = re.compile(r"\\(to|rightarrow|ll|gg|approx|sim|simeq|uparrow|downarrow)(?![a-z])")


@dataclass(frozen=True)
class Setting:
    """The `case` and the `time` that the author states. `doubt` is a remark that may narrow the
    equation but was not understood, so that a difference is no ground for an accusation."""

    case: Case
    time: sp.Expr | None = None
    doubt: str = ""


def setting_of(
    remarks: list[Statement],
    parse: Callable[[list[Token]], Term | Unread],
    theory: Theory,
    scalar: bool,
) -> Setting:
    """An inequality among parameters is passed over: an identity on a range holds beyond it."""
    setting = Setting(Case(scalar or not theory.has_vectors))
    control = theory.model.control
    for remark in remarks:
        tokens, case = remark.tokens, setting.case
        text = spelt(tokens).replace(" ", "")
        below = [i for i, token in enumerate(tokens) if token.text in _BELOW]
        if re.fullmatch(r"t(\\to|\\rightarrow|=)\+?\\infty", text):
            setting = replace(setting, time=sp.oo)
        elif text == f"{theory.size}=1":
            setting = replace(setting, case=replace(case, scalar=True))
        elif _LIMITING.search(text):
            setting = replace(setting, doubt=remark.printed)
        elif control and below and remark.is_about_time:
            if parse(tokens[below[-1] + 1 :]) == Term("symbol", value=control.start):
                setting = replace(setting, case=replace(case, early=True))
        elif any(token.text in EQUALS for token in tokens):
            sides = [parse(side) for side in (*remark.earlier, remark.right)]
            setting = _with_equation(setting, remark.printed, sides, theory)
    return setting


def _with_equation(
    setting: Setting, printed: str, sides: list[Term | Unread], theory: Theory
) -> Setting:
    """An equation among t and the parameters is an assumption. Any other is a claim of its own."""
    last = [side for side in sides[-2:] if isinstance(side, Term)]
    symbols = [term.value for side in last for term in side.walk() if term.kind == "symbol"]
    names = {theory.spelling(name, setting.case.scalar): name for name in theory.model.symbols}
    if len(last) < 2 or not symbols or any(x.name not in (*names, "t") for x in symbols):
        return setting
    subjects, value = sides[:-1], last[1]
    plain = all(isinstance(x, Term) and x.kind == "symbol" for x in subjects)
    if not plain or any(term.kind == "symbol" for term in value.walk()):
        return replace(setting, doubt=printed)
    number = Reading(theory, setting.case)(value).scalar()
    for name in (x.value.name for x in subjects if isinstance(x, Term)):
        if name == "t":
            setting = replace(setting, time=number)
        else:
            # A scalar case's symbol is the root of its matrix.
            entry = (names[name], number if names[name] == name else number**2)
            setting = replace(
                setting, case=replace(setting.case, values=setting.case.values | {entry})
            )
    return setting
