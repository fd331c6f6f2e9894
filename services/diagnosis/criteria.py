"""What the measurements have to say about each class, whatever the model thinks.

Values are rounded as they are printed, so that a statement never disagrees with the number beside it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from services.analysis import Analysis
from services.leads import CHEST_LEADS, LIMB_LEADS
from services.normal_ranges import FAST_BPM, NORMAL_RANGES, SLOW_BPM
from services.record import Record, Sex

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

    def quote(self, code: str) -> str | None:
        """The number by which a class is defined, as the panel prints it; None for the other classes."""
        low_chest = self.limb_sum_mv is None or (
            self.limb_sum_mv >= LOW_LIMB_SUM_MV and (self.chest_mv or math.inf) < LOW_CHEST_MV
        )
        for codes, pattern, value in (
            (("SB", "STach", "Brady"), "{} bpm", self.rate_bpm),
            (("IAVB", "LPR"), "PR {} ms", self.pr_ms),
            (("BBB",), "QRS {} ms", self.qrs_ms),
            (("LAD", "RAD"), "{}°", self.axis_deg),
            (
                ("LQRSV",),
                "{:.2f} mV" if low_chest else "sum {:.2f} mV",
                self.chest_mv if low_chest else self.limb_sum_mv,
            ),
            (("PRWP",), "{:.2f} mV", self.r_v3_mv),
            (("LQT",), "QTc {} ms", self.qtc_ms),
        ):
            if code in codes and value is not None:
                return pattern.format(value).replace("-", "−")
        return None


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

    text: str
    quantity: str
    excess: Callable[[Facts], float | None]
    slack: float
    certain: float = math.inf


def _above(value: float | None, limit: float) -> float | None:
    return None if value is None else value - limit


def _below(value: float | None, limit: float) -> float | None:
    return None if value is None else limit - value


def _turn_axis(facts: Facts) -> float | None:
    """The axis from −120° to 240°: an extreme axis counts as left or right by the side that it is nearer."""
    return None if facts.axis_deg is None else (facts.axis_deg + 120) % 360 - 120


def _exceed_qtc(facts: Facts) -> float | None:
    return _above(facts.qtc_ms, NORMAL_RANGES["qtc_fridericia_ms"].limits(facts.sex)[1] or math.inf)


def _lack_voltage(facts: Facts) -> float | None:
    """In mV of the limb leads' sum."""
    chest_mv = facts.chest_mv and facts.chest_mv * LOW_LIMB_SUM_MV / LOW_CHEST_MV
    return _below(min((x for x in (facts.limb_sum_mv, chest_mv) if x is not None), default=None), LOW_LIMB_SUM_MV)


def _limit_qrs(text: str, excess: Callable[[Facts], float | None]) -> Criterion:
    return Criterion(text, "QRS duration", excess, slack=35)


_LONG_PR = Criterion(f"PR over {LONG_PR_MS} ms", "PR interval", lambda x: _above(x.pr_ms, LONG_PR_MS), 60, 30)
_SLOW = f"under {SLOW_BPM} a minute"

# Classes that a number defines.
DEFINITIONS = {
    "SB": Criterion(f"sinus rhythm {_SLOW}", "rate", lambda x: _below(x.rate_bpm, SLOW_BPM), 5, 0),
    "Brady": Criterion(f"any rhythm {_SLOW}", "rate", lambda x: _below(x.rate_bpm, SLOW_BPM), 0, 0),
    "STach": Criterion(f"sinus rhythm over {FAST_BPM} a minute", "rate", lambda x: _above(x.rate_bpm, FAST_BPM), 8, 0),
    "IAVB": _LONG_PR,
    "LPR": _LONG_PR,
    "BBB": _limit_qrs(
        f"a left or right bundle branch block, or a QRS of {WIDE_QRS_MS} ms or more shaped like one",
        lambda x: _above(x.qrs_ms, WIDE_QRS_MS - 1),
    ),
    "LAD": Criterion(
        f"QRS axis left of −{-LEFT_AXIS_DEG}°", "QRS axis", lambda x: _below(_turn_axis(x), LEFT_AXIS_DEG), 60, 15
    ),
    "RAD": Criterion(
        f"QRS axis right of +{RIGHT_AXIS_DEG}°", "QRS axis", lambda x: _above(_turn_axis(x), RIGHT_AXIS_DEG), 45, 30
    ),
    "LQRSV": Criterion(
        f"QRS under {LOW_LIMB_SUM_MV} mV in I, II and III together, or under {LOW_CHEST_MV:g} mV in every chest lead",
        "QRS voltage",
        _lack_voltage,
        1.5,
        0.45,
    ),
    "PRWP": Criterion(
        f"R wave under {SMALL_R_V3_MV} mV in V3", "R wave in V3", lambda x: _below(x.r_v3_mv, SMALL_R_V3_MV), 0
    ),
    "LQT": Criterion("QTc (Fridericia) over 450 ms in men, 460 ms otherwise", "QT interval", _exceed_qtc, 50, 50),
}

# Classes that the model finds by shape, but that a number can rule out.
_WIDE = _limit_qrs("QRS over 110 ms", lambda x: _above(x.qrs_ms, 110))
CONDITIONS = {
    "LBBB": _WIDE,
    "RBBB": _WIDE,
    "NSIVCB": _limit_qrs("QRS over 100 ms", lambda x: _above(x.qrs_ms, 100)),
    "IRBBB": _limit_qrs("QRS under 130 ms", lambda x: _below(x.qrs_ms, 130)),
    "LAnFB": Criterion(DEFINITIONS["LAD"].text, "QRS axis", DEFINITIONS["LAD"].excess, 45),
}
CRITERIA = DEFINITIONS | CONDITIONS
