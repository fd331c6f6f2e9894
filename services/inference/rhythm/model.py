"""The rhythm from one lead, in the four classes of the 2017 PhysioNet challenge.

The model is boosted trees on a strip's features, blended with networks that look at every beat.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from services.analysis import Analysis
from services.analysis.parts import Part
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.rhythm import CLASS_NAMES, MIN_BEATS, RhythmLead, prepare_strip
from services.inference.estimators import MODELS_DIR, Chain, Dense, Estimator, load_model
from services.inference.rhythm.inputs import RhythmInputs, measure_inputs, name_inputs
from services.messages import Message
from services.normal_ranges import ADULT_YEARS, FAST_BPM, SLOW_BPM

BLEND = np.array([2 / 3, 1 / 3])  # Trees, then networks: the trees are the stronger alone.

MODEL_FILE = "rhythm.npz"
INPUTS = name_inputs()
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


@dataclass(frozen=True, eq=False)
class PoolingNetwork(Estimator):
    """Describes each beat, then pools the descriptions by mean and by maximum, so that one odd beat can decide."""

    beat_layers: tuple[Dense, ...]
    row_layer: Dense
    head: tuple[Dense, ...]

    def judge(self, row: FloatArray, beats: FloatArray) -> FloatArray:
        """The class probabilities of one strip, from scaled inputs."""
        beats = Chain(self.beat_layers).predict(beats)
        pooled = np.concatenate([beats.mean(axis=0), beats.max(axis=0), self.row_layer.predict(row)])
        return Chain(self.head).predict(pooled[None])[0]


@dataclass(frozen=True, eq=False)
class RhythmModel(Estimator):
    trees: Estimator
    row_scaler: Estimator
    beat_scaler: Estimator
    networks: tuple[PoolingNetwork, ...]

    def judge_apart(self, inputs: RhythmInputs) -> FloatArray:
        """(2, classes): the probabilities by the trees, and by the networks."""
        row, beats = self.row_scaler.predict(inputs.row), self.beat_scaler.predict(inputs.beats)
        by_networks = np.mean([network.judge(row, beats) for network in self.networks], axis=0)
        return np.array([self.trees.predict(inputs.row[None])[0], by_networks])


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
    """The mean class probabilities over `stretches`. `lead` is None where there was no heartbeat to judge."""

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
    """`judge_rhythm` for a reading, which has None where the record is too short."""
    try:
        return judge_rhythm(analysis, folder)
    except CannotAnswerError:
        return None


def judge_rhythm(analysis: Analysis, folder: Path = MODELS_DIR) -> RhythmResult:
    """Classify the rhythm, or raise CannotAnswerError. A record with no usable heartbeat is "too noisy", by rule."""
    if analysis.problem:
        return RhythmResult(_name_classes(NO_HEARTBEAT), None, (), (analysis.problem,))
    if analysis.record.duration_s < MIN_DURATION_S or len(analysis.beats) < MIN_BEATS:
        raise CannotAnswerError(
            "rhythm_too_short",
            "The rhythm model needs at least {seconds:.0f} seconds and {beats} beats. Choose a longer part.",
            seconds=MIN_DURATION_S,
            beats=MIN_BEATS,
        )
    lead, stretches = _judge_first_readable(analysis, folder)
    probabilities = _average(stretches)
    cautions = (
        *_list_doubts(probabilities, stretches),
        *_explain_normal(analysis, _most_likely(probabilities)),
        *_compare_with_training(analysis, lead, load_model(folder, MODEL_FILE, INPUTS)["ranges"]),
    )
    return RhythmResult(probabilities, lead, stretches, cautions)


def judge_stretch(
    analysis: Analysis | Part, lead: str, start_s: float, end_s: float, folder: Path = MODELS_DIR
) -> dict[str, float]:
    """The probability of each class in one stretch of one lead."""
    strip = cut_strip(analysis, lead, start_s, end_s)
    model = load_model(folder, MODEL_FILE, INPUTS)["model"]
    return _name_classes(NO_HEARTBEAT if strip is None else BLEND @ model.judge_apart(measure_inputs(strip)))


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


def _name_classes(probabilities: FloatArray) -> dict[str, float]:
    return dict(zip(LABELS, probabilities.tolist(), strict=True))


def _most_likely(probabilities: dict[str, float]) -> str:
    return max(probabilities, key=probabilities.__getitem__)


def _list_doubts(probabilities: dict[str, float], stretches: tuple[Stretch, ...]) -> Iterator[Message]:
    if len(stretches) == 1:
        if max(probabilities.values()) < UNSURE_BELOW:
            yield Message("rhythm_unsure", "The model is unsure: no class stands out.")
        return
    fibrillating = sum(stretch.label == "A" for stretch in stretches)
    if fibrillating and _most_likely(probabilities) != "A":
        yield Message(
            "rhythm_af_in_part",
            "Atrial fibrillation is the likeliest class in {found} of {total} stretches.",
            found=fibrillating,
            total=len(stretches),
        )
    yield Message(
        "rhythm_averaged",
        "The model learnt from a minute at most, so this is its mean over {total} half-minute stretches.",
        total=len(stretches),
    )
    if any(before.end_s < after.start_s for before, after in pairwise(stretches)):
        yield Message("rhythm_sampled", "They are spread over the record, and what lies between them was not judged.")


def _explain_normal(analysis: Analysis, label: str) -> Iterator[Message]:
    rate_bpm = analysis.measurements.heart_rate_bpm
    if label == "N" and rate_bpm is not None and round(rate_bpm) < SLOW_BPM:
        yield Message(
            "rhythm_normal_but_slow",
            "The rate, {rate_bpm:.0f} a minute, is slow. This model's “normal” takes in mildly slow rhythms.",
            rate_bpm=rate_bpm,
        )
    if label == "N" and rate_bpm is not None and round(rate_bpm) > FAST_BPM:
        yield Message(
            "rhythm_normal_but_fast",
            "The rate, {rate_bpm:.0f} a minute, is fast. This model's “normal” takes in mildly fast rhythms.",
            rate_bpm=rate_bpm,
        )


def _compare_with_training(analysis: Analysis, lead: str, ranges: dict[str, tuple[float, float]]) -> Iterator[Message]:
    record, rate_bpm = analysis.record, analysis.measurements.heart_rate_bpm
    (shortest_s, _), (low, high) = ranges["duration_s"], ranges["heart_rate_bpm"]
    if lead != TRAINED_LEAD:
        yield Message(
            "rhythm_other_lead",
            "The model learnt from lead I of a handheld recorder, and its scores were measured on that lead.",
        )
    if record.duration_s < shortest_s - 0.5:
        yield Message("rhythm_short", "This is shorter than any training record ({seconds:.0f} s).", seconds=shortest_s)
    if rate_bpm is not None and not low <= rate_bpm <= high:
        yield Message(
            "rhythm_unusual_rate",
            "A rate of {rate_bpm:.0f} a minute is outside the {low:.0f} to {high:.0f} of nearly all training records.",
            rate_bpm=rate_bpm,
            low=low,
            high=high,
        )
    if record.rate_hz < MIN_FULL_RATE_HZ:
        yield Message(
            "rhythm_low_sampling_rate",
            "At {rate_hz:g} Hz the QRS is blurred, which the model was not trained on.",
            rate_hz=record.rate_hz,
        )
    if record.age_years is not None and record.age_years < ADULT_YEARS:
        yield Message(
            "rhythm_child", "The model judges by adult rates, and may call a child's normal rhythm another rhythm."
        )
