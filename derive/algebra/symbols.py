"""Time, the functions with a kink, and exact SymPy values from Python's."""

from collections.abc import Mapping

import sympy as sp

from derive.errors import InputError

TIME = sp.Symbol("t")
KINKS = (sp.Heaviside, sp.Abs, sp.sign, sp.Max, sp.Min)
"""The functions that change their formula at some point."""


def exact(value: object) -> sp.Expr:
    """A SymPy expression with 0.1 read as 1/10. Text is refused, since SymPy would run it."""
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr):
        raise InputError(f"{value!r} is not a number or SymPy expression. load_model reads text.")
    floats = expr.atoms(sp.Float)
    decimal = {x: sp.Rational(repr(float(x)) if x._prec <= 53 else str(x)) for x in floats}
    # Any symbol called t is time, whatever its assumptions.
    times = {x: TIME for x in expr.atoms(sp.Symbol) if x.name == "t" and x != TIME}
    return expr.xreplace(decimal | times)


def replaced(expr: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """xreplace, which also works where a derivative is taken by one of the symbols."""
    if not expr.has(sp.Derivative):
        return expr.xreplace(values)
    return expr.subs(values, simultaneous=True).replace(sp.Subs, lambda *x: sp.Subs(*x).doit())
