"""The beats page: which beats were found, the median beat's boundaries, and the rhythm. The first two can be edited."""

from typing import Any

import numpy as np
from dash import Dash, Input, Output, dcc, html, no_update
from dash.exceptions import PreventUpdate

from app.pages.window import read_scale
from app.views import (
    CONTEXT_STATE,
    LEAD,
    LENGTH,
    REVISION,
    START,
    Context,
    Many,
    Panel,
    Switch,
    View,
    current_library,
    new_revision,
    read_context,
)
from components.analyses import explain
from components.analyses.beats import (
    beat_editor,
    describe_disagreements,
    history_buttons,
    hrv_tables,
    measure_mark_offsets,
    plot_detectors,
    plot_poincare,
    plot_tachogram,
)
from components.analyses.beats_median import interval_stats, median_editor, plot_median_leads, require_median
from components.language import _, drop_flags
from components.layout import Children, caption, graph, notice, number, stats
from services.analysis import Analysis, editing
from services.arrays import FloatArray
from services.diagnosis.reading import diagnose
from services.edits import Edits
from services.errors import CannotAnswerError, LatidoError
from services.messages import N_
from services.signal.beats import Beats
from services.signal.beats.hrv import Hrv, measure_hrv
from services.signal.beats.third_party import DETECTOR_NAMES, detect_with, find_disagreements

COMMAND = "beats-command"  # the store in which assets/beats.js leaves what the reader just did
TACHOGRAM = "beats-tachogram-plot"
TACHOGRAM_S = 2400.0  # of a longer record, the stretch around the window is shown
RUN_UP_S = 10.0  # the other detectors start this long before the window, to have settled by then

DETECTORS = Many("detectors", N_("Detectors"), DETECTOR_NAMES)
MAGNIFY = Switch("magnify", N_("Magnify the small waves"))


def draw_strip(context: Context) -> Children:
    analysis, beats = context.analysis, context.analysis.beats
    headline = [
        (_("Heart rate"), number(analysis.measurements.heart_rate_bpm), "bpm"),
        (_("Beats in the record"), f"{len(beats):,}", ""),
        (_("Of another shape"), f"{np.count_nonzero(~beats.dominant):,}", ""),
    ]
    history = history_buttons(
        can_undo=current_library().can_undo(context.record_id),
        can_reset=analysis.edits != Edits(arms_swapped=analysis.edits.arms_swapped),
    )
    strip = beat_editor(analysis, context.trace("diagnostic"), read_scale(context), context[LEAD])
    return [html.Div([stats(headline), history], className="beats-head"), strip]


def draw_median(context: Context) -> Children:
    plot = median_editor(context.analysis, context[LEAD], magnify=context[MAGNIFY])
    few = len(context.analysis.quality.good_leads) == 1
    note = caption(_("One lead shows only part of each wave, so its QRS can read shorter than a 12-lead ECG's."))
    overruled = context.analysis.measurements.pr_ms and context.analysis.recall(diagnose).measurements.pr_ms is None
    doubt = notice(
        _("The rhythm reads as flutter or fibrillation, so the wave marked P is no P wave: no PR is reported.")
    )
    return [doubt if overruled else None, interval_stats(context.analysis), plot, note if few else None]


def draw_leads(context: Context) -> Children:
    count = require_median(context.analysis).beat_count
    note = _("The median of {count} dominant beats, drawn over the single beats in grey.", count=count)
    return [graph(plot_median_leads(context.analysis), _("Median beat by lead")), caption(note)]


def draw_detectors(context: Context) -> Children:
    if not context[DETECTORS]:
        raise CannotAnswerError("no_detector_chosen", "Choose at least one detector.")
    found_s, failures = {}, []
    for detector in context[DETECTORS]:
        try:
            found_s[detector] = _detect(context, detector)
        except CannotAnswerError as error:
            failures.append(notice(drop_flags(error)))
    if not found_s:
        return failures
    # Compared before they are cut to the window, so that two marks of a beat on its edge still agree.
    disputes = [x for x in find_disagreements(found_s) if context.start_s <= x.time_s < context.end_s]
    shown_s = {name: x[(x >= context.start_s) & (x < context.end_s)] for name, x in found_s.items()}
    figure = plot_detectors(context.trace("diagnostic"), read_scale(context), context[LEAD], shown_s, disputes)
    return [*failures, graph(figure, _("Detectors compared")), *describe_disagreements(shown_s, disputes)]


def _detect(context: Context, detector: str) -> FloatArray:
    start_s, end_s = max(0.0, context.start_s - RUN_UP_S), context.end_s + RUN_UP_S
    if detector == "latido":
        times_s = context.analysis.detected_beats.times_s
        return times_s[(times_s >= start_s) & (times_s < end_s)]
    part = context.record.window(start_s, end_s)
    return start_s + detect_with(detector, part.trace(context[LEAD]), part.rate_hz)


def _require_intervals(context: Context) -> Beats:
    beats = context.analysis.beats
    if context.analysis.problem or np.isfinite(beats.rr_s).sum() < 2:
        raise CannotAnswerError(
            "too_few_intervals", "This needs at least three beats in a row, and the record does not have them."
        )
    return beats


def _measure_hrv(analysis: Analysis) -> Hrv:
    return measure_hrv(analysis.beats)


def draw_tachogram(context: Context) -> Children:
    shown_s = min(context.record.duration_s, TACHOGRAM_S)
    first_s = min(context.start_s // (shown_s / 2) * (shown_s / 2) - shown_s / 4, context.record.duration_s - shown_s)
    figure = plot_tachogram(_require_intervals(context), shown_s, (context.start_s, context.end_s), max(0.0, first_s))
    hint = caption(_("Click an interval to bring its beats into the window.")) if figure.layout.shapes else None
    return [graph(figure, _("Tachogram"), id=TACHOGRAM), hint]


def draw_poincare(context: Context) -> Children:
    beats = _require_intervals(context)
    return graph(plot_poincare(beats, context.analysis.recall(_measure_hrv)), _("Poincaré plot"))


def draw_hrv(context: Context) -> Children:
    beats = _require_intervals(context)
    return hrv_tables(context.analysis.recall(_measure_hrv), beats)


def _read_mark(context: Context, mark_s: float) -> float:
    """The time of the beat whose mark was dropped here, so that a beat moves as far as its mark, in any lead."""
    strip = (context.analysis, context.trace("diagnostic"), read_scale(context))
    time_s = mark_s - measure_mark_offsets(*strip, np.array([mark_s]))[0]
    return mark_s - float(measure_mark_offsets(*strip, np.array([time_s]))[0])


def apply_command(command: dict[str, Any], context: Context) -> None:
    """Store the edit that a command asks for. Beats are in seconds and boundaries in ms, as on their figures."""
    analysis, library = context.analysis, current_library()
    match command:
        case {"action": "undo"}:
            return library.undo_edits(context.record_id)
        case {"action": "reset"}:
            return library.reset_edits(context.record_id)
        case {"target": "beat", "action": "add", "x": int(x) | float(x)}:
            edits = editing.add_beat(analysis, x, context[LEAD])
        case {"target": "beat", "action": "move", "key": int(key) | float(key), "x": int(x) | float(x)}:
            edits = editing.move_beat(analysis, key, _read_mark(context, x))
        case {"target": "beat", "action": "delete", "key": int(key) | float(key)}:
            edits = editing.delete_beat(analysis, key)
        case {"target": "boundary", "action": "add", "x": int(x) | float(x)}:
            edits = editing.add_wave(analysis, x / 1000)
        case {"target": "boundary", "action": "move", "key": str(name), "x": int(x) | float(x)}:
            edits = editing.move_boundary(analysis, name, x / 1000)
        case {"target": "boundary", "action": "delete", "key": str(name)}:
            edits = editing.delete_wave(analysis, name)
        case {"action": "add"}:
            raise CannotAnswerError("no_place_chosen", "Click the place on the figure first.")
        case _:
            raise CannotAnswerError("no_mark_chosen", "Click a mark on the figure first.")

    def replace_if_unchanged(current: Edits) -> Edits:
        if current != analysis.edits:
            raise CannotAnswerError(
                "edited_elsewhere", "The record was edited elsewhere at the same moment. Make the change again."
            )
        return edits

    return library.update_edits(context.record_id, replace_if_unchanged)


def register(app: Dash) -> None:
    @app.callback(
        Output(REVISION, "data", allow_duplicate=True),
        Output("beats-refusal", "children"),
        Output(COMMAND, "data"),  # emptied, or a page that is drawn anew would carry the command out again
        Input(COMMAND, "data"),
        *CONTEXT_STATE,
        prevent_initial_call=True,
    )
    def edit(command: dict[str, Any] | None, *state: Any) -> tuple[Any, Children, None]:
        if not command:
            raise PreventUpdate
        try:
            apply_command(command, read_context(*state))
        except LatidoError as error:
            # The key makes it a new element, so that the same refusal shows a second time.
            return no_update, html.Div(notice(drop_flags(error), "warning"), key=new_revision()), None
        return new_revision(), None, None

    @app.callback(
        Output(START.id, "value", allow_duplicate=True),
        Input(TACHOGRAM, "clickData", allow_optional=True),
        *CONTEXT_STATE,
        prevent_initial_call=True,
    )
    def go_to(click: dict[str, Any] | None, *state: Any) -> float | str:
        if not click:
            raise PreventUpdate
        context = read_context(*state)
        length_s = float(context[LENGTH])
        start_s = min(click["points"][0]["x"] - length_s / 2, context.record.duration_s - length_s)
        return START.write(max(0, round(start_s, 1)), context.analysis)


WINDOW = (LENGTH, START)
VIEW_CONTROLS = (LEAD, *WINDOW)
VIEW = View(
    "beats",
    N_("Beats"),
    [
        Panel(
            "strip",
            N_("Beats"),
            draw_strip,
            fixed=lambda context: [dcc.Store(COMMAND), html.Div(id="beats-refusal", role="alert")],
            **explain.BEATS,
        ),
        Panel(
            "median",
            N_("Median beat and wave boundaries"),
            draw_median,
            controls=[MAGNIFY],
            ignores=WINDOW,
            width=6,
            **explain.MEDIAN,
        ),
        Panel(
            "leads", N_("Median beat, lead by lead"), draw_leads, ignores=VIEW_CONTROLS, width=6, **explain.MEDIAN_LEADS
        ),
        Panel("detectors", N_("Detectors compared"), draw_detectors, controls=[DETECTORS], **explain.DETECTORS),
        Panel("tachogram", N_("Tachogram"), draw_tachogram, ignores=[LEAD], width=8, **explain.TACHOGRAM),
        Panel("poincare", N_("Poincaré plot"), draw_poincare, ignores=VIEW_CONTROLS, width=4, **explain.POINCARE),
        Panel("hrv", N_("Heart rate variability"), draw_hrv, ignores=VIEW_CONTROLS, **explain.HRV),
    ],
    controls=VIEW_CONTROLS,
    register=register,
)
