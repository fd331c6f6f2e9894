"""R and T peaks of one trace, found near known beat times, so that their marks sit on that trace's own extrema."""

import numpy as np

from services.arrays import FloatArray, IntArray
from services.signal.numerics import bridge_gaps, cut_around, cut_windows, take_quantile

R_REACH_S = 0.08  # from a beat's time to its peak in any one lead
LEVEL_REACH_S = 0.25
CLEARLY_OPPOSITE = 1.25  # a beat is marked against the lead's usual polarity only if that side is this much larger
T_WINDOW_S = (0.1, 0.4)
T_SHARE_OF_RR = 0.65  # later than this lie the next P wave and QRS


def find_r_peaks(trace: FloatArray, rate_hz: float, beat_times_s: FloatArray) -> IntArray:
    """For each beat, the sample of the QRS's largest deflection. Like beats are all marked on the same wave."""
    centres = np.rint(np.asarray(beat_times_s) * rate_hz).astype(int)
    if not len(centres) or not len(trace):
        return np.empty(0, dtype=int)
    trace = bridge_gaps(trace)
    reach = max(1, round(R_REACH_S * rate_hz))
    windows = cut_around(trace, centres, reach, reach) - _find_levels(trace, rate_hz, centres)
    up, down = windows.max(axis=1), -windows.min(axis=1)
    upright = up * CLEARLY_OPPOSITE >= down if np.median(up - down) >= 0 else up > down * CLEARLY_OPPOSITE
    offsets = np.where(upright, windows.argmax(axis=1), windows.argmin(axis=1))
    return np.clip(centres - reach + offsets, 0, len(trace) - 1)


def find_t_peaks(trace: FloatArray, rate_hz: float, r_indices: IntArray) -> IntArray:
    """The sample of the largest deflection 100 to 400 ms after each R peak, less at fast rates.

    A beat has no T peak, and the result is shorter, if the trace ends, breaks or never turns in that window.
    """
    r_indices = np.asarray(r_indices, dtype=int)
    if not len(r_indices):
        return np.empty(0, dtype=int)
    first, last = (round(time_s * rate_hz) for time_s in T_WINDOW_S)
    to_next = np.diff(r_indices, append=r_indices[-1] + (np.diff(r_indices)[-1] if len(r_indices) > 1 else 2 * last))
    ends = np.minimum(last, T_SHARE_OF_RR * to_next)
    windows = cut_windows(trace, r_indices + first - 1, last - first + 3)
    size = np.abs(windows - _find_levels(bridge_gaps(trace), rate_hz, r_indices))
    inside = np.arange(first, last + 1) <= ends[:, None]
    turns = inside & (size[:, 1:-1] >= size[:, :-2]) & (size[:, 1:-1] >= size[:, 2:])
    whole = (r_indices + ends < len(trace)) & ~(np.isnan(size[:, 1:-1]) & inside).any(axis=1)
    return (r_indices + first + np.where(turns, size[:, 1:-1], -1).argmax(axis=1))[whole & turns.any(axis=1)]


def _find_levels(trace: FloatArray, rate_hz: float, centres: IntArray) -> FloatArray:
    """The baseline under each beat as a column: the median of the quarter second that leads up to it."""
    reach = max(1, round(LEVEL_REACH_S * rate_hz))
    return take_quantile(cut_windows(trace, centres - reach, reach))[:, None]
