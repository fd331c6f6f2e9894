"""Work that takes a whole trace at once, bounded for a record of many hours."""

from statistics import median_low

import numpy as np

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.base import FeatureSet, FeatureValues
from services.signal.flows import WHOLE_S

FROM_BEATS = ("measurements", "hrv")  # these sets read the beats and the median beat, which cover any length
EXCERPT_S, EXCERPT_COUNT = 60, 24


def compute_any_length(feature_set: FeatureSet, analysis: Analysis, lead: str) -> FeatureValues:
    """The set's features; beyond an hour, each one's median over excerpts from all through the record."""
    if not _takes_excerpts(analysis, feature_set.key):
        return feature_set.compute(analysis, lead)
    rows, refusal = [], CannotAnswerError(analysis.problem)
    for start_s in _choose_excerpts(analysis):
        try:
            rows.append(feature_set.compute(analysis.window(start_s, start_s + EXCERPT_S), lead))
        except CannotAnswerError as error:
            refusal = error
    if not rows:
        raise refusal
    columns = {x.name: [row.get(x.name) for row in rows] for x in feature_set.features}
    known = {name: [x for x in values if x is not None and np.isfinite(x)] for name, values in columns.items()}
    return {name: median_low(values) if values else None for name, values in known.items()}


def describe_excerpts(analysis: Analysis, keys: list[str]) -> list[str]:
    sampled = ", ".join(key for key in keys if _takes_excerpts(analysis, key))
    return [f"{sampled}: medians over {EXCERPT_COUNT} one-minute excerpts spread over the record."] if sampled else []


def _takes_excerpts(analysis: Analysis, key: str) -> bool:
    return analysis.record.duration_s > WHOLE_S and key not in FROM_BEATS


def _choose_excerpts(analysis: Analysis) -> list[float]:
    """In each of equal shares of the record, the minute that is best covered by readable beats."""
    beats, count = analysis.beats, int(analysis.record.duration_s // EXCERPT_S)
    minutes = (beats.times_s[1:] // EXCERPT_S).astype(int)
    covered_s = np.bincount(minutes, np.nan_to_num(beats.rr_s), count)[:count].clip(0, 0.95 * EXCERPT_S)
    return [float(EXCERPT_S * x[covered_s[x].argmax()]) for x in np.array_split(np.arange(count), EXCERPT_COUNT)]
