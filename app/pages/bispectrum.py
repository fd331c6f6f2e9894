"""The bispectrum page: which pairs of frequencies keep step with their sum."""

from app.pages.window import draw_window, name_lead, read_scale, read_trace
from app.views import FLOW, SIGNAL_CONTROLS, Choice, Context, Panel, View
from components import theme
from components.analyses.bispectrum import FrequencyMap, plot_bicoherence, plot_map, plot_slice, plot_surface
from components.layout import Children, caption, columns, graph, notice
from components.traces import Row, feature_stats, plot_stack
from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.bispectral import summarise_bispectrum
from services.signal.flows import normalise_steps
from services.signal.transforms.bispectrum import (
    DEFAULT_BAND_HZ,
    DEFAULT_SEGMENT_S,
    MIN_TESTABLE_SEGMENTS,
    Bispectrum,
    estimate_bispectrum,
)
from services.signal.transforms.spectra import estimate_dft


def _bands(analysis: Analysis) -> dict[str, str]:
    """No higher than a quarter of the sampling rate, where f1 + f2 reaches Nyquist."""
    tops_hz = (min(top, analysis.record.rate_hz / 4) for top in (5, 10, DEFAULT_BAND_HZ, 40))
    return {f"{top:g}": f"0–{top:g} Hz" for top in tops_hz}


SEGMENT = Choice("segment", "Segments", {x: f"{x} s" for x in ("0.5", "1", "2", "4")}, f"{DEFAULT_SEGMENT_S:g}")
BAND = Choice("band", "Band", _bands, f"{DEFAULT_BAND_HZ:g}")
SCALE = Choice("scale", "Magnitude", {"linear": "Linear", "db": "dB"})


def _estimate(context: Context) -> tuple[Bispectrum, float]:
    """The bispectrum and the fMP, both of the normalised trace."""
    trace, rate_hz = normalise_steps(read_trace(context))[-1][1], context.record.rate_hz
    bispectrum = estimate_bispectrum(trace, rate_hz, segment_s=float(context[SEGMENT]), band_hz=float(context[BAND]))
    return bispectrum, estimate_dft(trace, rate_hz).fmp_hz


def draw_maps(context: Context) -> Children:
    bispectrum, fmp_hz = _estimate(context)
    few = (
        f"Only {bispectrum.segment_count} segments fit, and it takes {MIN_TESTABLE_SEGMENTS} before any bicoherence "
        "can be significant. Choose a longer window or shorter segments."
    )
    return [
        None if bispectrum.testable else notice(few, "warning"),
        feature_stats({"fmp_fft_hz": fmp_hz, **summarise_bispectrum(bispectrum, fmp_hz)}, calibrated=True),
        columns(
            graph(plot_map(FrequencyMap.of_magnitude(bispectrum, decibels=context[SCALE] == "db")), "Bispectrum map"),
            graph(plot_bicoherence(bispectrum, fmp_hz), "Bicoherence map"),
        ),
    ]


def draw_surfaces(context: Context) -> Children:
    bispectrum, _ = _estimate(context)
    sheets = (
        FrequencyMap.of_magnitude(bispectrum, decibels=context[SCALE] == "db"),
        FrequencyMap.of_bicoherence(bispectrum),
    )
    return columns(*(graph(plot_surface(sheet), f"{sheet.name} surface") for sheet in sheets))


def draw_slice(context: Context) -> Children:
    bispectrum, fmp_hz = _estimate(context)
    row, count = bispectrum.find_slice(fmp_hz), bispectrum.count_significant(fmp_hz)
    if row is None:
        raise CannotAnswerError(f"The fMP, {fmp_hz:.1f} Hz, lies above this band. Choose a wider band.")
    counted = f"sFSB: {count} of {bispectrum.frequencies_hz.size} frequencies are significant."
    return [graph(plot_slice(bispectrum, row), "Slice through the fMP"), None if count is None else caption(counted)]


def draw_normalisation(context: Context) -> Children:
    trace = read_trace(context)
    detrended, *scaled = normalise_steps(trace)
    rows = [
        Row(name_lead(context), trace, colour=theme.FLOW_COLOURS[context[FLOW]]),
        Row(*detrended),
        *(Row(*step, unit="scaled") for step in scaled),
    ]
    return graph(plot_stack(rows, read_scale(context)), "Normalisation steps")


VIEW = View(
    "bispectrum",
    "Bispectrum",
    [
        Panel("window", "", draw_window),
        Panel(
            "maps",
            "Bispectrum and bicoherence",
            draw_maps,
            controls=(SEGMENT, BAND, SCALE),
            how_to_read="A spectrum forgets phase. The **bispectrum** asks whether the waves at f₁, f₂ and f₁ + f₂ "
            "keep step from one segment to the next, as they do when they belong to one sharp, repeated shape. It is "
            "large where they are both strong and in step. **Bicoherence** divides their strength out: 1 is perfect "
            "step, and near 0 is none.\n\n"
            "A steady, slow rhythm is coupled almost everywhere, and a fast one in a grid at the multiples of its "
            "rate. Fibrillation is coupled less, and noise hardly at all. The dark "
            "contour is the significance level, and the dashed line is the slice through the fMP. The maps are "
            "mirrored about the diagonal, so only the principal triangle under it is counted. The level is generous: "
            "about 6% of the map of pure noise passes it.",
            formula=(
                "B(f₁, f₂) = Σ X(f₁) X(f₂) X*(f₁ + f₂), over N Hann segments that overlap by half",
                "Bicoherence = |B| / Σ |X(f₁) X(f₂) X*(f₁ + f₂)|",
                "Significance level = √(9.2 / 2N)",
            ),
        ),
        Panel(
            "surfaces",
            "Surfaces",
            draw_surfaces,
            follows=(SEGMENT, BAND, SCALE),
            how_to_read="Height and colour both show the value; drag a surface to turn it. On the linear scale, the "
            "bispectrum of a steady heart is a field of peaks at pairs of multiples of the heart rate. Bicoherence is "
            "a plateau where phases are locked, with pits where they are not.",
            formula="Height = |B(f₁, f₂)|, or 20 log₁₀ |B(f₁, f₂)| in dB",
        ),
        Panel(
            "slice",
            "Slice through the fMP",
            draw_slice,
            follows=(SEGMENT, BAND),
            width=6,
            how_to_read="Hold one frequency at the fMP, the strongest in the trace, and let the other run across the "
            "band. Each point above the dotted level is a frequency coupled to the fMP. Their number is the **sFSB**. "
            "It depends on the segments and the band, so compare it only at the same settings.",
            formula="sFSB = the number of f₁ for which bicoherence(f₁, fMP) > √(9.2 / 2N)",
        ),
        Panel(
            "normalisation",
            "Normalisation",
            draw_normalisation,
            width=6,
            how_to_read="The bispectrum grows with the cube of the amplitude, so the trace is brought to a common size "
            "first: a straight line is taken out, what is left is scaled to run from 0 to 1, and a line is taken out "
            "again to centre it. The last row is what the maps are computed from.",
            formula="Scaled = (x − min x) / (max x − min x)",
        ),
    ],
    controls=SIGNAL_CONTROLS,
)
