"""Beat classes by rule. Each beat is compared with its neighbours, since shapes change through a day."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray
from services.signal.beats import Beats, Shapes, Span, align_beats, measure_irregularity
from services.signal.beats.qrs import STEADY_RHYTHM
from services.signal.numerics import find_runs, run_percentile, take_quantile

# A shape that holds for this long, at much the same rate, is a new posture or conduction. A broad one must hold longer.
LASTING_S, BROAD_LASTING_S = 15.0, 45.0
SUDDEN_RATE_SHARE, FAST_RR_S = 0.8, 0.6  # but a broad, steady run that is this much faster may be ventricular
NEIGHBOURS = 15
MISFIT_RATIO, LEAST_MISFIT = 10.0, 0.02  # one less the correlation with the usual shape, against the neighbours'
DISTINCT_MISFIT = 0.1  # more than a usual beat takes on from falling on the T wave before it
BLUNT, VERY_BLUNT = 0.82, 0.75  # steepness for its size, as a share of the neighbours'
SLIGHTLY_EARLY, EARLY = 0.95, 0.82  # of the usual interval
RESET = 1.2  # after an atrial beat the next interval is this much longer; breathing changes it more gently
LONGEST_RUN = 200  # beats
IRREGULARITY_RATIO = 4.0  # an early beat stands out from the usual change between intervals by this much


def follow_shape_changes(shapes: Shapes, beats: Beats) -> Beats:
    """The beats, with each lasting stretch of another shape matched against a template of its own."""
    while beats.normal.sum() >= 3:
        followed = _match_stretches(shapes, beats)  # a stretch may hold several shapes, of which this finds one
        if followed.dominant.sum() == beats.dominant.sum():
            break
        beats = followed
    return beats


def _match_stretches(shapes: Shapes, beats: Beats) -> Beats:
    times_s, dominant, correlation = beats.times_s.copy(), beats.dominant.copy(), beats.correlation.copy()
    usual_s, steepness = take_quantile(beats.nn_s), _measure_steepness(shapes, beats.times_s)
    for first, stop in find_runs(ndimage.median_filter(~beats.dominant, 9, mode="nearest")):
        run_s, edited = beats.times_s[first:stop], beats.edited[first:stop]
        broad = take_quantile(steepness[first:stop]) < BLUNT * take_quantile(steepness[beats.dominant])
        whole = first > 0 and stop < len(beats)
        if run_s[-1] - run_s[0] < (BROAD_LASTING_S if broad and whole else LASTING_S):
            continue
        own = align_beats(shapes, run_s[~edited], (), run_s[edited].tolist())
        fast = take_quantile(own.rr_s) < min(SUDDEN_RATE_SHARE * float(usual_s), FAST_RR_S)
        if own.normal.mean() > 0.5 and not (broad and fast and measure_irregularity(run_s) < STEADY_RHYTHM):
            better = own.dominant & ~dominant[first:stop]
            times_s[first:stop][better] = own.times_s[better]
            correlation[first:stop][better] = own.correlation[better]
            dominant[first:stop] |= better
    return replace(beats, times_s=times_s, dominant=dominant, correlation=correlation)


def classify_beats(shapes: Shapes | None, beats: Beats, noise: Sequence[Span] = ()) -> Beats:
    """Give each beat its class, when first asked. One of another shape that is not clearly ventricular is Q."""

    @cache
    def classify() -> np.ndarray:
        classes = np.where(beats.dominant, "N", "Q")
        if shapes:
            ventricular, premature = _find_ectopics(shapes, replace(beats, gaps=(*beats.gaps, *noise)))
            classes[ventricular], classes[premature] = "V", "S"
        return classes

    return replace(beats, classify=classify)


def _find_ectopics(shapes: Shapes, beats: Beats) -> tuple[BoolArray, BoolArray]:
    """The ventricular beats, and the early ones of the usual shape. A beat beside a gap or noise is neither."""
    before_s, after_s = np.append(np.nan, beats.rr_s)[: len(beats)], np.append(beats.rr_s, np.nan)[: len(beats)]
    readable = np.isfinite(before_s + after_s)
    if (beats.dominant & readable).sum() < 3:
        return np.zeros(len(beats), dtype=bool), np.zeros(len(beats), dtype=bool)

    def follow(values: FloatArray, chosen: BoolArray) -> FloatArray:
        chosen = chosen if chosen.sum() >= 3 else readable
        return run_percentile(values[chosen], beats.times_s[chosen], beats.times_s, NEIGHBOURS)

    usual = beats.dominant & readable
    misfit, steepness = 1 - beats.correlation, _measure_steepness(shapes, beats.times_s)
    steepness /= follow(steepness, usual)
    share = before_s / follow(before_s, usual & np.append(False, beats.normal))
    unlike = misfit > np.maximum(MISFIT_RATIO * follow(misfit, usual), LEAST_MISFIT)
    early, distinct = share < SLIGHTLY_EARLY, misfit > DISTINCT_MISFIT
    ventricular = readable & (
        unlike & early & (distinct | (steepness < 1))
        | unlike & (steepness < BLUNT)
        | (steepness < VERY_BLUNT) & (early | distinct)
    )

    plain = readable & ~ventricular & ~(unlike & (steepness < 1)) & ~np.roll(ventricular, 1)
    # In atrial bigeminy every interval differs from the next, but is like the one after.
    change = np.fmin(np.abs(after_s / before_s - 1), np.abs(np.roll(after_s, -1) / before_s - 1))
    longer_s = np.fmax(np.roll(before_s, 2), np.roll(before_s, 3))  # the beat after a lone pause is not early
    shortening = 1 - before_s / np.fmin(np.roll(before_s, 1), longer_s)
    onsets = plain & (shortening > np.maximum(1 - EARLY, IRREGULARITY_RATIO * follow(change, plain)))
    return ventricular, _follow_runs(onsets, before_s, after_s, plain)


def _follow_runs(onsets: BoolArray, before_s: FloatArray, after_s: FloatArray, plain: BoolArray) -> BoolArray:
    """The early beats from each onset on, provided that they end as suddenly as they began."""
    premature = np.zeros_like(onsets)
    for first in np.flatnonzero(onsets):
        run = slice(first, first + LONGEST_RUN)
        going = np.logical_and.accumulate(plain[run] & (before_s[run] < EARLY * before_s[first - 1]))
        ends = np.flatnonzero(going & (after_s[run] > RESET * before_s[run]))
        if len(ends):
            premature[first : first + ends[0] + 1] = True
    return premature


def _measure_steepness(shapes: Shapes, times_s: FloatArray) -> FloatArray:
    windows = shapes.cut(times_s)
    return np.sqrt(np.square(np.diff(windows)).sum(axis=(1, 2)) / (np.square(windows).sum(axis=(1, 2)) + 1e-18)) + 1e-9
