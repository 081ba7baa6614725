"""The whole derivation for the unknown-drift problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import sympy as sp

from derive.algebra.matrices import substitute, symbols_in
from derive.errors import InputError, UndecidedError, unknown_name
from derive.reading.grammar import plain_name
from derive.reading.values import read_value
from derive.unknown_drift.closed_forms import closed_forms
from derive.unknown_drift.diffuse import diffuse_estimate
from derive.unknown_drift.system import Identity, lqg, model
from derive.unknown_drift.two_stage import two_stage
from derive.writing.derivation import Derivation


def identities() -> tuple[Identity, ...]:
    """Every step that was proved rather than computed directly."""
    return (*two_stage().identities, *closed_forms().identities, *diffuse_estimate().identities)


@cache
def _general() -> Derivation:
    for identity in identities():
        if not identity.holds:
            raise UndecidedError(f"A step of the derivation fails its proof: {identity.statement}.")
    stages, forms, base = two_stage(), closed_forms(), lqg().derivation
    added = (
        *(
            stages.stages,
            stages.solution,
            stages.gaps,
            stages.known,
            stages.restart,
            stages.diffuse,
        ),
        *(forms.error_ode, forms.filter, forms.control, diffuse_estimate().group),
    )
    return replace(base, groups=base.groups + added, closed_forms=forms.written_out)


def derivation(values: Mapping[str, Any] | None = None) -> Derivation:
    """The filter, controller, moments, costs and scalar closed forms, with `values` put in."""
    general = _general()
    if not values:
        return general
    given = both_forms(values)

    def change(expr: sp.Expr) -> sp.Expr:
        result = substitute(expr, given) if isinstance(expr, sp.Expr) else expr
        if result.has(sp.nan, sp.zoo, sp.oo):
            raise InputError(
                "The equations are singular at these values. Use regret for limits such as "
                "sigma=inf."
            )
        return result

    def table(entries: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
        return {name: change(expr) for name, expr in entries.items()}

    return replace(
        general,
        groups=tuple(group.map(change) for group in general.groups),
        odes=table(general.odes),
        initial=table(general.initial),
        closed_forms=table(general.closed_forms),
    )


def both_forms(values: Mapping[str, Any]) -> dict[sp.Expr, sp.Expr]:
    """Each value for the block symbol, as a multiple of the identity, and for the scalar one."""
    blocks = model().symbols
    roots = {symbols_in(square)[0].name: name.name for name, square in model().scalar_case.items()}
    spelt = {name[0] + name[1:].lower(): name for name in (*blocks, *roots)}
    given: dict[sp.Expr, sp.Expr] = {}
    for typed, text in values.items():
        key = plain_name(typed)
        name = spelt.get(key[:1] + key[1:].lower())
        if name is None or name == "a":
            raise unknown_name("setting", typed, [x for x in spelt.values() if x != "a"])
        value = read_value(text, name, {})
        if isinstance(value, sp.MatrixBase) or value.is_negative or value.is_infinite:
            raise InputError(
                f"In a derivation, {name} takes one finite value that is not negative."
            )
        block = blocks[roots.get(name, name)]
        if block in given:
            raise InputError(f"{block} is set twice, once as {typed}. Keep one form.")
        root = next((x for x, square in roots.items() if square == block.name), None)
        given[block] = value**2 if name in roots else value
        given[sp.Symbol(root or name)] = sp.sqrt(value) if root and name != root else value
    return given
