"""The Hilbert page: a lead's empirical modes, and their energy in time and frequency."""

from functools import partial

from dash import Input

from app.pages import hilbert_job
from app.pages.hilbert_job import ENSEMBLE_CONTROLS, METHOD, RESULT, WINDOW_CONTROLS, WINDOW_FLOW, read_decomposition
from app.pages.window import draw_window, name_lead, read_scale
from app.views import Choice, Context, Panel, View
from components import theme
from components.analyses import explain
from components.analyses import hilbert as figures
from components.language import _
from components.layout import Children, graph, notice
from components.traces import Row, feature_stats
from services.errors import CannotAnswerError
from services.features.hilbert import summarise_hilbert
from services.messages import N_
from services.signal.transforms.hilbert import (
    DEFAULT_MODE_COUNT,
    HilbertSpectrum,
    estimate_hilbert_spectrum,
    find_envelope,
    find_maxima,
    map_energy,
)

# Finer than this, the peaks of the surface turn to needles; the flat map can take a column every few pixels.
SURFACE_COLUMNS = 150
MAP_COLUMNS = 500
# Noise, whether recorded or added by an ensemble, can fill the first modes and push the beats into later ones.
FAINT_ENERGY_SHARE = 0.05

_USED_LABELS = {"1": N_("First"), **{str(k): N_("First {count}", count=k) for k in range(2, 9)}, "all": N_("All")}
USED = Choice("modes", N_("Modes"), _USED_LABELS, str(DEFAULT_MODE_COUNT))
MAP_SCALE = Choice("scale", N_("Scale"), {"db": "dB", "linear": N_("Linear")})
MODE = Choice("mode", N_("Mode"), {str(k): str(k) for k in range(1, 13)})


def _count_used(context: Context) -> int | None:
    return None if context[USED] == "all" else int(context[USED])


def _read_spectrum(context: Context) -> HilbertSpectrum:
    return estimate_hilbert_spectrum(read_decomposition(context), _count_used(context))


def _draw_stats(context: Context, spectrum: HilbertSpectrum, *names: str) -> Children:
    values = summarise_hilbert([spectrum])
    return feature_stats({name: values[name] for name in names}, calibrated=context.record.calibrated)


def draw_surface(context: Context) -> Children:
    surface = map_energy(_read_spectrum(context), SURFACE_COLUMNS)
    share = read_decomposition(context).energy_shares[: _count_used(context)].sum()
    advice = _(
        "These modes hold only {share:.1%} of the energy, so most of each beat is in later ones. Try more modes.",
        share=share,
    )
    plot = graph(figures.plot_energy_surface(surface, read_scale(context)), _("Energy surface"))
    return [notice(advice) if share < FAINT_ENERGY_SHARE else None, plot]


def draw_envelope(context: Context) -> Children:
    spectrum = _read_spectrum(context)
    headline = _draw_stats(context, spectrum, "hht_envelope_area", "hht_envelope_peak_hz")
    figure = figures.plot_envelope(find_envelope(spectrum), read_scale(context).unit)
    return [headline, graph(figure, _("Envelope of maximum energy"))]


def draw_map(context: Context) -> Children:
    spectrum, decibels = _read_spectrum(context), context[MAP_SCALE] == "db"
    surface, maxima = map_energy(spectrum, MAP_COLUMNS), find_maxima(spectrum)
    figure = figures.plot_energy_map(surface, maxima, read_scale(context), decibels=decibels)
    return graph(figure, _("Energy map"), height=350)


def draw_maxima(context: Context) -> Children:
    spectrum = _read_spectrum(context)
    maxima = find_maxima(spectrum)
    if not maxima.times_s.size:
        raise CannotAnswerError(
            "hilbert_no_maxima", "No whole second here has energy below 50 Hz. Use more modes, or a longer window."
        )
    return [
        _draw_stats(context, spectrum, "hht_mean_max_energy_mv2", "hht_mean_max_frequency_hz"),
        graph(figures.plot_maxima(maxima, read_scale(context)), _("Maxima of each second")),
    ]


def draw_modes(context: Context) -> Children:
    decomposition = read_decomposition(context)
    spectrum = estimate_hilbert_spectrum(decomposition, None)
    used = _count_used(context) or len(decomposition.modes_mv)
    colour = theme.FLOW_COLOURS[context[WINDOW_FLOW]]
    whole = Row(name_lead(context), decomposition.trace_mv, _("the sum of the rows"), colour)
    return graph(figures.plot_modes(decomposition, spectrum, read_scale(context), whole, used), _("Modes"))


def draw_instantaneous(context: Context) -> Children:
    decomposition, number = read_decomposition(context), int(context[MODE])
    if number > (last := len(decomposition.modes_mv)):
        raise CannotAnswerError(
            "no_such_mode", "The last mode of this window is mode {last}. Choose that one or an earlier one.", last=last
        )
    spectrum = estimate_hilbert_spectrum(decomposition, number)
    figure = figures.plot_instantaneous(decomposition, spectrum, number - 1, read_scale(context))
    return graph(figure, _("Instantaneous values of mode {number}", number=number))


_panel = partial(Panel, follows=ENSEMBLE_CONTROLS, inputs=(Input(RESULT, "data"),))

VIEW = View(
    "hilbert",
    N_("Hilbert"),
    [
        Panel(
            "window",
            "",
            lambda context: draw_window(context, context[WINDOW_FLOW]),
            controls=ENSEMBLE_CONTROLS,
            ignores=(*ENSEMBLE_CONTROLS, METHOD, USED),
            fixed=hilbert_job.lay_out_job,
        ),
        _panel("surface", N_("Energy surface"), draw_surface, width=8, **explain.ENERGY_SURFACE),
        _panel("envelope", N_("Envelope of maximum energy"), draw_envelope, width=4, **explain.ENVELOPE),
        _panel("map", N_("Energy map"), draw_map, controls=(MAP_SCALE,), width=8, **explain.ENERGY_MAP),
        _panel("maxima", N_("Maxima of each second"), draw_maxima, width=4, **explain.MAXIMA),
        _panel("modes", N_("Modes and residue"), draw_modes, **explain.MODES),
        _panel(
            "instantaneous",
            N_("Instantaneous amplitude, frequency and energy"),
            draw_instantaneous,
            controls=(MODE,),
            ignores=(USED,),
            **explain.INSTANTANEOUS,
        ),
    ],
    controls=(*WINDOW_CONTROLS, METHOD, USED),
    register=hilbert_job.register,
)
