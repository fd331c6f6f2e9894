"""From probabilities to calls that agree with each other and with the measurements."""

from collections.abc import Collection, Mapping

from services.diagnosis.catalogue import CATALOGUE, CLASSES, CRITERIA, DEFINITIONS
from services.diagnosis.catalogue.rhythm import ATRIAL_RHYTHMS, DRIVING_RHYTHMS, NEED_P_WAVES, SINUS_RHYTHMS
from services.diagnosis.criteria import LIKELIER_THAN_NOT, WIDE_QRS_MS, Facts
from services.diagnosis.statements import Call
from services.inference.findings.model import SINUS, Thresholds
from services.normal_ranges import FAST_BPM


def decide(
    probabilities: Mapping[str, float], facts: Facts, thresholds: Thresholds, unjudged: Mapping[str, str]
) -> dict[str, Call]:
    """A call for every class. Those in `unjudged` keep their probability and screening call, but are never present."""
    excess = {code: criterion.excess(facts) for code, criterion in CRITERIA.items()}
    chances = {
        code: kind.estimate(probabilities, excess.get(code)) if kind.estimate else probabilities[code]
        for code, kind in CLASSES.items()
    }
    reasons = {code: x.unmeasured for code, x in DEFINITIONS.items() if excess[code] is None} | dict(unjudged)

    rhythm = _choose_rhythm(probabilities, thresholds, reasons)
    found = {code for code in CLASSES if code not in reasons and _is_found(code, chances, excess, facts, thresholds)}
    present = found - set(DRIVING_RHYTHMS) | (_name_sinus_rhythm(found, facts) if SINUS in rhythm else rhythm)
    present = _reconcile(present, chances) - set(reasons)
    hidden = list_hidden(present)
    present -= set(hidden)
    reasons |= {code: reason for code, reason in hidden.items() if code not in unjudged}
    if not all(CLASSES[code].benign for code in present):
        present.discard("NORM")

    flagged = _screen(chances, excess, thresholds, present)
    settled = {*SINUS_RHYTHMS, *present, *reasons, *(code for x in present for code in CLASSES[x].excludes)}
    near = {code for code in DEFINITIONS.keys() - settled if (excess[code] or 0) > 0}
    return {
        code: Call(chances[code], code in present, code in flagged, code in near, reasons.get(code)) for code in CLASSES
    }


def list_hidden(present: Collection[str]) -> dict[str, str | None]:
    """Why each statement that these hide cannot be judged. Of two reasons, the more specific is given."""
    causes = sorted((kind for code, kind in CATALOGUE.items() if code in present), key=lambda kind: -len(kind.hides))
    return {code: kind.hiding_reason for kind in causes for code in kind.hides}


def _is_found(code: str, chances: Mapping, excess: Mapping, facts: Facts, thresholds: Thresholds) -> bool:
    agrees = chances[code] >= thresholds.present.get(code, LIKELIER_THAN_NOT)
    if excess.get(code) is None:
        return agrees
    criterion = CRITERIA[code]
    certain = excess[code] >= criterion.certain and (criterion.certain_if_wide or (facts.qrs_ms or 0) < WIDE_QRS_MS)
    return excess[code] > 0 and (agrees or certain)


def _choose_rhythm(probabilities: Mapping[str, float], thresholds: Thresholds, unjudged: Collection[str]) -> set[str]:
    """What drives the heart: at most one of sinus, fibrillation and flutter; a pacemaker can join the last two."""
    paced = "PR" not in unjudged and probabilities["PR"] >= thresholds.present["PR"]
    # Fibrillation and flutter are hard to tell apart, and a record split between them is still not sinus.
    atrial = probabilities["AF"] + probabilities["AFL"]
    names = [code for code in ATRIAL_RHYTHMS if code not in unjudged]
    if names and atrial >= max(thresholds.present["AF"], probabilities[SINUS]):
        return {max(names, key=probabilities.__getitem__), *(["PR"] if paced else [])}
    if paced:
        return {"PR"}
    return {SINUS} if probabilities[SINUS] >= LIKELIER_THAN_NOT else set()


def _name_sinus_rhythm(found: set[str], facts: Facts) -> set[str]:
    """Beside one of its variants, sinus rhythm is reported only where the model expects both labels."""
    variants = found.intersection(SINUS_RHYTHMS) - {"NSR"}
    plain = not variants or ("NSR" in found and (facts.rate_bpm or 0) <= FAST_BPM)
    return variants | {"NSR"} if plain else variants


def _reconcile(found: set[str], chances: Mapping) -> set[str]:
    """Keep the likeliest of statements that exclude each other, and add those that follow from the rest."""
    ranked = sorted(found, key=lambda code: (chances[code], code))
    kept = {CLASSES[code].one_of or code: CLASSES[code] for code in ranked if not CLASSES[code].synonym_of}.values()
    present = {kind.code for kind in kept} - {code for kind in kept for code in kind.excludes}
    present |= {code for kind in kept for code in kind.implies}
    return present | {code for code, kind in CLASSES.items() if kind.synonym_of in present}


def _screen(chances: Mapping, excess: Mapping, thresholds: Thresholds, present: set[str]) -> set[str]:
    """The present classes, and those that pass the sensitive threshold and that nothing rules out."""
    flagged = {
        code
        for code in CLASSES
        if (chances[code] or 0) >= thresholds.screen.get(code, LIKELIER_THAN_NOT)
        and (excess.get(code) is None or excess[code] > -CRITERIA[code].slack)
    }
    if present.intersection(ATRIAL_RHYTHMS):
        flagged -= {*SINUS_RHYTHMS, *NEED_P_WAVES}
    for pair in ((other, code) for code, kind in CLASSES.items() for other in kind.opposites):
        if set(pair) <= flagged | present:
            flagged.discard(min(pair, key=lambda code: (code in present, chances[code])))
    return flagged | present
