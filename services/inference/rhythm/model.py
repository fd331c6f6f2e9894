"""The rhythm from one lead, in the four classes of the 2017 PhysioNet challenge."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from services.analysis import Analysis
from services.analysis.parts import Part
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.rhythm import CLASS_NAMES
from services.features.rhythm_strip import MIN_BEATS, RhythmLead, prepare_strip
from services.inference.estimators import MODELS_DIR, read_model
from services.inference.rhythm import network as rhythm_network  # noqa: F401  # a model file can only name kinds that have been imported
from services.inference.rhythm.inputs import measure_inputs
from services.normal_ranges import ADULT_YEARS, FAST_BPM, SLOW_BPM

MODEL_FILE = "rhythm.npz"
LABELS = tuple(CLASS_NAMES)
NOISY = "~"
NO_HEARTBEAT = np.array([label == NOISY for label in LABELS], float)
TRAINED_LEAD = "I"
LEAD_PREFERENCE = (TRAINED_LEAD, "II", "MLII", "V5")  # Those in which a beat looks most as it does in lead I.
MAX_LEADS_TRIED = 3
MIN_DURATION_S = 5.0  # Any less holds too few intervals to tell an irregular rhythm from one early beat.
MAX_WHOLE_S = 62.0  # The longest training records. Anything longer is judged in stretches of their usual length.
STRETCH_S = 30.0
MAX_STRETCHES = 120  # An hour's worth, spread evenly over a longer record, keeps the answer under two seconds.
MIN_FULL_RATE_HZ = 90.0  # The model sees up to 40 Hz.
UNSURE_BELOW = 0.6  # Under this, the likeliest class is right only about half the time.


@dataclass(frozen=True)
class Stretch:
    start_s: float
    end_s: float
    probabilities: dict[str, float]

    @property
    def label(self) -> str:
        return _most_likely(self.probabilities)


@dataclass(frozen=True)
class RhythmResult:
    """`probabilities` are the mean over `stretches`; `lead` is None where there was no heartbeat to judge."""

    probabilities: dict[str, float]
    lead: str | None
    stretches: tuple[Stretch, ...]
    cautions: tuple[str, ...]

    @property
    def label(self) -> str:
        return _most_likely(self.probabilities)

    @property
    def name(self) -> str:
        return CLASS_NAMES[self.label]

    def to_json(self) -> dict[str, Any]:
        probabilities = {label: round(value, 4) for label, value in self.probabilities.items()}
        return {"label": self.label, "probabilities": probabilities, "lead": self.lead, "cautions": list(self.cautions)}


def classify_rhythm(analysis: Analysis, folder: Path = MODELS_DIR) -> RhythmResult | None:
    """None for a record too short to judge; `judge_rhythm` says so in words."""
    try:
        return judge_rhythm(analysis, folder)
    except CannotAnswerError:
        return None


def judge_rhythm(analysis: Analysis, folder: Path = MODELS_DIR) -> RhythmResult:
    """A record with no usable heartbeat is "too noisy", by rule."""
    if analysis.problem:
        return RhythmResult(_name_classes(NO_HEARTBEAT), None, (), (analysis.problem,))
    if analysis.record.duration_s < MIN_DURATION_S or len(analysis.beats) < MIN_BEATS:
        raise CannotAnswerError(
            f"The rhythm model needs at least {MIN_DURATION_S:.0f} seconds and {MIN_BEATS} beats. Choose a longer part."
        )
    lead, stretches = _judge_first_readable(analysis, folder)
    probabilities = _average(stretches)
    cautions = (
        *_qualify(probabilities, stretches),
        *_explain_normal(analysis, _most_likely(probabilities)),
        *_compare_with_training(analysis, lead, _load(folder)["ranges"]),
    )
    return RhythmResult(probabilities, lead, stretches, cautions)


def judge_stretch(
    analysis: Analysis | Part, lead: str, start_s: float, end_s: float, folder: Path = MODELS_DIR
) -> dict[str, float]:
    """The probability of each class in one stretch of one lead."""
    strip = cut_strip(analysis, lead, start_s, end_s)
    return _name_classes(NO_HEARTBEAT if strip is None else _load(folder)["model"].judge(measure_inputs(strip)))


def rank_leads(analysis: Analysis | Part) -> list[str]:
    """The good leads in the order in which they are tried."""
    good = analysis.quality.good_leads
    return list(dict.fromkeys([*(lead for lead in LEAD_PREFERENCE if lead in good), *good]))


def choose_lead(analysis: Analysis | Part) -> str:
    return rank_leads(analysis)[0]


def split_record(duration_s: float) -> list[tuple[float, float]]:
    if duration_s <= MAX_WHOLE_S:
        return [(0.0, duration_s)]
    count = round(duration_s / STRETCH_S)
    spans = list(pairwise(np.linspace(0, duration_s, count + 1).tolist()))
    return [spans[i] for i in np.linspace(0, count - 1, min(count, MAX_STRETCHES)).round().astype(int)]


def cut_strip(analysis: Analysis | Part, lead: str, start_s: float, end_s: float) -> RhythmLead | None:
    part, beats = analysis.record.window(start_s, end_s), analysis.beats
    first, stop = np.searchsorted(beats.times_s, [start_s, end_s])
    rr_s = beats.rr_s[first : max(first, stop - 1)]
    return prepare_strip(part.trace(lead), part.rate_hz, beats.times_s[first:stop] - start_s, rr_s)


def _judge_first_readable(analysis: Analysis, folder: Path) -> tuple[str, tuple[Stretch, ...]]:
    """The first lead that the model does not find too noisy, or failing that the first lead."""
    spans, tried = split_record(analysis.record.duration_s), []
    for lead in rank_leads(analysis)[:MAX_LEADS_TRIED]:
        stretches = tuple(Stretch(*span, judge_stretch(analysis, lead, *span, folder)) for span in spans)
        if _most_likely(_average(stretches)) != NOISY:
            return lead, stretches
        tried.append((lead, stretches))
    return tried[0]


def _average(stretches: tuple[Stretch, ...]) -> dict[str, float]:
    return {label: sum(x.probabilities[label] for x in stretches) / len(stretches) for label in LABELS}


@cache
def _load(folder: Path) -> dict[str, Any]:
    return read_model(folder / MODEL_FILE)


def _name_classes(probabilities: FloatArray) -> dict[str, float]:
    return dict(zip(LABELS, probabilities.tolist(), strict=True))


def _most_likely(probabilities: dict[str, float]) -> str:
    return max(probabilities, key=probabilities.__getitem__)


def _qualify(probabilities: dict[str, float], stretches: tuple[Stretch, ...]) -> list[str]:
    if len(stretches) == 1:
        return ["The model is unsure: no class stands out."] if max(probabilities.values()) < UNSURE_BELOW else []
    notes = [
        f"The model learnt from a minute at most, so this is its mean over {len(stretches)} half-minute stretches."
    ]
    if any(before.end_s < after.start_s for before, after in pairwise(stretches)):
        notes.append("They are spread over the record, and what lies between them was not judged.")
    fibrillating = sum(stretch.label == "A" for stretch in stretches)
    if fibrillating and _most_likely(probabilities) != "A":
        notes.insert(0, f"Atrial fibrillation is the likeliest class in {fibrillating} of {len(stretches)} stretches.")
    return notes


def _explain_normal(analysis: Analysis, label: str) -> list[str]:
    rate_bpm = analysis.measurements.heart_rate_bpm
    if label != "N" or rate_bpm is None or SLOW_BPM <= round(rate_bpm) <= FAST_BPM:
        return []
    pace = "slow" if rate_bpm < SLOW_BPM else "fast"
    return [f"The rate, {rate_bpm:.0f} a minute, is {pace}. This model's “normal” takes in mildly {pace} rhythms."]


def _compare_with_training(analysis: Analysis, lead: str, ranges: dict[str, tuple[float, float]]) -> list[str]:
    record, rate_bpm, notes = analysis.record, analysis.measurements.heart_rate_bpm, []
    if lead != TRAINED_LEAD:
        notes.append("The model learnt from lead I of a handheld recorder, and its scores were measured on that lead.")
    if record.duration_s < ranges["duration_s"][0] - 0.5:
        notes.append(f"This is shorter than any training record ({ranges['duration_s'][0]:.0f} s).")
    low, high = ranges["heart_rate_bpm"]
    if rate_bpm is not None and not low <= rate_bpm <= high:
        notes.append(
            f"A rate of {rate_bpm:.0f} a minute is outside the {low:.0f} to {high:.0f} of nearly all training records."
        )
    if record.rate_hz < MIN_FULL_RATE_HZ:
        notes.append(f"At {record.rate_hz:g} Hz the QRS is blurred, which the model was not trained on.")
    if record.age_years is not None and record.age_years < ADULT_YEARS:
        notes.append("The model judges by adult rates, and may call a child's normal rhythm another rhythm.")
    return notes
