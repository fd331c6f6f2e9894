"""Wrapper searches for a subset of features. Each scores a whole round in one call, which can be vectorised."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from services.arrays import FloatArray, IntArray

# From (subsets, size) column numbers to one score for each subset; higher is better.
ScoreSubsets = Callable[[IntArray], FloatArray]


def select_forward(candidates: Sequence[int], score: ScoreSubsets) -> list[int]:
    """Add the feature that helps most, until none helps."""
    chosen: list[int] = []
    best = -np.inf
    while rest := [x for x in candidates if x not in chosen]:
        scores = score(np.array([[*chosen, x] for x in rest]))
        if scores.max() <= best:
            break
        chosen, best = [*chosen, rest[scores.argmax()]], scores.max()
    return chosen


def eliminate_backward(candidates: Sequence[int], score: ScoreSubsets, tolerance: float) -> list[int]:
    """Drop the feature that is missed least, while the score stays within `tolerance` of the best seen."""
    chosen = list(candidates)
    best = score(np.array([chosen]))[0]
    while len(chosen) > 1:
        scores = score(np.array([chosen[:i] + chosen[i + 1 :] for i in range(len(chosen))]))
        if scores.max() < best - tolerance:
            break
        best = max(best, scores.max())
        del chosen[scores.argmax()]
    return chosen


def search_exhaustively(candidates: Sequence[int], score: ScoreSubsets) -> list[int]:
    """The best of all subsets; of equals, the smallest."""
    chosen: list[int] = []
    best = -np.inf
    for size in range(1, len(candidates) + 1):
        subsets = np.array(list(combinations(candidates, size)))
        scores = score(subsets)
        if scores.max() > best:
            chosen, best = subsets[scores.argmax()].tolist(), scores.max()
    return chosen
