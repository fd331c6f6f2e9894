"""Routines that NumPy and SciPy also have, and are tested against.

A reading makes thousands of calls on small arrays, where those packages spend longer on checking their arguments than
on the work; and scipy.signal takes a second to import.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray


def take_quantiles(values: FloatArray, shares: FloatArray) -> FloatArray:
    """Several quantiles of one series, passing over NaN; NaN where nothing else is left."""
    known = values[~np.isnan(values)]
    known.sort()
    return np.interp(shares * (len(known) - 1), np.arange(len(known)), known) if len(known) else shares * np.nan


def measure_spread(values: FloatArray) -> FloatArray:
    """The population standard deviation along the last axis: as `np.std`, at a fraction of its cost on small arrays."""
    centred = remove_mean(values)
    return np.sqrt(np.vecdot(centred, centred) / values.shape[-1])


def remove_mean(values: FloatArray) -> FloatArray:
    return values - np.add.reduce(values, -1, keepdims=True) / values.shape[-1]


def space_evenly(first: float | FloatArray, last: float | FloatArray, count: int) -> FloatArray:
    """As `np.linspace`, at a fraction of its cost. Columns of ends give rows of values."""
    return first + (last - first) * np.arange(count) / max(1, count - 1)


def slide_percentile(values: FloatArray, count: int, percent: int = 50, *, repeat_ends: bool = True) -> FloatArray:
    """The running percentile over `count` values, mirrored at the ends; SciPy's filter takes longer just to start."""
    count = min(count, len(values))
    backwards = values[::-1] if repeat_ends else values[-2:0:-1]
    mirrored = np.concatenate([backwards[max(0, len(backwards) - count // 2) :], values, backwards[: count // 2]])
    windows = np.ndarray((len(values), count), mirrored.dtype, mirrored, strides=2 * mirrored.strides).copy()
    windows.sort()
    return windows[:, count * percent // 100]


def slide_mean(samples: FloatArray, width: int) -> FloatArray:
    """SciPy's `uniform_filter1d` for a short odd width, in a third of its time: sums of 1, 2, 4... samples add up."""
    count, reach = samples.shape[-1], width // 2
    sums = np.concatenate([samples[..., :reach][..., ::-1], samples, samples[..., : -reach - 1 : -1]], axis=-1)
    total, done = sums[..., :count].copy(), 1
    for bit in range(1, width.bit_length()):
        sums = sums[..., : -(1 << bit - 1)] + sums[..., 1 << bit - 1 :]
        if width >> bit & 1:
            total += sums[..., done : done + count]
            done += 1 << bit
    total *= 1 / width
    return total


def blur(samples: FloatArray, sigma: float, derivative: int = 0, *, ends: str = "reflect") -> FloatArray:
    """SciPy's Gaussian filter along the last axis, without working out its weights anew at every call."""
    return ndimage.correlate1d(samples, _design_gaussian(sigma, derivative), mode=ends)


@lru_cache
def _design_gaussian(sigma: float, derivative: int) -> FloatArray:
    reach = int(4 * sigma + 0.5)
    impulse = (np.arange(-reach, reach + 1) == 0).astype(float)
    return ndimage.gaussian_filter1d(impulse, sigma, order=derivative, mode="constant")[::-1].copy()


def remove_trend(samples: FloatArray) -> FloatArray:
    """Without the straight line that fits best along the last axis."""
    lines = list_lines(samples.shape[-1], samples.dtype)
    return samples - samples @ lines.T @ lines


@lru_cache(maxsize=32)
def list_lines(count: int, dtype: np.dtype) -> FloatArray:
    """A level and a slope of unit length, as two rows: every straight line is a sum of the two."""
    lines = np.array([np.ones(count), np.arange(count) - (count - 1) / 2])
    return (lines / np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-12)).astype(dtype)


def find_tops(values: FloatArray) -> IntArray:
    """The local maxima; of a flat one, its middle. With `thin_peaks`, SciPy's `find_peaks` without its slow import."""
    slope = (values[1:] > values[:-1]).view(np.int8) - (values[1:] < values[:-1]).view(np.int8)
    turns = 1 + (slope[1:] != slope[:-1]).nonzero()[0]
    risen = (slope[turns - 1] > 0).nonzero()[0]
    starts = turns[risen]
    ends = turns.take(risen + (slope[starts] == 0), mode="clip")
    return (starts + ends)[slope[ends] < 0] // 2


def thin_peaks(positions: IntArray, heights: FloatArray, spacing: int) -> BoolArray:
    """Which peaks stay if each in turn, from the tallest down, removes those less than `spacing` from it."""
    firsts, stops = positions.searchsorted(positions - spacing, "right"), positions.searchsorted(positions + spacing)
    contested = (stops - firsts > 1).nonzero()[0]
    order = contested[heights[contested].argsort()[::-1]]
    kept = bytearray(b"\1") * len(positions)
    for peak, first, stop in zip(order.data, firsts[order].data, stops[order].data, strict=True):
        if kept[peak]:
            kept[first:stop] = bytes(stop - first)
            kept[peak] = True
    return np.frombuffer(kept, bool)
