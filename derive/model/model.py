"""A model: an SDE with its observation, control problem, unknown parameters and defaults."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.matrices import substitute, symbols_in
from derive.algebra.symbols import TIME, exact
from derive.errors import InputError, unknown_name
from derive.model.functions import definition, functions_of_time, with_definitions
from derive.model.laws import Law, read_law
from derive.model.paths import as_function, is_timed_name, with_paths
from derive.model.sde import SDE
from derive.reading.grammar import plain_name
from derive.reading.values import read_value
from derive.writing.derivation import UNTITLED

Values = Mapping[str, Any]
"""Settings by name, as they come from --set, a file or Python."""
Given = dict[sp.Expr, sp.Expr]
"""Settings by symbol, read into exact scalars and explicit matrices."""


@dataclass(frozen=True)
class Control:
    """Choose `inputs`, zero before `start`, to minimise the expectation of

        the integral of exp(-discount t) cost, plus exp(-discount end) terminal.

    With an infinite `end` and no discount, it is the cost per unit of time in the long run.
    """

    inputs: Sequence[sp.Expr]
    cost: sp.Expr
    end: sp.Expr
    start: sp.Expr = sp.S.Zero
    terminal: sp.Expr = sp.S.Zero
    discount: sp.Expr = sp.S.Zero

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return self.cost, self.end, self.start, self.terminal, self.discount

    @property
    def endless(self) -> bool:
        return bool(self.end == sp.oo)

    @property
    def averaged(self) -> bool:
        return self.endless and self.discount == 0

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Control":
        return Control(self.inputs, *(change(exact(x)) for x in self.formulas))


@dataclass(frozen=True)
class Claim:
    """A statement that is kept with the model, and the values at which it is to be judged. With
    `every`, the other parameters do not take their defaults."""

    statement: str
    values: Values = field(default_factory=dict)
    every: bool = False


@dataclass(frozen=True)
class Model:
    """`sde` holds the observed signals too, and `observed` names them.

    `parameters` are defaults for numeric work, by name. `unknown` gives the Gaussian prior of each
    constant that is to be learnt. `scalar_case` says how to write a matrix when all sizes are 1.

    A model that was read from text has the calculus that it was `typed_in`, and `remarks` on how it
    was read. Its names may stand for paths until they get a value: see paths.py. `functions`
    are those that it declares, each with its formula once it has one.
    """

    sde: SDE
    name: str = UNTITLED
    parameters: Mapping[str, Any] = field(default_factory=dict)
    positive: Sequence[str] = ()
    observed: Sequence[sp.Expr] = ()
    unknown: Mapping[sp.Expr, Law] = field(default_factory=dict)
    control: Control | None = None
    scalar_case: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    notation: Mapping[str, str] = field(default_factory=dict)
    claims: Mapping[str, Claim] = field(default_factory=dict)
    typed_in: str | None = None
    remarks: Sequence[str] = ()
    functions: Mapping[str, sp.Lambda] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.control:
            object.__setattr__(self, "control", self.control.map(exact))
            self._check_control(self.control)
        self._name_listed_starts()

    def _check_control(self, control: Control) -> None:
        varying = {TIME, *self.sde.states, *control.inputs, *self.unknown}
        for key in ("start", "end", "discount"):
            value = getattr(control, key)
            for symbol in varying.intersection(symbols_in(value)):
                raise InputError(f"[control] {key} depends on {symbol}. Make it a constant.")
            if value.has(sp.oo, -sp.oo) and not (key == "end" and control.endless):
                raise InputError(f"[control] {key} is infinite. Give it a finite value.")
        for symbol in set(control.inputs).intersection(symbols_in(control.terminal)):
            raise InputError(f"[control] terminal holds the input {symbol}. Use the states only.")
        if control.endless and control.terminal != 0:
            raise InputError("A terminal cost needs a finite end. Drop one of the two.")
        if control.endless and any(x.has(TIME) for x in (*self.sde.expressions(), control.cost)):
            raise InputError(
                "An infinite horizon needs coefficients that do not depend on t. "
                'Give a finite end. For a factor exp(-beta*t) in the cost, write discount = "beta".'
            )

    @property
    def is_loop(self) -> bool:
        """Whether it has a filter or a controller. With no observation, the state is seen."""
        return bool(self.observed or self.unknown or self.control)

    def _name_listed_starts(self) -> None:
        """A start given as a list becomes a parameter x_0, since a vector's size may be open."""
        for state, law in self.sde.initial.items():
            if isinstance(law.args[0], sp.MatrixBase):
                if not state.is_Matrix:
                    raise InputError(f"{state} is a scalar, but starts at a list. Give one number.")
                name = sp.MatrixSymbol(f"{state}_0", *state.shape)
                listed = {name.name: law.args[0]}
                initial = {**self.sde.initial, state: name}
                object.__setattr__(self, "parameters", {**self.parameters, **listed})
                object.__setattr__(self, "sde", replace(self.sde, initial=initial))

    @cached_property
    def symbols(self) -> dict[str, sp.Expr]:
        """The parameters, by name."""
        found = [
            *self.sde.expressions(),
            *(x for law in self.unknown.values() for x in law.numbers),
        ]
        taken = {TIME, *self.sde.states, *self.sde.marks}
        if self.control:
            found += self.control.formulas
            taken |= set(self.control.inputs)
        return {x.name: x for x in symbols_in(*found) if x not in taken}

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Model":
        return replace(
            self,
            sde=self.sde.map(change),
            unknown={name: law.map(change) for name, law in self.unknown.items()},
            control=self.control and self.control.map(change),
        )

    @cached_property
    def roots(self) -> dict[str, str]:
        """The matrix that each symbol of the scalar case sets: Sigma for sigma."""
        return {
            str(*form.free_symbols): matrix.name
            for matrix, form in self.scalar_case.items()
            if len(form.free_symbols) == 1
        }

    def spelling(self, typed: str) -> str:
        """The model's own name for a setting. A subscript's case and underscores are free."""

        def loosely(name: str) -> str:
            return name[:1] + name[1:].lower().replace("_", "")

        name = plain_name(str(typed)).replace("(t)", "_t")
        own = dict.fromkeys([*self.symbols, *self.roots])
        near = [x for x in own if loosely(x) == loosely(name)]
        return near[0] if self.scalar_case and name not in own and len(near) == 1 else name

    def field_of(self, typed: str) -> str:
        """The parameter that a setting sets."""
        name = self.spelling(typed).partition("(")[0]
        return name if name in self.symbols else self.roots.get(name, name)

    def settings(self, values: Values) -> tuple["Model", Given]:
        """As read_values, over the defaults, with each value worked out from the others."""
        overridden = set(map(self.field_of, values))
        defaults = {n: v for n, v in self.parameters.items() if self.field_of(n) not in overridden}
        model, own = self.read_values(defaults | {self.spelling(n): v for n, v in values.items()})
        listed = {n: v for n, v in model.parameters.items() if v is not self.parameters.get(n)}
        given = own | (model.read_values(listed)[1] if listed else {})
        for _ in range(len(given)):
            known = {x: value for x, value in given.items() if not value.has(x)}
            given = {
                x: v if isinstance(v, sp.MatrixBase) else substitute(v, known)
                for x, v in given.items()
            }
        self._check_values(given)
        if (
            model.control
            and substitute(model.control.discount, given) == 0 != model.control.discount
        ):
            model = replace(model, control=replace(model.control, discount=sp.S.Zero))
        timed = {x: v for x, v in given.items() if v.has(TIME) and model.is_loop}
        return model.map(lambda expr: substitute(expr, timed)) if timed else model, given

    def numbers(self, values: Values, free: Sequence[str] = ()) -> tuple["Model", Given]:
        """As settings, with a number for each parameter that is not `free`, and for no other."""
        model, given = self.settings(values)
        given = {x: value for x, value in given.items() if x.name not in free}
        require_numbers([x for name, x in model.symbols.items() if name not in free], given)
        return model, given

    def with_values(self, values: Values) -> "Model":
        """With `values` put in exactly. A state's name sets its initial value."""
        model, given = self.read_values(values)
        for symbol, value in given.items():
            if isinstance(value, sp.MatrixBase) or value == sp.oo or symbol in self.unknown:
                raise InputError(
                    f"{symbol} stays a symbol in a derivation. Set it in numeric work."
                )
        if not given:
            return model
        return model._with_formulas(lambda expr: substitute(expr, given), given.values())

    def _with_formulas(
        self, put_in: Callable[[sp.Expr], sp.Expr], formulas: Iterable[sp.Expr]
    ) -> "Model":
        """Return the model as it would have been read with these formulas in its equations.

        A Stratonovich equation was converted while their names were still free of the states. If
        a formula brings a state into the noise, Itô's correction has to be worked out again.
        """
        model = self.map(put_in)
        states = self.sde.states
        if self.typed_in != "stratonovich" or not any(x.has(*states) for x in formulas):
            return model
        drift = list(model.sde.drift)
        for i in range(len(states)):
            missing = model.sde.ito_correction(i) - put_in(self.sde.ito_correction(i))
            drift[i] += sp.factor_terms(sp.expand(missing))
        return replace(model, sde=replace(model.sde, drift=drift))

    def with_functions(self) -> "Model":
        """With each name such as theta_t that is left as an unspecified function of time."""
        timed = {x: as_function(x) for x in self.symbols.values() if is_timed_name(x)}
        return self.map(lambda expr: expr.xreplace(timed)) if timed and self.typed_in else self

    def read_values(self, values: Values) -> tuple["Model", Given]:
        """The model with the initial values among `values` set, and the rest by symbol."""
        model, values = self._with_definitions(values)
        return model._read_values(values)

    @property
    def callables(self) -> dict[str, sp.Lambda]:
        """The declared functions, and those of time whose derivative is taken."""
        return {**functions_of_time(*self.sde.expressions()), **self.functions}

    @property
    def unspecified(self) -> list[sp.Expr]:
        """The functions that its equations hold and that have no formula."""
        calls = sp.Tuple(*self.sde.expressions()).atoms(AppliedUndef)
        heads = {self.functions[x.name].expr if x.name in self.functions else x for x in calls}
        return sorted(heads, key=str)

    def _with_definitions(self, values: Values) -> tuple["Model", Values]:
        """With the formulas of functions put in, and the values that are left."""
        functions, found, rest = self.callables, {}, {}
        for typed, value in values.items():
            name = self.spelling(typed)
            if given := definition(name, value, functions, self.symbols):
                found[given[0]] = given[1]
            if not given or name in self.symbols:
                rest[typed] = value
        if not found:
            return self, values
        bodies = [formula.expr for formula in found.values()]
        model = self._with_formulas(lambda expr: with_definitions(expr, found), bodies)
        return replace(model, functions={**self.functions, **found}), rest

    def _read_values(self, values: Values) -> tuple["Model", Given]:
        states = {x.name: x for x in self.sde.states}
        names = self.symbols | states
        entries: dict[str, Any] = {}
        for typed, text in values.items():
            name, value = self._entry(typed, text)
            if name in entries and self.scalar_case:
                raise InputError(f"{name} is set twice, once as {typed}. Keep one form.")
            entries[name] = value
        laws = {states[n]: read_law(v, n, names) for n, v in entries.items() if n in states}
        model = replace(self, sde=replace(self.sde, initial={**self.sde.initial, **laws}))
        given = {n: read_value(v, n, names) for n, v in entries.items() if n not in states}
        # A value may bring in a new symbol, which another value then sets.
        scalars = [v for v in given.values() if not isinstance(v, sp.MatrixBase)]
        brought = sorted(symbols_in(*scalars), key=lambda x: x == sp.Symbol(x.name))
        names |= {x.name: x for x in brought if x != TIME} | model.symbols
        for name in given:
            if name not in names:
                raise unknown_name("parameter or state", name, [*names, *self.roots])
        result = {names[name]: value for name, value in given.items()}
        if model.control and result.get(model.control.end) == sp.oo:
            end = model.control.end
            del result[end]
            defaults = {name: x for name, x in model.parameters.items() if name != end.name}
            model = replace(model, control=replace(model.control, end=sp.oo), parameters=defaults)
        self._check_values(result)
        return model._with_paths({*given, *self.parameters}), result

    def require_specified(self) -> None:
        for call in self.unspecified:
            example = f"1 + {call.args[0]}" if call.args == (TIME,) else f"{call.args[0]}^2"
            raise InputError(f'No formula for {call}. Give it, as in --set "{call}={example}".')

    def _with_paths(self, valued: set[str]) -> "Model":
        if self.typed_in is None:
            return self
        constants = {*valued, *self.positive, *map(str, self.unknown)}
        open_names = {name: x for name, x in self.symbols.items() if name not in constants}
        sde, remarks = with_paths(self.sde, open_names, self.typed_in == "stratonovich")
        return replace(self, sde=sde, remarks=(*self.remarks, *remarks)) if remarks else self

    def _entry(self, typed: str, value: Any) -> tuple[str, Any]:
        """A symbol of the scalar case sets its matrix: sigma = 2 is Sigma = 4."""
        name, matrix = self.spelling(typed), self.field_of(typed)
        if name == matrix:
            return name, value
        number = read_value(value, name, {})
        if isinstance(number, sp.MatrixBase):
            raise InputError(f"{name} takes one number. For a matrix, set {matrix}.")
        return matrix, self.scalar_case[sp.Symbol(matrix)].xreplace({sp.Symbol(name): number})

    def _check_values(self, given: Given) -> None:
        """Refuse a value of the wrong kind. Only the width of a prior may be infinite."""
        widths = symbols_in(*(law.args[-1] for law in self.unknown.values()))
        priors = symbols_in(*(x for law in self.unknown.values() for x in law.numbers))
        for symbol, value in given.items():
            if value.has(TIME) and symbol in (*self.unknown, *priors):
                raise InputError(
                    f"{symbol} is given as a function of t, but an unknown and its prior are "
                    "constant. Give it a number, or make what varies a state."
                )
            if isinstance(value, sp.MatrixBase):
                if not symbol.is_Matrix:
                    raise InputError(f"{symbol} is a scalar, but got a list. Give one number.")
                infinite = {place for place, x in value.todok().items() if x.is_infinite}
                if any(symbol not in widths or i != j or value[i, j] < 0 for i, j in infinite):
                    raise InputError(f"{symbol} has an infinite entry. Give it a finite value.")
            elif value.is_Matrix and not symbol.is_Matrix:
                raise InputError(f"{symbol} is a scalar, but {value} is a matrix. Give a scalar.")
            elif value == sp.oo and symbol in widths:
                continue
            elif value.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
                raise InputError(f"{symbol} is {value}. Give it a finite real value.")
            elif (symbol.name in self.positive or symbol.is_positive) and value.is_negative:
                raise InputError(f"{symbol} is declared positive, but is {value}. Change it.")


def require_numbers(wanted: Iterable[sp.Expr], given: Given) -> None:
    """Refuse a parameter that has no value, or an infinite one."""
    values = {x: given.get(x, x) for x in wanted}
    needed = symbols_in(*(v for v in values.values() if not isinstance(v, sp.MatrixBase)))
    if missing := [x.name for x in needed if x != TIME]:
        euler = " For Euler's number write exp(1)." if "e" in missing else ""
        names = [re.sub(r"_t$", "(t)", name) for name in missing]
        example = f'"{names[0]}=1 + t"' if names[0] != missing[0] else f"{names[0]}=1"
        raise InputError(
            f"No value for {', '.join(names)}. Give each one, as in --set {example}.{euler}"
        )
    for symbol, value in values.items():
        if value.has(sp.oo):
            raise InputError(
                f"{symbol} is infinite, and these equations are singular for the diffuse prior. "
                "Give it a large finite value."
            )
