"""Sifting: taking the fastest oscillation out of a trace by subtracting the mean of its envelopes, again and again.

A decomposition sifts some hundreds of times, and a general spline library spends most of that time checking and
searching. Knots here are whole sample numbers, so an envelope is one LAPACK call and one pass over the samples.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dptsv

from services.arrays import FloatArray, IntArray

# Both envelopes need a knot, and one of them two, before there is an oscillation to speak of.
MIN_EXTREMA = 3
# Two maxima and two minima are mirrored past each end, so that the splines do not swing free there.
MIRRORED_EXTREMA = 4
# Huang's test of convergence: the last sift removed less than this share of the energy.
SETTLED_ENERGY_SHARE = 0.2


def sift(trace: FloatArray, max_sifts: int) -> FloatArray | None:
    """The fastest mode of the trace, or None where it no longer oscillates."""
    mode, extrema = trace, find_extrema(trace)
    for _ in range(max_sifts):
        if extrema.size < MIN_EXTREMA:
            return None
        knots, heights = _mirror_extrema(mode, extrema)
        mean = _average_envelopes(knots, heights, mode.size)
        settled = (heights[1:] * heights[:-1]).max() <= 0 and mean @ mean < SETTLED_ENERGY_SHARE * (mode @ mode)
        mode = mode - mean
        extrema = find_extrema(mode)
        if settled and abs(extrema.size - _count_zero_crossings(mode)) <= 1:
            break
    return mode


def find_extrema(trace: FloatArray) -> IntArray:
    """Where the trace turns, so maxima and minima alternate. A plateau turns at its middle."""
    later, earlier = trace[1:], trace[:-1]
    rising, moving = later > earlier, later != earlier
    if moving.all():
        return (rising[1:] != rising[:-1]).nonzero()[0] + 1
    steps = moving.nonzero()[0]
    turns = np.diff(rising[steps]).nonzero()[0]
    return np.rint((steps[turns] + 1 + steps[turns + 1]) / 2).astype(np.intp)


def _count_zero_crossings(trace: FloatArray) -> int:
    positive = trace > 0
    return int(np.count_nonzero(positive[1:] != positive[:-1]))


def _mirror_extrema(trace: FloatArray, extrema: IntArray) -> tuple[IntArray, FloatArray]:
    """The positions and heights of the extrema, continued past both ends."""
    last, near = trace.size - 1, MIRRORED_EXTREMA + 1
    before, before_sources = _mirror_end(trace, 0, extrema[:near].tolist())
    after, after_sources = _mirror_end(trace, last, extrema[: -near - 1 : -1].tolist())
    sources = np.concatenate((before_sources[::-1], extrema, after_sources))
    return np.concatenate((before[::-1], extrema, after)), trace[sources]


def _mirror_end(trace: FloatArray, end: int, nearest: list[int]) -> tuple[list[int], list[int]]:
    """Rilling's rule: reflect about the nearest extremum, unless the end sample lies outside the envelopes.

    Gives the new positions, going outwards, and the samples whose heights they take.
    """
    pivot, *sources = nearest
    inside = abs(trace[end] - trace[pivot]) < abs(trace[sources[0]] - trace[pivot])
    reaches_end = abs(sources[-2] - pivot) >= abs(end - pivot)
    if not (inside and reaches_end):
        pivot, sources = end, [end, *nearest[: MIRRORED_EXTREMA - 1]]
    return [2 * pivot - source for source in sources], sources


def _average_envelopes(knots: IntArray, heights: FloatArray, count: int) -> FloatArray:
    """The mean of the natural cubic splines through the even knots and through the odd ones, at samples 0 to count.

    The two are laid end to end and solved as one tridiagonal system, with no coupling across the seam.
    """
    seam = (knots.size + 1) // 2
    positions = np.concatenate((knots[0::2], knots[1::2]))
    x, y = positions.astype(float), np.concatenate((heights[0::2], heights[1::2])) / 2
    widths = x[1:] - x[:-1]
    slopes = (y[1:] - y[:-1]) / widths

    # The unknowns are a sixth of the second derivative at each knot, which is zero at the four ends.
    diagonal, coupling, bends = 2 * (widths[1:] + widths[:-1]), widths[1:-1].copy(), slopes[1:] - slopes[:-1]
    diagonal[seam - 2 : seam], coupling[seam - 3 : seam], bends[seam - 2 : seam] = 1, 0, 0
    sixths = np.zeros(x.size)
    sixths[1:-1] = dptsv(diagonal, coupling, bends, True, True, True)[2]

    square, rise = 3 * sixths[:-1], sixths[1:] - sixths[:-1]
    linear = slopes - widths * (square + rise)
    edges = np.minimum(np.maximum(positions, 0), count)
    edges[seam - 1] = edges[-1] = count
    edges[seam:] += count
    spans = edges[1:] - edges[:-1]
    offset = x[:-1].repeat(spans)
    np.subtract(_number_twice(count), offset, out=offset)
    halves = (rise / widths).repeat(spans)
    for coefficient in (square, linear, y[:-1]):
        halves *= offset
        halves += coefficient.repeat(spans)
    return halves[:count] + halves[count:]


@lru_cache(maxsize=1)
def _number_twice(count: int) -> FloatArray:
    return np.tile(np.arange(float(count)), 2)
