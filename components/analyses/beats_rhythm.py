"""The intervals between beats: tachogram, Poincaré plot and the indices of heart rate variability."""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components import theme
from components.analyses.beats import DOMINANT_MARK, EDITED_MARK, OTHER_MARK
from components.language import _
from components.layout import caption, columns, number, table
from components.traces import DECORATION, draw_time_axis, shade
from services.errors import CannotAnswerError
from services.messages import join
from services.signal.beats import Beats, Span
from services.signal.beats.hrv import HRV_INDICES, Hrv, HrvIndex, pair_intervals

WINDOW_SHADE = "rgba(11, 100, 112, 0.25)"
MOST_SVG_POINTS = 5000  # more are drawn with WebGL
SPOT_MS = 10  # less than the size of a mark
LEAST_RANGE_MS = 200  # so that a steady rhythm looks steady
HEIGHT = 320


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
        "height": HEIGHT,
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
        style = {"line": {"color": theme.INK}}
        traces.append(DECORATION | ellipse | style | _choose_type(len(normal_ms[0])))
    axis = {"range": limits, "constrain": "domain", "nticks": 6}
    layout = {
        "xaxis": axis | {"title": _("RR interval (ms)")},
        "yaxis": axis | {"title": _("Next RR interval (ms)"), "scaleanchor": "x"},
        "showlegend": False,
        "margin": {"t": 8},
        "height": HEIGHT,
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
