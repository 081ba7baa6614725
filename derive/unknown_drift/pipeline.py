"""The whole derivation for the unknown-drift problem."""

from functools import cache

from derive.algebra.equations import Group
from derive.errors import UndecidedError
from derive.unknown_drift.closed_forms import closed_forms
from derive.unknown_drift.diffuse import diffuse_estimate
from derive.unknown_drift.system import Identity
from derive.unknown_drift.two_stage import two_stage


def identities() -> tuple[Identity, ...]:
    """Every step that was proved rather than computed directly."""
    return (*two_stage().identities, *closed_forms().identities, *diffuse_estimate().identities)


@cache
def further_groups() -> tuple[Group, ...]:
    """What the problem has beyond any other filter and controller, once all of it is proved."""
    for identity in identities():
        if not identity.holds:
            raise UndecidedError(f"A step of the derivation fails its proof: {identity.statement}.")
    stages, forms = two_stage(), closed_forms()
    return (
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
