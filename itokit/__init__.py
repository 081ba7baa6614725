"""One function for each command. Each takes a model as the command does."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from itokit.api import audit, derive, regret, simulate, solve, verify
    from itokit.report.job import regenerate

__all__ = ["audit", "derive", "regenerate", "regret", "simulate", "solve", "verify"]

__getattr__ = exports(
    __name__, {"api": "audit derive regret simulate solve verify", "report.job": "regenerate"}
)
