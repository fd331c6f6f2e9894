"""Bringing traces to a fixed rate and band, and cutting them into beats, so that features do not depend on the rate."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import signal

from services.arrays import FloatArray, IntArray

_MAX_RATIO_TERM = 1000  # Bounds the resampling filter; a rate that needs more is interpolated the rest of the way.


def resample(samples: FloatArray, rate_hz: float, new_rate_hz: float) -> FloatArray:
    """(leads, time) without gaps, at another rate and on the same clock."""
    if rate_hz == new_rate_hz:
        return samples
    ratio = Fraction(new_rate_hz / rate_hz).limit_denominator(_MAX_RATIO_TERM)
    offset = samples.mean(axis=-1, keepdims=True)  # The filter's ripple would turn an offset into a tone.
    up, down = ratio.as_integer_ratio()
    result = signal.resample_poly(samples - offset, up, down, axis=-1, padtype="edge") + offset
    drift = rate_hz * up / down / new_rate_hz
    if abs(drift - 1) * result.shape[-1] < 0.5:
        return result
    index = np.arange(result.shape[-1])
    return np.array([np.interp(np.arange(0, len(index), drift), index, trace) for trace in result])


def band_pass(samples: FloatArray, rate_hz: float, low_hz: float, high_hz: float) -> FloatArray:
    """Zero-phase Butterworth along the last axis, mirrored for a second at each end to let it settle."""
    padding = min(round(rate_hz), samples.shape[-1] - 1)
    return signal.sosfiltfilt(_design_band_pass(rate_hz, low_hz, high_hz), samples, padtype="even", padlen=padding)


def cut_around(samples: np.ndarray, centres: IntArray, before: int, after: int) -> np.ndarray:
    """Windows of one trace as (beats, time), or of (leads, time) as (leads, beats, time).

    Centres are (beats,) or (leads, beats). Beyond the trace's ends its first or last sample repeats.
    """
    index = np.clip(centres[..., None] + np.arange(-before, after + 1), 0, samples.shape[-1] - 1)
    return samples[index] if samples.ndim == 1 else samples[np.arange(len(samples))[:, None, None], index]


def standardise(windows: FloatArray) -> FloatArray:
    """Mean-free and of unit length along the last axis: the dot product of two such windows is their correlation."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12)


@lru_cache
def _design_band_pass(rate_hz: float, low_hz: float, high_hz: float) -> FloatArray:
    return signal.butter(3, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
