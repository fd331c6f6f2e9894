"""The diagnostic flow: what the reading view shows and every measurement is taken from."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from services.arrays import FloatArray
from services.signal.bands import Bands, bridge_gaps, split_blocks, take_quantile

# Steep and without phase, this passes 99% of the fundamental of a heart at 40 a minute, so the ST segment stays put.
BASELINE_HZ = 0.42
BASELINE_ORDER = 5
BANDWIDTH_HZ = 150.0
MAINS_HZ = (50.0, 60.0)
MAINS_DRIFT_HZ = 1.0  # the grid holds far closer than this, but the clocks of cheap recorders do not
MAINS_PROMINENCE = 3.0  # a line this far above the spectrum around it is not a harmonic of the heart
FAINTEST_MAINS_MV = 0.004  # less than this cannot be seen, and is not worth a notch
MAINS_SMOOTHING_S = 0.3  # the notch is about 1 Hz wide: too narrow to ring after a QRS
MAINS_SEARCH_S = 10.0
MAINS_HARMONICS = 3


@dataclass(frozen=True, eq=False)
class Cleaning:
    """The cleaned (leads, time) samples, and for each lead the size of what was taken out."""

    samples_mv: FloatArray
    wander_mv: FloatArray
    mains_mv: FloatArray
    mains_hz: float | None


def filter_diagnostic(samples: FloatArray, rate_hz: float) -> FloatArray:
    """One trace or (leads, time) without wander, mains or anything above 150 Hz. Gaps stay NaN."""
    return clean_leads(np.atleast_2d(samples), rate_hz).samples_mv.reshape(np.shape(samples))


def clean_leads(samples_mv: FloatArray, rate_hz: float) -> Cleaning:
    """Run the diagnostic flow on (leads, time) samples."""
    samples_mv = np.asarray(samples_mv, dtype=float)
    if samples_mv.shape[1] < 2:
        nothing = np.zeros(len(samples_mv))
        return Cleaning(samples_mv * 0.0, nothing, nothing, None)
    bridged = bridge_gaps(samples_mv)
    level = _remove_trend(bridged)
    mains_hz, mains_mv = _remove_mains(level, rate_hz)
    high_hz = BANDWIDTH_HZ if rate_hz / 2 > BANDWIDTH_HZ else None
    clean, _ = Bands.of(level, rate_hz).draw(BASELINE_HZ, high_hz, order=BASELINE_ORDER)
    baseline = split_blocks(bridged - clean, round(0.2 * rate_hz)).mean(axis=-1)
    wander_mv = take_quantile(np.ptp(split_blocks(baseline, 50), axis=-1))
    clean[~np.isfinite(samples_mv)] = np.nan
    return Cleaning(clean, wander_mv, mains_mv, mains_hz)


def _remove_trend(samples: FloatArray) -> FloatArray:
    """Mirroring would turn a steady drift into a corner at each end."""
    ramp = np.linspace(-1, 1, samples.shape[1])
    level = samples - samples.mean(axis=1, keepdims=True)
    level -= np.outer(level @ ramp / (ramp @ ramp), ramp)
    return level


def _remove_mains(samples: FloatArray, rate_hz: float) -> tuple[float | None, FloatArray]:
    """Subtract hum in place from the leads that have it. Gives the grid's frequency and each lead's hum amplitude."""
    amplitudes_mv = np.zeros(len(samples))
    if rate_hz / 2 <= MAINS_HZ[0] + MAINS_DRIFT_HZ or samples.shape[1] < rate_hz:
        return None, amplitudes_mv
    blocks = split_blocks(samples, round(MAINS_SEARCH_S * rate_hz))
    blocks = blocks[:, :: 1 + blocks.shape[1] // 30]
    spectrum = 2 * np.abs(fft.rfft(blocks.astype(np.float32), norm="forward")).mean(axis=1)
    frequencies_hz = fft.rfftfreq(blocks.shape[-1], 1 / rate_hz)
    found_hz, strongest_mv = None, 0.0
    for nominal_hz in MAINS_HZ:
        for harmonic in range(1, MAINS_HARMONICS + 1):
            leads, line_hz = _find_line(spectrum, frequencies_hz, nominal_hz * harmonic)
            if not len(leads):
                continue
            hum = _follow_tone(samples[leads], line_hz, rate_hz)
            samples[leads] -= hum
            size_mv = np.sqrt(2) * hum.std(axis=1)
            amplitudes_mv[leads] = np.hypot(amplitudes_mv[leads], size_mv)
            if size_mv.max() > strongest_mv:
                found_hz, strongest_mv = nominal_hz, size_mv.max()
    return found_hz, amplitudes_mv


def _find_line(spectrum: FloatArray, frequencies_hz: FloatArray, nominal_hz: float) -> tuple[np.ndarray, float]:
    """The leads whose spectrum has a line near this frequency, and where exactly it lies."""
    if nominal_hz + MAINS_DRIFT_HZ >= frequencies_hz[-1]:
        return np.empty(0, dtype=int), nominal_hz
    distance_hz = np.abs(frequencies_hz - nominal_hz)
    near = distance_hz <= MAINS_DRIFT_HZ
    # A steady heart has a line spectrum too, so the line is held against the peaks around it and not the floor.
    around = take_quantile(spectrum[:, ~near & (distance_hz <= 6 * MAINS_DRIFT_HZ)], 0.9)
    leads = np.flatnonzero(spectrum[:, near].max(axis=1) > np.maximum(MAINS_PROMINENCE * around, FAINTEST_MAINS_MV))
    return leads, float(frequencies_hz[near][spectrum[leads][:, near].sum(axis=0).argmax()])


def _follow_tone(samples: FloatArray, frequency_hz: float, rate_hz: float) -> FloatArray:
    """The tone's local amplitude and phase, by demodulation. Unlike a recursive notch it holds to the very ends."""
    phase = 2 * np.pi * frequency_hz / rate_hz * np.arange(samples.shape[1])
    width = 2 * round(MAINS_SMOOTHING_S * rate_hz) + 1

    def smooth(values: FloatArray) -> FloatArray:
        once = ndimage.uniform_filter1d(values, width, mode="constant")
        return ndimage.uniform_filter1d(once, width, mode="constant")

    fast = samples - ndimage.uniform_filter1d(samples, width)
    weight = 2 / smooth(np.ones_like(phase))
    cosine, sine = np.cos(phase), np.sin(phase)
    return smooth(fast * cosine) * (weight * cosine) + smooth(fast * sine) * (weight * sine)
