"""Wave delineation of the median beat: one onset and one offset across all leads.

The leads are taken as the coordinates of one moving point. A wave lasts while that point moves faster than it does at
rest, whichever leads show the movement, so nothing here depends on polarity or on which leads there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import ndimage

from services.arrays import FloatArray
from services.messages import N_
from services.signal.numerics import take_quantile
from services.signal.waves.median import BEFORE, LEVEL_SAMPLES, MedianBeat, count_samples, measure_length, smooth
from services.signal.waves.p_wave import find_p_wave
from services.signal.waves.thresholds import THRESHOLDS, WaveThresholds

NOISY_LEAD = 2.5  # times the scatter of the quieter leads

QRS_SEARCH_MS = 290  # either side of the fiducial point
QRS_CORE_MS = 80
BEND_WEIGHT = 1.5  # in one lead the slope is zero at every peak, but there the trace bends
LONGEST_NOTCH_MS = 48  # steep parts that lie further apart are not of one QRS
STEEP_LIMITS = (0.012, 0.05)  # mV a sample: above a P wave's slope, and within a paced QRS's whatever its spike
BLUNT_PEAK_MS = 60
TYPICAL_QRS_SPEED = 0.1  # mV a sample
PLATEAU_HEIGHT = 0.2  # of the largest distance from the baseline: few ST segments start this far from it
PLATEAU_RETURN = 0.6
PLATEAU_FALL = 0.007  # mV a sample
LATEST_RETURN_MS = 190  # after the onset; a raised ST segment stays up for longer
EARLIEST_VALLEY_MS = 120
VALLEY_HEIGHT, LEAST_CLIMB = 0.35, 0.08
NARROW_QRS_MS = 110  # a QRS that reads no wider needs no second look for ringing
RIPPLE_SHARE, RIPPLE_HALF_CYCLE_MS, SMALLEST_RIPPLE_MV = 0.12, 16, 0.04
QRS_LIMITS_MS = (40, 280)

USUAL_QTC_MS = 400
# A loose expectation of where the last limb lies. It only decides between a T wave and a U or P wave.
EARLY_MS, LATE_MS = 90, 85
OVERSHOOT = 0.8  # a limb that ends this far from the baseline, as a share of where it began, is not the last...
LAST_LIMB_MS, LAST_LIMB_SHARE = 140, 0.35  # ...if another follows this soon, with this share of its speed
NEXT_P_MS = 120  # nearer than this to the end of the search, a limb is the next P wave's
SMALLEST_T_MV = 0.03  # root mean square over the leads
T_OVER_NOISE = 4.0


@dataclass(frozen=True)
class Boundaries:
    """Seconds from the median beat's fiducial point; None where the wave cannot be made out."""

    p_onset_s: float | None = None
    p_offset_s: float | None = None
    qrs_onset_s: float | None = None
    qrs_offset_s: float | None = None
    t_offset_s: float | None = None


BOUNDARY_NAMES = tuple(field.name for field in fields(Boundaries))
BOUNDARY_LABELS = dict(
    zip(BOUNDARY_NAMES, (N_("P onset"), N_("P end"), N_("QRS onset"), N_("QRS end"), N_("T end")), strict=True)
)


def find_boundaries(median: MedianBeat, leads: Sequence[str], thresholds: WaveThresholds = THRESHOLDS) -> Boundaries:
    """Find the onsets and ends of the P wave and QRS, and the end of the T wave, across these leads."""
    median = _attenuate_noisy_leads(median.keep_leads(leads))
    qrs = _find_qrs(median.samples_mv, thresholds)
    if qrs is None:
        return Boundaries()
    t_end = _find_t_end(median, *qrs, thresholds)
    p_wave = find_p_wave(median, *qrs, t_end, thresholds) or (None, None)
    if t_end is not None and not _is_t_clear(median, qrs[1], t_end):
        t_end = None
    return Boundaries(*(None if index is None else median.time_s(index) for index in (*p_wave, *qrs, t_end)))


def _attenuate_noisy_leads(median: MedianBeat) -> MedianBeat:
    """Scale down any lead whose beats scatter far more than the others', so that its noise moves no boundary."""
    scatter = take_quantile(np.abs(median.beats_mv[..., ::8] - median.samples_mv[:, ::8]).mean(axis=-1), axis=0) + 1e-6
    scale = np.minimum(1, NOISY_LEAD * take_quantile(scatter, 0.4) / scatter)[:, None] ** 2
    if scale.min() == 1:
        return median
    return replace(median, samples_mv=median.samples_mv * scale, beats_mv=median.beats_mv * scale)


def _find_qrs(samples_mv: FloatArray, thresholds: WaveThresholds) -> tuple[int, int] | None:
    """The first and last sample of the QRS; None if it has no rest on either side, or an impossible width."""
    reach, core = count_samples(QRS_SEARCH_MS), count_samples(QRS_CORE_MS)
    part = samples_mv[:, BEFORE - reach : BEFORE + reach]
    slope, bend = (measure_length(smooth(part, thresholds.qrs_smoothing_ms, order)) for order in (1, 2))
    speed = np.hypot(slope, BEND_WEIGHT * bend)
    top = reach - core + int(speed[reach - core : reach + core].argmax())
    noise = float(take_quantile(speed, 0.25))
    before = _find_rest(speed[top::-1], noise, thresholds.onset_rest_share, thresholds.onset_rest_ms, thresholds)
    if before is None:
        return None
    onset = top - before
    height = measure_length(part - part[:, [onset]])
    height /= height[onset : top + core].max()
    # The blunt peak of a wide QRS is still too, but unlike a raised ST segment it soon comes down.
    width = count_samples(BLUNT_PEAK_MS)
    turning = (height > 0.5) & (ndimage.minimum_filter1d(height, width, origin=-(width // 2)) < 0.3)
    onward = np.maximum(speed, turning * thresholds.steep_share * speed[top])[top:]
    after = _find_rest(onward, noise, thresholds.offset_rest_share, thresholds.offset_rest_ms, thresholds)
    if after is None:
        return None
    length = _correct_j_point(height[onset:], slope[onset:], before + after - 1)  # the smoothing smears a sample
    if len(part) == 1 and length > count_samples(NARROW_QRS_MS):
        length = _trim_ringing(smooth(part[0], 2)[onset : onset + length + 1])
    shortest, longest = (count_samples(limit) for limit in QRS_LIMITS_MS)
    return (BEFORE - reach + onset, BEFORE - reach + onset + length) if shortest <= length <= longest else None


def _correct_j_point(height: FloatArray, slope: FloatArray, end: int) -> int:
    """Move the QRS end to the valley before the T wave, where speed alone misleads, as in bundle branch block.

    `height` is the distance from the baseline as a share of its largest; all samples count from the QRS onset.
    """
    latest = min(count_samples(LATEST_RETURN_MS), len(height) - 1)
    if 0 < end < latest and height[end] > PLATEAU_HEIGHT:
        # A rest on the plateau of a late R or S wave, from which the trace then falls too fast for an ST segment.
        valley = end + int(height[end:latest].argmin())
        fall = end + int(slope[end : valley + 1].argmax())
        if height[valley] < PLATEAU_RETURN * height[end : valley + 1].max() and slope[fall] > PLATEAU_FALL:
            slowed = np.append(slope[fall:valley] < 0.35 * slope[fall], True)
            return fall + int(slowed.argmax())
    earliest, soon = count_samples(EARLIEST_VALLEY_MS), count_samples(30)
    stop = min(end, count_samples(QRS_LIMITS_MS[1]) - soon, len(height) - soon - 1)
    if stop > earliest + soon:
        # No rest until well up a T wave that is as steep as a slurred QRS.
        valley = earliest + int(height[earliest:stop].argmin())
        climb = min(height[stop], height[stop + soon]) - height[valley]
        if valley < stop - soon and height[valley] < VALLEY_HEIGHT and climb > LEAST_CLIMB:
            levelled = np.diff(slope[valley : valley + soon]) > -0.03 * slope[valley]
            return valley + int(np.append(levelled, True).argmax())
    return end


def _trim_ringing(qrs: FloatArray) -> int:
    """The QRS's last sample, before any dying ripple: the steep filters of chest straps ring after a sharp S wave."""
    turns = 1 + np.flatnonzero(np.diff(np.diff(qrs) > 0))
    swings = np.abs(np.diff(qrs[turns]))
    ripple = (swings < RIPPLE_SHARE * np.ptp(qrs)) & (np.diff(turns) <= count_samples(RIPPLE_HALF_CYCLE_MS))
    first = len(ripple) - int(np.append(ripple[::-1], False).argmin())
    dying = len(swings) - first >= 3 and swings[first] > SMALLEST_RIPPLE_MV and (np.diff(swings[first:]) < 0).all()
    return int(turns[first]) if dying else len(qrs) - 1


def _find_rest(
    speed: FloatArray, noise: float, rest_share: float, rest_ms: float, thresholds: WaveThresholds
) -> int | None:
    """The last sample before the trace comes to rest; None if it never does. `speed` starts at its steepest."""
    least = max(STEEP_LIMITS[0], min(thresholds.steep_share * speed[0], STEEP_LIMITS[1]) + 2 * noise)
    steep = np.flatnonzero(speed[: count_samples(180)] >= min(least, 0.7 * speed[0]))
    breaks = (steep[1:] - steep[:-1] > count_samples(LONGEST_NOTCH_MS)).nonzero()[0]
    last = int(steep[breaks[0] if len(breaks) else -1])
    # A large QRS has large tails, but not in proportion.
    at_rest = rest_share * TYPICAL_QRS_SPEED * (speed[0] / TYPICAL_QRS_SPEED) ** 0.4 + thresholds.noise_margin * noise
    growth = 1 + (np.arange(len(speed) - last) / count_samples(thresholds.doubling_ms)) ** 3
    width = count_samples(rest_ms)
    resting = ndimage.maximum_filter1d(speed[last:], width, origin=-(width // 2)) < at_rest * growth
    return last + int(resting.argmax()) - 1 if resting.any() else None


def _find_t_end(median: MedianBeat, onset: int, offset: int, thresholds: WaveThresholds) -> int | None:
    """Find the limb on which the T wave returns to the baseline, and follow it until it flattens."""
    wave = median.samples_mv[:, offset : onset + count_samples(1000 * median.rr_s - 16)]
    first, last = count_samples(50), wave.shape[1] - count_samples(30)
    if last <= first:
        return None
    baseline = median.samples_mv[:, onset - LEVEL_SAMPLES : onset].mean(axis=1)[:, None]
    height = smooth(wave, thresholds.t_smoothing_ms) - baseline
    velocity = smooth(wave, thresholds.t_smoothing_ms, 1)
    speed = measure_length(velocity)
    to_baseline = -(height * velocity).mean(axis=0) / (measure_length(height) * speed + 1e-12)
    expected = count_samples(USUAL_QTC_MS * median.rr_s**0.4 - 85) - (offset - onset) / 2
    lateness = (np.arange(len(speed)) - expected) / np.sqrt(median.rr_s)
    prior = np.exp(-0.5 * (lateness / np.where(lateness > 0, count_samples(LATE_MS), count_samples(EARLY_MS))) ** 2)
    evidence = speed * np.maximum(0.8 + to_baseline, 0.05)
    limb, end = _follow_limb(speed, first + int((evidence * prior)[first:last].argmax()), thresholds.t_end_share)
    if end is not None and end < last:
        # A limb that leaves a depressed ST segment can overshoot the baseline and stop on the T wave's peak.
        size = measure_length(height)
        later = end + int(evidence[end : min(last, end + count_samples(LAST_LIMB_MS))].argmax())
        overshot = size[end : later + 1].max() > OVERSHOOT * size[max(first, 2 * limb - end) : limb + 1].max()
        returns = to_baseline[later] > 0.7 and speed[later] > LAST_LIMB_SHARE * speed[limb]
        if overshot and returns and later < last - count_samples(NEXT_P_MS):
            limb, end = _follow_limb(speed, later, thresholds.t_end_share)
    return None if end is None else offset + end


def _follow_limb(speed: FloatArray, limb: int, end_share: float) -> tuple[int, int | None]:
    """The steepest sample of the limb at this one, and where it flattens or gives way to the next wave."""
    while limb + 1 < len(speed) and speed[limb + 1] > speed[limb]:
        limb += 1
    tail = speed[limb:]
    slowest = np.minimum.accumulate(tail)
    flat = tail < end_share * (tail[0] + tail[: count_samples(100)].min())
    next_wave = (tail > slowest + 0.1 * tail[0]) & (slowest < 0.85 * tail[0])
    stops = np.flatnonzero(flat | next_wave)
    return limb, limb + int(tail[: stops[0] + 1].argmin()) if len(stops) else None


def _is_t_clear(median: MedianBeat, offset: int, t_end: int) -> bool:
    """Whether the T wave is larger than both the smallest measurable one and the noise left in the median."""
    late = slice((offset + t_end) // 2, t_end + 1, 4)
    beats, wave = median.beats_mv[..., late], median.samples_mv[..., late]
    beats, wave = beats - beats[..., -1:], wave - wave[..., -1:]
    noise = np.sqrt(take_quantile(np.square(beats - wave).mean(axis=(1, 2))) / median.beat_count)
    return bool(measure_length(wave).max() >= max(SMALLEST_T_MV, T_OVER_NOISE * noise))
