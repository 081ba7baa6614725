"""A formula as a sum of distinct functions of some variables, each with a coefficient."""

from collections.abc import Collection, Iterable
from functools import reduce

import sympy as sp
from sympy.simplify.fu import TR8

from derive.algebra.expanding import MAX_TERMS
from derive.errors import InputError

Terms = dict[sp.Expr, sp.Expr]
Variables = Collection[sp.Expr]
_ONE = sp.S.One


def terms_in(expr: sp.Expr, variables: Variables) -> Terms:
    """Powers of one base are joined, and a product of sines and cosines becomes a sum.

    Nothing is multiplied out in a coefficient, in a denominator or under a root.
    """
    if not expr.has(*variables):
        return {_ONE: expr} if expr != 0 else {}
    if expr in variables:
        return {expr: _ONE}
    if expr.is_Add:
        return added(terms_in(x, variables) for x in expr.args)
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 1):
        factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
        parts = (terms_in(x, variables) for x in factors)
        return reduce(lambda left, right: _product(left, right, variables), parts)
    if expr.is_Pow and not expr.base.has(*variables):
        return terms_in(sp.exp(expr.exp * sp.log(expr.base), evaluate=False), variables)
    if isinstance(expr, sp.sinh | sp.cosh):
        return terms_in(expr.rewrite(sp.exp), variables)
    if isinstance(expr, sp.exp | sp.sin | sp.cos):
        return _without_phase(expr, variables)
    if expr.is_Pow and len(inner := terms_in(expr.base, variables)) == 1:
        ((function, coefficient),) = inner.items()
        if expr.exp.is_integer or function.is_positive or coefficient.is_positive:
            return {function**expr.exp: coefficient**expr.exp}
    if isinstance(expr, sp.log) and len(inner := terms_in(expr.args[0], variables)) == 1:
        ((function, coefficient),) = inner.items()
        if coefficient != 1 and (function.is_positive or coefficient.is_positive):
            return terms_in(sp.log(coefficient) + sp.log(function), variables)
    return {expr: _ONE}


def total(terms: Terms) -> sp.Expr:
    return sp.Add(*(coefficient * function for function, coefficient in terms.items()))


def added(parts: Iterable[Terms]) -> Terms:
    listed: dict[sp.Expr, list[sp.Expr]] = {}
    for part in parts:
        for function, coefficient in part.items():
            listed.setdefault(function, []).append(coefficient)
    sums = {function: sp.Add(*coefficients) for function, coefficients in listed.items()}
    return {function: value for function, value in sums.items() if value != 0}


def _without_phase(call: sp.Expr, variables: Variables) -> Terms:
    inner = terms_in(call.args[0], variables)
    phase, angle = inner.pop(_ONE, sp.S.Zero), total(inner)
    if isinstance(call, sp.exp):
        return {sp.exp(angle): sp.exp(phase)}
    value = call.func(angle + (shift := sp.Dummy()))
    parts = ((sp.cos(angle), value), (sp.sin(angle), value.diff(shift)))
    found = ((wave.as_coeff_Mul(), x.func(*x.args).subs(shift, phase - angle)) for wave, x in parts)
    return added({wave: sign * sp.expand(weight)} for (sign, wave), weight in found)


def _product(left: Terms, right: Terms, variables: Variables) -> Terms:
    if len(left) * len(right) > 5 * MAX_TERMS:
        raise InputError(f"This expands to more than {MAX_TERMS:,} terms. Use lower powers.")
    return added(
        {function: a * b * c}
        for f, a in left.items()
        for g, b in right.items()
        for function, c in _joined(f, g, variables).items()
    )


def _joined(first: sp.Expr, second: sp.Expr, variables: Variables) -> Terms:
    if first == 1 or second == 1:
        return {first * second: _ONE}
    powers: dict[sp.Expr, sp.Expr] = {}
    for factor in (*sp.Mul.make_args(first), *sp.Mul.make_args(second)):
        base, power = factor.as_base_exp()
        powers[base] = powers.get(base, 0) + power
    whole = {base: n for base, n in powers.items() if n.is_Integer and n > 0}
    waves = {base: n for base, n in whole.items() if isinstance(base, sp.sin | sp.cos)}
    extra = _ONE
    if sum(waves.values()) > 1:
        pair = [base for base, n in waves.items() for _ in range(n)][:2]
        extra = TR8(sp.Mul(*pair))
        for base in pair:
            powers[base] -= 1
    for base, n in whole.items():
        if isinstance(base, sp.Heaviside | sp.sign):
            # The square of a sign is not 1, since a count is 0 with a positive probability.
            powers[base] = 2 - n % 2 if isinstance(base, sp.sign) else 1
        elif isinstance(base, sp.sech) and n > 1:
            powers[base], extra = n - 2, extra * (1 - sp.tanh(base.args[0]) ** 2)
        elif base.is_Add:
            powers[base], extra = 0, extra * base**n
    if sp.E in powers:
        powers[sp.E] = total(terms_in(powers[sp.E], variables))
    joined = sp.Mul(*(base**n for base, n in powers.items()))
    coefficient, function = joined.as_independent(*variables, as_Add=False)
    if extra == 1:
        return {function: coefficient}
    return _product({function: coefficient}, terms_in(extra, variables), variables)


def split_exponential(function: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """f and g in f exp(g)."""
    factors = sp.Mul.make_args(function)
    rest = sp.Mul(*(x for x in factors if not isinstance(x, sp.exp)))
    return rest, sp.Add(*(x.exp for x in factors if isinstance(x, sp.exp)))


def without_waves(expr: sp.Expr, variables: Variables) -> sp.Expr:
    """With the sines and cosines that are factors of its terms as complex exponentials."""

    def rewritten(function: sp.Expr) -> sp.Expr:
        factors = sp.Mul.make_args(function)
        return sp.Mul(*(x.rewrite(sp.exp) if x.func in (sp.sin, sp.cos) else x for x in factors))

    return sp.Add(*(c * rewritten(f) for f, c in terms_in(expr, variables).items()))


def real_and_imaginary(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Whatever is free of the imaginary unit is taken as real."""
    real: dict[sp.Expr, sp.Dummy] = {}

    def hidden(part: sp.Expr) -> sp.Expr:
        if part.is_Rational or part is sp.I:
            return part
        if part.is_Add or part.is_Mul or part.has(sp.I):
            return part.func(*map(hidden, part.args))
        return real.setdefault(part, sp.Dummy(real=True))

    first, second = hidden(expr).as_real_imag()
    back = {dummy: part for part, dummy in real.items()}
    return first.xreplace(back), second.xreplace(back)
