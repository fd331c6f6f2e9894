"""Array helpers: windows, runs, quantiles, peaks, and fewer points for a figure.

Some stand in for a library's routine, and are tested against it. With `np.quantile` a reading takes a third longer, and
importing scipy.signal for its peaks and `detrend` takes a second.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray

BLOCK = 2**20  # samples that `thin` looks at in one go, which bounds the memory for their copies
_FEW_SAMPLES = 8000  # under this, picking samples one by one is quicker than arranging to copy whole windows


def take_quantiles(values: FloatArray, shares: FloatArray) -> FloatArray:
    """Several quantiles of one series, passing over NaN; NaN where nothing else is left."""
    known = values[~np.isnan(values)]
    known.sort()
    return np.interp(shares * (len(known) - 1), np.arange(len(known)), known) if len(known) else shares * np.nan


def measure_spread(values: FloatArray) -> FloatArray:
    """The standard deviation along the last axis, rounded as in training: `np.std` moves the models' output."""
    centred = values - np.add.reduce(values, -1, keepdims=True) / values.shape[-1]
    return np.sqrt(np.vecdot(centred, centred) / values.shape[-1])


def correlate_with_others(waves: FloatArray) -> FloatArray:
    """Each mean-free wave's correlation with the mean shape of the others, from (waves, ..., time)."""
    shapes = waves / (np.linalg.norm(waves, axis=-1, keepdims=True) + 1e-9)
    others = shapes.sum(axis=0) - shapes
    return (shapes * others).sum(axis=-1) / (np.linalg.norm(others, axis=-1) + 1e-9)


def remove_trend(samples: FloatArray) -> FloatArray:
    """Without the straight line that fits best along the last axis."""
    lines = line_basis(samples.shape[-1], samples.dtype)
    return samples - samples @ lines.T @ lines


@lru_cache(maxsize=32)
def line_basis(count: int, dtype: np.dtype) -> FloatArray:
    """An orthonormal basis of the straight lines over `count` samples: a level and a slope, as two rows."""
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


def bridge_gaps(samples: FloatArray) -> FloatArray:
    """One trace or (leads, time) samples with a straight line across every gap, so that they can be filtered."""
    known = np.isfinite(samples)
    if known.all():
        return samples
    bridged = np.where(known, samples, 0.0)
    for trace, present in zip(np.atleast_2d(bridged), np.atleast_2d(known), strict=True):
        if present.any():
            trace[~present] = np.interp(np.flatnonzero(~present), np.flatnonzero(present), trace[present])
    return bridged


def find_runs(mask: BoolArray) -> IntArray:
    """One (start, stop) row for each stretch of true values; `stop` is one past the last."""
    closed = np.concatenate([[False], mask, [False]])
    return (closed[1:] != closed[:-1]).nonzero()[0].reshape(-1, 2)


def cut_windows(samples: np.ndarray, starts: IntArray, length: int) -> np.ndarray:
    """Windows of (leads, time) samples as (windows, leads, length), or of one trace as (windows, length).

    Beyond either end the last sample repeats.
    """
    room = samples.shape[-1] - length
    if room < 0 or len(starts) * length * samples.size < _FEW_SAMPLES * samples.shape[-1]:
        return samples.take(starts[:, None] + np.arange(length), axis=-1, mode="clip").swapaxes(0, -2)
    inside = np.minimum(np.maximum(starts, 0), room)
    step = samples.strides[-1]
    windows = as_strided(samples, (room + 1, *samples.shape[:-1], length), (step, *samples.strides))[inside]
    for row in (inside != starts).nonzero()[0].tolist():
        places = np.arange(length) + (starts[row] - inside[row])
        windows[row] = windows[row].take(places, axis=-1, mode="clip")
    return windows


def cut_around(samples: np.ndarray, centres: IntArray, before: int, after: int) -> np.ndarray:
    """The windows from `before` samples before each centre to `after` samples after it."""
    return cut_windows(samples, centres - before, before + after + 1)


def split_blocks(samples: np.ndarray, length: int) -> np.ndarray:
    """The last axis cut into (blocks, length). A remainder is dropped; a shorter signal is one block."""
    length = max(1, min(length, samples.shape[-1]))
    count = samples.shape[-1] // length
    return samples[..., : count * length].reshape(*samples.shape[:-1], count, length)


def take_quantile(values: FloatArray, share: float = 0.5, axis: int = -1) -> FloatArray:
    """A quantile of finite values: as `np.quantile`, at a fraction of its cost on small arrays."""
    ordered = values.copy()
    ordered.sort(axis)
    below, rest = divmod(share * (ordered.shape[axis] - 1), 1)
    low: Any = ordered.take(int(below), axis)
    return low + (ordered.take(int(below) + 1, axis) - low) * rest if rest else low


def pick_evenly(count: int, most: int) -> IntArray:
    """The indices of at most `most` of `count` items, from the first to the last."""
    return np.arange(min(count, most)) * (count - 1) // max(1, min(count, most) - 1)


def run_percentile(values: FloatArray, times: FloatArray, at: np.ndarray, count: int, percent: int = 50) -> FloatArray:
    """The running percentile over `count` values, read off at other times."""
    running = ndimage.percentile_filter(values, percent, min(count, len(values)), output=np.empty_like(values))
    return np.interp(at, times, running)


def thin(trace: FloatArray, most: int) -> IntArray:
    """In order, the places of at most `most` samples that include every group's extremes; of a gap, some NaN."""
    if len(trace) <= most:
        return np.arange(len(trace))
    size = math.ceil(len(trace) / (most // 2))
    whole, step = len(trace) // size * size, size * max(1, BLOCK // size)
    blocks = [(start, trace[start : min(start + step, whole)].reshape(-1, size)) for start in range(0, whole, step)]
    blocks += [(whole, trace[None, whole:])] if whole < len(trace) else []
    return np.unique(np.concatenate([start + _find_extremes(groups) for start, groups in blocks]))


def _find_extremes(groups: FloatArray) -> IntArray:
    rows = np.arange(len(groups))
    low, high = groups.argmin(axis=1), groups.argmax(axis=1)
    broken = np.isnan(groups[rows, low])  # both stop at the first NaN
    low[broken] = np.nan_to_num(groups[broken], nan=np.inf).argmin(axis=1)
    high[broken] = np.nan_to_num(groups[broken], nan=-np.inf).argmax(axis=1)
    return np.concatenate([low, high]) + np.tile(rows * groups.shape[1], 2)
