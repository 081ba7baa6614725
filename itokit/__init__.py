"""One function for each command. Each takes a model as the command does."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from itokit.api import audit, derive, simulate
    from itokit.report.job import regenerate
    from numeric.quantities.regret import regret
    from numeric.quantities.solving import solve
    from proofs.verifying import verify

__all__ = ["audit", "derive", "regenerate", "regret", "simulate", "solve", "verify"]

__getattr__ = exports(
    __name__,
    {
        "itokit.api": "audit derive simulate",
        "itokit.report.job": "regenerate",
        "numeric.quantities.regret": "regret",
        "numeric.quantities.solving": "solve",
        "proofs.verifying": "verify",
    },
)
