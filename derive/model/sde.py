"""The stochastic differential equation: the one source of truth."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.equations import Equation
from derive.algebra.matrices import quantity, shape_of, symbols_in
from derive.algebra.symbols import TIME, exact
from derive.errors import InputError, unknown_name
from derive.model.densities import mean_under
from derive.model.laws import Law, as_law

SIZE = sp.Dummy("J", real=True)
"""The size of a jump."""


@dataclass(frozen=True)
class Jump:
    """A compound Poisson process. At `rate`, state i moves by coefficients[i] times a `size`.

    The coefficients may hold `marks`: symbols that are drawn afresh at each jump, independently.
    """

    rate: sp.Expr
    coefficients: Sequence[sp.Expr]
    size: Any = 1
    name: str = "N"
    marks: Mapping[sp.Symbol, Law] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", exact(self.rate))
        object.__setattr__(self, "coefficients", tuple(map(exact, self.coefficients)))
        object.__setattr__(self, "size", as_law(self.size))
        if self.rate.is_negative:
            raise InputError(f"The rate of {self.name} is {self.rate}. It must not be negative.")

    @property
    def draws(self) -> dict[sp.Symbol, Law]:
        """The law of all that is random in one jump."""
        return {**self.marks, **({} if self.size.name == "Fixed" else {SIZE: self.size})}

    @property
    def moves(self) -> tuple[sp.Expr, ...]:
        """The change of each state, in the draws."""
        size = self.size.mean if self.size.name == "Fixed" else SIZE
        return tuple(c * size for c in self.coefficients)

    def mean(self, f: sp.Expr, facts: Facts | None = None) -> sp.Expr:
        """Over the draws. `facts` learn what it takes for the mean to exist."""
        return mean_under(self.draws, f, facts or Facts())

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Jump":
        marks = {x: law.map(change) for x, law in self.marks.items()}
        coefficients = list(map(change, self.coefficients))
        return Jump(change(self.rate), coefficients, self.size.map(change), self.name, marks)

    def __str__(self) -> str:
        drawn = ", ".join(f"{x} from {law}" for x, law in self.marks.items())
        size = self.size.mean if self.size.name == "Fixed" else self.size
        parts = [f"by {size}"] if size != 1 or not drawn else []
        if drawn:
            parts.append(f"and each jump draws {drawn}")
        return f"{self.name} jumps at rate {self.rate}, {', '.join(parts)}."


@dataclass(frozen=True)
class SDE:
    """d states[i] = drift[i] dt + sum over j of diffusion[i][j] d noises[j] + jumps.

    A state is a symbol, or a column MatrixSymbol whose size may be symbolic. `covariance` is the
    covariance rate of the noises, the identity by default. `initial` maps states to values or
    Laws; the rest start at 0. They start independent, but for the pairs of Gaussian components in
    `initial_covariance`. The symbol t is time. A Stratonovich equation is converted on
    construction, so `drift` is always Itô's.
    """

    states: Sequence[sp.Expr]
    drift: Sequence[sp.Expr]
    diffusion: Any
    covariance: Any = None
    jumps: Sequence[Jump] = ()
    initial: Mapping[sp.Expr, Any] = field(default_factory=dict)
    noises: Sequence[sp.Expr] = ()
    calculus: InitVar[str] = "ito"
    initial_covariance: Mapping[tuple[sp.Expr, sp.Expr], sp.Expr] = field(default_factory=dict)

    def __post_init__(self, calculus: str) -> None:
        def put(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        put("states", tuple(self.states))
        put("drift", tuple(map(exact, self.drift)))
        put("diffusion", _rows(self.diffusion))
        put("jumps", tuple(self.jumps))
        count = max(map(len, self.diffusion), default=0)
        if not self.noises:
            columns = zip(*self.diffusion, strict=False)
            sizes = [shape_of(next((x for x in c if x != 0), c[0]))[1] for c in columns]
            put(
                "noises",
                [quantity(f"W{j + 1 if count > 1 else ''}", n) for j, n in enumerate(sizes)],
            )
        put("noises", tuple(self.noises))
        put("covariance", _rows(sp.eye(count) if self.covariance is None else self.covariance))
        self._check_sizes(count)
        put("initial", {x: as_law(self.initial.get(x, 0)) for x in self.states})
        put("initial_covariance", self._ordered_covariances())
        self._check_content()
        if calculus not in ("ito", "stratonovich"):
            raise unknown_name("calculus", calculus, ["ito", "stratonovich"])
        if calculus == "stratonovich":
            put("drift", tuple(f + self.ito_correction(i) for i, f in enumerate(self.drift)))

    def _check_sizes(self, count: int) -> None:
        names = [getattr(x, "name", "t") for x in self.states]
        if not names or "t" in names or len(set(names)) < len(names):
            raise InputError("The states must be one or more distinct symbols other than t.")
        n = len(names)
        lengths = [len(self.drift), len(self.diffusion), *(len(j.coefficients) for j in self.jumps)]
        if set(lengths) != {n}:
            raise InputError(f"Give each of the {n} states one row of drift, diffusion and jumps.")
        widths = [
            len(self.noises),
            len(self.covariance),
            *map(len, self.diffusion + self.covariance),
        ]
        if set(widths) != {count}:
            raise InputError(f"The diffusion and the covariance must each have {count} columns.")
        for state in set(self.initial) - set(self.states):
            raise unknown_name("state", str(state), names)

    def _ordered_covariances(self) -> dict[tuple[sp.Expr, sp.Expr], sp.Expr]:
        """Return `initial_covariance` with each pair in the order of the states."""
        ordered: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
        for pair, value in self.initial_covariance.items():
            laws = [self.initial[x].name for x in self.states if x in pair]
            gaussian = set(laws) <= {"Normal", "MultivariateNormal"}
            if len(laws) != 2 or (value != 0 and not gaussian):
                raise InputError(
                    f"initial_covariance has the pair {pair}. Give it two different states, each "
                    "of which starts from a Normal law."
                )
            first, second = sorted(pair, key=self.states.index)
            if (first, second) in ordered and ordered[first, second] != exact(value):
                raise InputError(f"initial_covariance has two values for {pair}. Keep one.")
            ordered[first, second] = exact(value)
        return ordered

    def require_independent_starts(self) -> None:
        """Refuse `initial_covariance`, on behalf of a method that would not read it."""
        if any(value != 0 for value in self.initial_covariance.values()):
            raise InputError(
                "Simulation, vector states, filters and control do not take initial_covariance. "
                "Join the correlated states in one vector, which starts from a MultivariateNormal."
            )

    def _check_content(self) -> None:
        laws = [*self.initial.values(), *(jump.size for jump in self.jumps)]
        laws += [law for jump in self.jumps for law in jump.marks.values()]
        for jump in self.jumps:
            others = (c for other in self.jumps if other is not jump for c in other.coefficients)
            outside = (*self.drift, *sum(self.diffusion, ()), *(x.rate for x in self.jumps))
            numbers = (x for law in laws for x in law.numbers)
            for mark in jump.marks.keys() & set(symbols_in(*outside, *others, *numbers)):
                raise InputError(
                    f"{mark} is drawn at each jump of {jump.name}, so it may only stand in a "
                    f"coefficient of d{jump.name}. Elsewhere write its mean, or another name."
                )
        constants = [*(arg for law in laws for arg in law.numbers), *sum(self.covariance, ())]
        for state in set(symbols_in(*constants)) & set(self.states):
            raise InputError(
                f"An initial value, a jump size or a noise covariance depends on the state "
                f"{state}. Use a parameter, or move the factor into the equation."
            )
        if TIME in symbols_in(*(arg for law in self.initial.values() for arg in law.numbers)):
            raise InputError("An initial value depends on t. Give its value at t = 0.")
        if any(x.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) for x in self.expressions()):
            raise InputError("A coefficient is not finite and real. Check the parameters' values.")
        if self.is_scalar and self.noises:
            matrix = sp.Matrix(self.covariance)
            if matrix != matrix.T or (
                not matrix.free_symbols and not matrix.is_positive_semidefinite
            ):
                raise InputError(
                    f"The noises' correlation matrix {matrix.tolist()} is not positive "
                    "semidefinite. Choose correlations within -1 and 1 that can hold together."
                )

    def ito_correction(self, i: int) -> sp.Expr:
        """Return what Itô's drift of state i has beyond Stratonovich's."""
        if not self.is_scalar:
            raise InputError("Stratonovich calculus needs scalar states. Write the components out.")
        g = sp.Matrix(self.diffusion)
        product = g.row(i).T.jacobian(self.states) * g * sp.Matrix(self.covariance) if g else g
        return sp.factor_terms(sp.expand(product.trace() / 2)) if g else sp.S.Zero

    @property
    def is_scalar(self) -> bool:
        return not any(x.is_Matrix for x in (*self.states, *self.noises))

    @property
    def marks(self) -> set[sp.Symbol]:
        return {x for jump in self.jumps for x in jump.marks}

    def expressions(self) -> Iterator[sp.Expr]:
        yield from (*self.drift, *sum(self.diffusion + self.covariance, ()))
        for jump in self.jumps:
            yield from (jump.rate, *jump.coefficients, *jump.size.numbers)
            yield from (x for law in jump.marks.values() for x in law.numbers)
        for law in self.initial.values():
            yield from law.numbers
        yield from self.initial_covariance.values()

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "SDE":
        """With `change` applied to every coefficient."""
        return SDE(
            self.states,
            [change(f) for f in self.drift],
            [[change(g) for g in row] for row in self.diffusion],
            [[change(c) for c in row] for row in self.covariance],
            [jump.map(change) for jump in self.jumps],
            {x: law.map(change) for x, law in self.initial.items()},
            self.noises,
            initial_covariance={pair: change(c) for pair, c in self.initial_covariance.items()},
        )

    def equations(self) -> tuple[Equation, ...]:
        integrators = (TIME, *self.noises, *(sp.Symbol(jump.name) for jump in self.jumps))
        rows = (
            (self.drift[i], *self.diffusion[i], *(jump.coefficients[i] for jump in self.jumps))
            for i in range(len(self.states))
        )
        return tuple(
            Equation.differential(state, zip(row, integrators, strict=True))
            for state, row in zip(self.states, rows, strict=True)
        )

    def remarks(self) -> tuple[str, ...]:
        """What the equations alone do not say: the noises' covariances and the jumps' laws."""
        products = [
            f"Cov[d{first}, d{second}]/dt = {value}"
            for i, first in enumerate(self.noises)
            for j, second in enumerate(self.noises)
            if j >= i and (value := self.covariance[i][j]) != int(i == j)
        ]
        return (
            *([f"The noises have {', '.join(products)}."] if products else []),
            *map(str, self.jumps),
        )


def _rows(table: Any) -> tuple[tuple[sp.Expr, ...], ...]:
    rows = table.tolist() if hasattr(table, "tolist") else table
    return tuple(tuple(map(exact, row if isinstance(row, list | tuple) else [row])) for row in rows)
