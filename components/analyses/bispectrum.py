"""Figures of the bispectrum and the bicoherence."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import plotly.graph_objects as go

from components import theme
from components.language import _
from components.traces import DECORATION, title_colour_bar, title_plot
from services.arrays import FloatArray
from services.signal.transforms.bispectrum import Bispectrum
from services.signal.transforms.spectra import to_decibels

MAGNITUDE_RANGE_DB = 70
FIRST, SECOND = "f₁ (Hz)", "f₂ (Hz)"


@dataclass(frozen=True, eq=False)
class FrequencyMap:
    """A quantity over the plane of frequency pairs, ready to be drawn flat or in relief."""

    name: str
    title: str
    frequencies_hz: FloatArray
    values: FloatArray
    limits: tuple[float, float]

    @classmethod
    def of_magnitude(cls, bispectrum: Bispectrum, *, decibels: bool) -> Self:
        values = to_decibels(bispectrum.magnitude**2) if decibels else bispectrum.magnitude
        top = float(values.max())
        bottom = max(float(values.min()), top - MAGNITUDE_RANGE_DB) if decibels else 0.0
        title = _("Magnitude (dB)") if decibels else _("Magnitude (normalised)")
        return cls(_("Bispectrum"), title, bispectrum.frequencies_hz, values, (bottom, top))

    @classmethod
    def of_bicoherence(cls, bispectrum: Bispectrum) -> Self:
        title = _("Bicoherence (0 to 1)")
        return cls(_("Bicoherence"), title, bispectrum.frequencies_hz, bispectrum.bicoherence, (0, 1))

    @property
    def trace(self) -> dict[str, Any]:
        return {
            "x": self.frequencies_hz,
            "y": self.frequencies_hz,
            "z": self.values.astype(np.float32),
            "name": self.name,
            "hovertemplate": _("{f1} and {f2} Hz", f1="%{x:.2f}", f2="%{y:.2f}") + ": %{z:.3~g}<extra></extra>",
        }


def plot_map(plane: FrequencyMap) -> go.Figure:
    """A square heat map, with the diagonal about which it is mirrored."""
    half_hz = plane.frequencies_hz[0] / 2
    span = [half_hz, plane.frequencies_hz[-1] + half_hz]
    axis = {"range": span, "constrain": "domain", "showgrid": False}
    low, high = plane.limits
    colour_bar = title_colour_bar(plane.title, exponentformat="power")
    diagonal = {"color": "rgba(255, 255, 255, 0.6)", "width": 1}
    layout = {
        "annotations": [title_plot(plane.name)],
        "xaxis": axis | {"title": FIRST, "constraintoward": "right"},
        "yaxis": axis | {"title": SECOND, "scaleanchor": "x"},
        "shapes": [{"type": "line", "x0": span[0], "y0": span[0], "x1": span[1], "y1": span[1], "line": diagonal}],
        "showlegend": False,
        "height": 400,
        "margin": {"r": theme.MAP_MARGIN["r"]},
    }
    return go.Figure(go.Heatmap(zmin=low, zmax=high, colorbar=colour_bar, **plane.trace), layout)


def plot_bicoherence(bispectrum: Bispectrum, fmp_hz: float) -> go.Figure:
    """The map with its significance contour, and the line along which it is sliced."""
    plane, level = FrequencyMap.of_bicoherence(bispectrum), bispectrum.significance_level
    figure = plot_map(plane)
    if bispectrum.testable:
        contours = {"coloring": "none", "start": level, "end": level, "size": 1}
        grid = {key: plane.trace[key] for key in "xyz"}
        figure.add_contour(contours=contours, line={"color": theme.INK, "width": 1}, **grid, **DECORATION)
        ticks = [x for x in (0, 0.2, 0.4, 0.6, 0.8, 1) if abs(x - level) > 0.05]
        labels = [*(f"{x:g}" for x in ticks), f"<b>{level:.2f}</b>"]
        figure.data[0].colorbar.update(tickvals=[*ticks, level], ticktext=labels, ticks="inside", ticklen=4)
    if (row := bispectrum.find_slice(fmp_hz)) is not None:
        slice_hz = plane.frequencies_hz[row]
        across = {"x0": 0, "x1": 1, "xref": "x domain", "y0": slice_hz, "y1": slice_hz}
        figure.add_shape(type="line", line={"color": theme.ORANGE, "width": 2, "dash": "dash"}, **across)
    return figure


def plot_surface(plane: FrequencyMap) -> go.Figure:
    low, high = plane.limits
    trace = plane.trace | {"z": plane.trace["z"].clip(low, high)}
    scene = {
        "xaxis": {"title": FIRST, "tickangle": 0},
        "yaxis": {"title": SECOND, "tickangle": 0},
        "zaxis": {
            "title": plane.title,
            "range": [low, high + (high - low) / 100],
            "nticks": 5,
            "labelalias": {"0": " "},
            "exponentformat": "power",
        },
        "aspectratio": {"x": 1, "y": 1, "z": 0.55},
        "camera": {"eye": {"x": 1.35, "y": 0.95, "z": 0.95}, "center": {"z": -0.18}},
    }
    layout = {"title": {"text": plane.name, "x": 0.5}, "scene": scene, "margin": {"l": 0, "r": 0, "b": 0}}
    surface = go.Surface(cmin=low, cmax=high, showscale=False, **trace)
    return go.Figure(surface, layout | {"height": 440})


def plot_slice(bispectrum: Bispectrum, row: int) -> go.Figure:
    """The bicoherence of one frequency with each of the others. The filled points are those that the sFSB counts."""
    frequencies_hz, values = bispectrum.frequencies_hz, bispectrum.bicoherence[row]
    lines = [
        go.Scatter(x=frequencies_hz, y=values, mode="lines", line={"color": theme.MUTED, "width": 1}, **DECORATION)
    ]
    above = bispectrum.significant[row]
    below_name = _("Not significant") if bispectrum.testable else _("Too few segments to test")
    for name, chosen, fill in ((_("Significant"), above, theme.ORANGE), (below_name, ~above, "white")):
        marker = {"color": fill, "size": 7, "line": {"color": theme.ORANGE, "width": 1.3}}
        points = {"x": frequencies_hz[chosen], "y": values[chosen], "hovertemplate": "%{x:.2f} Hz: %{y:.2f}"}
        lines.append(go.Scatter(name=name, mode="markers", marker=marker, cliponaxis=False, **points))
    if bispectrum.testable:
        level = bispectrum.significance_level
        across = {"x": [0, frequencies_hz[-1]], "y": [level, level], "line": {"color": theme.INK, "dash": "dot"}}
        lines.append(
            go.Scatter(name=_("Significance level, {level:.2f}", level=level), mode="lines", hoverinfo="skip", **across)
        )
    layout = {
        "xaxis": {
            "title": _("f₁ (Hz), with f₂ = {hz:.3g} Hz", hz=frequencies_hz[row]),
            "range": [0, frequencies_hz[-1]],
        },
        "yaxis": {"title": _("Bicoherence (0 to 1)"), "range": [0, 1.04]},
        "height": 306,
    }
    return go.Figure(lines, layout)
