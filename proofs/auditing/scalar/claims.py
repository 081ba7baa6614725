"""What a statement claims, as pairs of formulas that must be equal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from derive.algebra.polynomials import is_affine, slope_of
from derive.algebra.symbols import TIME
from derive.processes.dynamics import Dynamics
from proofs.calculus.comparing import Bench
from proofs.calculus.expressions import Accrued, Eventually, Mean, Undecided, calls_in, function
from proofs.calculus.forms import DT, reduced, steps_in
from proofs.calculus.gaussian import Gaussian, NotGaussian
from proofs.calculus.settling import table_of
from proofs.manuscripts.atoms import Unread
from proofs.manuscripts.macros import Token
from proofs.scalars.names import DRAW, closing, name_of, parted, text_of
from proofs.scalars.reading import Reading, limited
from proofs.scalars.times import orders

Sides = Sequence[list[Token]]


@dataclass(frozen=True)
class Claim:
    """`shared` are the unknown names that stand on both sides, and may stand for any value.
    A `note` says how it was understood, and `write` puts the true values into its form."""

    kind: str
    pairs: list[tuple[sp.Expr, sp.Expr]]
    shared: frozenset[str] = frozenset()
    note: str = ""
    write: Callable[[list[str]], str] = field(default=lambda values: f"= {values[0]}")

    @property
    def formulas(self) -> sp.Tuple:
        return sp.Tuple(*(x for pair in self.pairs for x in pair))


Former = Callable[[Reading, Sides], Claim]
"""It reads the two sides of a statement as a claim of one kind."""


def equation(reading: Reading, sides: Sides) -> Claim:
    left = reading.value(sides[0])
    count = len(reading.strangers)
    right = reading.value(sides[1])
    names = [name for name, _ in reading.strangers]
    shared = frozenset(names[:count]) & frozenset(names[count:]) | reading.brought
    left, right = reading.sides(left, right)
    normal = [x for x in set(names) - shared if _is_normal_draw(x, reading)]
    reading.forget(normal[:1])
    if len(normal) == 1 and (left - right).has(draw := sp.Symbol(normal[0])):
        path, drawn = (left, right) if right.has(draw) else (right, left)
        return _in_law(path, drawn, draw, reading)
    return Claim(_kind(left - right, reading), [(left, right)], shared)


def _kind(residual: sp.Expr, reading: Reading) -> str:
    if any(mean.body.has(sp.exp) for mean in residual.atoms(Mean)):
        return "transform"
    if "mean" in reading.marks or residual.has(Mean):
        return "moment"
    if "differential" in reading.marks and "integral" not in reading.marks:
        return "ito"
    return "path" if reading.system.looks(residual) else "identity"


def _is_normal_draw(name: str, reading: Reading) -> bool:
    stated = reading.glossary.is_standard_normal(name.split("_")[0], reading.spot)
    return stated or name == name_of(DRAW)


def _in_law(left: sp.Expr, right: sp.Expr, draw: sp.Symbol, reading: Reading) -> Claim:
    """X = m + s Z, or its exponential, for a standard normal Z."""
    if right.diff(draw).has(draw):
        left, right = (sp.expand_log(sp.log(x), force=True) for x in (left, right))
        right = right.replace(sp.log, lambda x: x.exp if isinstance(x, sp.exp) else sp.log(x))
    if (spread := slope_of(right, draw)) is None:
        raise Unread("it is not linear in its normal variable")
    times = [*reading.system.times_in(left - right)]
    clock = Bench(reading.system, orders(left - right, reading.system)[0]).clock
    begins_later = right.has(sp.Symbol("t_0"))
    since = min(times, key=clock) if len(set(times)) > 1 and not begins_later else None
    return _normal(left, right.xreplace({draw: sp.S.Zero}), spread**2, since, reading)


def printed_law(reading: Reading, tokens: list[Token]) -> tuple[str, list[sp.Expr]]:
    """Its name, normal or lognormal, and its two arguments."""
    parser = reading.parser(tokens)
    if parser.atoms == [DRAW]:
        return "normal", [sp.S.Zero, sp.S.One]
    start = next((k for k, x in enumerate(parser.atoms) if x.text in ("(", "[")), 0)
    name, rest = text_of(tuple(parser.atoms[:start])).lower().replace("-", ""), parser.atoms[start:]
    parts = parted(rest[1:-1])
    if (
        not re.fullmatch(r"(l|log)?(n|normal)", name)
        or closing(rest) != len(rest) - 1
        or len(parts) != 2
    ):
        raise Unread("it is an asymptotic claim, or a law other than the normal and the lognormal")
    arguments = [parser.inner(parted(x, "=")[-1]) for x in parts]
    return "lognormal" if name.startswith("l") else "normal", arguments


def law(reading: Reading, sides: Sides) -> Claim:
    """X ~ N(mean, variance). A second argument with a root in it may be the deviation."""
    subject = reading.parser(sides[0])
    value, (since, given) = subject.given(subject.atoms)
    name, (centre, spread) = printed_law(reading, sides[1])
    if steps_in(value) and name == "normal":
        return _law_of_a_step(value, centre, spread, reading)
    if all(x.args[0] == 0 for x in reading.system.looks(value)):
        raise Unread("it gives a law to something that is not a function of the path")
    if any(x.text == r"\sqrt" for x in sides[1]) and reading.choose("a deviation", 2):
        spread = spread**2
    claim = _normal(value if name == "normal" else sp.log(value), centre, spread, since, reading)
    pairs = [(reading.settled(a).xreplace(given) if given else a, b) for a, b in claim.pairs]
    head = r"\mathcal{N}" if name == "normal" else r"\operatorname{LogNormal}"
    return Claim(
        "law",
        [(limited(a), b) for a, b in pairs],
        frozenset(reading.brought),
        write=lambda x: rf"\sim {head}\left({x[0]}, {x[1]}\right)",
    )


def law_as_a_density(reading: Reading, sides: Sides) -> Claim:
    """p(x_t | x_0) = N(x_t; mean, variance I), where the I is read for one component."""
    tokens = sides[1]
    opening, cut = (next(k for k, x in enumerate(tokens) if x.text == y) for y in "(;")
    reading.bind("I", sp.S.One)
    return law(reading, [tokens[opening + 1 : cut], [*tokens[: opening + 1], *tokens[cut + 1 :]]])


def _law_of_a_step(step: sp.Expr, centre: sp.Expr, spread: sp.Expr, reading: Reading) -> Claim:
    """Its mean and its variance, each divided by dt."""
    system = reading.system
    true = [reduced(x, system).get(DT, sp.S.Zero) for x in (step, step**2)]
    printed = [sp.expand(x / DT) for x in (centre, spread)]
    if steps_in(sp.Tuple(*printed)):
        raise Unread("its mean or its variance is not a multiple of dt")
    return Claim(
        "law",
        list(zip(true, printed, strict=True)),
        note="it is the law of one step",
        write=lambda x: rf"\sim \mathcal{{N}}\left(({x[0]})\,dt, ({x[1]})\,dt\right)",
    )


def _normal(
    value: sp.Expr, centre: sp.Expr, spread: sp.Expr, since: sp.Expr | None, reading: Reading
) -> Claim:
    system = reading.system
    reading.marks.add("mean")
    if not _is_normal(value, reading):
        raise Undecided("its left side is not known to be normal in this model")
    mean = system.mean(value, since)
    pairs = [(mean, centre), (system.mean(value**2, since) - mean**2, spread)]
    return Claim("law", pairs, write=lambda x: rf"\sim \mathcal{{N}}\left({x[0]}, {x[1]}\right)")


def _is_normal(value: sp.Expr, reading: Reading) -> bool:
    system = reading.system
    looks = {x: sp.Dummy() for x in system.looks(value)}
    gaussian = system.sde and Dynamics(system.sde).is_gaussian and not value.has(Accrued)
    if gaussian and is_affine(value.xreplace(looks), list(looks.values())):
        return True
    if system.sde and any(x.name not in ("Fixed", "Normal") for x in system.sde.initial.values()):
        return False
    times = orders(sp.Tuple(value, TIME), system)[0]
    try:
        return Gaussian(system, system.origin).is_normal(value, Bench(system, times).clock)
    except NotGaussian:
        return False


def limit(reading: Reading, sides: Sides) -> Claim:
    """A -> B, as t goes to infinity."""
    claim = equation(reading, sides)
    if claim.kind not in ("moment", "transform"):
        raise Unread("it is a limit; itokit verify judges those")
    reading.marks.add("limit")
    ((left, right),) = claim.pairs
    pair = (
        (Eventually(left - right + 1, TIME), sp.S.One)
        if right.has(TIME)
        else (Eventually(left, TIME), right)
    )
    return replace(claim, pairs=[pair], write=lambda x: rf"\to {x[0]}")


def riccati(reading: Reading, sides: Sides) -> Claim:
    """The equation of a filter's error, where the second of two states observes the first."""
    system, ((left, right),) = reading.system, equation(reading, sides).pairs
    rates = [x for x in calls_in(left - right) if x.orders and x.stem not in system.names]
    if len(system.states) != 2 or len(rates) != 1 or system.looks(left - right):
        raise Unread("it is no Riccati equation of a filter")
    name, weight = rates[0].stem, (left - right).diff(rates[0])
    error = function(name)(TIME)
    printed = sp.expand(rates[0] - (left - right).xreplace({sp.Symbol(name): error}) / weight)
    true = table_of(system).riccati(list(system.states)[1], error)
    reading.forget([name])
    reading.marks.add("guess")
    head = rf"\iff \dot{{{reading.spellings[name]}}}"
    note = "it is the Riccati equation of the filter"
    return Claim("equation", [(true, printed)], note=note, write=lambda x: f"{head} = {x[0]}")
