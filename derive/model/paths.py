"""Names in a coefficient that stand for paths: a noise itself, or a function of time.

W or W_t beside dW is that Brownian motion, and N beside dN that jump process. Each becomes a state
that starts at 0, and W_t does so with no dW too. Any other name that ends in _t is a function of
time. A name that is given a value is neither.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from operator import methodcaller

import sympy as sp

from derive.algebra.matrices import shape_of
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.model.sde import SDE


def is_timed_name(symbol: sp.Expr) -> bool:
    return bool(symbol.is_Symbol and symbol.name.endswith("_t"))


def as_function(symbol: sp.Symbol) -> sp.Expr:
    return sp.Function(symbol.name.removesuffix("_t"))(TIME)


def with_paths(sde: SDE, names: Mapping[str, sp.Expr], stratonovich: bool) -> tuple[SDE, list[str]]:
    """With a state for each noise among `names`, and a remark on each."""
    remarks = []
    taken = {str(x) for x in (*sde.states, *sde.noises)}
    for name, symbol in names.items():
        if re.fullmatch(r"W\d*_t", name) and name[:-2] not in taken and not symbol.is_Matrix:
            sde = _with_noise(sde, sp.Symbol(name[:-2]))
    for driver in (*sde.noises, *(sp.Symbol(jump.name) for jump in sde.jumps)):
        if used := [names[x] for x in (driver.name, f"{driver}_t") if x in names]:
            if driver.is_Matrix and used != [driver]:
                raise InputError(
                    f"{driver} is a vector. Write its path as {driver}, not {driver}_t."
                )
            renamed = sde.map(methodcaller("xreplace", dict.fromkeys(used, driver)))
            sde = _with_state(renamed, driver, stratonovich)
            remarks.append(
                f"{driver} is the path of d{driver}, from 0. If it is a constant, give it a value."
            )
    return sde, remarks


def _with_noise(sde: SDE, noise: sp.Symbol) -> SDE:
    """With one more, which is independent of the others and drives nothing."""
    return replace(
        sde,
        noises=(*sde.noises, noise),
        diffusion=[(*row, 0) for row in sde.diffusion],
        covariance=[*((*row, 0) for row in sde.covariance), (*(0 for _ in sde.noises), 1)],
    )


def _with_state(sde: SDE, driver: sp.Expr, stratonovich: bool) -> SDE:
    one = sp.Identity(shape_of(driver)[0]) if driver.is_Matrix else sp.S.One
    drift = list(sde.drift)
    if stratonovich and driver in sde.noises:
        # The conversion to Itô's form took the path for a constant, and missed this term.
        rates = sde.covariance[sde.noises.index(driver)]
        for i, row in enumerate(sde.diffusion):
            drift[i] += sp.Add(*(g.diff(driver) * c for g, c in zip(row, rates, strict=True))) / 2
    return replace(
        sde,
        states=(*sde.states, driver),
        drift=(*drift, 0),
        diffusion=(*sde.diffusion, [one if x == driver else 0 for x in sde.noises]),
        jumps=[
            replace(x, coefficients=(*x.coefficients, int(x.name == driver.name)))
            for x in sde.jumps
        ],
    )
