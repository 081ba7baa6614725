"""The table itself: from a typed name to its equations, closed form, limit and conditions."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.conditions import Condition, Facts
from derive.algebra.equations import Equation
from derive.algebra.matrices import symbols_in
from derive.algebra.rational import simplest
from derive.algebra.shortest import substituted
from derive.algebra.symbols import TIME
from derive.algebra.terms import real_and_imaginary
from derive.algebra.tidying import for_print, with_one_root
from derive.algebra.variables import with_plain_variables
from derive.errors import InputError, ItokitError
from derive.model.components import matrix_values
from derive.model.model import Given, Model, Values, require_numbers
from derive.model.model_file import Source, load_model
from derive.moments.system import MomentOptions
from derive.moments.validity import Validity
from derive.odes.linear import regrouped
from derive.odes.steady import Steady
from derive.quantities.averages import Averages
from derive.quantities.costs import CostRate, Costs
from derive.quantities.drift import DriftCosts, DriftForms, DriftLoop
from derive.quantities.family import Family, Formulas, Process
from derive.quantities.formulas import FormulaReader
from derive.quantities.loop import Loop
from derive.quantities.moments import Moments
from derive.quantities.stages import Stages
from derive.quantities.subject import Subject
from derive.reading.grammar import parse, plain_name
from derive.reading.values import read_value
from derive.time_limit import stage
from derive.writing.derivation import Derivation
from derive.writing.typed import typed_latex

FAMILIES: list[type[Family]] = [
    *(DriftCosts, DriftForms, Stages, DriftLoop, Loop, Costs, CostRate),
    *(Moments, Averages),
]
"""Where two of them have a quantity, the earlier one answers."""

_REMEDY = "Lower the order, --set some parameters, or use solve for numbers."


@dataclass(frozen=True)
class Quantity:
    """`name` is as typed. `entries` gives each scalar in it, row by row, as a formula in atoms."""

    name: str
    shape: tuple[int, int]
    entries: tuple[tuple[sp.Symbol, sp.Expr], ...]
    timed: bool

    @property
    def formulas(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(self.entries)

    def assembled(self, values: Formulas) -> sp.Expr:
        """A scalar or a matrix, from a value for each entry."""
        cells = [values[x] for x, _ in self.entries]
        return cells[0] if len(cells) == 1 else sp.ImmutableMatrix(*self.shape, cells)


class Quantities:
    """Nothing is derived until it is asked for, and then only what that needs."""

    def __init__(self, subject: Subject, constants: Mapping[str, sp.Expr] | None = None) -> None:
        self.subject, self.model = subject, subject.model
        self.families = [family(subject) for family in FAMILIES if family.fits(subject)]
        self.process = next(x for x in self.families if isinstance(x, Process))
        self.read = FormulaReader(subject, self.families, constants or {})

    @staticmethod
    def symbolic(
        source: Source,
        values: Values | None = None,
        options: MomentOptions | None = None,
        of: str | Iterable[str] = (),
    ) -> "Quantities":
        """For a derivation: `values` are put in exactly, and the defaults of scalars are not."""
        model = load_model(source)
        values, free = _split(model, values or {}, of)
        end = str(model.control.end) if model.control else ""
        endless = end in model.parameters and read_value(model.parameters[end], end, {}) == sp.oo
        model, given = model.read_values(({end: sp.oo} if endless else {}) | dict(values))
        held = {x: v for x, v in given.items() if isinstance(v, sp.MatrixBase) or v == sp.oo}
        put = {x: value for x, value in given.items() if x not in held}
        held = {x: v.xreplace(put) for x, v in matrix_values(model, held).items() if x not in put}
        constants = {x.name: v for x, v in put.items()} | _roots(model, values)
        fixed = model.with_values({x.name: value for x, value in put.items()})
        subject = Subject(fixed.with_functions(), held, options or MomentOptions())
        return Quantities(subject, constants | {x: v.xreplace(put) for x, v in free.items()})

    @staticmethod
    def at(
        source: Source,
        values: Values | None = None,
        options: MomentOptions | None = None,
        constants: Mapping[str, sp.Expr] | None = None,
        of: str | Iterable[str] = (),
    ) -> "Quantities":
        """For numeric work: at `values`, and otherwise at the model's defaults."""
        model = load_model(source)
        values, free = _split(model, values or {}, of)
        model, given = model.settings(values)
        subject = Subject(model, given, options or MomentOptions(), numeric=True)
        free = {x: value.xreplace(given) for x, value in free.items()}
        return Quantities(subject, _roots(model, values) | free | dict(constants or {}))

    @stage("Reading the quantity", "Simplify it.")
    def _formula(self, name: str) -> sp.Matrix:
        return self.read(parse(name))

    def __getitem__(self, name: str) -> Quantity:
        if not isinstance(name, str):
            raise InputError(f'A quantity is text, such as "Var[x]", not {name!r}.')
        if sp.Symbol(name) in self.subject.moments:
            return Quantity(name, (1, 1), ((sp.Symbol(name),) * 2,), timed=True)
        formula = self._formula(name)
        if self.subject.numeric and formula.has(sp.I):
            formula = sp.Matrix([real_and_imaginary(x) for x in formula])
            formula = formula.T if formula.rows == 1 else formula
            self.subject.remark(f"{name} is given as its real and its imaginary part.")
        atoms = self.atoms(formula)
        stem, entries = name if parse(name).kind in ("name", "moment") else f"({name})", []
        for k, value in enumerate(formula):
            place = [k // formula.cols + 1, k % formula.cols + 1][: 1 + (formula.cols > 1)]
            label = "_".join(map(str, [stem, *place])) if len(formula) > 1 else stem
            # A gain that happens to equal an entry of S keeps its own name.
            is_atom = value in atoms and (not name.isidentifier() or value.name[0] == name[0])
            if value in self.subject.asked:
                is_atom = _letters(value.name) == _letters(name)
            if not is_atom:
                whole = self._spelt.get(sp.ImmutableMatrix(formula)) or self._latex(name)
                below = ",".join(map(str, place))
                self.subject.spellings[label] = whole if label == stem else f"[{whole}]_{{{below}}}"
            entries.append((value if is_atom else sp.Symbol(label), value))
        return Quantity(name, formula.shape, tuple(entries), self.is_timed(formula))

    def is_timed(self, formula: sp.Expr) -> bool:
        owners = ((x, next(f for f in self.families if f.owns(x))) for x in self.atoms(formula))
        return formula.has(TIME) or any(family.is_timed(x) for x, family in owners)

    def _latex(self, name: str) -> str:
        return typed_latex(parse(name), self.notation, has_vectors=not self.model.sde.is_scalar)

    def select(self, names: str | Iterable[str]) -> list[Quantity]:
        return [self[name] for name in dict.fromkeys([names] if isinstance(names, str) else names)]

    def overview(self, entrywise: bool = False) -> Derivation:
        """The process's equations, and what other families add to them."""
        return sum(
            (family.further() for family in self.families), self.process.derivation(entrywise)
        )

    def atoms(self, *formulas: sp.Expr) -> list[sp.Symbol]:
        symbols = dict.fromkeys(x for f in formulas for x in sorted(f.free_symbols, key=str))
        return [x for x in symbols if x != TIME and any(f.owns(x) for f in self.families)]

    def owners(self, atoms: Sequence[sp.Symbol]) -> dict[Family, list[sp.Symbol]]:
        """A family that has all the atoms takes them, so that one system is solved once."""
        for family in self.families:
            if atoms and all(map(family.owns, atoms)) and not family.declines(atoms):
                return {family: list(atoms)}
        found: dict[Family, list[sp.Symbol]] = {}
        for atom in atoms:
            found.setdefault(next(x for x in self.families if x.owns(atom)), []).append(atom)
        return found

    def _parts(self, formula: sp.Expr) -> list[sp.Expr]:
        """The largest pieces that are polynomials in the atoms of one family."""
        atoms = self.atoms(formula)
        if len(self.owners(atoms)) == 1 and formula.is_polynomial(*atoms):
            return [formula]
        return [part for arg in formula.args for part in self._parts(arg)] if atoms else []

    def put_in(self, formula: sp.Expr, forms: Formulas) -> sp.Expr:
        """With forms for its atoms. Sums of exponentials are gathered, so that terms cancel."""

        def gathered(part: sp.Expr) -> sp.Expr:
            value = part.xreplace(forms)
            quotients = (x.base for x in value.atoms(sp.Pow) if x.exp.is_negative)
            plain = not any(x.has(TIME) and x.has(sp.Function) for x in quotients)
            plain = plain and not value.atoms(sp.Function) - value.atoms(sp.exp, sp.sin, sp.cos)
            plain = plain and not value.has(sp.I, sp.Integral)
            return regrouped(value) if plain and not part.is_Symbol else value

        value = formula.xreplace({part: gathered(part) for part in self._parts(formula)})
        if value.has(sp.nan, sp.zoo):
            raise InputError(f"{formula} divides by 0 for this model. Ask for its parts.")
        return with_plain_variables(value, self.names)

    @property
    def names(self) -> set[str]:
        return {*self.model.symbols, *self.subject.free, *map(str, self.subject.states)}

    def tidied(self, form: sp.Expr) -> sp.Expr:
        """As one would print it. The flagship's forms are made so from the start."""
        if self.subject.drift:
            return form
        form = for_print(form, Facts(self.model.positive))
        # A user's own Function("X") must equal the X of a result, so it drops its assumptions.
        plain = {x: sp.Function(x.name)(*x.args) for x in form.atoms(AppliedUndef) if x.is_real}
        return with_one_root(with_plain_variables(substituted(form, plain), self.names))

    @stage("Solving in closed form", _REMEDY)
    def closed_forms(self, formulas: Formulas) -> Formulas:
        forms: dict[sp.Symbol, sp.Expr] = {}
        for family, atoms in self.owners(self.atoms(*formulas.values())).items():
            forms |= family.closed_forms(atoms)
        found = {x: self.put_in(formula, forms) for x, formula in formulas.items()}
        return {
            x: form if self._parts(formulas[x]) == [formulas[x]] else _shortest(form)
            for x, form in found.items()
        }

    @stage("Finding the stationary moments", _REMEDY)
    def steady(self, formulas: Formulas) -> Steady:
        """For those that have a stationary value. A formula that holds t itself has none."""
        formulas = {x: formula for x, formula in formulas.items() if not formula.has(TIME)}
        parts = {x: self._parts(formula) for x, formula in formulas.items()}
        names = {part: sp.Dummy() for found in parts.values() for part in found}
        by_family: dict[Family, dict[sp.Symbol, sp.Expr]] = {}
        for part, name in names.items():
            (family,) = self.owners(self.atoms(part))
            by_family.setdefault(family, {})[name] = part
        found, result = Steady({}, {}), Steady({}, {})
        for family, own in by_family.items():
            steady = family.steady(own)
            found.values.update(steady.values)
            found.conditions.update(steady.conditions)
            found.unsolved.update(steady.unsolved)
            found.absent.update(steady.absent)
        for x, formula in formulas.items():
            reasons = (found.unsolved.get(names[part]) for part in parts[x])
            if reason := next(filter(None, reasons), None):
                result.unsolved[x] = reason
            if reason := next(filter(None, (found.absent.get(names[y]) for y in parts[x])), None):
                result.absent[x] = reason
            if all(names[part] in found.values for part in parts[x]):
                value = formula.xreplace({part: found.values[names[part]] for part in parts[x]})
                tests = (test for part in parts[x] for test in found.conditions[names[part]])
                if not value.has(TIME, sp.nan, sp.zoo):
                    plain = formula in names or not value.is_rational_function()
                    result.values[x] = value if plain else simplest(value)
                    result.conditions[x] = tuple(dict.fromkeys(tests))
        return result

    def conditions(self, *formulas: sp.Expr) -> list[Condition]:
        """Those under which the formulas exist, less any that always hold."""
        owners = self.owners(self.atoms(*formulas)).items()
        found = (c for family, atoms in owners for x in atoms for c in family.conditions(x))
        return [x for x in dict.fromkeys(found) if x.relation != sp.true]

    def validities(self, *formulas: sp.Expr) -> list[Validity]:
        """Of the equations that the formulas rest on."""
        owners = self.owners(self.atoms(*formulas)).items()
        return [family.validity(atoms) for family, atoms in owners]

    def parameters(self, *formulas: sp.Expr) -> list[sp.Expr]:
        """The model's symbols that the formulas depend on."""
        owners = self.owners(self.atoms(*formulas)).items()
        found = (p for family, atoms in owners for x in atoms for p in family.parameters(x))
        return list(dict.fromkeys(found))

    def require_numbers(self, *formulas: sp.Expr) -> None:
        """Refuse formulas that some parameter with no value enters."""
        self.model.require_specified()
        loose = set(symbols_in(*formulas)) - set(self.atoms(*formulas))
        given: Given = {x: v for x, v in self.subject.given.items() if v != sp.oo}
        wanted = [x for x in self.parameters(*formulas) if self.subject.given.get(x) != sp.oo]
        require_numbers([*wanted, *loose], given)

    def require_all(self, diffuse: bool = False) -> None:
        """With `diffuse`, a prior's width may be infinite."""
        self.model.require_specified()
        given, symbols = self.subject.given, self.model.symbols.values()
        require_numbers([x for x in symbols if not (diffuse and given.get(x, x).has(sp.oo))], given)

    @cached_property
    def _spelt(self) -> dict[sp.ImmutableMatrix, str]:
        """The model's notation for moments, by what they are and not by how they were typed."""
        found = {}
        for name, spelling in self.model.notation.items():
            if not name.isidentifier():
                with suppress(ItokitError):
                    found[sp.ImmutableMatrix(self._formula(name))] = spelling
        return found

    def notated(self) -> list[Equation]:
        """The definition of each scalar that [notation] gives a symbol of its own."""
        found = []
        for name, spelling in self.model.notation.items():
            for formula in (
                x for x, text in self._spelt.items() if text == spelling and len(x) == 1
            ):
                found.append(Equation(sp.Symbol(name), formula[0]))
        return found

    @property
    def notation(self) -> dict[str, str]:
        atoms = {
            x[0].name: text for x, text in self._spelt.items() if len(x) == 1 and x[0].is_Symbol
        }
        return {**self.subject.spellings, **self.model.notation, **atoms}


def _letters(name: str) -> str:
    return name.replace("**", "^").replace(" ", "")


def _split(
    model: Model, values: Values, of: str | Iterable[str]
) -> tuple[Values, dict[str, sp.Expr]]:
    """The model's own values, and those of names that only the quantities `of` hold."""
    texts = [of] if isinstance(of, str) else [x for x in of if isinstance(x, str)]
    named = {x.text for text in texts if values for x in parse(text).walk() if x.kind == "name"}
    formulas = " ".join(x for x in (*values.values(), *model.parameters.values()) if type(x) is str)
    own = {"t", *model.symbols, *model.roots, *map(str, model.sde.states), *model.callables}
    own |= {x for x in named if _is_entry_or_estimate(x, model)}
    free = named - own - set(re.findall(r"\w+", plain_name(formulas)))
    return (
        {x: value for x, value in values.items() if model.spelling(x) not in free},
        {y: read_value(v, y, {}) for x, v in values.items() if (y := model.spelling(x)) in free},
    )


def _is_entry_or_estimate(name: str, model: Model) -> bool:
    """Such a name is random. To give it a value would put a constant in its place."""
    estimate = "(_hat)?" if model.is_loop else ""
    return any(
        re.fullmatch(re.escape(x.name) + estimate + (r"(_[1-9]\d*)?" if x.is_Matrix else ""), name)
        for x in (*model.sde.states, *model.unknown)
    )


def _roots(model: Model, values: Values) -> dict[str, sp.Expr]:
    """The scalar case's symbols, where they were set by name."""
    named = {model.spelling(typed): value for typed, value in values.items()}
    return {x: read_value(named[x], x, {}) for x in named if x != model.field_of(x)}


def _shortest(quotient: sp.Expr) -> sp.Expr:
    """In lowest terms if that is shorter, as it is for a Gaussian's kurtosis."""
    if quotient.has(sp.Integral, sp.Piecewise, sp.I, AppliedUndef) or any(
        not x.exp.is_Integer and x.has(TIME) for x in quotient.atoms(sp.Pow)
    ):
        return quotient
    reduced = simplest(quotient)
    return quotient if reduced.has(sp.I) else min(quotient, reduced, key=sp.count_ops)
