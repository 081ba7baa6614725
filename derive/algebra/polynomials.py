"""A polynomial in some variables, read as a coefficient for each monomial.

The coefficients may be any functions of t and the parameters. Nothing is read off a formula
until it is known to be a polynomial, so no term can be lost on the way.
"""

from collections.abc import Collection, Sequence

import sympy as sp
from sympy.functions.elementary.trigonometric import (
    InverseTrigonometricFunction,
    TrigonometricFunction,
)

from derive.algebra.expanding import expanded_in, require_expandable
from derive.errors import UndecidedError

Index = tuple[int, ...]
"""The powers of the variables in a monomial."""


def polynomial_terms(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> dict[Index, sp.Expr]:
    """Return the coefficient of each monomial, and raise if any term is not a multiple of one."""
    require_expandable(expr)
    found: dict[Index, list[sp.Expr]] = {}
    for term in sp.Add.make_args(expanded_in(expr, variables)):
        coefficient, monomial = term.as_independent(*variables, as_Add=False)
        if coefficient != 0:
            found.setdefault(powers_of(monomial, variables), []).append(coefficient)
    return {index: sp.Add(*coefficients) for index, coefficients in found.items()}


def powers_of(monomial: sp.Expr, variables: Sequence[sp.Symbol]) -> Index:
    """Return the power of each variable, and raise if the product has any other factor."""
    powers = dict.fromkeys(variables, 0)
    for factor in sp.Mul.make_args(monomial) if monomial != 1 else ():
        base, power = factor.as_base_exp()
        if base not in powers or not (power.is_Integer and power > 0):
            raise UndecidedError(
                f"The factor {factor} is not a whole power of a state, and this step needs a "
                "polynomial. Multiply it out, or use simulate."
            )
        powers[base] += int(power)
    return tuple(powers.values())


def is_affine(expr: sp.Expr, variables: Collection[sp.Expr]) -> bool:
    """Whether the formula is a constant plus a multiple of each variable.

    Constant slopes do not show that. The wrapped angle atan(tan(x)) has the slope 1 wherever it
    has one, and a step that is typed as x/sqrt(x^2) has the slope 0.
    """
    if any(sp.expand(expr.diff(x)).has(*variables) for x in variables):
        return False
    return is_polynomial(expr, variables) or is_polynomial(sp.expand(expr), variables)


def slope_of(expr: sp.Expr, x: sp.Expr) -> sp.Expr | None:
    """Return b if the formula is a + b x, and None if it is any other function of x."""
    slope = expr.diff(x)
    return slope if not slope.has(x) and is_affine(expr, [x]) else None


def is_polynomial(expr: sp.Expr, variables: Collection[sp.Expr]) -> bool:
    """Whether the formula is a polynomial as it stands. SymPy takes any Piecewise for one."""
    if not variables:
        return True
    return bool(expr.is_polynomial(*variables)) and not has_hidden_break(expr, variables)


def has_hidden_break(expr: sp.Basic, variables: Collection[sp.Expr]) -> bool:
    """Whether the formula may have a step or a kink that SymPy's derivative would leave out.

    The derivative of a Piecewise is taken case by case, and that of a wrapped angle such as
    atan(tan(x)) or asin(sin(x)) between its breaks. Itô's formula would lose the local time there.
    """
    for part in expr.atoms(sp.Rel, InverseTrigonometricFunction):
        breaks = [part] if isinstance(part, sp.Rel) else part.atoms(TrigonometricFunction)
        if any(x.has(*variables) for x in breaks):
            return True
    return False
