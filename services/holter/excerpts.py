"""Work that takes a whole trace at once, bounded for a record of many hours."""

from dataclasses import replace
from statistics import median_low

import numpy as np

from services.analysis import Analysis
from services.arrays import FloatArray
from services.clock import HOUR_S
from services.errors import CannotAnswerError
from services.features.base import FeatureSet, FeatureValues
from services.record import Record
from services.signal.flows import filter_record

WHOLE_S = HOUR_S  # up to here a trace is transformed in one piece
FROM_BEATS = ("measurements", "hrv")  # these sets read the beats and the median beat, which cover any length
EXCERPT_S, EXCERPT_COUNT = 60, 24
PIECE_S, BLEND_S, SETTLING_S = 600, 10, 20  # the slowest stage, a high-pass at 0.4 Hz, has settled long before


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


def filter_any_length(record: Record, flow: str) -> Record:
    """The record after a flow; beyond an hour, in pieces that fade into each other."""
    if flow == "raw":
        return record
    if record.duration_s <= WHOLE_S:
        return filter_record(record, flow)
    piece, blend, settling = (round(x * record.rate_hz) for x in (PIECE_S, BLEND_S, SETTLING_S))
    filtered = np.empty(record.samples_mv.shape, np.float32)
    for start in range(0, record.sample_count, piece):
        first = max(0, start - settling)
        stretch = replace(record, samples_mv=record.samples_mv[:, first : start + piece + blend + settling])
        samples = filter_record(stretch, flow).samples_mv[:, start - first :][:, : piece + blend]
        if start:
            _fade_in(samples[:, :blend], filtered[:, start : start + blend])
        filtered[:, start : start + piece + blend] = samples
    return replace(record, samples_mv=filtered)


def _fade_in(new: FloatArray, old: FloatArray) -> None:
    """A detrend levels each piece differently, which would leave a step at the seam."""
    new += (old - new) * np.linspace(1, 0, new.shape[1])


def _takes_excerpts(analysis: Analysis, key: str) -> bool:
    return analysis.record.duration_s > WHOLE_S and key not in FROM_BEATS


def _choose_excerpts(analysis: Analysis) -> list[float]:
    """In each of equal shares of the record, the minute that is best covered by readable beats."""
    beats, count = analysis.beats, int(analysis.record.duration_s // EXCERPT_S)
    minutes = (beats.times_s[1:] // EXCERPT_S).astype(int)
    covered_s = np.bincount(minutes, np.nan_to_num(beats.rr_s), count)[:count].clip(0, 0.95 * EXCERPT_S)
    return [float(EXCERPT_S * x[covered_s[x].argmax()]) for x in np.array_split(np.arange(count), EXCERPT_COUNT)]
