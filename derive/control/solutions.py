"""Closed forms of the two Riccati equations of a model with scalar states."""

from dataclasses import replace

import sympy as sp

from derive.algebra.blocks import Blocks
from derive.algebra.equations import Equation, Group
from derive.algebra.symbols import TIME
from derive.control.pipeline import LQG
from derive.odes.linear import prove_solution
from derive.odes.riccati import riccati_flow
from derive.writing.derivation import Derivation


def _solve(unknown: Blocks, rate: Blocks, start: Blocks) -> dict[sp.Expr, sp.Expr]:
    symbols = unknown.scalars()
    rates, initial = (dict(zip(symbols, x.scalars(), strict=True)) for x in (rate, start))
    solution = dict(zip(symbols, riccati_flow(symbols, rates, initial).P, strict=True))
    prove_solution(rates, initial, solution)
    return solution


def with_closed_forms(lqg: LQG) -> Derivation:
    forms = _solve(lqg.estimator.P, lqg.estimator.rate, lqg.plant.prior[1])
    if lqg.controller and (control := lqg.plant.model.control):
        backward = _solve(
            lqg.controller.S, -lqg.controller.rate, lqg.controller.S.map(lambda cell: 0)
        )
        forms |= {x: form.subs(TIME, control.end - TIME) for x, form in backward.items()}
    equations = tuple(Equation(x, form, at=TIME) for x, form in forms.items())
    groups = (
        *lqg.derivation.groups,
        Group("closed-forms", "Closed forms, proved by substitution", equations),
    )
    return replace(
        lqg.derivation, groups=groups, closed_forms={x.name: form for x, form in forms.items()}
    )
