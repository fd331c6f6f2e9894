"""A record's reading as plain data: what `latido analyze --json` prints and the API returns."""

import math
from typing import Any

import numpy as np

from services.analysis import Analysis
from services.diagnosis.reading import Diagnosis, diagnose
from services.record import Record
from services.signal.waves.measurements import Measurements

FINE_UNITS = ("_mv", "_s")  # these get three decimals, and the others one


def summarise(analysis: Analysis) -> dict[str, Any]:
    return describe_reading(diagnose(analysis))


def describe_reading(diagnosis: Diagnosis) -> dict[str, Any]:
    analysis = diagnosis.analysis
    record = analysis.whole
    measurements = _round_measurements(diagnosis.measurements) | {"peak_to_peak_mv": _peak_to_peak_mv(record)}
    return {
        "record": record.name,
        "sampling_rate": record.rate_hz,
        "duration_s": round(record.duration_s, 4),
        "leads": list(record.leads),
        "warnings": list(diagnosis.warnings),
        "beats_s": [] if analysis.problem else np.round(analysis.beats.times_s, 3).tolist(),
        "measurements": measurements,
        **diagnosis.to_json(),
    }


def _peak_to_peak_mv(record: Record) -> dict[str, float | None]:
    spans = np.fmax.reduce(record.samples_mv, axis=1) - np.fmin.reduce(record.samples_mv, axis=1)
    return {
        lead: round(float(span), 4) if record.calibrated and math.isfinite(span) else None
        for lead, span in zip(record.leads, spans, strict=True)
    }


def _round_measurements(measured: Measurements) -> dict[str, Any]:
    whole = {name: _round(value, name) for name, value in vars(measured).items() if name != "per_lead"}
    per_lead = {lead: {k: _round(x, k) for k, x in vars(waves).items()} for lead, waves in measured.per_lead.items()}
    return whole | {"per_lead": per_lead}


def _round(value: float | None, name: str) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), 3 if name.endswith(FINE_UNITS) else 1) + 0.0
