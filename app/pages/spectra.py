"""The spectra page: one window of one lead through the Fourier, cosine, cepstral and wavelet transforms."""

from app.pages.window import draw_window, name_lead, read_scale, read_trace
from app.views import FLOW, SIGNAL_CONTROLS, Choice, Context, Panel, Switch, View
from components import theme
from components.analyses import explain
from components.analyses import spectra as figures
from components.language import _
from components.layout import Children, caption, columns, graph
from components.traces import feature_stats
from services.analysis import Analysis
from services.features.spectral import summarise_spectra
from services.messages import N_
from services.signal.flows import FLOW_NAMES
from services.signal.transforms.spectra import (
    DCT_COUNT,
    estimate_dct,
    estimate_dft,
    estimate_mfcc,
    estimate_spectrogram,
    estimate_welch,
    split_wavelet_levels,
)

_SCALES = {"linear": N_("Linear"), "db": "dB"}


def _tops(analysis: Analysis) -> dict[str, str]:
    nyquist_hz = analysis.record.rate_hz / 2
    return {f"{top:g}": f"{top:.0f} Hz" for top in (*(x for x in (10, 40, 100) if x < nyquist_hz), nyquist_hz)}


def _choose_top(name: str, usual: str) -> Choice:
    return Choice(
        name, N_("Up to"), _tops, lambda analysis: usual if usual in _tops(analysis) else [*_tops(analysis)][-1]
    )


QUANTITY = Choice("quantity", N_("Show"), {"power": N_("Power"), "magnitude": N_("Magnitude")})
SCALE = Choice("scale", N_("Scale"), _SCALES)
TOP = _choose_top("top", "40")
FLOWS_METHOD = Choice("flows-method", N_("By"), {"welch": "Welch", "fft": "FFT"})
FLOWS_SCALE = Choice("flows-scale", N_("Scale"), _SCALES, "db")
FLOWS_TOP = _choose_top("flows-top", "100")
FRAME = Choice("frame", N_("Frame"), {x: f"{x} s" for x in ("0.125", "0.25", "1", "4")}, "0.25")
FRAME_TOP = _choose_top("frame-top", "40")
STEMS = Choice("stems", N_("First"), (str(DCT_COUNT), "50", "200"))
STANDARDISED = Switch("standardised", N_("Standardise each row"), True)
COARSEST = Choice("coarsest", N_("Down to about"), {"15.625": "16 Hz", "3.9": "4 Hz", "0.98": "1 Hz"})


def draw_spectrum(context: Context) -> Children:
    trace, scale, colour = read_trace(context), read_scale(context), theme.FLOW_COLOURS[context[FLOW]]
    style = figures.SpectrumStyle(
        float(context[TOP]), scale.unit, context[SCALE] == "db", context[QUANTITY] == "magnitude"
    )
    dft, welch = estimate_dft(trace, scale.rate_hz), estimate_welch(trace, scale.rate_hz)
    return [
        feature_stats(summarise_spectra(dft, welch), calibrated=scale.calibrated),
        columns(
            graph(figures.plot_spectrum(dft, style, "FFT", colour), _("FFT spectrum")),
            graph(figures.plot_spectrum(welch, style, "Welch", colour), _("Welch spectrum")),
        ),
    ]


def draw_flows(context: Context) -> Children:
    scale = read_scale(context)
    estimate = estimate_welch if context[FLOWS_METHOD] == "welch" else estimate_dft
    spectra = {flow: estimate(read_trace(context, flow), scale.rate_hz) for flow in FLOW_NAMES}
    style = figures.SpectrumStyle(float(context[FLOWS_TOP]), scale.unit, context[FLOWS_SCALE] == "db")
    return columns(
        graph(figures.plot_flow_spectra(spectra, style), _("Spectra of the flows")), figures.flow_spectra_table(spectra)
    )


def draw_spectrogram(context: Context) -> Children:
    spectrogram = estimate_spectrogram(read_trace(context), context.record.rate_hz, frame_s=float(context[FRAME]))
    return graph(
        figures.plot_spectrogram(spectrogram, read_scale(context), float(context[FRAME_TOP])), _("Spectrogram")
    )


def draw_dct(context: Context) -> Children:
    dct, count = estimate_dct(read_trace(context), context.record.rate_hz), int(context[STEMS])
    reach = _("In a window of this length, these cosines reach {hz:.2f} Hz.", hz=dct.frequencies_hz[:count][-1])
    return [graph(figures.plot_dct(dct, count, read_scale(context).unit), _("DCT coefficients")), caption(reach)]


def draw_mfcc(context: Context) -> Children:
    mfcc, scale = estimate_mfcc(read_trace(context), context.record.rate_hz), read_scale(context)
    return columns(
        graph(figures.plot_mfcc(mfcc, scale, standardised=context[STANDARDISED]), _("MFCC map")),
        graph(figures.plot_mfcc_means(mfcc, calibrated=scale.calibrated), _("MFCC means")),
    )


def draw_wavelets(context: Context) -> Children:
    levels = split_wavelet_levels(read_trace(context), context.record.rate_hz, coarsest_hz=float(context[COARSEST]))
    name, colour = name_lead(context), theme.FLOW_COLOURS[context[FLOW]]
    return graph(figures.plot_wavelet_levels(levels, read_scale(context), name, colour), _("Wavelet levels"))


VIEW = View(
    "spectra",
    N_("Spectra"),
    [
        Panel("window", "", draw_window),
        Panel("spectrum", N_("Spectrum"), draw_spectrum, controls=(QUANTITY, SCALE, TOP), **explain.SPECTRUM),
        Panel(
            "flows",
            N_("Raw against the flows"),
            draw_flows,
            controls=(FLOWS_METHOD, FLOWS_SCALE, FLOWS_TOP),
            ignores=(FLOW,),
            **explain.FLOW_SPECTRA,
        ),
        Panel("spectrogram", N_("Spectrogram"), draw_spectrogram, controls=(FRAME, FRAME_TOP), **explain.SPECTROGRAM),
        Panel("dct", N_("Cosine transform (DCT)"), draw_dct, controls=(STEMS,), width=4, **explain.DCT),
        Panel(
            "mfcc", N_("Mel-frequency cepstrum (MFCC)"), draw_mfcc, controls=(STANDARDISED,), width=8, **explain.MFCC
        ),
        Panel("wavelets", N_("Wavelet levels"), draw_wavelets, controls=(COARSEST,), **explain.WAVELETS),
    ],
    controls=SIGNAL_CONTROLS,
)
