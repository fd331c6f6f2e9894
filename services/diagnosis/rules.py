"""From probabilities to calls that agree with each other and with the measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from services.diagnosis.catalogue import CLASSES, CRITERIA, DEFINITIONS, SINUS_RHYTHMS
from services.diagnosis.criteria import WIDE_QRS_MS, Facts
from services.inference.findings.model import SINUS, Thresholds
from services.normal_ranges import FAST_BPM

LIKELIER_THAN_NOT = 0.5
RATE_ERROR_BPM, R_WAVE_ERROR_MV = 0.7, 0.05  # how fast the probability of an untrained class turns at its limit

QRS_SHAPES = ("LBBB", "RBBB", "IRBBB", "NSIVCB")
_AFTER_THE_P_WAVE = ("IAVB", "LPR", "PAC")
_ST_AND_Q = ("QAb", "PRWP", "TAb", "TInv", "STTC")
# With the key present, the ordinary reading of these classes does not hold.
_OBSCURES = {
    "PR": (
        "A paced rhythm hides this.",
        ("IAVB", "LPR", *QRS_SHAPES, "BBB", "LAnFB", "LAD", "RAD", "LQRSV", "LQT", *_ST_AND_Q, "MI", "HYP", "CD"),
    ),
    "AF": ("There are no P waves in atrial fibrillation.", _AFTER_THE_P_WAVE),
    "AFL": ("Flutter waves take the place of P waves.", _AFTER_THE_P_WAVE),
    "LBBB": ("Left bundle branch block hides this.", ("LAnFB", *_ST_AND_Q)),
}
_OPPOSITES = (("LAD", "RAD"), ("LAnFB", "RAD"), ("SB", "STach"))


@dataclass(frozen=True)
class Call:
    """`borderline` means that a criterion is met but the model disagrees. `unjudged` says why there is no answer."""

    probability: float | None
    present: bool
    screen: bool
    borderline: bool = False
    unjudged: str | None = None


def decide(
    probabilities: Mapping[str, float], facts: Facts, thresholds: Thresholds, unjudged: Mapping[str, str]
) -> dict[str, Call]:
    """A call for every class. Those in `unjudged` keep their probability and screening call, but are never present."""
    excess = {code: criterion.excess(facts) for code, criterion in CRITERIA.items()}
    chances = {**probabilities, **_estimate_untrained(probabilities, excess)}
    reasons = {
        code: f"The {criterion.quantity} could not be measured."
        for code, criterion in DEFINITIONS.items()
        if excess[code] is None
    } | dict(unjudged)

    rhythm = _choose_rhythm(probabilities, thresholds, reasons)
    shapes = {code for code in CLASSES if code not in reasons and _is_found(code, chances, excess, facts, thresholds)}
    present = rhythm | shapes - {"AF", "AFL", "PR", *SINUS_RHYTHMS}
    if SINUS in rhythm:
        present |= _name_sinus_rhythm(shapes, facts)
    present = _reconcile(present, chances, excess) - set(reasons)
    hidden = {code: reason for cause, (reason, codes) in _OBSCURES.items() if cause in present for code in codes}
    present -= set(hidden)
    reasons |= {code: reason for code, reason in hidden.items() if code not in unjudged}
    if any(code in present and not kind.benign for code, kind in CLASSES.items()):
        present.discard("NORM")

    flagged = _screen(chances, excess, thresholds, present)
    near = {code for code in DEFINITIONS.keys() - {"SB", "STach", *present, *reasons} if (excess[code] or 0) > 0}
    if present.intersection(QRS_SHAPES):
        near.discard("BBB")
    return {
        code: Call(chances[code], code in present, code in flagged, code in near, reasons.get(code)) for code in CLASSES
    }


def _estimate_untrained(probabilities: Mapping[str, float], excess: Mapping[str, float | None]) -> dict:
    """Without examples there is nothing to calibrate on: these only say how clearly the criterion is met."""
    slow, small_r = excess["Brady"], excess["PRWP"]
    return {
        "Brady": None if slow is None else _soften((slow - 0.5) / RATE_ERROR_BPM),
        "BBB": min(probabilities["LBBB"] + probabilities["RBBB"], 1.0),
        "PRWP": None if small_r is None else _soften(small_r / R_WAVE_ERROR_MV) * (1 - probabilities["NORM"]),
    }


def _soften(excess: float) -> float:
    return (1 + math.tanh(excess / 2)) / 2


def _is_found(code: str, chances: Mapping, excess: Mapping, facts: Facts, thresholds: Thresholds) -> bool:
    agrees = chances[code] >= thresholds.present.get(code, LIKELIER_THAN_NOT)
    if excess.get(code) is None:
        return agrees
    # A wide QRS by itself lengthens the QT and can pull the axis right, so there the number never decides alone.
    stands_alone = code not in ("LQT", "RAD") or (facts.qrs_ms or 0) < WIDE_QRS_MS
    return excess[code] > 0 and (agrees or (stands_alone and excess[code] >= CRITERIA[code].certain))


def _choose_rhythm(probabilities: Mapping[str, float], thresholds: Thresholds, reasons: Mapping[str, str]) -> set[str]:
    """What drives the heart: at most one of sinus, fibrillation and flutter; a pacemaker can join the last two."""
    paced = "PR" not in reasons and probabilities["PR"] >= thresholds.present["PR"]
    # Fibrillation and flutter are hard to tell apart, and a record split between them is still not sinus.
    atrial = probabilities["AF"] + probabilities["AFL"]
    names = [code for code in ("AF", "AFL") if code not in reasons]
    if names and atrial >= max(thresholds.present["AF"], probabilities[SINUS]):
        return {max(names, key=probabilities.__getitem__), *(["PR"] if paced else [])}
    if paced:
        return {"PR"}
    return {SINUS} if probabilities[SINUS] >= LIKELIER_THAN_NOT else set()


def _name_sinus_rhythm(found: set[str], facts: Facts) -> set[str]:
    """Beside one of its variants, sinus rhythm is reported only where the model expects both labels."""
    variants = found & {"SB", "STach", "SA"}
    plain = not variants or ("NSR" in found and (facts.rate_bpm or 0) <= FAST_BPM)
    return variants | {"NSR"} if plain else variants


def _reconcile(present: set[str], chances: Mapping, excess: Mapping) -> set[str]:
    """One QRS shape at most, and both or neither of two names for the same thing."""
    shapes = sorted(present.intersection(QRS_SHAPES), key=lambda code: (chances[code], code))
    present = present - {*shapes[:-1], "LPR"}
    if "IAVB" in present:
        present.add("LPR")
    if "LAnFB" in present and (excess["LAD"] or 0) > 0:
        present.add("LAD")
    if present & {"IRBBB", "NSIVCB"}:
        present.discard("BBB")
    if present & {"LBBB", "RBBB"}:
        present.add("BBB")
    return present


def _screen(chances: Mapping, excess: Mapping, thresholds: Thresholds, present: set[str]) -> set[str]:
    """The present classes, and those that pass the sensitive threshold and that nothing rules out."""
    flagged = {
        code
        for code in CLASSES
        if (chances[code] or 0) >= thresholds.screen.get(code, LIKELIER_THAN_NOT)
        and (excess.get(code) is None or excess[code] > -CRITERIA[code].slack)
    }
    if present & {"AF", "AFL"}:
        flagged -= {*SINUS_RHYTHMS, *_AFTER_THE_P_WAVE}
    for pair in _OPPOSITES:
        if set(pair) <= flagged | present:
            flagged.discard(min(pair, key=lambda code: (code in present, chances[code])))
    return flagged | present
