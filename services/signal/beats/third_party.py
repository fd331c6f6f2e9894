"""The QRS detectors of NeuroKit2 and SleepECG (Pan-Tompkins), and where they and Latido's disagree."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.signal.numerics import bridge_gaps

DETECTOR_NAMES = {"latido": "Latido", "neurokit": "NeuroKit2", "pantompkins": "Pan-Tompkins"}
AGREEMENT_S = 0.15  # the customary tolerance between two marks of one beat
SHORTEST_S = 2.5  # Pan-Tompkins learns its thresholds from the first two seconds


@dataclass(frozen=True)
class Disagreement:
    """A beat that only the detectors in `found_by` report."""

    time_s: float
    found_by: tuple[str, ...]


def detect_with(detector: str, trace_mv: FloatArray, rate_hz: float) -> FloatArray:
    """Beat times in a raw trace by "neurokit" or "pantompkins", each with its own filters and default settings."""
    run, name = {"neurokit": _run_neurokit, "pantompkins": _run_pan_tompkins}[detector], DETECTOR_NAMES[detector]
    bridged = bridge_gaps(np.asarray(trace_mv, dtype=float))
    if len(bridged) < SHORTEST_S * rate_hz:
        raise CannotAnswerError(
            "detector_too_short", "{name} needs at least {time_s:g} s of signal.", name=name, time_s=SHORTEST_S
        )
    if np.ptp(bridged) == 0:
        return np.empty(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(run(bridged, rate_hz), dtype=float) / rate_hz
    except (ValueError, IndexError) as error:
        raise CannotAnswerError(
            "detector_failed", "{name} cannot run on this signal at {rate_hz:g} Hz.", name=name, rate_hz=rate_hz
        ) from error


def _run_neurokit(trace_mv: FloatArray, rate_hz: float) -> FloatArray:
    import neurokit2

    clean = neurokit2.ecg_clean(trace_mv, sampling_rate=rate_hz)
    return neurokit2.ecg_findpeaks(clean, sampling_rate=rate_hz)["ECG_R_Peaks"]


def _run_pan_tompkins(trace_mv: FloatArray, rate_hz: float) -> FloatArray:
    import sleepecg

    return sleepecg.detect_heartbeats(trace_mv, rate_hz)


def find_disagreements(times_s: Mapping[str, FloatArray]) -> list[Disagreement]:
    """Group the detectors' marks into beats, one mark of each at most, and list the beats that some detector lacks."""
    beats: list[tuple[float, list[str]]] = []
    for time_s, detector in sorted((float(time), name) for name, times in times_s.items() for time in times):
        if beats and time_s - beats[-1][0] <= AGREEMENT_S and detector not in beats[-1][1]:
            beats[-1][1].append(detector)
        else:
            beats.append((time_s, [detector]))
    return [
        Disagreement(time_s, tuple(name for name in times_s if name in found_by))
        for time_s, found_by in beats
        if len(found_by) < len(times_s)
    ]
