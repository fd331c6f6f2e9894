"""The ECG on paper, with square boxes at any size, and calipers."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components import theme
from components.language import _
from components.layout import attributes, save_buttons, static_plot
from components.paper.sheet import MARGIN_MM, WIDTH_MM, Note, Sheet
from services.messages import N_
from services.record import Record

CALIPER_HELP = N_(
    "Calipers: drag on the paper, or press Enter and use the arrow keys (Shift moves both ends, Esc clears)."
)


@dataclass(frozen=True)
class Mark:
    """A shaded stretch of time, on the given leads or, with none, on all."""

    start_s: float
    end_s: float
    leads: tuple[str, ...] = ()
    colour: str = theme.SHADE


def plot_paper(record: Record, sheet: Sheet, marks: Sequence[Mark] = (), notes: Sequence[Note] = ()) -> go.Figure:
    line = {"color": theme.PAPER_TRACE, "width": 1.1, "simplify": False}
    marks = [mark for mark in marks if mark.start_s < sheet.end_s and mark.end_s > sheet.start_s]
    traces: list[dict[str, Any]] = [_shade(sheet, marks, colour) for colour in {mark.colour for mark in marks}]
    lines = [sheet.line(strip, record) for strip in sheet.strips]
    for strip, (x_mm, y_mm) in zip(sheet.strips, lines, strict=True):
        points = {"x": x_mm.astype(np.float32), "y": y_mm.astype(np.float32)}
        traces.append(points | {"mode": "lines", "line": line, "name": strip.label})
    if strokes := sheet.pulses() + sheet.dividers():
        x, y = ([value for stroke in strokes for value in (*stroke[axis], None)] for axis in (0, 1))
        traces.append({"x": x, "y": y, "mode": "lines", "line": line, "meta": "decoration"})
    traces += [_draw_notes(sheet, notes)] if notes else []

    labels = [_label(f"<b>{escape(name)}</b>", x, y, 13) for x, y, name in sheet.place_labels(lines)]
    labels += [_label(time, x, y, 10) for x, y, time in sheet.place_times()]
    labels.append(_label(sheet.scale, MARGIN_MM + 1, 2.5, 11))
    grid = {
        "dtick": 5,
        "gridcolor": theme.PAPER_BOLD,
        "minor": {"dtick": 1, "gridcolor": theme.PAPER_FINE, "gridwidth": 0.7, "showgrid": True},
        "showticklabels": False,
        "ticks": "",
        "zeroline": False,
        "showline": False,
        "automargin": False,
        "fixedrange": True,
        "constrain": "domain",
    }
    layout = {
        "xaxis": grid | {"range": [0, WIDTH_MM]},
        "yaxis": grid | {"range": [0, sheet.height_mm], "scaleanchor": "x"},
        "annotations": labels,
        "margin": theme.NO_MARGIN,
        "plot_bgcolor": theme.PAPER,
        "showlegend": False,
    }
    return go.Figure(traces, layout)


def paper(
    record: Record, sheet: Sheet, marks: Sequence[Mark] = (), *, csv_href: str | None = None, notes: Sequence[Note] = ()
) -> Component:
    """The sheet as wide as its container. `assets/calipers.js` reads the scale from its data attributes."""
    sheet = sheet.with_headroom(record)
    plot = static_plot(plot_paper(record, sheet, marks, notes), {"position": "absolute", "inset": 0, "height": "100%"})
    surface = html.Div(
        plot,
        className="paper",
        style={"aspectRatio": f"{WIDTH_MM:g} / {sheet.height_mm:g}"},
        tabIndex=0,
        role="application",
        **attributes(
            aria_label=_("ECG, {scale}. {help}", scale=sheet.scale, help=CALIPER_HELP),
            data_whole=sheet.whole,
            data_width=WIDTH_MM,
            data_height=sheet.height_mm,
            data_speed=sheet.settings.speed_mm_s,
            data_gain=sheet.settings.gain_mm_mv if sheet.calibrated else "",
        ),
    )
    notes_below = [_("The columns are simultaneous.")] * sheet.simultaneous + [_(CALIPER_HELP)]
    foot = html.Div([html.Span(" ".join(notes_below)), save_buttons(_("the ECG"), csv_href)], className="paper-foot")
    return html.Figure([surface, foot], className="plot", **attributes(data_name=_("ECG")))


def _shade(sheet: Sheet, marks: Sequence[Mark], colour: str) -> dict[str, Any]:
    """Every mark of one colour as one filled trace, which draws far faster than a shape for each."""
    x: list[float | None] = []
    y: list[float | None] = []
    for mark in marks:
        for strip in sheet.strips:
            start_s, end_s = max(mark.start_s, strip.start_s), min(mark.end_s, strip.end_s)
            if mark.colour == colour and start_s < end_s and strip.lead in (mark.leads or (strip.lead,)):
                left, right = sheet.to_mm(strip, start_s), sheet.to_mm(strip, end_s)
                low, high = strip.baseline_mm - 0.4 * sheet.row_mm, strip.baseline_mm + 0.5 * sheet.row_mm
                x += [left, right, right, left, left, None]
                y += [low, low, high, high, low, None]
    return {"x": x, "y": y, "mode": "none", "fill": "toself", "fillcolor": colour, "meta": "decoration"}


def _draw_notes(sheet: Sheet, notes: Sequence[Note]) -> dict[str, Any]:
    x, y, text = ([placed[k] for placed in sheet.place_notes(notes)] for k in range(3))
    font = {"size": 12, "color": theme.ACCENT, "weight": 700}
    return {"x": x, "y": y, "text": text, "mode": "text", "textfont": font, "meta": "decoration"}


def _label(text: str, x_mm: float, y_mm: float, size: int) -> dict[str, Any]:
    return {"text": text, "x": x_mm, "y": y_mm, "xanchor": "left", "font": {"size": size}, "borderpad": 0}
