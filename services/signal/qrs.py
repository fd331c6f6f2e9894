"""Latido's QRS detector: every lead, any polarity, narrow, wide and paced beats.

Each bump in the leads' joint envelope is a candidate. Its size, sharpness and shape are weighed into a score, and the
beats are the sequence of candidates with the best total score once implausibly short intervals are paid for.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from services.arrays import FloatArray, IntArray
from services.signal.bands import Bands, cut_windows, split_blocks, take_quantile
from services.signal.beats import SHAPE_RATE_HZ, Shapes, find_extrema

# (low Hz, high Hz, smoothing s). All lie below 50 Hz, so the detector sees the same at any sampling rate.
QRS_BAND = (7.0, 28.0, 0.08)
FAST_BAND = (16.0, 40.0, 0.08)  # a QRS has energy here; P and T waves have next to none
SLOW_BAND = (3.0, 12.0, 0.12)  # wide beats have their energy here; muscle noise has little

BLOCK_S = 2.0  # holds a beat at any rate above 30 a minute
CANDIDATE_SPACING_S = 0.11
SMALLEST_CANDIDATE = 0.08  # of the local QRS size
SILENT_SHARE = 0.25  # in a pause the local size is held at this share of the last two minutes', or noise would count
OWN_WAVES_S = 0.27  # a larger bump this near is the QRS, and this one its P wave, pacing spike or T wave
T_WAVE_S = 0.48
REFRACTORY_S = 0.19
PREMATURE_SHARE = 0.85  # of the local interval
TIGHT_S = 0.32
LEAD_CEILING = 2.5  # in units of its own QRS: the most that one lead can say, so that its artefacts are outvoted
SHAPE_BATCH = 300

# What each cue is worth. These were fitted by a structured perceptron and rounded; docs/accuracy.md names the data.
BIAS = -0.35
PROMINENCE_WEIGHT = 0.73
SLOW_SIZE_WEIGHT = 0.96
FAST_SIZE_WEIGHT = 0.62
SHARPNESS_WEIGHT = 0.72
OVERSHADOWED_WEIGHT = 4.0
TWIN_WEIGHT = 1.3
FAMILY_WEIGHT = 0.53
PREMATURE_COST = 4.3
TIGHT_COST = 1.75


@dataclass(frozen=True, eq=False)
class Detections:
    """QRS times to within some 30 ms, and what tells a heartbeat from noise that merely has peaks."""

    times_s: FloatArray
    prominence: FloatArray  # height over the envelope's floor in the surrounding second
    likeness: FloatArray  # 1 where the same shape and size recur in a fifth of the beats nearby, 0 where nothing does
    sharpness: FloatArray  # fast band over slow band


@dataclass(frozen=True, eq=False)
class _Candidates:
    times_s: FloatArray
    height: FloatArray
    fast: FloatArray
    slow: FloatArray
    floor: FloatArray
    share_of_top: FloatArray  # 1 for the largest bump within OWN_WAVES_S
    obvious: IntArray  # a first guess at the beats, against which all candidates are measured


def detect_qrs(bands: Bands, shapes: Shapes) -> Detections:
    """Find the beats in the (leads, time) samples behind `bands`."""
    found = _find_candidates(bands, shapes)
    if not len(found.obvious):
        return Detections(*np.empty((4, 0)))
    twin, family = _compare_shapes(found, shapes)
    prominence, sharpness = found.height / found.floor, found.fast / found.slow
    scores = (
        BIAS
        + PROMINENCE_WEIGHT * np.log(prominence).clip(0, 3)
        + SLOW_SIZE_WEIGHT * np.log(_relate_to_beats(found.slow, found)).clip(-2.5, 0.5)
        + FAST_SIZE_WEIGHT * np.log(_relate_to_beats(found.fast, found)).clip(-2.5, 0)
        + SHARPNESS_WEIGHT * np.log(2 * sharpness).clip(-2, 0)
        + OVERSHADOWED_WEIGHT * np.log(found.share_of_top).clip(-1.5, 0)
        + TWIN_WEIGHT * np.interp(twin, [0.7, 0.95], [0, 1])
        + FAMILY_WEIGHT * np.interp(family, [0.6, 0.95], [0, 1])
    )
    kept = np.flatnonzero(scores > 0)
    times_s = found.times_s[kept]
    beats = kept[_choose_sequence(times_s, scores[kept], *_follow_rhythm(found.times_s[found.obvious], times_s))]
    return Detections(found.times_s[beats], prominence[beats], family[beats], sharpness[beats])


def _draw_envelopes(bands: Bands) -> list[FloatArray]:
    """The QRS, fast and slow envelopes. Each lead counts by how far its beats stand above its noise just then."""
    envelopes = []
    for low_hz, high_hz, smoothing_s in (QRS_BAND, FAST_BAND, SLOW_BAND):
        band, rate_hz = bands.draw(low_hz, high_hz, near_hz=SHAPE_RATE_HZ)
        energy = ndimage.uniform_filter1d(np.square(band), round(smoothing_s * SHAPE_RATE_HZ) + 1)
        envelopes.append(np.sqrt(np.maximum(energy, 1e-14)))
    if len(envelopes[0]) == 1:
        return [envelope[0] for envelope in envelopes]
    blocks = split_blocks(envelopes[0], round(BLOCK_S * rate_hz))
    tops = blocks.max(axis=-1)
    size = np.maximum(take_quantile(tops), SILENT_SHARE * take_quantile(tops, 0.9))[:, None]
    clarity = np.minimum(size, 3 * tops) / (take_quantile(blocks[..., ::4]) + 0.08 * size)
    centres = (np.arange(blocks.shape[1]) + 0.5) * blocks.shape[2]
    weights = np.array([np.interp(np.arange(envelopes[0].shape[1]), centres, row**3) for row in clarity], np.float32)
    weights /= weights.sum(axis=0) + 1e-30
    # The ceiling acts on all three bands alike, so that it leaves a beat's sharpness as it is.
    weights /= size * np.hypot(1, envelopes[0] / (LEAD_CEILING * size))
    return [(weights * envelope).sum(axis=0) + 1e-9 for envelope in envelopes]


def _find_candidates(bands: Bands, shapes: Shapes) -> _Candidates:
    envelope, fast, slow = _draw_envelopes(bands)
    rate_hz = shapes.rate_hz
    peaks = signal.find_peaks(np.pad(envelope, 1), distance=round(CANDIDATE_SPACING_S * rate_hz))[0] - 1
    size = _follow_size(envelope, rate_hz, peaks)
    large = envelope[peaks] > SMALLEST_CANDIDATE * size
    peaks, size = peaks[large], size[large]
    times_s, height = shapes.start_s + peaks / rate_hz, envelope[peaks]
    share_of_top = height / ndimage.maximum_filter1d(envelope, 2 * round(OWN_WAVES_S * rate_hz) + 1)[peaks]
    second = cut_windows(envelope[None, ::4], peaks // 4 - 25, 51)[:, 0]
    # Small but sharp and clear: the normal beats among much larger ectopic ones.
    crisp = (fast[peaks] > 0.3 * _follow_size(fast, rate_hz, peaks)) & (height > 3 * take_quantile(second, 0.4))
    obvious = np.flatnonzero((share_of_top == 1) & ((height > 0.4 * size) | crisp))
    sharpness = (fast / slow)[peaks[obvious]]
    t_waves = (np.diff(times_s[obvious]) < T_WAVE_S) & (sharpness[1:] < 0.5 * sharpness[:-1])
    obvious = np.delete(obvious, 1 + np.flatnonzero(t_waves))
    return _Candidates(times_s, height, fast[peaks], slow[peaks], take_quantile(second, 0.12), share_of_top, obvious)


def _follow_size(envelope: FloatArray, rate_hz: float, at: IntArray) -> FloatArray:
    """The height of the usual QRS around each of these samples."""
    blocks = split_blocks(envelope, round(BLOCK_S * rate_hz))
    tops, centres = blocks.max(axis=-1), (np.arange(len(blocks)) + 0.5) * blocks.shape[1]
    return np.maximum(_run_percentile(tops, centres, at, 5), SILENT_SHARE * _run_percentile(tops, centres, at, 61))


def _run_percentile(values: FloatArray, times: FloatArray, at: np.ndarray, count: int, percent: int = 50) -> FloatArray:
    return np.interp(at, times, ndimage.percentile_filter(values, percent, size=min(count, len(values))))


def _relate_to_beats(values: FloatArray, found: _Candidates) -> FloatArray:
    """Each candidate's value over that of the smaller beats nearby."""
    return values / _run_percentile(values[found.obvious], found.times_s[found.obvious], found.times_s, 15, 30)


def _compare_shapes(found: _Candidates, shapes: Shapes) -> tuple[FloatArray, FloatArray]:
    """How like each candidate is to its best match among the beats nearby, and to a fifth of them. Noise never repeats."""
    count = len(found.times_s)
    windows = shapes.cut(find_extrema(shapes, found.times_s)).reshape(count, -1)
    energy = np.square(windows).sum(axis=1) + 1e-18
    twin, family = np.zeros((2, count))
    for start in range(0, count, SHAPE_BATCH):
        batch = slice(start, start + SHAPE_BATCH)
        beats = found.obvious[slice(*np.searchsorted(found.obvious, start + SHAPE_BATCH * np.array([-0.5, 1.5])))]
        if len(beats):
            likeness = 2 * windows[batch] @ windows[beats].T / (energy[batch, None] + energy[beats])
            likeness[np.abs(found.times_s[batch, None] - found.times_s[beats]) < REFRACTORY_S] = 0
            likeness.sort(axis=1)
            twin[batch], family[batch] = likeness[:, -1], likeness[:, -1 - len(beats) // 5]
    return twin, family


def _follow_rhythm(beats_s: FloatArray, at_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The usual interval around each time, and how regular it is: 1 for a metronome, 0 for atrial fibrillation."""
    if len(beats_s) < 3:
        return np.ones_like(at_s), np.zeros_like(at_s)
    intervals_s = np.diff(beats_s)
    usual_s = _run_percentile(intervals_s, beats_s[1:], at_s, 11).clip(0.25, 2)
    change_s = _run_percentile(np.abs(np.diff(intervals_s)), beats_s[2:], at_s, 15)
    return usual_s, np.interp(change_s / usual_s, [0, 0.15], [1, 0])


def _choose_sequence(times_s: FloatArray, scores: FloatArray, usual_s: FloatArray, regular: FloatArray) -> list[int]:
    """The best-scoring subsequence, by dynamic programming. A pause costs nothing: no beat is invented to fill it."""
    times = times_s.tolist()
    totals: list[float] = []
    previous: list[int] = []
    free, free_total, free_best = 0, 0.0, -1  # candidates before `free` are too far back to cost anything
    for now, score, usual, weight in zip(times, scores.tolist(), usual_s.tolist(), regular.tolist(), strict=True):
        while now - times[free] >= max(PREMATURE_SHARE * usual, REFRACTORY_S):
            if totals[free] > free_total:
                free_total, free_best = totals[free], free
            free += 1
        best_total, best = free_total, free_best
        for earlier in range(free, len(totals)):
            interval = now - times[earlier]
            cost = PREMATURE_COST * weight * (PREMATURE_SHARE - interval / usual)
            cost += TIGHT_COST * max(0.0, TIGHT_S - interval) / 0.1
            if interval >= REFRACTORY_S and totals[earlier] - cost > best_total:
                best_total, best = totals[earlier] - cost, earlier
        totals.append(best_total + score)
        previous.append(best)
    chosen = [int(np.argmax(totals))] if totals else []
    while chosen and previous[chosen[-1]] >= 0:
        chosen.append(previous[chosen[-1]])
    return chosen[::-1]
