"""The Hilbert page's decomposition: plain EMD at once, or an ensemble as a job to start and to cancel."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update

from app.pages.window import read_trace
from app.views import CONTEXT_STATE, FLOW, LEAD, LENGTH, REVISION, START, Choice, Context, Number, read_context
from components.language import _
from components.layout import Children, attributes
from services.analysis import Analysis
from services.errors import CannotAnswerError, LatidoError
from services.execution.processes import run_in_process
from services.execution.tasks import Progress, Tasks, TaskState
from services.features.hilbert import HILBERT_FLOW
from services.messages import N_
from services.signal.transforms import emd

POLL_MS = 400
ENSEMBLES = {"eemd": emd.decompose_eemd, "ceemdan": emd.decompose_ceemdan}

WINDOW_FLOW = replace(FLOW, default=HILBERT_FLOW)
WINDOW_CONTROLS = (LEAD, WINDOW_FLOW, LENGTH, START)
METHOD = Choice("method", N_("Method"), {name: name.upper() for name in ("emd", *ENSEMBLES)})
TRIALS = Choice(
    "trials", N_("Trials"), {str(count): str(count) for count in (20, 50, 100, 200)}, str(emd.DEFAULT_TRIALS)
)
NOISE = Number("noise", N_("Noise"), emd.DEFAULT_NOISE_SHARE, 0.01, 1, N_("SD"))
SEED = Number("seed", N_("Seed"), 0, 0, 999_999, whole=True)
ENSEMBLE_CONTROLS = (TRIALS, NOISE, SEED)
# Changes when a job's result is ready, so that the panels draw it.
RESULT = "job-result"

# One job at a time leaves the other cores to the pages, and a short queue keeps a class from piling up work.
jobs = Tasks(running=1, waiting=4, kept=32, keep_s=3600)


def read_decomposition(context: Context) -> emd.Decomposition:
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
    """The job's buttons stay in the page while it runs, so that they keep the keyboard's focus."""
    button = html.Button(_("Run"), id="job-button", className="btn btn-sm btn-primary")
    bar = html.Progress(id="job-progress", max="1", hidden=True, **attributes(aria_label=_("Progress")))
    return [
        html.Div([button, bar, html.Span(id="job-status", role="status")], id="job", className="job", hidden=True),
        dcc.Interval(id="job-poll", interval=POLL_MS, max_intervals=0),
        dcc.Store(id=RESULT),
    ]


def register(app: Dash) -> None:
    @app.callback(
        Output("job", "hidden"),
        Output("job-button", "children"),
        Output("job-button", "value"),
        Output("job-button", "hidden"),
        Output("job-progress", "value"),
        Output("job-progress", "hidden"),
        Output("job-status", "children"),
        Output("job-poll", "max_intervals"),
        Output(RESULT, "data"),
        Input("job-button", "n_clicks"),
        Input("job-poll", "n_intervals"),
        State("job-button", "value"),
        State(RESULT, "data"),
        Input(REVISION, "data"),
        *(Input(control.id, "value") for control in (*WINDOW_CONTROLS, METHOD, *ENSEMBLE_CONTROLS)),
        *CONTEXT_STATE,
    )
    def follow_job(clicks: int | None, polls: int | None, offer: str, drawn: str | None, *rest: Any) -> tuple[Any, ...]:
        try:
            context = read_context(*rest[-len(CONTEXT_STATE) :])
            if context[METHOD] not in ENSEMBLES:
                return True, *[no_update] * 8
            key, work = _define_job(context)
        except LatidoError:
            # The panels give the reason. The settings stay in view, since one of them may be at fault.
            return False, no_update, no_update, True, no_update, True, "", no_update, no_update
        name = context[METHOD].upper()
        pressed = clicks and "job-button.n_clicks" in ctx.triggered_prop_ids
        state = _press(offer, key, work) if pressed else jobs.states().get(key)
        active, done = bool(state and state.active), bool(state and state.stage == "done")
        return (
            False,
            _("Cancel") if active else _("Run {method}", method=name),
            "cancel" if active else "run",
            done,
            f"{state.done if state else 0:.3f}",
            not active,
            _describe_state(state, name),
            (polls or 0) + active,  # one poll at a time, so that a slow answer is never overtaken
            key if done and key != drawn else no_update if done or drawn is None else None,
        )


def _press(offer: str, key: str, work: Callable[[Progress], Any]) -> TaskState | None:
    """Do what the button said, even if the job has moved on since."""
    try:
        if offer == "cancel":
            jobs.cancel(key)
        elif jobs.state(key).stage != "done":
            jobs.start(key, "", work)
    except LatidoError as error:
        return TaskState(stage="failed", message=error.message)
    return jobs.states().get(key)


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
    trace = read_trace(context, context[WINDOW_FLOW])
    ensemble = emd.EnsembleSettings(int(context[TRIALS]), context[NOISE], int(context[SEED]))
    key = hashlib.sha256(f"{method} {ensemble} {rate_hz}".encode() + trace.tobytes()).hexdigest()
    return key, partial(run_in_process, partial(ENSEMBLES[method], trace, rate_hz, ensemble))


def _decompose(analysis: Analysis, samples: bytes) -> emd.Decomposition:
    return emd.decompose(np.frombuffer(samples), analysis.record.rate_hz)
