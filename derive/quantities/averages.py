"""What the moment equations do not give: the mean of any function of the path, and laws,
densities, spectra and explicit solutions. Each has a plan, which is solved or evaluated."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import pairwise

import sympy as sp

from derive.algebra.conditions import Condition, Need
from derive.algebra.equations import Equation, Group
from derive.algebra.symbols import TIME
from derive.errors import InputError, ItokitError, NoClosedForm, UndecidedError
from derive.moments.generator import NotClosed, monomial
from derive.moments.validity import Validity
from derive.odes.steady import Steady
from derive.processes.distributions import OUTSIDE, density_plan, law_plan
from derive.processes.dynamics import NOW, NotStationary, looks_in
from derive.processes.explicit import path_plan
from derive.processes.limits import limit_in_time
from derive.processes.means import Question, mean_plan
from derive.processes.plans import Plan, Solved, joined
from derive.processes.spectra import spectrum_plan
from derive.quantities.family import Atoms, Family, Formulas, caveats, remembered
from derive.quantities.moments import Moments
from derive.quantities.plan_equations import backward_equations, forward_equations
from derive.quantities.questions import Posed
from derive.quantities.subject import Asked, Subject
from derive.time_limit import stage
from derive.writing.derivation import Derivation

_PLANS: dict[str, Callable[[Question, tuple[sp.Expr, ...]], Plan]] = {
    "E": lambda question, _: mean_plan(question),
    "Law": lambda question, _: law_plan(question),
    "Density": density_plan,
    "Path": lambda question, _: path_plan(question),
    "Spectrum": lambda question, points: spectrum_plan(question, points[0]),
}


class Averages(Family):
    """It also takes the moments that the family of moments declines."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._moments, self._used = Moments(subject), dict[sp.Symbol, Validity]()
        self.posed, self._plan = cache(self._pose), remembered(self._planned)
        self.solved = remembered(self._solve)

    def owns(self, atom: sp.Symbol) -> bool:
        options = self.subject.options
        exact = not (options.closure or options.expand is not None or self.model.is_loop)
        return atom in self.subject.asked or (exact and atom in self.subject.moments)

    def is_timed(self, atom: sp.Symbol) -> bool:
        asked = self.subject.asked.get(atom)
        if asked is None or asked.operator == "Spectrum":
            return asked is None
        now = sp.Tuple(*asked.functions).has(*self.subject.states, *self.subject.integrands)
        return now or asked.parts.has(TIME)

    def in_evaluable(self, atom: sp.Symbol) -> sp.Expr:
        """A central moment or a cumulant is a polynomial in means."""
        return self.subject.in_basis(atom, self.subject.basis("raw"))

    def means(self, *formulas: sp.Expr) -> list[sp.Symbol]:
        """The atoms that have a plan, in which these are written."""
        symbols = (
            y for f in formulas for x in f.free_symbols for y in self.in_evaluable(x).free_symbols
        )
        return sorted(filter(self.owns, set(symbols)), key=str)

    def _pose(self, atom: sp.Symbol) -> Posed:
        subject = self.subject
        if self.model.is_loop:
            raise NoClosedForm(
                f"In a filter or a controller only moments at t are derived, and {atom} is none. "
                "Use simulate."
            )
        if atom in subject.asked:
            return Posed(subject, subject.asked[atom])
        return Posed(subject, Asked("E", (monomial(subject.states, subject.moments[atom][1]),)))

    @stage("Finding a route", "Simplify the quantity, or use simulate.")
    def _planned(self, key: tuple[Posed, sp.Expr]) -> Plan:
        posed, now = key
        operator = posed.asked.operator
        if now == sp.oo or operator == "Spectrum":
            return _PLANS[operator](posed.question(stationary=True), posed.asked.points)
        return _PLANS[operator](posed.question(now), posed.asked.points)

    def _solve(self, plan: Plan) -> Solved:
        return plan.solved(self.subject.free.values())

    def plan(self, atom: sp.Symbol, now: sp.Expr, exactly: bool = False) -> Plan:
        """The one that holds around the time `now`, or `exactly` there. At inf it is stationary."""
        posed = self.posed(atom)
        try:
            plan = self._plan((posed.at(now) if exactly else posed, now))
        except NoClosedForm as error:
            if atom in self.subject.moments:
                self._moments.validity([atom]).require_possible()
                self._moments.system([atom]).require_closed()
            if posed.asked.operator != "E":
                raise
            raise NoClosedForm(f"{atom} has no exact route. {error} {_remedy(posed)}") from None
        self._used[atom] = plan.validity
        plan.validity.require_possible()
        self.subject.remark(*plan.notes)
        return plan

    def plan_at(self, atom: sp.Symbol, time: sp.Expr) -> Plan:
        """Times between two crossings share one."""
        if time == sp.oo:
            return self.plan(atom, time)
        posed = self.posed(atom)
        crossings = posed.crossings(with_given=True)
        early = any(x.subs(NOW, time) <= 0 for x in posed.times - {0})
        if early or time in (0, *crossings) or posed.has_moving_edge:
            return self.plan(atom, time, exactly=posed.asked.operator != "Spectrum")
        return self.plan(atom, _inside(crossings)[sum(bool(x < time) for x in crossings)])

    def _pieces(self, atom: sp.Symbol) -> list[tuple[Plan, sp.Basic]]:
        """Each with the times up to which it holds."""
        crossings = self.posed(atom).crossings(with_given=False)
        limits = [*(x > TIME for x in crossings), sp.true]
        plans = [self.plan(atom, now) for now in _inside(crossings, self.posed(atom).times)]
        return list(zip(plans, limits, strict=True))

    def _closed_form(self, atom: sp.Symbol) -> sp.Expr:
        posed = self.posed(atom)
        value = sp.Piecewise(*((self.solved(x).value, until) for x, until in self._pieces(atom)))
        named = {x.name for x, _ in posed.asked.given}
        if named and (others := [str(x) for x in looks_in(value) if x.name not in named]):
            listed = " and ".join(others).replace(str(NOW), "t")
            self.subject.remark(f"The mean is given the whole state, so also {listed}.")
        return posed.outward(value)

    def closed_forms(self, atoms: Atoms) -> Formulas:
        forms = {x: self._closed_form(x) for x in self.means(*atoms)}
        return {x: self.in_evaluable(x).xreplace(forms) for x in atoms}

    def conditions(self, atom: sp.Symbol) -> list[Condition]:
        found = list(self.poles)
        for mean in self.means(atom):
            with suppress(ItokitError):
                for plan, until in self._pieces(mean):
                    found += [self._condition(mean, x, until) for x in self._needs(plan)]
        return found

    @cached_property
    def poles(self) -> list[Condition]:
        return [] if self.model.is_loop else self._moments.poles

    def _needs(self, plan: Plan) -> tuple[Need, ...]:
        with suppress(UndecidedError):
            return self.solved(plan).needs
        unknowns = [x for stage in plan.stages for x in stage.rates]
        return tuple(need for need in plan.facts.needs if not need.margin.has(*unknowns))

    def _condition(self, atom: sp.Symbol, need: Need, until: sp.Basic) -> Condition:
        complaint = f"{atom}: {need.complaint}".replace(str(NOW), "t")
        need = replace(need.map(self.posed(atom).outward), complaint=complaint)
        found = self.subject.facts.condition(need)
        return found if until == sp.true else Condition(found.relation | ~until, found.complaint)

    def parameters(self, atom: sp.Symbol) -> list[sp.Expr]:
        subject = self.subject
        typed = subject.asked[atom].parts if atom in subject.asked else sp.Tuple()
        inside = typed.xreplace(subject.integrands).free_symbols
        return [*super().parameters(atom), *(x for x in subject.free.values() if x in inside)]

    def validity(self, atoms: Atoms) -> Validity:
        found = []
        for atom in self.means(*atoms):
            for search in (self._pieces, partial(self.plan, now=sp.oo)):
                if atom not in self._used:
                    with suppress(ItokitError):
                        search(atom)
            if atom in self._used:
                found.append(self._used[atom])
            elif atom in self.subject.moments:
                found.append(self._moments.validity([atom]))
        return joined(found)

    def defining(self, atoms: Atoms) -> Derivation:
        subject, result = self.subject, Derivation.of()
        moments, rest = [x for x in atoms if x in subject.moments], list(atoms)
        if moments:
            with suppress(NotClosed):
                result = self._moments.defining(moments)
                rest = [x for x in atoms if x not in moments]
        for atom in self.means(*rest):
            result += self._equations(atom)
        central = (Equation(x, self.in_evaluable(x)) for x in rest if self.in_evaluable(x) != x)
        return result + Derivation.of(Group("conversions", "In terms of means", tuple(central)))

    def _equations(self, atom: sp.Symbol) -> Derivation:
        """Those of the means where they close. Else the plan's, and else those that do not."""
        posed = self.posed(atom)
        forward = forward_equations(posed)
        if forward is not None and not forward.unclosed:
            return forward + caveats(self.validity([atom]))
        try:
            plan = self._pieces(atom)[-1][0]
        except ItokitError:
            if forward is None:
                raise
            return forward
        return backward_equations(atom, plan, posed) + caveats(plan.validity)

    def steady(self, formulas: Formulas) -> Steady:
        result = Steady({}, {})
        for name, formula in formulas.items():
            formula = self.subject.in_basis(formula, self.subject.basis("raw"))
            try:
                value, needs = self._stationary(formula)
            except NotStationary as error:
                result.absent[name] = str(error)
            except _OnlyNumbers as error:
                result.unsolved[name] = str(error)
            else:
                facts = self.subject.facts
                if broken := [x for x in needs if facts.is_true(x) is False]:
                    if broken[0].complaint != OUTSIDE:
                        result.absent[name] = broken[0].complaint
                        continue
                    value, needs = sp.S.Zero, ()
                inside = [facts.condition(x).relation for x in needs if x.complaint == OUTSIDE]
                if inside:
                    self.subject.remark(
                        f"The density is 0 unless {' and '.join(map(str, inside))}."
                    )
                tests = (x for x in needs if x.complaint != OUTSIDE and not _is_a_lag(x))
                result.values[name], result.conditions[name] = (
                    value,
                    tuple(map(facts.margin, tests)),
                )
        return result

    def _stationary(self, formula: sp.Expr) -> Solved:
        """Under the stationary law. Where there is none, the formula may still have a limit."""
        atoms, values, needs = self.means(formula), {}, list[Need]()
        for atom in (x for x in atoms if self.posed(x).asked.operator == "Path"):
            raise InputError(f"{atom} has no stationary value. Ask for the Law.")
        try:
            plans = {x: self.plan(x, sp.oo) for x in atoms}
        except (NotStationary, NoClosedForm, NotClosed) as error:
            with suppress(ItokitError):
                return self._limit(formula, atoms)
            raise error from None
        for atom, plan in plans.items():
            try:
                solved = self.solved(plan)
            except UndecidedError as error:
                raise _OnlyNumbers(str(error)) from None
            outward = self.posed(atom).outward
            values[atom] = outward(solved.value)
            needs += [need.map(outward) for need in solved.needs]
        return Solved(formula.xreplace(values), tuple(x for x in needs if not x.margin.has(TIME)))

    def _limit(self, formula: sp.Expr, atoms: Atoms) -> Solved:
        facts, values = self.subject.facts.trial(), {}
        for atom in atoms:
            solved = self.solved(self._pieces(atom)[-1][0])
            values[atom] = self.posed(atom).outward(solved.value)
            for need in (x.map(self.posed(atom).outward) for x in solved.needs):
                if need.when:
                    # It would explode in the end, so the case must not arise.
                    facts.require(-sp.Min(*need.when), need.complaint, weak=True)
                else:
                    facts.take(need.map(partial(limit_in_time, facts=facts, growing=True)))
        if self.poles:
            raise NotStationary(self.poles[0].complaint)
        return Solved(limit_in_time(formula.xreplace(values), facts), tuple(facts.needs))


class _OnlyNumbers(Exception):
    pass


def _is_a_lag(need: Need) -> bool:
    """That h >= 0 goes without saying."""
    return need.weak and bool(need.margin.is_Symbol)


def _inside(crossings: list[sp.Expr], times: Collection[sp.Expr] = ()) -> list[sp.Expr]:
    """A time before the first, between each two, and after the last and all fixed `times`."""
    edges = [sp.S.Zero, *crossings]
    late = 2 * sp.Add(edges[-1], *(x for x in times if x.is_number), 500)
    return [*((a + b) / 2 for a, b in pairwise(edges)), late]


def _remedy(posed: Posed) -> str:
    at_once = posed.times == {NOW} and not posed.asked.given
    return "Use simulate" + (", or --closure normal for an approximation." if at_once else ".")
