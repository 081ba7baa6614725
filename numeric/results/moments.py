"""Moments over time, from the moment equations or from simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from numeric.solvers.arithmetic import Array

if TYPE_CHECKING:
    from derive.quantities.table import Quantity


@dataclass(frozen=True)
class Moments:
    """`moments` maps a name such as E[x**2] to an array whose first axis is the time `t`.

    A simulation also gives `standard_errors`, and one of a control problem gives `totals`: its
    cost. With `digits`, values are mpmath's numbers. It is `formal` if the process is not known
    to obey the equations that were solved.
    """

    t: Any
    moments: Mapping[str, Any]
    standard_errors: Mapping[str, Any] | None = None
    approximate: bool = False
    notes: tuple[str, ...] = ()
    totals: Mapping[str, float] = field(default_factory=dict)
    digits: int | None = None
    formal: bool = False

    @property
    def has_gaps(self) -> bool:
        """Whether some value does not exist, and is NaN."""
        return any(np.any(x != x) for x in self.moments.values())

    def only(self, names: Sequence[str]) -> "Moments":
        return replace(self, moments={name: self[name] for name in names})

    def __getitem__(self, name: str) -> Any:
        if name not in self.moments:
            raise KeyError(f"There is no moment {name!r}. There are: {', '.join(self.moments)}.")
        return self.moments[name]

    def _repr_markdown_(self) -> str:
        rows = [
            [f"`{name}`", *map(str, np.asarray(values).tolist())]
            for name, values in {"t": self.t, **self.moments}.items()
        ]
        lines = [f"| {' | '.join(row)} |" for row in rows]
        return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:], "", *self.notes])


@dataclass(frozen=True)
class Evaluated:
    """What an evaluator returns: a row for each time, with a column for each atom.

    `digits` of them are right. If it is `quick`, hundreds more would cost little.
    """

    rows: Array
    digits: int
    quick: bool = False
    approximate: bool = False
    notes: tuple[str, ...] = ()


def by_quantity(wanted: Sequence["Quantity"], columns: Array) -> dict[str, Any]:
    """From a column for each entry to an array for each quantity, with time as its first axis."""
    found, left = {}, 0
    for quantity in wanted:
        rows, cols = quantity.shape
        shape = (rows, cols) if cols > 1 else (rows,) if rows > 1 else ()
        found[quantity.name] = columns[:, left : left + rows * cols].reshape(len(columns), *shape)
        left += rows * cols
    return found
