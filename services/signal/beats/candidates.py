"""Every bump that could be a QRS, with the measures by which the detector will judge it."""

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
LEAD_CEILING = 2.5  # in units of its own QRS: the most that one lead can say, so that its artefacts are outvoted
SPACING_S = 0.11
SMALLEST_SHARE = 0.08  # of the local QRS size
SILENT_SHARE = 0.25  # in a pause the local size is held at this share of the last two minutes', or noise would count
OWN_WAVES_S = 0.27  # a larger bump this near is the QRS, and this one its P wave, pacing spike or T wave
FAST_LEAN = 0.3  # in that contest the fast band counts this much, so that a small QRS beats its own tall T wave
T_WAVE_S = 0.48
REFRACTORY_S = 0.19


@dataclass(frozen=True, eq=False)
class Candidates:
    """One value for each bump. `height`, `fast` and `slow` are the three envelopes there."""

    times_s: FloatArray
    height: FloatArray
    fast: FloatArray
    slow: FloatArray
    prominence: FloatArray  # height over the envelope's floor in the surrounding second
    usual_t: FloatArray  # the slow envelope's height over the T waves nearby
    share_of_top: FloatArray  # 1 for the largest bump within OWN_WAVES_S
    obvious: IntArray  # a first guess at which are beats, against which all are measured

    @property
    def sharpness(self) -> FloatArray:
        return self.fast / self.slow


def find_candidates(bands: Bands, shapes: Shapes) -> Candidates | None:
    """None if nothing stands out at all."""
    envelope, fast, slow = _draw_envelopes(bands)
    rate_hz = shapes.rate_hz
    peaks = find_tops(np.concatenate([[0], envelope, [0]], dtype=envelope.dtype, casting="unsafe")) - 1
    size = _follow_size(envelope, rate_hz, peaks)
    large = np.flatnonzero(envelope[peaks] > SMALLEST_SHARE * size)
    large = large[thin_peaks(peaks[large], envelope[peaks[large]], round(SPACING_S * rate_hz))]
    peaks, size = peaks[large], size[large]
    times_s, height = shapes.start_s + peaks / rate_hz, envelope[peaks]
    standing = envelope * (fast / envelope) ** FAST_LEAN
    own, top = (
        ndimage.maximum_filter1d(standing, 2 * round(reach_s * rate_hz) + 1, mode="nearest")[peaks]
        for reach_s in (SPACING_S / 2, OWN_WAVES_S)
    )
    second = cut_windows(envelope[::4], peaks // 4 - 25, 51)
    second.sort()
    prominence = height / second[:, 6]  # the 12th percentile

    # Besides the tall ones: small, sharp beats among much larger ectopic ones, and wide, blunt beats among sharp ones.
    crisp = (fast[peaks] > 0.3 * _follow_size(fast, rate_hz, peaks)) & (height > 3 * second[:, 20])
    wide = (slow[peaks] > 0.7 * _follow_size(slow, rate_hz, peaks)) & (prominence > 11) & (height > 0.2 * size)
    obvious: IntArray = np.flatnonzero((own > 0.95 * top) & ((height > 0.4 * size) | crisp | wide))
    if not len(obvious):
        return None
    obvious = obvious[thin_peaks(peaks[obvious], standing[peaks[obvious]], round((REFRACTORY_S + 0.01) * rate_hz))]
    sharpness = fast[peaks[obvious]] / slow[peaks[obvious]]
    t_waves = (np.diff(times_s[obvious]) < T_WAVE_S) & (sharpness[1:] < 0.5 * sharpness[:-1])
    obvious = np.concatenate([obvious[:1], obvious[1:][~t_waves]])

    t_starts = peaks[obvious] + round(REFRACTORY_S * rate_hz)
    t_heights = cut_windows(slow, t_starts, round(0.2 * rate_hz)).max(axis=1)
    usual_t = run_percentile(t_heights, times_s[obvious], times_s, 9, 40)
    return Candidates(times_s, height, fast[peaks], slow[peaks], prominence, usual_t, own / top, obvious)


def _draw_envelopes(bands: Bands) -> list[FloatArray]:
    """The QRS, fast and slow envelopes. Each lead counts by how far its beats stand above its noise just then."""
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
    clarity = np.minimum(size, 3 * tops) / (take_quantile(blocks[..., ::4]) + 0.08 * size)
    centres = (np.arange(blocks.shape[1]) + 0.5) * blocks.shape[2]
    places = np.interp(np.arange(envelopes[0].shape[1]), centres, np.arange(len(centres))).astype(np.float32)
    before, cubes = places.astype(int), clarity**3
    weights = cubes.take(before, 1)
    weights += (cubes.take(before + 1, 1, mode="clip") - weights) * (places - np.floor(places))
    weights /= weights.sum(axis=0) + 1e-30
    # The ceiling acts on all three bands alike, so that it leaves a beat's sharpness as it is.
    weights /= np.sqrt(np.square(size) + np.square(envelopes[0] / LEAD_CEILING))
    return [(weights * envelope).sum(axis=0) + 1e-9 for envelope in envelopes]


def _follow_size(envelope: FloatArray, rate_hz: float, at: IntArray) -> FloatArray:
    """The height of the usual QRS around each of these samples."""
    blocks = split_blocks(envelope, round(BLOCK_S * rate_hz))
    tops, centres = blocks.max(axis=-1), (np.arange(len(blocks)) + 0.5) * blocks.shape[1]
    return np.maximum(run_percentile(tops, centres, at, 5), SILENT_SHARE * run_percentile(tops, centres, at, 61))
