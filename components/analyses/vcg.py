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
from components.layout import attributes
from components.traces import DECORATION, name_axis, shade, title_colour_bar, title_plot
from services.arrays import FloatArray
from services.signal.transforms.loops import Loop, Wave

X, Y, Z = range(3)
ENDS = (("Right", "Left"), ("Head", "Feet"), ("Front", "Back"))
# Each view's name, the axis across it and the axis up or down it.
PROJECTIONS = (("Frontal, from the front", X, Y), ("Horizontal, from above", X, Z), ("Sagittal, from the left", Z, Y))
# Viridis without its last yellow, which would vanish on white.
TIME_COLOURS = sequential.Viridis[:-1]
_BARE = {"zeroline": False, "showgrid": False}
TIME_TITLE = "Time from QRS onset (ms)"
COLOURED_BY_TIME = {"colour": TIME_TITLE}  # the column that the colours get in a saved CSV
VECTOR_COLOUR = theme.ORANGE
BEAT_COLOURS = {"Single beats": "#aab1ba", "Beats of another shape": "#c98bbf"}
# Room around the loops for the axes' labels, as a share of their extent.
MARGIN_SHARE = 0.22
LABEL_INSET_SHARE = 0.06
# Viewpoints as (X, Y, Z), all in front of the patient and above, so that left and right stay as in the frontal view.
EYES = np.array([[0.7, -0.6, -1.9], [-0.7, -0.6, -1.9], [1.1, -1.1, -1.4], [-1.1, -1.1, -1.4], [1.6, -0.5, -1.2]])
EYE_DISTANCE = 2.15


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

    def name_axis(self, axis: int) -> dict[str, str]:
        return {"text": f"{'XYZ'[axis]}, to the {ENDS[axis][1].lower()} ({self.unit})"}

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
    """In space, upright: Plotly's vertical axis is its z, so it is given Y, and its y is given Z."""
    limits = drawing.find_limits(drawing.plane_mv)
    traces = _draw_body_axes(limits)
    if drawing.plane_mv is not None:
        corners = _place(drawing.plane_mv) | {"i": [0, 0], "j": [1, 2], "k": [2, 3]}
        flat = {"ambient": 1, "diffuse": 0, "specular": 0}
        edge = _place(drawing.plane_mv[:, [0, 1, 2, 3, 0]])
        traces.append(go.Scatter3d(mode="lines", line={"color": "#7fadb3", "width": 1.5}, **edge, **DECORATION))
        traces.append(
            go.Mesh3d(name="Plane corner", color=theme.ACCENT, opacity=0.14, lighting=flat, hoverinfo="skip", **corners)
        )
    for kind, paths in drawing.beats.items():
        line = {"color": BEAT_COLOURS[kind], "width": 1.5}
        traces.append(go.Scatter3d(name=kind, mode="lines", line=line, hoverinfo="skip", **_place(_join(paths))))
    for index, (wave, loop) in enumerate(drawing.loops.items()):
        colours = drawing.colour_by_time(loop)
        bar = title_colour_bar(TIME_TITLE, thickness=12, outlinewidth=0, len=0.7, x=0.98)
        bar["title"]["side"] = "right"
        marker = colours | {"size": 2.5, "showscale": index == 0, "colorbar": bar}
        hover = f"{wave} loop, %{{marker.color:.0f}} ms<br>X %{{x:.2f}}, Y %{{z:.2f}}, Z %{{y:.2f}}<extra></extra>"
        style = {"line": colours | {"width": 5}, "marker": marker, "hovertemplate": hover, "meta": COLOURED_BY_TIME}
        traces.append(go.Scatter3d(name=f"{wave} loop", mode="lines+markers", **style, **_place(loop.xyz_mv)))
    peaks = np.transpose([loop.peak_mv for loop in drawing.loops.values()])
    traces.append(go.Scatter3d(mode="text", text=_label_waves(drawing), **_place(peaks), **DECORATION))
    arrow = {
        "line": {"color": VECTOR_COLOUR, "width": 7},
        "marker": {"color": VECTOR_COLOUR, "size": [0, 13], "opacity": 1},
    }
    traces.append(go.Scatter3d(mode="lines+markers", **arrow, **_place(np.outer(cursor_mv, [0, 1])), **DECORATION))
    scene: dict[str, Any] = {
        name: {
            "title": drawing.name_axis(axis),
            "range": limits[axis][:: -1 if axis == Y else 1],
            "nticks": 7,
            "tickangle": 0,
        }
        | {"zeroline": False, "showspikes": False, "showbackground": True}
        for name, axis in (("xaxis", X), ("yaxis", Z), ("zaxis", Y))
    }
    scene |= {"aspectmode": "cube", "camera": {"eye": _choose_eye(drawing.plane_mv), "center": {"z": -0.14}}}
    layout = {"scene": scene, "showlegend": False, "margin": {"l": 0, "r": 0, "t": 0, "b": 0}, "height": 510}
    return go.Figure(traces, layout | {"meta": {"vector": {"x": X, "y": Z, "z": Y}}})


def plot_projection(drawing: LoopScene, cursor_mv: FloatArray, title: str, across: int, upright: int) -> go.Figure:
    """One dot every 2 ms, so the dots spread out where the vector moves fast."""
    traces = []
    for kind, paths in drawing.beats.items():
        path, line = _join(paths), {"color": BEAT_COLOURS[kind], "width": 0.7}
        traces.append(go.Scatter(x=path[across], y=path[upright], name=kind, mode="lines", line=line, hoverinfo="skip"))
    for wave, loop in drawing.loops.items():
        style = {"line": {"color": theme.MUTED, "width": 0.8}, "marker": drawing.colour_by_time(loop) | {"size": 4.5}}
        hover = f"{wave} loop, %{{marker.color:.0f}} ms<extra></extra>"
        place = {"x": loop.xyz_mv[across], "y": loop.xyz_mv[upright]}
        traces.append(
            go.Scatter(
                name=f"{wave} loop", mode="lines+markers", hovertemplate=hover, meta=COLOURED_BY_TIME, **style, **place
            )
        )
    head = {"color": VECTOR_COLOUR, "size": [0, 12], "symbol": "arrow", "angleref": "previous", "opacity": 1}
    arrow = {"x": [0, cursor_mv[across]], "y": [0, cursor_mv[upright]], "line": {"color": VECTOR_COLOUR, "width": 2}}
    traces.append(go.Scatter(mode="lines+markers", marker=head, **arrow, **DECORATION))

    limits, step = drawing.find_limits(), -1 if upright == Y else 1
    shared = {"constrain": "domain", "zerolinecolor": "#aab1ba", "showline": False, "nticks": 6, "tickangle": 0}
    layout = {
        "xaxis": shared | {"title": drawing.name_axis(across), "range": limits[across]},
        "yaxis": shared | {"title": drawing.name_axis(upright), "range": limits[upright][::step], "scaleanchor": "x"},
        "annotations": [title_plot(title), *_label_ends(across, upright)],
        "showlegend": False,
        "height": 370,
        "meta": {"vector": {"x": across, "y": upright}},
    }
    return go.Figure(traces, layout)


def plot_leads(drawing: LoopScene, beat: Loop, cursor: int) -> go.Figure:
    """X, Y, Z and the vector's length on one scale. The slider takes its path from this figure."""
    clock_ms = drawing.clock_ms(beat.times_s)
    rows = dict(zip("XYZ", beat.xyz_mv, strict=True)) | {"Length": np.linalg.norm(beat.xyz_mv, axis=0)}
    span = 1.1 * max(np.ptp(values) for values in rows.values())
    layout: dict[str, Any] = {
        "xaxis": {"title": {"text": TIME_TITLE}, "range": clock_ms[[0, -1]], "anchor": "y4"} | _BARE,
        "yaxis5": {"range": [0, 1], "visible": False, "fixedrange": True},
        "plot_bgcolor": "rgba(0, 0, 0, 0)",
        "showlegend": False,
        "margin": {"t": 22, "l": 60, "r": 12},
        "height": 360,
        "shapes": [],
        "annotations": [],
        "meta": {"clock": clock_ms.tolist(), "path": beat.xyz_mv.round(5).tolist(), "unit": drawing.unit},
    }
    traces = []
    for index, (name, values) in enumerate(rows.items()):
        middle, domain = (values.max() + values.min()) / 2, [0.78 - index / 4, 1 - index / 4]
        title = {"text": f"{name} ({drawing.unit})"}
        scale = {
            "title": title,
            "domain": domain,
            "range": [middle - span / 2, middle + span / 2],
            "nticks": 5,
            "tickfont": {"size": 10},
        }
        layout[name_axis(index).replace("y", "yaxis")] = scale | {"showgrid": False}
        style = {"line": {"color": theme.INK, "width": 1.5}, "hovertemplate": "%{x:.0f} ms: %{y:.3f}"}
        traces.append(go.Scatter(x=clock_ms, y=values, name=name, mode="lines", yaxis=name_axis(index), **style))
    for wave, loop in drawing.loops.items():
        start_ms, end_ms = drawing.clock_ms(loop.times_s[[0, -1]])
        layout["shapes"].append(shade(start_ms, end_ms, f"rgba(11, 100, 112, {0.12 if wave == 'QRS' else 0.05})"))
        place = {"x": (start_ms + end_ms) / 2, "y": 1, "yref": "paper", "yanchor": "bottom"}
        layout["annotations"].append({"text": f"<b>{wave}</b>", **place})
    line = {"color": VECTOR_COLOUR, "width": 2}
    traces.append(go.Scatter(x=[clock_ms[cursor]] * 2, y=[0, 1], yaxis="y5", mode="lines", line=line, **DECORATION))
    return go.Figure(traces, layout)


def time_slider(drawing: LoopScene, beat: Loop, cursor: int) -> Component:
    """It steps through the samples of `beat`, and asks nothing of the server."""
    slider = dbc.Input(type="range", min=0, max=beat.times_s.size - 1, step=1, value=cursor, className="form-range")
    time_ms, length = drawing.clock_ms(beat.times_s)[cursor], np.linalg.norm(beat.xyz_mv[:, cursor])
    return html.Div(
        [
            html.Button("Play", className="btn btn-sm btn-light", **attributes(data_play="")),
            html.Label([html.Span("Time in the beat", className="visually-hidden"), slider]),
            html.Output(f"{time_ms:.0f} ms, {length:.2f} {drawing.unit}".replace("-", "−")),
        ],
        className="time-slider",
    )


def _place(xyz_mv: FloatArray) -> dict[str, Any]:
    return {"x": xyz_mv[X], "y": xyz_mv[Z], "z": xyz_mv[Y]}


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


def _label_waves(drawing: LoopScene) -> list[str]:
    return [f"<b>{wave}</b>" for wave in drawing.loops]


def _draw_body_axes(limits: FloatArray) -> list[Any]:
    """Lines through the origin, with the side of the body at each end."""
    lines = [
        np.outer(np.eye(3)[axis], limits[axis] - np.array([-1, 1]) * LABEL_INSET_SHARE * np.ptp(limits[axis]))
        for axis in (X, Y, Z)
    ]
    text = [label for ends in ENDS for label in (*ends, "")]
    style = {"line": {"color": theme.MUTED, "width": 1.5}, "textfont": {"color": theme.MUTED, "size": 12}}
    return [go.Scatter3d(mode="lines+text", text=text, **style, **_place(_join(lines)), **DECORATION)]


def _label_ends(across: int, upright: int) -> list[dict[str, Any]]:
    """The side of the body at the middle of each edge."""
    (left, right), (bottom, top) = ENDS[across], ENDS[upright][:: -1 if upright == Y else 1]
    shared = {"xref": "x domain", "yref": "y domain", "font": {"size": 11, "color": theme.MUTED}}
    return [
        {"text": left, "x": 0, "y": 0.5, "xanchor": "left", "textangle": -90, **shared},
        {"text": right, "x": 1, "y": 0.5, "xanchor": "right", "textangle": 90, **shared},
        {"text": bottom, "x": 0.5, "y": 0, "yanchor": "bottom", **shared},
        {"text": top, "x": 0.5, "y": 1, "yanchor": "top", **shared},
    ]
