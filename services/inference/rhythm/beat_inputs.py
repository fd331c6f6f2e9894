"""Each beat of a strip, described for the rhythm model: its timing, its likeness to the template, and its noise."""

import numpy as np
from scipy import ndimage

from services.arrays import FloatArray
from services.features.rhythm_strip import P_WAVE, QRS, QRS_HALF, RATE_HZ, T_WAVE, RhythmLead, between
from services.features.rhythm_traces import standardise
from services.signal.numerics import cut_around, measure_spread, remove_trend, take_quantile

LOCAL_BEATS = 9  # Enough that one early beat and its pause do not move the local median.
NOISE_FLOOR = 0.003  # Of the QRS; keeps the logarithm of a noiseless trace in range.
# A beat's outline: every 20 ms over the P wave, every 10 ms over the QRS, every 30 ms after it.
OUTLINE = np.r_[between(-0.36, -0.08)][::4], np.r_[between(-0.06, 0.1)][::2], np.r_[between(0.12, 0.48)][::6]


def describe_beats(strip: RhythmLead) -> dict[str, FloatArray]:
    """Named columns with one row per beat, all finite."""
    return _describe_timing(strip) | _describe_shape(strip) | _describe_noise(strip)


def outline(waves: FloatArray) -> FloatArray:
    """Beats at fewer points, compressed so that a P wave counts beside the QRS."""
    smooth = ndimage.uniform_filter1d(waves, 4, axis=-1)
    before, qrs, after = OUTLINE
    return np.arcsinh(10 * np.concatenate([smooth[..., before], waves[..., qrs], smooth[..., after]], axis=-1))


def log_level(values: FloatArray) -> FloatArray:
    return np.log(values + NOISE_FLOOR)


def _describe_timing(strip: RhythmLead) -> dict[str, FloatArray]:
    log_rr = np.log(np.where(np.isnan(strip.rr_ms), strip.usual_rr_ms, np.maximum(strip.rr_ms, 100)) / 1000)
    local = ndimage.median_filter(log_rr, min(LOCAL_BEATS, len(log_rr)), mode="mirror")
    closed, local = np.concatenate([local[:1], log_rr, local[-1:]]), np.concatenate([local[:1], local])
    before, after = closed[:-1], closed[1:]
    change = after - before
    return {
        "local_rr": local,
        "rr_before": before - local,
        "rr_after": after - local,
        "rr_change": change,
        "rr_jump": np.log(np.abs(change) + 0.01),
        "rr_drop": np.concatenate([[0], change[:-1]]),
        "rr_pair": np.logaddexp(before, after) - np.log(2) - local,
        "edge": np.concatenate([[1.0], np.zeros(len(local) - 2), [1.0]]),
    }


def _describe_shape(strip: RhythmLead) -> dict[str, FloatArray]:
    qrs = np.concatenate([strip.template[None, QRS], strip.beats[:, QRS]])
    parts = {
        "qrs": qrs,
        "p": remove_trend(strip.smooth_beats[:, P_WAVE]),
        "t": remove_trend(strip.smooth_beats[:, T_WAVE]),
    }
    columns, shapes, sizes = {}, {}, {}
    for name, waves in parts.items():
        shapes[name], sizes[name] = standardise(waves), log_level(measure_spread(waves))
        columns[f"{name}_likeness"] = np.arctanh(0.995 * shapes[name][1:] @ shapes[name][0])
        columns[f"{name}_size"] = sizes[name][1:] - sizes[name][0]
        columns[f"{name}_error"] = log_level(measure_spread(waves[1:] - waves[0]))
    sharpness = log_level(measure_spread(qrs[:, 1:] - qrs[:, :-1])) - sizes["qrs"]
    p_shapes, qrs_shapes = shapes["p"][1:], shapes["qrs"][1:]
    return columns | {
        "qrs_sharpness": sharpness[1:] - sharpness[0],
        "qrs_twin": np.arctanh(0.995 * np.sort(qrs_shapes @ qrs_shapes.T)[:, -2]),
        "p_like_last": np.vecdot(p_shapes, p_shapes[np.arange(len(p_shapes)) - 1]),
    }


def _describe_noise(strip: RhythmLead) -> dict[str, FloatArray]:
    """Noise is measured away from the QRS, so that an odd beat is not taken for it."""
    fast = np.abs(strip.fast_residual)
    fast.put(strip.marks[:, None] + np.arange(-QRS_HALF, QRS_HALF + 1), 0, mode="clip")
    peaks = np.maximum.reduceat(fast, np.append(0, strip.marks))
    around = cut_around(strip.residual, strip.marks, RATE_HZ, RATE_HZ)
    return {
        "noise_before": log_level(cut_around(fast, strip.marks, RATE_HZ // 2, 0).mean(axis=1)),
        "noise_after": log_level(cut_around(fast, strip.marks, 0, RATE_HZ // 2).mean(axis=1)),
        "spike_before": log_level(peaks[:-1]),
        "spike_after": log_level(peaks[1:]),
        "wander": log_level(take_quantile(np.abs(around[:, ::4]), 0.6)),
    }
