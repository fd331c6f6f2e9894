"""Figures and tables that compare the filter flows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components import theme
from components.language import _
from components.layout import caption, number, swatch, table
from components.traces import Row, draw_time_axis, shade
from services.analysis.flow_comparison import NoiseTrial
from services.arrays import FloatArray, IntArray
from services.messages import N_, Message, join
from services.signal.beats import Span
from services.signal.flows import FLOW_NAMES, Stage

ROW_GAP_PX = 22
FLOOR_DB = -90
PEAK_SYMBOLS = {"R": "circle", "T": "diamond-open"}
TICKS_HZ = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def flow_row(flow: str, values: FloatArray, peaks: Mapping[str, IntArray] | None = None) -> Row:
    return Row(FLOW_NAMES[flow], values, colour=theme.FLOW_COLOURS[flow], peaks=peaks)


def plot_rows(
    rows: Sequence[Sequence[Row]], times_s: FloatArray, unit: str, *, view: str, row_px: int, shaded_s: Sequence[Span]
) -> go.Figure:
    """Rows of overlaid traces that, unlike those of `plot_stack`, share one scale. A zoom lasts while `view` does."""
    height, stacked = len(rows) * (row_px + ROW_GAP_PX) - ROW_GAP_PX, len(rows) > 1
    extremes = [(float(np.nanmin(y)), float(np.nanmax(y))) for y in ([x.values for x in row] for row in rows)]
    span = max(1e-3, *(high - low for low, high in extremes))
    clock = {"x0": times_s[0], "dx": times_s[1] - times_s[0]}
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"annotations": []}
    above = {"xref": "paper", "yref": "paper", "yanchor": "bottom"}
    for k, row in enumerate(rows):
        axis, top, middle = f"y{k + 1}", 1 - k * (row_px + ROW_GAP_PX) / height, sum(extremes[k]) / 2
        layout[f"yaxis{k + 1}"] = {
            "domain": [max(0, top - row_px / height), top],
            "range": [middle - 0.6 * span, middle + 0.6 * span],
            "title": unit,
            "nticks": 4 if stacked else 8,
            "fixedrange": stacked,
            "uirevision": f"{view} {len(rows)}",  # a zoom in time outlasts a new arrangement, one in voltage cannot
        }
        for line in row:
            style = {"line": {"color": line.colour, "width": 1.2}, "showlegend": not stacked}
            curve = {"y": line.values.astype(np.float32), "name": _(line.name)} | clock | style
            shared = {"yaxis": axis, "hovertemplate": f"%{{y:.3f}} {unit}", "legendgroup": line.name}
            traces += [trace | shared for trace in (curve, *_peak_marks(line, times_s))]
        if stacked:
            label = {"text": f"<b>{_(row[-1].name)}</b>", "borderpad": 0}
            layout["annotations"].append(above | label | {"x": 0, "y": top, "xanchor": "left"})
    layout |= {
        "xaxis": draw_time_axis(times_s[0], times_s[-1]) | {"anchor": axis},
        "shapes": [shade(a, b) for a, b in shaded_s if a < times_s[-1] and b > times_s[0]],
        "height": height + 76,
        "hovermode": "x",
        "uirevision": view,
    }
    return go.Figure(traces, layout)


def plot_responses(frequencies_hz: FloatArray, gains: Mapping[str, FloatArray]) -> go.Figure:
    """Each flow's frequency response. Flows that share their linear stages coincide, so the later ones are dashed."""
    traces = [
        go.Scatter(
            x=frequencies_hz,
            y=20 * np.log10(np.maximum(gain, 1e-12)),
            name=_(FLOW_NAMES[flow]),
            line={"color": theme.FLOW_COLOURS[flow], "width": 2, "dash": "dash" if k >= 2 else "solid"},
            hovertemplate="%{y:.1f} dB",
        )
        for k, (flow, gain) in enumerate(gains.items())
    ]
    ticks = {"tickvals": TICKS_HZ, "ticktext": [f"{hz:g}" for hz in TICKS_HZ]}
    layout = {
        "xaxis": {"title": _("Frequency (Hz)"), "type": "log", "hoverformat": ".3r"} | ticks,
        "yaxis": {"title": _("Gain (dB)"), "range": [FLOOR_DB, 6]},
    }
    return go.Figure(traces, layout | {"hovermode": "x unified", "height": 320})


def mse_table(mse_uv2: Mapping[str, float], stages: Mapping[str, Sequence[Stage]], *, calibrated: bool) -> Component:
    rows = [
        [
            name_flow(flow),
            join((stage.name for stage in stages[flow] if stage.apply), " → "),
            number(value if calibrated else None),
        ]
        for flow, value in mse_uv2.items()
    ]
    return table([_("Flow"), _("Stages"), _("MSE (µV²)")], rows, text_columns=2)


def noise_table(trials: Mapping[str, NoiseTrial], kind: str, *, calibrated: bool) -> list[Component]:
    rows = [
        [
            name_flow(flow),
            number(trial.snr_gain_db, 1, signed=True),
            number(None if trial.r_kept is None else 100 * trial.r_kept),
            number(trial.st_shift_uv if calibrated else None),
            number(trial.mse_uv2 if calibrated else None),
        ]
        for flow, trial in trials.items()
    ]
    header = [_("Flow"), _("SNR gain (dB)"), _("R kept (%)"), _("ST shift (µV)"), _("MSE (µV²)")]
    return [
        html.P(_(describe_trials(trials, kind)), className="verdict"),
        table(header, rows),
        caption(_("The MSE is against the noisy trace. The ST shift is the mean size of the error at J + 60 ms.")),
    ]


def describe_trials(trials: Mapping[str, NoiseTrial], kind: str) -> Message:
    closest = min(trials, key=lambda flow: trials[flow].mse_uv2)
    cleanest = max(trials, key=lambda flow: trials[flow].snr_gain_db)
    shares = [10 ** (-trials[flow].snr_gain_db / 10) for flow in (closest, cleanest)]
    most, least = (N_("{share:.0%}", share=share) if share >= 0.01 else N_("under 1%") for share in shares)
    values = {"closest": FLOW_NAMES[closest], "cleanest": FLOW_NAMES[cleanest], "most": most, "least": least}
    if len({round(share, 2) if share >= 0.01 else 0 for share in shares}) == 1:
        agree = Message(
            "measures_agree", "{closest} has the smallest MSE, and here no flow leaves less of the noise.", **values
        )
        if kind == "wander":
            return agree
        return join([agree, N_("That is luck: choose baseline wander to see the two measures disagree.")])
    return Message(
        "measures_disagree",
        "{closest} has the smallest MSE, yet it leaves {most} of the noise power in. {cleanest} leaves {least}. "
        "Taking noise out is a change to the trace, and the MSE counts every change as an error.",
        **values,
    )


def name_flow(flow: str) -> Component:
    return html.Span([swatch(theme.FLOW_COLOURS[flow]), _(FLOW_NAMES[flow])], className="text-nowrap")


def _peak_marks(line: Row, times_s: FloatArray) -> list[dict[str, Any]]:
    return [
        {
            "x": times_s[peaks],
            "y": line.values[peaks],
            "name": _("{trace} {wave} peaks", trace=line.name, wave=wave),
            "mode": "markers",
            "marker": {"color": line.colour, "symbol": PEAK_SYMBOLS[wave], "size": 7},
            "showlegend": False,
        }
        for wave, peaks in (line.peaks or {}).items()
    ]
