"""Multiplying expressions out, within a limit on their size."""

import math
from collections.abc import Collection, Iterable

import sympy as sp

from derive.algebra.ordering import is_moment
from derive.algebra.symbols import TIME
from derive.errors import InputError

MAX_TERMS = 20_000


def require_expandable(expr: sp.Expr) -> None:
    if _terms_after_expansion(expr) > MAX_TERMS:
        raise InputError(
            f"A coefficient expands to more than {MAX_TERMS:,} terms. Use lower powers."
        )


def _terms_after_expansion(expr: sp.Expr) -> int:
    """An upper bound, which also covers what is expanded inside functions and denominators."""
    sizes = [min(_terms_after_expansion(arg), MAX_TERMS + 1) for arg in expr.args]
    if expr.is_Add or expr.is_Mul:
        return sum(sizes) if expr.is_Add else math.prod(sizes)
    if expr.is_Pow:
        whole = expr.exp.as_coeff_Add()[0]
        sizes[0] = math.comb(int(abs(whole)) + sizes[0] - 1, sizes[0] - 1)
        if whole >= 1:
            return max(sizes)
    return 1 if max(sizes, default=0) <= MAX_TERMS else MAX_TERMS + 1


def expanded_except(expr: sp.Expr, kept: Iterable[sp.Expr], **hints: bool) -> sp.Expr:
    """sympy.expand, with the parts `kept` left whole."""
    held = {x: sp.Dummy() for x in kept}
    expanded = sp.expand(expr.xreplace(held), **hints)
    return expanded.xreplace({dummy: x for x, dummy in held.items()})


def expanded_in(expr: sp.Expr, variables: Collection[sp.Symbol]) -> sp.Expr:
    """Multiply out the products and whole powers of the sums that hold the variables.

    What is free of them stays whole. So (x + exp(-t) - 1)^2 has the term (exp(-t) - 1)^2, whose
    own terms would cancel in rounding.
    """
    held: dict[sp.Expr, sp.Dummy] = {}
    moving = set(variables)

    def skeleton(part: sp.Expr) -> sp.Expr:
        if part.is_Rational or part in moving:
            return part
        if not moving.isdisjoint(part.free_symbols):
            if part.is_Add:
                constants = [x for x in part.args if moving.isdisjoint(x.free_symbols)]
                others = [x for x in part.args if x not in constants]
                return sp.Add(*map(skeleton, [sp.Add(*constants), *others]))
            if part.is_Mul or (part.is_Pow and part.exp.is_Integer and part.exp > 0):
                return part.func(*map(skeleton, part.args))
        return held.setdefault(part, sp.Dummy())

    expanded = sp.expand(skeleton(expr))
    return expanded.xreplace({dummy: part for part, dummy in held.items()})


def multiplied_out(expr: sp.Expr) -> sp.Expr:
    """Expanded, except inside functions of t, where the terms could cancel in rounding, and in a
    closure's quotients by sums, which would swell past reading.

    A power such as (x + sin(t))^2 counts as a function of t. To reach the states in one, use
    `expanded_in` first.
    """
    quotients = {
        x
        for x in expr.atoms(sp.Pow)
        if x.base.is_Add and x.exp.is_negative and any(map(is_moment, x.free_symbols))
    }
    kept = quotients | {x for x in expr.atoms(sp.Function, sp.Pow) if not x.is_polynomial(TIME)}
    for product in expr.atoms(sp.Mul) if quotients else ():
        if quotients.intersection(product.args):
            kept |= {x for x in product.args if x.is_Pow and x.base.is_Add}
    return expanded_except(expr, kept, power_exp=False, log=False)
