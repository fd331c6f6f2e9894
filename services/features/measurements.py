"""What a cart prints, as features."""

from dataclasses import fields

from services.analysis import Analysis
from services.features.base import Feature, FeatureSet, FeatureValues, require_heartbeat
from services.leads import TWELVE_LEADS
from services.normal_ranges import NORMAL_RANGES
from services.signal.waves.measurements import LeadAmplitudes

_MEANINGS = {
    "heart_rate_bpm": "Beats a minute, counting every beat",
    "p_ms": "From the earliest P onset to the latest P offset in any lead",
    "pr_ms": "From P onset to QRS onset; empty without a P wave",
    "qrs_ms": "From the earliest QRS onset to the latest QRS offset in any lead",
    "qt_ms": "From QRS onset to the end of the T wave",
    "qtc_bazett_ms": "QT over the square root of RR in seconds",
    "qtc_fridericia_ms": "QT over the cube root of RR in seconds",
    "qtc_framingham_ms": "QT + 154 ms × (1 − RR in seconds)",
    "p_axis_deg": "Frontal direction of the P wave: 0° is left, 90° is down",
    "qrs_axis_deg": "Frontal direction of the QRS complex",
    "t_axis_deg": "Frontal direction of the T wave",
    "longest_rr_s": "The longest interval between two beats",
}
_AMPLITUDES = {
    "q_mv": ("Q amplitude", "Depth of the Q wave, negative; 0 if there is none"),
    "r_mv": ("R amplitude", "Height of the R wave; 0 if there is none"),
    "s_mv": ("S amplitude", "Depth of the S wave, negative; 0 if there is none"),
    "t_mv": ("T amplitude", "The T wave's largest deflection, with its sign"),
    "st_j_mv": ("ST at J", "Level at the end of the QRS complex"),
    "st_j60_mv": ("ST at J + 60 ms", "Level 60 ms after the end of the QRS complex"),
}


def compute_measurements(analysis: Analysis, lead: str) -> FeatureValues:
    require_heartbeat(analysis)
    measurements = analysis.measurements
    values = {name: getattr(measurements, name) for name in _MEANINGS}
    for suffix, measured in {"": lead, **{f"_{name}": name for name in TWELVE_LEADS}}.items():
        amplitudes = measurements.per_lead.get(measured)
        values |= {field.name + suffix: getattr(amplitudes, field.name, None) for field in fields(LeadAmplitudes)}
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
            Feature(f"{name}_{lead}", f"{label} in {lead}", "mV", meaning)
            for name, (label, meaning) in _AMPLITUDES.items()
            for lead in TWELVE_LEADS
        ),
    ),
    compute_measurements,
    title="Measurements",
    summary="Intervals, axes and amplitudes of the median beat. An amplitude that names no lead is of the chosen lead.",
)
