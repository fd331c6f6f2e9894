"""For each statement, the measurements that bear on it and the part of the trace to look at.

This is what a reader would check to confirm or reject the finding. It is not taken from the model's weights.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.analysis import Analysis
from services.analysis.parts import Part
from services.arrays import BoolArray
from services.clock import format_time
from services.diagnosis.criteria import LOW_CHEST_MV, LOW_LIMB_SUM_MV, SMALL_R_V3_MV, Facts
from services.leads import CHEST_LEADS, LIMB_LEADS
from services.messages import N_
from services.normal_ranges import ADULT_YEARS, NORMAL_RANGES
from services.signal.beats import Beats, Span
from services.signal.waves.measurements import Measurements

IRREGULAR_PERCENT = 10  # sinus rhythm seldom changes by more from one beat to the next
SINUS_SPREAD_MS = 120  # the textbook limit of a regular sinus rhythm
EARLY_SHARE = 0.88  # of the usual interval
ODD_MISFIT, ODD_MISFIT_RATIO = 0.1, 5  # one less the correlation with the usual beat, and as a multiple of its median
DEEP_Q_MV, FLAT_T_MV, ST_SHIFT_MV = 0.1, 0.1, 0.05
DEEP_Q_SHARE = 0.25  # of the R wave
SOKOLOW_LYON_MV, TALL_R_AVL_MV = 3.5, 1.1
MOST_LEADS, MOST_TIMES = 3, 3  # that are listed
ATRIAL_LEADS = ("II", "MLII", "V1")
INFERIOR_LEADS = ("II", "III", "aVF")
UPRIGHT_T_LEADS = ("I", "II", "MLII", "V3", "V4", "V5", "V6")
NO_Q_LEADS = ("I", "II", "aVL", "aVF", "V2", "V3", "V4", "V5", "V6")  # a deep Q is normal in III, aVR and V1
_ATRIAL_SPAN_S = (-0.26, -0.06)  # where a P wave would be


@dataclass(frozen=True)
class Observation:
    label: str
    value: str
    normal: str = ""
    outside: bool = False


@dataclass(frozen=True)
class Evidence:
    """`spans_s` lie on `leads`, or on all of them where none is named. `marked` says what they are."""

    observations: tuple[Observation, ...]
    marked: str
    leads: tuple[str, ...]
    spans_s: tuple[Span, ...]


@dataclass(frozen=True)
class Examiner:
    """Gathers evidence from the beats of one `part` of a record, which starts `offset_s` into it."""

    analysis: Analysis
    part: Part
    offset_s: float
    measurements: Measurements

    def observe(self, label: str, value: str, normal: str, outside: bool) -> Observation:
        """A child is never judged by an adult's range."""
        age_years = self.analysis.record.age_years
        return Observation(label, value, normal, outside and (age_years is None or age_years >= ADULT_YEARS))

    def measure(self, *names: str) -> list[Observation]:
        sex, observations = self.analysis.record.sex, []
        for name in names:
            entry, value = NORMAL_RANGES[name], getattr(self.measurements, name)
            shown = N_("not measurable") if value is None else f"{entry.format(value)} {entry.unit}".replace(" °", "°")
            observations.append(self.observe(entry.label, shown, entry.describe(sex), entry.is_outside(value, sex)))
        return observations

    def measure_waves(
        self, wave: str, leads: Iterable[str], normal: str = "", outside: bool = False
    ) -> list[Observation]:
        label = "ST" if wave.startswith("st") else wave[0].upper()
        return [
            self.observe(N_("{wave} in {lead}", wave=label, lead=lead), _format_mv(value), normal, outside)
            for lead, value in self.read_waves(wave, leads).items()
        ]

    def read_waves(self, wave: str, leads: Iterable[str]) -> dict[str, float]:
        per_lead = self.measurements.per_lead
        values = {lead: getattr(per_lead[lead], f"{wave}_mv") for lead in leads if lead in per_lead}
        return {lead: round(value, 2) for lead, value in values.items() if value is not None}

    def mark(self, observations: Sequence[Observation], wave: str, leads: Sequence[str] = ()) -> Evidence:
        """One part of every beat of the usual shape."""
        edges = self.analysis.boundaries
        p_wave = (edges.p_onset_s, edges.p_offset_s)
        marked, start_s, end_s = {
            "p": (N_("the stretch before each QRS"), *_ATRIAL_SPAN_S)
            if None in p_wave
            else (N_("the P waves"), *p_wave),
            "pr": (N_("the PR interval"), edges.p_onset_s, edges.qrs_onset_s),
            "qrs": (N_("the QRS"), edges.qrs_onset_s, edges.qrs_offset_s),
            "qt": (N_("the QT interval"), edges.qrs_onset_s, edges.t_offset_s),
            "t": (N_("the ST segment and T wave"), edges.qrs_offset_s, edges.t_offset_s),
        }[wave]
        times_s = (self.part.beats.times_s[self.part.beats.dominant] + self.offset_s).tolist()
        spans_s = () if start_s is None or end_s is None else tuple((x + start_s, x + end_s) for x in times_s)
        return Evidence(
            tuple(observations), marked, tuple(x for x in leads if x in self.part.quality.good_leads), spans_s
        )

    def mark_beats(self, label: str, beats_name: str, chosen: BoolArray, reach_s: Span) -> Evidence:
        beats = self.part.beats
        times_s = (beats.times_s[chosen] + self.offset_s).tolist()
        observations = [
            Observation(label, N_("{some} of {beats}", some=len(times_s), beats=len(beats)), "0", bool(times_s))
        ]
        values = {"beats": beats_name, "times": [format_time(x) for x in times_s[:MOST_TIMES]]}
        more = len(times_s) > MOST_TIMES
        marked = N_("{beats}, at {times} and later", **values) if more else N_("{beats}, at {times}", **values)
        spans_s = tuple((x + reach_s[0], x + reach_s[1]) for x in times_s)
        return Evidence((*observations, *self.measure("heart_rate_bpm")), marked, (), spans_s)


def _observe_rhythm(examiner: Examiner) -> list[Observation]:
    rr_s = examiner.part.beats.rr_s
    changes = np.abs(np.diff(rr_s)) / rr_s[1:]
    found = examiner.measurements.pr_ms is not None
    observations = [
        *examiner.measure("heart_rate_bpm"),
        Observation(N_("Steady P wave"), N_("found") if found else N_("not found"), N_("found"), not found),
    ]
    if np.isfinite(changes).any():
        percent = round(100 * np.nanmedian(changes))
        normal, outside = f"≤ {IRREGULAR_PERCENT}", percent > IRREGULAR_PERCENT
        observations.append(examiner.observe(N_("Usual change in RR"), f"{percent}%", normal, outside))
    return observations


def _format_mv(value_mv: float) -> str:
    return N_("{sign}{mv:.2f} mV", sign="−" * (round(value_mv, 2) < 0), mv=abs(value_mv))


def show_atrial_activity(*leads: str) -> Callable[[Examiner], Evidence]:
    return lambda examiner: examiner.mark(_observe_rhythm(examiner), "p", leads)


def show_pr(examiner: Examiner) -> Evidence:
    return examiner.mark(examiner.measure("pr_ms", "heart_rate_bpm"), "pr", ATRIAL_LEADS)


def show_qt(examiner: Examiner) -> Evidence:
    return examiner.mark(examiner.measure("qtc_fridericia_ms", "qt_ms", "heart_rate_bpm", "qrs_ms"), "qt", ("II", "V5"))


def show_sinus(examiner: Examiner) -> Evidence:
    axis = examiner.measure("p_axis_deg") if examiner.measurements.p_axis_deg is not None else []
    return examiner.mark([*_observe_rhythm(examiner), *axis], "p", ATRIAL_LEADS)


def show_sinus_arrhythmia(examiner: Examiner) -> Evidence:
    beats = examiner.part.beats
    if not beats.normal.any():
        return show_sinus(examiner)
    spread_ms = round(1000 * np.ptp(beats.nn_s))
    spread = examiner.observe(
        N_("Longest less shortest RR"), f"{spread_ms} ms", f"≤ {SINUS_SPREAD_MS}", spread_ms > SINUS_SPREAD_MS
    )
    starts = np.flatnonzero(beats.normal)[[beats.nn_s.argmin(), beats.nn_s.argmax()]]
    spans_s = tuple((beats.times_s[i] + examiner.offset_s, beats.times_s[i + 1] + examiner.offset_s) for i in starts)
    return Evidence((spread, *_observe_rhythm(examiner)), N_("the shortest and the longest interval"), (), spans_s)


def show_early_beats(examiner: Examiner) -> Evidence:
    beats = examiner.part.beats
    before_s = np.append(np.nan, beats.rr_s)
    # Early against the interval before it, and followed by a longer one: breathing changes the rate more gently.
    early = (before_s < EARLY_SHARE * np.append(np.nan, before_s[:-1])) & ~(np.append(beats.rr_s, np.nan) <= before_s)
    early |= before_s < EARLY_SHARE**2 * np.nanmedian(before_s)
    odd = _find_odd_beats(beats)
    after_pause = np.append([False, False], odd[:-2])
    label, name = N_("Early beats of the usual shape"), N_("the early beats of the usual shape")
    return examiner.mark_beats(label, name, early & ~odd & ~after_pause, (-0.25, 0.1))


def show_odd_beats(examiner: Examiner) -> Evidence:
    label, name = N_("Beats of another shape"), N_("the beats of another shape")
    return examiner.mark_beats(label, name, _find_odd_beats(examiner.part.beats), (-0.12, 0.35))


def _find_odd_beats(beats: Beats) -> BoolArray:
    """In one lead a ventricular beat can be close enough to pass as dominant, and still stand out from the rest."""
    misfit = 1 - beats.correlation
    return ~beats.dominant | (misfit > max(ODD_MISFIT, ODD_MISFIT_RATIO * float(np.median(misfit))))


def show_qrs(
    *leads: str, measure: Sequence[str] = ("qrs_ms",), r: Sequence[str] = (), s: Sequence[str] = ()
) -> Callable[[Examiner], Evidence]:
    def show(examiner: Examiner) -> Evidence:
        waves = [*examiner.measure_waves("r", r), *examiner.measure_waves("s", s)]
        return examiner.mark([*examiner.measure(*measure), *waves], "qrs", leads)

    return show


def show_voltage(examiner: Examiner) -> Evidence:
    facts = Facts.of(examiner.analysis)
    groups = (
        (N_("QRS in I + II + III"), facts.limb_sum_mv, LOW_LIMB_SUM_MV, LIMB_LEADS),
        (N_("Tallest chest QRS"), facts.chest_mv, LOW_CHEST_MV, CHEST_LEADS),
    )
    observations = [
        examiner.observe(name, _format_mv(value), f"≥ {limit:.1f}", value < limit)
        for name, value, limit, _ in groups
        if value is not None
    ]
    low = [lead for _, value, limit, leads in groups if value is not None and value < limit for lead in leads]
    return examiner.mark(observations, "qrs", low)


def show_progression(examiner: Examiner) -> Evidence:
    small = examiner.read_waves("r", ["V3"]).get("V3", np.inf) < SMALL_R_V3_MV
    v3 = examiner.measure_waves("r", ["V3"], f"≥ {SMALL_R_V3_MV}", small)
    observations = [*examiner.measure_waves("r", ["V1", "V2"]), *v3, *examiner.measure_waves("r", ["V4"])]
    return examiner.mark(observations, "qrs", CHEST_LEADS[:4])


def show_q_waves(examiner: Examiner) -> Evidence:
    q_mv, r_mv = (examiner.read_waves(wave, NO_Q_LEADS) for wave in "qr")
    excess = {lead: -q_mv[lead] / max(DEEP_Q_MV, DEEP_Q_SHARE * r_mv[lead]) for lead in q_mv if q_mv[lead]}
    ranked = sorted(excess, key=lambda lead: -excess[lead])[:MOST_LEADS]
    observations = [
        x for lead in ranked for x in examiner.measure_waves("q", [lead], N_("< ¼ of R"), excess[lead] >= 1)
    ]
    none = [Observation(N_("Q waves"), N_("none measured"))]
    return examiner.mark(observations or none, "qrs", [lead for lead in ranked if excess[lead] >= 1] or ranked)


def show_infarction(examiner: Examiner) -> Evidence:
    q_waves = show_q_waves(examiner)
    return replace(q_waves, observations=(*q_waves.observations, *examiner.measure_waves("r", ["V2", "V3", "V4"])))


def show_t_waves(examiner: Examiner) -> Evidence:
    t_mv = examiner.read_waves("t", UPRIGHT_T_LEADS)
    ranked = sorted(t_mv, key=t_mv.__getitem__)
    observations = [
        x
        for lead in ranked[:MOST_LEADS]
        for x in examiner.measure_waves("t", [lead], f"≥ {FLAT_T_MV}", t_mv[lead] < FLAT_T_MV)
    ]
    st_mv = examiner.read_waves("st_j60", UPRIGHT_T_LEADS)
    for lead in sorted(st_mv, key=st_mv.__getitem__)[:1]:
        observations += examiner.measure_waves("st_j60", [lead], f"≥ −{ST_SHIFT_MV}", st_mv[lead] < -ST_SHIFT_MV)
    flat = [lead for lead in t_mv if t_mv[lead] < FLAT_T_MV]
    return examiner.mark([*observations, *examiner.measure("t_axis_deg")], "t", flat or ranked[:MOST_LEADS])


def show_hypertrophy(examiner: Examiner) -> Evidence:
    s_mv, r_mv = examiner.read_waves("s", ["V1"]), examiner.read_waves("r", ["V5", "V6"])
    observations = []
    if s_mv and r_mv:
        total = max(r_mv.values()) - min(s_mv["V1"], examiner.read_waves("q", ["V1"])["V1"])
        normal, outside = f"< {SOKOLOW_LYON_MV}", total >= SOKOLOW_LYON_MV
        observations.append(examiner.observe(N_("S in V1 + R in V5 or V6"), _format_mv(total), normal, outside))
    tall = examiner.read_waves("r", ["aVL"]).get("aVL", 0) > TALL_R_AVL_MV
    observations += examiner.measure_waves("r", ["aVL"], f"≤ {TALL_R_AVL_MV}", tall)
    return examiner.mark([*observations, *examiner.measure("qrs_axis_deg")], "qrs", ("aVL", "V1", "V5", "V6"))
