"""Definite integrals of the kinds that densities lead to, with the conditions that they need.

SymPy's own integrate is slow on these, and drops or mangles their conditions. Here each term is
brought to the integral that defines erf, Gamma, Beta or Bessel's K. The rest stay integrals.
"""

from contextlib import suppress
from itertools import pairwise

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.polynomials import is_polynomial, powers_of, slope_of
from derive.algebra.symbols import KINKS
from derive.algebra.tails import convergence, ends_of
from derive.algebra.terms import (
    real_and_imaginary,
    split_exponential,
    terms_in,
    without_waves,
)
from derive.algebra.zeros import divisors_in, sign_changes
from derive.errors import NoClosedForm

DIVERGES = "This mean is infinite or does not exist, since its integral diverges."


def integral(f: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts) -> sp.Expr:
    real, trial = sp.Dummy(x.name, real=True), facts.trial()
    with suppress(NoClosedForm):
        value = _in_pieces(f.xreplace({x: real}), real, low, high, trial)
        # Terms that diverge one by one may still converge together.
        if not trial.broken or len(terms_in(f, [x])) == 1:
            facts.needs = trial.needs
            return value
    require_convergence(f, x, low, high, facts)
    constant, rest = f.as_independent(x, as_Add=False)
    return constant * sp.Integral(rest, (x, low, high))


def require_convergence(
    f: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
) -> None:
    """At the ends, as far as it can be told. Quadrature checks it again."""
    real = sp.Dummy(real=True)
    for end in ends_of(low, high):
        with suppress(NoClosedForm):
            trial = facts.trial()
            slope = log_slope(f.xreplace({x: real}), real)
            trial.require(convergence(slope, real, end, trial), DIVERGES)
            facts.needs = trial.needs
    for pole in _poles(f, x):
        if facts.sample(low) < facts.sample(pole) < facts.sample(high):
            facts.require(sp.S.NegativeOne, DIVERGES)


def _poles(f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Those of a linear factor. Where the rest vanishes too, it may be no pole."""
    for factor in sp.Mul.make_args(f):
        base, power = factor.as_base_exp()
        line = base.args[0] if isinstance(base, sp.Abs) else base
        if (power + 1).is_nonpositive and (slope := slope_of(line, x)):
            pole = -line.subs(x, 0) / slope
            if (f / factor).subs(x, pole) != 0:
                return [pole]
    return []


def log_slope(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """f'/f, factor by factor. Kinks are passed over, and so are factors that only oscillate."""
    slope = sp.S.Zero
    for factor in sp.Mul.make_args(f):
        base, power = factor.as_base_exp()
        if not base.has(x):
            slope += power.diff(x) * sp.log(base)
        elif not (isinstance(base, sp.sin | sp.cos | sp.sign) and power.is_positive):
            slope += factor.diff(x) / factor if power.has(x) else power * base.diff(x) / base
    return slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def _in_pieces(f: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts) -> sp.Expr:
    kinks = sorted((k for k in f.atoms(*KINKS) if k.has(x)), key=sp.count_ops)
    if not kinks:
        plain = without_waves(f, [x])
        terms = terms_in(plain, [x]).items()
        value = sp.Add(*(c * _of_term(g, x, low, high, facts) for g, c in terms))
        return real_and_imaginary(value)[0] if plain.has(sp.I) and not f.has(sp.I) else value
    kink = kinks[0]
    gap = switch_of(kink)

    def distances(cut: sp.Expr) -> list[sp.Expr]:
        """They are all positive if the point lies inside the interval."""
        return [side * (cut - end) for side, end in ((1, low), (-1, high)) if not end.is_infinite]

    if slope := slope_of(gap, x):
        place = -gap.subs(x, 0) / slope
        if any(map(facts.may_change_sign, distances(place))):
            return _across_a_moving_kink(f, kink, x, (low, place, high), facts)
    points = sign_changes(gap, x, facts)
    cuts = [cut for cut in points if all(facts.sign(d) > 0 for d in distances(cut))]
    value = sp.S.Zero
    for a, b in pairwise([low, *cuts, high]):
        slope = gap.diff(x).subs(x, a if a in cuts else b) if cuts else sp.S.Zero
        if slope != 0 and not divisors_in(gap, x):
            sign = facts.sign(slope) * (1 if a in cuts else -1)
        else:
            sign = facts.sign(gap.subs(x, point_between(a, b)))
        value += _in_pieces(f.xreplace({kink: on_side(kink, sign)}), x, a, b, facts)
    return value


def _across_a_moving_kink(
    f: sp.Expr, kink: sp.Expr, x: sp.Symbol, places: tuple[sp.Expr, sp.Expr, sp.Expr], facts: Facts
) -> sp.Expr:
    """Integrate over a kink that may enter or leave the interval, as a cap that grows with t does.

    `places` are the lower end, the kink and the upper end. The interval is cut at the point of it
    that is nearest to the kink, so one formula covers every case.
    """
    (low, place, high), cut, trial = places, sp.Dummy(real=True), facts.trial()
    trial.usual[cut] = facts.sample(point_between(low, high))
    rising = trial.sign(switch_of(kink).diff(x))
    with trial.letting_vary([cut]):
        below = _in_pieces(f.xreplace({kink: on_side(kink, -rising)}), x, low, cut, trial)
        above = _in_pieces(f.xreplace({kink: on_side(kink, rising)}), x, cut, high, trial)
    if any(need.margin.has(cut) for need in trial.needs):
        raise NoClosedForm("The integral converges only for some places of its kink.")
    facts.needs = trial.needs
    return (below + above).xreplace({cut: sp.Min(sp.Max(place, low), high)})


def switch_of(kink: sp.Expr) -> sp.Expr:
    """What changes sign where the function changes its formula."""
    if isinstance(kink, sp.Max | sp.Min):
        return kink.args[0] - kink.func(*kink.args[1:])
    return kink.args[0]


def on_side(kink: sp.Expr, sign: int) -> sp.Expr:
    if isinstance(kink, sp.Max | sp.Min):
        first = (sign > 0) == isinstance(kink, sp.Max)
        return kink.args[0] if first else kink.func(*kink.args[1:])
    return sign * kink.args[0] if isinstance(kink, sp.Abs) else kink.func(sign, *kink.args[1:])


def point_between(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if low.is_infinite:
        return sp.Rational(3, 7) if high.is_infinite else high - 1
    return low + 1 if high.is_infinite else (4 * low + 3 * high) / 7


def _of_term(f: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts) -> sp.Expr:
    factor, exponent = split_exponential(f)
    if is_polynomial(factor, [x]) and is_polynomial(exponent, [x]) and sp.degree(exponent, x) <= 2:
        (power,) = powers_of(factor, [x])
        return _gaussian(power, exponent, x, low, high, facts)
    if low.is_infinite and high.is_infinite:
        zero = sp.S.Zero
        return _of_term(f, x, low, zero, facts) + _of_term(f, x, zero, high, facts)
    w = sp.Dummy(positive=True)

    def measured(place: sp.Expr) -> sp.Expr:
        terms = terms_in(f.xreplace({x: place}), [w]).items()
        return sp.Add(*(c * _from_zero(g, w, high - low, facts) for g, c in terms))

    if not (low.is_infinite or high.is_infinite):
        with suppress(NoClosedForm):
            return measured(low + w)
    return measured(low + w if high.is_infinite else high - w)


def _gaussian(
    n: int, exponent: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
) -> sp.Expr:
    """Of x^n exp(b x - a x^2), by parts."""
    terms = terms_in(exponent, [x])
    a, b = (sp.factor(sign * terms.get(x**k, sp.S.Zero)) for sign, k in ((-1, 2), (1, 1)))

    def change(primitive: sp.Expr) -> sp.Expr:
        ends = ((1, high), (-1, low))
        return sp.Add(*(sign * primitive.subs(x, end) for sign, end in ends if not end.is_infinite))

    for end in (end for end in (low, high) if end.is_infinite):
        decay = a if a != 0 else -sp.sign(end) * b
        facts.require(real_and_imaginary(decay)[0], DIVERGES)
    if a == b == 0:
        return change(x ** (n + 1) / (n + 1))
    if a == 0:
        parts = ((-1) ** k * sp.ff(n, k) * x ** (n - k) / b ** (k + 1) for k in range(n + 1))
        return change(sp.Add(*parts) * sp.exp(b * x))
    if not (low.is_infinite or high.is_infinite) and facts.sign(a) < 0:
        raise NoClosedForm("The integral needs erfi.")
    centre = sp.factor(b / (2 * a))
    first, last = (
        sp.sign(end) if end.is_infinite else sp.erf(sp.sqrt(a) * (end - centre))
        for end in (low, high)
    )
    found = [sp.S.Zero, sp.sqrt(sp.pi / a) * sp.exp(b * centre / 2) * (last - first) / 2]
    for k in range(n):
        edge = change(x**k * sp.exp(exponent))
        found.append(centre * found[-1] + (k * found[-2] - edge) / (2 * a))
    return found[-1]


def _from_zero(f: sp.Expr, w: sp.Symbol, length: sp.Expr, facts: Facts) -> sp.Expr:
    """Of w^(s - 1) log(w)^k times a kernel: the kernel's Mellin transform, k times derived."""
    factor, exponent = split_exponential(f)
    powers = {base: n for base, n in factor.as_powers_dict().items() if base != 1}
    at, logs, s = powers.pop(w, 0) + sp.S.One, powers.pop(sp.log(w), 0), sp.Dummy()
    if not sp.S(logs).is_Integer or logs < 0 or len(powers) > 1:
        raise NoClosedForm("No rule fits.")
    if powers:
        value, margins = _beta(*powers.popitem(), w, s, length, exponent, facts)
    elif length.is_infinite:
        value, margins = _gamma(exponent, w, s)
    elif exponent == 0:
        value, margins = length**s / s, [s]
    else:
        raise NoClosedForm("No rule fits.")
    for margin in margins:
        facts.require(real_and_imaginary(sp.factor(margin.xreplace({s: at})))[0], DIVERGES)
    return value.diff(s, logs).xreplace({s: at}) if logs else value.xreplace({s: at})


def _powers_in(expr: sp.Expr, w: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each power."""
    terms = terms_in(expr, [w])
    if any(f != 1 and (f.as_base_exp()[0] != w or f.as_base_exp()[1].has(w)) for f in terms):
        raise NoClosedForm("No rule fits.")
    return {sp.S.Zero if f == 1 else f.as_base_exp()[1]: c for f, c in terms.items()}


def _gamma(exponent: sp.Expr, w: sp.Symbol, s: sp.Symbol) -> tuple[sp.Expr, list[sp.Expr]]:
    """The kernel is exp(-b w^c), or exp(-b w - a/w)."""
    powers = _powers_in(-exponent, w)
    if set(powers) == {1, -1}:
        b, a = powers[sp.S.One], powers[sp.S.NegativeOne]
        return 2 * (a / b) ** (s / 2) * sp.besselk(s, 2 * sp.sqrt(a * b)), [a, b]
    if len(powers) != 1:
        raise NoClosedForm("No rule fits.")
    ((c, b),) = powers.items()
    return sp.gamma(s / c) / (abs(c) * b ** (s / c)), [b, s / c]


def _beta(
    base: sp.Expr,
    n: sp.Expr,
    w: sp.Symbol,
    s: sp.Symbol,
    length: sp.Expr,
    exponent: sp.Expr,
    facts: Facts,
) -> tuple[sp.Expr, list[sp.Expr]]:
    """The kernel is (p + q w^c)^n, up to infinity or to its zero."""
    powers = _powers_in(base, w)
    p = powers.pop(sp.S.Zero, None)
    if exponent != 0 or p is None or len(powers) != 1 or n.has(w):
        raise NoClosedForm("No rule fits.")
    ((c, q),) = powers.items()
    if length.is_infinite and facts.sign(p) == facts.sign(q) == 1:
        other, scale = -n - s / c, p / q
    elif not length.is_infinite and sp.expand(p + q * length**c) == 0:
        other, scale = n + 1, length**c
    else:
        raise NoClosedForm("No rule fits.")
    beta = sp.gamma(s / c) * sp.gamma(other) / sp.gamma(s / c + other)
    return p**n * scale ** (s / c) * beta / abs(c), [s / c, other]
