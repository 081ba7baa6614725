"""The mean of a function of jointly Gaussian variables."""

from collections.abc import Iterator, Sequence
from functools import cache

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.integrals import integral
from derive.algebra.polynomials import is_affine, powers_of
from derive.algebra.terms import real_and_imaginary, split_exponential, terms_in, without_waves
from derive.errors import NoClosedForm


def gaussian_density(x: sp.Matrix, mean: sp.Matrix, covariance: sp.Matrix) -> sp.Expr:
    determinant, gap = covariance.det(method="berkowitz"), x - mean
    form = (gap.T * covariance.adjugate() * gap)[0]
    return sp.exp(-form / (2 * determinant)) / sp.sqrt((2 * sp.pi) ** len(x) * determinant)


def gaussian_mean(
    f: sp.Expr, variables: Sequence[sp.Symbol], mean: sp.Matrix, covariance: sp.Matrix, facts: Facts
) -> sp.Expr:
    """Each term may be a polynomial, times exponentials and waves of linear forms, times any
    function of one linear form. That function may leave an integral."""
    value = sp.S.Zero
    for term, coefficient in terms_in(f, variables).items():
        hard = sp.Mul(*_hard_factors(term, variables))
        if hard == 1:
            value += coefficient * _tilted(term, variables, mean, covariance)
        else:
            easy = sp.powsimp(term / hard, combine="exp")
            value += coefficient * _along_a_line(easy, hard, variables, mean, covariance, facts)
    return value


def _hard_factors(term: sp.Expr, variables: Sequence[sp.Symbol]) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(term):
        if isinstance(factor, sp.exp):
            parts = sp.Add.make_args(factor.exp)
            yield sp.exp(sp.Add(*(x for x in parts if not is_affine(x, variables))))
        elif not factor.is_polynomial(*variables) and not (
            isinstance(factor, sp.sin | sp.cos) and is_affine(factor.args[0], variables)
        ):
            yield factor


def _tilted(
    f: sp.Expr, variables: Sequence[sp.Symbol], mean: sp.Matrix, covariance: sp.Matrix
) -> sp.Expr:
    """A factor exp(b'x) moves the mean by C b."""
    value, plain = sp.S.Zero, without_waves(f, variables)
    for term, coefficient in terms_in(plain, variables).items():
        monomial, exponent = split_exponential(term)
        b = sp.Matrix([exponent.diff(x) for x in variables])
        powers = powers_of(monomial, variables)
        weight = sp.exp(sp.expand((b.T * mean + b.T * covariance * b / 2)[0]))
        value += coefficient * weight * _moment(powers, mean + covariance * b, covariance)
    return real_and_imaginary(value)[0] if plain.has(sp.I) and not f.has(sp.I) else value


def _moment(powers: tuple[int, ...], mean: sp.Matrix, covariance: sp.Matrix) -> sp.Expr:
    """By Stein's identity: E[x_i g] = m_i E[g] + the sum of C_ij E[dg/dx_j]."""

    def lowered(index: tuple[int, ...], i: int) -> tuple[int, ...]:
        return (*index[:i], index[i] - 1, *index[i + 1 :])

    @cache
    def moment(index: tuple[int, ...]) -> sp.Expr:
        if not any(index):
            return sp.S.One
        i = next(k for k, n in enumerate(index) if n)
        rest = lowered(index, i)
        slopes = (n * covariance[i, j] * moment(lowered(rest, j)) for j, n in enumerate(rest) if n)
        return mean[i] * moment(rest) + sp.Add(*slopes)

    return moment(powers)


def _linear_forms(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> Iterator[sp.Expr]:
    if expr.has(*variables) and is_affine(expr, variables):
        yield expr
    else:
        for arg in expr.args:
            yield from _linear_forms(arg, variables)


def _along_a_line(
    easy: sp.Expr,
    hard: sp.Expr,
    variables: Sequence[sp.Symbol],
    mean: sp.Matrix,
    covariance: sp.Matrix,
    facts: Facts,
) -> sp.Expr:
    """Given y = a'x, the variables are still Gaussian. That leaves one integral, over y."""
    y, slopes = sp.Dummy("y", real=True), [hard.diff(x) for x in variables]
    candidates = [sp.Matrix([sp.cancel(x / next(filter(None, slopes), 1)) for x in slopes])]
    candidates += [sp.Matrix([x]).jacobian(variables).T for x in _linear_forms(hard, variables)]
    for a in (x for x in candidates if any(x) and not x.has(*variables)):
        i = next(k for k, x in enumerate(a) if x != 0)
        a = a / a[i]
        along = hard.xreplace({variables[i]: y + variables[i] - a.dot(sp.Matrix(variables))})
        along = along.replace(lambda x: x.is_Add and x.has(*variables), sp.expand)
        if not along.has(*variables):
            break
    else:
        raise NoClosedForm("It is a Gaussian integral in several variables.")
    m, v = sp.Dummy("m", real=True), sp.Dummy("v", positive=True)
    m = m if a.dot(mean) != 0 else sp.S.Zero
    named = {m: a.dot(mean), v: (a.T * covariance * a)[0]}
    if named[v] == 0:
        return along.xreplace({y: named[m]}) * _tilted(easy, variables, mean, covariance)
    if easy.free_symbols & set(variables) <= {variables[i]} and len(a.values()) == 1:
        given = easy.xreplace({variables[i]: y})
    else:
        gain = covariance * a / v
        given = _tilted(easy, variables, mean + gain * (y - m), covariance - gain * gain.T * v)
    density = gaussian_density(*(sp.Matrix([x]) for x in (y, m, v)))
    value = integral(along * given * density, y, -sp.oo, sp.oo, facts)
    facts.needs = [need.at(named) for need in facts.needs]
    return value.xreplace(named)
