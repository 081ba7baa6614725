"""Changes of variable that make a model linear or affine.

They all come from Lamperti's y = the integral of dx/g(x), whose noise no longer depends on it: y
itself, its square, whose noise is a square root, and exp(c y), whose noise is in proportion to it.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.integrals import point_between
from derive.algebra.polynomials import has_hidden_break, is_affine
from derive.algebra.rational import is_zero, simplest
from derive.algebra.symbols import TIME
from derive.algebra.tails import End, limit_at
from derive.algebra.terms import terms_in, total
from derive.errors import InputError, NoClosedForm
from derive.model.laws import Law
from derive.processes.dynamics import Dynamics, look, looks_in
from derive.processes.ranges import (
    Ends,
    is_confined,
    is_out_of_reach,
    range_of,
    singular_points,
    zeros_in,
)


@dataclass(frozen=True)
class Change:
    """y = `forward` of x, and x = `inverse` of y, between the `ends`. `kind` says what the noise of
    y is: "constant", a square "root" of y, or "linear" in y."""

    x: sp.Symbol
    y: sp.Symbol
    forward: sp.Expr
    inverse: sp.Expr
    kind: str
    drift: sp.Expr
    ends: Ends

    def image(self, end: End, facts: Facts) -> sp.Expr:
        return limit_at(self.forward, self.x, end, facts)

    def holds_for_ever(self, dynamics: Dynamics, facts: Facts) -> bool:
        """Whether y's equation never takes it where x has none."""
        if self.kind == "constant":
            return all(self.image(end, facts).is_infinite for end in self.ends)
        stays = is_confined if self.kind == "root" else is_out_of_reach
        return all(stays(dynamics, self.x, end, facts) for end in self.ends)


@dataclass(frozen=True)
class Chart:
    dynamics: Dynamics
    changes: Mapping[str, Change]

    def pulled(self, f: sp.Expr) -> sp.Expr:
        """A function of the old states at some times, in the new ones."""
        moved = {
            old: change.inverse.xreplace({change.y: look(change.y, old.args[0])})
            for old in looks_in(f)
            if (change := self.changes.get(old.name))
        }
        return f.xreplace(moved)


def _vanishes(expr: sp.Expr, x: sp.Symbol, ends: Ends, facts: Facts) -> bool:
    """A sample inside the range spares most expressions the proof."""
    value = facts.sample(expr.subs(x, point_between(*(end.point for end in ends))))
    if not (value.is_number and value.is_finite and abs(value) < 1e-20):
        return False
    return is_zero(total(terms_in(expr, [x]))) or sp.simplify(_inside(expr, x, ends)) == 0


def _inside(expr: sp.Expr, x: sp.Symbol, ends: Ends) -> sp.Expr:
    return expr.xreplace({x: sp.Dummy(**{"positive" if ends[0].point == 0 else "real": True})})


def _plainest(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    value = total({f: sp.factor(c) for f, c in terms_in(expr, [x]).items()})
    return min(value, simplest(value), key=sp.count_ops) if value.has(x) else value


def _lamperti(g: sp.Expr, x: sp.Symbol, ends: Ends, facts: Facts) -> sp.Expr:
    u = sp.Dummy(**{"positive" if ends[0].point == 0 else "real": True})
    y = sp.integrate(sp.powsimp(1 / g.xreplace({x: u})), u, conds="none", meijerg=False)
    if y.has(sp.Integral, sp.Piecewise, sp.I):
        raise NoClosedForm("The noise has no elementary Lamperti transform.")
    inside = {u: point_between(*(end.point for end in ends))}
    flips = (call for call in y.atoms(sp.log) if facts.sample(call.args[0].xreplace(inside)) < 0)
    y = y.xreplace({call: sp.log(-call.args[0]) for call in flips})
    y = sp.factor_terms(sp.powsimp(y)).as_independent(u, as_Add=False)[1]
    return y.xreplace({u: x})


def _inverted(forward: sp.Expr, x: sp.Symbol, y: sp.Symbol, ends: Ends, facts: Facts) -> sp.Expr:
    base, power = forward.as_base_exp()
    if base == x and not power.has(x):
        return y ** (1 / power)
    inside, u = point_between(*(end.point for end in ends)), sp.Dummy()
    with suppress(NotImplementedError):
        for root in sp.solve(forward.xreplace({x: u}) - y, u, check=False):
            if abs(facts.sample(root.subs(y, forward.subs(x, inside)) - inside)) < 1e-20:
                return root
    raise NoClosedForm("The change of variable has no elementary inverse.")


def changes_of(dynamics: Dynamics, x: sp.Symbol, facts: Facts) -> Iterator[Change]:
    """Those under which the drift of x is affine in it."""
    row = [g for g in dynamics.sde.diffusion[dynamics.states.index(x)] if g != 0]
    shapes = {sp.factor(g).as_independent(x, as_Add=False)[1] for g in row} or {x}
    if len(shapes) > 1 or not dynamics.is_specified or has_hidden_break(dynamics.coefficients, [x]):
        return
    (g,), variance, drift = shapes, dynamics.variance_of(x), dynamics.drift_of(x)
    points = singular_points([drift, g], x, facts) | zeros_in(g, x, facts)
    ends = range_of(dynamics, x, points, facts)
    plain = _lamperti(g, x, ends, facts)

    def pushed(h: sp.Expr) -> sp.Expr:
        return _plainest(drift * h.diff(x) + variance * h.diff(x, 2) / 2, x)

    def along(f: sp.Expr, h: sp.Expr) -> sp.Expr:
        return _plainest(f.diff(x) / h.diff(x), x)

    def candidates() -> Iterator[tuple[str, sp.Expr]]:
        yield "constant", plain
        if not plain.has(sp.log):
            yield "root", plain**2
        slope = along(pushed(plain), plain)
        if slope != 0 and not (bend := _plainest(along(slope, plain) / slope, x)).has(x):
            yield "linear", total(terms_in(sp.exp(sp.expand(-bend * plain)), [x]))

    inside = point_between(*(end.point for end in ends))
    # Itô's formula is applied in x alone, so the change may hold nothing else that moves.
    moving = [TIME, *(z for z in dynamics.states if z != x)]
    for kind, forward in candidates():
        if forward.has(*moving):
            continue
        slope = along(pushed(forward), forward) if forward.has(x) else x
        if _vanishes(slope.diff(x), x, ends, facts):
            y = sp.Dummy(f"~{x}", **{"real" if kind == "constant" else "positive": True})
            rest = _plainest(pushed(forward) - slope * forward, x)
            slope, rest = (_constant(f, x, inside, ends) for f in (slope, rest))
            inverse = _inverted(forward, x, y, ends, facts)
            yield Change(x, y, forward, inverse, kind, slope * y + rest, ends)


def _constant(expr: sp.Expr, x: sp.Symbol, inside: sp.Expr, ends: Ends) -> sp.Expr:
    """The value of a formula that only seems to depend on x."""
    if not expr.has(x):
        return expr
    value = sp.simplify(_inside(expr, x, ends))
    left = value.free_symbols - expr.free_symbols
    return sp.simplify(value.xreplace(dict.fromkeys(left, inside)))


def _start(change: Change, law: Law, stationary: bool) -> Law:
    if stationary:
        return Law("Fixed", (sp.S.One,))
    if law.name == "LogNormal" and not law.is_moved and change.forward == sp.log(change.x):
        return Law("Normal", law.args)
    if law.name != "Fixed":
        raise NoClosedForm(f"The change of variable needs a fixed start of {change.x}.")
    value = change.forward.subs(change.x, law.mean)
    if value.has(sp.zoo, sp.oo, -sp.oo, sp.nan, sp.I):
        raise InputError(
            f"{change.x} starts at {law.mean}, where {change.forward} has no value. Give it "
            f"another start, as in --set {change.x}={change.x}0."
        )
    return Law("Fixed", (value,))


def changed(dynamics: Dynamics, change: Change) -> Dynamics:
    """The SDE of y, by Itô's formula."""
    sde, x, y, h = dynamics.sde, change.x, change.y, change.forward
    i, inside = dynamics.states.index(x), point_between(*(end.point for end in change.ends))
    power = {"constant": sp.S.Zero, "root": sp.S.Half, "linear": sp.S.One}[change.kind]

    def own(g: sp.Expr) -> sp.Expr:
        scale = _plainest(g * h.diff(x) / sp.powdenest(h**power, force=True), x)
        return _constant(scale, x, inside, change.ends) * y**power

    def other(expr: sp.Expr) -> sp.Expr:
        value = expr.xreplace({x: change.inverse})
        return total(terms_in(value, [y])) if expr.has(x) else expr

    def step(move: sp.Expr) -> sp.Expr:
        u = sp.Dummy(positive=True)
        after = h.xreplace({x: sp.factor(x + move)}) - h
        return other(total(terms_in(after.xreplace({x: u}), [u])).xreplace({u: x}))

    def row(values: Any, new: Any) -> list[Any]:
        return [new if k == i else value for k, value in enumerate(values)]

    start = _start(change, sde.initial[x], dynamics.stationary)
    jumps = [
        replace(j, rate=other(j.rate), size=1, marks=j.draws,
                coefficients=row(map(other, j.moves), step(j.moves[i])))
        for j in sde.jumps
    ]  # fmt: skip
    new = replace(
        sde,
        states=row(sde.states, y),
        drift=row(map(other, sde.drift), change.drift),
        diffusion=row(([*map(other, r)] for r in sde.diffusion), [*map(own, sde.diffusion[i])]),
        jumps=jumps,
        initial={**{z: law for z, law in sde.initial.items() if z != x}, y: start},
    )
    return replace(dynamics, sde=new)


def chart_of(dynamics: Dynamics, facts: Facts) -> Chart:
    """A change for each state whose own equation is not yet affine in it. It holds for all time."""
    changes = {}
    for x in dynamics.states:
        moves = (jump.moves[dynamics.states.index(x)] for jump in dynamics.sde.jumps)
        own = (dynamics.drift_of(x), dynamics.variance_of(x))
        if all(is_affine(f, [x]) for f in own) and not any(move.has(x) for move in moves):
            continue
        for change in changes_of(dynamics, x, facts):
            trial = facts.trial()
            if change.kind != "linear" and change.holds_for_ever(dynamics, trial):
                facts.needs, changes[x.name] = trial.needs, change
                require_inside(change, dynamics, facts)
                dynamics = changed(dynamics, change)
                break
    return Chart(dynamics, changes)


def require_inside(change: Change, dynamics: Dynamics, facts: Facts) -> None:
    """The start may not be an end at which y is infinite."""
    start = dynamics.sde.initial[change.x]
    for end in change.ends if start.name == "Fixed" and not dynamics.stationary else ():
        if end.point.is_finite and change.image(end, facts).is_infinite:
            margin = end.inward * (start.mean - end.point)
            facts.needs = [need for need in facts.needs if need.margin != margin]
            facts.require(margin, f"{change.x} must not start at or past {end.point}. Set it.")
