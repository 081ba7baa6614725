"""The numeric route: from samples over many decades to a power, a logarithm and a constant."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import mpmath
import sympy as sp
from mpmath import mpf

from proofs.asymptotics.limits import Limit

_CLEAN = mpf("1e-10")
"""A fit counts only if its constant settles at least this well."""


@dataclass(frozen=True)
class Samples:
    """Values at X = exp(u), with a bound on their relative error."""

    u: list[mpf]
    values: list[mpf]
    error: mpf

    @property
    def logs(self) -> list[mpf]:
        return [mpmath.log(abs(value)) for value in self.values]


@dataclass(frozen=True)
class Fit:
    """The samples are constant * X^p (log X)^q, to within `error` relative in the limit."""

    constant: mpf
    p: Fraction | mpf
    q: Fraction | mpf
    error: mpf

    @property
    def powers(self) -> tuple[mpf, mpf]:
        return _real(self.p), _real(self.q)


def _real(number: Fraction | mpf) -> mpf:
    return mpf(number.numerator) / number.denominator if isinstance(number, Fraction) else number


def _exponents(u: list[mpf], logs: list[mpf]) -> tuple[mpf, mpf]:
    p, q, _ = mpmath.lu_solve(
        mpmath.matrix([[x, mpmath.log(x), 1] for x in u]), mpmath.matrix(logs)
    )
    return p, q


def fit(samples: Samples) -> Fit | None:
    """Three samples give p and q. With those rounded to simple fractions the constant must settle,
    at once if the corrections are powers, and by extrapolation if they are powers of 1/log X."""
    if len({mpmath.sign(value) for value in samples.values[-5:]} - {0}) != 1 or not all(
        samples.values
    ):
        return None
    u, logs = samples.u, samples.logs
    (p, q), earlier = _exponents(u[-3:], logs[-3:]), _exponents(u[-4:-1], logs[-4:-1])
    if max(abs(p), abs(q)) > 1e6:
        return None
    drift = (
        abs(p - earlier[0]) * u[-1]
        + abs(q - earlier[1])
        + 1000 * samples.error * (1 + abs(logs[-1]))
    )

    def simple(value: mpf, denominator: int) -> Fraction:
        return Fraction(float(value)).limit_denominator(denominator)

    if drift < _CLEAN:
        exact = [
            simple(x, 1000) if abs(x - _real(simple(x, 1000))) <= 10 * drift else x for x in (p, q)
        ]
        found = _constant(samples, exact[0], exact[1])
        return found and Fit(
            found.constant,
            found.p,
            found.q,
            found.error + (0 if all(isinstance(x, Fraction) for x in exact) else 10 * drift),
        )
    # A large constant beside a logarithm biases q, so its neighbours are tried too.
    nearest = Fraction(round(2 * float(q)), 2)
    fits = (_constant(samples, simple(p, 12), nearest + Fraction(k, 2)) for k in range(-2, 3))
    return min(filter(None, fits), key=lambda x: x.error, default=None)


def _constant(samples: Samples, p: Fraction | mpf, q: Fraction | mpf) -> Fit | None:
    """Neville's scheme in 1/u, from the far end inward. The order that moves least is taken."""
    u = samples.u[::-1]
    column = [
        value / (mpmath.exp(_real(p) * x) * x ** _real(q))
        for value, x in zip(samples.values[::-1], u, strict=True)
    ]
    best: Fit | None = None
    for order in range(len(u) - 2):
        # Two differences, so that one chance agreement does not pass.
        moves = abs(column[0] - column[1]) + abs(column[1] - column[2]) * _CLEAN**0.5
        error = (moves / abs(column[0]) if column[0] else mpmath.inf) + samples.error * 30**order
        if error < (best.error if best else _CLEAN):
            best = Fit(column[0], p, q, error)
        column = [
            (a * u[i] - b * u[i + order + 1]) / (u[i] - u[i + order + 1])
            for i, (a, b) in enumerate(pairwise(column))
        ]
    return best


def limit_from(samples: Samples, found: Fit | None) -> Limit | None:
    """What the samples say of the limit, if anything."""
    if not any(samples.values):
        return Limit(sp.S.Zero, sp.S.Zero)
    if not all(samples.values):
        return None
    infinity = sp.oo * int(mpmath.sign(samples.values[-1]))
    if found is None:
        # With no fit, a steep and steady trend still shows one cluster point.
        slopes = [
            (b - a) / (y - x)
            for (x, a), (y, b) in pairwise(zip(samples.u, samples.logs, strict=True))
        ][-4:]
        value = infinity if min(slopes) > 0.05 else sp.S.Zero if max(slopes) < -0.05 else None
        return None if value is None else Limit(value, value, partial=True)
    trend = found.p or found.q
    if trend:
        value = infinity if trend > 0 else sp.S.Zero
        return Limit(value, value)
    return Limit.around(found.constant, 10 * found.error)
