"""Non-linear smoothing: wavelet shrinkage, non-local means, and robust local regression (Cleveland 1979)."""

import math

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from services.arrays import FloatArray

REFERENCE_RATE_HZ = 500.0
MAD_PER_SD = 0.6745
PATCH_S = 0.06  # about half a QRS: long enough to tell waves apart
SEARCH_S = 1.5  # reaches the beats on either side down to 40 a minute
SMOOTH_S = 0.04  # what a mean over this long removes between beats is taken for noise
KNOTS_PER_SPAN = 24  # the LOESS fit is so smooth at this spacing that straight lines between knots lose nothing
OUTLIER_MEDIANS = 6.0  # Cleveland's bisquare: residuals beyond six median residuals get no weight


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


def robust_loess(trace: FloatArray, span: int, *, iterations: int = 3) -> FloatArray:
    """A straight line fitted to the `span` nearest samples of each point, refitted with outliers weighed down.

    It equals statsmodels' `lowess(frac=span / len(trace), it=iterations)`, but fits only at knots and interpolates.
    """
    count = len(trace)
    span = min(span, count)
    if span < 4:
        return trace.copy()
    knots = np.unique(np.r_[0 : count : max(1, span // KNOTS_PER_SPAN), count - 1])
    starts = np.clip(knots - span // 2, 0, count - span)
    offsets = (starts - knots)[:, None] + np.arange(span, dtype=float)
    nearness = (1 - np.abs(offsets / np.abs(offsets).max(axis=1, keepdims=True)) ** 3) ** 3
    values = sliding_window_view(trace, span)[starts]

    fit = np.interp(np.arange(count), knots, _intercepts(offsets, values, nearness))
    for _ in range(iterations):
        residuals = np.abs(trace - fit)
        limit = max(OUTLIER_MEDIANS * float(np.median(residuals)), 1e-12)
        # The floor leaves an ordinary fit where every neighbour is an outlier.
        trust = np.maximum((1 - np.minimum(residuals / limit, 1) ** 2) ** 2, 1e-9)
        weights = nearness * sliding_window_view(trust, span)[starts]
        fit = np.interp(np.arange(count), knots, _intercepts(offsets, values, weights))
    return fit


def loess_kernel(span: int) -> FloatArray:
    """The taps that the first, unweighted pass amounts to away from the ends."""
    taps = (1 - np.abs(np.linspace(-1, 1, span | 1)) ** 3) ** 3
    return taps / taps.sum()


def _intercepts(x: FloatArray, y: FloatArray, weights: FloatArray) -> FloatArray:
    """Per row, the weighted least-squares line's value at x = 0."""
    weighted_x = weights * x
    total, sum_x, sum_y = weights.sum(axis=1), weighted_x.sum(axis=1), np.vecdot(weights, y)
    spread = np.vecdot(weighted_x, x) - sum_x**2 / total
    slope = (np.vecdot(weighted_x, y) - sum_x * sum_y / total) / np.maximum(spread, 1e-12)
    return (sum_y - slope * sum_x) / total
