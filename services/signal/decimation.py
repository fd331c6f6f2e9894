"""Fewer points for a figure, by the lowest and highest of each group, so that no peak is lost."""

import math

import numpy as np

from services.arrays import FloatArray, IntArray

BLOCK = 2**20  # samples looked at in one go, which bounds the memory for their copies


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
