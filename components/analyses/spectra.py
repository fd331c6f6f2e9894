"""Figures of the Fourier, cosine, cepstral and wavelet views of one lead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash.development.base_component import Component

from components import theme
from components.analyses.filters import name_flow
from components.language import _
from components.layout import number, table
from components.traces import DECORATION, Row, Scale, plot_stack, shade, title_colour_bar
from services.arrays import FloatArray
from services.signal.flows import FLOW_NAMES
from services.signal.transforms.spectra import Dct, Dft, Mfcc, Spectrogram, Spectrum, WaveletLevel, to_decibels

BAND_COLOUR = "rgba(11, 100, 112, 0.09)"
HEADROOM_SHARE = 0.12  # keeps the peak's label inside the plot, clear of the titles above
SPECTROGRAM_RANGE_DB = 50
# A cepstral coefficient that moves less than this is steady, and must not be blown up into a pattern.
STEADY_SD = 0.01


@dataclass(frozen=True)
class SpectrumStyle:
    top_hz: float
    unit: str = "mV"
    decibels: bool = False
    magnitude: bool = False

    def read(self, spectrum: Spectrum) -> tuple[FloatArray, FloatArray, str]:
        """The frequencies above 0 Hz that are shown, the curve, and the title of its axis."""
        if not self.magnitude:
            name, unit, squares = _("Power"), f"{self.unit}²/Hz", spectrum.power
        elif isinstance(spectrum, Dft):
            name, unit, squares = _("Magnitude"), self.unit, spectrum.amplitude_mv**2
        else:
            name, unit, squares = _("Magnitude"), f"{self.unit}/√Hz", spectrum.power
        curve = to_decibels(squares) if self.decibels else np.sqrt(squares) if self.magnitude else squares
        shown = slice(1, np.searchsorted(spectrum.frequencies_hz, self.top_hz) + 1)
        unit = _("dB re 1 {unit}", unit=unit) if self.decibels else unit
        return spectrum.frequencies_hz[shown], curve[shown], f"{name} ({unit})"

    def lay_out(self, title: str) -> dict[str, Any]:
        return {
            "xaxis": {"title": _("Frequency (Hz)"), "range": [0, self.top_hz]},
            "yaxis": {"title": title, "rangemode": "normal" if self.decibels else "tozero"},
            "height": 300,
        }


def plot_spectrum(spectrum: Spectrum, style: SpectrumStyle, name: str, colour: str) -> go.Figure:
    """One spectrum with its fMP marked, and for a DFT its useful band shaded."""
    frequencies_hz, curve, title = style.read(spectrum)
    figure = go.Figure(_draw_curve(frequencies_hz, curve, name, colour), style.lay_out(title))
    figure.update_layout(
        title=_("{method}, {hz:.3g} Hz a bin", method=name, hz=spectrum.resolution_hz), showlegend=False
    )
    if isinstance(spectrum, Dft) and spectrum.useful_band_hz[0] < style.top_hz:
        low_hz, high_hz = spectrum.useful_band_hz
        figure.add_shape(shade(low_hz - spectrum.resolution_hz / 2, high_hz + spectrum.resolution_hz / 2, BAND_COLOUR))
        place = {"x": min(high_hz, style.top_hz), "y": 1, "yref": "paper", "yanchor": "bottom", "xanchor": "right"}
        label = {"text": _("useful band"), "font": {"color": theme.ACCENT, "size": 11}} | place
        if high_hz <= 0.55 * style.top_hz:  # too narrow for its label
            label |= {"text": _("← useful band"), "yanchor": "top", "xanchor": "left", "y": 0.7}
        figure.add_annotation(label)
    if spectrum.fmp_hz <= style.top_hz:
        peak = {"x": [spectrum.fmp_hz], "y": [curve[np.abs(frequencies_hz - spectrum.fmp_hz).argmin()]]}
        figure.update_yaxes(autorangeoptions={"include": curve.max() + HEADROOM_SHARE * np.ptp(curve)})
        figure.add_scatter(
            mode="markers+text",
            text=[f" fMP {spectrum.fmp_hz:.2f} Hz "],
            textposition="top right" if spectrum.fmp_hz < 0.75 * style.top_hz else "top left",
            marker={"color": theme.ORANGE, "size": 8},
            cliponaxis=False,
            **peak,
            **DECORATION,
        )
    return figure


def plot_flow_spectra(spectra: Mapping[str, Spectrum], style: SpectrumStyle) -> go.Figure:
    curves = {flow: style.read(spectrum) for flow, spectrum in spectra.items()}
    lines = [_draw_curve(x, y, FLOW_NAMES[flow], theme.FLOW_COLOURS[flow]) for flow, (x, y, _title) in curves.items()]
    lines[0].update(line={"width": 5}, opacity=0.45)  # the raw curve must show from under a flow that matches it
    return go.Figure(lines, style.lay_out(next(iter(curves.values()))[2]) | {"showlegend": True})


def flow_spectra_table(spectra: Mapping[str, Spectrum]) -> Component:
    rows = [
        (
            name_flow(flow),
            number(spectrum.fmp_hz, 2),
            number(spectrum.centroid_hz, 1),
            number(100 * spectrum.total_power_mv2 / spectra["raw"].total_power_mv2),
        )
        for flow, spectrum in spectra.items()
    ]
    return table([_("Filter"), _("fMP (Hz)"), _("Centroid (Hz)"), _("Power kept (%)")], rows)


def plot_spectrogram(spectrogram: Spectrogram, scale: Scale, top_hz: float) -> go.Figure:
    shown = spectrogram.frequencies_hz <= top_hz
    decibels = to_decibels(spectrogram.power[shown]).astype(np.float32)
    image = go.Heatmap(
        x=scale.start_s + spectrogram.times_s,
        y=spectrogram.frequencies_hz[shown],
        z=decibels,
        zmin=decibels.max() - SPECTROGRAM_RANGE_DB,
        zmax=decibels.max(),
        name=_("Spectrogram"),
        colorbar=title_colour_bar(_("Power (dB re 1 {unit}²/Hz)", unit=scale.unit)),
        hovertemplate="%{x:.2f} s, %{y:.1f} Hz: %{z:.0f} dB<extra></extra>",
    )
    frequency_axis = {"title": _("Frequency (Hz)"), "range": [0, top_hz], "showgrid": False}
    layout = {"xaxis": scale.time_axis, "yaxis": frequency_axis, "height": 280, "margin": theme.MAP_MARGIN}
    return go.Figure(image, layout)


def plot_dct(dct: Dct, count: int, unit: str) -> go.Figure:
    heights = dct.coefficients_mv[:count]
    numbers = np.arange(1, heights.size + 1)
    path = {"x": numbers.repeat(3), "y": np.outer(heights, [0, 1, np.nan]).ravel()}
    stems = go.Scatter(mode="lines", line={"color": theme.ACCENT}, **path, **DECORATION)
    place = _("Coefficient {number}, at {frequency}", number="%{x}", frequency="%{text}")
    heads = go.Scatter(
        x=numbers,
        y=heights,
        name="DCT",
        mode="markers",
        marker={"color": theme.ACCENT, "size": 7 if count <= 50 else 4},
        text=[f"{frequency_hz:.2f} Hz" for frequency_hz in dct.frequencies_hz[:count]],
        hovertemplate=f"{place}: %{{y:.3~g}} {unit}<extra></extra>",
    )
    layout = {
        "xaxis": {"title": _("Coefficient"), "showgrid": False, "zeroline": False},
        "yaxis": {"title": _("Value ({unit})", unit=unit), "zerolinecolor": theme.MUTED},
        "showlegend": False,
        "margin": {"t": 16},
        "height": 320,
    }
    return go.Figure([stems, heads], layout)


def plot_mfcc(mfcc: Mfcc, scale: Scale, *, standardised: bool) -> go.Figure:
    spread = mfcc.coefficients.std(axis=1, keepdims=True).clip(min=STEADY_SD)
    image = go.Heatmap(
        x=scale.start_s + mfcc.times_s,
        y=np.arange(1, len(mfcc.means) + 1),
        z=(mfcc.coefficients - mfcc.means[:, None]) / spread if standardised else mfcc.coefficients,
        name="MFCC",
        colorbar=title_colour_bar(_("SD from its row's mean") if standardised else _("Value")),
        hovertemplate=_("{time} s, coefficient {number}", time="%{x:.2f}", number="%{y}") + ": %{z:.2f}<extra></extra>",
    )
    return go.Figure(image, {"xaxis": scale.time_axis, **_lay_out_coefficients(len(mfcc.means))})


def plot_mfcc_means(mfcc: Mfcc, *, calibrated: bool) -> go.Figure:
    """Each coefficient's mean. The first is the level of the signal, which an uncalibrated record does not have."""
    numbers = np.arange(1 if calibrated else 2, len(mfcc.means) + 1)
    means = mfcc.means[numbers - 1]
    bars = go.Bar(x=means, y=numbers, name=_("MFCC means"), orientation="h", marker={"color": theme.ACCENT})
    bars.hovertemplate = _("Coefficient {number}", number="%{y}") + ": %{x:.3f}<extra></extra>"
    labels = [
        {"x": 1, "xref": "paper", "xanchor": "right", "xshift": 48, "y": y, "text": number(mean, 2)}
        for y, mean in zip(numbers, means, strict=True)
    ]
    layout = _lay_out_coefficients(len(mfcc.means)) | {"annotations": labels, "margin": {"t": 8, "r": 52}}
    return go.Figure(bars, layout | {"xaxis": {"title": _("Mean"), "zerolinecolor": theme.MUTED}})


def plot_wavelet_levels(levels: Sequence[WaveletLevel], scale: Scale, name: str, colour: str) -> go.Figure:
    total = sum(level.trace_mv.var() for level in levels)
    rows = [
        Row(x.name, x.trace_mv, f"{_name_band(x.low_hz, x.high_hz)}, {x.trace_mv.var() / total:.1%}") for x in levels
    ]
    whole = Row(name, np.sum([level.trace_mv for level in levels], axis=0), _("the sum of the levels"), colour)
    return plot_stack([whole, *rows], scale)


def _draw_curve(frequencies_hz: FloatArray, curve: FloatArray, name: str, colour: str) -> go.Scatter:
    style = {"mode": "lines", "line": {"color": colour}, "hovertemplate": "%{x:.2f} Hz: %{y:.3~g}"}
    return go.Scatter(x=frequencies_hz, y=curve, name=_(name), **style)


def _lay_out_coefficients(count: int) -> dict[str, Any]:
    axis = {"title": _("Coefficient"), "range": [0.5, count + 0.5], "dtick": 1, "showgrid": False}
    return {"yaxis": axis, "height": 320, "margin": {"t": 16}}


def _name_band(low_hz: float, high_hz: float) -> str:
    return "–".join(f"{edge:.0f}" if edge >= 10 else f"{edge:.2g}" for edge in (low_hz, high_hz)) + " Hz"
