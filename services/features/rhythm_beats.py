"""Each beat of a strip, described for the rhythm model: its timing, its likeness to the template, and its noise."""

import numpy as np
from scipy import ndimage

from services.arrays import FloatArray
from services.features.rhythm_strip import P_WAVE, QRS, QRS_HALF, RATE_HZ, T_WAVE, Strip, between
from services.features.rhythm_traces import standardise
from services.signal.bands import cut_around, take_quantile

LOCAL_BEATS = 9  # Enough that one early beat and its pause do not move the local median.
NOISE_FLOOR = 0.003  # Of the QRS; keeps the logarithm of a noiseless trace in range.
# A beat's outline: every 20 ms over the P wave, every 10 ms over the QRS, every 30 ms after it.
OUTLINE = np.r_[between(-0.36, -0.08)][::4], np.r_[between(-0.06, 0.1)][::2], np.r_[between(0.12, 0.48)][::6]


def describe_beats(strip: Strip) -> dict[str, FloatArray]:
    """Named columns with one row per beat, all finite."""
    return _describe_timing(strip) | _describe_shape(strip) | _describe_noise(strip)


def outline(waves: FloatArray) -> FloatArray:
    """Beats at fewer points, compressed so that a P wave counts beside the QRS."""
    smooth = ndimage.uniform_filter1d(waves, 4, axis=-1)
    before, qrs, after = OUTLINE
    return np.arcsinh(10 * np.concatenate([smooth[..., before], waves[..., qrs], smooth[..., after]], axis=-1))


def remove_trend(waves: FloatArray) -> FloatArray:
    slope = standardise(np.arange(waves.shape[-1], dtype=float))
    return waves - waves.mean(axis=-1, keepdims=True) - (waves @ slope)[..., None] * slope


def log_level(values: FloatArray) -> FloatArray:
    return np.log(values + NOISE_FLOOR)


def _describe_timing(strip: Strip) -> dict[str, FloatArray]:
    log_rr = np.log(np.where(np.isnan(strip.rr_ms), np.nanmedian(strip.rr_ms), np.maximum(strip.rr_ms, 100)) / 1000)
    local = ndimage.median_filter(log_rr, min(LOCAL_BEATS, len(log_rr)), mode="mirror")
    before, after = np.append(local[0], log_rr), np.append(log_rr, local[-1])
    local = np.append(local[0], local)
    change = after - before
    return {
        "local_rr": local,
        "rr_before": before - local,
        "rr_after": after - local,
        "rr_change": change,
        "rr_jump": np.log(np.abs(change) + 0.01),
        "rr_drop": np.diff(before, prepend=before[0]),
        "rr_pair": np.logaddexp(before, after) - np.log(2) - local,
        "edge": np.isin(np.arange(len(local)), (0, len(local) - 1)).astype(float),
    }


def _describe_shape(strip: Strip) -> dict[str, FloatArray]:
    columns = {}
    smooth = ndimage.uniform_filter1d(np.vstack([strip.template, strip.beats]), 5, axis=1)
    parts = {
        "qrs": np.vstack([strip.template, strip.beats])[:, QRS],
        "p": remove_trend(smooth[:, P_WAVE]),
        "t": remove_trend(smooth[:, T_WAVE]),
    }
    for name, waves in parts.items():
        shapes, sizes = standardise(waves), log_level(waves.std(axis=1))
        columns[f"{name}_likeness"] = np.arctanh(0.995 * shapes[1:] @ shapes[0])
        columns[f"{name}_size"] = sizes[1:] - sizes[0]
        columns[f"{name}_error"] = log_level((waves[1:] - waves[0]).std(axis=1))
    sharpness = log_level(np.diff(parts["qrs"]).std(axis=1)) - log_level(parts["qrs"].std(axis=1))
    p_shapes, qrs_shapes = standardise(parts["p"][1:]), standardise(parts["qrs"][1:])
    return columns | {
        "qrs_sharpness": sharpness[1:] - sharpness[0],
        "qrs_twin": np.arctanh(0.995 * np.sort(qrs_shapes @ qrs_shapes.T)[:, -2]),
        "p_like_last": (p_shapes * np.roll(p_shapes, 1, axis=0)).sum(axis=1),
    }


def _describe_noise(strip: Strip) -> dict[str, FloatArray]:
    """Noise is measured away from the QRS, so that an odd beat is not taken for it."""
    near_beat = ndimage.maximum_filter1d(np.bincount(strip.marks, minlength=len(strip.trace)), 2 * QRS_HALF + 1) > 0
    fast = np.where(near_beat, 0, np.abs(strip.fast_residual))
    peaks = np.maximum.reduceat(fast, np.append(0, strip.marks))
    around = cut_around(strip.residual, strip.marks, RATE_HZ, RATE_HZ)
    return {
        "noise_before": log_level(cut_around(fast, strip.marks, RATE_HZ // 2, 0).mean(axis=1)),
        "noise_after": log_level(cut_around(fast, strip.marks, 0, RATE_HZ // 2).mean(axis=1)),
        "spike_before": log_level(peaks[:-1]),
        "spike_after": log_level(peaks[1:]),
        "wander": log_level(take_quantile(np.abs(around[:, ::4]), 0.6)),
    }
