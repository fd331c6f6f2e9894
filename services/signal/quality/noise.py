"""The stretches of a long record in which beats cannot be trusted, however short they are.

Between two beats a readable trace holds nothing as steep as a QRS. Electrode motion can fill that space with false
beats, so beats of another shape beside a burst of noise are taken for part of it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray
from services.record import Record
from services.signal.beats import SAME_BEAT_S, Beats, Shapes, Span, merge_spans
from services.signal.numerics import find_runs, run_percentile, take_quantile
from services.signal.quality.leads import AFTER_BEAT_S, BEFORE_BEAT_S, PAUSE_S

SLOW_WAVE_S = 0.075  # taking away a mean of this length leaves the QRS, and little of the P and T waves
BEFORE_QRS_S, AFTER_QRS_S, AFTER_WIDE_QRS_S = 0.11, 0.12, 0.18
# Between beats, as shares of the QRS's height. A trace with tall P or T waves is allowed a multiple of its usual level.
NOISY, NOISY_RATIO = (0.4, 0.75), 3.0
SUSPECT, SUSPECT_RATIO = (0.18, 0.5), 2.2
RUN_LIKENESS = 0.9  # two beats in a row that are this alike are a run, whose broad waves are no noise
FALSE_BEAT_SHARE = 1.25  # of the usual interval: two intervals that fit in this are one, with a false beat in it
SPREAD_BEATS = 4  # how far a burst reaches into the suspect intervals around it
JOIN_S = 3.0  # less signal than this between two bursts is of no use
PAUSE_NOISE_RATIO, FAINT_NOISE_MV = 3.0, 0.02  # a loose electrode picks up hum and hiss that the beats around it lack
# As shares of the QRS's height: more than P waves or breathing move the trace of a still heart.
PAUSE_WAVE, PAUSE_STEP = 0.45, 1.5
STUCK_SHARE = 0.95  # of the samples, that repeat the one before
AROUND_S = 5.0


def find_noise(
    shapes: Shapes,
    beats: Beats,
    record: Record,
    clean: Record,
    artefacts: Sequence[Span] = (),
    edited_s: Sequence[float] = (),
) -> tuple[Span, ...]:
    """Spans from beat to beat that hold noise, or a pause that may be none. `record` is raw, `clean` filtered.

    The `artefacts` from the quality check count only where it is noisy between beats too: a tall run is none.
    An interval in which a reader placed or deleted a beat has been looked at, and is left as they made it.
    """
    if beats.dominant.sum() < 3:
        return ()
    times_s, level = beats.times_s, _measure_noise_level(shapes, beats)
    usual = float(take_quantile(level, 0.3))
    seen = _mark_intervals(beats, [(time_s - SAME_BEAT_S, time_s + SAME_BEAT_S) for time_s in edited_s])
    unsure = ~seen & ~_find_uniform_runs(shapes, beats)
    certain = unsure & (level > np.clip(NOISY_RATIO * usual, *NOISY))
    suspect = unsure & (level > np.clip(SUSPECT_RATIO * usual, *SUSPECT))
    near = unsure & ndimage.binary_dilation(suspect)
    certain |= near & (_find_false_beats(beats) | _mark_intervals(beats, artefacts))
    noisy = ndimage.binary_dilation(certain, iterations=SPREAD_BEATS, mask=suspect | near & ~beats.normal)
    for index in np.flatnonzero(unsure & (beats.rr_s > PAUSE_S)):
        noisy[index] |= suspect[index] or not is_true_pause(record, clean, times_s[index], times_s[index + 1])
    reaches = ((float(times_s[first]), float(times_s[stop]) + JOIN_S) for first, stop in find_runs(noisy))
    return tuple((start_s, end_s - JOIN_S) for start_s, end_s in merge_spans(reaches))


def _mark_intervals(beats: Beats, spans: Sequence[Span]) -> BoolArray:
    """The intervals that hold a gap or any of these spans."""
    return np.isnan(replace(beats, gaps=(*beats.gaps, *spans)).rr_s)


def _measure_noise_level(shapes: Shapes, beats: Beats) -> FloatArray:
    """For each interval, the steepest wave between its two QRS complexes, as a share of the usual QRS."""
    quick = shapes.samples - ndimage.uniform_filter1d(shapes.samples, round(SLOW_WAVE_S * shapes.rate_hz))
    size = np.append(np.sqrt(np.square(quick).sum(axis=0)), 0)
    times_s, dominant = beats.times_s, beats.dominant
    after_s = np.where(dominant, AFTER_QRS_S, AFTER_WIDE_QRS_S)
    after_s[:-1][beats.rr_s > PAUSE_S] = AFTER_BEAT_S
    edges = shapes.index(np.column_stack([times_s - BEFORE_QRS_S, times_s + after_s]).ravel()).clip(0, len(size) - 1)
    tops = np.maximum.reduceat(size, edges)[:-1] * (np.diff(edges) > 0)
    return tops[1::2] / (run_percentile(tops[::2][dominant], times_s[dominant], times_s[1:], 31) + 1e-9)


def _find_uniform_runs(shapes: Shapes, beats: Beats) -> BoolArray:
    odd = ~beats.dominant[:-1] & ~beats.dominant[1:] & (beats.rr_s < PAUSE_S)
    first, second = (shapes.cut(times_s[odd]) for times_s in (beats.times_s[:-1], beats.times_s[1:]))
    energy = (np.square(first) + np.square(second)).sum(axis=(1, 2))
    alike = odd.copy()
    alike[odd] = 2 * (first * second).sum(axis=(1, 2)) > RUN_LIKENESS * energy
    return odd & ndimage.binary_dilation(alike)


def _find_false_beats(beats: Beats) -> BoolArray:
    """The intervals on either side of a beat of another shape that leaves the rhythm as it was."""
    if beats.normal.sum() < 3:
        return np.zeros(len(beats.rr_s), dtype=bool)
    usual_s = run_percentile(beats.nn_s, beats.times_s[1:][beats.normal], beats.times_s[1:-1], 15)
    interposed = ~beats.dominant[1:-1] & (beats.rr_s[:-1] + beats.rr_s[1:] < FALSE_BEAT_SHARE * usual_s)
    return np.append(interposed, False) | np.append(False, interposed)


def is_true_pause(record: Record, clean: Record, before_s: float, after_s: float) -> bool:
    """Whether some lead stays in contact between two beats: on its baseline, and no noisier than around them."""
    inside = before_s + AFTER_BEAT_S, after_s - BEFORE_BEAT_S
    sides = (before_s - AROUND_S, inside[0]), (inside[1], after_s + AROUND_S)

    def in_contact(lead: str) -> bool:
        raw, filtered = (x.window(*inside).trace(lead) for x in (record, clean))
        if not np.isfinite(raw).all() or np.mean(raw[1:] == raw[:-1]) > STUCK_SHARE:
            return False
        near, waves = (np.concatenate([x.window(*side).trace(lead) for side in sides]) for x in (record, clean))
        height_mv = np.nanmax(waves) - np.nanmin(waves)
        return bool(
            np.ptp(filtered) < PAUSE_WAVE * height_mv
            and abs(np.median(raw) - np.nanmedian(near)) < PAUSE_STEP * height_mv
            and _measure_fast_noise(raw, record)
            < max(PAUSE_NOISE_RATIO * _measure_fast_noise(near, record), FAINT_NOISE_MV)
        )

    return any(map(in_contact, record.leads))


def _measure_fast_noise(trace: FloatArray, record: Record) -> float:
    """The usual change within 10 ms, which is half a cycle of mains hum."""
    step = max(1, round(0.01 * record.rate_hz))
    return float(np.nanmedian(np.abs(trace[step:] - trace[:-step])))
