"""Zero-phase linear filters, designed for the rate at hand. They work along the last axis."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from services.arrays import FloatArray
from services.signal.filters.recursive import Band, design_butterworth, filter_both_ways
from services.signal.numerics import bridge_gaps

STOP_BAND_DB = 40.0
KAISER_BETA = 5.65  # side lobes 60 dB down
MIRROR_S = 3.0  # long enough for a 0.5 Hz filter to settle before the record starts


@lru_cache(maxsize=64)
def design_chebyshev(band: Band, edge_hz: float, rate_hz: float, order: int) -> FloatArray:
    """Chebyshev II second-order sections. `edge_hz` is where the stop band begins."""
    from scipy import signal

    return signal.cheby2(order, STOP_BAND_DB, edge_hz, band, fs=rate_hz, output="sos")


@lru_cache(maxsize=64)
def design_kaiser(cutoff_hz: float, rate_hz: float, length_s: float) -> FloatArray:
    """Taps of a low-pass FIR filter. Their number is odd, so that the filter can be centred."""
    from scipy import signal

    count = 2 * max(1, round(length_s * rate_hz / 2)) + 1
    return signal.firwin(count, cutoff_hz, window=("kaiser", KAISER_BETA), fs=rate_hz)


def apply_sections(samples: FloatArray, sections: FloatArray, rate_hz: float) -> FloatArray:
    """Filter forwards and backwards. The ends are mirrored, which keeps their level even if they fall on a QRS."""
    from scipy import signal

    padding = min(round(MIRROR_S * rate_hz), samples.shape[-1] - 1)
    return signal.sosfiltfilt(sections, samples, padtype="even", padlen=padding)


def apply_taps(samples: FloatArray, taps: FloatArray) -> FloatArray:
    """Convolve once with symmetric taps, centred so that nothing is delayed."""
    from scipy import signal

    widths = [(0, 0)] * (samples.ndim - 1) + [(len(taps) // 2,) * 2]
    padded = np.pad(samples, widths, mode="reflect")
    return signal.oaconvolve(padded, taps.reshape((1,) * (samples.ndim - 1) + (-1,)), mode="valid", axes=-1)


def band_pass(
    samples: FloatArray, rate_hz: float, low_hz: float, high_hz: float, order: int = 4, mirror_s: float = MIRROR_S
) -> FloatArray:
    """Butterworth band-pass; only the high-pass half where `high_hz` is at or above Nyquist."""
    padding = min(round(mirror_s * rate_hz), samples.shape[-1] - 1)
    if high_hz >= rate_hz / 2:
        sections = design_butterworth("highpass", low_hz, rate_hz, order)
    else:
        sections = design_butterworth("bandpass", (low_hz, high_hz), rate_hz, order)
    return filter_both_ways(np.asarray(samples, float), sections, padding)


def across_gaps(process: Callable[[FloatArray], FloatArray], trace: FloatArray) -> FloatArray:
    """Process a trace whose gaps are bridged meanwhile, and are gaps again in the result."""
    return np.where(np.isfinite(trace), process(bridge_gaps(trace[None])[0]), np.nan)
