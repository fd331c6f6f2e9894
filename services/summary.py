"""A record's reading as plain data: what `latido analyze --json` prints and the API returns."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.record import Record

DECIMALS = {"mv": 3, "s": 3}  # by unit; everything else has one


def summarise(analysis: Analysis) -> dict[str, Any]:
    record, diagnosis = analysis.record, diagnose(analysis)
    measurements = _rounded(asdict(diagnosis.measurements)) | {"peak_to_peak_mv": _peak_to_peak_mv(record)}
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


def _rounded(value: Any, name: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, key) for key, item in value.items()}
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), DECIMALS.get(name.rpartition("_")[2], 1)) + 0.0
