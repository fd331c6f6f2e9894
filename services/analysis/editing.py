"""Manual corrections of beats and boundaries. Each is checked against the analysis, and returns the new `Edits`."""

import math
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from services.analysis import Analysis
from services.analysis.parts import MARGIN_S
from services.edits import Edits
from services.errors import CannotAnswerError
from services.signal.beats import ALIGNMENT_REACH_S, SAME_BEAT_S, find_extrema, find_fiducial
from services.signal.detection import Detection
from services.signal.waves.boundaries import BOUNDARY_LABELS, BOUNDARY_NAMES

USUAL_WAVE_S = 0.1  # the length that a P wave or QRS is given when it is placed, until its end is moved
SHORTEST_WAVE_S = 0.01


def add_beat(analysis: Analysis, time_s: float, lead: str) -> Edits:
    """Add the beat that this lead shows near this time, at the fiducial point that all beats share.

    A beat that was detected there and then deleted comes back exactly as it was.
    """
    _check_place(analysis, time_s, analysis.beats.times_s)
    peak_s = _find_peak(analysis, time_s, lead)
    detected_s = analysis.detected_beats.times_s
    distances_s = np.minimum(np.abs(detected_s - time_s), np.abs(detected_s - (peak_s or time_s)))
    if (distances_s < SAME_BEAT_S).any() and _is_free(analysis, found_s := detected_s[distances_s.argmin()]):
        restored = analysis.edits.restore_beat(found_s)
        if restored != analysis.edits:
            return restored
    fitted_s = _fit_beat(analysis, time_s, peak_s)
    return analysis.edits.add_beat(fitted_s if _is_free(analysis, fitted_s) else time_s)


def move_beat(analysis: Analysis, from_s: float, to_s: float) -> Edits:
    """Move a beat to exactly this time, without snapping to a peak."""
    _check_place(analysis, to_s, np.delete(analysis.beats.times_s, _find_beat(analysis, from_s)))
    return delete_beat(analysis, from_s).add_beat(to_s)


def delete_beat(analysis: Analysis, time_s: float) -> Edits:
    return analysis.edits.delete_beat(analysis.beats.times_s[_find_beat(analysis, time_s)])


def move_boundary(analysis: Analysis, name: str, time_s: float) -> Edits:
    return _set_boundaries(analysis, {name: time_s})


def add_wave(analysis: Analysis, time_s: float) -> Edits:
    """Place a wave that was not found: the QRS if there is none, else a P onset before it or a T end after it."""
    found = analysis.boundaries
    if found.qrs_onset_s is None or found.qrs_offset_s is None:
        return _set_boundaries(analysis, {"qrs_onset_s": time_s, "qrs_offset_s": time_s + USUAL_WAVE_S})
    if time_s < found.qrs_onset_s and found.p_onset_s is None:
        end_s = min(time_s + USUAL_WAVE_S, found.qrs_onset_s)
        return _set_boundaries(analysis, {"p_onset_s": time_s, "p_offset_s": end_s})
    if time_s > found.qrs_offset_s and found.t_offset_s is None:
        return _set_boundaries(analysis, {"t_offset_s": time_s})
    raise CannotAnswerError("wave_exists", "That wave has its boundaries already. Drag one to move it.")


def delete_wave(analysis: Analysis, name: str) -> Edits:
    """Mark the P wave, or the end of the T wave, as absent."""
    if name.startswith("qrs"):
        raise CannotAnswerError(
            "qrs_needed", "Every other measurement starts from the QRS, so its boundaries can only be moved."
        )
    return _set_boundaries(analysis, dict.fromkeys(("p_onset_s", "p_offset_s") if name.startswith("p_") else (name,)))


def _find_peak(analysis: Analysis, time_s: float, lead: str) -> float | None:
    """The time of the lead's largest deflection close by, if it turns there."""
    start_s = max(0.0, time_s - ALIGNMENT_REACH_S)
    near = np.abs(analysis.clean.window(start_s, time_s + ALIGNMENT_REACH_S).trace(lead))
    if np.isfinite(near).any() and 0 < (top := int(np.nanargmax(near))) < len(near) - 1:
        return start_s + top / analysis.record.rate_hz
    return None


def _fit_beat(analysis: Analysis, time_s: float, peak_s: float | None) -> float:
    """Time a beat as a detected one is: by the usual shape, else by the peak of all leads, else as it was given."""
    rate_hz, beats = analysis.record.rate_hz, analysis.beats
    start_s = max(0, round((time_s - MARGIN_S) * rate_hz)) / rate_hz
    shapes = Detection(analysis.record.window(start_s, time_s + MARGIN_S)).shapes
    if shapes is None:
        return time_s
    usual_s = beats.times_s[beats.dominant & (np.abs(beats.times_s - time_s) < MARGIN_S - SAME_BEAT_S)]
    fiducial_s = find_fiducial(shapes, (peak_s or time_s) - start_s, usual_s - start_s)
    if fiducial_s is not None:
        return start_s + fiducial_s
    return time_s if peak_s is None else start_s + float(find_extrema(shapes, np.array([peak_s - start_s]))[0])


def _is_free(analysis: Analysis, time_s: float) -> bool:
    inside = 0 <= time_s < analysis.record.duration_s
    return inside and not (np.abs(analysis.beats.times_s - time_s) < SAME_BEAT_S).any()


def _find_beat(analysis: Analysis, time_s: float) -> int:
    distances_s = np.abs(analysis.beats.times_s - time_s)
    if not (distances_s < SAME_BEAT_S).any():
        raise CannotAnswerError("no_beat_there", "There is no beat there. Select a beat first.")
    return int(distances_s.argmin())


def _check_place(analysis: Analysis, time_s: float, others_s: np.ndarray) -> None:
    if not 0 <= time_s < analysis.record.duration_s:
        raise CannotAnswerError("beat_outside_record", "A beat must lie inside the record.")
    if (np.abs(others_s - time_s) < SAME_BEAT_S).any():
        raise CannotAnswerError(
            "beat_exists", "There is already a beat within {ms:.0f} ms. Move that one instead.", ms=1000 * SAME_BEAT_S
        )
    if any(start_s <= time_s < end_s for start_s, end_s in analysis.quality.gaps) and not _has_signal(analysis, time_s):
        raise CannotAnswerError("beat_in_gap", "The record has no signal there, so no beat can be placed.")


def _has_signal(analysis: Analysis, time_s: float) -> bool:
    near = analysis.record.window(time_s - SAME_BEAT_S, time_s + SAME_BEAT_S).samples_mv
    return any(len(np.unique(trace[np.isfinite(trace)])) > 1 for trace in near)


def _set_boundaries(analysis: Analysis, changes: dict[str, float | None]) -> Edits:
    if analysis.median is None:
        raise CannotAnswerError("boundary_without_median", "There is no median beat to put a boundary on.")
    if not changes.keys() <= set(BOUNDARY_NAMES):
        raise CannotAnswerError("unknown_boundary", "Select a boundary first.")
    placed = [(name, time) for name, time in (asdict(analysis.boundaries) | changes).items() if time is not None]
    first_s, last_s = analysis.median.times_s[[0, -1]]
    if not all(math.isfinite(time) and first_s <= time <= last_s for _, time in placed):
        raise CannotAnswerError("boundary_outside_median", "A boundary must lie on the median beat.")
    for (earlier, earlier_s), (later, later_s) in pairwise(placed):
        least_s = 0 if earlier == "p_offset_s" else SHORTEST_WAVE_S
        if {earlier, later} & changes.keys() and later_s - earlier_s < least_s:
            names = {"earlier": BOUNDARY_LABELS[earlier], "later": BOUNDARY_LABELS[later]}
            raise CannotAnswerError("boundary_order", "The {earlier} must come before the {later}.", **names)
    edits = analysis.edits
    for name, time_s in changes.items():
        edits = edits.move_boundary(name, time_s)
    return edits
