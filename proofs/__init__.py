"""Judging statements: asymptotic claims, and the equations of a manuscript."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from proofs.auditing.findings import Audit, Finding
    from proofs.auditing.manuscript import audit
    from proofs.claims.checker import verify
    from proofs.claims.verdicts import Verdict, Verification

__all__ = ["Audit", "Finding", "Verdict", "Verification", "audit", "verify"]

__getattr__ = exports(
    __name__,
    {
        "auditing.findings": "Audit Finding",
        "auditing.manuscript": "audit",
        "claims.checker": "verify",
        "claims.verdicts": "Verdict Verification",
    },
)
