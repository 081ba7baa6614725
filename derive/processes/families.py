"""Finite families of functions that the generator keeps closed, and when that gives their means.

With L f = A f on a family f, the means obey m' = A m only if the noise terms are martingales. The
inverse of a Bessel process closes by itself, and yet its mean falls.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from itertools import combinations_with_replacement

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.conditions import Facts
from derive.algebra.polynomials import has_hidden_break
from derive.algebra.rational import is_zero, simplest
from derive.algebra.tails import End, leading
from derive.algebra.terms import Terms, terms_in, total
from derive.errors import NoClosedForm
from derive.moments.growth import BOUNDED, Region, Unbounded
from derive.moments.validity import Validity
from derive.processes.dynamics import Dynamics
from derive.processes.ranges import is_out_of_reach, range_of, reflection, singular_points

Family = dict[sp.Expr, Terms]
"""The image of each member under the generator."""

_MOST_MEMBERS = 400


def closed_family(
    seeds: Iterable[sp.Expr], image: Callable[[sp.Expr], sp.Expr], variables: Collection[sp.Expr]
) -> Family | None:
    """None once a member's powers or frequencies have grown far past those of the seeds."""
    family: Family = {}
    pending = list(seeds)
    ceiling = 4 * max((_height(f, variables) for f in pending), default=0) + 6
    while pending:
        pending.sort(key=lambda f: (_height(f, variables), sp.default_sort_key(f)))
        if (member := pending.pop()) in family:
            continue
        if _height(member, variables) > ceiling or len(family) > _MOST_MEMBERS:
            return None
        if has_hidden_break(member, variables):
            return None
        rate = image(member)
        odd = rate.atoms(sp.DiracDelta, sp.Derivative, sp.Subs, sp.Integral, sp.re)
        if any(x.has(*variables) for x in odd | rate.atoms(AppliedUndef)):
            return None
        family[member] = _fewest_terms(rate, variables)
        pending += [f for f in family[member] if f not in family]
    return family


def _fewest_terms(rate: sp.Expr, variables: Collection[sp.Expr]) -> Terms:
    terms = terms_in(rate, variables)
    if any(x.base.is_Add and x.has(*variables) for f in terms for x in f.atoms(sp.Pow)):
        terms = min(terms, terms_in(simplest(total(terms)), variables), key=len)
    return {f: c for f, c in terms.items() if not (c.is_Add and is_zero(c))}


def _height(f: sp.Expr, variables: Collection[sp.Expr]) -> float:
    height = 0.0
    for factor in sp.Mul.make_args(f):
        base, power = factor.as_base_exp()
        if base is sp.E or isinstance(base, sp.sin | sp.cos):
            power = power if base is sp.E else base.args[0]
        if factor.has(*variables):
            numbers = (x.as_coeff_Mul()[0] for x in sp.Add.make_args(sp.expand(power)))
            height += float(sum(map(abs, numbers)))
    return height


def certificate(
    dynamics: Dynamics, members: Sequence[sp.Expr], variables: Collection[sp.Expr], facts: Facts
) -> Validity:
    """The states must stay where the members are smooth. And either polynomials bound the
    members' variance rates and all moments are finite, or the members' own squares do."""
    states = dynamics.states
    if dynamics.is_polynomial and all(f.is_polynomial(*states) for f in members):
        degrees = (sp.Poly(f, *states).total_degree() for f in members)
        return dynamics.validity(max(1, *degrees))
    if not dynamics.is_specified:
        return Validity(False)
    with suppress(NoClosedForm):
        trial, moments = facts.trial(), dynamics.validity(None)
        smooth = (_stays_smooth(dynamics, x, members, moments.certified, trial) for x in states)
        if all(smooth) and _are_tame(dynamics, members, variables, moments.certified):
            facts.needs = trial.needs
            return moments if moments.certified else Validity(True)
    return Validity(False)


def _stays_smooth(
    dynamics: Dynamics, x: sp.Symbol, members: Sequence[sp.Expr], finite: bool, facts: Facts
) -> bool:
    points = singular_points([*members, *dynamics.coefficients], x, facts)
    for end in range_of(dynamics, x, points, facts):
        if end.point.is_infinite and finite:
            continue
        trial = facts.trial()
        if _is_harmless(dynamics, x, members, end, trial):
            facts.needs = trial.needs
        elif (end.point.is_infinite and dynamics.sde.jumps) or not is_out_of_reach(
            dynamics, x, end, facts
        ):
            return False
    return True


def _is_harmless(
    dynamics: Dynamics, x: sp.Symbol, members: Sequence[sp.Expr], end: End, facts: Facts
) -> bool:
    """At a reflecting end, a member with a finite slope gains no local time."""
    if end.point.is_infinite:
        return False
    slopes = (leading(f.diff(x).xreplace({x: end.near}), facts) for f in members)
    return all(s.power.is_extended_nonnegative and not s.logs for s in slopes) and (
        reflection(dynamics, x, end, facts) is not None
    )


def _are_tame(
    dynamics: Dynamics, members: Sequence[sp.Expr], variables: Collection[sp.Expr], finite: bool
) -> bool:
    region, scratch = Region(list(variables), dynamics.positive), Facts(dynamics.positive)
    sizes = {_without(f, (sp.sin, sp.cos)) for f in members} | {sp.S.One}
    pairs = combinations_with_replacement(sizes, 2)
    squares = {f for a, b in pairs for f in terms_in(a * b, variables)} | sizes

    def is_bounded(term: sp.Expr) -> bool:
        with suppress(Unbounded):
            if finite and region.bound(term):
                return True
        size = _without(term, BOUNDED)
        return size in squares or any(_is_root(size, square) for square in squares)

    for f in members:
        square = total(terms_in(f**2, variables))
        spread = dynamics.generator(square, scratch) - 2 * f * dynamics.generator(f, scratch)
        if not all(map(is_bounded, _fewest_terms(spread, variables))):
            return False
    return True


def _without(term: sp.Expr, kinds: tuple[type, ...]) -> sp.Expr:
    pairs = (x.as_base_exp() for x in sp.Mul.make_args(term))
    return sp.Mul(*(b**n for b, n in pairs if not (isinstance(b, kinds) and n.is_positive)))


def _is_root(term: sp.Expr, bound: sp.Expr) -> bool:
    """Whether it is bound^r for some r between 0 and 1."""
    first, second = term.as_powers_dict(), bound.as_powers_dict()
    if first.keys() != second.keys():
        return False
    ratio, *others = {sp.cancel(sp.S(first[base]) / second[base]) for base in first}
    return not others and bool(ratio.is_positive and (1 - ratio).is_nonnegative)
