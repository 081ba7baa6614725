"""From a model to its derivation: the one function that runs the stages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.algebra.equations import Equation, Group
from derive.algebra.symbols import TIME
from derive.control.pipeline import derive_lqg
from derive.control.solutions import with_closed_forms
from derive.errors import InputError
from derive.model.model import Model
from derive.model.model_file import Source, load_model
from derive.moments.calculus import calculus_equations
from derive.moments.linear import linear_moments
from derive.moments.solutions import Solutions, validity
from derive.moments.system import MomentSystem, moment_system
from derive.time_limit import within
from derive.writing.derivation import Derivation

SECONDS = 60
"""The time limit of each symbolic stage."""


def derive_model(
    model: Source,
    values: Mapping[str, Any] | None = None,
    *,
    order: int = 2,
    kind: str = "raw",
    closure: str | None = None,
    expand: int | None = None,
    closed_form: bool = False,
    steady: bool = False,
    generator: bool = False,
    ito: sp.Expr | str | None = None,
    fokker_planck: bool = False,
) -> Derivation:
    """The moment equations of a model up to `order`, and whatever else is asked for.

    `kind` is raw, central or cumulant. `values` are put in exactly; the model's defaults are not.
    `expand` is the degree of the Taylor polynomial that replaces a non-polynomial term. A model
    with an observation gives its filter, controller and closed loop instead.
    """
    loaded = load_model(model).with_values(values or {})
    asked = within(
        SECONDS,
        lambda: calculus_equations(loaded, generator, ito, fokker_planck),
        "Itô calculus",
        "Use a simpler function.",
    )
    extra = tuple(Group(label, *entry) for label, entry in asked.items())
    head = Group("model", "Model, in Itô form", loaded.sde.equations())
    remarks = loaded.sde.remarks()
    if extra and not (closed_form or steady or closure):
        return Derivation(
            loaded.name, (head, *extra), {}, {}, notes=remarks, notation=loaded.notation
        )
    if loaded.observed or not loaded.sde.is_scalar:
        if order != 2 or closure or steady or expand is not None:
            raise InputError(
                "A linear-Gaussian model gives its means and covariances. Drop --order, --closure, "
                "--expand and --steady."
            )
        result = within(
            SECONDS,
            lambda: _linear(loaded, head, closed_form),
            "The derivation",
            "Drop --closed-form, or --set some parameters.",
        )
    else:
        system = within(
            SECONDS,
            lambda: moment_system(loaded, order, kind, closure, expand),
            "Deriving the equations",
            "Lower the order.",
        )
        result = _of_system(loaded, head, system)
        if closed_form or steady:
            solutions = Solutions(loaded, system, order)
            remedy = "Lower the order, --set some parameters, or use solve for numbers."
            if closed_form:
                result = within(
                    SECONDS,
                    lambda: _with_closed_forms(result, solutions),
                    "Solving in closed form",
                    remedy,
                )
            if steady:
                result = within(
                    SECONDS,
                    lambda: _with_steady(result, solutions),
                    "Finding the stationary moments",
                    remedy,
                )
    return replace(result, groups=result.groups + extra, notes=remarks + result.notes)


def _linear(model: Model, head: Group, closed_form: bool) -> Derivation:
    if closed_form and not model.sde.is_scalar:
        raise InputError("Closed forms need scalar states. Write the vectors' components out.")
    if model.observed:
        lqg = derive_lqg(model)
        return with_closed_forms(lqg) if closed_form else lqg.derivation
    means, spreads = linear_moments(model.sde)
    group = Group("moments", "Means and covariances", means + spreads)
    return Derivation(
        model.name,
        (head, group),
        _by_name(group.rates),
        _by_name(group.boundary),
        notation=model.notation,
    )


def _by_name(values: Mapping[sp.Symbol, sp.Expr]) -> dict[str, sp.Expr]:
    return {x.name: value for x, value in values.items()}


def _of_system(model: Model, head: Group, system: MomentSystem) -> Derivation:
    odes = tuple(Equation(x, rate, "ode") for x, rate in system.rates.items())
    start = tuple(Equation(x, value, at=sp.S.Zero) for x, value in system.initial.items())
    groups = (
        head,
        Group("moments", "Moment equations", odes),
        Group("initial", "Initial values", start),
    )
    return Derivation(
        model.name, groups, _by_name(system.rates), _by_name(system.initial),
        unclosed=system.unclosed, approximate=system.approximate, notes=system.notes,
        notation=model.notation,
    )  # fmt: skip


def _relations(label: str, title: str, relations: list[sp.Basic]) -> tuple[Group, ...]:
    equations = tuple(Equation(sp.S.Zero, relation, "relation") for relation in relations)
    return (Group(label, title, equations),) if relations else ()


def _with_closed_forms(result: Derivation, solutions: Solutions) -> Derivation:
    forms = solutions.in_time
    conditions = [
        sp.Ne(x, 0, evaluate=False) for x in validity(forms, tuple(solutions.model.positive))
    ]
    group = Group(
        "closed-forms",
        "Closed forms, proved by substitution",
        tuple(Equation(x, form, at=TIME) for x, form in forms.items()),
    )
    groups = (
        *result.groups,
        group,
        *_relations("validity", "Valid where (elsewhere, take the limit)", conditions),
    )
    idle = ["Every moment stays 0 from this start. Set another, as in --set STATE=x0."]
    return replace(
        result, groups=groups, closed_forms=_by_name(forms), conditions=tuple(conditions),
        notes=(*result.notes, *idle * (set(forms.values()) == {0})),
    )  # fmt: skip


def _with_steady(result: Derivation, solutions: Solutions) -> Derivation:
    steady = solutions.steady()
    tests = dict.fromkeys(test for tests in steady.conditions.values() for test in tests)
    stability = [sp.Gt(test, 0, evaluate=False) for test in tests]
    equations = tuple(Equation(x, value, at=sp.oo) for x, value in steady.values.items())
    groups = [Group("steady", "Stationary moments", equations)] if equations else []
    missing = ", ".join(x.name for x in solutions.outputs if x not in steady.values)
    notes = (
        [f"No stationary value, as the system is unstable or not damped: {missing}."]
        if missing
        else []
    )
    return replace(
        result,
        groups=(*result.groups, *groups, *_relations("stability", "Reached if", stability)),
        steady=_by_name(steady.values),
        stability=tuple(stability),
        notes=(*result.notes, *notes),
    )
