"""Closed forms as one would print them. Every step is an identity, so a proof carries over."""

from contextlib import suppress
from functools import partial
from itertools import combinations

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.conditions import Facts
from derive.algebra.rational import is_zero, simplest
from derive.algebra.shortest import length, shortest, substituted
from derive.algebra.symbols import TIME
from derive.algebra.terms import real_and_imaginary, terms_in, total
from derive.errors import UndecidedError

_LONGEST = 1500
"""Past this count of operations, nobody would print it."""


def tidied(expr: sp.Expr, facts: Facts) -> sp.Expr:
    if expr.is_Matrix:
        return expr.applyfunc(lambda x: tidied(x, facts))
    if not expr.args or length(expr) > _LONGEST:
        return expr
    if expr.has(sp.Piecewise) and any(x.has(sp.Piecewise) for x in expr.atoms(sp.Integral)):
        return expr
    if isinstance(folded := sp.piecewise_fold(expr), sp.Piecewise):
        pieces = ((tidied(value, facts), when.simplify()) for value, when in folded.args)
        return sp.Piecewise(*pieces)
    with suppress(UndecidedError, ZeroDivisionError):
        return _rational(_as_waves(expr, facts), facts)
    return expr


def for_print(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """Tidied, with |s| for the root of s^2, and log(a/b) where only that difference counts."""
    if expr.is_Matrix:
        return expr.applyfunc(lambda x: for_print(x, facts))
    bases = (x.base for x in expr.atoms(sp.Pow) if not x.exp.is_Integer)
    squared = {f.base for x in bases for f in sp.Mul.make_args(sp.factor_terms(x)) if f.is_Pow}
    even = [x for x in squared if x.is_Symbol and expr.xreplace({x: -x}) == expr]
    sizes = {x: sp.Dummy(x.name, positive=True) for x in sorted(even, key=str)}
    value = tidied(expr.xreplace(sizes), facts)
    if (joined := _with_quotients(value)) != value:
        value = tidied(joined, facts)
    for x, size in sizes.items():
        squares = {p: x**p.exp for p in value.atoms(sp.Pow) if p.base == size and p.exp.is_even}
        value = substituted(value, {size: x if x.name in facts.positive else abs(x), **squares})
    return min(value, _with_coth(value), key=length)


def _with_coth(expr: sp.Expr) -> sp.Expr:
    """sinh/(a sinh + b cosh) is 1/(a + b coth)."""
    factors = sp.Mul.make_args(expr)
    for sinh in (x for x in factors if isinstance(x, sp.sinh)):
        cosh = {sp.cosh(*sinh.args): sinh * sp.coth(*sinh.args)}
        for below in (1 / x for x in factors if (1 / x).is_Add and x.has(sinh)):
            short = sp.Add(*(x.xreplace(cosh) / sinh for x in below.args))
            if not short.has(sinh):
                return expr * below / sinh / short
    return expr


def _with_quotients(expr: sp.Expr) -> sp.Expr:
    """Write log(p/q) where the formula holds log(p) and log(q) only through their difference."""
    logs = [x for x in expr.atoms(sp.log) if x.args[0].is_Symbol]
    for top, bottom in combinations(sorted(logs, key=str, reverse=True), 2):
        a, b = sp.Dummy(), sp.Dummy()
        plain = expr.xreplace({top: a, bottom: b})
        calls = plain.atoms(sp.Function)
        parts = [x for call in calls for x in call.args if x.has(a, b)]
        parts.append(plain.xreplace({call: sp.Dummy() for call in calls}))
        if plain.has(a) and all(
            isinstance(x, sp.Expr) and sp.expand(x.diff(a) + x.diff(b)) == 0 for x in parts
        ):
            expr = plain.xreplace({a: sp.log(top.args[0] / bottom.args[0]), b: sp.S.Zero})
    return expr


def with_one_root(expr: sp.Expr) -> sp.Expr:
    """SymPy spreads the root of 2 t/pi over its factors. This comes last, as it would again."""
    if expr.is_Matrix or not any(x.exp.is_Rational and x.exp.q == 2 for x in expr.atoms(sp.Pow)):
        return expr
    inner = {x: with_one_root(x) for x in expr.args}
    roots = [x for x in expr.args if expr.is_Mul and x.is_Pow and abs(x.exp) == sp.S.Half]
    varying = [x for x in roots if x.free_symbols]
    if not varying or len(roots) == 1 or any(map(_is_root, roots)):
        return substituted(expr, inner)
    number, rest = sp.Mul(*(inner[x] for x in expr.args if x not in roots)).as_coeff_Mul()
    power = max(x.exp for x in varying)
    base = sp.Mul(*(x.base ** (x.exp / power) for x in roots))
    doubled = [number * 4**-power] if base.as_coeff_Mul()[0].q == 2 and number.q > 1 else []
    for outer in (sp.sign(number), *doubled):
        whole = base * (number / outer) ** (1 / power)
        if whole.as_coeff_Mul()[0] in (2, 4, *(sp.S.One / n for n in (2, 4, 8))):
            number, base = outer, whole
            break
    factors = [x for x in (number, *sp.Mul.make_args(rest)) if x != 1]
    return sp.Mul(*factors, sp.Pow(base, power, evaluate=False), evaluate=False)


def _as_waves(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """exp(+-r t), for a root r, as cosines and sines if r can be imaginary, and else as cosh and
    sinh. The formula is even in r, so it holds in both cases."""
    roots = {x for power in expr.atoms(sp.exp) for x in power.exp.atoms(sp.Pow) if _is_root(x)}
    plain = not expr.has(sp.I, sp.log, sp.Integral, sp.cosh, sp.sinh, sp.tanh) and not any(
        x.base.has(sp.exp) for x in expr.atoms(sp.Pow) if x.exp.is_negative or not x.exp.is_Integer
    )
    for square in sorted({x.base for x in roots if x.free_symbols}, key=str) if plain else ():
        rate, i = sp.Dummy(positive=True), sp.I if _may_be_negative(square, facts) else sp.S.One
        scale = _scale(expr, square)
        value = _with_root(expr, square, i * rate / scale)
        if not is_zero(value - value.xreplace({rate: -rate})):
            continue
        value = value.replace(sp.exp, partial(_unwound, rate=rate))
        value = real_and_imaginary(value)[0] if i is sp.I else value
        value = _rational(_by_function(value, square * (scale / (i * rate)) ** 2), facts)
        inside = sp.expand(square * (scale / i) ** 2)
        expr = value.xreplace({rate: sp.sqrt(min(inside, sp.factor(inside), key=length))})
    return expr


def _is_root(power: sp.Expr) -> bool:
    """Of a sum that does not vary."""
    constant = power.is_Pow and power.base.is_Add and not power.has(TIME, sp.Function)
    return bool(constant and (2 * power.exp).is_odd)


def _may_be_negative(square: sp.Expr, facts: Facts) -> bool:
    """For some positive values of its symbols."""
    symbols = sorted(square.free_symbols, key=str)
    spots = [{x: sp.Integer(9) if x == y else sp.Rational(1, 9) for x in symbols} for y in symbols]
    return any(facts.sample(square.xreplace(spot)).is_negative for spot in [{}, *spots])


def _scale(expr: sp.Expr, square: sp.Expr) -> sp.Expr:
    """The least multiple of the root that is a rate."""
    root = sp.Dummy()
    slopes = (x.exp.xreplace({sp.sqrt(square): root}).diff(root) for x in expr.atoms(sp.exp))
    terms = (sp.expand(x).as_ordered_terms()[0] for x in slopes if x != 0)
    parts = (x.as_coeff_Mul() for x in terms)
    scales = (abs(number) / sp.denom(rest) for number, rest in parts)
    return min(scales, key=lambda x: x.as_coeff_Mul()[0], default=sp.S.One)


def _with_root(expr: sp.Expr, square: sp.Expr, root: sp.Expr) -> sp.Expr:
    return expr.xreplace({x: root ** (2 * x.exp) for x in expr.atoms(sp.Pow) if x.base == square})


def _unwound(exponent: sp.Expr, rate: sp.Symbol) -> sp.Expr:
    rest, angle = sp.expand(exponent).as_independent(rate, as_Add=True)
    return sp.exp(rest) * (sp.cosh(sp.factor(angle)) + sp.sinh(sp.factor(angle)))


def _by_function(expr: sp.Expr, unit: sp.Expr = sp.S.One) -> sp.Expr:
    """With one factored coefficient for each function. `unit` is another way to write 1."""
    hidden = {x: sp.Dummy() for x in expr.atoms(sp.Function)}

    def plainest(c: sp.Expr) -> sp.Expr:
        return min(
            (simplest(c * unit**k) for k in (range(-1, 4) if unit != 1 else [0])), key=length
        )

    terms = terms_in(expr.xreplace(hidden), list(hidden.values())).items()
    return total({f: plainest(c) for f, c in terms}).xreplace({y: x for x, y in hidden.items()})


def _rational(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """Whatever is not rational is tidied inside, and is then a symbol."""
    hidden: dict[sp.Expr, sp.Symbol] = {}

    def hide(part: sp.Expr) -> sp.Expr:
        if part.is_Rational or part.is_Symbol:
            return part
        if isinstance(part, sp.exp) and not part.has(sp.I):
            number, rest = part.exp.as_coeff_Mul()
            return sp.exp(number * hidden.setdefault(rest, sp.Dummy()))
        return hidden.setdefault(part, sp.Dummy())

    def walk(part: sp.Expr) -> sp.Expr:
        if part.is_Rational or part.is_Symbol:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(walk, part.args))
        if isinstance(part, sp.exp) and _is_plain(part.exp):
            return part.xreplace({x: hide(x) for x in part.atoms(sp.Pow) if _is_root(x)})
        inner = _inside(part, facts)
        if inner.is_Pow and inner.exp.is_Rational and inner.exp < 0:
            return 1 / hide(1 / inner)
        return sp.Mul(*map(hide, sp.Mul.make_args(inner)))

    skeleton = walk(_one_exponential(expr))
    back = {y: x for x, y in hidden.items()}
    timed = [TIME, *(y for x, y in hidden.items() if x.has(TIME) and not _is_integral(x))]
    samples = ((y, facts.sample(x)) for x, y in hidden.items() if _has_value(x))
    usual = {y: value for y, value in samples if value.is_Float}
    signs = Facts(facts.positive, {**facts.usual, TIME: sp.Integer(3), **usual})
    integrals = [y for x, y in hidden.items() if _is_integral(x)]
    outside = sp.S.Zero
    if integrals and skeleton.is_polynomial(*integrals):
        terms = terms_in(skeleton, integrals)
        lone = {back[y]: terms.pop(y).xreplace(back) for y in integrals if y in terms}
        if all(f == 1 for f in terms):
            skeleton, outside = total(terms), _merged(lone, facts)
    forms = [shortest(skeleton, timed, signs)]
    if any(x.has(sp.sqrt(TIME)) for x in hidden):
        # The search does not know the square of a root, so each function gets its own chance.
        calls = [y for x, y in hidden.items() if x.has(TIME) and x.is_Function]
        forms.append(total(terms_in(forms[0], [*calls, TIME])))
    return min((substituted(x, back) for x in forms), key=length) + outside


def _has_value(expr: sp.Expr) -> bool:
    return not expr.has(sp.Integral, AppliedUndef)


def _is_integral(expr: sp.Expr) -> bool:
    """Over time."""
    return isinstance(expr, sp.Integral) and not expr.limits[-1].has(sp.oo, -sp.oo)


def _is_plain(exponent: sp.Expr) -> bool:
    """A rate times a time."""
    return not exponent.has(sp.Function, sp.Integral, sp.I) and (
        exponent.is_polynomial(TIME) and not exponent.diff(TIME, 2) and length(exponent) < 40
    )


def _one_exponential(expr: sp.Expr) -> sp.Expr:
    """In each product, the exponentials as one, unless all of them are plain."""

    def joined(product: sp.Expr) -> sp.Expr:
        powers = [x for x in product.args if isinstance(x, sp.exp)]
        if len(powers) < 2 or all(_is_plain(x.exp) for x in powers):
            return product
        rest = (x for x in product.args if x not in powers)
        return sp.Mul(*rest) * sp.exp(sp.Add(*(x.exp for x in powers)))

    return expr.replace(lambda x: x.is_Mul, joined)


def _inside(part: sp.Expr, facts: Facts) -> sp.Expr:
    if isinstance(part, sp.exp):
        # exp(a log b) is b^a.
        logs = [x for x in part.exp.atoms(sp.log) if not part.has(sp.Integral)]
        terms = terms_in(part.exp, logs)
        lone = (f for f in logs if f in terms and sum(g.has(f) for g in terms) == 1)
        powers = {f: terms.pop(f) for f in list(lone) if not terms[f].has(TIME)}
        factors = (tidied(f.args[0], facts) ** tidied(c, facts) for f, c in powers.items())
        return sp.Mul(*factors) * sp.exp(tidied(total(terms) if powers else part.exp, facts))
    if isinstance(part, sp.Integral):
        return _merged({part: sp.S.One}, facts) if not _is_integral(part) else part
    if isinstance(part, sp.Derivative | sp.Subs) or not part.args:
        return part
    if part.is_Pow and part.base.is_Pow and facts.signed(part.base.base).is_positive:
        return part.base.base ** (part.base.exp * part.exp)
    # A constant root stands in many places, and must read the same in all.
    if part.is_Pow and (length(part.base) < 8 or _is_root(part)):
        return part.base ** tidied(part.exp, facts)
    if isinstance(part, sp.Heaviside):
        return part
    if part.is_Pow or isinstance(part, sp.Function):
        return part.func(*(tidied(x, facts) for x in part.args))
    return part


def _merged(weights: dict[sp.Expr, sp.Expr], facts: Facts) -> sp.Expr:
    """Integrals of one function over one interval as one, with the factors in time inside."""
    u, kernels = sp.Dummy("u"), dict[tuple[sp.Expr, ...], sp.Expr]()
    for part, weight in weights.items():
        *inner, (x, low, high) = part.limits
        if not _is_integral(part):
            return sp.Integral(tidied(part.function, facts), *part.limits)
        integrand = (sp.Integral(part.function, *inner) if inner else part.function).subs(x, u)
        factors = sp.Mul.make_args(integrand)
        source = sp.Mul(*(f for f in factors if f.has(AppliedUndef) and f.func != sp.exp))
        key = (source, low, high)
        kernels[key] = kernels.get(key, 0) + weight * integrand / source
    value = sp.S.Zero
    for (source, low, high), kernel in kernels.items():
        lag = sp.Dummy(positive=True)
        # A kernel that depends only on the time since u is tidied as a function of that.
        moved = _by_function(total(terms_in(kernel.subs(u, high - lag), [lag, *high.free_symbols])))
        if high.free_symbols and not moved.has(*high.free_symbols, sp.Integral):
            short = tidied(moved.xreplace({lag: TIME}), facts)
            kernel = short.xreplace({TIME: high - u})
        else:
            kernel = sp.powsimp(kernel if kernel.has(sp.Integral) else tidied(kernel, facts))
        constant, rest = kernel.as_independent(u, as_Add=False)
        if kernel != 0:
            value += constant * sp.Integral(rest * source, (u, low, high))
    return value
