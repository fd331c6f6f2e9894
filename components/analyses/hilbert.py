"""Figures of a mode decomposition and its Hilbert spectrum."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sequential

from components import theme
from components.language import _
from components.traces import DECORATION, Row, Scale, draw_line, plot_stack, round_figures, title_colour_bar
from services.signal.transforms.hilbert import (
    MAX_FREQUENCY_HZ,
    Decomposition,
    EnergySurface,
    Envelope,
    HilbertSpectrum,
    Maxima,
)

SURFACE_COLUMNS = 150  # any finer, and the peaks of the energy surface turn to needles
# The map shows energy down to a ten-thousandth of its maximum, which takes in the P and T waves.
MAP_RANGE_DB = 40
# Under this share of its largest amplitude a mode is mostly noise, and so is its frequency.
STRONG_SHARE = 0.15
FAINT_COLOUR = "#b9d3d6"


def plot_modes(
    decomposition: Decomposition, spectrum: HilbertSpectrum, scale: Scale, whole: Row, used: int
) -> go.Figure:
    """The trace, its modes and the residue. The first `used` modes, which make the energy surface, stand out."""
    rows, grey = [], theme.FLOW_COLOURS["raw"]
    frequencies_hz, shares = spectrum.mean_frequency_hz, decomposition.energy_shares
    for index, mode in enumerate(decomposition.modes_mv):
        note = _("about {hz} Hz, {share:.0%}", hz=round_figures(frequencies_hz[index], 2), share=shares[index])
        rows.append(Row(_("Mode {number}", number=index + 1), mode, note, theme.ACCENT if index < used else grey))
    residue = Row(_("Residue"), decomposition.residue_mv, _("the trend that is left"), grey)
    return plot_stack([whole, *rows, residue], scale, row_px=58)


def plot_instantaneous(decomposition: Decomposition, spectrum: HilbertSpectrum, index: int, scale: Scale) -> go.Figure:
    frequency_hz = spectrum.frequency_hz[index]
    top_hz = float(1.25 * np.quantile(frequency_hz, 0.98))
    rows = [
        Row(_("Mode {number}", number=index + 1), decomposition.modes_mv[index], colour=theme.FLOW_COLOURS["raw"]),
        Row(_("Amplitude"), spectrum.amplitude_mv[index]),
        Row(_("Frequency"), frequency_hz, _("pale where the<br>mode is faint"), FAINT_COLOUR, "Hz", (0, top_hz)),
        Row(_("Energy"), spectrum.energy_mv2[index], unit=f"{scale.unit}²"),
    ]
    strong = spectrum.amplitude_mv[index] > STRONG_SHARE * spectrum.amplitude_mv[index].max()
    trusted = Row(_("Frequency"), np.where(strong, frequency_hz, np.nan), unit="Hz")
    return plot_stack(rows, scale, row_px=84).add_trace(draw_line(trusted, scale, yaxis="y3").update(DECORATION))


def plot_energy_surface(surface: EnergySurface, scale: Scale) -> go.Figure:
    title = _("Energy ({unit}²)", unit=scale.unit)
    relief = go.Surface(
        x=scale.start_s + surface.times_s,
        y=surface.frequencies_hz,
        z=surface.energy_mv2.astype(np.float32),
        name=_("Energy"),
        showscale=False,
        lighting={"ambient": 0.9, "diffuse": 0.35, "specular": 0},
        hovertemplate=f"%{{x:.2f}} s, %{{y}} Hz: %{{z:.3~g}} {scale.unit}²<extra></extra>",
    )
    scene = {
        "xaxis": scale.time_axis | {"tickangle": 0},
        "yaxis": _frequency_axis() | {"tickangle": 0},
        "zaxis": {"title": title, "nticks": 5, "labelalias": {"0": " "}},
        "aspectratio": {"x": 2.2, "y": 1.1, "z": 0.75},
        "camera": {"eye": {"x": 0.75, "y": -1.85, "z": 0.62}, "center": {"x": 0.06, "z": -0.24}},
    }
    return go.Figure(relief, {"scene": scene, "margin": theme.NO_MARGIN, "height": 370})


def plot_envelope(envelope: Envelope, unit: str) -> go.Figure:
    """The envelope as bars, so that the area on the screen is the area that is reported."""
    bars = go.Bar(
        x=envelope.frequencies_hz,
        y=envelope.energy_mv2,
        width=1,
        name=_("Envelope"),
        marker={"color": theme.ACCENT, "line": {"color": "white", "width": 0.5}},
        hovertemplate=f"%{{x}} Hz: %{{y:.3~g}} {unit}²<extra></extra>",
    )
    energy_axis = {"title": _("Maximum energy ({unit}²)", unit=unit)}
    return go.Figure(bars, {"xaxis": _frequency_axis(), "yaxis": energy_axis, "height": 300, "margin": {"t": 16}})


def plot_energy_map(surface: EnergySurface, maxima: Maxima, scale: Scale, *, decibels: bool) -> go.Figure:
    values, title = surface.energy_mv2, _("Energy ({unit}²)", unit=scale.unit)
    limits = {}
    if decibels:
        values = 10 * np.log10(np.where(values > 0, values, np.nan))
        top_db = float(np.nanmax(values, initial=-300))
        limits = {"zmin": top_db - MAP_RANGE_DB, "zmax": top_db}
        title = _("Energy (dB re 1 {unit}²)", unit=scale.unit)
    image = go.Heatmap(
        x=scale.start_s + surface.times_s,
        y=surface.frequencies_hz,
        z=values.astype(np.float32),
        name=_("Energy"),
        colorbar=title_colour_bar(title),
        hovertemplate="%{x:.2f} s, %{y} Hz: %{z:.3~g}<extra></extra>",
        **limits,
    )
    ring_px = 15 if maxima.times_s.size <= 20 else 9
    rings = go.Scatter(
        x=scale.start_s + maxima.times_s,
        y=maxima.frequencies_hz,
        name=_("Maximum of its second"),
        mode="markers",
        marker={"symbol": "circle-open", "color": "white", "size": ring_px, "line": {"width": 1.5}},
        hovertemplate="%{x:.2f} s, %{y:.1f} Hz",
    )
    bare = {"showgrid": False, "zeroline": False}  # a cell without energy shows the background
    layout = {"xaxis": scale.time_axis | bare, "yaxis": _frequency_axis() | bare, "plot_bgcolor": sequential.Viridis[0]}
    return go.Figure([image, rings], layout | {"showlegend": False, "height": 300, "margin": theme.MAP_MARGIN})


def plot_maxima(maxima: Maxima, scale: Scale) -> go.Figure:
    """Each second's highest energy above the frequency at which it came, with their means."""
    layout: dict[str, Any] = {"xaxis": scale.time_axis | {"anchor": "y2"}, "showlegend": False, "shapes": []}
    points = []
    for axis, title, values, domain in (
        ("y", _("Energy ({unit}²)", unit=scale.unit), maxima.energy_mv2, [0.55, 1]),
        ("y2", _("Frequency (Hz)"), maxima.frequencies_hz, [0, 0.45]),
    ):
        marker = {"color": theme.ACCENT, "size": 7}
        place = {"x": scale.start_s + maxima.times_s, "y": values, "yaxis": axis, "cliponaxis": False}
        points.append(go.Scatter(name=title, mode="markers", marker=marker, hovertemplate="%{y:.3~g}", **place))
        layout[axis.replace("y", "yaxis")] = {"title": title, "domain": domain, "rangemode": "tozero"}
        mean = {"xref": "paper", "x0": 0, "x1": 1, "yref": axis, "y0": values.mean(), "y1": values.mean()}
        layout["shapes"].append({"type": "line", "line": {"color": theme.ORANGE, "width": 1.3, "dash": "dot"}, **mean})
    return go.Figure(points, layout | {"height": 300, "margin": {"t": 16}})


def _frequency_axis() -> dict[str, Any]:
    return {"title": _("Frequency (Hz)"), "range": [0, MAX_FREQUENCY_HZ]}
