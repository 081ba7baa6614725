"""The unknown-drift derivation as the theory of an audit."""

from collections.abc import Mapping
from typing import Any

from derive.algebra.blocks import Blocks
from derive.algebra.matrices import quantity
from derive.errors import InputError
from derive.unknown_drift.pipeline import both_forms, derivation
from derive.unknown_drift.system import lqg, model, vector
from proofs.auditing.linear_theory import LinearTheory


def drift_theory(values: Mapping[str, Any] | None = None) -> LinearTheory:
    given = {
        x.name: v for x, v in both_forms(values or {}).items() if x in model().symbols.values()
    }
    if not all(value.is_number for value in given.values()):
        raise InputError("In an audit of this model, --set takes plain numbers.")
    errors = Blocks.column([vector(f"e_{x}") for x in lqg().plant.x])
    return LinearTheory(
        model(), derivation(), lqg(), given, {quantity("e", sum(errors.rows)): errors}
    )
