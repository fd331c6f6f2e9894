"""Latido's QRS detector: every lead, any polarity, narrow, wide and paced beats.

Each bump in the leads' joint envelope is a candidate. Its size, sharpness and shape are weighed into a score, and the
beats are the sequence of candidates with the best total score once implausibly short intervals are paid for.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray
from services.signal.beats import Shapes, Span, find_extrema, measure_irregularity
from services.signal.beats.candidates import REFRACTORY_S, T_WAVE_S, Candidates, find_candidates
from services.signal.filters.cosine import Bands
from services.signal.numerics import find_runs, run_percentile

PREMATURE_SHARE = 0.85  # of the usual interval: an earlier beat pays, the more so the steadier the rhythm
TIGHT_S = 0.32  # an early beat closer than this pays in any rhythm
SHAPE_BATCH = 300  # candidates, which are compared with the beats among twice as many around them

# What each cue is worth. They began as a structured perceptron's weights; docs/accuracy.md names the data.
BIAS = -0.35
PROMINENCE_WEIGHT = 0.73
SLOW_SIZE_WEIGHT = 0.96
FAST_SIZE_WEIGHT = 0.62
SHARPNESS_WEIGHT = 0.72
OVERSHADOWED_WEIGHT = 4.0
TWIN_WEIGHT = 1.3
FAMILY_WEIGHT = 0.53
T_WAVE_COST = 2.0
PREMATURE_COST = 4.3
TIGHT_COST = 1.75


@dataclass(frozen=True, eq=False)
class Detections:
    """QRS times to within some 30 ms, and what tells a heartbeat from noise that merely has peaks."""

    times_s: FloatArray
    prominence: FloatArray  # height over the envelope's floor in the surrounding second
    likeness: FloatArray  # 1 where the same shape and size recur in a fifth of the beats nearby, 0 where nothing does
    sharpness: FloatArray  # fast band over slow band


def detect_qrs(bands: Bands, shapes: Shapes) -> Detections:
    """Find the beats in the (leads, time) samples behind `bands`."""
    found = find_candidates(bands, shapes)
    if found is None:
        return Detections(*np.empty((4, 0)))
    last, following = _find_neighbours(found)
    scores = _score_waveform(found, last, lead_count=len(shapes.samples))
    twin, family = _compare_shapes(found, shapes, hopeful=scores + TWIN_WEIGHT + FAMILY_WEIGHT > 0)
    scores = scores + TWIN_WEIGHT * np.interp(twin, [0.7, 0.95], [0, 1])
    scores += FAMILY_WEIGHT * np.interp(family, [0.6, 0.95], [0, 1])
    kept = np.flatnonzero(scores > 0)
    times_s = found.times_s[kept]
    usual_s, regular = _follow_rhythm(found.times_s[found.obvious], times_s)
    # An early beat that is followed by a full interval has reset the rhythm, which noise cannot do.
    intrudes = found.times_s[following[kept]] - times_s < usual_s
    beats = kept[_choose_sequence(times_s, scores[kept], usual_s, regular * intrudes)]
    return Detections(found.times_s[beats], found.prominence[beats], family[beats], found.sharpness[beats])


def _score_waveform(found: Candidates, last: IntArray, lead_count: int) -> FloatArray:
    """The evidence in each candidate's size and sharpness; `last` is the obvious beat before each."""
    slow_size = _relate_to_beats(found.slow, found)
    since_s = found.times_s - found.times_s[last]
    bluntness = FAST_SIZE_WEIGHT * np.log(_relate_to_beats(found.fast, found)).clip(-2.5, 0)
    bluntness += SHARPNESS_WEIGHT * np.log(2 * found.sharpness).clip(-2, 0)
    # 1 for a wave that comes when the T wave is due, and is no larger than the other T waves.
    due = np.interp(since_s, [T_WAVE_S - 0.12, T_WAVE_S], [1, 0]) * (since_s > 0)
    due *= np.interp(found.slow / found.usual_t, [1.5, 2.5], [1, 0])
    t_wave = due * np.interp(found.sharpness / found.sharpness[last], [0.15, 0.35], [1, 0])
    # However blunt, a large wave that is no T wave is ventricular if the baseline is quiet, or if many leads show it.
    large = np.interp(np.minimum(slow_size, 4 * _relate_to_beats(found.height, found)), [0.65, 1.0], [0, 1])
    ventricular = large * (1 - due) * np.interp(found.prominence, [10, 20] if lead_count < 4 else [3, 6], [0, 1])
    return (
        BIAS
        + PROMINENCE_WEIGHT * np.log(found.prominence).clip(0, 3)
        + SLOW_SIZE_WEIGHT * np.log(slow_size).clip(-2.5, 0.5)
        + OVERSHADOWED_WEIGHT * np.log(found.share_of_top).clip(-1.5, 0)
        + bluntness * (1 - ventricular)
        - T_WAVE_COST * t_wave
    )


def _relate_to_beats(values: FloatArray, found: Candidates) -> FloatArray:
    """Each candidate's value over that of the smaller beats nearby."""
    return values / run_percentile(values[found.obvious], found.times_s[found.obvious], found.times_s, 15, 30)


def _find_neighbours(found: Candidates) -> tuple[IntArray, IntArray]:
    """The obvious beats before and after each candidate; at either end of the record, the nearest."""
    beats_s, times_s = found.times_s[found.obvious], found.times_s
    last = np.maximum(np.searchsorted(beats_s, times_s - REFRACTORY_S) - 1, 0)
    following = np.minimum(np.searchsorted(beats_s, times_s + REFRACTORY_S), len(beats_s) - 1)
    return found.obvious[last], found.obvious[following]


def _compare_shapes(found: Candidates, shapes: Shapes, hopeful: BoolArray) -> tuple[FloatArray, FloatArray]:
    """How like each hopeful candidate is to its best match among the beats nearby, and to a fifth of them."""
    wanted = hopeful.copy()
    wanted[found.obvious] = True
    compared = np.flatnonzero(wanted)
    times_s, obvious = found.times_s[compared], compared.searchsorted(found.obvious)
    windows = shapes.cut(find_extrema(shapes, times_s)).reshape(len(compared), -1)
    half_energy = np.vecdot(windows, windows) / 2 + 1e-18
    twin, family = np.zeros((2, len(wanted)))
    for start in range(0, len(wanted), SHAPE_BATCH):
        batch = slice(*compared.searchsorted([start, start + SHAPE_BATCH]))
        beats = obvious[slice(*found.obvious.searchsorted([start - SHAPE_BATCH / 2, start + 1.5 * SHAPE_BATCH]))]
        if len(beats):
            likeness = windows[batch] @ windows[beats].T
            likeness /= half_energy[batch, None] + half_energy[beats]
            # A candidate is not compared with itself, which can only be the beat just before or just after it.
            nearest = (times_s[beats].searchsorted(times_s[batch])[:, None] - [1, 0]).clip(0, len(beats) - 1)
            rows, sides = (np.abs(times_s[batch, None] - times_s[beats[nearest]]) < REFRACTORY_S).nonzero()
            likeness[rows, nearest[rows, sides]] = 0
            likeness.sort(axis=1)
            twin[compared[batch]], family[compared[batch]] = likeness[:, -1], likeness[:, -1 - len(beats) // 5]
    return twin, family


def _follow_rhythm(beats_s: FloatArray, at_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The usual interval around each time, and how regular it is: 1 for a metronome, 0 for atrial fibrillation."""
    if len(beats_s) < 3:
        return np.ones_like(at_s), np.zeros_like(at_s)
    intervals_s = np.diff(beats_s)
    usual_s = run_percentile(intervals_s, beats_s[1:], at_s, 11).clip(0.2, 2)
    change_s = run_percentile(np.abs(np.diff(intervals_s)), beats_s[2:], at_s, 15)
    return usual_s, np.interp(change_s / usual_s, [0, 0.15], [1, 0])


def _choose_sequence(times_s: FloatArray, scores: FloatArray, usual_s: FloatArray, regular: FloatArray) -> list[int]:
    """The best-scoring subsequence, by dynamic programming. A pause costs nothing: no beat is invented to fill it."""
    times = times_s.tolist()
    totals: list[float] = []
    previous: list[int] = []
    free, free_total, free_best = 0, 0.0, -1  # candidates before `free` are too far back to cost anything
    reaches_s = np.maximum(PREMATURE_SHARE * usual_s, REFRACTORY_S)
    for now, score, usual, weight, reach in zip(
        times, scores.tolist(), usual_s.tolist(), regular.tolist(), reaches_s.tolist(), strict=True
    ):
        while now - times[free] >= reach:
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


NEIGHBOURS = 13  # each detection is judged by the medians over this many
# (likeness, prominence): either may make up for the other. Random noise stays below 0.72 and 4, muscle noise below 0.6.
ENOUGH = ((0.78, 2.0), (0.62, 5.0), (0.0, 18.0))
BEYOND_DOUBT = (0.95, 12.0)
LONE_PROMINENCE = 8.0
SMOOTHEST_QRS = 0.04  # sharpness: even ventricular flutter has twice this, and a sine wave has none
# Electrode motion gives blunt bumps that are roughly alike. Wide beats are as blunt, but more alike or more prominent.
MOTION_SHARPNESS, MOTION_LIKENESS, MOTION_PROMINENCE = 0.36, 0.92, 16.0
STEADY_RHYTHM = 0.06  # and motion keeps no time
PLAIN_NOISE = (0.65, 4.5)
SMALLEST_CREDIBLE_SHARE = 0.4
MARGIN_S = 0.1


@dataclass(frozen=True, eq=False)
class Heartbeat:
    """The detections that count as beats, the spans that hold only noise, and those whose beats are in doubt."""

    times_s: FloatArray
    noise: tuple[Span, ...] = ()
    doubtful: tuple[Span, ...] = ()


def confirm_heartbeat(found: Detections) -> Heartbeat | None:
    """None if the detections are noise. One or two cannot repeat, so they are judged by their prominence alone."""
    if len(found.times_s) < 3:
        clear = found.prominence >= LONE_PROMINENCE
        return Heartbeat(found.times_s[clear]) if clear.any() else None
    likeness, prominence, sharpness = (
        ndimage.median_filter(values, min(NEIGHBOURS, len(values)))
        for values in (found.likeness, found.prominence, found.sharpness)
    )
    motion = (sharpness < MOTION_SHARPNESS) & (likeness < MOTION_LIKENESS) & (prominence < MOTION_PROMINENCE)
    motion &= measure_irregularity(found.times_s) > STEADY_RHYTHM
    credible = np.any([(likeness >= alike) & (prominence >= tall) for alike, tall in ENOUGH], axis=0)
    credible &= ~motion & (sharpness >= SMOOTHEST_QRS)
    certain = credible & (likeness >= BEYOND_DOUBT[0]) & (prominence >= BEYOND_DOUBT[1])
    if credible.mean() < SMALLEST_CREDIBLE_SHARE and certain.sum() < NEIGHBOURS / 2:
        return None
    noise = (likeness < PLAIN_NOISE[0]) & (prominence < PLAIN_NOISE[1])
    return Heartbeat(found.times_s[~noise], _cover(found.times_s, noise), _cover(found.times_s, ~credible & ~noise))


def _cover(times_s: FloatArray, marked: BoolArray) -> tuple[Span, ...]:
    return tuple(
        (max(0.0, float(times_s[first]) - MARGIN_S), float(times_s[stop - 1]) + MARGIN_S)
        for first, stop in find_runs(marked)
    )
