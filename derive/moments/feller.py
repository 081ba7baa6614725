"""Feller's test, for one state with no jumps whose coefficients are sums of its powers.

Far out on one side, let the outward drift be B |x|^p and the variance rate A |x|^q. If p > q - 1
the drift decides. Otherwise, with q > 2, the scale function grows like |x|^(1 - g), where g is 2B/A
if p = q - 1 and else 0. The chance to reach K by a given time then falls like K^(g - 1), so the
noise term of x^n is a true martingale just when n < 1 - g. For g > 1 the process explodes.
"""

from dataclasses import dataclass

import sympy as sp

from derive.algebra.symbols import TIME
from derive.model.sde import SDE
from derive.moments.growth import Region, Terms


@dataclass(frozen=True)
class Side:
    """Equations of a degree below `ceiling` hold. The rest fail if the side is `reached`."""

    ceiling: sp.Expr
    reached: bool = False
    explodes: bool = False


def sides(sde: SDE, variance: sp.Expr, region: Region) -> list[Side]:
    """Towards inf and towards -inf. Where the test says nothing, the ceiling is 0."""
    (state,), (drift,) = sde.states, sde.drift
    law, terms = sde.initial[state], [region.terms(x) for x in (drift, variance)]
    varying = sp.Tuple(drift, variance).has(TIME)
    if sde.jumps or varying or law.name != "Fixed" or any(x.rough for x in terms):
        return [Side(sp.S.Zero)]
    if variance == 0 or all(x.subs(state, law.mean) == 0 for x in (drift, variance)):
        # A start at rest would pass, but the equations are read for other starts too.
        return [Side(sp.S.Zero)]
    zeros, complete = _zeros(variance, state)
    found = []
    for sign in (1, -1):
        walls = [
            _both(
                region.known(sign * (x - law.mean)).is_nonnegative,
                region.known(sign * drift.subs(state, x)).is_nonpositive,
            )
            for x in zeros
        ]
        reached = complete and all(x is False for x in walls)
        found.append(Side(sp.oo) if True in walls else _open_side(terms, sign, region, reached))
    return found


def _both(first: bool | None, second: bool | None) -> bool | None:
    return False if False in (first, second) else first and second


def _zeros(variance: sp.Expr, state: sp.Symbol) -> tuple[list[sp.Expr], bool]:
    """Where the noise vanishes, and whether those are all such places."""
    zeros, complete = [], True
    for factor in sp.Mul.make_args(sp.factor(variance)):
        base = factor.as_base_exp()[0]
        if not base.has(state):
            continue
        poly = base.as_poly(state)
        if poly and poly.degree() == 1:
            zeros.append(-poly.TC() / poly.LC())
        elif poly and (poly.domain.is_ZZ or poly.domain.is_QQ):
            zeros += poly.real_roots()
        else:
            complete = False
    return zeros, complete


def _open_side(terms: list[Terms], sign: int, region: Region, reached: bool) -> Side:
    (p, B), (q, A) = (_leading(x, sign) for x in terms)
    outward, spread = region.known(sign * B), region.known(A)
    if not spread.is_nonnegative or not outward.is_real:
        return Side(sp.S.Zero)
    if p <= 1 and q <= 2:
        return Side(sp.oo)
    if p > q - 1:
        if outward.is_negative:
            return Side(sp.oo)
        return Side(sp.S.Zero, reached and bool(outward.is_positive), explodes=True)
    g = sp.factor(2 * sign * B / A) if p == q - 1 else sp.S.Zero
    return Side(1 - g, reached, explodes=bool(region.known(g - 1).is_positive))


def _leading(terms: Terms, sign: int) -> tuple[sp.Rational, sp.Expr]:
    """The highest power of |x| on that side, and its coefficient."""
    top = max(terms.exact, default=(0,))
    power = sp.Rational(top[0])
    return power, terms.exact.get(top, sp.S.Zero) * sp.Integer(sign) ** power
