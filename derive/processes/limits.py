"""The limit in time of a closed form, where only exponentials that die out keep it from one."""

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.polynomials import slope_of
from derive.algebra.rational import is_zero
from derive.algebra.symbols import TIME
from derive.algebra.terms import split_exponential, terms_in
from derive.processes.backward import UNSTABLE
from derive.processes.dynamics import NotStationary


def limit_in_time(expr: sp.Expr, facts: Facts, growing: bool = False) -> sp.Expr:
    """With `growing`, it may also be infinite through a multiple of t."""
    value = sp.S.Zero
    for term, c in terms_in(expr, [TIME]).items():
        factor, exponent = split_exponential(term)
        rate, waves = slope_of(exponent, TIME), dict.fromkeys(factor.atoms(sp.sin, sp.cos), TIME)
        if is_zero(c):
            continue
        if rate and factor.xreplace(waves).is_polynomial(TIME):
            if (rate := sp.expand(rate)).is_number and not rate.is_negative:
                raise NotStationary(UNSTABLE)
            facts.require(-rate, UNSTABLE)
        elif term == TIME and growing and c.is_number:
            return c * sp.oo
        elif term == TIME or term.has(sp.Integral, sp.sin, sp.cos):
            raise NotStationary(UNSTABLE)
        else:
            arguments = (limit_in_time(x, facts) for x in term.args)
            value += c * (term.func(*arguments) if term.args else term)
    if value.has(sp.nan, sp.zoo):
        raise NotStationary(UNSTABLE)
    return value
