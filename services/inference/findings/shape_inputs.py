"""The shape of a strip's median beat, as inputs to the findings model.

These are not the printed measurements. Each varies smoothly with the signal and always has a value, so that no model
learns one particular way of placing the boundaries, and two copies of a recording give the same inputs.
"""

import numpy as np

from services.arrays import FloatArray
from services.inference.estimators import name_columns
from services.inference.findings.strip import BEAT_RATE_HZ, BEFORE, TINY, Strip
from services.leads import LIMB_WEIGHTS

QRS_REACH = 12
SHARES = np.array([0.02, 0.06, 0.2, 0.5, 0.8, 0.94, 0.98])
_LIMB_MATRIX = np.array(list(LIMB_WEIGHTS.values()), np.float32)


def add_limb_leads(beats_mv: FloatArray) -> FloatArray:
    """(..., leads, time) that starts with I and II, with all six limb leads in their place. One lead stays as it is."""
    if beats_mv.shape[-2] == 1:
        return beats_mv
    return np.concatenate([_LIMB_MATRIX @ beats_mv[..., :2, :], beats_mv[..., 2:, :]], axis=-2)


def name_shape(leads: tuple[str, ...]) -> list[str]:
    """The columns of `describe_shape` for a strip of these leads."""
    t_times = [*name_columns("by_slope", SHARES[3:]), *name_columns("by_level", SHARES[2:])]
    waves = name_columns("qrs_max qrs_min t_max t_min p_mean qrs_mean t_mean q_depth qrs_height")
    instants = name_columns("onset+20ms onset+30ms onset+40ms j-40ms j-20ms j j+40ms j+80ms mid_t")
    frontal = name_columns("qrs_area qrs_peaks t_area p_area", "axis size")
    return [
        *name_columns("qrs_time", SHARES),
        *name_columns("qrs_width", SHARES[:3]),
        *name_columns("p_to_qrs", SHARES),
        *name_columns("qt qtc", t_times),
        *name_columns([*LIMB_WEIGHTS, *leads[2:]] if len(leads) > 1 else leads, waves + instants),
        *name_columns("qrs_t_concordance t_over_qrs"),
        *(frontal + name_columns("qrs_height", "limb_max i_ii_iii_sum max mean") if len(leads) > 1 else ()),
    ]


def describe_shape(strip: Strip) -> FloatArray:
    beat = add_limb_leads(strip.median_mv)
    rr = float(strip.rr_s[~np.isnan(strip.rr_s)].mean()) * BEAT_RATE_HZ
    samples = np.arange(beat.shape[1])
    speed = np.sqrt(np.square(np.gradient(strip.median_mv, axis=1)).sum(axis=0))
    in_reach = _fade(samples, BEFORE - QRS_REACH, BEFORE + QRS_REACH)
    qrs_times = _time_shares(np.maximum(speed - 0.05 * speed[in_reach > 0].max(), 0) * in_reach)
    onset, offset = qrs_times[0] - 1, qrs_times[-1] + 1
    t_limit = max(min(onset + 0.75 * rr, onset + 5.6 * np.sqrt(rr)), offset + 8)
    in_qrs, in_t = _fade(samples, onset, offset), _fade(samples, offset + 4, t_limit)
    in_p = _fade(samples, min(onset - 12, max(2, onset + 4.2 * np.sqrt(rr) - rr)), onset - 2)
    p_times, t_times = _time_shares(speed**2 * in_p), _time_shares(speed**2 * in_t)
    t_mass = _time_shares(np.square(strip.median_mv).sum(axis=0) * in_t)
    qt = np.concatenate([t_times[3:], t_mass[2:]]) - onset
    timing = [qrs_times - BEFORE, qrs_times[:3:-1] - qrs_times[:3], onset - p_times, qt, qt / np.cbrt(rr / 100)]
    instants = [*(onset + np.array([2, 3, 4])), *(offset + np.array([-4, -2, 0, 4, 8])), t_mass[3]]
    waves = _describe_waves(beat, in_p, in_qrs, in_t, np.array(instants))
    return np.concatenate([*timing, np.arcsinh(waves / 0.1).ravel(), _describe_vectors(beat, in_p, in_qrs, in_t)])


def _fade(samples: np.ndarray, start: float, stop: float) -> FloatArray:
    """One between two fractional samples and zero outside, with a ramp of one sample at each end."""
    return (np.minimum(samples - start, stop - samples) + 0.5).clip(0, 1)


def _time_shares(weights: FloatArray) -> FloatArray:
    """The fractional samples by which each of `SHARES` of the weights has passed."""
    total = np.cumsum(weights + TINY**2)
    return np.interp(SHARES * total[-1], total, np.arange(len(total)) + 0.5)


def _describe_waves(
    beat: FloatArray, in_p: FloatArray, in_qrs: FloatArray, in_t: FloatArray, instants: FloatArray
) -> FloatArray:
    """(leads, values) in mV: the extremes and the mean of each wave, and the level at some instants."""
    qrs, t_wave = beat * in_qrs, beat * in_t
    before_r = np.cumsum(np.maximum(qrs, 0), axis=1) < 0.1
    return np.column_stack(
        [
            *(extreme(wave, axis=1) for wave in (qrs, t_wave) for extreme in (np.max, np.min)),
            *(beat @ part / (part.sum() + TINY) for part in (in_p, in_qrs, in_t)),
            (qrs * before_r).min(axis=1),
            np.ptp(qrs, axis=1),
            beat @ np.maximum(1 - np.abs(np.arange(beat.shape[1])[:, None] - instants), 0),
        ]
    )


def _describe_vectors(beat: FloatArray, in_p: FloatArray, in_qrs: FloatArray, in_t: FloatArray) -> FloatArray:
    """Frontal axes, the angle between QRS and T, and the largest and smallest voltages."""
    qrs = beat * in_qrs
    qrs_area, t_area, heights = qrs.sum(axis=1), beat @ in_t, np.ptp(qrs, axis=1)
    concordance = qrs_area @ t_area / (np.linalg.norm(qrs_area) * np.linalg.norm(t_area) + 0.05)
    values = [concordance, np.log((np.abs(beat * in_t).max() + 0.01) / (heights.max() + 0.01))]
    if len(beat) > 1:
        for i, ii in (qrs_area[:2], (qrs.max(axis=1) + qrs.min(axis=1))[:2], t_area[:2], beat[:2] @ in_p):
            down = (2 * ii - i) / np.sqrt(3)
            # Measured from 30°, so that the angle wraps in the north-west, where hardly any axis lies.
            values += [np.angle(complex(i, down) * np.exp(-1j * np.pi / 6)), np.log(np.hypot(i, down) + 0.01)]
        values += [np.log(x + 0.01) for x in (heights[:6].max(), heights[:3].sum(), heights.max(), heights.mean())]
    return np.array(values)
