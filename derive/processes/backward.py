"""A mean by the tower property: back through the times, one stretch at a time, to the start."""

from contextlib import suppress
from itertools import pairwise

import sympy as sp

from derive.algebra.gaussians import gaussian_mean
from derive.algebra.terms import terms_in, total
from derive.errors import InputError, NoClosedForm
from derive.model.densities import mean_under
from derive.odes.linear import linear_system
from derive.odes.steady import steady_state
from derive.processes.dynamics import Dynamics, NotStationary, looks_in
from derive.processes.families import certificate, closed_family
from derive.processes.plans import Plan
from derive.processes.stages import Stretch
from derive.processes.stationary import stationary_density
from derive.processes.timeline import between, in_order, switching_times

UNSTABLE = "There is no stationary value, as the system is unstable or not damped."


def backward_mean(dynamics: Dynamics, f: sp.Expr, plan: Plan) -> sp.Expr:
    """`f` is in the states at some times, none before the beginning. `plan` gains the stages."""
    facts, frozen = plan.facts, {x: sp.Dummy(x.name, real=True) for x in looks_in(f)}
    if not frozen:
        return f
    dynamics = dynamics.behind(dynamics.state(x.name) for x in frozen)
    times = in_order([dynamics.begin, *(x.args[0] for x in frozen)], facts)
    first, last = facts.sample(times[0]), facts.sample(times[-1])
    switches = switching_times(dynamics.coefficients, dynamics.randoms)
    times = in_order([*times, *(x for x in switches if first < facts.sample(x) < last)], facts)
    variables, u = [*dynamics.states, *frozen.values()], f.xreplace(frozen)

    def reached(time: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        return {y: dynamics.state(x.name) for x, y in frozen.items() if x.args[0] == time}

    for end, begin in pairwise(reversed(times)):
        stretch = Stretch(between(dynamics, begin, end, facts), variables, begin, end, facts)
        u, stages, validity = stretch.back(u.xreplace(reached(end)))
        plan.stages += stages
        plan.validities.append(validity)
    u = total(terms_in(u.xreplace(reached(times[0])), dynamics.states))
    return (_stationary_mean if dynamics.stationary else _initial_mean)(dynamics, u, plan)


def _initial_mean(dynamics: Dynamics, u: sp.Expr, plan: Plan) -> sp.Expr:
    sde = dynamics.sde
    coupled = list(dict.fromkeys(x for pair in sde.initial_covariance for x in pair))
    if coupled:
        spread = sp.diag(*(sde.initial[x].variance for x in coupled))
        for (x, y), c in sde.initial_covariance.items():
            i, j = coupled.index(x), coupled.index(y)
            spread[i, j] = spread[j, i] = c
        mean = sp.Matrix([sde.initial[x].mean for x in coupled])
        u = gaussian_mean(u, coupled, mean, spread, plan.facts)
    fixed = {x: law.mean for x, law in sde.initial.items() if law.name == "Fixed"}
    drawn = {x: law for x, law in sde.initial.items() if x not in fixed}
    with plan.facts.letting_vary(fixed):
        value = mean_under(drawn, u, plan.facts)
    value = value.subs(fixed, simultaneous=True)
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        x = next(x for x in dynamics.states if u.has(x))
        raise InputError(
            "The function has no value at the start. Give the states others, as in "
            f"--set {x.name.lstrip('~')}=1."
        )
    return value


def _stationary_mean(dynamics: Dynamics, u: sp.Expr, plan: Plan) -> sp.Expr:
    if not u.has(*dynamics.states):
        return u
    dynamics = dynamics.behind(u.free_symbols)
    dynamics.require_constant()
    if dynamics.is_polynomial and u.is_polynomial(*dynamics.states):
        with suppress(NoClosedForm):
            return _at_rest(dynamics, u, plan)
    try:
        trial = plan.facts.trial()
        law = stationary_density(dynamics, trial)
        value = law.mean(u, trial)
    except (NoClosedForm, NotStationary) as error:
        with suppress(NoClosedForm):
            return _at_rest(dynamics, u, plan)
        raise error from None
    plan.facts.needs = trial.needs
    plan.notes += law.notes
    return value


def _at_rest(dynamics: Dynamics, u: sp.Expr, plan: Plan) -> sp.Expr:
    """The rest point of the equations of a closed family."""
    states, facts = dynamics.states, plan.facts.trial()
    terms = terms_in(u, states)
    family = closed_family(terms, lambda f: dynamics.generator(f, facts), states)
    valid = family and certificate(dynamics, list(family), states, facts)
    if not (family and valid and valid.certified):
        raise NoClosedForm("The generator keeps no finite family of such functions closed.")
    means = {f: sp.Dummy() for f in family if f != 1}
    rates = {x: sum(c * means.get(g, 1) for g, c in family[f].items()) for f, x in means.items()}
    system = linear_system({x: sp.sympify(rate) for x, rate in rates.items()})
    assert system is not None

    def undamped(_: sp.Symbol) -> sp.Expr:
        raise NotStationary(UNSTABLE)

    wanted = {means[f]: means[f] for f in terms if f != 1}
    steady = steady_state(system, wanted, undamped, dynamics.positive)
    if steady.values.keys() != wanted.keys():
        raise NotStationary(UNSTABLE)
    for margin in (x for tests in steady.conditions.values() for x in tests):
        facts.require(margin, UNSTABLE)
    plan.facts.needs = facts.needs
    plan.validities.append(valid)
    return sp.Add(*(c * (steady.values[means[f]] if f != 1 else 1) for f, c in terms.items()))
