"""Beats on a strip, with the editor of their marks (`assets/beats.js`), and the intervals between them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components import theme
from components.language import _, ngettext
from components.layout import attributes, caption, columns, folded, graph, icon, number, table
from components.traces import CLOCK_FROM_S, DECORATION, Row, Scale, draw_line, draw_time_axis, plain, shade
from services.analysis import Analysis
from services.arrays import FloatArray
from services.clock import format_time
from services.errors import CannotAnswerError
from services.messages import N_, join
from services.signal.beats import SAME_BEAT_S, Beats, Span
from services.signal.beats.hrv import HRV_INDICES, Hrv, HrvIndex, pair_intervals
from services.signal.beats.peaks import find_r_peaks
from services.signal.beats.third_party import DETECTOR_NAMES, Disagreement

# A beat has the same mark on the strip and on the tachogram.
DOMINANT_MARK = {"symbol": "circle", "color": theme.ACCENT}
OTHER_MARK = {"symbol": "diamond", "color": theme.ORANGE}
EDITED_MARK = {"symbol": "square-open", "color": theme.PURPLE, "line": {"width": 2}}
DELETED_MARK = {"symbol": "x", "color": theme.MUTED, "size": 9}
DETECTOR_MARKS: dict[str, dict[str, Any]] = {
    "latido": DOMINANT_MARK,
    "neurokit": {"symbol": "triangle-down", "color": theme.BLUE},
    "pantompkins": {"symbol": "x-thin", "line": {"color": theme.PURPLE, "width": 2}},
}
DISAGREEMENT_SHADE = "rgba(200, 122, 0, 0.2)"
MOST_LABELLED_INTERVALS = 26  # more labels than this run into each other
WINDOW_SHADE = "rgba(11, 100, 112, 0.25)"
MOST_SVG_POINTS = 5000  # more are drawn with WebGL
SPOT_MS = 10  # less than the size of a mark
LEAST_RANGE_MS = 200  # so that a steady rhythm looks steady
INTERVALS_HEIGHT = 320
KEYS_HELP = N_("Keys: ← → select, Shift + ← → move, Enter confirms, A adds, Delete deletes, Ctrl+Z undoes.")


@dataclass(frozen=True)
class Editor:
    """A kind of figure whose marks can be moved, added and deleted. `step` is one key press, in `unit`."""

    target: str
    name: str
    unit: str
    step: float
    decimals: int
    help: str
    button_labels: tuple[str, str]

    def draw(self, figure: go.Figure, handles: Sequence[tuple[str | float, str, float]]) -> Component:
        """A handle is a mark's key, which the server is told when it is moved or deleted, its label, and its x."""
        surface = html.Div(
            graph(figure, self.name, config={"staticPlot": True}),
            className="editor",
            tabIndex=0,
            role="application",
            **attributes(
                aria_label=_(join([self.name, KEYS_HELP], ". ")),
                data_target=self.target,
                data_unit=self.unit,
                data_step=self.step,
                data_decimals=self.decimals,
                data_handles=json.dumps([{"key": key, "label": label, "x": x} for key, label, x in handles]),
                data_selected=_("{mark} at {time}"),
                data_moved=_("{mark} at {time}, Enter confirms"),
            ),
        )
        buttons = map(_edit_button, ("add", "delete"), ("plus-lg", "x-lg"), self.button_labels)
        help_text = html.Span(_(join([self.help, KEYS_HELP])), className="caption")
        return html.Div([surface, html.Div([*buttons, help_text], className="editor-tools")], className="editing")


BEAT_EDITOR = Editor(
    "beat",
    N_("Beats"),
    "s",
    0.01,
    2,
    N_("Drag a beat to move it; double-click to add one."),
    (N_("Add beat"), N_("Delete beat")),
)


def history_buttons(*, can_undo: bool, can_reset: bool) -> Component:
    undo = _edit_button("undo", "arrow-counterclockwise", N_("Undo"), disabled=not can_undo)
    reset = _edit_button("reset", "eraser", N_("Reset edits"), disabled=not can_reset)
    return html.Div([undo, reset], className="editor-history")


def measure_mark_offsets(analysis: Analysis, trace_mv: FloatArray, scale: Scale, times_s: FloatArray) -> FloatArray:
    """How far the marks of beats at these times lie from them, since a mark stands on one lead's peak.

    It is the distance of the beat that was detected there, or else the usual one.
    """
    found_s = analysis.detected_beats.times_s
    found_s = found_s[(found_s >= scale.start_s) & (found_s < scale.end_s)]
    if not len(found_s):
        return np.zeros(len(times_s))
    offsets_s = scale.start_s + _find_peaks(trace_mv, scale, found_s) / scale.rate_hz - found_s
    apart_s = np.abs(times_s[:, None] - found_s)
    return np.where(apart_s.min(axis=1) < SAME_BEAT_S, offsets_s[apart_s.argmin(axis=1)], np.median(offsets_s))


def beat_editor(analysis: Analysis, trace_mv: FloatArray, scale: Scale, lead: str) -> Component:
    beats = analysis.beats
    shown = np.flatnonzero((beats.times_s >= scale.start_s) & (beats.times_s < scale.end_s))
    times_s, dominant, edited = beats.times_s[shown], beats.dominant[shown], beats.edited[shown]
    marked_s = times_s + measure_mark_offsets(analysis, trace_mv, scale, times_s)
    placed = np.rint((marked_s - scale.start_s) * scale.rate_hz).astype(int).clip(0, len(trace_mv) - 1)
    samples = np.where(edited, placed, _find_peaks(trace_mv, scale, times_s))
    x_s, y_mv = scale.start_s + samples / scale.rate_hz, np.nan_to_num(trace_mv[samples])
    deleted_s = _list_deleted(analysis, scale)
    traces = [
        draw_line(Row(lead, trace_mv, colour=theme.INK), scale, showlegend=False),
        _draw_marks(_("Dominant beat"), x_s[dominant], y_mv[dominant], DOMINANT_MARK),
        _draw_marks(_("Other shape"), x_s[~dominant], y_mv[~dominant], OTHER_MARK | {"size": 9}),
        _draw_marks(_("Placed by you"), x_s[edited], y_mv[edited], EDITED_MARK | {"size": 15}),
        _draw_marks(_("Deleted by you"), deleted_s, trace_mv[_find_peaks(trace_mv, scale, deleted_s)], DELETED_MARK),
    ]
    if 1 < len(shown) <= MOST_LABELLED_INTERVALS:
        traces.append(_label_intervals(x_s, beats.rr_s[shown[:-1]]))
    unreadable = (*analysis.quality.gaps, *analysis.quality.artefacts)
    layout = {
        "xaxis": scale.time_axis,
        "yaxis": {"title": f"{plain(lead)} ({scale.unit})", "nticks": 5, "domain": [0, 0.9]},
        "yaxis2": {"visible": False, "domain": [0.9, 1]},
        "shapes": [
            shade(start_s, end_s) for start_s, end_s in unreadable if start_s < scale.end_s and end_s > scale.start_s
        ],
        "showlegend": True,
        "margin": {"l": 66, "r": 22, "t": 42, "b": 50},
        "height": 240,
    }
    handles = [
        (float(time_s), _("Beat {number}", number=number + 1), float(x))
        for number, time_s, x in zip(shown, times_s, x_s, strict=True)
    ]
    return BEAT_EDITOR.draw(go.Figure(traces, layout), handles)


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
        "yaxis": {"title": f"{plain(lead)} ({scale.unit})", "nticks": 4, "domain": [0, 0.66]},
        "yaxis2": rows | {"domain": [0.7, 1], "fixedrange": True},
        "shapes": [shade(x.time_s - 0.08, x.time_s + 0.12, DISAGREEMENT_SHADE) for x in disputes],
        "showlegend": False,
        "margin": {"l": 110, "t": 8, "b": 50},
        "height": 250,
    }
    return go.Figure(traces, layout)


def describe_disagreements(times_s: Mapping[str, FloatArray], disputes: Sequence[Disagreement]) -> list[Component]:
    counts = [f"{DETECTOR_NAMES[detector]} {len(found_s)}" for detector, found_s in times_s.items()]
    found = _("Beats in this window: {counts}.", counts=counts)
    if not disputes:
        return [caption(join([found, _("They agree on each to within 150 ms.")]) if len(times_s) > 1 else found)]
    rows = [
        (
            f"{dispute.time_s:.2f}" if dispute.time_s < CLOCK_FROM_S else format_time(dispute.time_s, 0),
            ", ".join(DETECTOR_NAMES[x] for x in dispute.found_by),
            ", ".join(DETECTOR_NAMES[x] for x in times_s if x not in dispute.found_by),
        )
        for dispute in disputes
    ]
    header = _("Time (s)") if disputes[0].time_s < CLOCK_FROM_S else _("Time"), _("Found by"), _("Not by")
    places = ngettext(
        "They disagree in one place, shaded in amber.",
        "They disagree in {count} places, shaded in amber.",
        len(disputes),
    )
    return [caption(join([found, places])), folded(_("List the disagreements"), table(header, rows, text_columns=3))]


def _edit_button(action: str, shape: str, label: str, **state: Any) -> Component:
    return html.Button(
        [icon(shape), _(label)], className="btn btn-light btn-sm", **attributes(data_edit=action), **state
    )


def _find_peaks(trace_mv: FloatArray, scale: Scale, times_s: FloatArray) -> np.ndarray:
    return find_r_peaks(trace_mv, scale.rate_hz, times_s - scale.start_s)


def _list_deleted(analysis: Analysis, scale: Scale) -> FloatArray:
    """The detector's beats in the window that the edits leave without a beat."""
    found_s = analysis.detected_beats.times_s
    found_s = found_s[(found_s >= scale.start_s) & (found_s < scale.end_s)]
    return np.array([time for time in found_s if not (np.abs(analysis.beats.times_s - time) < SAME_BEAT_S).any()])


def _draw_marks(name: str, x: FloatArray, y: FloatArray | list[str], marker: Mapping[str, Any]) -> dict[str, Any]:
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": {"size": 8, **marker}, "cliponaxis": False}


def _label_intervals(x_s: FloatArray, rr_s: FloatArray) -> dict[str, Any]:
    unit = " ms" if len(rr_s) <= MOST_LABELLED_INTERVALS / 2 else ""
    labels = [f"{1000 * interval:.0f}{unit}" if np.isfinite(interval) else _("gap") for interval in rr_s]
    place = {"x": (x_s[:-1] + x_s[1:]) / 2, "y": np.zeros(len(rr_s)), "yaxis": "y2"}
    return DECORATION | place | {"mode": "text", "text": labels, "textfont": {"size": 11, "color": theme.MUTED}}


def plot_tachogram(beats: Beats, duration_s: float, window: Span, first_s: float = 0.0) -> go.Figure:
    """The intervals in `duration_s` from `first_s` on."""
    shown = slice(*np.searchsorted(beats.times_s[1:], [first_s, first_s + duration_s]))
    times_s, rr_ms, normal = beats.times_s[1:][shown], 1000 * beats.rr_s[shown], beats.normal[shown]
    if not np.isfinite(rr_ms).any():
        raise CannotAnswerError("tachogram_empty", "No interval can be read around this window. Choose another time.")
    other, edited = ~normal & np.isfinite(rr_ms), (beats.edited[1:] | beats.edited[:-1])[shown]
    size, hover = _size_marks(len(rr_ms)), _("{rr} ms at {time} s", rr="%{y:.0f}", time="%{x:.1f}")
    series = (
        (_("Between dominant beats"), normal, DOMINANT_MARK | {"size": size}),
        (_("To or from another shape"), other, OTHER_MARK | {"size": size + 1}),
        (_("Edited"), edited, EDITED_MARK | {"size": 12}),
    )
    line = {"x": times_s, "y": rr_ms, "mode": "lines", "line": {"color": theme.RULE, "width": 1}}
    traces = [DECORATION | line | _choose_type(len(rr_ms))]
    traces += [_draw_points(name, times_s[chosen], rr_ms[chosen], mark, hover) for name, chosen, mark in series]
    partial = window[1] - window[0] < duration_s - 0.01
    layout = {
        "xaxis": draw_time_axis(first_s, first_s + duration_s),
        "yaxis": {"title": _("RR interval (ms)"), "range": _choose_range(rr_ms)},
        "shapes": [shade(*window, WINDOW_SHADE)] if partial else [],
        "showlegend": True,
        "legend": {"itemsizing": "constant"},
        "height": INTERVALS_HEIGHT,
    }
    return go.Figure(traces, layout)


def plot_poincare(beats: Beats, hrv: Hrv) -> go.Figure:
    rr_ms = 1000 * beats.rr_s
    other = ~(beats.normal[:-1] & beats.normal[1:]) & np.isfinite(rr_ms[:-1] + rr_ms[1:])
    limits, size = _choose_range(rr_ms), _size_marks(len(rr_ms))
    first_ms, second_ms = pair_intervals(beats)
    normal_ms, other_ms = _drop_hidden(first_ms, second_ms), _drop_hidden(rr_ms[:-1][other], rr_ms[1:][other])
    hover = _("{first} ms, then {second} ms", first="%{x:.0f}", second="%{y:.0f}")
    traces = [
        DECORATION | {"x": limits, "y": limits, "mode": "lines", "line": {"color": theme.RULE}},
        _draw_points(_("Dominant"), *normal_ms, DOMINANT_MARK | {"size": size, "opacity": 0.7}, hover),
        _draw_points(_("Other"), *other_ms, OTHER_MARK | {"size": size, "opacity": 0.7}, hover),
    ]
    if hrv.sd1_ms is not None and hrv.sd2_ms is not None:
        angle = np.linspace(0, 2 * np.pi, 73)
        along, across = hrv.sd2_ms * np.cos(angle) / math.sqrt(2), hrv.sd1_ms * np.sin(angle) / math.sqrt(2)
        ellipse = {"x": first_ms.mean() + along - across, "y": second_ms.mean() + along + across, "mode": "lines"}
        traces.append(DECORATION | ellipse | {"line": {"color": theme.INK}} | _choose_type(len(normal_ms[0])))
    axis = {"range": limits, "constrain": "domain", "nticks": 6}
    layout = {
        "xaxis": axis | {"title": _("RR interval (ms)")},
        "yaxis": axis | {"title": _("Next RR interval (ms)"), "scaleanchor": "x"},
        "showlegend": False,
        "margin": {"t": 8},
        "height": INTERVALS_HEIGHT,
    }
    return go.Figure(traces, layout)


def hrv_tables(hrv: Hrv, beats: Beats) -> list[Component]:
    rows = [_describe_index(index, hrv) for index in HRV_INDICES]
    half = math.ceil(len(rows) / 2)
    counts = {"used": hrv.interval_count, "left_out": len(beats.rr_s) - hrv.interval_count}
    source = (
        _(
            "From the whole record: {used:,} intervals between dominant beats; {left_out:,} more touch a beat of "
            "another shape or a gap, and are left out.",
            **counts,
        )
        if counts["left_out"]
        else _("From the whole record: {used:,} intervals between dominant beats.", **counts)
    )
    caveat = _(
        "The indices mean most in sinus rhythm. A premature beat of the usual shape stays in, and inflates them."
    )
    tables = (table((_("Index"), _("Value"), ""), part) for part in (rows[:half], rows[half:]))
    return [columns(*tables), caption(join([source, caveat]))]


def _describe_index(index: HrvIndex, hrv: Hrv) -> tuple[Any, ...]:
    value, short = getattr(hrv, index.name), index.name in hrv.too_short
    text = number(value, index.decimals) + ("" if value is None else f" {index.unit}".rstrip())
    needs, unit = (index.needs_s / 60, "min") if index.needs_s >= 60 else (index.needs_s, "s")
    name = [index.label, html.Small(_(index.meaning), className="hrv-meaning")]
    warning = _("too short: needs {length:g} {unit}", length=needs, unit=unit)
    mark = html.Span(warning, className="hrv-short") if short else ""
    return name, html.Span(text, className="hrv-doubtful" if short else "hrv-value"), mark


def _drop_hidden(x_ms: np.ndarray, y_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Thin out a long record's points to one for each spot on the screen, which keeps every outlier."""
    if len(x_ms) <= MOST_SVG_POINTS:
        return x_ms, y_ms
    kept = np.unique(x_ms // SPOT_MS + 1j * (y_ms // SPOT_MS), return_index=True)[1]
    return x_ms[kept], y_ms[kept]


def _draw_points(name: str, x: np.ndarray, y: np.ndarray, marker: dict[str, Any], hover: str) -> dict[str, Any]:
    style = {"mode": "markers", "marker": marker, "hovertemplate": f"{hover}<extra></extra>"}
    return {"x": x, "y": y, "name": name} | style | _choose_type(len(x))


def _choose_type(count: int) -> dict[str, str]:
    return {"type": "scattergl" if count > MOST_SVG_POINTS else "scatter"}


def _size_marks(count: int) -> int:
    return 7 if count < 100 else 4 if count < 1000 else 3


def _choose_range(rr_ms: np.ndarray) -> list[float]:
    low, high = float(np.nanmin(rr_ms)), float(np.nanmax(rr_ms))
    half = max(LEAST_RANGE_MS, 1.15 * (high - low)) / 2
    return [max(0.0, (low + high) / 2 - half), (low + high) / 2 + half]
