"""The 81 features of the published one-lead rhythm classifiers.

Eight of them are distances to each class's mean pNNx curve. Training learns those curves, and the feature table uses
the shipped ones.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features import rhythm_intervals as intervals
from services.features.base import Feature, FeatureSet, FeatureValues, require_heartbeat
from services.features.rhythm_strip import MIN_BEATS, QRS, RATE_HZ, RhythmLead, prepare_strip
from services.features.rhythm_traces import standardise
from services.messages import N_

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
    moments = intervals.measure_moments(strip.rr_ms)
    kept = ~(np.abs(strip.rr_ms - moments.mean) > intervals.OUTLIER_SD * moments.sd)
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
