"""The mean of any function of the path, by the first route that is known to hold."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.gaussians import gaussian_mean
from derive.algebra.integrals import integral, require_convergence
from derive.algebra.terms import split_exponential, terms_in
from derive.errors import NoClosedForm, UndecidedError
from derive.processes.backward import backward_mean
from derive.processes.charts import Chart, chart_of
from derive.processes.dynamics import Dynamics, NotStationary, look, looks_in
from derive.processes.plans import Plan
from derive.processes.transitions import chi_square, gaussian_moments

Route = Callable[[Plan], sp.Expr]


@dataclass(frozen=True)
class Question:
    """About `f`, a function of the states at some times. `seen` gives the values at other times,
    where they are not simply the start."""

    dynamics: Dynamics
    f: sp.Expr
    facts: Facts
    seen: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)

    @cached_property
    def in_chart(self) -> tuple[Chart, "Question"]:
        """The same, in the variables that make the model linear or affine."""
        facts = self.facts.trial()
        chart = chart_of(self.dynamics, facts)
        seen = dict(self.seen)
        for old in self.seen:
            if change := chart.changes.get(old.name):
                seen[look(change.y, old.args[0])] = change.forward.subs(change.x, seen.pop(old))
        return chart, Question(chart.dynamics, chart.pulled(self.f), facts, seen)

    def gaussian(self, plan: Plan) -> tuple[list[sp.Symbol], sp.Expr, sp.Matrix, sp.Matrix]:
        """Variables for the looks, f in those, and their mean and covariance."""
        looks = looks_in(self.f)
        variables = [sp.Dummy(real=True) for _ in looks]
        f = self.f.xreplace(dict(zip(looks, variables, strict=True)))
        return variables, f, *gaussian_moments(self.dynamics, looks, self.seen, plan)


def _backward(question: Question, plan: Plan) -> sp.Expr:
    if question.seen:
        raise NoClosedForm(
            "A mean of what comes before the given time needs a Gaussian model. "
            "An integral may start there, as in Int[f,s,t]."
        )
    return backward_mean(question.dynamics, question.f, plan)


def _gaussian(question: Question, plan: Plan) -> sp.Expr:
    variables, f, mean, covariance = question.gaussian(plan)
    return gaussian_mean(f, variables, mean, covariance, plan.facts)


def _by_density(question: Question, plan: Plan) -> sp.Expr:
    looks, y = looks_in(question.f), sp.Dummy("y", positive=True)
    if len(looks) > 1 or question.seen:
        raise NoClosedForm("No joint density is known for this model.")
    law = chi_square(question.dynamics, looks[0].args[0], plan.facts)
    f = question.f.xreplace({looks[0]: law.low + y})
    if law.memory == 0:
        return integral(f * law.density(law.low + y), y, sp.S.Zero, sp.oo, plan.facts)
    # Near 0 the density is a power, which the Bessel function hides.
    like = y ** (law.degrees / 2 - 1) * sp.exp(-y / (2 * law.scale))
    require_convergence(f * like, y, sp.S.Zero, sp.oo, plan.facts)
    return sp.Integral(f * law.density(law.low + y), (y, 0, sp.oo))


def _is_transform(f: sp.Expr) -> bool:
    parts = map(split_exponential, terms_in(f, looks_in(f)))
    return all(factor == 1 and not exponent.has(sp.I) for factor, exponent in parts)


def _routes(question: Question) -> Iterator[tuple[Question, Route]]:
    """A Gaussian's formulas are the shorter ones, except for those of Riccati's equations."""

    def of(asked: Question) -> Iterator[tuple[Question, Route]]:
        late = _is_transform(asked.f) and not asked.dynamics.stationary
        first = asked.dynamics.is_gaussian and not late
        for route in (_gaussian, _backward) if first else (_backward, _gaussian):
            yield asked, partial(route, asked)

    yield from of(question)
    try:
        chart, moved = question.in_chart
    except NoClosedForm:
        return
    if chart.changes:
        yield from of(moved)
    yield moved, partial(_by_density, moved)


def mean_plan(question: Question) -> Plan:
    """If no route is certified, it is the first one that gives equations at all."""
    if not looks_in(question.f):
        return Plan(question.facts.trial(), question.f)
    formal, failures = list[Plan](), list[UndecidedError]()
    for asked, route in _routes(question):
        plan = Plan(asked.facts.trial())
        try:
            plan.value = route(plan)
        except (NoClosedForm, NotStationary) as error:
            failures.append(error)
            continue
        if plan.validity.certified:
            return plan
        formal.append(plan)
    if formal:
        return formal[0]
    raise next((x for x in failures if isinstance(x, NotStationary)), failures[0])
