"""Any quantity from sample paths: a formula in sample means, with its error by the delta method.

Central moments come from powers of x - c, where c is a pilot run's mean, so that a small spread
about a large mean loses no digits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from derive.algebra.polynomials import Index
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.moments.bases import Basis
from derive.moments.generator import monomial
from derive.processes.dynamics import look, looks_in
from derive.quantities.table import Quantities, Quantity
from numeric.kernels.program import Program
from numeric.kernels.python_code import compiled, load, module_source
from numeric.quantities.evaluating import evaluate
from numeric.results.moments import by_quantity
from numeric.simulation.observers import Estimates, Pilot
from numeric.simulation.sampling import Tally
from numeric.solvers.arithmetic import Array


@dataclass(frozen=True)
class Statistics:
    """`formulas` are in t, the `means` of the rows, and the atoms that are not random."""

    wanted: Sequence[Quantity]
    source: str
    order: list[int]
    size: int
    means: tuple[sp.Symbol, ...]
    formulas: tuple[sp.Expr, ...]
    fixed: dict[sp.Symbol, Array]
    others: dict[float, tuple[float, ...]]
    """For each time, the other times that the quantities look at."""
    centres: dict[float, Array] = field(default_factory=dict)

    @staticmethod
    def of(
        table: Quantities, wanted: Sequence[Quantity], times: Sequence[float], order: list[int]
    ) -> "Statistics":
        """`order` gives the row of each of the table's states."""
        subject, states = table.subject, table.subject.states
        centre = [sp.Dummy() for _ in states]
        rows: dict[sp.Expr, sp.Symbol] = {sp.S.One: sp.Dummy()}

        def mean(f: sp.Expr) -> sp.Symbol:
            return rows.setdefault(f, sp.Dummy())

        def shifted(index: Index) -> sp.Symbol:
            return mean(monomial([x - c for x, c in zip(states, centre, strict=True)], index))

        def estimator(atom: sp.Symbol) -> sp.Expr:
            if atom in sampled:
                return mean(sampled[atom].xreplace(earlier))
            kind, index = subject.moments[atom]
            return mean(monomial(states, index)) if kind == "raw" else basis.value(kind, index)

        basis = Basis("raw", len(states), shifted)
        values = [formula for quantity in wanted for _, formula in quantity.entries]
        atoms = table.atoms(*values)
        table.require_numbers(*values)
        asked = ((x, subject.asked[x]) for x in atoms if x in subject.asked)
        sampled = {x: y.functions[0] for x, y in asked if y.operator == "E" and not y.given}
        moving = [*states, *subject.integrands]
        places = list(dict.fromkeys(x.args[0] for x in looks_in(sp.Tuple(*sampled.values()))))
        earlier = {look(x, time): sp.Dummy() for time in places for x in moving}
        random = {x: estimator(x) for x in atoms if x in subject.moments or x in sampled}
        others = [x for x in atoms if x not in random]
        exact = [Fraction(repr(t)) for t in times]
        known = evaluate(table, [(x, x) for x in others], exact, None).rows if others else []
        program = Program.of("rows", [TIME, *moving, *earlier.values(), *centre], rows)
        return Statistics(
            wanted,
            module_source([program], "numpy", "Observables."),
            [*order, *range(-len(subject.integrands), 0)],
            len(states),
            tuple(rows.values()),
            tuple(formula.xreplace(random) for formula in values),
            dict(zip(others, np.array(known, dtype=float).T, strict=True)),
            {t: _times(places, exactly) for t, exactly in zip(times, exact, strict=True)},
        )

    def looks(self, t: float) -> tuple[float, ...]:
        return self.others[t]

    def rows(self, t: float, x: Array) -> Iterator[Array]:
        centre = self.centres.get(t, np.zeros(len(x)))[self.order[: self.size]]
        layers = np.split(x, 1 + len(self.others.get(t, ())))
        values = (row for layer in layers for row in layer[self.order])
        return iter(load(self.source).rows(t, *values, *centre))

    def tally(self, t: float, x: Array) -> Tally:
        return Tally.of(np.array(list(self.rows(t, x))), pairs=True)

    def tuned(self, pilot: Pilot) -> "Statistics":
        return replace(self, centres={t: np.median(x, axis=1) for t, x in pilot()})

    def estimates(self, times: Sequence[float], tallies: Sequence[Tally]) -> Estimates:
        slopes = tuple(f.diff(x) for f in self.formulas for x in self.means)
        kernel = compiled((TIME, *self.means, *self.fixed), self.formulas + slopes)
        values, errors, count = [], [], len(self.formulas)
        for k, (t, tally) in enumerate(zip(times, tallies, strict=True)):
            with np.errstate(all="ignore"):
                found = kernel(np.float64(t), *tally.mean, *(x[k] for x in self.fixed.values()))
                gradient = np.reshape(np.array(found[count:], dtype=float), (count, -1))
                variance = np.einsum("ij,jk,ik->i", gradient, tally.scatter, gradient)
            values.append(found[:count])
            errors.append(np.sqrt(np.maximum(variance, 0) / (tally.count * (tally.count - 1))))
        means, spreads = (
            by_quantity(self.wanted, np.array(x, dtype=float)) for x in (values, errors)
        )
        return means, spreads


def _times(places: Sequence[sp.Expr], t: Fraction) -> tuple[float, ...]:
    times = tuple(float(x.subs(TIME, sp.Rational(t))) for x in places)
    for place in (x for x, time in zip(places, times, strict=True) if time < 0):
        raise InputError(f"The time {place} is before 0 at t = {float(t):g}. Use a later t.")
    return times
