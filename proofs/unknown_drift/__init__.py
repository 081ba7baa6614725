"""The unknown-drift paper: its ledger, claims about its quantities, and enclosures."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from proofs.unknown_drift.enclosures import Enclosure, enclose, enclose_minimax
    from proofs.unknown_drift.paper import ledger

__all__ = ["Enclosure", "enclose", "enclose_minimax", "ledger"]

__getattr__ = exports(
    __name__,
    {
        "proofs.unknown_drift.enclosures": "Enclosure enclose enclose_minimax",
        "proofs.unknown_drift.paper": "ledger",
    },
)
