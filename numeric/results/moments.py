"""Moments over time, from the moment equations or from simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Moments:
    """`moments` maps a name such as E[x**2] to an array with one value for each time in `t`.

    A simulation also gives `standard_errors`, and one of a control problem gives `totals`: its
    cost. With `digits`, values are mpmath's numbers.
    """

    t: Any
    moments: Mapping[str, Any]
    standard_errors: Mapping[str, Any] | None = None
    approximate: bool = False
    notes: tuple[str, ...] = ()
    totals: Mapping[str, float] = field(default_factory=dict)
    digits: int | None = None

    def __getitem__(self, name: str) -> Any:
        if name not in self.moments:
            raise KeyError(f"There is no moment {name!r}. There are: {', '.join(self.moments)}.")
        return self.moments[name]

    def _repr_markdown_(self) -> str:
        rows = [
            [f"`{name}`", *map(str, np.ravel(values))]
            for name, values in {"t": self.t, **self.moments}.items()
        ]
        lines = [f"| {' | '.join(row)} |" for row in rows]
        return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:], "", *self.notes])
