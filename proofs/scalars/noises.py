"""What the text near an SDE says of its noises."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from derive.algebra.symbols import TIME
from proofs.calculus.expressions import calls_in
from proofs.calculus.forms import DT, steps_in
from proofs.calculus.system import System
from proofs.manuscripts.atoms import read_atoms
from proofs.manuscripts.macros import Token
from proofs.scalars.glossary import Glossary, Spot
from proofs.scalars.motions import moving, under_a_logarithm
from proofs.scalars.names import (
    COMPONENT,
    latex_of,
    name_of,
    plain_cut,
    walk,
)
from proofs.scalars.reading import FAILURES, Reading
from proofs.scalars.scopes import Scope

WIENER_NAME = re.compile(r"(cal)?(W|B|Z|U|V|X|w|z|b|beta|omega|xi|eta|zeta)(_.*)?")


def read_formally(
    sides: Sequence[list[Token]], glossary: Glossary, spot: Spot, known: Sequence[str] = ()
) -> tuple[Reading, list[sp.Expr]]:
    """With each moving symbol as a Wiener process, so that its differential stays a symbol."""
    found = {name: x for side in sides for name, x in moving(read_atoms(side)).items()}
    logarithms = [*filter(None, [under_a_logarithm(read_atoms(sides[0]))])]
    scope = Scope("", System(None, tuple(dict.fromkeys((*logarithms, *found, *known)))))
    reading = Reading(scope, glossary, spot, formal=True, naive=bool(logarithms))
    reading.spellings |= {name: latex_of(atom) for name, atom in found.items()}
    return reading, [reading.value(side) for side in sides]


def white_names(spot: Spot, glossary: Glossary) -> set[str]:
    """Those that are given a strength, and the letters that are usual for a noise, with (t)."""
    prose = " ".join((spot.passage.before, spot.passage.after))
    given = (pair for pair in covariances(spot, glossary)[0] if len(pair) == 1)
    usual = ["xi", "eta", "zeta", "F_delta", "f_delta"]
    if re.search(r"noise|stochastic|SDE|Langevin|random", prose, re.IGNORECASE):
        usual += ["w", "Gamma", "L", "chi", "epsilon", "varepsilon"]
    usual += re.findall(
        r"\b([A-Za-z])(?:\(t\)|_t) is [a-z -]{0,30}(?:white|random|fluctuat)", prose
    )
    return {*(W[2:] for (W,) in given if W.startswith("W_")), *(f"{x}(t)" for x in usual)}


def covariances(spot: Spot, glossary: Glossary) -> tuple[dict[frozenset[str], sp.Expr], set[Spot]]:
    """The rates that the statements near an SDE give its noises, and those statements."""
    found, spots = dict[frozenset[str], sp.Expr](), set[Spot]()
    for other in glossary.around(spot, 6, 8):
        statement = other.statement
        if statement.problem or not re.search(
            r"\\delta ?(\\left)?\(|d.*d.*=|d ?(\\langle|\[)", other.text
        ):
            continue
        with suppress(*FAILURES):
            for pair, value in _covariance(other, glossary):
                spots |= {other} if found.setdefault(pair, value) == value else set()
    return found, spots


def _covariance(spot: Spot, glossary: Glossary) -> Iterator[tuple[frozenset[str], sp.Expr]]:
    sides = [spot.statement.earlier[0], spot.statement.right]
    atoms = [x for row in walk(read_atoms(sides[0])) for x in row]
    inside = [name_of(replace(plain_cut(x).head, sup=x.sup)) for x in atoms if x.text in "WBZ"]
    bracket = re.match(r"d ?(\\left)? ?(\\langle|\[)", spot.text)
    _, (left, right) = read_formally(sides, glossary, spot, inside if bracket else ())
    if left.has(1 / DT):
        left, right = left * DT, right * DT
    weight, left = left.as_independent(*steps_in(left), *calls_in(left), as_Add=False)
    base, power = left.as_base_exp()
    factors = [base, base] if power == 2 else list(sp.Mul.make_args(left))
    if len(factors) != 2:
        return
    right, deltas = right / weight, list(right.atoms(sp.DiracDelta))
    if set(factors) <= set(steps_in(left)) - {DT} and not steps_in(rate := sp.cancel(right / DT)):
        if all(WIENER_NAME.fullmatch(x.name) for x in factors):
            yield frozenset(x.name for x in factors), rate
    elif len(deltas) == 1 and set(factors) <= set(calls_in(left)):
        rate = sp.cancel(right / deltas[0]).xreplace({x.args[0]: TIME for x in factors})
        if not rate.has(sp.DiracDelta):
            kronecker = {x: sp.S.One for x in rate.free_symbols if x.name.startswith("delta_")}
            stems = {x.stem for x in factors}
            wholes = {re.sub(f"_{COMPONENT}$", "", x) for x in stems}
            same = len(wholes) == 1 and kronecker
            for names in [*({x} for x in (*stems, *wholes))] if same else [stems]:
                yield frozenset(f"W_{x}" for x in names), rate.xreplace(kronecker)
