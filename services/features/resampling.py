"""Bringing traces to a fixed rate and band, so that features do not depend on the rate."""

from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from services.arrays import FloatArray
from services.signal.filters import linear as filters
from services.signal.numerics import cut_windows

_MAX_RATIO_TERM = 1000  # Bounds the resampling filter; a rate that needs more is interpolated the rest of the way.
_MAX_PLAIN_TERM = 100  # The usual rates stay under this. Beyond it the matrix is mostly zeros, and SciPy is quicker.
_FILTER_LOBES, _KAISER_BETA = 10, 5.0  # SciPy's choices, with which the models were trained.
_BLOCK = 32  # Input samples, at least, that one row of the matrix product steps over.

band_pass = partial(filters.band_pass, order=3, mirror_s=1.0)  # The models were trained with these.


def resample(samples: FloatArray, rate_hz: float, new_rate_hz: float) -> FloatArray:
    """(leads, time) without gaps, at another rate and on the same clock."""
    if rate_hz == new_rate_hz:
        return samples
    offset = samples.mean(axis=-1, keepdims=True)  # The filter's ripple would turn an offset into a tone.
    up, down = _find_ratio(new_rate_hz / rate_hz)
    result = _change_rate(samples - offset, up, down) + offset
    drift = rate_hz * up / down / new_rate_hz
    if abs(drift - 1) * result.shape[-1] < 0.5:
        return result
    index = np.arange(result.shape[-1])
    return np.array([np.interp(np.arange(0, len(index), drift), index, trace) for trace in result])


def standardise(windows: FloatArray) -> FloatArray:
    """Mean-free and of unit length along the last axis: the dot product of two such windows is their correlation."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.sqrt(np.vecdot(centred, centred))[..., None], 1e-12)


@lru_cache
def _find_ratio(factor: float) -> tuple[int, int]:
    return Fraction(factor).limit_denominator(_MAX_RATIO_TERM).as_integer_ratio()


def _change_rate(samples: FloatArray, up: int, down: int) -> FloatArray:
    """SciPy's `resample_poly` with the edges repeated, as one matrix product and without its slow import."""
    if up == down:
        return samples
    if max(up, down) > _MAX_PLAIN_TERM:
        from scipy import signal

        return signal.resample_poly(samples, up, down, axis=-1, padtype="edge")
    weights, step, reach = _tabulate_resampling(up, down, samples.dtype)
    windows = cut_windows(samples, np.arange(0, samples.shape[-1], step) - reach, len(weights)).swapaxes(0, -2)
    return (windows @ weights).reshape(*samples.shape[:-1], -1)[..., : -(-samples.shape[-1] * up // down)]


@lru_cache
def _tabulate_resampling(up: int, down: int, dtype: np.dtype) -> tuple[FloatArray, int, int]:
    """The (inputs, outputs) weights for one step of the input, its length, and how far the filter reaches beyond."""
    half, step = _FILTER_LOBES * max(up, down), down * -(-_BLOCK // down)
    taps = np.sinc(np.arange(-half, half + 1) / max(up, down)) * np.kaiser(2 * half + 1, _KAISER_BETA)
    reach = half // up
    lags = down * np.arange(step * up // down) - up * np.arange(-reach, step + reach + 1)[:, None]
    return np.pad(taps * up / taps.sum(), 1).take(lags + half + 1, mode="clip").astype(dtype), step, reach
