"""Refusing a power too large to work out, since SymPy works one out as soon as it is formed."""

from collections.abc import Mapping

import sympy as sp

from derive.errors import InputError

MAX_POWER_BITS = 1_000_000
MAX_ROOT_BITS = 20_000
"""SymPy tries to factor what it takes a root of."""


def require_small_powers(expr: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> None:
    """Refuse `values` if putting them into the scalar `expr` would form a huge exact number."""
    # Inner powers come first, so that each is known to be small before it is worked out.
    for part in sp.postorder_traversal(expr):
        if not isinstance(part, sp.Pow | sp.exp) or part.exp is sp.S.NegativeOne:
            continue
        arguments = [sp.sympify(x.xreplace(values), strict=True) for x in part.args]
        if arguments != list(part.args) and not all(_is_small(*x) for x in _powers(*arguments)):
            raise InputError(f"{part} has too many digits at these values. Use smaller ones.")


def _powers(*arguments: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Bases with rational exponents: b^(c + x) holds b^c, and so does exp(c*log(b))."""
    if len(arguments) == 2:
        return [(arguments[0], arguments[1].as_coeff_Add(rational=True)[0])]
    terms = (term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(arguments[0]))
    return [(rest.args[0], number) for number, rest in terms if isinstance(rest, sp.log)]


def _is_small(base: sp.Expr, exponent: sp.Rational) -> bool:
    sizes = (max(abs(x.p), x.q).bit_length() - 1 for x in base.atoms(sp.Rational))
    bits = max(sizes, default=0)
    if exponent.q > 1 and bits > MAX_ROOT_BITS:
        return False
    return bits * abs(exponent.p) <= MAX_POWER_BITS * exponent.q
