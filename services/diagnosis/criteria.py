"""Criteria: limits on the measurements, which define a statement or can rule it out.

Values are rounded as they are printed, so that a statement never disagrees with the number beside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from services.analysis import Analysis
from services.leads import CHEST_LEADS, LIMB_LEADS
from services.messages import Message
from services.record import Record, Sex

LIKELIER_THAN_NOT = 0.5
LONG_PR_MS = 200
WIDE_QRS_MS = 120
LEFT_AXIS_DEG, RIGHT_AXIS_DEG = -30, 90
EXTREME_AXIS_DEG = -90  # from here to −180° the axis is neither left nor right
LOW_LIMB_SUM_MV = 1.5  # of I, II and III; it includes the stricter rule of under 0.5 mV in every limb lead
LOW_CHEST_MV = 1.0
SMALL_R_V3_MV = 0.3


@dataclass(frozen=True)
class Facts:
    """The numbers that the criteria read. None where the record cannot say."""

    rate_bpm: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qtc_ms: float | None = None
    axis_deg: float | None = None
    limb_sum_mv: float | None = None
    chest_mv: float | None = None
    r_v3_mv: float | None = None
    sex: Sex | None = None

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        measured = analysis.measurements
        whole = (measured.heart_rate_bpm, measured.pr_ms, measured.qrs_ms, measured.qtc_fridericia_ms)
        rate_bpm, pr_ms, qrs_ms, qtc_ms, axis_deg = (x and round(x) for x in (*whole, measured.qrs_axis_deg))
        heights_mv = _measure_heights(analysis)
        limb_sum_mv, chest_mv = (
            round(combine(heights_mv[lead] for lead in leads), 2) if set(leads) <= set(heights_mv) else None
            for combine, leads in ((sum, LIMB_LEADS[:3]), (max, CHEST_LEADS))
        )
        r_v3_mv = round(measured.per_lead["V3"].r_mv, 2) if "V3" in measured.per_lead else None
        return cls(rate_bpm, pr_ms, qrs_ms, qtc_ms, axis_deg, limb_sum_mv, chest_mv, r_v3_mv, analysis.record.sex)


def _measure_heights(analysis: Analysis) -> dict[str, float]:
    """The peak-to-peak QRS of each measured lead, and of the limb leads that follow from them."""
    leads, median, boundaries = tuple(analysis.measurements.per_lead), analysis.median, analysis.boundaries
    if not leads or median is None or boundaries.qrs_onset_s is None or boundaries.qrs_offset_s is None:
        return {}
    qrs = median.samples_mv[:, median.index(boundaries.qrs_onset_s) : median.index(boundaries.qrs_offset_s) + 1]
    whole = Record("QRS", qrs, median.rate_hz, median.leads)
    if leads != median.leads or not set(LIMB_LEADS) <= set(leads):
        whole = whole.keep_leads(leads).with_limb_leads()
    heights_mv = whole.samples_mv.max(axis=1, initial=0) - whole.samples_mv.min(axis=1, initial=0)
    return dict(zip(whole.leads, heights_mv.tolist(), strict=True))


@dataclass(frozen=True)
class Criterion:
    """`excess` says how far the record lies beyond the limit, in the criterion's own unit; above zero meets it.

    From `certain` on the number decides alone. Short of that a slip in measuring could explain it, so the model must
    agree. `slack` is how far short of the limit a screening call may still fall.
    """

    text: Message
    excess: Callable[[Facts], float | None]
    slack: float
    certain: float = math.inf
    unmeasured: Message | None = None  # what to say where `excess` is None
    quote: Callable[[Facts], str | None] = lambda facts: None
    certain_if_wide: bool = True  # false for what a wide QRS causes by itself


def above(value: float | None, limit: float) -> float | None:
    return None if value is None else value - limit


def below(value: float | None, limit: float) -> float | None:
    return None if value is None else limit - value


def soften(excess: float) -> float:
    """The logistic function: a probability that says how clearly a limit is passed."""
    return (1 + math.tanh(excess / 2)) / 2


def unwrap_axis(facts: Facts) -> float | None:
    """The axis from −120° to 240°: an extreme axis counts as left or right by the side that it is nearer."""
    return None if facts.axis_deg is None else (facts.axis_deg + 120) % 360 - 120
