"""Latido's QRS detector: every lead, any polarity, narrow, wide and paced beats."""

import numpy as np
from scipy import ndimage, signal

from services.arrays import FloatArray
from services.signal.bands import Bands, split_blocks, take_quantile

WORKING_HZ = 200.0


def detect_qrs(bands: Bands) -> FloatArray:
    """The times of the QRS complexes in the (leads, time) samples behind `bands`, to within some 30 ms."""
    band, rate_hz = bands.draw(7, 25, near_hz=WORKING_HZ)
    energy = ndimage.uniform_filter1d(band**2, round(0.08 * rate_hz))
    level = take_quantile(split_blocks(energy, round(2 * rate_hz)).max(axis=-1))[:, None] + 1e-12
    weight = np.minimum(level / (take_quantile(energy)[:, None] + 1e-12), 100)
    envelope = np.sqrt(np.maximum((np.minimum(energy / level, 3) * weight).sum(axis=0) / weight.sum(), 0))
    peaks, _ = signal.find_peaks(envelope, height=0.4, distance=round(0.22 * rate_hz))
    return (peaks + 0.5) / rate_hz - 0.5 / bands.rate_hz
