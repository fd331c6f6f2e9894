"""What the analysis pages share: traces on a time axis, alone or stacked, and the catalogue's numbers as headlines."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash.development.base_component import Component

from components import theme
from components.language import _
from components.layout import number, stats, translate
from services.arrays import FloatArray, IntArray
from services.clock import HOUR_S, choose_ticks, format_time
from services.features.base import FeatureValues
from services.features.catalogue import FEATURES, screen_value
from services.signal.beats import Span

DECORATION: dict[str, Any] = {"meta": "decoration", "showlegend": False, "hoverinfo": "skip"}
CLOCK_FROM_S = 300  # later times are written as on a clock
LABEL_MARGIN_PX = 124
ROW_GAP_SHARE = 0.2


@dataclass(frozen=True)
class Scale:
    """How to label a window's axes: its clock, and whether its amplitudes are real millivolts."""

    start_s: float
    end_s: float
    rate_hz: float
    calibrated: bool = True

    @property
    def unit(self) -> str:
        return "mV" if self.calibrated else "a.u."

    @property
    def time_axis(self) -> dict[str, Any]:
        return draw_time_axis(self.start_s, self.end_s)


@dataclass(frozen=True, eq=False)
class Row:
    """One named trace. In a stack, `note` is a second line under its name, and `unit` replaces the window's."""

    name: str
    values: FloatArray
    note: str = ""
    colour: str = theme.ACCENT
    unit: str | None = None
    limits: tuple[float, float] | None = None
    peaks: Mapping[str, IntArray] | None = None  # the samples to mark, by wave


def plot_trace(trace_mv: FloatArray, scale: Scale, name: str, colour: str, shaded: Sequence[Span] = ()) -> go.Figure:
    layout = {
        "xaxis": scale.time_axis,
        "yaxis": {"title": f"{plain(name)} ({scale.unit})", "nticks": 4},
        "shapes": [shade(*span) for span in shaded],
        "margin": {"t": 8, "b": 50},
        "height": 136,
    }
    return go.Figure(draw_line(Row(name, trace_mv, colour=colour), scale), layout)


def plot_stack(rows: Sequence[Row], scale: Scale, *, row_px: int = 64) -> go.Figure:
    """Traces one above the other on one time axis, each with its own vertical scale and its name to the left."""
    layout: dict[str, Any] = {
        "xaxis": scale.time_axis | {"anchor": f"y{len(rows)}"},
        "margin": {"l": LABEL_MARGIN_PX + 60, "t": 10},
        "height": row_px * len(rows) + 50,
        "showlegend": False,
        "annotations": [],
    }
    one_unit = len({row.unit for row in rows}) == 1
    for index, row in enumerate(rows):
        title = row.unit or scale.unit
        if one_unit:
            title = _("Amplitude ({unit})", unit=title) if index == len(rows) // 2 else ""
        top = 1 - index / len(rows)
        domain = [max(0.0, top - (1 - ROW_GAP_SHARE) / len(rows)), top]
        layout[f"yaxis{index + 1}"] = {
            "domain": domain,
            "title": title,
            "range": row.limits,
            "nticks": 5,
            "tickfont": {"size": 10},
            "showgrid": False,
            "exponentformat": "power",
            "minexponent": 4,
        }
        note = f"<br><span style='font-size:11px;color:{theme.MUTED}'>{_(row.note)}</span>" if row.note else ""
        layout["annotations"].append(label_row(f"<b>{plain(row.name)}</b>{note}", domain, LABEL_MARGIN_PX + 58))
    return go.Figure([draw_line(row, scale, yaxis=f"y{index + 1}") for index, row in enumerate(rows)], layout)


def draw_line(row: Row, scale: Scale, **extra: Any) -> go.Scatter:
    """A row's line, as SVG and not WebGL: a browser has few WebGL contexts, and the 3D figures need them."""
    return go.Scatter(
        y=row.values.astype(np.float32),
        x0=scale.start_s,
        dx=1 / scale.rate_hz,
        name=plain(row.name),
        mode="lines",
        line={"color": row.colour, "width": 1.1},
        hovertemplate=f"%{{x:.3f}} s, %{{y:.3~g}} {row.unit or scale.unit}",
        **extra,
    )


def plain(text: str) -> str:
    """Translate a label and escape it, since Plotly reads tags in any text."""
    return escape(translate(text), quote=False)


def label_row(text: str, domain: Sequence[float], left_px: int, **style: Any) -> dict[str, Any]:
    """The name of one row in a stack, starting `left_px` to the left of it."""
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": np.mean(domain), "xshift": -left_px}
    return {"text": text, "align": "left", "xanchor": "left", "yanchor": "middle", **place, **style}


def shade(start: float, end: float, colour: str = theme.SHADE) -> dict[str, Any]:
    """A band over the whole height of a plot."""
    place = {"x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", "fillcolor": colour, "line": {"width": 0}, "layer": "below", **place}


def title_plot(text: str) -> dict[str, Any]:
    """A title that stays over a plot whose axes are kept square."""
    place = {"x": 0.5, "y": 1, "xref": "x domain", "yref": "y domain", "yanchor": "bottom", "yshift": 4}
    return {"text": _(text), "font": {"size": 14}, **place}


def title_colour_bar(text: str, **extra: Any) -> dict[str, Any]:
    return {"title": {"text": _(text), "font": {"size": 12, "color": theme.MUTED}}, **extra}


def feature_stats(values: FeatureValues, *, calibrated: bool) -> Component:
    """Headline numbers under the names and units of the catalogue."""
    items = []
    for name, raw in values.items():
        feature = FEATURES[name]
        value = screen_value(feature, raw, calibrated=calibrated)
        text = round_figures(value) if feature.decimals is None else number(value, feature.decimals)
        unit = "" if value is None else feature.unit
        items.append((feature.label, text + unit, "") if unit == "°" else (feature.label, text, unit))
    return stats(items)


def round_figures(value: float | None, figures: int = 3) -> str:
    """To a few significant figures, with thin spaces between the thousands."""
    if not value:
        return number(value)
    decimals = figures - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(0, decimals)}f}".replace(",", "\u202f").replace("-", "−")


def draw_time_axis(start_s: float, end_s: float, within_s: float | None = None) -> dict[str, Any]:
    """A time axis in seconds, labelled as a clock if it is late or if `within_s`, the record's length, is given."""
    axis = {"title": {"text": _("Time ({unit})", unit="s")}, "range": [start_s, end_s], "zeroline": False}
    if within_s is None and end_s < CLOCK_FROM_S:
        return axis
    within_s, ticks_s = within_s or end_s, choose_ticks(start_s, end_s, 10)
    labels = [format_time(time_s, within_s) for time_s in ticks_s]
    unit = "h:min:s" if within_s >= HOUR_S else "min:s"
    if within_s >= HOUR_S and not any(time_s % 60 for time_s in ticks_s):
        labels, unit = [label.removesuffix(":00") for label in labels], "h:min"
    elif within_s >= HOUR_S and any(time_s % 1 for time_s in ticks_s):
        labels = [f"{label}.{round(10 * time_s) % 10}" for label, time_s in zip(labels, ticks_s, strict=True)]
    return axis | {"title": {"text": _("Time ({unit})", unit=unit)}, "tickvals": ticks_s, "ticktext": labels}
