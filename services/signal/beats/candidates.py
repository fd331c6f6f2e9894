"""QRS candidates: the peaks of the leads' joint envelope, with the features by which the detector scores them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from services.arrays import FloatArray, IntArray
from services.signal.beats import SHAPE_RATE_HZ, Shapes
from services.signal.filters.cosine import Bands
from services.signal.numerics import cut_windows, find_tops, run_percentile, split_blocks, take_quantile, thin_peaks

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
