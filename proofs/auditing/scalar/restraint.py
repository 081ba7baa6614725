"""Why a claim that fails may still be no slip of the author's.

A doubt rules an accusation out. A hesitation yields if one small change makes the claim true.
"""

import re

import sympy as sp

from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME
from derive.processes.dynamics import Dynamics
from proofs.auditing.scalar import cues
from proofs.auditing.scalar.trials import Trial
from proofs.scalars.discovery import mover_at
from proofs.scalars.glossary import Spot, head_of

_PRODUCT = re.compile(r"\\cdot|\^\{?2|\|")
_UNNAMED = "it is not said to be the forward or backward equation"
_STEP = re.compile(r"elta_t|^t_[nijk]|^h$")
_HARMLESS_ENDS = ("", r"\forall", r"\to", r"\rightarrow", r"\approx", r"\simeq")


def doubt(trial: Trial, seen: Spot | None) -> str:
    """The text was last `seen` to be about its SDE there."""
    assert trial.claim
    reading, statement = trial.reading, trial.reading.spot.statement
    pathwise = reading.system.looks(trial.claim.formulas) and "mean" not in reading.marks
    if reading.scope.vague and not pathwise and not trial.case.is_thermal:
        return "the strength of its white noise is not stated"
    if (reading.vectors or "nabla" in reading.marks) and not _is_by_components(trial):
        return "it is about vectors"
    if found := _distance(trial, seen):
        return found
    if trial.claim.kind == "path" and "rate" in reading.marks and _has_no_noise(trial):
        return "it may be the equation without noise"
    if _is_an_unnamed_equation(trial) and not reading.used & reading.system.names:
        return _UNNAMED
    if "transpose" in reading.marks:
        return "it has a transpose"
    if statement.cut not in _HARMLESS_ENDS:
        return "it runs on into an inequality"
    if statement.is_definition and len(statement.earlier) == 1:
        return "it is a definition"
    if "decimals" in reading.marks and _is_rounded(trial):
        return "its decimals may be rounded"
    for remark in statement.remarks:
        if remark.problem and cues.LIMITING.search(remark.printed) and trial.case.time != sp.oo:
            return f"the remark {remark.printed} may narrow it"
    if denial := cues.DENIED.search(cues.last_sentence(reading.spot)):
        return f'the text before it says "{denial[1].strip()}"'
    return reading.scope.doubt or next(iter(reading.doubts), "")


def _distance(trial: Trial, seen: Spot | None) -> str:
    """Far from where they are stated, an SDE and a definition may have lapsed."""
    assert trial.claim
    reading = trial.reading
    spot, stated, names = reading.spot, reading.scope.spot, reading.system.names
    section, definitions = spot.passage.section, [x.spot.passage for x in reading.definitions]
    if "span" in reading.marks and any(x.section != section for x in definitions):
        return "its names may have new meanings"
    if not stated:
        return ""
    for name in reading.used & reading.system.states.keys():
        entries = [x for x in reading.glossary.near(name, stated) if not mover_at(x.spot)]
        if any(not x.head.parameters and 0 <= stated.display - x.spot.display < 3 for x in entries):
            return f"{name} has a formula as well as an SDE"
    if stated.display > spot.display + 2 and len(reading.used & names) < min(2, len(names) + 1):
        return "its SDE is stated only later"
    looks = {x.stem for x in reading.system.looks(trial.claim.formulas)}
    loose = _may_be_about_another(trial) and looks & reading.system.states.keys()
    borrowed = len(reading.used & names) < 3 and any(x.inline for x in definitions)
    if (seen or stated).is_far_from(spot) and (loose or borrowed):
        return "its SDE is stated elsewhere, and little ties it to that"
    return ""


def _is_rounded(trial: Trial) -> bool:
    left, right = trial.witness["left"], trial.witness["right"]
    return not isinstance(left, str) and abs(left - right) < 0.02 * abs(left)


def _is_an_unnamed_equation(trial: Trial) -> bool:
    assert trial.claim
    reading = trial.reading
    named = cues.EQUATION.search(cues.prose_near(reading.spot, reading.glossary))
    plain = trial.claim.kind == "equation" and "field" in reading.marks
    return plain and not (named or reading.scope.model or reading.controls)


def _is_by_components(trial: Trial) -> bool:
    """Whether one component tells all, as it does of a linear formula or a mean square."""
    assert trial.claim
    reading, kind = trial.reading, trial.claim.kind
    linear = kind == "path" and not _PRODUCT.search(reading.spot.text)
    return reading.scope.isotropic and (linear or kind in ("moment", "equation"))


def hesitation(trial: Trial, anchored: bool, seen: Spot | None) -> str:
    """It is `anchored` if it carries on a chain that is about the model."""
    assert trial.claim
    reading = trial.reading
    scope, spot, marks = reading.scope, reading.spot, reading.marks
    section = spot.passage.section
    prose = (
        spot.passage.before[-300:]
        if scope.model
        else cues.prose_near(spot, reading.glossary, seen if seen is not scope.spot else None)
    )
    found = cues.APPROXIMATE.search(prose) or cues.SUPPOSED.search(cues.last_sentence(spot))
    if found and not _is_exact_in_form(trial):
        return f'the text before it says "{found[1].strip()}"'
    if (
        "mean" in marks
        and reading.definitions
        and cues.MEASURE.search(cues.prose_near(spot, reading.glossary))
    ):
        return "its mean may be under another measure"
    if _is_an_unnamed_equation(trial):
        return _UNNAMED
    if trial.case.bath or scope.vectors:
        return "the strength of its noise may be meant otherwise"
    if not (anchored or trial.is_about_the_model) or "guess" in marks or reading.brought:
        return "it may not be about the SDE"
    if (
        reading.definitions
        and reading.strangers
        and trial.claim.kind in ("ito", "path", "identity")
    ):
        return "it has names that were not followed"
    if (
        "field" in marks
        and trial.claim.kind == "ito"
        and (reading.strangers or reading.definitions)
    ):
        return "it may use an equation for its unknown function"
    renamed = (
        x
        for name in reading.used & scope.system.states.keys()
        for x in reading.glossary.near(name, spot)
    )
    if any(
        x.spot.passage.inline and x.spot.display == spot.display - 1 and x.head.parameters
        for x in renamed
    ):
        return "its state has just been given a formula"
    if trial.may_be_random:
        return "it holds a function of time that may be random"
    if any(x.spot.passage.section != section for x in reading.definitions):
        return "it rests on a definition in another section"
    if scope.spot and any(x.spot.display < scope.spot.display - 3 for x in reading.definitions):
        return "it rests on a definition from before its SDE"
    head = head_of(spot.statement.earlier[0])
    if (
        head
        and head.name in {x.head.name for x in reading.definitions}
        and not marks & {"mean", "solved"}
    ):
        return "it may be a new definition"
    if seen and scope.spot and (seen.order > spot.order or seen.is_far_from(spot)):
        return "its SDE is stated elsewhere"
    if _may_be_about_another(trial) and seen is scope.spot:
        return "it has none of the SDE's parameters"
    if (
        "mean" in marks
        and "rate" not in marks
        and any(f"{x}_0" in trial.drawn - reading.used for x in scope.system.states)
    ):
        return "it may take a law for the start"
    if "stray" in marks:
        return "the variable of its integral is not that of its integrand"
    looks = scope.system.looks(trial.claim.formulas)
    if (
        trial.claim.kind == "path"
        and len({x.stem for x in looks} & scope.system.states.keys()) > 1
        and not trial.has_operations
    ):
        return "it may define one state by another"
    stepped = trial.claim.kind == "path" and re.search(r"elta ?t", spot.text)
    if stepped or "steps" in marks or any(_STEP.search(name) for name, _ in reading.strangers):
        return "it may be a step of a numerical scheme"
    return ""


def _is_exact_in_form(trial: Trial) -> bool:
    """Itô's formula for any function is no approximation. Nor is a formula for one linear state
    that has the noise or an exponential in it, and each parameter that the true one has."""
    assert trial.claim
    reading, sde = trial.reading, trial.reading.system.sde
    if not sde or reading.definitions:
        return False
    if trial.claim.kind == "ito" and "field" in reading.marks:
        return True
    own = [x for x in sde.states if x.name in reading.used]
    dynamics = Dynamics(sde).behind(own)
    linear = len(dynamics.states) == 1 and is_affine(dynamics.sde.drift[0], own)
    timed = any(x.has(TIME) for x in trial.claim.pairs[0][1].atoms(sp.exp))
    starts = {f"{x}_0" for x in own}
    complete = trial.drawn & reading.system.names - starts <= reading.used
    shown = timed or (trial.claim.kind in ("ito", "path") and not _has_no_noise(trial))
    return linear and complete and shown and not reading.strangers and trial.case.time is None


def _may_be_about_another(trial: Trial) -> bool:
    """With none of the SDE's parameters, unless it is plainly about the noise alone."""
    assert trial.claim
    reading, system = trial.reading, trial.reading.system
    looks = {x.stem for x in system.looks(trial.claim.formulas)}
    noise = looks and not looks & system.states.keys() and not reading.definitions
    parameters = reading.used & system.names - {f"{x}_0" for x in system.states}
    return not (reading.scope.model or parameters or noise)


def _has_no_noise(trial: Trial) -> bool:
    reading = trial.reading
    return not reading.used & {*reading.system.noises, *reading.scope.whites}
