"""R and T peaks of one trace, found near known beat times, so that their marks sit on that trace's own extrema."""

import numpy as np
from scipy import ndimage

from services.arrays import BoolArray, FloatArray, IntArray
from services.signal.numerics import bridge_gaps, cut_around, cut_windows, take_quantile

R_REACH_S = 0.08  # from a beat's time to its peak in any one lead
LEVEL_REACH_S = 0.25
CLEARLY_OPPOSITE = 1.25  # a beat is marked against the lead's usual polarity only if that side is this much larger
T_WINDOW_S = (0.1, 0.55)  # holds both flanks of a late T wave
USUAL_T_END_S = 0.4  # a trace that ends sooner after R may have cut the T wave off
T_SMOOTHING_S = 0.04  # flattens noise and mains, but not a T wave
T_CLEARLY_OPPOSITE = 2  # as CLEARLY_OPPOSITE; the dips beside a T wave can be nearly as deep as it is tall
FLAT_T_SHARE = 0.02  # of the QRS's height: a lower wave has no peak to mark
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
    """The top of the wave that stands out most from both its flanks after each R peak.

    No baseline is used, since a shifted ST segment or a drift can lie further from it than the T wave does. A beat
    has no T peak, and the result is shorter, if the trace ends, breaks or is flat there.
    """
    r_indices = np.asarray(r_indices, dtype=int)
    if not len(r_indices):
        return np.empty(0, dtype=int)
    first, last = (round(time_s * rate_hz) for time_s in T_WINDOW_S)
    to_next = np.diff(r_indices, append=r_indices[-1] + (np.diff(r_indices)[-1] if len(r_indices) > 1 else 2 * last))
    ends = np.minimum(last, T_SHARE_OF_RR * to_next)
    room = len(trace) - 1 - r_indices
    inside = np.arange(first, last + 1) <= np.minimum(ends, room)[:, None]
    broken = np.isnan(cut_windows(trace, r_indices + first, inside.shape[1])) & inside
    whole = (room >= np.minimum(ends, USUAL_T_END_S * rate_hz)) & ~broken.any(axis=1)
    trace, reach = bridge_gaps(trace), max(1, round(T_SMOOTHING_S * rate_hz / 2))
    smooth = cut_windows(ndimage.uniform_filter1d(trace, 2 * reach + 1), r_indices + first, inside.shape[1])
    rises, dips = (_measure_relief(sign * smooth, inside) for sign in (1, -1))
    up, down = rises.max(axis=1), dips.max(axis=1)
    upright = up * T_CLEARLY_OPPOSITE >= down if np.median(up - down) >= 0 else up > down * T_CLEARLY_OPPOSITE
    centres = r_indices + first + np.where(upright, rises.argmax(axis=1), dips.argmax(axis=1))
    near = cut_around(trace, centres, reach, reach)
    peaks = np.minimum(centres - reach + np.where(upright, near.argmax(axis=1), near.argmin(axis=1)), len(trace) - 1)
    qrs_height = np.abs(trace[r_indices] - _find_levels(trace, rate_hz, r_indices)[:, 0])
    return peaks[whole & (np.where(upright, up, down) > FLAT_T_SHARE * qrs_height)]


def _measure_relief(windows: FloatArray, inside: BoolArray) -> FloatArray:
    """How far each sample stands above the lowest before it and the lowest after it, as their geometric mean."""
    values = np.where(inside, windows, np.nan)
    before, after = np.fmin.accumulate(values, axis=1), np.fmin.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    return np.nan_to_num(np.sqrt((values - before) * (values - after)))


def _find_levels(trace: FloatArray, rate_hz: float, centres: IntArray) -> FloatArray:
    """The baseline under each beat as a column: the median of the quarter second that leads up to it."""
    reach = max(1, round(LEVEL_REACH_S * rate_hz))
    return take_quantile(cut_windows(trace, centres - reach, reach))[:, None]
