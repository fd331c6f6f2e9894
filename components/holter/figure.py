"""The overview's figure: rate, rhythm, events, quality and the trace itself, on one clock.

A point's `customdata` is the time that a click on it leads to.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from components import theme
from components.language import _
from components.traces import DECORATION, draw_time_axis, label_row, plain, shade
from services.arrays import FloatArray
from services.clock import format_duration, format_time
from services.diagnosis.episodes import ATRIAL, Rhythm, measure_cover
from services.diagnosis.overview import RHYTHM_NAMES, Event, Overview, follow_rate, list_stretches, tally
from services.inference.findings.model import STRIP_S
from services.messages import N_
from services.record import Record
from services.signal.beats import Span
from services.signal.numerics import thin

Trace = dict[str, Any]

RHYTHM_COLOURS = {
    Rhythm.SINUS: "#9cc7cc",
    Rhythm.FIBRILLATION: theme.ALERT,
    Rhythm.FLUTTER: theme.OLIVE,
    Rhythm.PACED: theme.BLUE,
    Rhythm.OTHER: theme.RULE,
}
RATE_BAND, NOISE_COLOUR = "#c5dfe2", "#9aa3ae"
ROWS_PX = {"rate": 88, "rhythm": 12, "ventricular": 20, "supraventricular": 20, "unreadable": 16, "trace": 48}
ROW_NAMES = (N_("Rhythm"), N_("Ventricular"), N_("Supraventricular"), N_("Unreadable"))  # between rate and trace
ROW_GAP_PX, MARGINS_PX = 7, {"l": 104, "r": 16, "t": 22, "b": 36}
HEIGHT = sum(ROWS_PX.values()) + ROW_GAP_PX * (len(ROWS_PX) - 1) + MARGINS_PX["t"] + MARGINS_PX["b"]
RATE_STEPS, BAR_STEPS, TRACE_POINTS = 400, 200, 1800  # about one point for each pixel, or a bar for every four
MARKED_SAMPLES = 300  # so few are drawn each with its dot
MOST_PAUSES = 100


def plot_overview(overview: Overview, clean: Record, lead: str, span: Span, strip: Span) -> go.Figure:
    """`span` is the stretch to show, and `strip` the one that is on the paper."""
    edges_s, rates_bpm = np.linspace(*span, BAR_STEPS + 1), _choose_rates(overview, span)
    rows = [  # in the order of ROWS_PX
        _draw_rate(overview, span, rates_bpm),
        _draw_rhythms(overview, span),
        [_draw_counts(_("Ventricular beats"), overview.ventricular_s, edges_s, theme.ORANGE)],
        [_draw_counts(_("Supraventricular beats"), overview.supraventricular_s, edges_s, theme.PURPLE)],
        [
            _draw_loss(_("No signal"), overview.gaps, edges_s, theme.INK),
            _draw_loss(_("Noise"), overview.noise, edges_s, NOISE_COLOUR),
        ],
        [_draw_trace(clean, lead, span)],
    ]
    names = [_("Heart rate<br>(bpm)"), *map(_, ROW_NAMES), f"{plain(lead)} ({clean.unit})"]
    marker = shade(*strip, "rgba(11, 100, 112, 0.12)") | {"line": {"color": theme.ACCENT, "width": 1}}
    layout: dict[str, Any] = _stack_rows(names) | {
        "xaxis": draw_time_axis(*span, overview.duration_s) | {"anchor": f"y{len(rows)}", "automargin": False},
        "shapes": [marker],
        "barmode": "stack",
        "hovermode": "closest",
        "legend": {
            "x": 1,
            "xanchor": "right",
            "font": {"size": 11},
            "traceorder": "normal",
            "itemclick": False,
            "itemdoubleclick": False,
        },
        "showlegend": True,
        "margin": MARGINS_PX,
        "meta": {"x": _("Time (s)"), "duration": overview.duration_s},
    }
    layout["yaxis1"]["range"] = rates_bpm
    layout["xaxis"]["title"]["standoff"] = 2
    traces = [trace | {"yaxis": f"y{number}"} for number, row in enumerate(rows, 1) for trace in row]
    return go.Figure(traces, layout)


def _stack_rows(names: Sequence[str]) -> dict[str, Any]:
    layout: dict[str, Any] = {"annotations": []}
    top_px = whole_px = HEIGHT - MARGINS_PX["t"] - MARGINS_PX["b"]
    for number, (name, (row, height_px)) in enumerate(zip(names, ROWS_PX.items(), strict=True), 1):
        domain = [(top_px - height_px) / whole_px, top_px / whole_px]
        scaled = row in ("rate", "trace")
        axis = {"domain": domain, "fixedrange": True, "automargin": False, "tickfont": {"size": 10}, "nticks": 4}
        bare = {"showticklabels": False, "ticks": "", "showgrid": False, "rangemode": "tozero"}
        limits: Any = {"rhythm": {"range": [0, 1], "zeroline": False}, "unreadable": {"range": [0, 100]}}.get(row, {})
        layout[f"yaxis{number}"] = axis | ({} if scaled else bare) | limits
        layout["annotations"].append(label_row(name, domain, MARGINS_PX["l"], font={"size": 11, "color": theme.MUTED}))
        top_px -= height_px + ROW_GAP_PX
    return layout


def _choose_rates(overview: Overview, span: Span) -> list[float]:
    """The rate axis: never so tight that a steady heart looks unsteady, and with room for the pauses at its foot."""
    starts_s, rates_bpm = overview.rates
    shown_bpm = rates_bpm[slice(*np.searchsorted(starts_s, [span[0] - STRIP_S, span[1]]))]
    low_bpm, high_bpm = shown_bpm.min(initial=60), shown_bpm.max(initial=100)
    return [low_bpm - 0.16 * (high_bpm - low_bpm), high_bpm + 0.08 * (high_bpm - low_bpm)]


def _draw_rate(overview: Overview, span: Span, limits_bpm: list[float]) -> list[Trace]:
    trend = follow_rate(overview, span, RATE_STEPS)
    times = [format_time(max(0, time_s), overview.duration_s) for time_s in trend.times_s]
    texts = [
        _("{time}: {mean:.0f} bpm ({low:.0f} to {high:.0f})", time=time, mean=mean, low=low, high=high)
        for time, low, mean, high in zip(times, trend.low_bpm, trend.mean_bpm, trend.high_bpm, strict=True)
    ]
    band = {"type": "bar", "x": trend.times_s, "base": trend.low_bpm, "y": trend.high_bpm - trend.low_bpm}
    band |= {"width": trend.times_s[1] - trend.times_s[0], "marker": {"color": RATE_BAND, "line": {"width": 0}}}
    line = {"x": trend.times_s, "y": trend.mean_bpm, "mode": "lines", "line": {"color": theme.ACCENT, "width": 1.2}}
    traces = [DECORATION | band, line | {"name": _("Heart rate (bpm)"), "showlegend": False} | _hover(texts)]

    extremes = [x for x in overview.extremes if span[0] <= x.start_s < span[1]]
    pauses = sorted((x for x in overview.pauses if span[0] <= x.start_s < span[1]), key=lambda x: -x.value)
    foot_bpm = np.interp(0.06, (0, 1), limits_bpm)

    def mark(name: str, events: Sequence[Event], template: str, marker: Trace) -> Trace:
        texts = [_(template, value=x.value, time=format_time(x.start_s, overview.duration_s)) for x in events]
        starts_s = [x.start_s for x in events]
        points = {"x": np.array(starts_s), "customdata": starts_s, "mode": "markers", "marker": marker}
        return points | {"name": name, "meta": "decoration"} | _hover(texts)

    circle = {"symbol": "circle-open", "color": theme.ACCENT, "size": 8}
    triangle = {"symbol": "triangle-up", "color": theme.INK, "size": 7}
    rates = mark(_("Lowest and highest"), extremes, N_("{value:.0f} bpm at {time}"), circle)
    rates |= {"x": rates["x"] + STRIP_S / 2, "y": [x.value for x in extremes], "showlegend": False}
    marks = mark(_("Pause"), pauses[:MOST_PAUSES], N_("Pause of {value:.1f} s at {time}"), triangle)
    return [*traces, rates, marks | {"y": [foot_bpm] * len(marks["x"]), "showlegend": True}]


def _draw_rhythms(overview: Overview, span: Span) -> list[Trace]:
    """An episode has an outline, which keeps it in sight however short it is."""
    traces = []
    for rhythm, stretches in list_stretches(overview).items():
        shown = [(a, b) for a, b in stretches if a < span[1] and b > span[0]]
        starts_s, ends_s = np.reshape(shown, (-1, 2)).T
        name, colour, episodic = _(RHYTHM_NAMES[rhythm]), RHYTHM_COLOURS[rhythm], rhythm in ATRIAL
        bars = {"type": "bar", "x": (starts_s + ends_s) / 2, "width": ends_s - starts_s, "y": np.ones(len(shown))}
        bars |= {"base": 0, "marker": {"color": colour, "line": {"color": colour, "width": 1.5 * episodic}}}
        times = [(format_duration(b - a), format_time(a, overview.duration_s)) for a, b in shown]
        texts = [_("{name}: {length} from {start}", name=name, length=length, start=start) for length, start in times]
        places = {"customdata": starts_s.tolist()} if episodic else {}
        traces += [bars | places | {"name": name, "meta": "decoration"} | _hover(texts)] if shown else []
    return traces or [DECORATION | {"x": [None], "y": [None]}]


def _draw_counts(name: str, times_s: FloatArray, edges_s: FloatArray, colour: str) -> Trace:
    found, step = tally(times_s, edges_s), format_duration(edges_s[1] - edges_s[0])
    texts = [_("{name}: {count} in {length}", name=name, count=count, length=step) for count in found.counts]
    bars = _draw_bars(name, found.times_s, found.counts, edges_s, colour)
    return bars | {"customdata": found.first_s.tolist(), "showlegend": False} | _hover(texts)


def _draw_loss(name: str, spans: Sequence[Span], edges_s: FloatArray, colour: str) -> Trace:
    lost_s, step_s = measure_cover(spans, edges_s), edges_s[1] - edges_s[0]
    steps = np.flatnonzero(lost_s > 1e-6)
    starts_s, ends_s = np.reshape(spans, (-1, 2)).T
    first_s = np.maximum(starts_s[np.searchsorted(ends_s, edges_s[steps], side="right")], edges_s[steps])
    bars = _draw_bars(name, edges_s[steps] + step_s / 2, 100 * lost_s[steps] / step_s, edges_s, colour)
    whole = format_duration(step_s)
    texts = [_("{name}: {part} of {whole}", name=name, part=format_duration(x), whole=whole) for x in lost_s[steps]]
    return bars | {"customdata": first_s.tolist(), "showlegend": bool(len(steps))} | _hover(texts)


def _draw_bars(name: str, times_s: FloatArray, heights: np.ndarray, edges_s: FloatArray, colour: str) -> Trace:
    """With an outline, so that the lowest bar still shows. A row without any keeps its axis."""
    marker = {"color": colour, "line": {"color": colour, "width": 0.8}}
    points = {"x": times_s, "y": heights} if len(times_s) else {"x": [None], "y": [None]}
    return points | {"type": "bar", "name": name, "width": edges_s[1] - edges_s[0], "marker": marker}


def _draw_trace(clean: Record, lead: str, span: Span) -> Trace:
    first, last = (round(time_s * clean.rate_hz) for time_s in span)
    places = first + thin(clean.trace(lead)[first : last + 1], TRACE_POINTS)
    mode = "lines+markers" if last - first <= MARKED_SAMPLES else "lines"
    line = {"color": theme.INK if len(places) > last - first else theme.MUTED, "width": 1, "simplify": False}
    points = {"x": places / clean.rate_hz, "y": clean.trace(lead)[places], "mode": mode, "marker": {"size": 3}}
    return points | {"name": plain(lead), "line": line, "showlegend": False, "hovertemplate": "%{y:.2f}<extra></extra>"}


def _hover(texts: Sequence[str]) -> Trace:
    return {"hovertext": texts, "hoverinfo": "text"}
