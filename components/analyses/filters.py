"""Figures and tables that compare the filter flows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components import theme
from components.layout import caption, number, swatch, table
from components.traces import draw_time_axis, name_axis, shade
from services.arrays import FloatArray, IntArray
from services.signal.flows import FLOW_NAMES, Stage
from services.signal.noise_trial import NoiseTrial

ROW_PX = 104
ROW_GAP_PX = 22
FLOOR_DB = -90
TICKS_HZ = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Line:
    """A trace, with the samples of its R and T peaks if it is to show them."""

    name: str
    colour: str
    values: FloatArray
    r: IntArray | None = None
    t: IntArray | None = None


def flow_line(flow: str, values: FloatArray, r: IntArray | None = None, t: IntArray | None = None) -> Line:
    return Line(FLOW_NAMES[flow], theme.FLOW_COLOURS[flow], values, r, t)


def plot_rows(
    rows: Sequence[Sequence[Line]],
    times_s: FloatArray,
    unit: str,
    *,
    view: str,
    row_px: int = ROW_PX,
    shaded_s: Sequence[tuple[float, float]] = (),
) -> go.Figure:
    """Rows of lines on one time axis and one scale, so that they zoom together. The zoom lasts while `view` does."""
    height = len(rows) * (row_px + ROW_GAP_PX) - ROW_GAP_PX
    span = max(_span(row) for row in rows)
    clock = {"x0": times_s[0], "dx": times_s[1] - times_s[0]}
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"annotations": []}
    for k, row in enumerate(rows):
        axis, top = name_axis(k), 1 - k * (row_px + ROW_GAP_PX) / height
        middle = _middle(row)
        layout[axis.replace("y", "yaxis")] = {
            "domain": [max(0, top - row_px / height), top],
            "range": [middle - 0.6 * span, middle + 0.6 * span],
            "title": unit,
            "nticks": 4 if len(rows) > 1 else 8,
            "fixedrange": len(rows) > 1,
        }
        for line in row:
            style = {"line": {"color": line.colour, "width": 1.2}, "showlegend": len(rows) == 1}
            curve = {"y": line.values.astype(np.float32), "name": line.name} | clock | style
            shared = {"yaxis": axis, "hovertemplate": f"%{{y:.3f}} {unit}", "legendgroup": line.name}
            traces += [trace | shared for trace in (curve, *_peak_marks(line, times_s))]
        if len(rows) > 1:
            place = {"x": 0, "xref": "paper", "y": top, "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
            layout["annotations"].append(place | {"text": f"<b>{row[-1].name}</b>", "borderpad": 0})
    if rows[0][0].r is not None:
        key = {"x": 1, "xref": "paper", "y": 1, "yref": "paper", "xanchor": "right", "yanchor": "bottom"}
        layout["annotations"].append(
            key
            | {"text": "● R peak, or the deepest wave of a downward QRS    ◇ T peak", "font": {"color": theme.MUTED}}
        )
    layout |= {
        "xaxis": draw_time_axis(times_s[0], times_s[-1]) | {"anchor": axis},
        "shapes": [shade(a, b) for a, b in shaded_s if a < times_s[-1] and b > times_s[0]],
        "height": height + 76,
        "hovermode": "x",
        "uirevision": view,
    }
    return go.Figure(traces, layout)


def plot_responses(frequencies_hz: FloatArray, gains: Mapping[str, FloatArray]) -> go.Figure:
    """Flows that share their linear stages lie on each other, so every second one is dashed."""
    traces = [
        go.Scatter(
            x=frequencies_hz,
            y=20 * np.log10(np.maximum(gain, 1e-12)),
            name=FLOW_NAMES[flow],
            line={"color": theme.FLOW_COLOURS[flow], "width": 2, "dash": "dash" if k >= 2 else "solid"},
            hovertemplate="%{y:.1f} dB",
        )
        for k, (flow, gain) in enumerate(gains.items())
    ]
    ticks = {"tickvals": TICKS_HZ, "ticktext": [f"{hz:g}" for hz in TICKS_HZ]}
    return go.Figure(
        traces,
        {
            "xaxis": {"title": "Frequency (Hz)", "type": "log", "hoverformat": ".3r"} | ticks,
            "yaxis": {"title": "Gain (dB)", "range": [FLOOR_DB, 6]},
            "hovermode": "x unified",
            "height": 320,
        },
    )


def mse_table(mse_uv2: Mapping[str, float], stages: Mapping[str, Sequence[Stage]], *, calibrated: bool) -> Component:
    rows = [
        [
            _flow_name(flow),
            " → ".join(stage.name for stage in stages[flow] if not stage.left_out_because),
            number(value if calibrated else None),
        ]
        for flow, value in mse_uv2.items()
    ]
    return table(["Flow", "Stages", "MSE (µV²)"], rows, text_columns=2)


def noise_table(trials: Mapping[str, NoiseTrial], *, calibrated: bool) -> list[Component]:
    rows = [
        [
            _flow_name(flow),
            number(trial.snr_gain_db, 1, signed=True),
            number(None if trial.r_kept is None else 100 * trial.r_kept),
            number(trial.st_shift_uv if calibrated else None),
            number(trial.mse_uv2 if calibrated else None),
        ]
        for flow, trial in trials.items()
    ]
    header = ["Flow", "SNR gain (dB)", "R kept (%)", "ST shift (µV)", "MSE (µV²)"]
    return [
        html.P(describe_trials(trials), className="verdict"),
        table(header, rows),
        caption("The MSE is against the noisy trace. The ST shift is the mean size of the error at J + 60 ms."),
    ]


def describe_trials(trials: Mapping[str, NoiseTrial]) -> str:
    closest = min(trials, key=lambda flow: trials[flow].mse_uv2)
    cleanest = max(trials, key=lambda flow: trials[flow].snr_gain_db)
    shares = {flow: 10 ** (-trials[flow].snr_gain_db / 10) for flow in (closest, cleanest)}
    left = {flow: f"{share:.0%}" if share >= 0.01 else "under 1%" for flow, share in shares.items()}
    if left[closest] == left[cleanest]:
        return (
            f"{FLOW_NAMES[closest]} has the smallest MSE, and here no flow leaves less of the noise. "
            "That is luck: choose baseline wander to see the two measures disagree."
        )
    return (
        f"{FLOW_NAMES[closest]} has the smallest MSE, yet it leaves {left[closest]} of the noise power in. "
        f"{FLOW_NAMES[cleanest]} leaves {left[cleanest]}. "
        "Taking noise out is a change to the trace, and the MSE counts every change as an error."
    )


def _flow_name(flow: str) -> Component:
    return html.Span([swatch(theme.FLOW_COLOURS[flow]), FLOW_NAMES[flow]], className="text-nowrap")


def _peak_marks(line: Line, times_s: FloatArray) -> list[dict[str, Any]]:
    return [
        {
            "x": times_s[peaks],
            "y": line.values[peaks],
            "name": f"{line.name} {wave} peaks",
            "mode": "markers",
            "marker": {"color": line.colour, "symbol": symbol, "size": 7},
            "showlegend": False,
        }
        for wave, symbol, peaks in (("R", "circle", line.r), ("T", "diamond-open", line.t))
        if peaks is not None
    ]


def _extremes(row: Sequence[Line]) -> tuple[float, float]:
    return min(float(np.nanmin(x.values)) for x in row), max(float(np.nanmax(x.values)) for x in row)


def _span(row: Sequence[Line]) -> float:
    low, high = _extremes(row)
    return max(high - low, 1e-3)


def _middle(row: Sequence[Line]) -> float:
    return sum(_extremes(row)) / 2
