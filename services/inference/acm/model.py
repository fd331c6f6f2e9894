"""The family-screening score for arrhythmogenic cardiomyopathy (ACM), never a diagnosis, and its hidden Markov pair."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp

from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.acm import (
    AFTER_R,
    DURATION_S,
    FEATURES,
    NAMES,
    AcmTrace,
    find_components,
    measure_acm,
    prepare_acm_trace,
)
from services.features.base import Feature
from services.inference.cards import Estimate
from services.inference.estimators import MODELS_DIR, Estimator, load_model, name_columns
from services.leads import TWELVE_LEADS
from services.messages import N_, Message
from services.signal.numerics import cut_around
from services.signal.quality.leads import CLIPPED
from services.signal.transforms.vcg import derive_vcg

BEFORE_R = 100  # 200 ms, which takes in the P wave.
FRAME_STEP = 4  # 8 ms: two or three frames for each of the 30 states.


@dataclass(frozen=True, eq=False)
class LeftToRight(Estimator):
    """A left-to-right hidden Markov model. `means` and `variances` are (states, Gaussians, series)."""

    stay: FloatArray
    weights: FloatArray
    means: FloatArray
    variances: FloatArray

    def predict(self, rows: FloatArray) -> FloatArray:
        """The log-likelihood of the frames up to each one, by the forward algorithm."""
        surprise = (rows[:, None, None] - self.means) ** 2 / self.variances + np.log(2 * np.pi * self.variances)
        with np.errstate(divide="ignore"):
            emitted = logsumexp(np.log(self.weights) - surprise.sum(axis=3) / 2, axis=2)
            stay, move = np.log(self.stay), np.log(1 - self.stay[:-1])
        forward = np.full(emitted.shape, -np.inf)
        forward[0, 0] = emitted[0, 0]
        for frame in range(1, len(rows)):
            last = forward[frame - 1]
            forward[frame] = emitted[frame] + np.logaddexp(last + stay, np.append(-np.inf, last[:-1] + move))
        return logsumexp(forward, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class MarkovPair(Estimator):
    typical_size: FloatArray
    cases: Estimator
    controls: Estimator

    def predict(self, rows: FloatArray) -> FloatArray:
        """One row for the whole beat: its log-likelihood per frame among cases, then among controls."""
        frames = compress_frames(rows, self.typical_size)
        return np.array([[model.predict(frames)[-1, 0] / len(frames) for model in (self.cases, self.controls)]])


def compress_frames(frames: FloatArray, typical_size: FloatArray) -> FloatArray:
    """Compress large values to their logarithm, or any tall QRS would go to the group whose voltages vary more."""
    return np.arcsinh(frames / typical_size)


SERIES = (
    *name_columns("level slope curvature", TWELVE_LEADS),
    *name_columns("vcg", "X Y Z"),
    *name_columns("component", "1 2 3"),
)


def build_frames(trace: AcmTrace) -> FloatArray:
    """(frames, SERIES) over the mean beat: 12 leads, their two derivatives, the VCG and three principal components."""
    beat = cut_around(trace.samples_mv, trace.r_peaks[TWELVE_LEADS.index("V5")], BEFORE_R, AFTER_R).mean(axis=0)
    slope = np.gradient(beat, axis=1)
    components = find_components(beat)[1][:3] @ beat
    upright = components.max(axis=1) >= -components.min(axis=1)
    components *= np.where(upright, 1, -1)[:, None]  # Their sign is arbitrary.
    series = np.vstack([beat, slope, np.gradient(slope, axis=1), derive_vcg(beat, TWELVE_LEADS), components])
    return series.T[::FRAME_STEP]


MODEL_FILE = "acm.npz"
INPUTS = (*NAMES, *SERIES)
TITLES = {
    "forward": N_("Eight features, either sex"),
    "backward": N_("Five features, either sex"),
    "women": N_("Women"),
    "men": N_("Men"),
}
CAVEAT = Message(
    "acm_caveat",
    "This score was built to screen the relatives of people with arrhythmogenic cardiomyopathy. For anyone else it "
    "means nothing: other conditions, and many healthy hearts, score high.",
)
CHANCE_G = 0.5
PERCENTILES = np.linspace(0, 100, 21)
MIN_FULL_RATE_HZ = 200.0  # The features use frequencies up to 70 Hz, which a slower recording has lost.

_FEATURES = {feature.name: feature for feature in FEATURES}


@dataclass(frozen=True, eq=False)
class Contribution:
    """What a feature adds to the log-odds, against the study's average. The groups' values are at PERCENTILES."""

    feature: Feature
    value: float
    log_odds: float
    cases: FloatArray
    controls: FloatArray

    @property
    def percentile_among_cases(self) -> float:
        return _find_percentile(self.value, self.cases)

    @property
    def percentile_among_controls(self) -> float:
        return _find_percentile(self.value, self.controls)

    @property
    def beyond_study(self) -> bool:
        return not min(self.cases[0], self.controls[0]) <= self.value <= max(self.cases[-1], self.controls[-1])


@dataclass(frozen=True)
class AcmScore:
    """One logistic model's output. `threshold` had the best G in the study; `nested_g` is the G to expect."""

    key: str
    probability: float
    threshold: float
    nested_g: Estimate
    contributions: tuple[Contribution, ...]

    @property
    def title(self) -> Message:
        return TITLES[self.key]

    @property
    def above_threshold(self) -> bool:
        return self.probability > self.threshold


@dataclass(frozen=True)
class AcmScreen:
    """The screening result. `score` is by the model for the person's sex where that is known."""

    score: AcmScore
    list_scores: Callable[[], Iterator[AcmScore]]
    cautions: tuple[str, ...]

    @cached_property
    def others(self) -> tuple[AcmScore, ...]:
        """The scores of the other models that apply. Only the page shows them, so they are measured on demand."""
        return tuple(self.list_scores())[1:]

    def to_json(self) -> dict[str, Any]:
        return {
            "probability": round(self.score.probability, 4),
            "model": self.score.key,
            "threshold": round(self.score.threshold, 4),
            "cautions": [CAVEAT, *self.cautions],
        }


@dataclass(frozen=True)
class SecondOpinion:
    """Log-likelihoods per frame under the two hidden Markov models, and how often such a call was right."""

    among_cases: float
    among_controls: float
    held_out_g: Estimate

    @property
    def like_cases(self) -> bool:
        return self.among_cases > self.among_controls


def screen_acm(analysis: Analysis, folder: Path = MODELS_DIR) -> AcmScreen | None:
    """`score_acm` for a reading, which has None where the record cannot be scored."""
    try:
        return score_acm(analysis, folder)
    except CannotAnswerError:
        return None


def score_acm(analysis: Analysis, folder: Path = MODELS_DIR) -> AcmScreen:
    trace, model = _prepare(analysis), load_model(folder, MODEL_FILE, INPUTS)
    fitting = [x for sex in dict.fromkeys((analysis.record.sex, None)) for x in model["logistic"] if x["sex"] == sex]
    list_scores = partial(_list_scores, trace, fitting)
    if (score := next(list_scores(), None)) is None:
        raise CannotAnswerError(
            "acm_low_voltage", "The voltages are too low to score. Check the unit of the recording."
        )
    return AcmScreen(score, list_scores, tuple(_list_cautions(analysis, trace, score, model["ranges"])))


def ask_second_opinion(analysis: Analysis, folder: Path = MODELS_DIR) -> SecondOpinion:
    model = load_model(folder, MODEL_FILE, INPUTS)
    among_cases, among_controls = model["markov"].predict(build_frames(_prepare(analysis)))[0]
    return SecondOpinion(float(among_cases), float(among_controls), Estimate(*model["markov_g"]))


def _prepare(analysis: Analysis) -> AcmTrace:
    trace = prepare_acm_trace(analysis)
    if not analysis.record.calibrated:
        raise CannotAnswerError(
            "acm_no_scale", "The score rests on voltages, and this file has no scale. Open it with its unit."
        )
    return trace


def _list_scores(trace: AcmTrace, models: list[dict[str, Any]]) -> Iterator[AcmScore]:
    for logistic in models:
        values = measure_acm(trace, logistic["features"])
        if all(map(math.isfinite, values.values())):
            yield _apply(logistic, values)


def _apply(logistic: dict[str, Any], values: dict[str, float]) -> AcmScore:
    scaled, linear = logistic["scaler"].predict(np.array([list(values.values())])), logistic["linear"]
    features, log_odds = [_FEATURES[name] for name in values], (scaled[0] * linear.weights[:, 0]).tolist()
    contributions = map(Contribution, features, values.values(), log_odds, logistic["cases"], logistic["controls"])
    return AcmScore(
        logistic["key"],
        float(linear.predict(scaled)[0, 0]),
        logistic["threshold"],
        Estimate(*logistic["nested_g"]),
        tuple(sorted(contributions, key=lambda x: -abs(x.log_odds))),
    )


def _list_cautions(analysis: Analysis, trace: AcmTrace, score: AcmScore, ranges: dict[str, Any]) -> Iterator[Message]:
    record = analysis.record
    if analysis.arms_reversed:
        yield Message(
            "acm_arms_reversed",
            "If the arm electrodes are reversed, as it seems, this score is wrong. Correct them first.",
        )
    if any(CLIPPED in lead.problems for lead in analysis.quality.leads.values()):
        yield Message(
            "acm_clipped", "The score rests on voltages, and this signal is clipped, so it is wrong. Record again."
        )
    if (score.nested_g.low or 0) <= CHANCE_G:
        yield Message(
            "acm_weak_model",
            "In testing, this model was not shown to do better than guessing. Weigh the others beside it.",
        )
    if outside := _find_outside(record.age_years, ranges.get("age")):
        yield Message(
            "acm_unusual_age", "The age, {value:.0f} years, is outside the study's {low:.0f} to {high:.0f}.", **outside
        )
    if outside := _find_outside(analysis.measurements.heart_rate_bpm, ranges.get("heart rate")):
        yield Message(
            "acm_unusual_rate",
            "The heart rate, {value:.0f} a minute, is outside the study's {low:.0f} to {high:.0f}.",
            **outside,
        )
    if beyond := [x.feature.label for x in score.contributions if x.beyond_study]:
        yield Message(
            "acm_extrapolated",
            "Beyond anyone in the study, so the score is an extrapolation: {features:; }.",
            features=beyond,
        )
    if record.rate_hz < MIN_FULL_RATE_HZ:
        yield Message(
            "acm_low_sampling_rate",
            "The study recorded at 500 Hz. At {rate_hz:g} Hz some of its features are blurred.",
            rate_hz=record.rate_hz,
        )
    if analysis.quality.poor:
        yield Message("acm_poor_signal", "The signal is poor, and noise raises this score.")
    if record.duration_s > DURATION_S + 1:
        yield Message("acm_excerpt", "Scored on ten seconds, from {at_s:.0f} s into this stretch.", at_s=trace.start_s)


def _find_outside(value: float | None, limits: tuple[float, float] | None) -> dict[str, float] | None:
    """The value and the limits, if it lies outside them as they are printed."""
    if value is None or limits is None or round(limits[0]) <= round(value) <= round(limits[1]):
        return None
    return {"value": value, "low": limits[0], "high": limits[1]}


def _find_percentile(value: float, percentile_values: FloatArray) -> float:
    """The percentile of a value; the middle of the run, where many share it."""
    tied = percentile_values == value
    return float(PERCENTILES[tied].mean() if tied.any() else np.interp(value, percentile_values, PERCENTILES))
