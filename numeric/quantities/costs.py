"""The table's costs as numbers, by the route that the regret view would take."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import arb

from derive.quantities.costs import Costs
from derive.quantities.drift import DriftCosts
from derive.quantities.family import Atoms, Family
from numeric.control.costs import regret_of
from numeric.quantities.regret import require_plain
from numeric.results.moments import Evaluated
from numeric.solvers.arithmetic import Balls
from numeric.solvers.exponential import ball_of
from numeric.solvers.integrate import ODE_DIGITS
from numeric.unknown_drift import minimax, regret
from numeric.unknown_drift.profiles import Settings
from numeric.unknown_drift.scalar_costs import scalar_costs, scalar_minimax
from numeric.unknown_drift.sources import problem_in


def cost_values(
    family: Costs, atoms: Atoms, times: Sequence[Fraction], digits: int | None
) -> Evaluated:
    subject, roles = family.subject, {family.places[x][0] for x in atoms}
    found: dict[str, Any] = {}
    notes: tuple[str, ...] = ()
    if not subject.drift:
        require_plain(None, digits)
        result = regret_of(subject.model, subject.given)
        zero = np.zeros(len(result.X))
        found = {"Z": zero, "Z_star": zero} | result.entries()
        if roles & {"X_gap", "Y_gap"}:
            notes = ("The gaps are differences of costs, and good to 1e-8 of those.",)
    elif plain := roles - {"sigma_opt", "MR_opt"}:
        problem = problem_in(subject)
        result = regret(problem if plain & {"X_gap", "Y_gap"} else problem.replace(Sigma=0), digits)
        found, notes = result.entries(), (result.note,) if result.note else ()
    if roles & {"sigma_opt", "MR_opt"}:
        best = minimax(problem_in(subject), digits=digits)
        with mpmath.workdps((digits or 15) + 5):
            found |= {"sigma_opt": best.Sigma[0, 0] ** 0.5, "MR_opt": best.worst_multiplicative}
    row = [np.ravel(found[role])[k] for role, k in map(family.places.__getitem__, atoms)]
    return Evaluated([row] * len(times), digits or ODE_DIGITS, notes=notes)


def cost_ball(family: Family, atom: sp.Symbol, put: Mapping[sp.Expr, sp.Expr], digits: int) -> arb:
    """A gap, Y_star or a minimax quantity of a scalar problem, at settings of any size."""
    assert isinstance(family, DriftCosts)
    role, at = family.role(atom), {name: x.xreplace(put) for name, x in family.variances.items()}
    prior = None if role.endswith("_opt") else sp.S.Zero if role == "Y_star" else at["Sigma"]
    costs = _scalar_costs(tuple(at[x] for x in ("T0", "T", *Settings._fields[2:])), prior, digits)
    with Balls(digits).active():
        if role == "sigma_opt":
            value = costs.Sigma.sqrt()
        else:
            value = costs.Y_gap / costs.Y_star if role == "MR_opt" else getattr(costs, role)
        return value.mid() * (1 + arb(0, arb(10) ** -digits))


@lru_cache(maxsize=1024)
def _scalar_costs(at: tuple[sp.Expr, ...], prior: sp.Expr | None, digits: int) -> Any:
    """With no `prior`, at the minimax one."""
    start, end, Q, R, Sigma_W, Sigma_V, Sigma_q0 = at
    arithmetic = Balls(digits, trust=1.7)
    with arithmetic.active():
        known = [ball_of(x) for x in (start, end - start, Q, R, Sigma_W)]
        settings = Settings._make(
            [*known, ball_of(Sigma_V) if Sigma_V != 0 else None, ball_of(Sigma_q0)]
        )
        if prior is None:
            return scalar_minimax(settings, arithmetic)
        return scalar_costs(settings, None if prior == sp.oo else ball_of(prior), arithmetic)
