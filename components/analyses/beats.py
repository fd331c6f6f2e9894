"""Beats on a strip: the editor of its marks, whose mouse and keys are `assets/beats.js`, and detectors compared."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components import theme
from components.language import _, ngettext
from components.layout import attributes, caption, folded, graph, icon, table
from components.traces import CLOCK_FROM_S, DECORATION, Row, Scale, draw_line, plain, shade
from services.analysis import Analysis
from services.arrays import FloatArray
from services.clock import format_time
from services.messages import N_, join
from services.signal.beats import SAME_BEAT_S
from services.signal.beats.peaks import find_r_peaks
from services.signal.beats.third_party import DETECTOR_NAMES, Disagreement

# A beat has the same mark on the strip and on the tachogram.
DOMINANT_MARK = {"symbol": "circle", "color": theme.ACCENT}
OTHER_MARK = {"symbol": "diamond", "color": theme.ORANGE}
EDITED_MARK = {"symbol": "square-open", "color": theme.PURPLE, "line": {"width": 2}}
DELETED_MARK = {"symbol": "x", "color": theme.MUTED, "size": 9}
DETECTOR_MARKS: dict[str, dict[str, Any]] = {
    "latido": {"symbol": "circle", "color": theme.ACCENT},
    "neurokit": {"symbol": "triangle-down", "color": theme.BLUE},
    "pantompkins": {"symbol": "x-thin", "line": {"color": theme.PURPLE, "width": 2}},
}
DISAGREEMENT_SHADE = "rgba(200, 122, 0, 0.2)"
MOST_LABELLED_INTERVALS = 26  # more labels than this run into each other
KEYS_HELP = N_("Keys: ← → select, Shift + ← → move, Enter confirms, A adds, Delete deletes, Ctrl+Z undoes.")


@dataclass(frozen=True)
class Handle:
    """A mark at `x` on the figure's axis. `key` is what the server is told when it is moved or deleted."""

    key: str | float
    label: str
    x: float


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

    def draw(self, figure: go.Figure, handles: Sequence[Handle]) -> Component:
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
                data_handles=json.dumps([asdict(handle) for handle in handles]),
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


def beat_editor(analysis: Analysis, trace_mv: FloatArray, scale: Scale, lead: str) -> Component:
    beats = analysis.beats
    shown = np.flatnonzero((beats.times_s >= scale.start_s) & (beats.times_s < scale.end_s))
    times_s, dominant, edited = beats.times_s[shown], beats.dominant[shown], beats.edited[shown]
    # A beat that a reader placed stays where it was put; the others sit on this lead's peak.
    placed = np.rint((times_s - scale.start_s) * scale.rate_hz).astype(int).clip(0, len(trace_mv) - 1)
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
        Handle(float(time_s), _("Beat {number}", number=number + 1), float(x))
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
