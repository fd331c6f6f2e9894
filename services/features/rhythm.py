"""One lead as the rhythm models see it, and the 81 features of the published one-lead rhythm classifiers.

The lead is scaled to an upright QRS of height 1, since handheld recorders fix neither the gain nor the polarity.

Eight features are distances to each class's mean pNNx curve. Training learns those curves, and the feature table uses
the shipped ones.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from services.analysis import Analysis
from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import CannotAnswerError
from services.features import rhythm_intervals as intervals
from services.features.base import Feature, FeatureSet, FeatureValues, require_heartbeat
from services.features.resampling import band_pass, resample, standardise
from services.messages import N_
from services.signal.numerics import bridge_gaps, cut_around, take_quantile

RATE_HZ = 200
BAND_HZ = (0.7, 40.0)  # Within reach of a 100 Hz record.
BEFORE, AFTER = 80, 100  # A beat runs from 400 ms before its mark to 500 ms after.
QRS_HALF = 16
MIN_BEATS = 4  # Second differences of RR need three intervals.
TEMPLATE_SHARE = 0.6  # The template is of this share of the beats, those most like the rest.


def between(start_s: float, end_s: float) -> slice:
    """The samples of a beat between two times from its mark."""
    return slice(BEFORE + round(start_s * RATE_HZ), BEFORE + round(end_s * RATE_HZ) + 1)


QRS = between(-QRS_HALF / RATE_HZ, QRS_HALF / RATE_HZ)
P_WAVE = between(-0.28, -0.07)
T_WAVE = between(0.1, 0.38)


@dataclass(frozen=True, eq=False)
class RhythmLead:
    """`marks` index the beats in `trace`; `rr_ms` is NaN across a gap; `typical` beats make the template."""

    trace: FloatArray
    marks: IntArray
    rr_ms: FloatArray
    typical: BoolArray

    @cached_property
    def usual_rr_ms(self) -> float:
        return float(take_quantile(self.rr_ms[~np.isnan(self.rr_ms)]))

    @cached_property
    def smooth_beats(self) -> FloatArray:
        """The template and then every beat, as means over 25 ms."""
        return ndimage.uniform_filter1d(np.concatenate([self.template[None], self.beats]), 5)

    @cached_property
    def beats(self) -> FloatArray:
        beats = cut_around(self.trace, self.marks, BEFORE, AFTER)
        return beats - take_quantile(beats[:, between(-0.3, 0.3)])[:, None]

    @cached_property
    def template(self) -> FloatArray:
        return take_quantile(self.beats[self.typical], axis=0)

    @cached_property
    def residual(self) -> FloatArray:
        """The trace less the template at every beat: atrial waves not tied to the QRS, odd beats and noise."""
        cycle = self.usual_rr_ms / 1000 * RATE_HZ
        before, after = min(BEFORE, round(0.35 * cycle)), min(AFTER, round(0.65 * cycle))
        wave = self.template[BEFORE - before : BEFORE + after + 1]
        wave = wave - np.linspace(wave[0], wave[-1], len(wave))
        places = self.marks[:, None] + np.arange(len(wave))
        fitted = np.bincount(places.ravel(), wave[None].repeat(len(places), 0).ravel(), len(self.trace) + before)
        return self.trace - fitted[before : before + len(self.trace)]

    @cached_property
    def fast_residual(self) -> FloatArray:
        """The residual in the band of a QRS, where noise can pass for a beat or hide one."""
        return band_pass(self.residual, RATE_HZ, 8.0, 35.0)


def prepare_strip(trace: FloatArray, rate_hz: float, beat_times_s: FloatArray, rr_s: FloatArray) -> RhythmLead | None:
    """From a raw trace and its beats; None if there are too few of them, or the trace is flat."""
    if len(beat_times_s) < MIN_BEATS or np.isfinite(rr_s).sum() < MIN_BEATS - 1:
        return None
    samples = band_pass(resample(bridge_gaps(trace[None]), rate_hz, RATE_HZ)[0], RATE_HZ, *BAND_HZ)
    marks = np.rint(beat_times_s * RATE_HZ).clip(0, len(samples) - 1).astype(int)
    complexes = cut_around(samples, marks, QRS_HALF, QRS_HALF)
    shapes = standardise(complexes)
    likeness = shapes @ standardise(take_quantile(shapes, axis=0))
    typical = likeness >= take_quantile(likeness, 1 - TEMPLATE_SHARE)
    qrs = take_quantile(complexes[typical], axis=0)
    qrs = qrs - (qrs[0] + qrs[-1]) / 2
    if np.ptp(qrs) < 1e-6:
        return None
    peak = int(np.abs(qrs).argmax())
    marks = np.minimum(np.maximum(marks + peak - QRS_HALF, 0), len(samples) - 1)
    return RhythmLead(samples / np.copysign(np.ptp(qrs), qrs[peak]), marks, 1000 * rr_s, typical)


CLASS_NAMES = {"N": N_("Normal rhythm"), "A": N_("Atrial fibrillation"), "O": N_("Other rhythm"), "~": N_("Too noisy")}
PROFILE_THRESHOLDS_MS = np.arange(10.0, 151.0, 10.0)
PROFILES_FILE = "rhythm.profiles.json"
_SHIPPED_PROFILES = Path(__file__).resolve().parents[2] / "models" / PROFILES_FILE
WINDOW_S, WINDOW_STEP_S = 8.0, 2.0
SAME_SHAPE_CORRELATION = 0.85

_PROFILES = {
    "normal": N_("normal rhythm"),
    "fibrillation": N_("atrial fibrillation"),
    "other": N_("other rhythm"),
    "noisy": N_("too noisy"),
}
_SLIDING_ROWS = [i for i, x in enumerate(intervals.STATISTICS) if x.name not in ("rr_skewness", "rrd1_mean")]
_POINCARE_COUNT = 5  # Skewness and kurtosis belong to the per-lead set only.
OWN_FEATURES = (
    *intervals.STATISTICS,
    *(
        Feature(
            f"{x.name}_sliding_{key}",
            N_("{feature}, sliding {statistic}", feature=x.label, statistic=name),
            x.unit,
            N_("Over 8 s windows every 2 s."),
        )
        for key, name in (("min", N_("min")), ("max", N_("max")), ("mean", N_("mean")), ("sd", N_("SD")))
        for x in (intervals.STATISTICS[row] for row in _SLIDING_ROWS)
    ),
    *intervals.POINCARE[:_POINCARE_COUNT],
    *intervals.LORENZ,
    *intervals.COMPLEXITY,
    Feature("qrs_shapes_per_beat", N_("QRS shapes per beat"), "", N_("Distinct QRS shapes over the number of beats.")),
)
FEATURES = (
    *OWN_FEATURES,
    *(
        Feature(
            f"pnn_{key}_{column}",
            N_("{distance} to the pNNx curve of {rhythm}", distance=label, rhythm=name),
            unit,
            N_("From the record's pNNx at x = 10 to 150 ms to that class's mean in the training data."),
        )
        for key, label, unit in (("dtw", N_("Warped distance"), "%"), ("squared", N_("Squared distance"), "%²"))
        for column, name in _PROFILES.items()
    ),
)


def measure_own_features(strip: RhythmLead) -> FloatArray:
    """OWN_FEATURES: the 73 that need nothing from training."""
    rr_ms = intervals.drop_outliers(strip.rr_ms)
    return np.concatenate(
        [
            intervals.measure_statistics(rr_ms),
            _measure_sliding(strip),
            intervals.measure_poincare(rr_ms)[:_POINCARE_COUNT],
            intervals.measure_lorenz(rr_ms),
            intervals.measure_complexity(rr_ms),
            [count_shapes(strip.beats[:, QRS]) / len(strip.marks)],
        ]
    )


def measure_profile(strip: RhythmLead) -> FloatArray:
    return intervals.measure_pnn(intervals.drop_outliers(strip.rr_ms), PROFILE_THRESHOLDS_MS)


def measure_profile_distances(profiles: FloatArray, class_profiles: FloatArray) -> FloatArray:
    """(records, 8) from (records, 15) and (4, 15): dynamic time warping to each class, then the squared distance."""
    costs = np.abs(profiles.T[:, None, :, None] - class_profiles.T[None, :, None, :])
    best = np.full((len(costs) + 1, len(costs) + 1, *costs.shape[2:]), np.inf)
    best[0, 0] = 0
    for i, j in np.ndindex(costs.shape[:2]):
        best[i + 1, j + 1] = costs[i, j] + np.minimum(best[i, j], np.minimum(best[i, j + 1], best[i + 1, j]))
    return np.hstack([best[-1, -1], ((profiles[:, None] - class_profiles) ** 2).sum(axis=2)])


def count_shapes(complexes: FloatArray) -> int:
    """Count the distinct QRS shapes: a complex that is unlike every earlier shape is a new one."""
    unmatched, count = standardise(complexes), 0
    while len(unmatched):
        unmatched, count = unmatched[1:][unmatched[1:] @ unmatched[0] < SAME_SHAPE_CORRELATION], count + 1
    return count


def compute_rhythm(analysis: Analysis, lead: str) -> FeatureValues:
    require_heartbeat(analysis)
    record, beats = analysis.record, analysis.beats
    strip = prepare_strip(record.trace(lead), record.rate_hz, beats.times_s, beats.rr_s)
    if strip is None:
        raise CannotAnswerError(
            "rhythm_few_beats",
            "The rhythm features need {beats} beats in a row. Use a longer or cleaner lead.",
            beats=MIN_BEATS,
        )
    distances = measure_profile_distances(measure_profile(strip)[None], _read_class_profiles())[0]
    values = (*measure_own_features(strip), *distances)
    return {x.name: None if np.isnan(value) else float(value) for x, value in zip(FEATURES, values, strict=True)}


@cache
def _read_class_profiles() -> FloatArray:
    profiles = json.loads(_SHIPPED_PROFILES.read_text(encoding="utf-8"))
    return np.array([profiles[code] for code in CLASS_NAMES])


def _measure_sliding(strip: RhythmLead) -> FloatArray:
    kept = ~intervals.find_outliers(strip.rr_ms)
    rr_ms, ends_s = strip.rr_ms[kept], strip.marks[1:][kept] / RATE_HZ
    starts_s = np.arange(0, max(len(strip.trace) / RATE_HZ - WINDOW_S, 0) + 1e-9, WINDOW_STEP_S)
    first, stop = np.searchsorted(ends_s, [starts_s, starts_s + WINDOW_S])
    index = first[:, None] + np.arange((stop - first).max())
    windows = np.where(index < stop[:, None], rr_ms[np.minimum(index, len(rr_ms) - 1)], np.nan)
    values = intervals.measure_statistics(windows)[_SLIDING_ROWS]
    spread = intervals.measure_moments(values)
    return np.concatenate([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1), spread.mean, spread.sd])


FEATURE_SET = FeatureSet(
    "rhythm",
    FEATURES,
    compute_rhythm,
    title=N_("One-lead rhythm"),
    summary=N_("The 81 numbers, nearly all from the RR intervals, on which the published rhythm classifiers run."),
)
