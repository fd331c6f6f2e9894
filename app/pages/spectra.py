"""The spectra page: one window of one lead through the Fourier, cosine, cepstral and wavelet transforms."""

from app.pages.window import draw_window, name_lead, read_scale, read_trace
from app.views import FLOW, SIGNAL_CONTROLS, Choice, Context, Panel, Switch, View
from components import theme
from components.analyses import spectra as figures
from components.layout import Children, caption, columns, graph
from components.traces import feature_stats
from services.analysis import Analysis
from services.features.spectral import summarise_spectra
from services.signal.flows import FLOW_NAMES
from services.signal.transforms.coefficients import DCT_COUNT, estimate_dct, estimate_mfcc, split_wavelet_levels
from services.signal.transforms.spectra import estimate_dft, estimate_spectrogram, estimate_welch

_SCALES = {"linear": "Linear", "db": "dB"}


def _tops(analysis: Analysis) -> dict[str, str]:
    nyquist_hz = analysis.record.rate_hz / 2
    return {f"{top:g}": f"{top:.0f} Hz" for top in (*(x for x in (10, 40, 100) if x < nyquist_hz), nyquist_hz)}


def _choose_top(name: str, usual: str) -> Choice:
    return Choice(name, "Up to", _tops, lambda analysis: usual if usual in _tops(analysis) else [*_tops(analysis)][-1])


QUANTITY = Choice("quantity", "Show", {"power": "Power", "magnitude": "Magnitude"})
SCALE = Choice("scale", "Scale", _SCALES)
TOP = _choose_top("top", "40")
FLOWS_METHOD = Choice("flows-method", "By", {"welch": "Welch", "fft": "FFT"})
FLOWS_SCALE = Choice("flows-scale", "Scale", _SCALES, "db")
FLOWS_TOP = _choose_top("flows-top", "100")
FRAME = Choice("frame", "Frame", {x: f"{x} s" for x in ("0.125", "0.25", "1", "4")}, "0.25")
FRAME_TOP = _choose_top("frame-top", "40")
STEMS = Choice("stems", "First", {str(count): str(count) for count in (DCT_COUNT, 50, 200)})
STANDARDISED = Switch("standardised", "Standardise each row", True)
COARSEST = Choice("coarsest", "Down to about", {"15.625": "16 Hz", "3.9": "4 Hz", "0.98": "1 Hz"})


def draw_spectrum(context: Context) -> Children:
    trace, scale, colour = read_trace(context), read_scale(context), theme.FLOW_COLOURS[context[FLOW]]
    style = figures.SpectrumStyle(
        float(context[TOP]), scale.unit, context[SCALE] == "db", context[QUANTITY] == "magnitude"
    )
    dft, welch = estimate_dft(trace, scale.rate_hz), estimate_welch(trace, scale.rate_hz)
    return [
        feature_stats(summarise_spectra(dft, welch), calibrated=scale.calibrated),
        columns(
            graph(figures.plot_spectrum(dft, style, "FFT", colour), "FFT spectrum"),
            graph(figures.plot_spectrum(welch, style, "Welch", colour), "Welch spectrum"),
        ),
    ]


def draw_flows(context: Context) -> Children:
    scale = read_scale(context)
    estimate = estimate_welch if context[FLOWS_METHOD] == "welch" else estimate_dft
    spectra = {flow: estimate(read_trace(context, flow), scale.rate_hz) for flow in FLOW_NAMES}
    style = figures.SpectrumStyle(float(context[FLOWS_TOP]), scale.unit, context[FLOWS_SCALE] == "db")
    return columns(
        graph(figures.plot_flow_spectra(spectra, style), "Spectra of the flows"), figures.flow_spectra_table(spectra)
    )


def draw_spectrogram(context: Context) -> Children:
    spectrogram = estimate_spectrogram(read_trace(context), context.record.rate_hz, frame_s=float(context[FRAME]))
    return graph(figures.plot_spectrogram(spectrogram, read_scale(context), float(context[FRAME_TOP])), "Spectrogram")


def draw_dct(context: Context) -> Children:
    dct, count = estimate_dct(read_trace(context), context.record.rate_hz), int(context[STEMS])
    return [
        graph(figures.plot_dct(dct, count, read_scale(context).unit), "DCT coefficients"),
        caption(f"In a window of this length, these cosines reach {dct.frequencies_hz[:count][-1]:.2f} Hz."),
    ]


def draw_mfcc(context: Context) -> Children:
    mfcc, scale = estimate_mfcc(read_trace(context), context.record.rate_hz), read_scale(context)
    return columns(
        graph(figures.plot_mfcc(mfcc, scale, standardised=context[STANDARDISED]), "MFCC map"),
        graph(figures.plot_mfcc_means(mfcc, calibrated=scale.calibrated), "MFCC means"),
    )


def draw_wavelets(context: Context) -> Children:
    levels = split_wavelet_levels(read_trace(context), context.record.rate_hz, coarsest_hz=float(context[COARSEST]))
    name, colour = name_lead(context), theme.FLOW_COLOURS[context[FLOW]]
    return graph(figures.plot_wavelet_levels(levels, read_scale(context), name, colour), "Wavelet levels")


VIEW = View(
    "spectra",
    "Spectra",
    [
        Panel("window", "", draw_window),
        Panel(
            "spectrum",
            "Spectrum",
            draw_spectrum,
            controls=(QUANTITY, SCALE, TOP),
            how_to_read="A spectrum shows how much of each frequency the trace holds. A steady heart gives a comb: "
            "one tooth at the heart rate (1 Hz is 60 a minute) and one at each multiple of it. An irregular rhythm "
            "smears the comb. P and T waves lie below about 10 Hz, and the QRS reaches 40 Hz.\n\n"
            "The **FFT** takes the whole window at once, so it is sharp but noisy. **Welch** averages the spectra of "
            "overlapping segments of about a second, so it is smooth but blunt. The **fMP** is the frequency of "
            "maximum power: often the heart rate, sometimes a multiple of it. The shaded **useful band** runs from the "
            "first to the last frequency above 5% of that maximum.",
            formula=("X(k) = Σ x(n) exp(−2πi kn / N)", "Total energy = Σ |X(k)|² = N Σ x(n)²"),
        ),
        Panel(
            "flows",
            "Raw against the flows",
            draw_flows,
            controls=(FLOWS_METHOD, FLOWS_SCALE, FLOWS_TOP),
            ignores=(FLOW,),
            how_to_read="Where a flow's curve lies under the raw one, it has removed that frequency. Look for wander "
            "below 0.5 Hz (the FFT shows it best), for a spike of mains hum at 50 or 60 Hz, and for the cliff of each "
            "low-pass. What goes between 20 and 50 Hz is partly the QRS itself. Every 10 dB is a factor of ten.",
            formula="dB = 10 log₁₀ power",
        ),
        Panel(
            "spectrogram",
            "Spectrogram",
            draw_spectrogram,
            controls=(FRAME, FRAME_TOP),
            how_to_read="Each column is the spectrum of one short frame. With short frames, each QRS is a tall stripe "
            "and each T wave a low blob. With 4 s frames the beats blur together, and the heart rate and its multiples "
            "appear as level lines. No frame is sharp in both time and frequency.",
            formula="S(t, f) = |Σ x(n) w(n − t) exp(−2πi f n)|², where w is a Hann window",
        ),
        Panel(
            "dct",
            "Cosine transform (DCT)",
            draw_dct,
            controls=(STEMS,),
            width=4,
            how_to_read="The trace, band-passed at 0.5–40 Hz, is written as a sum of cosines. Each stem is the weight "
            "of one; the next has half a cycle more across the window. The first few are slower than the band, so they "
            "are nearly zero, and the first tall stems lie near the heart rate.",
            formula="C(k) = √(2/N) Σ x(n) cos(π (n + ½) k / N)",
        ),
        Panel(
            "mfcc",
            "Mel-frequency cepstrum (MFCC)",
            draw_mfcc,
            controls=(STANDARDISED,),
            width=8,
            how_to_read="Borrowed from speech recognition, these 13 numbers describe the shape of the spectrum in each "
            "frame of 300 ms. The first is its level, which rises at every beat; the second is its tilt from low to "
            "high frequencies; the later ones are ever finer ripples. Their means over the window serve as features. "
            "The first would drown the others, so the map scales each row by itself, unless you turn that off.",
            formula="MFCC = DCT of ln(power in 26 triangular mel bands from 0.5 to 40 Hz)",
        ),
        Panel(
            "wavelets",
            "Wavelet levels",
            draw_wavelets,
            controls=(COARSEST,),
            how_to_read="The db4 wavelet halves the band again and again, and unlike a spectrum keeps the timing. The "
            "finest details are mostly noise, the middle ones hold the QRS, and the approximation holds the slower "
            "waves. Each row has its own scale, and its label gives its band and its share of the power. Wavelet "
            "denoising shrinks the details and adds the levels up again.",
            formula="x = D₁ + D₂ + … + Dₙ + Aₙ",
        ),
    ],
    controls=SIGNAL_CONTROLS,
)
