"""Beats on a strip: the ones that count, and those of three detectors side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash.development.base_component import Component

from components import theme
from components.analyses.beats_editor import Editing, Handle, editor
from components.layout import caption, folded, table
from components.traces import CLOCK_FROM_S, DECORATION, Row, Scale, draw_line, plain, shade
from services.analysis import Analysis
from services.arrays import FloatArray
from services.clock import format_time
from services.signal.beats import SAME_BEAT_S
from services.signal.beats.peaks import find_r_peaks
from services.signal.beats.third_party import DETECTOR_NAMES, Disagreement

# A beat has the same mark on the strip and on the tachogram.
DOMINANT_MARK = {"symbol": "circle", "color": theme.ACCENT}
OTHER_MARK = {"symbol": "diamond", "color": theme.ORANGE}
EDITED_MARK = {"symbol": "square-open", "color": theme.PURPLE, "line": {"width": 2}}
DETECTOR_MARKS: dict[str, dict[str, Any]] = {
    "latido": {"symbol": "circle", "color": theme.ACCENT},
    "neurokit": {"symbol": "triangle-down", "color": theme.BLUE},
    "pantompkins": {"symbol": "x-thin", "line": {"color": theme.PURPLE, "width": 2}},
}
DISAGREEMENT_SHADE = "rgba(200, 122, 0, 0.2)"
MOST_LABELLED_INTERVALS = 26  # more labels than this run into each other
BEAT_EDITING = Editing("beat", "Beats", "s", 0.01, 2, "Drag a beat to move it; double-click to add one.")


def beat_editor(analysis: Analysis, trace_mv: FloatArray, scale: Scale, lead: str) -> Component:
    beats = analysis.beats
    shown = np.flatnonzero((beats.times_s >= scale.start_s) & (beats.times_s < scale.end_s))
    times_s, dominant, edited = beats.times_s[shown], beats.dominant[shown], beats.edited[shown]
    # A beat that a reader placed stays where it was put; the others sit on this lead's peak.
    samples = np.where(edited, _to_samples(times_s, scale, len(trace_mv)), _find_peaks(trace_mv, scale, times_s))
    x_s, y_mv = scale.start_s + samples / scale.rate_hz, np.nan_to_num(trace_mv[samples])
    deleted_s = _list_deleted(analysis, scale)
    traces = [
        draw_line(Row(lead, trace_mv, colour=theme.INK), scale, showlegend=False),
        _draw_marks("Dominant beat", x_s[dominant], y_mv[dominant], DOMINANT_MARK),
        _draw_marks("Other shape", x_s[~dominant], y_mv[~dominant], OTHER_MARK | {"size": 9}),
        _draw_marks("Placed by you", x_s[edited], y_mv[edited], EDITED_MARK | {"size": 15}),
        _draw_marks(
            "Deleted by you",
            deleted_s,
            trace_mv[_find_peaks(trace_mv, scale, deleted_s)],
            {"symbol": "x", "color": theme.MUTED, "size": 9},
        ),
    ]
    if 1 < len(shown) <= MOST_LABELLED_INTERVALS:
        traces.append(_label_intervals(x_s, beats.rr_s[shown[:-1]]))
    layout = {
        "xaxis": scale.time_axis,
        "yaxis": {"title": {"text": f"{plain(lead)} ({scale.unit})"}, "nticks": 5, "domain": [0, 0.9]},
        "yaxis2": {"visible": False, "domain": [0.9, 1]},
        "shapes": _shade_unreadable(analysis, scale),
        "showlegend": True,
        "margin": {"l": 66, "r": 22, "t": 42, "b": 50},
        "height": 240,
    }
    handles = [
        Handle(float(time_s), f"Beat {number + 1}", float(x))
        for number, time_s, x in zip(shown, times_s, x_s, strict=True)
    ]
    return editor(go.Figure(traces, layout), BEAT_EDITING, handles)


def plot_detectors(
    trace_mv: FloatArray, scale: Scale, lead: str, times_s: Mapping[str, FloatArray], disputes: Sequence[Disagreement]
) -> go.Figure:
    """The trace, and above it a row of marks for each detector, each on the peak that it stands for."""
    traces = [draw_line(Row(lead, trace_mv, colour=theme.INK), scale)]
    for detector, found_s in times_s.items():
        x_s = scale.start_s + _find_peaks(trace_mv, scale, found_s) / scale.rate_hz
        name = DETECTOR_NAMES[detector]
        marks = _draw_marks(name, x_s, [name] * len(x_s), DETECTOR_MARKS[detector])
        traces.append(marks | {"yaxis": "y2", "hovertemplate": "%{x:.3f} s"})
    names = [DETECTOR_NAMES[detector] for detector in times_s]
    rows = {"type": "category", "categoryarray": names, "range": [len(names) - 0.5, -0.5], "ticks": ""}
    layout = {
        "xaxis": scale.time_axis,
        "yaxis": {"title": {"text": f"{plain(lead)} ({scale.unit})"}, "nticks": 4, "domain": [0, 0.66]},
        "yaxis2": rows | {"domain": [0.7, 1], "fixedrange": True},
        "shapes": [shade(x.time_s - 0.08, x.time_s + 0.12, DISAGREEMENT_SHADE) for x in disputes],
        "showlegend": False,
        "margin": {"l": 110, "t": 8, "b": 50},
        "height": 250,
    }
    return go.Figure(traces, layout)


def describe_disagreements(times_s: Mapping[str, FloatArray], disputes: Sequence[Disagreement]) -> list[Component]:
    counts = ", ".join(f"{DETECTOR_NAMES[detector]} {len(found_s)}" for detector, found_s in times_s.items())
    if not disputes:
        return [
            caption(
                f"Beats in this window: {counts}."
                + (" They agree on each to within 150 ms." if len(times_s) > 1 else "")
            )
        ]
    rows = [
        (
            f"{dispute.time_s:.2f}" if dispute.time_s < CLOCK_FROM_S else format_time(dispute.time_s, 0),
            ", ".join(DETECTOR_NAMES[x] for x in dispute.found_by),
            ", ".join(DETECTOR_NAMES[x] for x in times_s if x not in dispute.found_by),
        )
        for dispute in disputes
    ]
    places = "one place" if len(disputes) == 1 else f"{len(disputes)} places"
    return [
        caption(f"Beats in this window: {counts}. They disagree in {places}, shaded in amber."),
        folded(
            "List the disagreements",
            table(
                ("Time (s)" if disputes[0].time_s < CLOCK_FROM_S else "Time", "Found by", "Not by"),
                rows,
                text_columns=3,
            ),
        ),
    ]


def _to_samples(times_s: FloatArray, scale: Scale, count: int) -> np.ndarray:
    return np.clip(np.rint((times_s - scale.start_s) * scale.rate_hz).astype(int), 0, count - 1)


def _find_peaks(trace_mv: FloatArray, scale: Scale, times_s: FloatArray) -> np.ndarray:
    return find_r_peaks(trace_mv, scale.rate_hz, times_s - scale.start_s)


def _list_deleted(analysis: Analysis, scale: Scale) -> FloatArray:
    """The detector's beats in the window that no longer have a beat near them."""
    found_s = analysis.detected_beats.times_s
    found_s = found_s[(found_s >= scale.start_s) & (found_s < scale.end_s)]
    return np.array([time for time in found_s if not (np.abs(analysis.beats.times_s - time) < SAME_BEAT_S).any()])


def _draw_marks(name: str, x: FloatArray, y: FloatArray | list[str], marker: Mapping[str, Any]) -> dict[str, Any]:
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": {"size": 8, **marker}, "cliponaxis": False}


def _label_intervals(x_s: FloatArray, rr_s: FloatArray) -> dict[str, Any]:
    unit = " ms" if len(rr_s) <= MOST_LABELLED_INTERVALS / 2 else ""
    labels = [f"{1000 * interval:.0f}{unit}" if np.isfinite(interval) else "gap" for interval in rr_s]
    place = {"x": (x_s[:-1] + x_s[1:]) / 2, "y": np.zeros(len(rr_s)), "yaxis": "y2"}
    return DECORATION | place | {"mode": "text", "text": labels, "textfont": {"size": 11, "color": theme.MUTED}}


def _shade_unreadable(analysis: Analysis, scale: Scale) -> list[dict[str, Any]]:
    spans = (*analysis.quality.gaps, *analysis.quality.artefacts)
    return [shade(start_s, end_s) for start_s, end_s in spans if start_s < scale.end_s and end_s > scale.start_s]
