"""Statements about the axis and the QRS, repolarisation, and PTB-XL's five broad patterns."""

import math
from collections.abc import Mapping
from dataclasses import replace

from services.diagnosis import evidence
from services.diagnosis.criteria import (
    EXTREME_AXIS_DEG,
    LEFT_AXIS_DEG,
    LOW_CHEST_MV,
    LOW_LIMB_SUM_MV,
    RIGHT_AXIS_DEG,
    SMALL_R_V3_MV,
    Criterion,
    Facts,
    above,
    below,
    soften,
    unwrap_axis,
)
from services.diagnosis.statements import AXIS, PATTERN, REPOLARISATION, Level, StatementKind
from services.inference.findings.lead_sets import Coverage
from services.messages import N_, Message
from services.normal_ranges import NORMAL_RANGES

R_WAVE_ERROR_MV = 0.05  # how fast the probability of poor R-wave progression turns at its limit


def _name_extreme_axis(facts: Facts) -> Message | None:
    return Message("extreme_axis", "Extreme axis deviation") if (facts.axis_deg or 0) < EXTREME_AXIS_DEG else None


def _lack_voltage(facts: Facts) -> float | None:
    """In mV of the limb leads' sum."""
    chest_mv = facts.chest_mv and facts.chest_mv * LOW_LIMB_SUM_MV / LOW_CHEST_MV
    return below(min((x for x in (facts.limb_sum_mv, chest_mv) if x is not None), default=None), LOW_LIMB_SUM_MV)


def _quote_voltage(facts: Facts) -> str | None:
    if facts.limb_sum_mv is None or (
        facts.limb_sum_mv >= LOW_LIMB_SUM_MV and (facts.chest_mv or math.inf) < LOW_CHEST_MV
    ):
        return _quote_mv(facts.chest_mv)
    return N_("sum {mv:.2f} mV", mv=facts.limb_sum_mv)


def _quote_mv(value_mv: float | None) -> str | None:
    return None if value_mv is None else N_("{mv:.2f} mV", mv=value_mv)


def _estimate_poor_progression(outputs: Mapping[str, float], excess: float | None) -> float | None:
    return None if excess is None else soften(excess / R_WAVE_ERROR_MV) * (1 - outputs["NORM"])


LEFT_AXIS = Criterion(
    N_("QRS axis left of −{deg}°", deg=-LEFT_AXIS_DEG),
    lambda x: below(unwrap_axis(x), LEFT_AXIS_DEG),
    slack=60,
    certain=15,
    unmeasured=N_("The QRS axis could not be measured."),
    quote=lambda x: None if x.axis_deg is None else f"{x.axis_deg}°".replace("-", "−"),
)
_RIGHT_AXIS = replace(
    LEFT_AXIS,
    text=N_("QRS axis right of +{deg}°", deg=RIGHT_AXIS_DEG),
    excess=lambda x: above(unwrap_axis(x), RIGHT_AXIS_DEG),
    slack=45,
    certain=30,
    certain_if_wide=False,
)
_LOW_VOLTAGE = Criterion(
    N_(
        "QRS under {limb_mv} mV in I, II and III together, or under {chest_mv:g} mV in every chest lead",
        limb_mv=LOW_LIMB_SUM_MV,
        chest_mv=LOW_CHEST_MV,
    ),
    _lack_voltage,
    slack=1.5,
    certain=0.45,
    unmeasured=N_("The QRS voltage could not be measured."),
    quote=_quote_voltage,
)
_SMALL_R = Criterion(
    N_("R wave under {mv} mV in V3", mv=SMALL_R_V3_MV),
    lambda x: below(x.r_v3_mv, SMALL_R_V3_MV),
    slack=0,
    unmeasured=N_("The R wave in V3 could not be measured."),
    quote=lambda x: _quote_mv(x.r_v3_mv),
)
_LONG_QT = Criterion(
    N_("QTc (Fridericia) over 450 ms in men, 460 ms otherwise"),
    lambda x: above(x.qtc_ms, NORMAL_RANGES["qtc_fridericia_ms"].limits(x.sex)[1] or math.inf),
    slack=50,
    certain=50,
    unmeasured=N_("The QT interval could not be measured."),
    quote=lambda x: None if x.qtc_ms is None else f"QTc {x.qtc_ms} ms",
    certain_if_wide=False,
)
_INTERVALS = evidence.show_qrs(measure=("pr_ms", "qrs_ms", "qrs_axis_deg"))
# fmt: off
ENTRIES = (
    StatementKind(
        "LAD", Message("left_axis_deviation", "Left axis deviation"), AXIS,
        N_("The QRS points up and to the left: positive in I, negative in II and aVF. Fascicular block, inferior"
           " infarction and age are common causes."),
        snomed=("39732003",), needs=Coverage.FRONTAL, needs_limb_polarity=True, definition=LEFT_AXIS,
        borderline_name=Message("leftward_axis", "Leftward axis"), rename=_name_extreme_axis,
        evidence=evidence.show_qrs("I", "II", "aVF", measure=("qrs_axis_deg",), r=("II",), s=("II",)),
    ),
    StatementKind(
        "RAD", Message("right_axis_deviation", "Right axis deviation"), AXIS,
        N_("The QRS points down and to the right: negative in I, positive in aVF. It is seen in thin young people"
           " and with strain on the right ventricle."),
        snomed=("47665007",), needs=Coverage.FRONTAL, needs_limb_polarity=True, definition=_RIGHT_AXIS,
        borderline_name=Message("rightward_axis", "Rightward axis"), rename=_name_extreme_axis,
        opposites=("LAD", "LAnFB"),
        evidence=evidence.show_qrs("I", "aVF", measure=("qrs_axis_deg",), r=("I",), s=("I",)),
    ),
    StatementKind(
        "LQRSV", Message("low_qrs_voltage", "Low QRS voltage"), AXIS,
        N_("The QRS is small in all the limb leads or all the chest leads. Fat, air or fluid may lie between heart"
           " and skin, or the muscle may be infiltrated."),
        snomed=("251146004",), scp="LVOLT", needs=Coverage.FRONTAL, definition=_LOW_VOLTAGE,
        borderline_name=Message("borderline_voltage", "Borderline QRS voltage"), evidence=evidence.show_voltage,
    ),
    StatementKind(
        "PRWP", Message("poor_r_wave_progression", "Poor R-wave progression"), AXIS,
        N_("The R wave should grow from V1 to V4, and here is still small in V3. An old anterior infarction can do"
           " this, and so can misplaced electrodes."),
        snomed=("365413008",), needs=Coverage.WHOLE, definition=_SMALL_R, estimate=_estimate_poor_progression,
        borderline_name=Message("small_r_in_v3", "Small R wave in V3"), evidence=evidence.show_progression,
    ),
    StatementKind(
        "QAb", Message("abnormal_q_waves", "Abnormal Q waves"), AXIS,
        N_("A first downward deflection that is wide or deep, in neighbouring leads. It may mark muscle lost to an"
           " infarction."),
        snomed=("164917005",), scp="QWAVE", needs=Coverage.FRONTAL, needs_limb_polarity=True,
        evidence=evidence.show_q_waves,
    ),
    StatementKind(
        "LQT", Message("prolonged_qt", "Prolonged QT"), REPOLARISATION,
        N_("The ventricles take too long to recover, allowing for the rate. Drugs, low potassium and inherited"
           " syndromes are causes, and it can lead to dangerous rhythms."),
        snomed=("111975006",), scp="LNGQT", needs=Coverage.ONE_LEAD, definition=_LONG_QT, covers=("STTC",),
        borderline_name=Message("borderline_qt", "QT above its range"), evidence=evidence.show_qt,
    ),
    StatementKind(
        "TInv", Message("inverted_t_waves", "Inverted T waves"), REPOLARISATION,
        N_("The T wave points down where it should be upright: I, II or V3 to V6. Ischaemia and ventricular strain"
           " are among the causes."),
        snomed=("59931005",), scp="INVT", needs=Coverage.FRONTAL, needs_limb_polarity=True, covers=("TAb", "STTC"),
        evidence=evidence.show_t_waves,
    ),
    StatementKind(
        "TAb", Message("abnormal_t_waves", "Abnormal T waves"), REPOLARISATION,
        N_("The T waves are flat, two-phased or otherwise out of keeping with the QRS. This is common, and has many"
           " causes besides heart disease."),
        snomed=("164934002",), scp="TAB_", needs=Coverage.FRONTAL, needs_limb_polarity=True, covers=("STTC",),
        evidence=evidence.show_t_waves,
    ),
    StatementKind(
        "NORM", Message("normal_ecg", "Normal ECG"), PATTERN,
        N_("The waves have the shapes that cardiologists report as normal. It says little of the rhythm."),
        scp="NORM", level=Level.NORMAL, needs=Coverage.ONE_LEAD, evidence=_INTERVALS,
    ),
    StatementKind(
        "MI", Message("infarction_pattern", "Infarction pattern"), PATTERN,
        N_("Q waves or lost R waves, as an infarction leaves them. Most training examples were old infarctions: this"
           " neither finds nor rules out an acute one."),
        needs=Coverage.FRONTAL, needs_limb_polarity=True, evidence=evidence.show_infarction,
    ),
    StatementKind(
        "HYP", Message("hypertrophy_pattern", "Hypertrophy pattern"), PATTERN,
        N_("Tall QRS complexes or P waves, as from a thickened or enlarged chamber. Thin, young and athletic people"
           " can have tall complexes too."),
        needs=Coverage.SEPTAL, evidence=evidence.show_hypertrophy,
    ),
    StatementKind(
        "STTC", Message("st_or_t_change", "ST or T change"), PATTERN,
        N_("The ST segment or the T wave departs from normal. Ischaemia, strain, drugs and electrolytes are among"
           " the causes."),
        needs=Coverage.FRONTAL, needs_limb_polarity=True, evidence=evidence.show_t_waves,
    ),
    StatementKind(
        "CD", Message("conduction_disturbance", "Conduction disturbance"), PATTERN,
        N_("The impulse is delayed or takes another path, in the AV node, the bundle branches or their fascicles."),
        needs=Coverage.FRONTAL, evidence=_INTERVALS,
    ),
)
# fmt: on
