"""Figures of the vectorcardiogram: its loops in space, their three projections, and the leads that they come from.

The last trace of each figure is the one that `assets/vcg.js` moves with the time slider.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dash_bootstrap_components as dbc
import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component
from plotly.colors import sequential

from components import theme
from components.language import _
from components.layout import attributes
from components.traces import DECORATION, shade, title_colour_bar, title_plot
from services.arrays import FloatArray
from services.messages import N_
from services.signal.transforms.vcg import Loop, Wave

X, Y, Z = range(3)
ENDS = ((N_("Right"), N_("Left")), (N_("Head"), N_("Feet")), (N_("Front"), N_("Back")))
AXIS_TITLES = (N_("X, to the left ({unit})"), N_("Y, to the feet ({unit})"), N_("Z, to the back ({unit})"))
# Each projection's title, the axis across it and the axis up or down it.
PROJECTIONS = {
    N_("Frontal projection"): (N_("Frontal, from the front"), X, Y),
    N_("Horizontal projection"): (N_("Horizontal, from above"), X, Z),
    N_("Sagittal projection"): (N_("Sagittal, from the left"), Z, Y),
}
# Viridis without its last yellow, which would vanish on white.
TIME_COLOURS = sequential.Viridis[:-1]
TIME_TITLE = N_("Time from QRS onset (ms)")
VECTOR_COLOUR = theme.ORANGE
BEAT_COLOURS: dict[str, str] = {N_("Single beats"): "#aab1ba", N_("Beats of another shape"): "#c98bbf"}
# Room around the loops for the axes' labels, as a share of their extent.
MARGIN_SHARE = 0.22
LABEL_INSET_SHARE = 0.08
# Viewpoints as (X, Y, Z), all in front of the patient and above, so that left and right stay as in the frontal view.
EYES = np.array([[0.7, -0.6, -1.9], [-0.7, -0.6, -1.9], [1.1, -1.1, -1.4], [-1.1, -1.1, -1.4], [1.6, -0.5, -1.2]])
EYE_DISTANCE = 2.2


@dataclass(frozen=True, eq=False)
class LoopScene:
    """What is drawn: the chosen loops, single beats by kind, and the corners of a plane as (3, 4)."""

    loops: dict[Wave, Loop]
    onset_s: float
    unit: str
    beats: dict[str, list[FloatArray]]
    plane_mv: FloatArray | None = None

    def clock_ms(self, times_s: FloatArray) -> FloatArray:
        return np.round(1000 * (times_s - self.onset_s), 1)

    def find_cursor(self, beat: Loop) -> int:
        """The sample of `beat` with the longest vector among the loops that are shown."""
        shown = np.isin(beat.times_s, np.concatenate([loop.times_s for loop in self.loops.values()]))
        return int(np.argmax(np.linalg.norm(beat.xyz_mv, axis=0) * shown))

    def colour_by_time(self, loop: Loop) -> dict[str, Any]:
        shown_ms = self.clock_ms(np.concatenate([x.times_s for x in self.loops.values()]))
        limits = {"cmin": shown_ms.min(), "cmax": shown_ms.max()}
        return {"color": self.clock_ms(loop.times_s), "colorscale": TIME_COLOURS, **limits}

    def find_limits(self, corners_mv: FloatArray | None = None) -> FloatArray:
        """One (low, high) row for each axis, all of one length, around the origin and everything that is drawn."""
        paths = [*(x.xyz_mv for x in self.loops.values()), *(x for kind in self.beats.values() for x in kind)]
        points = np.hstack([np.zeros((3, 1)), *paths])
        margin = MARGIN_SHARE / 2 * np.ptp(points, axis=1).max()
        points = np.hstack([points - margin, points + margin, *([] if corners_mv is None else [corners_mv])])
        low, high = points.min(axis=1), points.max(axis=1)
        return ((low + high) / 2)[:, None] + np.array([-0.51, 0.51]) * (high - low).max()


def plot_loops(drawing: LoopScene, cursor_mv: FloatArray) -> go.Figure:
    """The loops in 3D, upright: Plotly's vertical axis is its z, so it is given Y, and its y is given Z."""
    limits = drawing.find_limits(drawing.plane_mv)
    traces = [_draw_body_axes(limits)]
    if drawing.plane_mv is not None:
        corners = _place(drawing.plane_mv) | {"i": [0, 0], "j": [1, 2], "k": [2, 3]}
        fill = {"color": theme.ACCENT, "opacity": 0.14, "lighting": {"ambient": 1, "diffuse": 0, "specular": 0}}
        edge = _place(drawing.plane_mv[:, [0, 1, 2, 3, 0]])
        traces.append(go.Scatter3d(mode="lines", line={"color": "#7fadb3", "width": 1.5}, **edge, **DECORATION))
        traces.append(go.Mesh3d(name=_("Plane corner"), hoverinfo="skip", **fill, **corners))
    for kind, paths in drawing.beats.items():
        line = {"color": BEAT_COLOURS[kind], "width": 1.5}
        traces.append(go.Scatter3d(name=_(kind), mode="lines", line=line, hoverinfo="skip", **_place(_join(paths))))
    for index, (wave, loop) in enumerate(drawing.loops.items()):
        colours = drawing.colour_by_time(loop)
        bar = title_colour_bar(
            TIME_TITLE, thickness=8, outlinewidth=0, len=0.7, orientation="h", y=0, yanchor="top", ypad=0
        )
        bar["title"]["side"] = "bottom"
        marker = colours | {"size": 2.5, "showscale": index == 0, "colorbar": bar}
        style = _label_loop(wave, "<br>X %{x:.2f}, Y %{z:.2f}, Z %{y:.2f}")
        traces.append(go.Scatter3d(line=colours | {"width": 5}, marker=marker, **style, **_place(loop.xyz_mv)))
    peaks = np.transpose([loop.peak_mv for loop in drawing.loops.values()])
    traces.append(go.Scatter3d(mode="text", text=[f"<b>{x}</b>" for x in drawing.loops], **_place(peaks), **DECORATION))
    arrow = {
        "line": {"color": VECTOR_COLOUR, "width": 7},
        "marker": {"color": VECTOR_COLOUR, "size": [0, 13], "opacity": 1},
    }
    traces.append(go.Scatter3d(mode="lines+markers", **arrow, **_place(np.outer(cursor_mv, [0, 1])), **DECORATION))
    shared = {"nticks": 7, "tickangle": 0, "zeroline": False, "showspikes": False, "showbackground": True}
    scene: dict[str, Any] = {
        name: shared | _lay_out_axis(drawing, limits, axis) for name, axis in (("xaxis", X), ("yaxis", Z), ("zaxis", Y))
    }
    scene |= {"aspectmode": "cube", "camera": {"eye": _choose_eye(drawing.plane_mv), "center": {"z": -0.14}}}
    layout = {"scene": scene, "showlegend": False, "margin": theme.NO_MARGIN | {"b": 50}, "height": 530}
    return go.Figure(traces, layout | {"meta": {"vector": {"x": X, "y": Z, "z": Y}}})


def plot_projection(drawing: LoopScene, cursor_mv: FloatArray, title: str, across: int, upright: int) -> go.Figure:
    """The loops in one plane, with a dot every 2 ms, so the dots spread out where the vector moves fast."""
    traces = []
    for kind, paths in drawing.beats.items():
        path, line = _join(paths), {"color": BEAT_COLOURS[kind], "width": 0.7}
        traces.append(
            go.Scatter(x=path[across], y=path[upright], name=_(kind), mode="lines", line=line, hoverinfo="skip")
        )
    for wave, loop in drawing.loops.items():
        style = {"line": {"color": theme.MUTED, "width": 0.8}, "marker": drawing.colour_by_time(loop) | {"size": 4.5}}
        traces.append(go.Scatter(x=loop.xyz_mv[across], y=loop.xyz_mv[upright], **style, **_label_loop(wave)))
    head = {"color": VECTOR_COLOUR, "size": [0, 12], "symbol": "arrow", "angleref": "previous", "opacity": 1}
    arrow = {"x": [0, cursor_mv[across]], "y": [0, cursor_mv[upright]], "line": {"color": VECTOR_COLOUR, "width": 2}}
    traces.append(go.Scatter(mode="lines+markers", marker=head, **arrow, **DECORATION))

    limits = drawing.find_limits()
    shared = {"constrain": "domain", "zerolinecolor": "#aab1ba", "showline": False, "nticks": 6, "tickangle": 0}
    layout = {
        "xaxis": shared | _lay_out_axis(drawing, limits, across),
        "yaxis": shared | _lay_out_axis(drawing, limits, upright) | {"scaleanchor": "x"},
        "annotations": [title_plot(title), *_label_ends(across, upright)],
        "showlegend": False,
        "height": 370,
        "meta": {"vector": {"x": across, "y": upright}},
    }
    return go.Figure(traces, layout)


def plot_leads(drawing: LoopScene, beat: Loop, cursor: int) -> go.Figure:
    """X, Y, Z and the vector's length on one scale. The slider takes its path from this figure."""
    clock_ms = drawing.clock_ms(beat.times_s)
    rows = dict(zip("XYZ", beat.xyz_mv, strict=True)) | {_("Length"): np.linalg.norm(beat.xyz_mv, axis=0)}
    span, bare = 1.1 * max(np.ptp(values) for values in rows.values()), {"zeroline": False, "showgrid": False}
    layout: dict[str, Any] = {
        "xaxis": {"title": _(TIME_TITLE), "range": clock_ms[[0, -1]], "anchor": "y4"} | bare,
        "yaxis5": {"range": [0, 1], "visible": False, "fixedrange": True},
        "plot_bgcolor": "rgba(0, 0, 0, 0)",
        "showlegend": False,
        "margin": {"t": 22, "l": 60, "r": 12},
        "height": 360,
        "shapes": [],
        "annotations": [],
        "meta": {"clock": clock_ms.tolist(), "path": beat.xyz_mv.round(5).tolist(), "unit": drawing.unit},
    }
    traces, ticks = [], {"nticks": 5, "tickfont": {"size": 10}, "showgrid": False}
    for index, (name, values) in enumerate(rows.items()):
        middle, domain = (values.max() + values.min()) / 2, [0.78 - index / 4, 1 - index / 4]
        axis = {"title": f"{name} ({drawing.unit})", "domain": domain, "range": [middle - span / 2, middle + span / 2]}
        layout[f"yaxis{index + 1}"] = axis | ticks
        style = {"line": {"color": theme.INK, "width": 1.5}, "hovertemplate": "%{x:.0f} ms: %{y:.3f}"}
        traces.append(go.Scatter(x=clock_ms, y=values, name=name, mode="lines", yaxis=f"y{index + 1}", **style))
    for wave, loop in drawing.loops.items():
        start_ms, end_ms = drawing.clock_ms(loop.times_s[[0, -1]])
        layout["shapes"].append(shade(start_ms, end_ms, f"rgba(11, 100, 112, {0.12 if wave == 'QRS' else 0.05})"))
        place = {"x": (start_ms + end_ms) / 2, "y": 1, "yref": "paper", "yanchor": "bottom"}
        layout["annotations"].append({"text": f"<b>{wave}</b>", **place})
    line = {"color": VECTOR_COLOUR, "width": 2}
    traces.append(go.Scatter(x=[clock_ms[cursor]] * 2, y=[0, 1], yaxis="y5", mode="lines", line=line, **DECORATION))
    return go.Figure(traces, layout)


def time_slider(drawing: LoopScene, beat: Loop, cursor: int) -> Component:
    """A slider that steps through the samples of `beat`, in the browser alone."""
    slider = dbc.Input(type="range", min=0, max=beat.times_s.size - 1, step=1, value=cursor, className="form-range")
    time_ms, length = drawing.clock_ms(beat.times_s)[cursor], np.linalg.norm(beat.xyz_mv[:, cursor])
    labels = attributes(data_play=_("Play"), data_pause=_("Pause"))
    button = html.Button(_("Play"), className="btn btn-sm btn-light", **labels)
    label = html.Label([html.Span(_("Time in the beat"), className="visually-hidden"), slider])
    readout = html.Output(f"{time_ms:.0f} ms, {length:.2f} {drawing.unit}".replace("-", "−"))
    return html.Div([button, label, readout], className="time-slider")


def _place(xyz_mv: FloatArray) -> dict[str, Any]:
    return {"x": xyz_mv[X], "y": xyz_mv[Z], "z": xyz_mv[Y]}


def _lay_out_axis(drawing: LoopScene, limits: FloatArray, axis: int) -> dict[str, Any]:
    """Y points to the feet, so its axis runs downwards."""
    return {"title": _(AXIS_TITLES[axis], unit=drawing.unit), "range": limits[axis][:: -1 if axis == Y else 1]}


def _choose_eye(plane_mv: FloatArray | None) -> dict[str, float]:
    """The first viewpoint that does not see the plane edge-on."""
    eyes = EYES
    if plane_mv is not None:
        normal = np.cross(plane_mv[:, 1] - plane_mv[:, 0], plane_mv[:, 3] - plane_mv[:, 0])
        facing = np.abs(EYES @ normal) / np.linalg.norm(EYES, axis=1) / np.linalg.norm(normal)
        eyes = EYES[facing >= min(0.5, facing.max())]
    left, down, back = EYE_DISTANCE * eyes[0] / np.linalg.norm(eyes[0])
    return {"x": left, "y": back, "z": -down}


def _join(paths: Sequence[FloatArray]) -> FloatArray:
    """Many paths as one trace, with a break after each."""
    return np.hstack([part for path in paths for part in (path, np.full((3, 1), np.nan))]).astype(np.float32)


def _label_loop(wave: Wave, hover: str = "") -> dict[str, Any]:
    """A loop's name and hover text. `meta` names the column that its colours get in a saved CSV."""
    name = _("{wave} loop", wave=wave)
    hover = f"{name}, %{{marker.color:.0f}} ms{hover}<extra></extra>"
    return {"name": name, "mode": "lines+markers", "hovertemplate": hover, "meta": {"colour": _(TIME_TITLE)}}


def _draw_body_axes(limits: FloatArray) -> go.Scatter3d:
    """Lines through the origin, with the side of the body at each end."""
    lines = [
        np.outer(np.eye(3)[axis], limits[axis] - np.array([-1, 1]) * LABEL_INSET_SHARE * np.ptp(limits[axis]))
        for axis in (X, Y, Z)
    ]
    text = [_(label) for ends in ENDS for label in (*ends, "")]
    style = {"line": {"color": theme.MUTED, "width": 1.5}, "textfont": {"color": theme.MUTED, "size": 12}}
    return go.Scatter3d(mode="lines+text", text=text, **style, **_place(_join(lines)), **DECORATION)


def _label_ends(across: int, upright: int) -> list[dict[str, Any]]:
    """The side of the body at the middle of each edge."""
    (left, right), (bottom, top) = ENDS[across], ENDS[upright][:: -1 if upright == Y else 1]
    shared = {"xref": "x domain", "yref": "y domain", "font": {"size": 11, "color": theme.MUTED}}
    return [
        {"text": _(left), "x": 0, "y": 0.5, "xanchor": "left", "textangle": -90, **shared},
        {"text": _(right), "x": 1, "y": 0.5, "xanchor": "right", "textangle": 90, **shared},
        {"text": _(bottom), "x": 0.5, "y": 0, "yanchor": "bottom", **shared},
        {"text": _(top), "x": 0.5, "y": 1, "yanchor": "top", **shared},
    ]
