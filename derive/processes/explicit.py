"""The explicit solution of an SDE that is linear, or that a change of variable makes so.

An Itô integral is written as an integral of dW(u), and a sum over the jumps as one of dN(u).
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.identities import Identity, require_proved
from derive.algebra.ordering import is_increment
from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME
from derive.algebra.terms import terms_in, total
from derive.errors import NoClosedForm
from derive.model.sde import SIZE
from derive.odes.linear import linear_system, prove_solution, solve_linear
from derive.odes.quadratures import from_zero, unevaluated
from derive.processes.charts import changed, changes_of, require_inside
from derive.processes.dynamics import NOW, Dynamics, look, looks_in
from derive.processes.means import Question
from derive.processes.plans import Plan
from derive.processes.timeline import switches_in

_NONE = (
    "An explicit solution is known for a linear SDE, and for one that a change of variable makes "
    "linear. This one is neither. Its moments or its Law may still have closed forms."
)


def increment(name: str) -> sp.Expr:
    return sp.Function(f"d{name[0].upper()}{name[1:]}")(TIME)


def path_plan(question: Question) -> Plan:
    """A coefficient that switches is solved for as an unspecified function of time."""
    plan, dynamics = Plan(question.facts.trial()), question.dynamics
    kinks = switches_in(sp.Tuple(*dynamics.sde.expressions()), dynamics.randoms)
    hidden = {x: sp.Function(f"~{k}", real=True) for k, x in enumerate(sorted(kinks, key=str))}
    calls = {x: f(TIME) for x, f in hidden.items()}
    dynamics = replace(dynamics, sde=dynamics.sde.map(lambda f: f.xreplace(calls)))
    paths = {x: _path(dynamics, dynamics.state(x.name), plan) for x in looks_in(question.f)}
    value = question.f.xreplace({x: path.subs(TIME, x.args[0]) for x, path in paths.items()})
    for kink, f in hidden.items():
        value = value.replace(f, sp.Lambda(TIME, kink))
    plan.value = value.replace(_is_driver, _driver)
    return plan


def _is_driver(expr: sp.Basic) -> bool:
    return isinstance(expr, sp.Integral) and is_increment(expr.function)


def _driver(integral: sp.Integral) -> sp.Expr:
    """W for its value at t, and W(u) at any other time."""
    name, time = integral.function.name[1:], integral.limits[0][2]
    return sp.Symbol(name) if time == NOW else sp.Function(name)(time)


def _rate(dynamics: Dynamics, x: sp.Symbol) -> sp.Expr:
    """dx/dt, with the increments as functions of time."""
    sde, i = dynamics.sde, dynamics.states.index(x)
    noise = (g * increment(W.name) for g, W in zip(sde.diffusion[i], sde.noises, strict=True))
    value = sde.drift[i] + sp.Add(*noise)
    for jump in sde.jumps:
        names = {J: f"J_{jump.name}" if J == SIZE else J.name for J in jump.draws}
        drawn = {J: sp.Function(name, real=True)(TIME) for J, name in names.items()}
        value += jump.moves[i].xreplace(drawn) * increment(jump.name)
    return value


def _start(dynamics: Dynamics, x: sp.Symbol) -> sp.Expr:
    law = dynamics.sde.initial[x]
    return law.mean if law.variance == 0 else look(x, sp.S.Zero)


def _path(dynamics: Dynamics, x: sp.Symbol, plan: Plan) -> sp.Expr:
    dynamics = dynamics.behind([x])
    rates = {y: _rate(dynamics, y) for y in dynamics.states}
    system = linear_system(rates)
    if system and not _is_random(sp.Matrix(list(rates.values())).jacobian(dynamics.states)):
        # With additive noise, Itô's formula is the ordinary rule.
        start = {y: _start(dynamics, y) for y in dynamics.states}
        forms = solve_linear(system, start)
        prove_solution(rates, start, forms)
        return forms[x]
    others = {y: look(y, TIME) for y in dynamics.states if y != x}
    for y in others:
        if x in dynamics.behind([y]).states:
            raise NoClosedForm(_NONE)
        with suppress(NoClosedForm):
            others[y] = _path(dynamics, y, plan)
    if (found := _linear(dynamics, x, others)) is not None:
        return found
    fixed = dynamics.started(sp.S.Zero, {y: _start(dynamics, y) for y in dynamics.states})
    for change in changes_of(fixed, x, plan.facts):
        if change.kind == "root":
            continue
        require_inside(change, fixed, plan.facts)
        if (found := _linear(changed(fixed, change), change.y, others)) is not None:
            trial = plan.facts.trial()
            if not change.holds_for_ever(fixed, trial) or trial.needs != plan.facts.needs:
                low, high = (end.point for end in change.ends)
                plan.notes.append(f"The path holds as long as {x} stays between {low} and {high}.")
            return change.inverse.xreplace({change.y: found})
    raise NoClosedForm(_NONE)


def _is_random(expr: sp.Expr) -> bool:
    return any(map(is_increment, expr.atoms(AppliedUndef)))


def _linear(
    dynamics: Dynamics, x: sp.Symbol, others: Mapping[sp.Symbol, sp.Expr]
) -> sp.Expr | None:
    """dx = x dA + dB has x = E (x(0) + the integral of (dB - dA dB)/E), E = exp(A - [A]/2)."""
    rate, sde = _rate(dynamics, x), dynamics.sde
    moves = [jump.moves[dynamics.states.index(x)] for jump in sde.jumps]
    if not is_affine(rate, [x]) or any(move.has(x) for move in moves):
        return None
    steps = [increment(W.name) for W in sde.noises]

    def variation(f: sp.Expr, g: sp.Expr) -> sp.Expr:
        pairs = product(enumerate(steps), repeat=2)
        return sp.Add(*(sde.covariance[i][j] * f.diff(a) * g.diff(b) for (i, a), (j, b) in pairs))

    dA, dB = (f.xreplace(others) for f in (sp.expand(rate.diff(x)), rate.subs(x, 0)))
    exponent = _integral(dA - variation(dA, dA) / 2)
    gathered = _integral((dB - variation(dA, dB)) * sp.exp(-exponent))
    A, B = sp.Dummy(), sp.Dummy()
    form = sp.exp(A) * (_start(dynamics, x) + B)
    parts = {A: exponent.diff(TIME), B: gathered.diff(TIME)}
    first = sp.Add(*(form.diff(a) * da for a, da in parts.items()))
    pairs = product(parts.items(), repeat=2)
    second = sp.Add(*(form.diff(a, b) * variation(da, db) for (a, da), (b, db) in pairs))
    residual = (first + second / 2 - form * dA - dB).xreplace({A: exponent, B: gathered})
    require_proved([Identity("the solution obeys Itô's formula", (residual,))])
    return form.xreplace({A: exponent, B: gathered})


def _integral(expr: sp.Expr) -> sp.Expr:
    """No rule of ordinary calculus is used on what is random."""
    terms = terms_in(expr, [TIME])
    random = {f: c for f, c in terms.items() if _is_random(f)}
    smooth = total({f: c for f, c in terms.items() if f not in random})
    return from_zero(smooth) + unevaluated(total(random), TIME, sp.S.Zero, TIME)
