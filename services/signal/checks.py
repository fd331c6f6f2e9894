"""The check that every analysis of one lead makes first."""

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError

# Below one step of any ECG converter: what moves less than this is the rounding error of a filter.
FLAT_RANGE_MV = 1e-4


def require_signal(trace_mv: FloatArray, rate_hz: float, *, method: str, minimum_s: float) -> None:
    """Refuse a trace that is too short for `method` (a noun, such as "A spectrum"), has a gap or is flat."""
    if trace_mv.size < max(2, round(minimum_s * rate_hz)):
        raise CannotAnswerError(
            f"{method} needs at least {minimum_s:.3g} s of signal, and this has {trace_mv.size / rate_hz:.3g} s. "
            "Choose a longer window or a longer recording."
        )
    if not np.isfinite(trace_mv).all():
        raise CannotAnswerError(f"{method} cannot be computed across a gap. Choose a window without one.")
    if np.ptp(trace_mv) < FLAT_RANGE_MV:
        raise CannotAnswerError(
            "This lead is flat here, so there is nothing to analyse. Choose another lead or window."
        )
