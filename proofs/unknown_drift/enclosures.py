"""Rigorous enclosures of the scalar costs and of the minimax prior, by ball arithmetic.

FLINT's integrator bounds its error from the integrand's size on ellipses, which is sound only if
the integrand is analytic there. These integrands are meromorphic in t: every square root is taken
of a real setting beforehand, and a pole shows itself as an infinite ball. So there is no branch cut
for the integrator's `analytic` flag to guard.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import mpmath
from flint import acb, arb

from derive.errors import InputError, UndecidedError, require_count
from numeric.solvers.arithmetic import Balls
from numeric.unknown_drift import Problem, minimax, regret
from numeric.unknown_drift.costs import settings_of
from numeric.unknown_drift.generated import scalar_balls as kernels
from numeric.unknown_drift.profiles import Settings

MOST_DIGITS = 200


@dataclass(frozen=True)
class Enclosure:
    """FLINT balls that are certain to hold the true values, to `digits` relative.

    `sigma` and `ratio` are those of the minimax prior, if that was asked for.
    """

    X_gap: arb
    Y_gap: arb
    X_star: arb
    Y_star: arb
    digits: int
    sigma: Any = None
    ratio: Any = None

    def as_text(self) -> dict[str, str]:
        balls = {name: ball for name, ball in vars(self).items() if isinstance(ball, arb)}
        return {name: str(ball.str(self.digits + 2)) for name, ball in balls.items()}

    def _repr_markdown_(self) -> str:
        return "\n".join(f"- {name} in `{ball}`" for name, ball in self.as_text().items())


def enclose(problem: Problem, digits: int = 30) -> Enclosure:
    """The gaps, X* and Y* of a scalar problem."""
    require_count("For enclosures, digits", digits, 1, MOST_DIGITS)
    if problem.d > 1 or (problem.diffuse and not problem.T0):
        raise InputError(
            "Enclosures need a scalar problem whose regret is finite. Use d = 1, and T0 > 0 "
            "if sigma=inf."
        )
    estimate, arithmetic = regret(problem, 5), Balls(digits + 2, guard=12)
    with arithmetic.active():
        p, Sigma = settings_of(problem, arithmetic)
        stages, k = _stages(p), (p.Q / p.R).sqrt()

        def weights(t: acb) -> tuple[Any, Any, Any]:
            P_star, Phi, Info = stages(t)
            S11, S12 = kernels.control_modes(p.T0 + p.span - t, k, p.R)
            return *kernels.weights(S11, S12, p.R, P_star, Phi, p.Sigma_W), Info

        def gap(which: int, t: acb) -> Any:
            M, _, Info = weights(t)
            return (
                kernels.diffuse_gap(M, Info)
                if Sigma is None
                else kernels.gaps(M, Info, Sigma)[which]
            )

        def integral(f: Callable[[acb], Any], size: Any) -> arb:
            return _integral(f, p, arb(size or 1), arithmetic.digits)

        S11, S12 = kernels.control_modes(p.span, k, p.R)
        S22 = kernels.control_corner(p.span, k, p.R)
        X_star, Y_start = kernels.known_start(S11, S12, S22, p.T0, p.Sigma_q0, p.Sigma_W)
        balls = (
            arb(0) if Sigma is None else integral(lambda t: gap(0, t), estimate.X_gap[0, 0]),
            integral(lambda t: gap(1, t), estimate.Y_gap),
            X_star,
            Y_start + integral(lambda t: weights(t)[1], estimate.Y_star),
        )
        if not all(ball.rad() * 10**digits <= abs(ball.mid()) for ball in balls):
            raise UndecidedError(
                f"The enclosure does not narrow to {digits} digits. Ask for fewer, or use "
                "--digits alone."
            )
    return Enclosure(*balls, digits=digits)


def _stages(p: Settings) -> Callable[[acb], Any]:
    if p.Sigma_V is None:
        sigma_w = p.Sigma_W.sqrt()
        return lambda t: kernels.perfect_modes(t, sigma_w)
    omega, sigma_v = (p.Sigma_W / p.Sigma_V).sqrt(), p.Sigma_V.sqrt()
    return lambda t: kernels.restart(*(*kernels.filter_modes(t, omega, sigma_v), p.Sigma_q0))


def _integral(f: Callable[[acb], Any], p: Settings, size: arb, digits: int) -> arb:
    """The integrator bisects toward any layer by itself. `size` only sets its tolerance."""
    tolerance = arb(10) ** -(digits + 2)
    ends = (p.T0, p.T0 + p.span / 2, p.T0 + p.span)
    parts = (
        acb.integral(
            lambda t, analytic: acb(f(t)),
            a,
            b,
            rel_tol=tolerance,
            abs_tol=tolerance * size,
            eval_limit=10**6,
            depth_limit=2000,
        )
        for a, b in pairwise(ends)
    )
    return sum(part.real for part in parts)


@dataclass(frozen=True)
class Bracket:
    """Two priors close on either side of the computed minimax one. `joined` covers both.

    `balanced` says whether X_gap/X* - Y_gap/Y* changes sign between them, and is None if the balls
    cannot tell. Only if it is true does `joined` enclose the optimum.
    """

    joined: Enclosure
    balanced: bool | None


def bracket_minimax(problem: Problem, digits: int) -> Bracket:
    require_count("For enclosures, digits", digits, 1, MOST_DIGITS - 5)
    if problem.d > 1:
        raise InputError("Enclosures need a scalar problem. Use d = 1.")
    with Balls(digits, guard=20).active():
        centre = Fraction(
            mpmath.nstr(mpmath.sqrt(minimax(problem, digits=digits + 5).Sigma[0, 0]), digits + 5)
        )
        ends = [centre * (1 + Fraction(side, 10 ** (digits + 1))) for side in (-1, 1)]
        low, high = (enclose(problem.replace(sigma=sigma), digits + 5) for sigma in ends)
        (x_low, y_low), (x_high, y_high) = (
            (e.X_gap / e.X_star, e.Y_gap / e.Y_star) for e in (low, high)
        )
        first, second = Balls(digits).numbers(ends)
        names = ("X_gap", "Y_gap", "X_star", "Y_star")
        balls = {name: getattr(low, name).union(getattr(high, name)) for name in names}
        joined = Enclosure(
            **balls, digits=digits, sigma=first.union(second), ratio=1 + x_low.union(y_low)
        )
        if x_low > y_low and x_high < y_high:
            return Bracket(joined, True)
        return Bracket(joined, False if x_low < y_low or x_high > y_high else None)


def enclose_minimax(problem: Problem, digits: int = 20) -> Enclosure:
    """The minimax sigma, between two priors at which X_gap/X* - Y_gap/Y* has opposite signs.

    By Theorem 1 the minimax ratio lies between any prior's two ratios, which gives `ratio`. The
    gaps are monotone in the prior, so their balls at the two ends enclose those at the optimum.
    """
    bracket = bracket_minimax(problem, digits)
    if not bracket.balanced:
        raise UndecidedError("No change of sign could be certified around the minimax prior.")
    return bracket.joined


def enclosure_for(problem: Problem, kind: str | None, digits: int) -> Enclosure:
    """At the problem's prior, or at the one that is minimax for that `kind` of regret."""
    if kind == "multiplicative":
        return enclose_minimax(problem, digits)
    return enclose(problem.replace(Sigma="inf") if kind else problem, digits)
