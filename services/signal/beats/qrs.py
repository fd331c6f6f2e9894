"""Latido's QRS detector: every lead, any polarity, narrow, wide and paced beats.

Each peak of the leads' joint envelope is a candidate. Its size, sharpness and shape are weighed into a score, and the
beats are the sequence of candidates with the best total score once implausibly short intervals are paid for.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray
from services.signal.beats import SHAPE_RATE_HZ, Shapes, Span, find_extrema, measure_irregularity
from services.signal.filters.cosine import Bands
from services.signal.numerics import (
    cut_windows,
    find_runs,
    find_tops,
    run_percentile,
    split_blocks,
    take_quantile,
    thin_peaks,
)

# (low Hz, high Hz, smoothing s). All lie below 50 Hz, so the detector sees the same at any sampling rate.
QRS_BAND = (7.0, 28.0, 0.08)
FAST_BAND = (16.0, 40.0, 0.08)  # a QRS has energy here; P and T waves have next to none
SLOW_BAND = (3.0, 12.0, 0.12)  # wide beats have their energy here; muscle noise has little
ENVELOPE_BANDS = (QRS_BAND, FAST_BAND, SLOW_BAND)

BLOCK_S = 2.0  # holds a beat at any rate above 30 a minute
LEAD_CEILING = 2.5  # in units of its own QRS: the most that one lead adds, so that its artefacts do not dominate
SPACING_S = 0.11
SMALLEST_SHARE = 0.08  # of the local QRS size
SILENT_SHARE = 0.25  # in a pause the local size is held at this share of the last two minutes', or noise would count
OWN_WAVES_S = 0.27  # a larger peak this near is the QRS, and this one its P wave, pacing spike or T wave
FAST_EXPONENT = 0.3  # the fast band's part in that comparison, so that a small QRS outranks its own tall T wave
T_WAVE_S = 0.48  # the latest that a T wave's peak follows its QRS
REFRACTORY_S = 0.19  # the shortest interval between two beats


@dataclass(frozen=True, eq=False)
class Candidates:
    """One value for each peak. `height`, `fast` and `slow` are the three envelopes there."""

    times_s: FloatArray
    height: FloatArray
    fast: FloatArray
    slow: FloatArray
    prominence: FloatArray  # height over the envelope's floor in the surrounding second
    t_height: FloatArray  # the slow envelope's height over the T waves nearby
    dominance: FloatArray  # height over that of the largest peak within OWN_WAVES_S
    provisional: IntArray  # the candidates that a first pass by thresholds takes for beats; all are scaled by these

    @property
    def sharpness(self) -> FloatArray:
        """The fast envelope over the slow one: high for a narrow QRS, low for a P or T wave."""
        return self.fast / self.slow


def find_candidates(bands: Bands, shapes: Shapes) -> Candidates | None:
    """Find the envelope's peaks and measure them. Returns None if the first pass takes none of them for a beat."""
    envelope, fast, slow = _compute_envelopes(bands)
    rate_hz = shapes.rate_hz
    peaks = find_tops(np.concatenate([[0], envelope, [0]], dtype=envelope.dtype, casting="unsafe")) - 1
    size = _track_qrs_height(envelope, rate_hz, peaks)
    large = np.flatnonzero(envelope[peaks] > SMALLEST_SHARE * size)
    large = large[thin_peaks(peaks[large], envelope[peaks[large]], round(SPACING_S * rate_hz))]
    peaks, size = peaks[large], size[large]
    times_s, height = shapes.start_s + peaks / rate_hz, envelope[peaks]
    salience = envelope * (fast / envelope) ** FAST_EXPONENT
    own, top = (
        ndimage.maximum_filter1d(salience, 2 * round(reach_s * rate_hz) + 1, mode="nearest")[peaks]
        for reach_s in (SPACING_S / 2, OWN_WAVES_S)
    )
    nearby = cut_windows(envelope[::4], peaks // 4 - 25, 51)  # a second of it
    nearby.sort()
    prominence = height / nearby[:, 6]  # the 12th percentile

    # Besides the tall ones: small, sharp beats among much larger ectopic ones, and wide, blunt beats among sharp ones.
    sharp = (fast[peaks] > 0.3 * _track_qrs_height(fast, rate_hz, peaks)) & (height > 3 * nearby[:, 20])
    wide = (slow[peaks] > 0.7 * _track_qrs_height(slow, rate_hz, peaks)) & (prominence > 11) & (height > 0.2 * size)
    provisional: IntArray = np.flatnonzero((own > 0.95 * top) & ((height > 0.4 * size) | sharp | wide))
    if not len(provisional):
        return None
    spacing = round((REFRACTORY_S + 0.01) * rate_hz)
    provisional = provisional[thin_peaks(peaks[provisional], salience[peaks[provisional]], spacing)]
    sharpness = fast[peaks[provisional]] / slow[peaks[provisional]]
    t_waves = (np.diff(times_s[provisional]) < T_WAVE_S) & (sharpness[1:] < 0.5 * sharpness[:-1])
    provisional = np.concatenate([provisional[:1], provisional[1:][~t_waves]])

    t_starts = peaks[provisional] + round(REFRACTORY_S * rate_hz)
    t_heights = cut_windows(slow, t_starts, round(0.2 * rate_hz)).max(axis=1)
    t_height = run_percentile(t_heights, times_s[provisional], times_s, 9, 40)
    return Candidates(times_s, height, fast[peaks], slow[peaks], prominence, t_height, own / top, provisional)


def _compute_envelopes(bands: Bands) -> list[FloatArray]:
    """The QRS, fast and slow envelopes. Each lead is weighted by its local signal-to-noise ratio."""
    envelopes = []
    for low_hz, high_hz, smoothing_s in ENVELOPE_BANDS:
        band, rate_hz = bands.filter(low_hz, high_hz, near_hz=SHAPE_RATE_HZ)
        energy = ndimage.uniform_filter1d(np.square(band, out=band), round(smoothing_s * SHAPE_RATE_HZ) + 1)
        envelopes.append(np.sqrt(np.maximum(energy, 1e-14, out=energy), out=energy))
    if len(envelopes[0]) == 1:
        return [envelope[0] for envelope in envelopes]
    blocks = split_blocks(envelopes[0], round(BLOCK_S * rate_hz))
    tops = blocks.max(axis=-1)
    size = np.maximum(take_quantile(tops), SILENT_SHARE * take_quantile(tops, 0.9))[:, None]
    snr = np.minimum(size, 3 * tops) / (take_quantile(blocks[..., ::4]) + 0.08 * size)
    centres = (np.arange(blocks.shape[1]) + 0.5) * blocks.shape[2]
    places = np.interp(np.arange(envelopes[0].shape[1]), centres, np.arange(len(centres))).astype(np.float32)
    before, cubes = places.astype(int), snr**3
    weights = cubes.take(before, 1)
    weights += (cubes.take(before + 1, 1, mode="clip") - weights) * (places - np.floor(places))
    weights /= weights.sum(axis=0) + 1e-30
    # The ceiling acts on all three bands alike, so that it leaves a beat's sharpness as it is.
    weights /= np.sqrt(np.square(size) + np.square(envelopes[0] / LEAD_CEILING))
    return [(weights * envelope).sum(axis=0) + 1e-9 for envelope in envelopes]


def _track_qrs_height(envelope: FloatArray, rate_hz: float, at: IntArray) -> FloatArray:
    """The height of the usual QRS around each of these samples."""
    blocks = split_blocks(envelope, round(BLOCK_S * rate_hz))
    tops, centres = blocks.max(axis=-1), (np.arange(len(blocks)) + 0.5) * blocks.shape[1]
    return np.maximum(run_percentile(tops, centres, at, 5), SILENT_SHARE * run_percentile(tops, centres, at, 61))


PREMATURE_SHARE = 0.85  # of the usual interval: an earlier beat pays, the more so the steadier the rhythm
TIGHT_S = 0.32  # an early beat closer than this pays in any rhythm
SHAPE_BATCH = 300  # candidates, which are compared with the beats among twice as many around them


@dataclass(frozen=True)
class Weights:
    """What each feature adds to a candidate's score, and what a short interval costs.

    They began as a structured perceptron's weights; `services.training.detector` fits them by that method.
    """

    bias: float = -0.35
    prominence: float = 0.73  # a QRS rises above the noise around it
    slow_size: float = 0.96  # it is as large as the beats nearby, in the slow band
    fast_size: float = 0.62  # and in the fast band
    sharpness: float = 0.72  # it is sharper than a P or T wave
    dominance: float = 4.0  # it is larger than its own P wave, pacing spike and T wave
    best_match: float = 1.3  # another beat nearby has its shape
    recurrence: float = 0.53  # a fifth of the beats nearby have its shape
    t_wave_cost: float = 2.0  # for a blunt wave that comes when a T wave is due
    premature_cost: float = 4.3  # for each usual interval by which a beat comes before PREMATURE_SHARE
    tight_cost: float = 1.75  # for each 0.1 s by which an interval is under TIGHT_S


WEIGHTS = Weights()


@dataclass(frozen=True, eq=False)
class Detections:
    """QRS times to within some 30 ms, and what tells a heartbeat from noise that merely has peaks."""

    times_s: FloatArray
    prominence: FloatArray  # height over the envelope's floor in the surrounding second
    likeness: FloatArray  # 1 where the same shape and size recur in a fifth of the beats nearby, 0 where nothing does
    sharpness: FloatArray  # fast band over slow band


def detect_qrs(bands: Bands, shapes: Shapes, weights: Weights = WEIGHTS) -> Detections:
    """Find the beats in the (leads, time) samples behind `bands`."""
    found = find_candidates(bands, shapes)
    if found is None:
        return Detections(*np.empty((4, 0)))
    scores = score_waveform(found, len(shapes.samples), weights)
    # Comparing shapes is slow, and is spared where even a perfect match would leave the score below zero.
    best_match, likeness = compare_shapes(found, shapes, scores + weights.best_match + weights.recurrence > 0)
    scores = add_shape_scores(scores, best_match, likeness, weights)
    beats = choose_sequence(found.times_s, scores, *estimate_rhythm(found), weights)
    return Detections(found.times_s[beats], found.prominence[beats], likeness[beats], found.sharpness[beats])


def score_waveform(found: Candidates, lead_count: int, weights: Weights) -> FloatArray:
    """Score each candidate on its size, its sharpness and its place after the beat before. Linear in the weights."""
    before = np.searchsorted(found.times_s[found.provisional], found.times_s - REFRACTORY_S) - 1
    last = found.provisional[np.maximum(before, 0)]
    slow_size = _relate_to_beats(found.slow, found)
    since_s = found.times_s - found.times_s[last]
    bluntness = weights.fast_size * np.log(_relate_to_beats(found.fast, found)).clip(-2.5, 0)
    bluntness += weights.sharpness * np.log(2 * found.sharpness).clip(-2, 0)
    # 1 for a wave that comes when the T wave is due, and is no larger than the other T waves.
    due = np.interp(since_s, [T_WAVE_S - 0.12, T_WAVE_S], [1, 0]) * (since_s > 0)
    due *= np.interp(found.slow / found.t_height, [1.5, 2.5], [1, 0])
    t_wave = due * np.interp(found.sharpness / found.sharpness[last], [0.15, 0.35], [1, 0])
    # However blunt, a large wave that is no T wave is ventricular if the baseline is quiet, or if many leads show it.
    large = np.interp(np.minimum(slow_size, 4 * _relate_to_beats(found.height, found)), [0.65, 1.0], [0, 1])
    ventricular = large * (1 - due) * np.interp(found.prominence, [10, 20] if lead_count < 4 else [3, 6], [0, 1])
    return (
        weights.bias
        + weights.prominence * np.log(found.prominence).clip(0, 3)
        + weights.slow_size * np.log(slow_size).clip(-2.5, 0.5)
        + weights.dominance * np.log(found.dominance).clip(-1.5, 0)
        + bluntness * (1 - ventricular)
        - weights.t_wave_cost * t_wave
    )


def _relate_to_beats(values: FloatArray, found: Candidates) -> FloatArray:
    """Each candidate's value over that of the smaller beats nearby."""
    return values / run_percentile(values[found.provisional], found.times_s[found.provisional], found.times_s, 15, 30)


def compare_shapes(found: Candidates, shapes: Shapes, eligible: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Each eligible candidate's likeness, up to 1, to its best match among the beats nearby and to a fifth of them."""
    wanted = eligible.copy()
    wanted[found.provisional] = True
    compared = np.flatnonzero(wanted)
    times_s, provisional = found.times_s[compared], compared.searchsorted(found.provisional)
    windows = shapes.cut(find_extrema(shapes, times_s)).reshape(len(compared), -1)
    half_energy = np.vecdot(windows, windows) / 2 + 1e-18
    best_match, recurrence = np.zeros((2, len(wanted)))
    for start in range(0, len(wanted), SHAPE_BATCH):
        batch = slice(*compared.searchsorted([start, start + SHAPE_BATCH]))
        around = slice(*found.provisional.searchsorted([start - SHAPE_BATCH / 2, start + 1.5 * SHAPE_BATCH]))
        beats = provisional[around]
        if len(beats):
            likeness = windows[batch] @ windows[beats].T
            likeness /= half_energy[batch, None] + half_energy[beats]
            # A candidate is not compared with itself, which can only be the beat just before or just after it.
            nearest = (times_s[beats].searchsorted(times_s[batch])[:, None] - [1, 0]).clip(0, len(beats) - 1)
            rows, sides = (np.abs(times_s[batch, None] - times_s[beats[nearest]]) < REFRACTORY_S).nonzero()
            likeness[rows, nearest[rows, sides]] = 0
            likeness.sort(axis=1)
            best_match[compared[batch]] = likeness[:, -1]
            recurrence[compared[batch]] = likeness[:, -1 - len(beats) // 5]
    return best_match, recurrence


def add_shape_scores(scores: FloatArray, best_match: FloatArray, likeness: FloatArray, weights: Weights) -> FloatArray:
    """Add the score for a recurring shape, from the two results of `compare_shapes`."""
    scores = scores + weights.best_match * np.interp(best_match, [0.7, 0.95], [0, 1])
    return scores + weights.recurrence * np.interp(likeness, [0.6, 0.95], [0, 1])


def estimate_rhythm(found: Candidates) -> tuple[FloatArray, FloatArray]:
    """The usual RR interval at each candidate, and the regularity that an early beat there would break.

    The regularity is 1 for a metronome and 0 for atrial fibrillation.
    """
    times_s, beats_s = found.times_s, found.times_s[found.provisional]
    if len(beats_s) < 3:
        return np.ones_like(times_s), np.zeros_like(times_s)
    intervals_s = np.diff(beats_s)
    usual_s = run_percentile(intervals_s, beats_s[1:], times_s, 11).clip(0.2, 2)
    change_s = run_percentile(np.abs(np.diff(intervals_s)), beats_s[2:], times_s, 15)
    # An early beat that is followed by a full interval has reset the rhythm, which noise cannot do.
    intrudes = beats_s.take(beats_s.searchsorted(times_s + REFRACTORY_S), mode="clip") - times_s < usual_s
    return usual_s, np.interp(change_s / usual_s, [0, 0.15], [1, 0]) * intrudes


def choose_sequence(
    times_s: FloatArray, scores: FloatArray, usual_s: FloatArray, regularity: FloatArray, weights: Weights
) -> IntArray:
    """Choose the candidates with the best total score less the cost of short intervals, by dynamic programming.

    A pause costs nothing, so no beat is invented to fill it.
    """
    kept = np.flatnonzero(scores > 0)
    times = times_s[kept].tolist()
    totals: list[float] = []
    previous: list[int] = []
    free, free_total, free_best = 0, 0.0, -1  # candidates before `free` are too far back to cost anything
    reaches_s = np.maximum(PREMATURE_SHARE * usual_s, REFRACTORY_S)
    columns = (values[kept].tolist() for values in (scores, usual_s, regularity, reaches_s))
    for now, score, usual, regular, reach in zip(times, *columns, strict=True):
        while now - times[free] >= reach:
            if totals[free] > free_total:
                free_total, free_best = totals[free], free
            free += 1
        best_total, best = free_total, free_best
        for earlier in range(free, len(totals)):
            interval = now - times[earlier]
            cost = weights.premature_cost * regular * (PREMATURE_SHARE - interval / usual)
            cost += weights.tight_cost * max(0.0, TIGHT_S - interval) / 0.1
            if interval >= REFRACTORY_S and totals[earlier] - cost > best_total:
                best_total, best = totals[earlier] - cost, earlier
        totals.append(best_total + score)
        previous.append(best)
    chosen = [int(np.argmax(totals))] if totals else []
    while chosen and previous[chosen[-1]] >= 0:
        chosen.append(previous[chosen[-1]])
    return kept[chosen[::-1]]


NEIGHBOURS = 13  # each detection is judged by the medians over this many
# (likeness, prominence): either may make up for the other. Random noise stays below 0.72 and 4, muscle noise below 0.6.
CREDIBLE = ((0.78, 2.0), (0.62, 5.0), (0.0, 18.0))
CERTAIN = (0.95, 12.0)  # a few such beats are a heartbeat, however much noise surrounds them
NOISE = (0.65, 4.5)  # below both, a detection is noise
LONE_PROMINENCE = 8.0  # for one or two detections, which cannot repeat
SMOOTHEST_QRS = 0.04  # sharpness: even ventricular flutter has twice this, and a sine wave has none
# Electrode motion gives blunt bumps that are roughly alike. Wide beats are as blunt, but more alike or more prominent.
MOTION_SHARPNESS, MOTION_LIKENESS, MOTION_PROMINENCE = 0.36, 0.92, 16.0
STEADY_RHYTHM = 0.06  # the most irregularity that a steady rhythm has; electrode motion has more
SMALLEST_CREDIBLE_SHARE = 0.4
MARGIN_S = 0.1


@dataclass(frozen=True, eq=False)
class Heartbeat:
    """The detections that count as beats, the spans that hold only noise, and those whose beats are in doubt."""

    times_s: FloatArray
    noise: tuple[Span, ...] = ()
    doubtful: tuple[Span, ...] = ()


def confirm_heartbeat(found: Detections) -> Heartbeat:
    """Separate the detections that are beats from those that are noise. A record of only noise has no beats."""
    times_s = found.times_s
    if len(times_s) < 3:
        return Heartbeat(times_s[found.prominence >= LONE_PROMINENCE])
    likeness, prominence, sharpness = (
        ndimage.median_filter(values, min(NEIGHBOURS, len(values)))
        for values in (found.likeness, found.prominence, found.sharpness)
    )
    motion = (sharpness < MOTION_SHARPNESS) & (likeness < MOTION_LIKENESS) & (prominence < MOTION_PROMINENCE)
    motion &= measure_irregularity(times_s) > STEADY_RHYTHM
    credible = np.any([(likeness >= alike) & (prominence >= tall) for alike, tall in CREDIBLE], axis=0)
    credible &= ~motion & (sharpness >= SMOOTHEST_QRS)
    certain = credible & (likeness >= CERTAIN[0]) & (prominence >= CERTAIN[1])
    if credible.mean() < SMALLEST_CREDIBLE_SHARE and certain.sum() < NEIGHBOURS / 2:
        return Heartbeat(np.empty(0))
    noise = (likeness < NOISE[0]) & (prominence < NOISE[1])
    return Heartbeat(times_s[~noise], _list_spans(times_s, noise), _list_spans(times_s, ~credible & ~noise))


def _list_spans(times_s: FloatArray, marked: BoolArray) -> tuple[Span, ...]:
    return tuple(
        (max(0.0, float(times_s[first]) - MARGIN_S), float(times_s[stop - 1]) + MARGIN_S)
        for first, stop in find_runs(marked)
    )
