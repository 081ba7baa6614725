"""Integrals over time: done where they can be, and else in a form in which equal ones cancel.

One that is left has no factor that is free of its variable, and no sum, as its integrand.
"""

from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.polynomials import has_hidden_break
from derive.algebra.rational import is_zero, simplest
from derive.algebra.symbols import KINKS, TIME
from derive.algebra.terms import Terms, added, split_exponential, terms_in, total


@cache
def _variable(depth: int) -> sp.Symbol:
    return sp.Dummy("u")


def _depth(expr: sp.Expr) -> int:
    return max((1 + _depth(x.function) for x in expr.atoms(sp.Integral)), default=0)


def unevaluated(integrand: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """`integrand` is in x."""
    value = sp.S.Zero
    for function, coefficient in terms_in(integrand, [x]).items():
        u = _variable(_depth(function))
        value += coefficient * sp.Integral(function.xreplace({x: u}), (u, low, high))
    return value


def from_zero(expr: sp.Expr) -> sp.Expr:
    """The integral over time from 0 to t."""
    done, terms = _exact_derivatives(terms_in(expr, [TIME]))
    explicit = {f: c for f, c in terms.items() if _is_explicit(f)}
    rest = {f: c for f, c in terms.items() if f not in explicit}
    return done + _explicitly(total(explicit)) + _by_parts(rest)


def _is_explicit(expr: sp.Expr) -> bool:
    return not any(x.has(TIME) for x in expr.atoms(AppliedUndef, sp.Integral))


def _at_zero(expr: sp.Expr) -> sp.Expr:
    running = {x: sp.S.Zero for x in expr.atoms(sp.Integral) if x.limits[0][1:] == (0, TIME)}
    return expr.xreplace(running).subs(TIME, 0)


def _exact_derivatives(terms: Terms) -> tuple[sp.Expr, Terms]:
    """The integral of each part that is a constant times g' exp(g), and the terms that are left."""
    by_exponent: dict[sp.Expr, Terms] = {}
    for function, coefficient in terms.items():
        by_exponent.setdefault(split_exponential(function)[1], {})[function] = coefficient
    done, left = sp.S.Zero, dict(terms)
    for exponent, own in by_exponent.items():
        if (slope := exponent.diff(TIME)).has(TIME):
            factor = sp.Add(*(c * split_exponential(f)[0] for f, c in own.items()))
            if not (ratio := simplest(factor / slope)).has(TIME):
                done += ratio * (sp.exp(exponent) - sp.exp(_at_zero(exponent)))
                left = {f: c for f, c in left.items() if f not in own}
    return done, left


def _explicitly(expr: sp.Expr) -> sp.Expr:
    # SymPy is slow over a kink, and may integrate across a step as if it were not there.
    if has_hidden_break(expr, [TIME]) or any(kink.has(TIME) for kink in expr.atoms(*KINKS)):
        return unevaluated(expr, TIME, sp.S.Zero, TIME)
    s = sp.Dummy(real=True)
    integrand = expr.xreplace({TIME: s})
    primitive = sp.integrate(sp.expand(integrand), s, conds="none", meijerg=False, heurisch=False)
    # Each logarithm starts at log 1, so that it is real whatever the sign of its argument.
    for x in primitive.atoms(sp.log):
        first = x.args[0].subs(s, 0)
        if x.has(s) and first != 0 and not primitive.coeff(x).has(s) and not integrand.has(sp.log):
            primitive = primitive.xreplace({x: sp.log(x.args[0] / first)})
    value = primitive.subs(s, TIME) - primitive.subs(s, 0)
    strange = (sp.Piecewise, sp.nan, sp.zoo, sp.oo, sp.RootSum, *([] if expr.has(sp.I) else [sp.I]))
    if value.has(*strange) or any(x.has(s) for x in primitive.atoms(sp.Integral)):
        return unevaluated(expr, TIME, sp.S.Zero, TIME)
    return value


def _by_parts(terms: Terms) -> sp.Expr:
    """It removes an inner integral, and a derivative whose by-product cancels another term."""
    for function, coefficient in terms.items():
        factors = sp.Mul.make_args(function)
        weight = sp.Mul(*filter(_is_explicit, factors))
        inner, rest = function / weight, {f: c for f, c in terms.items() if f != function}
        if isinstance(inner, sp.Integral) and not inner.function.has(TIME):
            primitive = _explicitly(weight)
            if not primitive.has(sp.Integral):
                remainder = total(rest) - coefficient * primitive * inner.diff(TIME)
                return coefficient * primitive * inner + from_zero(remainder)
        elif isinstance(inner, sp.Derivative) and inner.variables == (TIME,):
            edge = coefficient * weight * inner.expr
            extra = terms_in(-coefficient * weight.diff(TIME) * inner.expr, [TIME])
            left = {f: c for f, c in added([rest, extra]).items() if not is_zero(c)}
            if len(left) < len(terms):
                return edge - _at_zero(edge) + from_zero(total(left))
    return unevaluated(total(terms), TIME, sp.S.Zero, TIME)


def from_the_end(expr: sp.Expr, end: sp.Expr) -> sp.Expr:
    """Integrals over the time that is left before `end`, as integrals over time itself."""
    if not expr.has(sp.Integral):
        return expr
    if not isinstance(expr, sp.Integral):
        return expr.func(*(from_the_end(x, end) for x in expr.args))
    if not expr.function.has(AppliedUndef, *end.free_symbols):
        return expr
    ((x, low, high),), u = expr.limits, sp.Dummy()
    integrand = from_the_end(expr.function.subs(x, end - u), end)
    return unevaluated(integrand, u, sp.expand(end - high), sp.expand(end - low))
