"""The normal closure for any coefficients: each mean in the equations is taken under the Gaussian
that has the states' means and covariances."""

from collections.abc import Mapping

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.gaussians import gaussian_mean
from derive.algebra.polynomials import Index
from derive.algebra.terms import terms_in
from derive.errors import NoClosedForm
from derive.model.model import Model
from derive.moments.bases import Basis
from derive.moments.calculus import generator
from derive.moments.generator import NotClosed, indices, monomial, unit


def under_the_gaussian(f: sp.Expr, states: tuple[sp.Symbol, ...], basis: Basis) -> sp.Expr:
    size, facts = len(states), Facts()
    covariance = sp.Matrix(size, size, lambda i, j: basis.central(unit(size, i, j)))
    outside = [x for x in f.atoms(sp.log, sp.Pow) if x.args[0] in states and not x.is_polynomial()]
    try:
        value = gaussian_mean(f, states, sp.Matrix(basis.means), covariance, facts)
    except NoClosedForm as error:
        raise NotClosed(f"The Gaussian mean of {f} has no closed form. {error} {_REMEDY}") from None
    if outside or facts.broken:
        term = outside[0] if outside else f
        raise NotClosed(f"A Gaussian takes every value, so {term} has no mean there. {_REMEDY}")
    return value


_REMEDY = "Add --expand N for a Taylor polynomial about the mean, or use simulate."


def gaussian_rates(model: Model, basis: Basis) -> Mapping[Index, sp.Expr]:
    """Of the moments up to order 2. The mean's own motion adds nothing to a covariance."""
    states, rates = tuple(model.sde.states), {}
    centred = [x - m for x, m in zip(states, basis.means, strict=True)]
    for index in (n for degree in (1, 2) for n in indices(len(states), degree)):
        f = monomial(states if basis.kind == "raw" or sum(index) == 1 else centred, index)
        terms = terms_in(generator(model, f), states).items()
        rates[index] = sp.Add(*(c * under_the_gaussian(g, states, basis) for g, c in terms))
    return rates
