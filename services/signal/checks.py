"""Input checks for the analyses of one lead, and the segmentation of a trace around its gaps."""

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.signal.numerics import find_runs

# Below one step of any ECG converter: what moves less than this is the rounding error of a filter.
FLAT_RANGE_MV = 1e-4


def require_signal(
    trace_mv: FloatArray, rate_hz: float, *, method: str, minimum_s: float, allow_gaps: bool = False
) -> None:
    """Refuse a trace that is too short for `method` (a label, such as `N_("A spectrum")`), has a gap or is flat.

    With `allow_gaps`, one unbroken stretch of the minimum length is enough.
    """
    needed = max(2, round(minimum_s * rate_hz))
    if trace_mv.size < needed:
        raise CannotAnswerError(
            "signal_too_short",
            "{method} needs at least {minimum_s:.3g} s of signal, and this has {duration_s:.3g} s. "
            "Choose a longer window or a longer recording.",
            duration_s=trace_mv.size / rate_hz,
            method=method,
            minimum_s=minimum_s,
        )
    known = np.isfinite(trace_mv)
    if not (allow_gaps or known.all()):
        raise CannotAnswerError(
            "signal_has_gap", "{method} cannot be computed across a gap. Choose a window without one.", method=method
        )
    if np.diff(find_runs(known)).max(initial=0) < needed:
        raise CannotAnswerError(
            "signal_fragmented",
            "{method} needs {minimum_s:.3g} s without a gap or an artefact, and this lead has no such stretch. "
            "Choose another lead or window.",
            method=method,
            minimum_s=minimum_s,
        )
    if np.ptp(trace_mv[known]) < FLAT_RANGE_MV:
        raise CannotAnswerError(
            "signal_flat", "This lead is flat here, so there is nothing to analyse. Choose another lead or window."
        )


def cut_segments(trace: FloatArray, length: int, hop: int) -> tuple[FloatArray, FloatArray]:
    """Segments as (segments, length), starting afresh after each gap, and the sample at the middle of each."""
    runs = find_runs(np.isfinite(trace))
    starts = np.concatenate([np.arange(start, stop - length + 1, hop) for start, stop in runs])
    return np.lib.stride_tricks.sliding_window_view(trace, length)[starts], starts + length / 2
