"""The Hilbert page: a lead's empirical modes and their energy. Plain EMD is drawn at once; an ensemble is a job."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props

from app.pages.window import draw_window, name_lead, read_scale, read_trace
from app.views import (
    CONTEXT_STATE,
    FLOW,
    LEAD,
    LENGTH,
    REVISION,
    START,
    Choice,
    Context,
    Number,
    Panel,
    View,
    read_context,
    require_click,
)
from components import theme
from components.analyses import explain
from components.analyses import hilbert as figures
from components.language import _
from components.layout import Children, attributes, graph, notice
from components.traces import Row, feature_stats
from services.analysis import Analysis
from services.errors import CannotAnswerError, LatidoError
from services.execution.processes import run_in_process
from services.execution.tasks import Progress, Tasks, TaskState
from services.features.hilbert import HILBERT_FLOW, summarise_hilbert
from services.messages import N_
from services.signal.transforms import hilbert

POLL_MS = 400
MAP_COLUMNS = 500  # a column every few pixels
# Noise, whether recorded or added by an ensemble, can fill the first modes and push the beats into later ones.
FAINT_ENERGY_SHARE = 0.05
ENSEMBLES = {"eemd": hilbert.decompose_eemd, "ceemdan": hilbert.decompose_ceemdan}

WINDOW_FLOW = replace(FLOW, default=HILBERT_FLOW)
WINDOW_CONTROLS = (LEAD, WINDOW_FLOW, LENGTH, START)
METHOD = Choice("method", N_("Method"), {name: name.upper() for name in ("emd", *ENSEMBLES)})
TRIALS = Choice("trials", N_("Trials"), ("20", "50", "100", "200"), str(hilbert.DEFAULT_TRIALS))
NOISE = Number("noise", N_("Noise"), hilbert.DEFAULT_NOISE_SHARE, 0.01, 1, N_("SD"))
SEED = Number("seed", N_("Seed"), 0, 0, 999_999, whole=True)
ENSEMBLE_CONTROLS = (TRIALS, NOISE, SEED)
_USED_LABELS = {"1": N_("First"), **{str(k): N_("First {count}", count=k) for k in range(2, 9)}, "all": N_("All")}
USED = Choice("modes", N_("Modes"), _USED_LABELS, str(hilbert.DEFAULT_MODE_COUNT))
MAP_SCALE = Choice("scale", N_("Scale"), {"db": "dB", "linear": N_("Linear")})
MODE = Choice("mode", N_("Mode"), [str(k) for k in range(1, 13)])
# Changes when a job's result is ready, so that the panels draw it.
RESULT = "job-result"
# The job that this tab last started. It is followed, and can be cancelled, whatever the controls say by now.
STARTED = "job-started"

# One job at a time leaves the other cores to the pages, and a short queue keeps a class from piling up work.
jobs = Tasks(running=1, waiting=4, kept=32, keep_s=3600)


def read_decomposition(context: Context) -> hilbert.Decomposition:
    if context[METHOD] in ENSEMBLES:
        if decomposition := jobs.state(_define_job(context)[0]).result:
            return decomposition
        name = context[METHOD].upper()
        raise CannotAnswerError(
            "ensemble_not_run", "This appears once {name} has been run, with the button above.", name=name
        )
    trace = read_trace(context, context[WINDOW_FLOW])
    return context.analysis.recall(_decompose, trace.astype(float).tobytes())


def lay_out_job(context: Context) -> Children:
    """Run and Cancel are two buttons in two places, so that a double click on one never presses the other."""
    run = html.Button(_("Run"), id="job-run", className="btn btn-sm btn-primary")
    bar = html.Progress(id="job-progress", max="1", hidden=True, **attributes(aria_label=_("Progress")))
    cancel = html.Button(_("Cancel"), id="job-cancel", className="btn btn-sm btn-light", hidden=True)
    return [
        html.Div([run, bar, cancel, html.Span(id="job-status", role="status")], id="job", className="job", hidden=True),
        dcc.Interval(id="job-poll", interval=POLL_MS, max_intervals=0),
        dcc.Store(id=RESULT),
        dcc.Store(id=STARTED, storage_type="session"),
    ]


def register(app: Dash) -> None:
    @app.callback(
        Output(STARTED, "data"),
        Input("job-run", "n_clicks"),
        State(STARTED, "data"),
        *CONTEXT_STATE,
        prevent_initial_call=True,
    )
    def run_job(clicks: int | None, started: str | None, *state: Any) -> str:
        """Start the job of the present settings, in place of this tab's earlier one."""
        require_click(clicks)
        try:
            key, work = _define_job(read_context(*state))
            if jobs.state(key).stage != "done":
                jobs.start(key, "", work)
        except LatidoError as error:
            set_props("job-status", {"children": _(error.message)})
            return cast(str, no_update)
        if started != key:
            jobs.cancel(str(started))
        return key

    @app.callback(Input("job-cancel", "n_clicks"), State("job-cancel", "value"), prevent_initial_call=True)
    def cancel_job(clicks: int | None, key: str | None) -> None:
        require_click(clicks)
        jobs.cancel(str(key))

    @app.callback(
        Output("job", "hidden"),
        Output("job-run", "children"),
        Output("job-run", "hidden"),
        Output("job-run", "aria-disabled"),  # a disabled button would lose the keyboard's focus
        Output("job-cancel", "value"),
        Output("job-cancel", "hidden"),
        Output("job-progress", "value"),
        Output("job-progress", "hidden"),
        Output("job-status", "children"),
        Output("job-poll", "max_intervals"),
        Output(RESULT, "data"),
        Input(STARTED, "data"),
        Input("job-poll", "n_intervals"),
        State(RESULT, "data"),
        Input(REVISION, "data"),
        *(Input(control.id, "value") for control in (*WINDOW_CONTROLS, METHOD, *ENSEMBLE_CONTROLS)),
        *CONTEXT_STATE,
    )
    def follow_job(started: str | None, polls: int | None, drawn: str | None, *rest: Any) -> tuple[Any, ...]:
        method, key = "", ""
        with suppress(LatidoError):  # the panels give the reason
            context = read_context(*rest)
            method = context[METHOD]
            key = _define_job(context)[0] if method in ENSEMBLES else ""
        states = jobs.states()
        running = next((x for x in (key, str(started)) if x in states and states[x].active), None)
        done = key in states and states[key].stage == "done"
        if running and running != key:
            status = _("A run with other settings is under way.")
        else:
            status = _describe_state(states.get(key), method.upper()) if key else ""
        return (
            method not in ENSEMBLES and not running,
            _("Run {method}", method=method.upper()),
            done or not key,
            "true" if running == key else "false",
            running,
            not running,
            f"{states[running].done if running else 0:.3f}",
            not running,
            status,
            (polls or 0) + bool(running),  # one poll at a time, so that a slow answer is never overtaken
            key if done and key != drawn else no_update if done or drawn is None or not key else None,
        )


def _describe_state(state: TaskState | None, method: str) -> str:
    if state is None:
        return _("{method} takes some seconds, so it runs in the background.", method=method)
    return {
        "waiting": _("Waiting for another job to finish."),
        "running": _("{share:.0%}", share=state.done) if state.done else _("Starting…"),
        "done": _("{method} is done.", method=method),
        "cancelled": _("Cancelled."),
        "failed": _(state.message),
    }[state.stage]


def _define_job(context: Context) -> tuple[str, Callable[[Progress], Any]]:
    """The job's id, which names everything that the result depends on, and its work."""
    method, rate_hz = context[METHOD], context.record.rate_hz
    if method not in ENSEMBLES:
        raise CannotAnswerError("no_ensemble_chosen", "Plain EMD needs no run. Choose EEMD or CEEMDAN first.")
    trace = read_trace(context, context[WINDOW_FLOW])
    ensemble = hilbert.EnsembleSettings(int(context[TRIALS]), context[NOISE], int(context[SEED]))
    key = hashlib.sha256(f"{method} {ensemble} {rate_hz}".encode() + trace.tobytes()).hexdigest()
    return key, partial(run_in_process, partial(ENSEMBLES[method], trace, rate_hz, ensemble))


def _decompose(analysis: Analysis, samples: bytes) -> hilbert.Decomposition:
    return hilbert.decompose(np.frombuffer(samples), analysis.record.rate_hz)


def _count_used(context: Context) -> int | None:
    return None if context[USED] == "all" else int(context[USED])


def _read_spectrum(context: Context) -> hilbert.HilbertSpectrum:
    return hilbert.estimate_hilbert_spectrum(read_decomposition(context), _count_used(context))


def _draw_stats(context: Context, spectrum: hilbert.HilbertSpectrum, *names: str) -> Children:
    values = summarise_hilbert([spectrum])
    return feature_stats({name: values[name] for name in names}, calibrated=context.record.calibrated)


def draw_surface(context: Context) -> Children:
    surface = hilbert.map_energy(_read_spectrum(context), figures.SURFACE_COLUMNS)
    share = read_decomposition(context).energy_shares[: _count_used(context)].sum()
    advice = _(
        "These modes hold only {share:.1%} of the energy, so most of each beat is in later ones. Try more modes.",
        share=share,
    )
    plot = graph(figures.plot_energy_surface(surface, read_scale(context)), _("Energy surface"), least_aspect=2.4)
    return [notice(advice) if share < FAINT_ENERGY_SHARE else None, plot]


def draw_envelope(context: Context) -> Children:
    spectrum = _read_spectrum(context)
    headline = _draw_stats(context, spectrum, "hht_envelope_area", "hht_envelope_peak_hz")
    figure = figures.plot_envelope(hilbert.find_envelope(spectrum), read_scale(context).unit)
    return [headline, graph(figure, _("Envelope of maximum energy"))]


def draw_map(context: Context) -> Children:
    spectrum, decibels = _read_spectrum(context), context[MAP_SCALE] == "db"
    surface, maxima = hilbert.map_energy(spectrum, MAP_COLUMNS), hilbert.find_maxima(spectrum)
    figure = figures.plot_energy_map(surface, maxima, read_scale(context), decibels=decibels)
    return graph(figure, _("Energy map"), height=350)


def draw_maxima(context: Context) -> Children:
    spectrum = _read_spectrum(context)
    maxima = hilbert.find_maxima(spectrum)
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
    spectrum = hilbert.estimate_hilbert_spectrum(decomposition, None)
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
    spectrum = hilbert.estimate_hilbert_spectrum(decomposition, number)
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
            fixed=lay_out_job,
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
    register=register,
)
