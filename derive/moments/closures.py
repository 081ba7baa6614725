"""Approximations of the moments past the order, in terms of those up to it."""

import math
from collections.abc import Callable
from functools import cache

import sympy as sp

from derive.algebra.polynomials import Index
from derive.errors import InputError, unknown_name
from derive.moments.bases import Basis, lower_terms
from derive.moments.generator import binomial, divisors, unit


def _nothing(basis: Basis, index: Index) -> sp.Expr:
    return sp.S.Zero


def _poisson(basis: Basis, index: Index) -> sp.Expr:
    """Each cumulant of one state equals its mean; mixed ones vanish."""
    return basis.means[index.index(sum(index))] if sum(index) in index else sp.S.Zero


def _matching(basis: Basis, index: Index, order: int) -> sp.Expr:
    """The product of powers of lower moments that is exact for a deterministic start.

    Its exponents g solve C(index, s) = sum of g[p] C(p, s), a triangular system (Singh and
    Hespanha, IEEE TAC 56, 2011). At order 2 it is the log-normal law's moment.
    """
    powers: dict[Index, int] = {}
    for s in sorted((k for k in divisors(index) if 0 < sum(k) <= order), key=sum, reverse=True):
        powers[s] = binomial(index, s) - sum(g * binomial(p, s) for p, g in powers.items())
    return sp.Mul(*(basis.raw(p) ** g for p, g in powers.items()))


def _gamma(basis: Basis, index: Index) -> sp.Expr:
    """The moment of the gamma law with the same means and covariances.

    Each state is a scaled sum of independent gamma variables, one shared with each other state
    (Lakatos, Ale, Kirk and Stumpf, J. Chem. Phys. 143, 2015).
    """
    size = len(index)

    def cumulant(k: Index) -> sp.Expr:
        used = [i for i, n in enumerate(k) if n]
        if len(used) > 2:
            return sp.S.Zero
        scales = (basis.central(unit(size, i, i)) / basis.means[i] for i in used)
        lowest = basis.cumulant(unit(size, *used))
        return (
            math.factorial(sum(k) - 1)
            * lowest
            * sp.Mul(*(b ** (k[i] - 1) for i, b in zip(used, scales, strict=True)))
        )

    @cache
    def moment(k: Index) -> sp.Expr:
        return cumulant(k) + lower_terms(cumulant, moment, k) if any(k) else sp.S.One

    return sp.expand(moment(index))


Rule = tuple[str, Callable[[Basis, Index], sp.Expr]]

CLOSURES: dict[str, Rule] = {
    "zero": ("central", _nothing),
    "normal": ("cumulant", _nothing),
    "log-normal": ("raw", lambda basis, index: _matching(basis, index, 2)),
    "gamma": ("raw", _gamma),
    "poisson": ("cumulant", _poisson),
    "derivative-matching": ("raw", lambda basis, index: _matching(basis, index, basis.order)),
}


def closure_rule(name: str, order: int) -> Rule:
    key = name.lower().replace("_", "-").replace(" ", "-").replace("lognormal", "log-normal")
    if key not in CLOSURES:
        raise unknown_name("closure", name, CLOSURES)
    if key in ("log-normal", "gamma") and order < 2:
        raise InputError(f"The {key} closure needs the variances. Use --order 2 or more.")
    return CLOSURES[key]
