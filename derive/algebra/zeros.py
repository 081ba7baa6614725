"""The points at which a function of one real variable vanishes, or changes its sign.

A point that is missed would take a piece out of an integral or of a state's range. So each
function here gives all of them, or raises NoClosedForm. They come in their order at the usual
values of the parameters.
"""

from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.rational import is_zero
from derive.algebra.signs import assuming
from derive.errors import NoClosedForm

_SIZES = [sp.Float(10 ** (k / 4), 30) for k in range(-8, 9)]
_GRID = [*(-size for size in reversed(_SIZES)), *_SIZES]
"""The points at which signs are compared: four in each decade from 0.01 to 100, on both sides."""


def zeros_of(expr: sp.Expr, x: sp.Symbol, facts: Facts) -> list[sp.Expr]:
    """Return the real zeros."""
    if any(wave.has(x) for wave in expr.atoms(sp.sin, sp.cos, sp.tan)):
        raise NoClosedForm(f"{expr} has zeros without end.")
    zeros = []
    for root in _roots(expr, x):
        value = sp.N(facts.sample(root), chop=1e-25)
        residual = abs(facts.sample(expr.subs(x, root))) if value.is_real else sp.nan
        if residual.is_Number and residual.is_finite and residual < 1e-20:
            if root.has(sp.I):
                raise NoClosedForm(f"A real zero of {expr} has no formula in real numbers.")
            zeros.append(root)
    return sorted(zeros, key=facts.sample)


@lru_cache(256)
def _roots(expr: sp.Expr, x: sp.Symbol) -> frozenset[sp.Expr]:
    """Return candidates for the zeros. Some may be complex, or no zeros at all."""
    real = sp.Dummy(real=True)
    equation = expr.xreplace({x: real})
    try:
        # By default SymPy leaves out the roots for which it has no formula, and says nothing.
        roots = sp.solve(
            equation, real, simplify=False, cubics=False, check=False, incomplete=False
        )
    except NotImplementedError:
        raise NoClosedForm(f"The zeros of {expr} have no closed form.") from None
    # Lambert's function has a second real branch, which SymPy gives only for numbers.
    lower = (root.replace(sp.LambertW, lambda z, *_: sp.LambertW(z, -1)) for root in roots)
    return frozenset({*roots, *lower})


def _require_the_same_zeros(
    expr: sp.Expr, x: sp.Symbol, zeros: Collection[sp.Expr], facts: Facts
) -> None:
    """Record the signs under which these are all the zeros, as a > 0 is for those of x^2 - a."""
    for root in sorted(_roots(expr, x), key=sp.default_sort_key):
        residual = expr.subs(x, root)
        deciding = _must_be_positive(root) - _must_be_positive(expr)
        deciding |= {call.args[0] for call in root.atoms(sp.LambertW)}
        deciding |= {call.args[0] + 1 / sp.E for call in root.atoms(sp.LambertW)}
        # Other equations than rational ones have false roots: a^2 solves sqrt(x) = a only if a > 0.
        may_be_false = residual.free_symbols and not expr.is_rational_function(x)
        if may_be_false and root in zeros:
            _require_zero(residual, facts)
        elif may_be_false and facts.sample(root).is_real:
            is_real = facts.sample(residual).is_real
            deciding |= {residual} if is_real else _must_be_positive(residual)
        for margin in sorted(deciding, key=sp.default_sort_key):
            if margin.free_symbols and (value := facts.sample(margin)).is_real:
                if value.is_zero:
                    raise NoClosedForm(f"The zeros of {expr} are not known where {margin} is 0.")
                facts.sign(margin)


def _require_zero(residual: sp.Expr, facts: Facts) -> None:
    """Take each absolute value in it by its sign, after which nothing may be left."""
    plain = {signed: x for x, signed in assuming(facts.positive, residual).items()}

    def by_its_sign(inner: sp.Expr) -> sp.Expr:
        return facts.sign(inner.xreplace(plain)) * inner

    left = facts.signed(residual).replace(sp.Abs, by_its_sign)
    if not is_zero(left) and sp.simplify(left) != 0:
        raise NoClosedForm(f"It is not known for which values {residual} is 0.")


def _must_be_positive(expr: sp.Expr) -> set[sp.Expr]:
    """Return what stands under a root or a logarithm."""
    radicands = {p.base for p in expr.atoms(sp.Pow) if not p.exp.is_integer}
    return radicands | {call.args[0] for call in expr.atoms(sp.log)}


def divisors_in(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return the functions of x by which the formula divides."""
    bases = {p.base for p in expr.atoms(sp.Pow) if p.exp.could_extract_minus_sign()}
    return sorted((base for base in bases if base.has(x)), key=sp.default_sort_key)


def sign_changes(expr: sp.Expr, x: sp.Symbol, facts: Facts) -> list[sp.Expr]:
    """Return the zeros and the poles, between which the function keeps its sign.

    SymPy's solver is complete only for rational functions. For any other, the signs on a grid
    must agree with the points that it found.
    """
    divisors, zeros = divisors_in(expr, x), set()
    for f in (expr, *divisors):
        zeros.update(own := zeros_of(f, x, facts))
        _require_the_same_zeros(f, x, own, facts)
    points = sorted(zeros, key=facts.sample)
    for earlier, later in pairwise(points if divisors else ()):
        facts.sign(later - earlier)
    if not expr.is_rational_function(x):
        found = list(map(facts.sample, points))
        signs = ((place, sp.sign(facts.sample(expr.xreplace({x: place})))) for place in _GRID)
        for (a, left), (b, right) in pairwise(signs):
            if {left, right} == {-1, 1} and not any(a <= point <= b for point in found):
                raise NoClosedForm(f"{expr} changes its sign at a point that has no closed form.")
    return points
