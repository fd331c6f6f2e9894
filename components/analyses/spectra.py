"""Figures of the Fourier, cosine, cepstral and wavelet views of one lead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from dash.development.base_component import Component

from components import theme
from components.layout import number, swatch, table
from components.traces import DECORATION, Row, Scale, plot_stack, shade, title_colour_bar
from services.arrays import FloatArray
from services.signal.flows import FLOW_NAMES
from services.signal.transforms.coefficients import Dct, Mfcc, WaveletLevel
from services.signal.transforms.spectra import Dft, Spectrogram, Spectrum, to_decibels

BAND_COLOUR = "rgba(11, 100, 112, 0.09)"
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
            name, unit, squares = "Power", f"{self.unit}²/Hz", spectrum.power
        elif isinstance(spectrum, Dft):
            name, unit, squares = "Magnitude", self.unit, spectrum.amplitude_mv**2
        else:
            name, unit, squares = "Magnitude", f"{self.unit}/√Hz", spectrum.power
        curve = to_decibels(squares) if self.decibels else np.sqrt(squares) if self.magnitude else squares
        shown = slice(1, np.searchsorted(spectrum.frequencies_hz, self.top_hz) + 1)
        return spectrum.frequencies_hz[shown], curve[shown], f"{name} ({'dB re 1 ' * self.decibels}{unit})"

    def lay_out(self, title: str) -> dict[str, Any]:
        return {
            "xaxis": {"title": {"text": "Frequency (Hz)"}, "range": [0, self.top_hz]},
            "yaxis": {"title": {"text": title}, "rangemode": "normal" if self.decibels else "tozero"},
            "height": 300,
        }


def plot_spectrum(spectrum: Spectrum, style: SpectrumStyle, name: str, colour: str) -> go.Figure:
    """One spectrum with its fMP marked, and for a DFT its useful band shaded."""
    frequencies_hz, curve, title = style.read(spectrum)
    figure = go.Figure(_draw_curve(frequencies_hz, curve, name, colour), style.lay_out(title))
    figure.update_layout(title=f"{name}, {spectrum.resolution_hz:.3g} Hz a bin", showlegend=False)
    if isinstance(spectrum, Dft) and spectrum.useful_band_hz[0] < style.top_hz:
        low_hz, high_hz = spectrum.useful_band_hz
        figure.add_shape(shade(low_hz - spectrum.resolution_hz / 2, high_hz + spectrum.resolution_hz / 2, BAND_COLOUR))
        place = {"x": min(high_hz, style.top_hz), "y": 1, "yref": "paper", "yanchor": "bottom", "xanchor": "right"}
        if high_hz > 0.55 * style.top_hz:
            figure.add_annotation(text="useful band", font={"color": theme.ACCENT, "size": 11}, **place)
        else:
            place |= {"yanchor": "top", "xanchor": "left", "y": 0.86}
            figure.add_annotation(text="← useful band", font={"color": theme.ACCENT, "size": 11}, **place)
    if spectrum.fmp_hz <= style.top_hz:
        peak = {"x": [spectrum.fmp_hz], "y": [curve[np.abs(frequencies_hz - spectrum.fmp_hz).argmin()]]}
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
    lines = [_draw_curve(x, y, FLOW_NAMES[flow], theme.FLOW_COLOURS[flow]) for flow, (x, y, _) in curves.items()]
    lines[0].update(line={"width": 5}, opacity=0.45)  # the raw curve must show from under a flow that matches it
    return go.Figure(lines, style.lay_out(next(iter(curves.values()))[2]) | {"showlegend": True})


def flow_spectra_table(spectra: Mapping[str, Spectrum]) -> Component:
    rows = [
        (
            [swatch(theme.FLOW_COLOURS[flow]), FLOW_NAMES[flow]],
            number(spectrum.fmp_hz, 2),
            number(spectrum.centroid_hz, 1),
            number(100 * spectrum.total_power_mv2 / spectra["raw"].total_power_mv2),
        )
        for flow, spectrum in spectra.items()
    ]
    return table(["Filter", "fMP (Hz)", "Centroid (Hz)", "Power kept (%)"], rows)


def plot_spectrogram(spectrogram: Spectrogram, scale: Scale, top_hz: float) -> go.Figure:
    shown = spectrogram.frequencies_hz <= top_hz
    decibels = to_decibels(spectrogram.power[shown]).astype(np.float32)
    image = go.Heatmap(
        x=scale.start_s + spectrogram.times_s,
        y=spectrogram.frequencies_hz[shown],
        z=decibels,
        zmin=decibels.max() - SPECTROGRAM_RANGE_DB,
        zmax=decibels.max(),
        name="Spectrogram",
        colorbar=title_colour_bar(f"Power (dB re 1 {scale.unit}²/Hz)"),
        hovertemplate="%{x:.2f} s, %{y:.1f} Hz: %{z:.0f} dB<extra></extra>",
    )
    frequency_axis = {"title": {"text": "Frequency (Hz)"}, "range": [0, top_hz], "showgrid": False}
    return go.Figure(
        image, {"xaxis": scale.time_axis, "yaxis": frequency_axis, "height": 280, "margin": theme.MAP_MARGIN}
    )


def plot_dct(dct: Dct, count: int, unit: str) -> go.Figure:
    heights = dct.coefficients_mv[:count]
    numbers = np.arange(1, heights.size + 1)
    stems = go.Scatter(
        x=numbers.repeat(3),
        y=np.outer(heights, [0, 1, np.nan]).ravel(),
        mode="lines",
        line={"color": theme.ACCENT},
        **DECORATION,
    )
    heads = go.Scatter(
        x=numbers,
        y=heights,
        name="DCT",
        mode="markers",
        marker={"color": theme.ACCENT, "size": 7 if count <= 50 else 4},
        text=[f"{frequency_hz:.2f} Hz" for frequency_hz in dct.frequencies_hz[:count]],
        hovertemplate=f"Coefficient %{{x}}, at %{{text}}: %{{y:.3~g}} {unit}<extra></extra>",
    )
    layout = {
        "xaxis": {"title": {"text": "Coefficient"}, "showgrid": False, "zeroline": False},
        "yaxis": {"title": {"text": f"Value ({unit})"}, "zerolinecolor": theme.MUTED},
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
        colorbar=title_colour_bar("SD from its row's mean" if standardised else "Value"),
        hovertemplate="%{x:.2f} s, coefficient %{y}: %{z:.2f}<extra></extra>",
    )
    return go.Figure(image, {"xaxis": scale.time_axis, **_lay_out_coefficients(len(mfcc.means))})


def plot_mfcc_means(mfcc: Mfcc, *, calibrated: bool) -> go.Figure:
    """The first mean is the level of the signal, which an uncalibrated record does not have."""
    numbers = np.arange(1 if calibrated else 2, len(mfcc.means) + 1)
    means = mfcc.means[numbers - 1]
    bars = go.Bar(x=means, y=numbers, name="MFCC means", orientation="h", marker={"color": theme.ACCENT})
    bars.hovertemplate = "Coefficient %{y}: %{x:.3f}<extra></extra>"
    labels = [
        {"x": 1, "xref": "paper", "xanchor": "right", "xshift": 48, "y": y, "text": number(mean, 2)}
        for y, mean in zip(numbers, means, strict=True)
    ]
    layout = _lay_out_coefficients(len(mfcc.means)) | {"annotations": labels, "margin": {"t": 8, "r": 52}}
    return go.Figure(bars, layout | {"xaxis": {"title": {"text": "Mean"}, "zerolinecolor": theme.MUTED}})


def plot_wavelet_levels(levels: Sequence[WaveletLevel], scale: Scale, name: str, colour: str) -> go.Figure:
    total = sum(level.trace_mv.var() for level in levels)
    rows = [
        Row(x.name, x.trace_mv, f"{_name_band(x.low_hz, x.high_hz)}, {x.trace_mv.var() / total:.1%}") for x in levels
    ]
    whole = Row(name, np.sum([level.trace_mv for level in levels], axis=0), "the sum of the levels", colour)
    return plot_stack([whole, *rows], scale)


def _draw_curve(frequencies_hz: FloatArray, curve: FloatArray, name: str, colour: str) -> go.Scatter:
    return go.Scatter(
        x=frequencies_hz,
        y=curve,
        name=name,
        mode="lines",
        line={"color": colour},
        hovertemplate="%{x:.2f} Hz: %{y:.3~g}",
    )


def _lay_out_coefficients(count: int) -> dict[str, Any]:
    axis = {"title": {"text": "Coefficient"}, "range": [0.5, count + 0.5], "dtick": 1, "showgrid": False}
    return {"yaxis": axis, "height": 320, "margin": {"t": 16}}


def _name_band(low_hz: float, high_hz: float) -> str:
    return "–".join(f"{edge:.0f}" if edge >= 10 else f"{edge:.2g}" for edge in (low_hz, high_hz)) + " Hz"
