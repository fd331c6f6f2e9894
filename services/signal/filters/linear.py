"""A zero-phase band-pass along the last axis, and filtering across gaps."""

from collections.abc import Callable

import numpy as np

from services.arrays import FloatArray
from services.signal.filters.recursive import design_butterworth, filter_both_ways
from services.signal.numerics import bridge_gaps

MIRROR_S = 3.0  # long enough for a 0.5 Hz filter to settle before the record starts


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
