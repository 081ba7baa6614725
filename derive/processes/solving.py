"""A stage in closed form, proved by substitution into its ODEs."""

from collections.abc import Collection, Mapping
from contextlib import suppress

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.symbols import TIME
from derive.algebra.terms import terms_in, total
from derive.errors import NoClosedForm
from derive.odes.chains import Forms, at_rest, solve_chain
from derive.odes.hyperbolic import hyperbolic_flow
from derive.odes.linear import Rates, prove_solution
from derive.odes.quadratures import from_the_end
from derive.odes.riccati import coefficients_of
from derive.processes.stages import Stage


def solve_stage(
    stage: Stage, known: Mapping[sp.Symbol, sp.Expr], facts: Facts, free: Collection[sp.Expr]
) -> Forms:
    """Its unknowns at its beginning. `known` are those of the stages that come later in time."""
    rates = {x: rate.xreplace(known) for x, rate in stage.rates.items()}
    start = {x: value.xreplace(known) for x, value in stage.start.items()}
    # An integral from another stage is a constant here, and must not be turned with this one's.
    held = {x: sp.Dummy() for x in sp.Tuple(*rates.values(), *start.values()).atoms(sp.Integral)}
    if any(integral.free_symbols & {TIME, *rates} for integral in held):
        raise NoClosedForm("A mean over the jumps' sizes stays an integral.")
    rates, start = ({x: f.xreplace(held) for x, f in part.items()} for part in (rates, start))
    own = Facts(facts.positive, facts.usual)
    if stage.exponent:
        forms = _tilted(stage, rates, start, own, free)
    else:
        forms = solve_chain(rates, start, own)
    prove_solution(rates, start, forms)
    back = {dummy: x for x, dummy in held.items()}

    def at_the_beginning(form: sp.Expr) -> sp.Expr:
        return from_the_end(form.xreplace({TIME: stage.length}), stage.end).xreplace(back)

    # The unknowns that a guard holds are monotone, so it is enough that it holds at both ends.
    guards = [need.at(known).at(values) for need in stage.guards for values in (start, forms)]
    for need in (*own.needs, *guards):
        if need.when or not need.margin.has(sp.I):
            facts.take(need.map(at_the_beginning))
    return {x: at_the_beginning(form) for x, form in forms.items()}


def _tilted(
    stage: Stage, rates: Rates, start: Rates, facts: Facts, free: Collection[sp.Expr]
) -> Forms:
    """A factor x is the derivative of exp(Q) by the starting value of the coefficient of x."""
    used = {x for f, c in stage.factors.items() if start[c] != 0 for x in f.free_symbols}
    nudges = {x: sp.Dummy() for x in sorted(used, key=str)}
    own = {x: rates[x] for x in stage.exponent.values()}
    first = {x: start[x] for x in own}
    forms = _exponent(stage, own, first, facts, free)
    nudged = forms
    if nudges:
        moved = {x: start[x] + nudges.get(f, 0) for f, x in stage.exponent.items()}
        nudged = _exponent(stage, own, moved, facts.trial(), free)
    Q, factor = sp.Add(*(f * nudged[x] for f, x in stage.exponent.items())), sp.S.Zero
    for monomial, c in stage.factors.items():
        derived = sp.S.One
        for x, nudge in nudges.items() if start[c] != 0 else ():
            for _ in range(sp.degree(monomial, x)):
                derived = derived.diff(nudge) + derived * Q.diff(nudge)
        factor += start[c] * derived.xreplace(dict.fromkeys(nudges.values(), sp.S.Zero))
    if factor.has(sp.nan, sp.zoo):
        raise NoClosedForm("The derivative of the transform has no closed form here.")
    terms = terms_in(factor, sp.Tuple(*stage.exponent, *stage.factors).free_symbols)
    return forms | {c: terms.get(f, sp.S.Zero) for f, c in stage.factors.items()}


def _exponent(
    stage: Stage, rates: Rates, start: Rates, facts: Facts, free: Collection[sp.Expr]
) -> Forms:
    with suppress(NoClosedForm):
        trial = facts.trial()
        forms = solve_chain(rates, start, trial, free)
        facts.needs = trial.needs
        return forms
    return _quadratic(stage, rates, start, facts)


def _quadratic(stage: Stage, rates: Rates, start: Rates, facts: Facts) -> Forms:
    """In a linear model Q = -z'Pz, with z = (1, x), and P obeys a matrix Riccati equation.

    The constant also gathers the trace of the noise times P, which integrates to a determinant.
    """
    still = at_rest(rates, start)
    rates = {x: rate.xreplace(still) for x, rate in rates.items()}
    live = [f for f, x in stage.exponent.items() if x not in still]
    z = [sp.S.One, *sorted(sp.Tuple(*live).free_symbols, key=str)]
    refusal = NoClosedForm("Its Riccati equations have no closed form. Use solve for numbers.")
    if not all(a * b in live for a in z for b in z):
        raise refusal

    def matrix(values: Mapping[sp.Symbol, sp.Expr]) -> sp.Matrix:
        cells = [[-values[stage.exponent[a * b]] / (1 if a == b else 2) for b in z] for a in z]
        return sp.Matrix(cells)

    entries = {f: sp.Dummy() for f in live}
    P = sp.Matrix([[entries[a * b] for b in z] for a in z])
    in_P = {stage.exponent[a * b]: -entries[a * b] * (1 if a == b else 2) for a in z for b in z}
    rate = matrix(rates).xreplace(in_P).expand()
    inner = set(P[1:, 1:])
    trace = total({f: c for f, c in terms_in(rate[0, 0], set(P)).items() if f in inner})
    riccati = coefficients_of(P, rate - sp.diag(trace, *[0] * (len(z) - 1)))
    if (flow := hyperbolic_flow(riccati, matrix(start))) is None:
        raise refusal
    if len(z) == 2:
        square = stage.exponent[z[1] ** 2]
        solve_chain({square: rates[square]}, {square: start[square]}, facts)
    elif not all(_is_semidefinite(x[1:, 1:], facts) for x in (riccati.W, matrix(start))):
        raise refusal
    gathered = (sp.log(flow.determinant) + riccati.A.trace() * TIME) / 2
    solution = flow.P + sp.diag(gathered, *[0] * (len(z) - 1))
    values = dict(zip(P, solution, strict=True))
    return still | {x: form.xreplace(values) for x, form in in_P.items()}


def _is_semidefinite(matrix: sp.Matrix, facts: Facts) -> bool:
    return bool(facts.signed(sp.ImmutableMatrix(matrix)).is_positive_semidefinite)
