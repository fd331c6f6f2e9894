"""The cohort explorer. Its controls make a selection, which goes into the address and is drawn."""

import codecs
import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, urlencode

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update
from flask import Blueprint, Response, request, send_file

from app.pages import progress
from app.pages.cohorts.controls import draw_choices, draw_plot_choices, read_selection, read_settings
from app.views import current_library, draw_safely
from components.cohorts import page
from components.cohorts.plots import PLOTS
from components.cohorts.tables import shortcut
from components.language import _, ngettext
from components.layout import Children, attributes, notice
from services.cohorts.exploration import CohortGoneError, Exploration, explore, explore_exactly
from services.cohorts.export import list_sheets, tabulate_records, tabulate_statistics
from services.cohorts.selection import Selection
from services.cohorts.sources import NotComputedError
from services.library.results import READING
from services.messages import join
from services.spreadsheets import write_csv, write_xlsx

SLOT = "cohorts"
FINISHED = progress.finished_id(SLOT)
COMPUTE = {"cohort-compute": ALL}  # a pattern, since the button is in the page only at times
MOST_UNASKED = 500  # about a minute's work; for more, the user decides between waiting and a sample
OFFERED_SAMPLE = 100


def offer_to_compute(exploration: Exploration, lack: NotComputedError, *, asked: bool, retried: bool) -> Children:
    """The work's progress, or the question whether to start it. `retried` says that a task has only just ended."""
    library = exploration.library
    state = library.tasks.states().get(library.name_task(lack.record_ids, lack.computations))
    was_stopped = state is not None and (state.stage != "done" or retried)
    if asked or (state and state.active) or (lack.count <= MOST_UNASKED and not was_stopped):
        task_id = library.start(lack.record_ids, lack.computations)
        return html.Div(progress.follow(task_id, SLOT), className="instead computing")
    label = _("Compute for {count:,}", count=lack.count)
    buttons: Children = [html.Button(label, id={"cohort-compute": 0}, className="btn btn-sm btn-primary")]
    needs_all = exploration.dataset.is_chosen_by_reading and list(lack.computations) == [READING]
    if lack.count > OFFERED_SAMPLE * len(exploration.selection.groups or ()) and not needs_all:
        label = _("Sample {count} a group", count=OFFERED_SAMPLE)
        buttons.append(shortcut(label, "btn btn-sm btn-light", sample=OFFERED_SAMPLE))
    lacking = ngettext(
        "This is not yet computed for {count:,} record.", "This is not yet computed for {count:,} records.", lack.count
    )
    advice = _(state.message) if state and state.stage == "failed" else _("What is computed once is kept.")
    return html.Div([html.P(f"{lacking} {advice}"), html.Div(buttons)], className="instead computing")


routes = Blueprint("cohorts", __name__)
# Not a Store: one that is drawn anew takes back the value of the last.
QUERY = "cohort-query"


def draw(query: Mapping[str, str]) -> Children:
    try:
        exploration = _explore(Selection.parse(query))
    except CohortGoneError as error:
        return html.Div([_draw_title(), page.link_studies(None), _offer_cohorts(error)], className="explorer")
    settings = read_settings(exploration)
    plot = [
        html.Header(id="cohort-heading"),
        *draw_plot_choices(settings),
        html.Div(_draw_notes(exploration), id="cohort-notes"),
        html.Div(html.P(_("Computing…"), className="pending"), id="cohort-result", className="panel-body"),
    ]
    choices = draw_choices(settings, exploration.selection)
    parts = [
        _draw_title(),
        page.link_studies(exploration.selection.record),
        html.Section(choices, className="panel choices", **attributes(aria_label=_("Records and features"))),
        html.Div([html.Section(plot, className="panel"), html.Div(id="cohort-features", className="panel-body")]),
        html.Data(id=QUERY, value=exploration.selection.query, hidden=True),
        dcc.Store(id=FINISHED),
    ]
    return html.Div(parts, className="explorer", **attributes(data_routed=urlencode(query)))


def register(app: Dash) -> None:
    choices, entries = {"cohort-choice": ALL}, {"cohort-entry": ALL}

    @app.callback(
        Output(choices, "value"),
        Output(entries, "value"),
        Output(choices, "options"),
        Output({"cohort-field": ALL}, "hidden"),
        Output({"cohort-study": ALL}, "href"),
        Output("cohort-notes", "children"),
        Output(QUERY, "value"),
        Input(choices, "value"),
        Input(entries, "value"),
        Input(FINISHED, "data"),
        State(QUERY, "value"),
        prevent_initial_call=True,
    )
    def update_controls(_choices: list[Any], _entries: list[Any], _finished: str | None, query: str) -> tuple[Any, ...]:
        values = {_name(x): x.get("value") for inputs in ctx.inputs_list[:2] for x in inputs}
        moved = {_name({"id": x}) for x in ctx.triggered_prop_ids.values() if isinstance(x, dict)}
        asked = read_selection(values, moved, _parse(query))
        try:
            exploration = _explore(asked)
        except CohortGoneError:  # `show` says so
            kept = ([no_update] * len(outputs) for outputs in ctx.outputs_list[:5])
            return (*kept, None, asked.query)
        settings = read_settings(exploration)
        chosen, entered, _options, fields = ([_name(x) for x in outputs] for outputs in ctx.outputs_list[:4])
        # The list of features is long, and changes only with the cohort.
        same_features = moved and "source" not in moved
        changed = {x: settings[x].value for x in values if settings[x].value != values[x]}
        return (
            [changed.get(x, no_update) for x in chosen],
            [changed.get(x, no_update) for x in entered],
            [no_update if x == "add_features" and same_features else settings[x].listed for x in chosen],
            [not settings[x].shown for x in fields],
            page.address_studies(exploration.selection.record),
            _draw_notes(exploration),
            exploration.selection.query,
        )

    @app.callback(
        Output("cohort-heading", "children"),
        Output("cohort-result", "children"),
        Output("cohort-features", "children"),
        Input(QUERY, "value"),
        Input(FINISHED, "data"),
        Input(COMPUTE, "n_clicks"),
    )
    def show(query: str, _finished: str | None, clicks: list[int | None]) -> tuple[Children, ...]:
        try:
            exploration = _explore(_parse(query))
        except CohortGoneError as error:
            return None, _offer_cohorts(error), None
        asked = any(clicks) and isinstance(ctx.triggered_id, dict)
        below: list[Children] = []

        def draw_all() -> Children:
            try:
                result = page.draw_result(exploration)
                below.append(page.draw_features(exploration))
            except NotComputedError as lack:
                retried = FINISHED in ctx.triggered_prop_ids.values()
                return offer_to_compute(exploration, lack, asked=asked, retried=retried)
            return result

        result = draw_safely(draw_all)
        return page.draw_heading(exploration), result, [*below, page.draw_credit(exploration)]

    app.clientside_callback(
        ClientsideFunction("latido", "keepSelection"), Output(QUERY, "title"), Input(QUERY, "value")
    )
    app.clientside_callback(
        ClientsideFunction("latido", "followPoint"), Input(page.PLOT_ID, "clickData"), prevent_initial_call=True
    )


@routes.get("/cohorts/<any('comparison.xlsx', 'records.csv', 'statistics.csv'):name>")
def export(name: str) -> Response:
    """A download, which takes the page's own query."""
    exploration, file = explore_exactly(current_library(), Selection.parse(request.args)), io.BytesIO()
    if name == "comparison.xlsx":
        write_xlsx(list_sheets(exploration), file)
    else:
        file.write(codecs.BOM_UTF8)  # without it, Excel reads the text in the local code page
        write_csv((tabulate_records if name == "records.csv" else tabulate_statistics)(exploration), file)
    file.seek(0)
    return send_file(file, as_attachment=True, download_name=f"latido-{name}")


def _explore(asked: Selection) -> Exploration:
    return explore(current_library(), asked if asked.plot in PLOTS else replace(asked, plot=Selection.plot))


def _parse(query: str) -> Selection:
    return Selection.parse(dict(parse_qsl(str(query), keep_blank_values=True)))


def _name(part: Mapping[str, Any]) -> str:
    return next(iter(part["id"].values()))


def _draw_title() -> Children:
    return html.H1(_("Cohort explorer"), className="visually-hidden", **attributes(data_title=_("Cohorts · Latido")))


def _offer_cohorts(error: CohortGoneError) -> Children:
    links = [
        dcc.Link(x.name, href=f"/cohorts?{Selection(cohort=x.name).query}", className="btn btn-sm btn-light")
        for x in current_library().cohorts()
    ]
    said = [html.P(_(error.message), role="status"), html.Div(links)]
    return html.Div(said, className="instead computing", style={"gridColumn": "1 / -1"})


def _draw_notes(exploration: Exploration) -> Children:
    return notice(join(exploration.notes), "warning") if exploration.notes else None
