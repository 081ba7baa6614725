"""What a claim can speak of: parameters, moments, and quantities with no closed form."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import sympy as sp
from flint import arb

from derive.algebra.expanding import require_expandable
from derive.algebra.symbols import TIME
from derive.errors import InputError, unknown_name
from derive.model.components import Numbers
from derive.model.model import Model
from derive.moments.solutions import Solutions
from derive.moments.system import moment_system
from derive.odes.linear import regrouped
from derive.pipeline import SECONDS
from derive.reading.expressions import expression
from derive.reading.grammar import Node, plain_name
from derive.reading.literals import INFINITY
from derive.reading.values import read_value
from derive.time_limit import within
from proofs.asymptotics.scales import Leads, X

Sampler = Callable[[sp.Expr, int], arb]
"""From an exact value of X and a number of digits to a ball that holds the quantity."""


@dataclass(frozen=True)
class Root:
    """`value`, where the positive `unknown` solves balance = 1. The balance falls as it grows."""

    unknown: sp.Symbol
    balance: sp.Expr
    value: sp.Expr


@dataclass
class Path:
    """A subject along the way to a limit, where the claim's variable is a function of X.

    `resolve` turns a name or a moment into an expression in X. A quantity with no closed form stays
    a symbol, with an entry in `definitions` (a Root, or a formula in integrals of positive
    functions) for the symbolic route and in `samplers` for the numeric one. `parameters` collects
    the values that were used.
    """

    resolve: Callable[[Node], sp.Expr | None]
    definitions: dict[sp.Symbol, sp.Expr | Root] = field(default_factory=dict)
    samplers: dict[sp.Symbol, Sampler] = field(default_factory=dict)
    parameters: dict[str, sp.Expr] = field(default_factory=dict)


class Subject(Protocol):
    def along(self, variable: str, position: sp.Expr) -> Path: ...

    def require_used(self, names: set[str]) -> None:
        """Refuse a value that the subject does not have and that no claim names: it is a slip."""


def no_value(node: Node, hint: str = "") -> InputError:
    hint = hint or "For Euler's number write exp(1). " * (node.text == "e")
    return node.error(f"No value for {node.text}. {hint}Give it one, as in --set {node.text}=1.")


@dataclass(frozen=True)
class ModelSubject:
    """E[...], Var[...] and Cov[...] of polynomials in the states, from their closed forms."""

    model: Model
    values: Mapping[str, Any]

    def _own(self) -> list[str]:
        return ["t", *self.model.symbols, *(x.name for x in self.model.sde.states)]

    def require_used(self, names: set[str]) -> None:
        for name in map(plain_name, self.values):
            if name not in (*self._own(), *names):
                raise unknown_name("parameter or state", name, self._own())

    def along(self, variable: str, position: sp.Expr) -> Path:
        values = {plain_name(name): value for name, value in self.values.items()}
        time = values.pop("t", None)
        states = {x.name: x for x in self.model.sde.states}
        if variable in states:
            raise InputError(f"{variable} is a state. Take the limit in t or in a parameter.")
        others = {
            sp.Symbol(name): read_value(values.pop(name), name, {})
            for name in list(values)
            if name not in (*self._own(), variable)
        }
        values.pop(variable, None)
        model, given = self.model.numbers(values, free=[variable])
        given |= others
        put = {model.symbols.get(variable, sp.Symbol(variable)): position}
        if time is not None and variable != "t":
            put[TIME] = read_value(time, "t", {})
            if not (put[TIME].is_number and put[TIME].is_extended_nonnegative):
                raise InputError(f"t is {put[TIME]}. Give it a number from 0 up, or inf.")

        def resolve(node: Node) -> sp.Expr | None:
            if node.kind == "moment":
                if variable != "t" and time is None:
                    raise node.error("A moment needs a time. Give it one, as in --set t=1.")
                if variable == "t" and Leads()(position).constant.is_negative:
                    raise node.error("A moment needs t >= 0. Change the point, or its side.")
                path.parameters |= {x.name: v for x, v in given.items()} | (
                    {"t": put[TIME]} if variable != "t" else {}
                )
                return within(
                    SECONDS,
                    lambda: _moment(model, given, node, put[TIME]),
                    "Solving in closed form",
                ).xreplace(put)
            if node.kind != "name" or node.text in ("pi", *INFINITY):
                return None
            symbol = model.symbols.get(node.text, sp.Symbol(node.text))
            if symbol in given:
                path.parameters[node.text] = given[symbol]
            elif symbol not in put:
                raise (
                    node.error(f"{node.text} is random. Write E[{node.text}].")
                    if node.text in states
                    else no_value(node)
                )
            return given.get(symbol, symbol).xreplace(put)

        path = Path(resolve)
        return path


def _require_no_pole(model: Model, time: sp.Expr, node: Node) -> None:
    """A closed form runs on past a pole of the coefficients, but the solution does not."""
    for power in sp.Tuple(*model.sde.expressions()).atoms(sp.Pow):
        base = power.base
        if power.exp.is_negative and base.free_symbols == {TIME} and base.is_polynomial(TIME):
            for pole in sp.solveset(base, TIME, sp.Interval.open(0, sp.oo)).args:
                if pole.is_number and (time.subs(X, 10**25) - pole).is_extended_positive:
                    raise node.error(
                        f"The coefficients are infinite at t = {pole}. Stay before it."
                    )


def _moment(model: Model, given: Mapping[sp.Expr, sp.Expr], node: Node, time: sp.Expr) -> sp.Expr:
    if model.observed or not model.sde.is_scalar:
        raise node.error("Claims about moments need a model of scalar states with no observation.")
    if len(node.args) != 1 + (node.text == "Cov") or node.text == "Cum":
        raise node.error(
            "Write E[f], Var[f] or Cov[f,g], where f and g are polynomials in the states."
        )
    fixed, states = (
        Model(Numbers(given).written_out(model.sde), positive=model.positive),
        model.sde.states,
    )
    _require_no_pole(fixed, time, node)
    names = {x.name: x for x in states} | {x.name: value for x, value in given.items()}
    args = [
        expression(arg, lambda leaf: names.get(leaf.text) if leaf.kind == "name" else None)
        for arg in node.args
    ]
    factors = [args[0]] if node.text == "E" else [args[0] * args[-1], args[0], args[-1]]
    for factor in factors:
        require_expandable(factor)
        if not factor.is_polynomial(*states) or not factor.free_symbols <= {
            *states,
            TIME,
            *model.symbols.values(),
        }:
            raise node.error(
                f"{factor} is not a polynomial in the states {', '.join(map(str, states))}."
            )
    polynomials = [sp.Poly(factor, *states) for factor in factors]
    needed = tuple({n for poly in polynomials for n in poly.monoms() if any(n)})
    system = moment_system(fixed, 1, also=needed)
    if system.unclosed or not set(needed) <= system.symbols.keys():
        raise node.error(
            "The moment equations do not close, so this has no closed form. Use simulate."
        )
    solutions = Solutions(fixed, system, 1)
    forms = solutions.steady().values if time == sp.oo else solutions.in_time
    if any(system.symbols[n] not in forms for n in needed):
        raise node.error("This moment has no stationary value. Give a finite t.")
    mean, *others = (
        sp.Add(*(c * (forms[system.symbols[n]] if any(n) else 1) for n, c in poly.terms()))
        for poly in polynomials
    )
    return regrouped(mean - others[0] * others[1]) if others else mean
