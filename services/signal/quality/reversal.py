"""Noticing exchanged arm electrodes, which turn lead I upside down and leave the chest leads as they are."""

from collections.abc import Sequence

import numpy as np

from services.arrays import FloatArray
from services.signal.waves.boundaries import Boundaries
from services.signal.waves.median import MedianBeat

LATERAL_LEADS = ("V6", "V5")
# Each cue runs from -1, upside down, to 1. A right axis or an ectopic P wave upsets one of them, but not the sum.
P_WEIGHT = 1.5
QRS_WEIGHT = 1.0
LATERAL_QRS_WEIGHT = 1.0
LATERAL_T_WEIGHT = 0.7
SUSPECT_BELOW = -1.4
FAINT_MV = 0.012  # a wave of this root mean square counts half


def suspect_arm_reversal(median: MedianBeat, boundaries: Boundaries, leads: Sequence[str]) -> bool:
    """Whether lead I points the wrong way, by its own waves and against the chest lead that looks the same way."""
    if "I" not in leads:
        return False
    qrs = (boundaries.qrs_onset_s, boundaries.qrs_offset_s)
    st_t = (boundaries.qrs_offset_s, boundaries.t_offset_s)
    score = QRS_WEIGHT * _measure_polarity(median.cut("I", *qrs))
    p_wave = median.cut("I", boundaries.p_onset_s, boundaries.p_offset_s)
    if len(p_wave):
        line = np.linspace(p_wave[:3].mean(), p_wave[-3:].mean(), len(p_wave))
        score += P_WEIGHT * _measure_polarity(p_wave - line)
    if lateral := next((lead for lead in LATERAL_LEADS if lead in leads), None):
        score += LATERAL_QRS_WEIGHT * _correlate(median.cut("I", *qrs), median.cut(lateral, *qrs))
        score += LATERAL_T_WEIGHT * _correlate(median.cut("I", *st_t), median.cut(lateral, *st_t))
    return score < SUSPECT_BELOW


def _measure_polarity(wave: FloatArray) -> float:
    """1 for a wave wholly above the baseline, -1 for one wholly below."""
    return _correlate(wave, np.abs(wave))


def _correlate(first: FloatArray, second: FloatArray) -> float:
    faint = (len(first) + 1) * FAINT_MV**2
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + faint))
