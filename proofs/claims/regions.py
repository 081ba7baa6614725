"""From the cases in which a claim holds to a short list of conditions under which it does."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, partial

import sympy as sp

from derive.algebra.polynomials import slope_of
from proofs.asymptotics.linear_signs import is_impossible
from proofs.asymptotics.shapes import constant_sign, interval_of
from proofs.asymptotics.signs import Case, Decision, Point, in_factors, sign_at
from proofs.claims.cases import Branch, Cases
from proofs.claims.routes import attempt


@dataclass(frozen=True)
class Region:
    """Where each of `signs` is so, and none of `nonzero` is 0."""

    signs: tuple[Decision, ...] = ()
    nonzero: tuple[sp.Expr, ...] = ()


def region_of(cases: Cases) -> Region | None:
    """One in all of which the claim holds. It leaves out what the hypotheses say."""
    holding = [x for x in cases.branches if x.result == "holds"]
    if not holding:
        return None
    bad = [x.decisions for x in cases.branches if x.result not in ("holds", "outside")]
    is_void = cache(partial(_is_void, branches=cases.branches))

    def is_safe(signs: Sequence[Decision]) -> bool:
        clear = all(_exclude(signs, case) for case in bad)
        return clear and all(_exclude(signs, case) or is_void(case) for case in cases.empty)

    best = cases.foremost("holds") or holding
    signs = max(
        (_widened(branch, is_safe) for branch in best[:4]),
        key=lambda own: (sum(not _exclude(own, x.decisions) for x in best), -len(own)),
    )
    covered = [x for x in holding if not _exclude(signs, x.decisions)]
    edges = (f for x in covered for f, sign in x.decisions if (f, sign) not in (*signs, *x.given))
    nonzero = list(dict.fromkeys([*(f for x in covered for f in x.divisors), *edges]))
    given = [x for x in covered[0].given if all(x in branch.given for branch in covered)]
    for value in sorted(nonzero, key=sp.count_ops, reverse=True):
        others = [x for x in nonzero if x != value]
        if _follows(value, [*given, *signs], others, covered[0].point):
            nonzero = others
    beside = dict.fromkeys(x for branch in covered for x in branch.beside)
    return Region((*signs, *beside), tuple(x for x in nonzero if x not in dict(beside.keys())))


def _widened(branch: Branch, is_safe: Callable[[Sequence[Decision]], bool]) -> list[Decision]:
    """The fewest of its decisions that keep clear of each bad case."""
    signs = list(branch.decisions)
    for decision in sorted(
        signs, key=lambda x: (x in branch.given, sp.count_ops(x[0])), reverse=True
    ):
        fewer = [x for x in signs if x != decision]
        if is_safe(fewer):
            signs = fewer
    return signs


def _exclude(first: Sequence[Decision], second: Sequence[Decision]) -> bool:
    if any((value, -sign) in second for value, sign in first):
        return True
    return is_impossible(sign * value for value, sign in (*first, *second))


def _is_void(case: Sequence[Decision], branches: Sequence[Branch]) -> bool:
    """Whether its last sign is shown to be impossible."""
    *before, (value, sign) = case
    sibling = next(x for x in branches if x.decisions[: len(case)] == (*before, (value, -sign)))
    symbols = sorted(value.free_symbols, key=str)
    return _exclude((), case) or _follows(value, before, symbols, sibling.point)


def _follows(
    value: sp.Expr, signs: Sequence[Decision], nonzero: Collection[sp.Expr], point: Point
) -> bool:
    """Whether those settle its sign, or at least that it is not 0."""
    case = Case(point)
    case.decisions, case.divisors = list(signs), dict.fromkeys(nonzero)
    if case.known(value) or _is_between_bounds(value, case):
        return True
    if not sign_at(value, point) or not value.has(sp.Function):
        return False
    with case.active():
        found = attempt(lambda: constant_sign(value, case), 3)
    return bool(found) and case.decisions == list(signs) and len(case.divisors) == len(nonzero)


def _is_between_bounds(value: sp.Expr, case: Case) -> bool:
    """Whether it is linear in a bounded name, and of one sign at both its bounds."""
    for x in sorted(value.free_symbols & case.point.keys(), key=str):
        trial = Case(case.point)
        trial.decisions = [
            f for f in case.decisions if f[0].free_symbols == {x} and f[0].is_polynomial(x)
        ]
        with trial.active():
            ends = interval_of(x, trial)
        if slope_of(value, x) is not None and all(end.is_finite for end in ends):
            edges = [in_factors(value.subs(x, end)) for end in ends]
            for sign in (1, -1):
                if all((sign * y).is_nonnegative for y in edges) and any(map(case.known, edges)):
                    return True
    return False
