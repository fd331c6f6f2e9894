"""The median beat with its wave boundaries: all leads superimposed, and lead by lead."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash.development.base_component import Component

from components import theme
from components.analyses.beats import Editor
from components.language import _
from components.layout import stats
from components.traces import DECORATION, plain, shade
from services.analysis import Analysis
from services.analysis.notices import NO_MEDIAN
from services.errors import CannotAnswerError
from services.messages import N_, Message
from services.normal_ranges import NORMAL_RANGES
from services.signal.waves.boundaries import BOUNDARY_LABELS
from services.signal.waves.median import MedianBeat

OTHER_LEADS = "rgba(86, 97, 112, 0.45)"
SINGLE_BEATS = "rgba(86, 97, 112, 0.22)"
WAVE_SHADE = "rgba(11, 100, 112, 0.07)"
MOST_SINGLE_BEATS = 20
LEAD_ROWS = 3  # as on paper: I, II and III above one another
TIME_TITLE = N_("Time from the beat's peak (ms)")
BOUNDARY_EDITOR = Editor(
    "boundary",
    N_("Median beat"),
    "ms",
    2,
    0,
    N_("Drag a boundary to move it."),
    (N_("Add boundary"), N_("Delete boundary")),
)
WAVES = {"P": ("p_onset_s", "p_offset_s"), "QRS": ("qrs_onset_s", "qrs_offset_s"), N_("T end"): ("t_offset_s",) * 2}
_CORNER = {"x": 0, "y": 1, "xanchor": "left", "yanchor": "top"}
_BELOW = {"x": 0.5, "y": 0, "xref": "paper", "yref": "paper", "yanchor": "bottom"}
# Each measurement above the figure, with the boundaries that it is taken between.
INTERVALS = {
    "p_ms": {"p_onset_s", "p_offset_s"},
    "pr_ms": {"p_onset_s", "qrs_onset_s"},
    "qrs_ms": {"qrs_onset_s", "qrs_offset_s"},
    "qt_ms": {"qrs_onset_s", "t_offset_s"},
    "qtc_fridericia_ms": {"qrs_onset_s", "t_offset_s"},
}


def require_median(analysis: Analysis) -> MedianBeat:
    if analysis.median is None:
        no_heartbeat = Message("median_without_heartbeat", "Without a usable heartbeat there is no median beat.")
        raise CannotAnswerError(no_heartbeat if analysis.problem else NO_MEDIAN)
    return analysis.median


def interval_stats(analysis: Analysis) -> Component:
    moved = dict(analysis.edits.boundaries).keys()
    items = []
    for name, ends in INTERVALS.items():
        entry, value = NORMAL_RANGES[name], getattr(analysis.measurements, name)
        label = _("{interval}, edited", interval=entry.label) if ends & moved else entry.label
        items.append((label, entry.format(value), "" if value is None else entry.unit))
    return stats(items)


def median_editor(analysis: Analysis, lead: str, *, magnify: bool) -> Component:
    """All leads superimposed, with boundaries to drag. `magnify` lets the QRS run off, to show the small waves."""
    median, shown = require_median(analysis), _choose_span(analysis)
    times_ms = 1000 * median.times_s[shown]
    others = [other for other in analysis.quality.good_leads if other != lead]
    traces = [_draw(times_ms, median.trace(other)[shown], OTHER_LEADS, 1) | {"name": plain(other)} for other in others]
    traces.append(_draw(times_ms, median.trace(lead)[shown], theme.INK, 1.8) | {"name": plain(lead)})
    everything = np.array([trace["y"] for trace in traces])
    reach = 1.15 * max(0.05, np.abs(everything[:, np.abs(times_ms) > 110]).max(initial=0))
    limits = {"range": [-min(reach, 0.5), min(reach, 0.5)]} if magnify else {}
    layout = {
        "xaxis": {"title": _(TIME_TITLE), "range": times_ms[[0, -1]], "zeroline": False},
        "yaxis": {"title": _("Amplitude ({unit})", unit=analysis.record.unit)} | limits,
        **_mark_waves(analysis),
        "showlegend": False,
        "margin": {"t": 22},
        "height": 340,
    }
    handles = [(name, _(BOUNDARY_LABELS[name]), x) for name, x in _list_boundaries(analysis).items()]
    return BOUNDARY_EDITOR.draw(go.Figure(traces, layout), handles)


def plot_median_leads(analysis: Analysis) -> go.Figure:
    """Each lead's median over the beats it was made from, all on one scale."""
    median, shown = require_median(analysis), _choose_span(analysis)
    times_ms = 1000 * median.times_s[shown]
    good = analysis.quality.good_leads
    count = len(median.leads)
    rows = max(min(count, LEAD_ROWS), math.ceil(count / 4))
    columns = math.ceil(count / rows)
    usable = median.keep_leads(good).samples_mv[:, shown]
    limits = [usable.min() - 0.08 * np.ptp(usable), usable.max() + 0.08 * np.ptp(usable)]
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"showlegend": False, "margin": {"t": 8, "r": 4}, "height": max(390, 110 * rows)}
    layout["annotations"] = [{"text": _(TIME_TITLE), "font": {"color": theme.MUTED}, "yshift": -42} | _BELOW]
    layout["meta"] = {"x": _(TIME_TITLE)}
    for index, lead in enumerate(median.leads):
        column, row = divmod(index, rows)
        suffix = str(index + 1) if index else ""
        axes = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        layout[f"xaxis{suffix}"] = _lay_out_axis(column, columns, f"y{suffix}", times_ms[[0, -1]], row == rows - 1)
        if columns > 2:  # ticks near a plot's edges would run into its neighbour's
            layout[f"xaxis{suffix}"]["tickvals"] = [0, 300]
        layout[f"yaxis{suffix}"] = _lay_out_axis(rows - 1 - row, rows, f"x{suffix}", limits, column == 0)
        if column == 0 and row == rows // 2:
            layout[f"yaxis{suffix}"]["title"] = _("Amplitude ({unit})", unit=analysis.record.unit)
        name, corner = f"<b>{plain(lead)}</b>", _CORNER | {"xref": f"x{suffix} domain", "yref": f"y{suffix} domain"}
        layout["annotations"].append(corner | {"text": name if lead in good else _("{lead} left out", lead=name)})
        if lead in good:
            traces += [trace | axes for trace in _draw_lead(analysis, lead, shown, limits)]
    return go.Figure(traces, layout)


def _draw_lead(analysis: Analysis, lead: str, shown: slice, limits: list[float]) -> list[dict[str, Any]]:
    median = require_median(analysis)
    times_ms = 1000 * median.times_s[shown]
    singles = median.beats_mv[:: math.ceil(median.beat_count / MOST_SINGLE_BEATS), median.leads.index(lead), shown]
    # One trace for all the single beats, broken between them.
    x = np.tile(np.append(times_ms[::2], np.nan), len(singles))
    y = np.pad(singles[:, ::2], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    return [
        _draw(x, y, SINGLE_BEATS, 0.8) | DECORATION,
        *(
            DECORATION
            | {"x": [at, at], "y": limits, "mode": "lines", "line": _boundary_line(analysis, name) | {"width": 0.6}}
            for name, at in _list_boundaries(analysis).items()
        ),
        _draw(times_ms, median.trace(lead)[shown], theme.INK, 1.3) | {"name": plain(lead)},
    ]


def _lay_out_axis(place: int, count: int, anchor: str, limits: Any, labelled: bool) -> dict[str, Any]:
    domain = [(place + 0.02) / count, (place + 0.98) / count]
    ticks = {"showticklabels": labelled, "ticks": "outside" if labelled else "", "nticks": 4 if count > 1 else 8}
    return {"domain": domain, "anchor": anchor, "range": limits, "zeroline": False, "tickangle": 0} | ticks


def _draw(x: np.ndarray, y: np.ndarray, colour: str, width: float) -> dict[str, Any]:
    line = {"color": colour, "width": width}
    hover = "%{x:.0f} ms, %{y:.2f}"
    return {"x": x.astype(np.float32), "y": y.astype(np.float32), "mode": "lines", "line": line, "hovertemplate": hover}


def _choose_span(analysis: Analysis) -> slice:
    """About one heart cycle, and every boundary with some room to move."""
    median = require_median(analysis)
    marks_s = [x / 1000 for x in _list_boundaries(analysis).values()]
    start_s = min([-min(0.42 * median.rr_s, 0.36), *(time_s - 0.06 for time_s in marks_s)])
    end_s = max([min(0.68 * median.rr_s, 0.6), *(time_s + 0.08 for time_s in marks_s)])
    return slice(median.index(start_s), median.index(end_s) + 1)


def _list_boundaries(analysis: Analysis) -> dict[str, float]:
    return {name: round(1000 * time_s, 1) for name, time_s in asdict(analysis.boundaries).items() if time_s is not None}


def _boundary_line(analysis: Analysis, name: str) -> dict[str, Any]:
    if name in dict(analysis.edits.boundaries):
        return {"color": theme.PURPLE, "width": 1.6, "dash": "dash"}
    return {"color": theme.ACCENT, "width": 1.2}


def _mark_waves(analysis: Analysis) -> dict[str, Any]:
    """A line at each boundary, and the P wave and QRS shaded and named."""
    at = _list_boundaries(analysis)
    spans = {name: (at[start], at[end]) for name, (start, end) in WAVES.items() if start in at and end in at}
    lines = [
        shade(x, x) | {"type": "line", "layer": "above", "line": _boundary_line(analysis, name)}
        for name, x in at.items()
    ]
    above = {"y": 1, "yref": "paper", "yanchor": "bottom", "font": {"color": theme.ACCENT}}
    return {
        "shapes": [*(shade(*span, WAVE_SHADE) for span in spans.values()), *lines],
        "annotations": [{"text": _(name), "x": sum(span) / 2} | above for name, span in spans.items()],
    }
