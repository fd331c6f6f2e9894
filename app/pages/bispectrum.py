"""The bispectrum page: phase coupling between pairs of frequencies and their sum."""

from app.pages.window import draw_window, name_lead, read_scale, read_trace
from app.views import FLOW, SIGNAL_CONTROLS, Choice, Context, Panel, View
from components import theme
from components.analyses import explain
from components.analyses.bispectrum import FrequencyMap, plot_bicoherence, plot_map, plot_slice, plot_surface
from components.language import _
from components.layout import Children, caption, columns, graph, notice
from components.traces import Row, feature_stats, plot_stack
from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.bispectral import summarise_bispectrum
from services.messages import N_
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


SEGMENT = Choice("segment", N_("Segments"), {x: f"{x} s" for x in ("0.5", "1", "2", "4")}, f"{DEFAULT_SEGMENT_S:g}")
BAND = Choice("band", N_("Band"), _bands, f"{DEFAULT_BAND_HZ:g}")
SCALE = Choice("scale", N_("Magnitude"), {"linear": N_("Linear"), "db": "dB"})


def _estimate(context: Context) -> tuple[Bispectrum, float]:
    """The bispectrum and the fMP, both of the normalised trace."""
    trace, rate_hz = normalise_steps(read_trace(context))[-1][1], context.record.rate_hz
    bispectrum = estimate_bispectrum(trace, rate_hz, segment_s=float(context[SEGMENT]), band_hz=float(context[BAND]))
    return bispectrum, estimate_dft(trace, rate_hz).fmp_hz


def draw_maps(context: Context) -> Children:
    bispectrum, fmp_hz = _estimate(context)
    few = _(
        "Only {count} segments fit, and it takes {needed} before any bicoherence "
        "can be significant. Choose a longer window or shorter segments.",
        count=bispectrum.segment_count,
        needed=MIN_TESTABLE_SEGMENTS,
    )
    return [
        None if bispectrum.testable else notice(few, "warning"),
        feature_stats({"fmp_fft_hz": fmp_hz, **summarise_bispectrum(bispectrum, fmp_hz)}, calibrated=True),
        columns(
            graph(
                plot_map(FrequencyMap.of_magnitude(bispectrum, decibels=context[SCALE] == "db")), _("Bispectrum map")
            ),
            graph(plot_bicoherence(bispectrum, fmp_hz), _("Bicoherence map")),
        ),
    ]


def draw_surfaces(context: Context) -> Children:
    bispectrum, decibels = _estimate(context)[0], context[SCALE] == "db"
    return columns(
        graph(
            plot_surface(FrequencyMap.of_magnitude(bispectrum, decibels=decibels)),
            _("Bispectrum surface"),
            least_aspect=1.15,
        ),
        graph(plot_surface(FrequencyMap.of_bicoherence(bispectrum)), _("Bicoherence surface"), least_aspect=1.15),
    )


def draw_slice(context: Context) -> Children:
    bispectrum, fmp_hz = _estimate(context)
    row, count = bispectrum.find_slice(fmp_hz), bispectrum.count_significant(fmp_hz)
    if row is None:
        raise CannotAnswerError(
            "fmp_above_band", "The fMP, {hz:.1f} Hz, lies above this band. Choose a wider band.", hz=fmp_hz
        )
    counted = _(
        "sFSB: {count} of {total} frequencies are significant.", count=count, total=bispectrum.frequencies_hz.size
    )
    return [graph(plot_slice(bispectrum, row), _("Slice through the fMP")), None if count is None else caption(counted)]


def draw_normalisation(context: Context) -> Children:
    trace = read_trace(context)
    detrended, *scaled = normalise_steps(trace)
    rows = [
        Row(name_lead(context), trace, colour=theme.FLOW_COLOURS[context[FLOW]]),
        Row(*detrended),
        *(Row(*step, unit=_("scaled")) for step in scaled),
    ]
    return graph(plot_stack(rows, read_scale(context)), _("Normalisation steps"))


VIEW = View(
    "bispectrum",
    N_("Bispectrum"),
    [
        Panel("window", "", draw_window),
        Panel(
            "maps", N_("Bispectrum and bicoherence"), draw_maps, controls=(SEGMENT, BAND, SCALE), **explain.BISPECTRUM
        ),
        Panel("surfaces", N_("Surfaces"), draw_surfaces, follows=(SEGMENT, BAND, SCALE), **explain.SURFACES),
        Panel("slice", N_("Slice through the fMP"), draw_slice, follows=(SEGMENT, BAND), width=6, **explain.SLICE),
        Panel("normalisation", N_("Normalisation"), draw_normalisation, width=6, **explain.NORMALISATION),
    ],
    controls=SIGNAL_CONTROLS,
)
