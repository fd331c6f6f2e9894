"""Robust local regression (Cleveland 1979) for evenly spaced samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from services.arrays import FloatArray

KNOTS_PER_SPAN = 24  # the fit is so smooth at this spacing that straight lines between knots lose nothing
OUTLIER_MEDIANS = 6.0  # Cleveland's bisquare: residuals beyond six median residuals get no weight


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
