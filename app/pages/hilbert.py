"""The Hilbert page: a lead's own oscillations, and where in time and frequency they carry their energy."""

from functools import partial

from dash import Input

from app.pages import hilbert_job
from app.pages.hilbert_job import ENSEMBLE_CONTROLS, METHOD, RESULT, WINDOW_CONTROLS, WINDOW_FLOW, read_decomposition
from app.pages.window import draw_window, name_lead, read_scale
from app.views import Choice, Context, Panel, View
from components import theme
from components.analyses import hilbert as figures
from components.layout import Children, graph, notice
from components.traces import Row, feature_stats
from services.errors import CannotAnswerError
from services.features.hilbert import summarise_hilbert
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

USED = Choice(
    "modes",
    "Modes",
    {"1": "First", **{str(k): f"First {k}" for k in range(2, 9)}, "all": "All"},
    str(DEFAULT_MODE_COUNT),
)
MAP_SCALE = Choice("scale", "Scale", {"db": "dB", "linear": "Linear"})
MODE = Choice("mode", "Mode", {str(k): str(k) for k in range(1, 13)})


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
    advice = f"These modes hold only {share:.1%} of the energy, so most of each beat is in later ones. Try more modes."
    return [
        notice(advice) if share < FAINT_ENERGY_SHARE else None,
        graph(figures.plot_energy_surface(surface, read_scale(context)), "Energy surface"),
    ]


def draw_envelope(context: Context) -> Children:
    spectrum = _read_spectrum(context)
    return [
        _draw_stats(context, spectrum, "hht_envelope_area", "hht_envelope_peak_hz"),
        graph(figures.plot_envelope(find_envelope(spectrum), read_scale(context).unit), "Envelope of maximum energy"),
    ]


def draw_map(context: Context) -> Children:
    spectrum, decibels = _read_spectrum(context), context[MAP_SCALE] == "db"
    surface, maxima = map_energy(spectrum, MAP_COLUMNS), find_maxima(spectrum)
    return graph(
        figures.plot_energy_map(surface, maxima, read_scale(context), decibels=decibels), "Energy map", height=350
    )


def draw_maxima(context: Context) -> Children:
    spectrum = _read_spectrum(context)
    maxima = find_maxima(spectrum)
    if not maxima.times_s.size:
        raise CannotAnswerError("No whole second here has energy below 50 Hz. Use more modes, or a longer window.")
    return [
        _draw_stats(context, spectrum, "hht_mean_max_energy_mv2", "hht_mean_max_frequency_hz"),
        graph(figures.plot_maxima(maxima, read_scale(context)), "Maxima of each second"),
    ]


def draw_modes(context: Context) -> Children:
    decomposition = read_decomposition(context)
    spectrum = estimate_hilbert_spectrum(decomposition, None)
    used = _count_used(context) or len(decomposition.modes_mv)
    colour = theme.FLOW_COLOURS[context[WINDOW_FLOW]]
    whole = Row(name_lead(context), decomposition.trace_mv, "the sum of the rows", colour)
    return graph(figures.plot_modes(decomposition, spectrum, read_scale(context), whole, used), "Modes")


def draw_instantaneous(context: Context) -> Children:
    decomposition, number = read_decomposition(context), int(context[MODE])
    if number > len(decomposition.modes_mv):
        raise CannotAnswerError(
            f"The last mode of this window is mode {len(decomposition.modes_mv)}. Choose that one or an earlier one."
        )
    spectrum = estimate_hilbert_spectrum(decomposition, number)
    figure = figures.plot_instantaneous(decomposition, spectrum, number - 1, read_scale(context))
    return graph(figure, f"Instantaneous values of mode {number}")


_panel = partial(Panel, follows=ENSEMBLE_CONTROLS, inputs=(Input(RESULT, "data"),))

VIEW = View(
    "hilbert",
    "Hilbert",
    [
        Panel(
            "window",
            "",
            lambda context: draw_window(context, context[WINDOW_FLOW]),
            controls=ENSEMBLE_CONTROLS,
            ignores=(*ENSEMBLE_CONTROLS, METHOD, USED),
            fixed=hilbert_job.lay_out_job,
        ),
        _panel(
            "surface",
            "Energy surface",
            draw_surface,
            width=8,
            how_to_read="The trace is split into its own oscillations, the modes shown further down. At every instant "
            "each mode has one frequency and one energy, and this surface sets them out in time and frequency. Each "
            "QRS raises a range of peaks, and the quiet between beats is flat. Wide beats peak at lower frequencies "
            "than narrow ones. The first and last 0.1 s are left out. Drag to turn it.\n\n"
            "Plain **EMD** can mix fast and slow waves in one mode. **EEMD** averages the modes of many copies of the "
            "trace, each with a little seeded noise, which keeps the modes apart. **CEEMDAN** does so one mode at a "
            "time, and leaves less noise behind.",
            formula="H(t, f) = a(t)² of the mode whose instantaneous frequency is f",
        ),
        _panel(
            "envelope",
            "Envelope of maximum energy",
            draw_envelope,
            width=4,
            how_to_read="This is the skyline of the surface, seen along the time axis: the highest energy ever reached "
            "in each 1 Hz bin. Its area is larger for tall, sharp beats. One odd beat can raise it, and it only grows "
            "with the window, so compare windows of one length.",
            formula="Area = Σ maxₜ H(t, f) × 1 Hz, from 0 to 50 Hz",
        ),
        _panel(
            "map",
            "Energy map",
            draw_map,
            controls=(MAP_SCALE,),
            width=8,
            how_to_read="The surface from above. A spectrogram smears each wave over a band, but here each mode is one "
            "thin line, whose frequency can swing within a single beat. Rings mark each second's highest energy.",
            formula="dB = 10 log₁₀ H(t, f)",
        ),
        _panel(
            "maxima",
            "Maxima of each second",
            draw_maxima,
            width=4,
            how_to_read="For each whole second: its highest energy, and the frequency at which that came. Dotted lines "
            "are the means. The maximum is nearly always a QRS, so a low point is usually a second without a beat.",
            formula="E(k) = max H(t, f), for k ≤ t < k + 1 s",
        ),
        _panel(
            "modes",
            "Modes and residue",
            draw_modes,
            how_to_read="Draw one smooth curve through the trace's peaks and another through its troughs, subtract "
            "their mean, and repeat until what is left swings evenly about zero: that is the first mode. Take it away "
            "and start again for the next. The first modes hold the QRS and any noise, the middle ones the P and T "
            "waves, and the last ones wander. Each row has its own scale, and its label gives its mean frequency and "
            "its share of the modes' energy. Grey modes are left out of the surface.",
            formula="x(t) = c₁(t) + c₂(t) + … + cₙ(t) + r(t)",
        ),
        _panel(
            "instantaneous",
            "Instantaneous amplitude, frequency and energy",
            draw_instantaneous,
            controls=(MODE,),
            ignores=(USED,),
            how_to_read="The Hilbert transform turns a mode into a rotating arrow. Its length is the amplitude, "
            "the speed at which it turns is the frequency, and its length squared is the energy. Trust the frequency "
            "only where the amplitude is large: where a mode fades, it jumps about and can even go negative.",
            formula=("c(t) + i ĉ(t) = a(t) exp(i θ(t))", "f(t) = θ′(t) / 2π"),
        ),
    ],
    controls=(*WINDOW_CONTROLS, METHOD, USED),
    register=hilbert_job.register,
)
