"""From a model to its process, and the traits that decide how that is best moved."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline

from derive.algebra.equations import Group
from derive.algebra.matrices import normal_form
from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME
from derive.control.closed_loop import closed_loop
from derive.control.explicit import independent_noises
from derive.model.sde import SDE
from derive.processes.dynamics import Dynamics
from derive.quantities.subject import Subject
from numeric.control.strategy import Strategy, require_sound
from numeric.kernels.program import Program
from numeric.kernels.python_code import module_source
from numeric.simulation.platen import Platen
from numeric.simulation.process import Process, Sampler
from numeric.simulation.sampling import square_root
from numeric.solvers.arithmetic import Array
from numeric.solvers.domains import real_ranges, real_roots
from numeric.solvers.forcing import segments, switches
from numeric.solvers.numbers import Numbers


@dataclass(frozen=True)
class Traits:
    """Of an SDE in scalars and numbers, whose `diffusion` is that for independent unit noises."""

    sde: SDE
    diffusion: sp.Matrix

    @cached_property
    def moving(self) -> set[sp.Symbol]:
        """The states that change between jumps."""
        rows = zip(self.sde.states, self.sde.drift, self.diffusion.tolist(), strict=True)
        return {x for x, drift, row in rows if drift != 0 or any(g != 0 for g in row)}

    @property
    def varies(self) -> bool:
        """Whether the motion depends on more than the states."""
        return bool(sp.Tuple(*self.sde.drift, *self.diffusion).free_symbols - set(self.sde.states))

    @property
    def is_gaussian(self) -> bool:
        states = self.sde.states
        if self.sde.jumps or self.diffusion.has(*states) or self.order < 2:
            return False
        return all(is_affine(f, f.free_symbols & set(states)) for f in self.sde.drift)

    @cached_property
    def order(self) -> int:
        """The weak order to count on. Paths that meet a kink, or the edge of a root, lower it."""
        parts = sp.Tuple(*self.sde.drift, *self.diffusion)
        kinks = parts.atoms(sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, sp.Piecewise)
        roots = (x.base for x in parts.atoms(sp.Pow) if not x.exp.is_integer)
        return 1 if any(x.has(*self.sde.states) for x in (*kinks, *roots)) else 2

    @property
    def poles(self) -> list[sp.Expr]:
        """The functions of the states that the motion divides by."""
        powers = sp.Tuple(*self.sde.drift, *self.diffusion).atoms(sp.Pow)
        bases = {x.base for x in powers if x.exp.is_negative and x.base.has(*self.sde.states)}
        return sorted((x for x in bases if x.free_symbols <= {TIME, *self.sde.states}), key=str)

    @property
    def has_steady_rates(self) -> bool:
        return self._is_steady(jump.rate for jump in self.sde.jumps)

    @property
    def only_jumps(self) -> bool:
        """But for a drift that stays as it is from one jump to the next."""
        quiet = all(g == 0 for g in self.diffusion)
        return bool(self.sde.jumps) and quiet and self._is_steady(self.sde.drift)

    def _is_steady(self, formulas: Iterable[sp.Expr]) -> bool:
        return not sp.Tuple(*formulas).has(TIME, *self.moving)

    @property
    def table(self) -> Array | None:
        columns = [*(jump.moves for jump in self.sde.jumps), [sp.S.Zero] * len(self.sde.states)]
        fixed = all(move.is_number for column in columns for move in column)
        return np.array(columns, dtype=float).T.copy() if fixed else None

    @property
    def stepper(self) -> Platen | None:
        states, columns = self.sde.states, self.diffusion.T.tolist()
        needs = [sp.Tuple(*column).free_symbols & set(states) for column in columns]
        moves = [{x for x, g in zip(states, column, strict=True) if g != 0} for column in columns]
        noises = range(len(columns))
        crossed = ((j, r) for j in noises for r in noises if j != r and needs[j] & moves[r])
        return Platen(tuple(j for j in noises if needs[j]), tuple(crossed)) if self.moving else None

    @property
    def size(self) -> int:
        """The operations in one evaluation of its coefficients."""
        parts = (*self.sde.drift, *self.diffusion, *(jump.rate for jump in self.sde.jumps))
        return sum(len(list(sp.preorder_traversal(x))) for x in parts if x != 0)


class _Signals:
    """P and S at any time, and whether the control is on."""

    def __init__(self, strategy: Strategy, riccati: Group, end: float) -> None:
        path = strategy.path([riccati], [end])
        grid = end * (1 - np.cos(np.linspace(0, np.pi, 2001))) / 2
        for low, high, step in segments(strategy.coefficients, 0.0, end):
            if step < end / 64:  # The grid is too coarse for a pulse or a wave here.
                grid = np.union1d(grid, np.linspace(low, high, round(32 * (high - low) / step) + 1))
        states = list(map(path, grid))
        self.symbols = [
            sp.Symbol(x) for block in states[0] for x in strategy.numbers.named_entries(block)
        ]
        self.spline = CubicSpline(
            grid, [np.concatenate(list(map(np.ravel, state.values()))) for state in states]
        )
        self.start = strategy.start

    def __call__(self, t: float) -> list[float]:
        return [*self.spline(t), float(t >= self.start)]


def process_of(
    subject: Subject, numbers: Numbers, times: Iterable[float]
) -> tuple[Process, Traits]:
    """It stops at 0 and at each of the times."""
    model, last = subject.model, max(times := set(times))
    sde, signals, outside = model.sde, None, []
    if model.is_loop:
        lqg, on = subject.lqg, sp.Dummy("on")
        sde, free = (closed_loop(lqg.plant, lqg.estimator, x) for x in (lqg.controller, None))
        sde = replace(
            sde,
            drift=[
                (normal_form(f) * on + normal_form(g) * (1 - on)).expr()
                for f, g in zip(sde.drift, free.drift, strict=True)
            ],
        )
        signals = _Signals(
            Strategy(model, numbers, lqg),
            lqg.derivation.equations("filter-riccati"),
            last or 1e-9,
        )
        outside = [*signals.symbols, on]
    elif not sde.is_scalar:
        require_sound(model, numbers)
    sde.require_independent_starts()
    start = tuple(_start(sde, state, numbers) for state in sde.states)
    plain = numbers.written_out(sde)
    sde = Dynamics(plain).with_integrals(subject.integrands).sde
    start += (("Fixed", (0.0, 1.0, 0.0)),) * len(subject.integrands)
    size = len(sde.states)
    diffusion = _independent(sde)
    noisy = tuple(
        (i, j) for i in range(size) for j in range(diffusion.cols) if diffusion[i, j] != 0
    )
    traits = Traits(sde, diffusion)
    linear = _linear_entries(sde) if traits.is_gaussian else {}
    parts = {
        # A root that is not real in an integrand must show as NaN.
        "drift": [*map(real_roots, plain.drift), *subject.integrands.values()],
        "spread": [real_roots(diffusion[place]) for place in noisy],
        "rates": [real_roots(jump.rate) for jump in sde.jumps],
        "slopes": list(map(real_roots, linear.values())),
    }
    programs = [
        Program.of(name, [TIME, *sde.states, *outside], values)
        for name, values in parts.items()
        if values
    ]
    for k, jump in enumerate(sde.jumps):
        moves = list(map(real_roots, jump.moves))
        programs.append(Program.of(f"moves_{k}", [TIME, *sde.states, *jump.draws], moves))
        if numbers_of := [x for law in jump.draws.values() for x in law.numbers]:
            programs.append(Program.of(f"draws_{k}", [TIME], numbers_of))
    laws = (tuple((x.name, len(x.numbers)) for x in jump.draws.values()) for jump in sde.jumps)
    breaks = switches(sp.Tuple(*sde.expressions()), 0.0, last)
    if signals and signals.start < last:
        breaks.append(signals.start)
    source = module_source(programs, "numpy", "Coefficients.", broadcast=False)
    stops = tuple(sorted({0.0, *times, *breaks}))
    process = Process(
        source,
        noisy,
        diffusion.cols,
        tuple(laws),
        start,
        real_ranges(plain),
        stops,
        tuple(breaks),
        signals,
        tuple(linear),
    )
    return process, traits


def _linear_entries(sde: SDE) -> dict[tuple[int, int], sp.Expr]:
    """Return the entries of [A b] that are not 0, for the drift Ax + b."""
    entries: dict[tuple[int, int], sp.Expr] = {}
    column = {x: j for j, x in enumerate(sde.states)}
    for i, drift in enumerate(sde.drift):
        used = sorted(drift.free_symbols & column.keys(), key=column.__getitem__)
        zero = dict.fromkeys(used, sp.S.Zero)
        drift = drift if drift.is_polynomial(*used) or not used else sp.expand(drift)
        entries |= {(i, column[x]): drift.diff(x).xreplace(zero) for x in used}
        entries[i, len(column)] = drift.xreplace(zero)
    return {place: entry for place, entry in entries.items() if entry != 0}


def _start(sde: SDE, state: sp.Expr, numbers: Numbers) -> Sampler:
    law = sde.initial[state]
    if not state.is_Matrix and law.name != "MultivariateNormal":
        return law.name, tuple(float(numbers.scalar(x)) for x in law.numbers)
    size = numbers.shape(state)[0]
    mean, spread = (
        np.array(numbers.explicit(x, (size, n)).tolist(), dtype=float)
        for x, n in ((law.mean, 1), (law.variance, size))
    )
    return "Vector", (mean, square_root(spread))


def _independent(sde: SDE) -> sp.Matrix:
    """The diffusion for independent unit noises."""
    if not sde.noises:
        return sp.zeros(len(sde.states), 0)
    return sp.Matrix(sde.diffusion) * independent_noises(sp.Matrix(sde.covariance))
