"""The P wave of the median beat: where it lies, and whether there is one at all."""

from functools import lru_cache

import numpy as np

from services.arrays import FloatArray
from services.signal.numerics import correlate_with_others, remove_trend, split_blocks, take_quantile
from services.signal.waves.median import MedianBeat, count_samples, measure_length, smooth
from services.signal.waves.thresholds import WaveThresholds

LONGEST_PR_MS = 420
SHORTEST_SEARCH_MS = 130  # searched even where the T wave before reaches into it
BACKGROUND_MS = 40  # smoothing that keeps the tail of a T or U wave and loses the P wave
USUAL_CENTRE_MS, CENTRE_SPREAD_MS = 110, 140  # before the QRS: a loose expectation, to tell it from a U wave
P_HALF_WIDTH_MS = 55
BASELINE_BEFORE_MS = 130  # from the wave's centre to where the baseline is taken
BASELINE_AFTER_MS = 90
SMALLEST_P_MV = 0.014  # root mean square over the leads
# A P wave comes with every beat. Fibrillatory waves, and P waves that are not conducted, leave only a chance residue.
# The more irregular the rhythm, the better the evidence must be.
IRREGULARITY, LEAST_REPETITION = (0.05, 0.13), (0.5, 0.8)
FEWEST_BEATS = 3  # two beats can agree by chance
P_LIMITS_MS = (40, 180)  # anything longer has run into a T or U wave
LEAST_HUMP = 0.45  # height over the step between its ends: below this it is the tail of the T wave
FLUTTER_CYCLE_MS = (160, 300)
FLUTTER_LIKENESS = 0.75


def find_p_wave(
    median: MedianBeat, qrs_onset: int, qrs_offset: int, t_end: int | None, thresholds: WaveThresholds
) -> tuple[int, int] | None:
    """The first and last sample of the P wave; None unless the same wave precedes the beats and is not flutter."""
    if median.beat_count < FEWEST_BEATS:
        return None
    cycle = count_samples(1000 * median.rr_s)
    previous_end = (qrs_offset + cycle // 3 if t_end is None else t_end) - cycle
    earliest = max(qrs_onset - count_samples(LONGEST_PR_MS), previous_end)
    start = max(0, min(earliest, qrs_onset - count_samples(SHORTEST_SEARCH_MS)))
    stretch = median.samples_mv[:, start : qrs_onset - 2]
    centre = _find_centre(stretch, thresholds.p_smoothing_ms)
    half = count_samples(P_HALF_WIDTH_MS)
    window = slice(max(0, start + centre - half - 5), min(start + centre + half + 5, qrs_onset - 2))
    least_repetition = np.interp(median.irregularity, IRREGULARITY, LEAST_REPETITION)
    if _measure_repetition(median.beats_mv[..., window]) < least_repetition:
        return None
    if _measure_flutter(median.samples_mv, window, start + centre - previous_end) > FLUTTER_LIKENESS:
        return None
    first = max(0, centre - count_samples(BASELINE_BEFORE_MS))
    wave = stretch[:, first : centre + count_samples(BASELINE_AFTER_MS)]
    rise, fall = _find_limbs(wave, thresholds)
    onset = first + rise - _find_corner(stretch[:, first + rise :: -1], thresholds.p_corner_reach_ms)
    offset = first + fall + _find_corner(stretch[:, first + fall :], thresholds.p_corner_reach_ms)
    plausible = _has_p_shape(stretch[:, onset : offset + 1], thresholds.p_smoothing_ms)
    return (start + onset, start + offset) if plausible else None


def _has_p_shape(wave: FloatArray, smoothing_ms: float) -> bool:
    """Whether this could be a P wave: of a P wave's length, and more of a hump than a slope."""
    shortest, longest = (count_samples(limit) for limit in P_LIMITS_MS)
    if not shortest <= wave.shape[1] <= longest:
        return False
    height = _measure_height(wave, smoothing_ms).max()
    return bool(height >= max(SMALLEST_P_MV, LEAST_HUMP * measure_length(wave[:, -1] - wave[:, 0])))


def _measure_height(wave: FloatArray, smoothing_ms: float) -> FloatArray:
    """The distance from the straight line between the two ends."""
    smoothed = smooth(wave, smoothing_ms)
    return measure_length(smoothed - np.linspace(smoothed[:, 0], smoothed[:, -1], wave.shape[1]).T)


def _find_centre(stretch: FloatArray, smoothing_ms: float) -> int:
    """The sample with the most activity of a P wave's width, favouring the usual distance before the QRS."""
    speed = measure_length(smooth(stretch, smoothing_ms, 1))
    bump = measure_length(smooth(stretch, smoothing_ms) - smooth(stretch, BACKGROUND_MS))
    activity = smooth(bump**2 + 50 * speed**2, 20)
    lead = np.arange(len(speed), 0, -1) - count_samples(USUAL_CENTRE_MS)
    return int((activity * np.exp(-0.5 * (lead / count_samples(CENTRE_SPREAD_MS)) ** 2))[: -count_samples(24)].argmax())


def _find_limbs(wave: FloatArray, thresholds: WaveThresholds) -> tuple[int, int]:
    """A sample on the wave's first limb and one on its last: where it is part of the way up from the baseline."""
    height = _measure_height(wave, thresholds.p_smoothing_ms)
    raised = np.flatnonzero(height >= thresholds.p_limb_share * height.max())
    inward = count_samples(thresholds.p_inward_ms)
    return min(int(raised[0]) + inward, wave.shape[1] - 1), max(int(raised[-1]) - inward, 0)


def _find_corner(outward: FloatArray, reach_ms: float) -> int:
    """How many samples further out a limb meets the baseline."""
    part = outward[:, : count_samples(reach_ms)]
    count = part.shape[1]
    if count < 5:
        return count - 1
    # Two straight lines, joined at the sample at which they fit all leads best.
    return 1 + int(np.square(_list_hinges(count) @ part.T).sum(axis=1).argmax())


@lru_cache
def _list_hinges(count: int) -> FloatArray:
    """For each inner sample, the bend there that no single straight line follows, at unit length."""
    hinges = remove_trend(np.maximum(np.arange(count) - np.arange(1.0, count - 1)[:, None], 0))
    return hinges / np.linalg.norm(hinges, axis=1, keepdims=True)


def _measure_repetition(beats: FloatArray) -> float:
    """The typical correlation of one beat's stretch with the mean of the others', each lead weighed by its noise."""
    coarse = remove_trend(split_blocks(beats, count_samples(16)).mean(axis=-1))
    noise = np.sqrt(take_quantile(np.square(coarse - take_quantile(coarse, axis=0)).mean(axis=-1), axis=0))
    flat = (coarse / (noise + 0.5 * take_quantile(noise) + 1e-6)[:, None]).reshape(len(coarse), -1)
    return float(take_quantile(correlate_with_others(flat), 0.4))


def _measure_flutter(samples_mv: FloatArray, window: slice, room: int) -> float:
    """How closely the wave is matched, in shape and size, one flutter cycle earlier but still after the T wave."""
    shortest, longest = (count_samples(cycle) for cycle in FLUTTER_CYCLE_MS)
    lags = np.arange(shortest, min(longest, window.start, room) + 1, 2)
    if not len(lags):
        return 0.0
    indices = np.arange(window.start, window.stop, 3)
    wave, earlier = remove_trend(samples_mv[:, indices])[:, None], remove_trend(samples_mv[:, indices - lags[:, None]])
    energy = np.square(wave).sum() + np.square(earlier).sum(axis=(0, 2)) + 1e-12
    return float((2 * (wave * earlier).sum(axis=(0, 2)) / energy).max())
