"""The densities of the named laws, and the mean of any function of a variable that has one."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.gaussians import gaussian_mean
from derive.algebra.integrals import DIVERGES, integral
from derive.algebra.polynomials import is_affine, powers_of
from derive.algebra.terms import real_and_imaginary, split_exponential, terms_in, without_waves
from derive.errors import NoClosedForm
from derive.model.laws import Law


class Shape(NamedTuple):
    """A density on an interval, up to its constant, in x and the law's arguments."""

    low: sp.Expr
    high: sp.Expr
    kernel: Callable[..., sp.Expr]


_ZERO, _ONE = sp.S.Zero, sp.S.One
SHAPES = {
    "Normal": Shape(-sp.oo, sp.oo, lambda x, m, s: sp.exp(-((x - m) ** 2) / (2 * s**2))),
    "Laplace": Shape(-sp.oo, sp.oo, lambda x, m, b: sp.exp(-abs(x - m) / b)),
    "StudentT": Shape(-sp.oo, sp.oo, lambda x, n: (1 + x**2 / n) ** (-(n + 1) / 2)),
    "Exponential": Shape(_ZERO, sp.oo, lambda x, rate: sp.exp(-rate * x)),
    "Gamma": Shape(_ZERO, sp.oo, lambda x, k, scale: x ** (k - 1) * sp.exp(-x / scale)),
    "GammaInverse": Shape(_ZERO, sp.oo, lambda x, a, b: x ** (-a - 1) * sp.exp(-b / x)),
    "Nakagami": Shape(_ZERO, sp.oo, lambda x, m, w: x ** (2 * m - 1) * sp.exp(-m * x**2 / w)),
    "LogNormal": Shape(
        _ZERO, sp.oo, lambda x, m, s: sp.exp(-((sp.log(x) - m) ** 2) / (2 * s**2)) / x
    ),
    "BetaPrime": Shape(_ZERO, sp.oo, lambda x, a, b: x ** (a - 1) * (1 + x) ** (-a - b)),
    "Beta": Shape(_ZERO, _ONE, lambda x, a, b: x ** (a - 1) * (1 - x) ** (b - 1)),
}
"""By the names and arguments of sympy.stats."""

_GENERATING: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "Poisson": lambda z, rate: sp.exp(rate * (z - 1)),
    "Geometric": lambda z, p: p * z / (1 - (1 - p) * z),
}
"""E[z^N], which defines a law on the whole numbers as a density does any other."""


def mean_under(laws: Mapping[sp.Symbol, Law], f: sp.Expr, facts: Facts) -> sp.Expr:
    """The variables are independent."""
    with facts.letting_vary(laws):
        for x, law in laws.items():
            f = _mean(law, x, f, facts) if f.has(x) else f
    return f


def _mean(law: Law, x: sp.Symbol, f: sp.Expr, facts: Facts) -> sp.Expr:
    if law.name == "Fixed":
        return f.subs(x, law.mean)
    if f.is_polynomial(x):
        terms = terms_in(f, [x]).items()
        return sp.Add(*(c * law.moment(*powers_of(power, [x])) for power, c in terms))
    y, (first, *_) = sp.Dummy("z", real=True), law.args
    f = f.xreplace({x: law.shift + law.factor * y})
    if law.name == "Bernoulli":
        return first * f.subs(y, 1) + (1 - first) * f.subs(y, 0)
    if law.name in _GENERATING:
        return _of_count(law, y, f, facts)
    if law.name == "Uniform":
        return integral(f, y, first, law.args[1], facts) / (law.args[1] - first)
    if law.name in ("Normal", "LogNormal", "MultivariateNormal"):
        variance = law.args[1] ** (1 if law.name == "MultivariateNormal" else 2)
        f = f.xreplace({y: sp.exp(y)}) if law.name == "LogNormal" else f
        return gaussian_mean(f, [y], sp.Matrix([first]), sp.Matrix([variance]), facts)
    low, high, kernel = SHAPES[law.name]
    density = kernel(y, *law.args)
    mass = integral(density, y, low, high, Facts())
    value = integral(f * density, y, low, high, facts)
    if value.has(sp.Integral):
        # What does not depend on the draw must stay outside the integrals that are left.
        terms = terms_in(f, [y]).items()
        value = sp.Add(*(c * integral(g * density, y, low, high, facts) for g, c in terms))
    return value / mass


def _of_count(law: Law, n: sp.Symbol, f: sp.Expr, facts: Facts) -> sp.Expr:
    value, s, plain = sp.S.Zero, sp.Dummy(), without_waves(f, [n])
    for term, coefficient in terms_in(plain, [n]).items():
        monomial, exponent = split_exponential(term)
        if not monomial.is_polynomial(n) or not is_affine(exponent, [n]):
            raise NoClosedForm(f"The mean of this function under {law} has no closed form.")
        slope = exponent.diff(n)
        if law.name == "Geometric":
            growth = sp.exp(real_and_imaginary(slope)[0])
            facts.require(1 - (1 - law.args[0]) * growth, DIVERGES)
        transform = _GENERATING[law.name](sp.exp(s), *law.args)
        value += coefficient * transform.diff(s, *powers_of(monomial, [n])).subs(s, slope)
    return real_and_imaginary(value)[0] if plain.has(sp.I) and not f.has(sp.I) else value
