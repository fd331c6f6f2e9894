"""The diagnostic flow: what the reading view shows and every measurement is taken from."""

import numpy as np
from scipy import fft, ndimage

from services.arrays import FloatArray
from services.once import once
from services.signal.filters.cosine import Bands
from services.signal.numerics import bridge_gaps, remove_trend, split_blocks, take_quantile

# Steep and without phase, this passes 99% of the fundamental of a heart at 40 a minute, so the ST segment stays put.
BASELINE_HZ = 0.42
BASELINE_ORDER = 5
BANDWIDTH_HZ = 150.0
MAINS_HZ = (50.0, 60.0)
MAINS_DRIFT_HZ = 1.0  # the grid holds far closer than this, but the clocks of cheap recorders do not
MAINS_PROMINENCE = 3.0  # a line this far above the spectrum around it is not a harmonic of the heart
FAINTEST_MAINS_MV = 0.004  # less than this cannot be seen, and is not worth a notch
MAINS_SMOOTHING_S = 0.6  # the notch is about 1 Hz wide: too narrow to ring after a QRS
MAINS_KNOTS = 9  # in that time: the hum's amplitude and phase are found this often, and joined by straight lines
MAINS_SEARCH_S = 10.0
MAINS_HARMONICS = 3


class Cleaning:
    """(leads, time) samples after the diagnostic flow, and for each lead the size of what was taken out.

    `bands` is their transform, with the gaps bridged. Beats are found from that, so the samples wait until asked for.
    """

    def __init__(self, raw_mv: FloatArray, rate_hz: float) -> None:
        self._raw_mv, self._bridged_mv = raw_mv, bridge_gaps(raw_mv)
        # Without its offset, single precision is ample. Mirroring would turn a steady drift into a corner at each end.
        level = np.subtract(self._bridged_mv, self._bridged_mv[:, :1], out=np.empty(raw_mv.shape, np.float32))
        level = remove_trend(level) if level.size else np.zeros((len(level), 1), np.float32)
        self.mains_hz, self.mains_mv = _remove_mains(level, rate_hz)
        high_hz = BANDWIDTH_HZ if rate_hz / 2 > BANDWIDTH_HZ else None
        self.bands = Bands.of(level, rate_hz).keep(BASELINE_HZ, high_hz, order=BASELINE_ORDER)

    @once
    def samples_mv(self) -> FloatArray:
        """Gaps stay NaN."""
        clean = self._band_mv[:, : self._raw_mv.shape[1]].astype(float)
        if self._bridged_mv is not self._raw_mv:
            clean[~np.isfinite(self._raw_mv)] = np.nan
        return clean

    @once
    def wander_mv(self) -> FloatArray:
        if not self._raw_mv.size:
            return np.zeros(len(self._raw_mv))
        length = round(0.2 * self.bands.rate_hz)
        before, after = (split_blocks(x, length).mean(axis=-1) for x in (self._bridged_mv, self._band_mv))
        return take_quantile(np.ptp(split_blocks(before - after, 50), axis=-1))

    @once
    def _band_mv(self) -> FloatArray:
        return self.bands.filter(None, None)[0]


def filter_diagnostic(samples: FloatArray, rate_hz: float) -> FloatArray:
    """One trace or (leads, time) without wander, mains or anything above 150 Hz. Gaps stay NaN."""
    return clean_leads(np.atleast_2d(samples), rate_hz).samples_mv.reshape(np.shape(samples))


def clean_leads(samples_mv: FloatArray, rate_hz: float) -> Cleaning:
    """Run the diagnostic flow on (leads, time) samples."""
    return Cleaning(np.asarray(samples_mv, np.result_type(samples_mv, np.float32)), rate_hz)


def _remove_mains(samples: FloatArray, rate_hz: float) -> tuple[float | None, FloatArray]:
    """Subtract hum in place from the leads that have it. Gives the grid's frequency and each lead's hum amplitude."""
    amplitudes_mv = np.zeros(len(samples))
    if rate_hz / 2 <= MAINS_HZ[0] + MAINS_DRIFT_HZ or samples.shape[1] < rate_hz:
        return None, amplitudes_mv
    blocks = split_blocks(samples, round(MAINS_SEARCH_S * rate_hz))
    blocks = blocks[:, :: 1 + blocks.shape[1] // 30]
    spectrum = np.abs(fft.rfft(blocks)).sum(axis=1) * (2 / blocks[0].size)
    frequencies_hz = np.fft.rfftfreq(blocks.shape[-1], 1 / rate_hz)
    found_hz, strongest_mv = None, 0.0
    for nominal_hz in MAINS_HZ:
        for harmonic in range(1, MAINS_HARMONICS + 1):
            leads, line_hz = _find_line(spectrum, frequencies_hz, nominal_hz * harmonic)
            if not len(leads):
                continue
            humming = samples[leads]
            hum = _follow_tone(humming, line_hz, rate_hz)
            samples[leads] = humming - hum
            size_mv = np.sqrt(2 * np.vecdot(hum, hum) / hum.shape[1])
            amplitudes_mv[leads] = np.hypot(amplitudes_mv[leads], size_mv)
            if size_mv.max() > strongest_mv:
                found_hz, strongest_mv = nominal_hz, size_mv.max()
    return found_hz, amplitudes_mv


def _find_line(spectrum: FloatArray, frequencies_hz: FloatArray, nominal_hz: float) -> tuple[np.ndarray, float]:
    """The leads whose spectrum has a line near this frequency, and where exactly it lies."""
    if nominal_hz + MAINS_DRIFT_HZ >= frequencies_hz[-1]:
        return np.empty(0, dtype=int), nominal_hz
    reach = slice(*frequencies_hz.searchsorted([nominal_hz - 7 * MAINS_DRIFT_HZ, nominal_hz + 7 * MAINS_DRIFT_HZ]))
    spectrum, frequencies_hz = spectrum[:, reach], frequencies_hz[reach]
    distance_hz = np.abs(frequencies_hz - nominal_hz)
    near = distance_hz <= MAINS_DRIFT_HZ
    line = spectrum[:, near]
    heights_mv = line.max(axis=1)
    if heights_mv.max() <= FAINTEST_MAINS_MV:
        return np.empty(0, dtype=int), nominal_hz
    # A steady heart has a line spectrum too, so the line is held against the peaks around it and not the floor.
    around = take_quantile(spectrum[:, ~near & (distance_hz <= 6 * MAINS_DRIFT_HZ)], 0.9)
    leads = np.flatnonzero(heights_mv > np.maximum(MAINS_PROMINENCE * around, FAINTEST_MAINS_MV))
    return leads, float(frequencies_hz[near][line[leads].sum(axis=0).argmax()])


def _follow_tone(samples: FloatArray, frequency_hz: float, rate_hz: float) -> FloatArray:
    """The tone's local amplitude and phase, by demodulation. Unlike a recursive notch it holds to the very ends."""
    count, length = samples.shape[1], round(MAINS_SMOOTHING_S * rate_hz / MAINS_KNOTS)
    # Where the window is cut short, the trace's level would leak into the tone.
    reach = round(MAINS_SMOOTHING_S / 2 * rate_hz)
    first, last = (end.mean(axis=1, keepdims=True) for end in (samples[:, :reach], samples[:, -reach:]))
    blocks = np.zeros((len(samples), -(-count // length), length), np.float32)
    line = first + (last - first) / count * np.arange(count, dtype=np.float32)
    np.subtract(samples, line, out=blocks.reshape(len(samples), -1)[:, :count])
    turns = frequency_hz / rate_hz
    # A sample counts for the knots on both sides of it, and more for the nearer.
    shares = np.array([np.arange(length, 0, -1), np.arange(length)]) / length
    carriers = np.ascontiguousarray((shares * np.exp(-2j * np.pi * turns * np.arange(length))).T, np.complex64)
    angles = (2 * np.pi * (turns * length * np.arange(blocks.shape[1]) % 1)).astype(np.float32)
    phases = (np.cos(angles) + 1j * np.sin(angles))[:, None]
    sums = (blocks @ carriers.view(np.float32)).view(np.complex64) * phases.conj()
    weights = np.tile(shares.sum(axis=1, dtype=np.float32), (len(angles), 1))
    weights[-1] = shares[:, : count - length * (len(angles) - 1)].sum(axis=1)
    knots = _smooth_knots(sums) * (2 / _smooth_knots(weights))
    ends = np.stack([knots[:, :-1], knots[:, 1:]], axis=-1) * phases
    return (ends.view(np.float32) @ carriers.view(np.float32).T).reshape(len(samples), -1)[:, :count]


def _smooth_knots(sums: np.ndarray) -> np.ndarray:
    """From each block's sums for its first and last knot, as (..., blocks, 2), the knots under a triangular window."""
    knots = np.zeros((*sums.shape[:-2], sums.shape[-2] + 1), sums.dtype)
    knots[..., :-1] = sums[..., 0]
    knots[..., 1:] += sums[..., 1]
    averaged = ndimage.uniform_filter1d(knots, MAINS_KNOTS, mode="constant")
    return ndimage.uniform_filter1d(averaged, MAINS_KNOTS, mode="constant")
