"""Judging statements: asymptotic claims, and the equations of a manuscript."""

from typing import TYPE_CHECKING

from _itokit_packages import require_own

require_own("derive", "numeric")

from derive.lazy import exports

if TYPE_CHECKING:
    from proofs.auditing.findings import Audit, Finding
    from proofs.auditing.manuscript import audit
    from proofs.claims.verdicts import Verdict, Verification
    from proofs.verifying import verify

__all__ = ["Audit", "Finding", "Verdict", "Verification", "audit", "verify"]

__getattr__ = exports(
    __name__,
    {
        "proofs.auditing.findings": "Audit Finding",
        "proofs.auditing.manuscript": "audit",
        "proofs.verifying": "verify",
        "proofs.claims.verdicts": "Verdict Verification",
    },
)
