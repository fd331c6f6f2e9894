"""The standard measurements, as features: intervals, axes and amplitudes."""

from services.analysis import Analysis
from services.features.base import Feature, FeatureSet, FeatureValues, name_in_lead, require_heartbeat
from services.leads import TWELVE_LEADS
from services.messages import N_
from services.normal_ranges import NORMAL_RANGES

_MEANINGS = {
    "heart_rate_bpm": N_("Beats a minute, counting every beat"),
    "p_ms": N_("From the earliest P onset to the latest P offset in any lead"),
    "pr_ms": N_("From P onset to QRS onset; empty without a P wave"),
    "qrs_ms": N_("From the earliest QRS onset to the latest QRS offset in any lead"),
    "qt_ms": N_("From QRS onset to the end of the T wave"),
    "qtc_bazett_ms": N_("QT over the square root of RR in seconds"),
    "qtc_fridericia_ms": N_("QT over the cube root of RR in seconds"),
    "qtc_framingham_ms": N_("QT + 154 ms × (1 − RR in seconds)"),
    "p_axis_deg": N_("Frontal direction of the P wave: 0° is left, 90° is down"),
    "qrs_axis_deg": N_("Frontal direction of the QRS complex"),
    "t_axis_deg": N_("Frontal direction of the T wave"),
    "longest_rr_s": N_("The longest interval between two beats"),
}
_AMPLITUDES = {
    "q_mv": (N_("Q amplitude"), N_("Depth of the Q wave, negative; 0 if there is none")),
    "r_mv": (N_("R amplitude"), N_("Height of the R wave; 0 if there is none")),
    "s_mv": (N_("S amplitude"), N_("Depth of the S wave, negative; 0 if there is none")),
    "t_mv": (N_("T amplitude"), N_("The T wave's largest deflection, with its sign")),
    "st_j_mv": (N_("ST at J"), N_("Level at the end of the QRS complex")),
    "st_j60_mv": (N_("ST at J + 60 ms"), N_("Level 60 ms after the end of the QRS complex")),
}


def compute_measurements(analysis: Analysis, lead: str) -> FeatureValues:
    require_heartbeat(analysis)
    measurements = analysis.measurements
    values = {name: getattr(measurements, name) for name in _MEANINGS}
    for suffix, measured in {"": lead, **{f"_{name}": name for name in TWELVE_LEADS}}.items():
        amplitudes = measurements.per_lead.get(measured)
        values |= {name + suffix: getattr(amplitudes, name, None) for name in _AMPLITUDES}
    return values


FEATURE_SET = FeatureSet(
    "measurements",
    (
        *(
            Feature(name, known.label, known.unit, meaning, decimals=known.decimals)
            for name, meaning in _MEANINGS.items()
            for known in [NORMAL_RANGES[name]]
        ),
        *(Feature(name, label, "mV", meaning) for name, (label, meaning) in _AMPLITUDES.items()),
        *(
            Feature(f"{name}_{lead}", name_in_lead(label, lead), "mV", meaning)
            for name, (label, meaning) in _AMPLITUDES.items()
            for lead in TWELVE_LEADS
        ),
    ),
    compute_measurements,
    title=N_("Measurements"),
    summary=N_(
        "Intervals, axes and amplitudes of the median beat. An amplitude that names no lead is of the chosen lead."
    ),
)
