"""The moment ODEs as SymPy expressions, in any basis, closed or not."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import sympy as sp

from derive.algebra.conditions import Need
from derive.algebra.expanding import multiplied_out
from derive.algebra.ordering import is_moment
from derive.algebra.polynomials import Index
from derive.algebra.rational import simplest
from derive.errors import require_count, unknown_name
from derive.model.laws import Law
from derive.model.model import Model
from derive.moments.assembling import assembled, assembled_apart
from derive.moments.bases import Basis
from derive.moments.closures import CLOSURES, closure_rule
from derive.moments.gaussian import gaussian_rates
from derive.moments.generator import Generator, NotClosed, divisors, minus, unit
from derive.moments.hierarchy import MAX_ORDER, graded, hierarchy
from derive.moments.names import KINDS, moment_name
from derive.time_limit import stage

MAX_EXPANSION = 12


@dataclass(frozen=True)
class MomentOptions:
    """Which moments are wanted, and how to approximate those whose equations do not close."""

    order: int | None = None
    kind: str = "raw"
    closure: str | None = None
    expand: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown_name("kind of moment", self.kind, KINDS)
        if self.order is not None:
            require_count("The order", self.order, 1, MAX_ORDER)
        if self.closure:
            closure_rule(self.closure, self.order or 2)
        if self.expand is not None:
            require_count("--expand", self.expand, 0, MAX_EXPANSION)


@dataclass(frozen=True)
class MomentSystem:
    """`symbols` names each moment that has an equation. `notes` say what is approximate."""

    states: tuple[str, ...]
    kind: str
    symbols: Mapping[Index, sp.Symbol]
    rates: Mapping[sp.Symbol, sp.Expr]
    initial: Mapping[sp.Symbol, sp.Expr]
    unclosed: tuple[str, ...]
    approximate: bool
    notes: tuple[str, ...]
    basis: Basis
    needs: tuple[Need, ...] = ()

    def require_closed(self) -> None:
        if self.unclosed:
            raise NotClosed(
                f"The equations do not close: they need {_some(self.unclosed)}, and so on without "
                f"end. Choose an approximation with --closure: {', '.join(CLOSURES)}."
            )

    def value(self, kind: str, index: Index) -> sp.Expr:
        """Any moment in this system's symbols. Past the order, a closure supplies it."""
        return (
            self.symbols[index]
            if kind == self.kind and index in self.symbols
            else self.basis.value(kind, index)
        )


def _some(names: tuple[str, ...]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")


@stage("Deriving the equations", "Lower the order.")
def moment_system(
    model: Model,
    order: int = 2,
    kind: str = "raw",
    closure: str | None = None,
    expand: int | None = None,
    also: tuple[Index, ...] = (),
) -> MomentSystem:
    """The equations up to `order`, for the moments `also`, and for any more that close them."""
    states, size = tuple(x.name for x in model.sde.states), len(model.sde.states)

    @cache
    def symbol(index: Index) -> sp.Symbol:
        return sp.Symbol(moment_name(states, index, kind))

    means = [symbol(unit(size, i)) for i in range(size)]
    try:
        generator = Generator(model.sde, model.positive, expand, means, centred=kind != "raw")
    except NotClosed:
        if not closure or closure_rule(closure, 2) != CLOSURES["normal"]:
            raise
        return _gaussian_system(model, Basis(kind, size, symbol, 2, CLOSURES["normal"]))
    found = hierarchy(generator, order, also, divisible=kind != "raw")
    closing = bool(closure and found.unclosed)
    rule = closure_rule(closure, order) if closure and closing else None
    basis = Basis(kind, size, symbol, order, rule)
    if kind == "raw" and not closing and not generator.expanded:
        rates = assembled_apart(found.rows, symbol)
    else:
        rates = assembled(found.rows, basis.raw if kind == "raw" else basis.central)
    if kind != "raw":
        rates = _about_the_moving_mean(rates, basis)
    if kind == "cumulant":
        rates = _of_cumulants(rates, basis)
    symbols = {n: symbol(n) for n in rates}
    if kind != "raw" or closing or generator.expanded:
        rates = {n: _collected(rate) for n, rate in rates.items()}
    needed = () if closing else [symbol(m) for m in found.unclosed]
    used = (
        set().union(*(rate.free_symbols for rate in rates.values()))
        if needed and kind != "raw"
        else set(needed)
    )
    unclosed = tuple(x.name for x in needed if x in used)
    notes = [
        f"Approximate: {term} is expanded about the mean to degree {expand}."
        for term in generator.expanded
    ]
    if closing:
        notes.append(f"Approximate: moments past order {order} are given by the {closure} closure.")
    elif unclosed:
        notes.append(
            f"The equations do not close. They need {_some(unclosed)}. Choose a --closure."
        )
    elif closure:
        notes.append("The equations close by themselves, so the closure is not used.")
    extra = tuple(x.name for n, x in symbols.items() if sum(n) > order and n not in also)
    if extra and order:
        notes.append(f"Added to close the system: {_some(extra)}.")
    return MomentSystem(
        states, kind, symbols,
        {symbols[n]: rate for n, rate in rates.items()},
        initial_values(model, kind, symbols),
        unclosed, closing or bool(generator.expanded), tuple(notes), basis,
        tuple(generator.facts.needs),
    )  # fmt: skip


def _gaussian_system(model: Model, basis: Basis) -> MomentSystem:
    rates = gaussian_rates(model, basis)
    symbols = {n: basis.given(n) for n in rates}
    note = "Approximate: the states are taken as Gaussian, so the equations stop at order 2."
    return MomentSystem(
        tuple(x.name for x in model.sde.states), basis.kind, symbols,
        {symbols[n]: sp.expand_mul(rate) for n, rate in rates.items()},
        initial_values(model, basis.kind, symbols), (), True, (note,), basis,
    )  # fmt: skip


def _about_the_moving_mean(rates: dict[Index, sp.Expr], basis: Basis) -> dict[Index, sp.Expr]:
    """The generator holds the mean still. Its motion adds a term to each central moment."""

    def motion(n: Index) -> sp.Expr:
        units = ((k, unit(len(n), i)) for i, k in enumerate(n) if k)
        return sp.Add(*(k * rates[e] * basis.central(minus(n, e)) for k, e in units))

    return {n: rate - motion(n) if sum(n) > 1 else rate for n, rate in rates.items()}


def _of_cumulants(central: dict[Index, sp.Expr], basis: Basis) -> dict[Index, sp.Expr]:
    """A central moment is its cumulant plus a polynomial in lower ones: differentiate that."""
    rates: dict[Index, sp.Expr] = {}
    for n in sorted(central, key=graded):
        lower = (
            basis.central(n).diff(basis.cumulant(k)) * rates[k]
            for k in divisors(n)
            if 1 < sum(k) < sum(n)
        )
        rates[n] = multiplied_out(central[n] - sp.Add(*lower))
    return rates


def _collected(rate: sp.Expr) -> sp.Expr:
    """Multiplied out, with one coefficient for each product of moments."""
    moments = [x for x in rate.free_symbols if is_moment(x)]
    gathered: dict[sp.Expr, list[sp.Expr]] = {}
    for term in sp.Add.make_args(multiplied_out(rate)):
        coefficient, product = term.as_independent(*moments, as_Add=False)
        gathered.setdefault(product, []).append(coefficient)
    return sp.Add(
        *(sp.factor_terms(sp.Add(*parts)) * product for product, parts in gathered.items())
    )


def _basis_of(law: Law) -> Basis:
    return Basis("raw", 1, lambda k: law.moment(k[0]))


def initial_values(
    model: Model, kind: str, symbols: Mapping[Index, sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """If the states start independent, each value is a product, or 0 for a mixed cumulant."""
    singles = [_basis_of(law) for law in model.sde.initial.values()]

    @cache
    def single(i: int, n: int, alone: bool) -> sp.Expr:
        if kind == "raw" or (alone and n == 1):
            return singles[i].raw((n,))
        value = (
            singles[i].central((n,))
            if kind == "central"
            else singles[i].cumulant((n,)) * int(alone)
        )
        return value if value.has(sp.exp) else simplest(value)

    def joint_cumulant(index: Index) -> sp.Expr:
        used = [i for i, n in enumerate(index) if n]
        if len(used) == 1:
            return singles[used[0]].cumulant((sum(index),))
        pair = tuple(model.sde.states[i] for i in used)
        return model.sde.initial_covariance.get(pair, sp.S.Zero) if sum(index) == 2 else sp.S.Zero

    if model.sde.initial_covariance:
        joint = Basis("cumulant", len(singles), joint_cumulant)
        return {x: joint.value(kind, index) for index, x in symbols.items()}
    return {
        x: sp.Mul(*(single(i, n, n == sum(index)) for i, n in enumerate(index) if n))
        for index, x in symbols.items()
    }
