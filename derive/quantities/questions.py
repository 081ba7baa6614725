"""From a quantity as it was typed to a question about the process: the order of its times, what
is given, and where it starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.polynomials import slope_of
from derive.algebra.symbols import KINKS, TIME
from derive.errors import InputError
from derive.processes.dynamics import NOW, Dynamics, NotStationary, look, looks_in
from derive.processes.means import Question
from derive.processes.timeline import in_order, switching_times
from derive.quantities.subject import Asked, Subject

_LATE = sp.Integer(10) ** 6


@dataclass(frozen=True)
class Posed:
    """In it, t is NOW, every state is at some time, and a state's name as a variable is hidden."""

    subject: Subject
    typed: Asked

    @cached_property
    def variables(self) -> dict[sp.Symbol, sp.Symbol]:
        return {x: sp.Dummy(x.name) for x in self.subject.states}

    @cached_property
    def asked(self) -> Asked:
        subject, typed = self.subject, self.typed
        now = {x: look(x, NOW) for x in (*subject.states, *subject.integrands)} | {TIME: NOW}
        plain = self.variables | {TIME: NOW}
        return Asked(
            typed.operator,
            tuple(f.xreplace(now) for f in typed.functions),
            tuple(x.xreplace(plain) for x in typed.points),
            tuple((x.xreplace(plain), value.xreplace(plain)) for x, value in typed.given),
        )

    def outward(self, expr: sp.Expr) -> sp.Expr:
        """In the user's symbols again."""
        return expr.xreplace({NOW: TIME, **{y: x for x, y in self.variables.items()}})

    @cached_property
    def dynamics(self) -> Dynamics:
        model = self.subject.scalar_model
        whole = Dynamics(model.sde, tuple(model.positive)).with_integrals(self.subject.integrands)
        return whole.behind(whole.state(x.name) for x in looks_in(self.asked.parts))

    @cached_property
    def times(self) -> set[sp.Expr]:
        return {x.args[0] for x in looks_in(self.asked.parts)}

    @cached_property
    def switches(self) -> set[sp.Expr]:
        return switching_times(self.dynamics.coefficients, self.dynamics.randoms)

    @cached_property
    def has_moving_edge(self) -> bool:
        """Whether a threshold, or the range of a density's function, moves with t.

        The formula may then differ from one time to another.
        """
        functions = sp.Tuple(*self.asked.functions)
        plain = functions.xreplace({x: sp.Dummy() for x in looks_in(functions)})
        edges = plain if self.asked.operator == "Density" else plain.atoms(*KINKS)
        return any(edge.has(NOW) for edge in edges)

    @cached_property
    def _facts(self) -> Facts:
        """A name in a time is small beside t, and one in a time that is given is the smallest.
        Only T, in a mean that is given the state at t, is the later time."""
        facts, given = self.subject.facts.trial(), {x.args[0] for x, _ in self.asked.given}
        names = sp.Tuple(*self.times).free_symbols - sp.Tuple(NOW, *self.switches).free_symbols
        for k, x in enumerate(sorted(names, key=lambda x: (x not in given, x.name))):
            later = x.name == "T" and NOW in given
            facts.usual[x] = 2 * _LATE if later else sp.Rational(k + 1, 10**6)
        return facts

    def crossings(self, with_given: bool) -> list[sp.Expr]:
        """The values of t at which one of its times passes a switch, or a time that is a number."""
        given = set() if with_given else {x.args[0] for x, _ in self.asked.given}
        fixed = self.switches | {x for x in self.times - given if x.is_number}
        moving = [x for x in self.times if slope_of(x, NOW)]
        found = ((y - x.subs(NOW, 0)) / x.diff(NOW) for x in moving for y in fixed)
        return in_order((x for x in found if self._facts.sample(x) > 0), self._facts)

    def question(self, now: sp.Expr = _LATE, stationary: bool = False) -> Question:
        """With the order that its times have where t is `now`."""
        facts, asked, dynamics = self._facts.trial(), self.asked, self.dynamics
        facts.usual[NOW] = facts.sample(now)
        times = in_order([sp.S.Zero, *self.times], facts)
        if times[0] != 0:
            raise InputError(f"The time {self.outward(times[0])} is before 0. Use a later t.")
        self._require_order(times, facts)
        f = sp.Tuple(*asked.functions) if asked.operator in _JOINT else asked.functions[0]
        if not self.times:  # Nothing random may be left once t has a value, as of t*cos(x) at 0.
            if asked.operator != "E":
                raise InputError("At this time the function is a constant. Use another time.")
            return Question(dynamics, f, facts)
        seen, first = dict(asked.given), in_order(self.times, facts)[0]
        hidden = [x for x in looks_in(f) if x.args[0] == first and x not in seen]
        # An integral up to that time is no part of the state, and so is not given with it.
        integrals = (look(x, first) for x in dynamics.states if x in self.subject.integrands)
        unknown = [*hidden, *(x for x in integrals if x not in seen)]
        if seen and {x.args[0] for x in seen} == {first} and not unknown:
            values = {x: seen.get(look(x, first), look(x, first)) for x in dynamics.states}
            return Question(dynamics.started(first, values), f, facts)
        if stationary:
            if any((x - first).has(NOW) for x in self.times) or not first.has(NOW):
                raise NotStationary("Its times do not all move with t.")
            dynamics = replace(dynamics, begin=first, stationary=True)
        return Question(dynamics, f, facts, seen)

    def _require_order(self, times: list[sp.Expr], facts: Facts) -> None:
        crossings = self.crossings(with_given=False)
        last = facts.sample(times[-1])
        passed = [x for x in self.switches if 0 < facts.sample(x) < last]
        for early, late in pairwise(in_order([*times, *passed], facts)):
            gap = sp.expand(late - early)
            if not any(gap.has(NOW) and sp.expand(gap.subs(NOW, x)) == 0 for x in crossings):
                first, second = map(self.outward, (early, late))
                facts.require(gap, f"This formula is for {first} <= {second}.", weak=True)

    def at(self, time: sp.Expr) -> "Posed":
        """With a number for t, so that times which then meet are one."""
        parts = self.asked
        fixed = Asked(
            parts.operator,
            tuple(f.subs(NOW, time) for f in parts.functions),
            tuple(x.subs(NOW, time) for x in parts.points),
            tuple((x.subs(NOW, time), value.subs(NOW, time)) for x, value in parts.given),
        )
        return Posed(self.subject, fixed)


_JOINT = ("Law", "Density")
