"""The edges of a claim's region: where a closed form is singular, as at critical damping, or where
a positive parameter is 0. The claim is derived again on each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import sympy as sp

from derive.algebra.polynomials import slope_of
from proofs.asymptotics.signs import Case, Point
from proofs.claims.cases import Cases
from proofs.claims.reading import plain_symbols
from proofs.claims.regions import Region
from proofs.claims.routes import attempt
from proofs.claims.scope import Scope

_MOST_EDGES = 4
Derivation = Callable[[Scope, Case], tuple[bool | None, Any]]


def without_needless_exceptions(scope: Scope, region: Region, derive: Derivation) -> Region:
    """The region of a claim that holds, less each a != b without which it still does."""
    edges = [x for x in region.nonzero if x.is_polynomial()]
    for edge in edges if len(edges) <= _MOST_EDGES else ():
        rest = replace(region, nonzero=tuple(x for x in region.nonzero if x != edge))
        if attempt(partial(_holds_on, edge, rest, scope, derive), 5):
            region = rest
    return region


def _holds_on(edge: sp.Expr, region: Region, scope: Scope, derive: Derivation) -> bool:
    """It is derived again, with one name solved for."""
    names = {x: name for name, x in scope.free.items()}
    lines = [x for x in sorted(edge.free_symbols, key=str) if x in names and slope_of(edge, x)]
    if not lines:
        return False
    x = min(lines, key=lambda y: (not edge.diff(y).is_number, bool(y.is_positive)))
    value = -edge.subs(x, 0) / edge.diff(x)
    free = {name: y for name, y in scope.free.items() if y != x}
    own = Scope(scope.model, {**scope.values, names[x]: plain_symbols(value)}, scope.variable, free)

    known = Case({})
    known.decisions, known.divisors = list(region.signs), dict.fromkeys(region.nonzero)
    if not known.known(edge.diff(x) ** 2):
        return False

    signs = (*region.signs, (x, 1)) if x.is_positive else region.signs
    return _holds_in(own, {x: value}, replace(region, signs=signs), derive)


def zeros_allowed(
    scope: Scope, region: Region, derive: Derivation, names: Sequence[str]
) -> list[str]:
    """Those of the positive `names` that may be 0 too, alone and together."""
    allowed = list[str]()

    def holds_at(zeros: Sequence[str]) -> bool:
        free = {name: x for name, x in scope.free.items() if name not in zeros}
        own = Scope(scope.model, {**scope.values, **dict.fromkeys(zeros, 0)}, scope.variable, free)
        return _holds_in(own, {scope.free[x]: sp.S.Zero for x in zeros}, region, derive)

    for name in names:
        others = (x for k in range(len(allowed) + 1) for x in combinations(allowed, k))
        if all(attempt(partial(holds_at, [*x, name])) for x in others):
            allowed.append(name)
    return allowed


def _holds_in(own: Scope, put: Point, region: Region, derive: Derivation) -> bool:
    """Whether it holds in all that is left of the region once those values are `put` in."""

    def inside(case: Case) -> tuple[bool | None, Any]:
        if any(case.sign(f.xreplace(put)) != sign for f, sign in region.signs):
            return True, None
        for f in (g.xreplace(put) for g in region.nonzero):
            if sp.expand(f) != 0:
                case.divide_by(f)
        allowed = set(case.divisors)
        holds, _ = derive(own, case)
        given = Case(case.point)
        given.decisions, given.divisors = case.decisions, dict.fromkeys(allowed)
        return holds and all(f in allowed or given.known(f) for f in case.divisors), None

    results = {branch.result for branch in Cases(own, inside).explore().branches}
    return bool(results) and results <= {"holds", "outside"}
