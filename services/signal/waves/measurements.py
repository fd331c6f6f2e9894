"""What a cart prints: rate, intervals, axes and each lead's amplitudes, from the median beat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from services.arrays import FloatArray
from services.leads import LIMB_WEIGHTS
from services.signal.beats import Beats
from services.signal.waves.boundaries import Boundaries
from services.signal.waves.median import MedianBeat

SMALLEST_WAVE_MV = 0.02  # a smaller deflection is not counted as a Q, R or S wave
SMALLEST_AXIS_MV = 0.005  # a wave whose mean frontal vector is shorter than this points nowhere


@dataclass(frozen=True)
class LeadAmplitudes:
    """Signed, from the level before the QRS. A wave that the lead lacks is 0, and a QS complex counts as a Q wave."""

    q_mv: float
    r_mv: float
    s_mv: float
    t_mv: float | None
    st_j_mv: float
    st_j60_mv: float


@dataclass(frozen=True)
class Measurements:
    """None where the record cannot say. `per_lead` holds the usable leads of a calibrated record."""

    heart_rate_bpm: float | None = None
    p_ms: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    qtc_bazett_ms: float | None = None
    qtc_fridericia_ms: float | None = None
    qtc_framingham_ms: float | None = None
    p_axis_deg: float | None = None
    qrs_axis_deg: float | None = None
    t_axis_deg: float | None = None
    longest_rr_s: float | None = None
    per_lead: dict[str, LeadAmplitudes] = field(default_factory=dict)


def measure_intervals(beats: Beats, boundaries: Boundaries, qt_rr_s: float | None = None) -> Measurements:
    """Measure the rate over all beats, and the intervals. QT is corrected for that rate, or for `qt_rr_s` if given."""
    known_s = beats.rr_s[np.isfinite(beats.rr_s)]
    qt_ms = _span_ms(boundaries.qrs_onset_s, boundaries.t_offset_s)
    mean_rr_s = float(known_s.mean()) if len(known_s) else None
    intervals = Measurements(
        heart_rate_bpm=60 / mean_rr_s if mean_rr_s else None,
        p_ms=_span_ms(boundaries.p_onset_s, boundaries.p_offset_s),
        pr_ms=_span_ms(boundaries.p_onset_s, boundaries.qrs_onset_s),
        qrs_ms=_span_ms(boundaries.qrs_onset_s, boundaries.qrs_offset_s),
        qt_ms=qt_ms,
        longest_rr_s=float(known_s.max()) if mean_rr_s else None,
    )
    if qt_ms is None or (rr_s := qt_rr_s or mean_rr_s) is None:
        return intervals
    return replace(
        intervals,
        qtc_bazett_ms=qt_ms / math.sqrt(rr_s),
        qtc_fridericia_ms=qt_ms / math.cbrt(rr_s),
        qtc_framingham_ms=qt_ms + 154 * (1 - rr_s),
    )


def add_amplitudes(
    intervals: Measurements, median: MedianBeat, boundaries: Boundaries, leads: Sequence[str]
) -> Measurements:
    """Add the axes and the per-lead table, from the named leads of a median beat that is level at its QRS onset."""
    if boundaries.qrs_onset_s is None or boundaries.qrs_offset_s is None:
        return intervals
    onset, j_point = median.index(boundaries.qrs_onset_s), median.index(boundaries.qrs_offset_s)
    j60 = median.index(boundaries.qrs_offset_s + 0.06)
    t_end = None if boundaries.t_offset_s is None else median.index(boundaries.t_offset_s)
    traces = median.samples_mv[[median.leads.index(lead) for lead in leads]]
    return replace(
        intervals,
        per_lead=dict(zip(leads, _measure_leads(traces, onset, j_point, j60, t_end), strict=True)),
        p_axis_deg=_measure_axis(median, leads, boundaries.p_onset_s, boundaries.p_offset_s, own_level=True),
        qrs_axis_deg=_measure_axis(median, leads, boundaries.qrs_onset_s, boundaries.qrs_offset_s),
        t_axis_deg=_measure_axis(median, leads, boundaries.qrs_offset_s, boundaries.t_offset_s),
    )


def _span_ms(start_s: float | None, end_s: float | None) -> float | None:
    return None if start_s is None or end_s is None or end_s <= start_s else round(1000 * (end_s - start_s), 1)


def _measure_leads(traces: FloatArray, onset: int, j_point: int, j60: int, t_end: int | None) -> list[LeadAmplitudes]:
    qrs = traces[:, onset : max(j_point, onset) + 1]
    # An ST segment that is raised at J is not an R wave: an R wave comes down again.
    rises = np.zeros(qrs.shape, bool)
    rises[:, :-1] = (qrs[:, :-1] >= SMALLEST_WAVE_MV) & (qrs[:, :-1] >= qrs[:, 1:])
    from_r = np.logical_or.accumulate(rises, axis=1)
    waves = np.array([(qrs * ~from_r).min(1, initial=0), (qrs * rises).max(1), (qrs * from_r).min(1, initial=0)])
    waves[np.abs(waves) < SMALLEST_WAVE_MV] = 0
    t_mv = [None] * len(traces) if t_end is None or t_end <= j60 + 2 else _measure_t(traces[:, j60 : t_end + 1])
    return list(map(LeadAmplitudes, *waves.tolist(), t_mv, traces[:, j_point].tolist(), traces[:, j60].tolist()))


def _measure_t(waves: FloatArray) -> list[float]:
    """The largest deflection after the first quarter of the ST-T segment, where a shifted ST would pass for it."""
    late = waves[:, waves.shape[1] // 4 :]
    return late[np.arange(len(late)), np.abs(late).argmax(axis=1)].tolist()


def _measure_axis(
    median: MedianBeat, leads: Sequence[str], start_s: float | None, end_s: float | None, *, own_level: bool = False
) -> float | None:
    """The frontal direction of a wave's net area, from any two limb leads: 0° is left, 90° is down."""
    limb = tuple(lead for lead in leads if lead in LIMB_WEIGHTS)
    if len(limb) < 2 or start_s is None or end_s is None or end_s <= start_s:
        return None
    wave = median.samples_mv[list(map(median.leads.index, limb)), median.index(start_s) : median.index(end_s) + 1]
    mean_mv = wave.mean(axis=1) - ((wave[:, 0] + wave[:, -1]) / 2 if own_level else 0)
    lead_i, lead_ii = (_solve_limb_leads(limb) @ mean_mv).tolist()
    left, down = lead_i, (2 * lead_ii - lead_i) / math.sqrt(3)
    return math.degrees(math.atan2(down, left)) if math.hypot(left, down) >= SMALLEST_AXIS_MV else None


@lru_cache
def _solve_limb_leads(leads: tuple[str, ...]) -> FloatArray:
    """The weights that give I and II from these limb leads, by least squares."""
    return np.linalg.pinv([LIMB_WEIGHTS[lead] for lead in leads])
