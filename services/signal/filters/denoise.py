"""Non-linear denoisers: wavelet shrinkage and non-local means."""

import math

import numpy as np
import pywt
from scipy.ndimage import uniform_filter1d

from services.arrays import FloatArray

REFERENCE_RATE_HZ = 500.0
MAD_PER_SD = 0.6745
PATCH_S = 0.06  # about half a QRS: long enough to tell waves apart
SEARCH_S = 1.5  # reaches the beats on either side down to 40 a minute
SMOOTH_S = 0.04  # what a mean over this long removes between beats is taken for noise


def level_at_rate(level_at_500_hz: int, rate_hz: float) -> int:
    """The number of wavelet levels that reaches down to the same band at this rate."""
    return level_at_500_hz + round(math.log2(rate_hz / REFERENCE_RATE_HZ))


def denoise_wavelet(trace: FloatArray, wavelet: str, level: int) -> FloatArray:
    """Shrink every detail by the universal threshold σ·√(2 ln n), with σ from the finest details."""
    level = min(level, pywt.dwt_max_level(len(trace), wavelet))
    if level < 1:
        return trace
    approximation, *details = pywt.wavedec(np.array(trace), wavelet, level=level)
    threshold = np.median(np.abs(details[-1])) / MAD_PER_SD * math.sqrt(2 * math.log(len(trace)))
    shrunk = [np.sign(detail) * np.maximum(np.abs(detail) - threshold, 0) for detail in details]
    return pywt.waverec([approximation, *shrunk], wavelet)[: len(trace)]


def denoise_non_local(trace: FloatArray, rate_hz: float) -> FloatArray:
    """Replace each sample by a mean of the samples nearby whose surrounding patches look like its own."""
    noise = np.median(np.abs(trace - uniform_filter1d(trace, round(SMOOTH_S * rate_hz) | 1))) / MAD_PER_SD
    if noise < 1e-9:
        return trace
    patch = round(PATCH_S * rate_hz) | 1
    scaled = trace / noise  # patches that differ by the size of the noise keep a weight of 1/e
    total, weight = trace.copy(), np.ones_like(trace)
    stride = max(1, round(rate_hz / REFERENCE_RATE_HZ))
    for shift in range(stride, min(round(SEARCH_S * rate_hz), len(trace) - patch), stride):
        distance = uniform_filter1d((scaled[shift:] - scaled[:-shift]) ** 2, patch)
        likeness = np.exp(-np.minimum(distance, 30))  # underflow is slow, and beyond 30 the weight is nil anyway
        total[shift:] += likeness * trace[:-shift]
        total[:-shift] += likeness * trace[shift:]
        weight[shift:] += likeness
        weight[:-shift] += likeness
    return total / weight
