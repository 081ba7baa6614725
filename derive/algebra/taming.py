"""Rewriting hyperbolic closed forms so that they neither cancel near 0 nor overflow."""

from functools import cache

import sympy as sp

from derive.algebra.symbols import TIME

X = sp.Symbol("x")
SERIES_DEGREE = 10
"""Enough for double precision up to |x| = 1/10, since the nearest pole is at pi/2."""


def tamed(expr: sp.Expr, rate: sp.Symbol, time: sp.Symbol = TIME) -> sp.Expr:
    """Write `expr` as powers times one function of rate*time that is finite at 0, and positive.

    `expr` must keep its sign and be, up to a monomial, a polynomial in tanh, sech and
    1/(rate*time). The function is then analytic within pi/2 of 0, which the backends rely on. It
    carries its `formula` and its `series` for the printer. The result is right for rate = 0 too.
    """
    outside, inside = sp.factor(expr.subs(rate, X / time)).as_independent(X, as_Add=False)
    hyperbolic = (sp.tanh(X), sp.sech(X))
    if not inside.is_polynomial(*hyperbolic) or not inside.subs(
        dict.fromkeys(hyperbolic, sp.Dummy())
    ).is_rational_function(X):
        raise ValueError(f"{expr} is not a polynomial in tanh and sech")
    lead, order = _series(inside).as_leading_term(X).as_coeff_exponent(X)
    sign = sp.sign(lead)
    formula = sp.together(sp.expand(sign * inside / X**order))
    if formula not in hyperbolic:
        formula = sp.Function(
            f"f[{formula}]", formula=formula, series=_series(formula), positive=True
        )(X)
    return sign * outside * (X**order * formula).subs(X, rate * time)


def as_product(formula: sp.Expr) -> sp.Expr | None:
    """The formula with no sum left to cancel, if 1 - sech x = tanh(x/2) tanh x gives it so."""
    product = sp.factor(formula.subs(sp.sech(X), 1 - sp.tanh(X / 2) * sp.tanh(X)))
    return None if product.has(sp.Add) else product


def written_out(expr: sp.Expr, constants_only: bool = False) -> sp.Expr:
    """With each tamed function replaced by its formula."""

    def is_wanted(call: sp.Basic) -> bool:
        return hasattr(call, "formula") and not (constants_only and call.free_symbols)

    return expr.replace(
        is_wanted, lambda f: (f.formula if f.args[0] != 0 else f.series).xreplace({X: f.args[0]})
    )


@cache
def _series(formula: sp.Expr) -> sp.Expr:
    """Through tanh' = sech^2 and sech' = -sech tanh, which is far quicker than series()."""
    tanh, sech = [sp.S.Zero], [sp.S.One]
    for n in range(SERIES_DEGREE + 8):
        tanh.append(sum(sech[i] * sech[n - i] for i in range(n + 1)) / (n + 1))
        sech.append(-sum(sech[i] * tanh[n - i] for i in range(n + 1)) / (n + 1))
    known = {
        f(X): sum(c * X**n for n, c in enumerate(cs))
        for f, cs in ((sp.tanh, tanh), (sp.sech, sech))
    }
    terms = sp.Add.make_args(sp.expand(formula.xreplace(known)))
    return sp.Add(*(term for term in terms if term.as_coeff_exponent(X)[1] <= SERIES_DEGREE))
