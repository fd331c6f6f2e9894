"""The home page: the drop zone, the examples, the work under way, the cohorts and the library's grid."""

from collections.abc import Mapping
from typing import Any

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update
from flask import Blueprint, Response, jsonify, request

from app.pages import label_dialog, library_dialogs, progress
from app.pages.library_dialogs import CHANGED
from app.views import current_library, draw_safely, require_click
from components.language import _, drop_flags
from components.layout import Children, attributes, instead
from components.library import home as parts
from components.library.grid import BLOCK_ROWS, CHOICES, describe_count, describe_row, filter_bar, grid, list_choices
from services.errors import LatidoError
from services.library.examples import EXAMPLES
from services.library.listing import RecordFilter, count_choices, select
from services.library.results import READING_TASK

# Up to this many records are analysed without asking. Minutes of work on every core wait for a click.
ANALYSED_UNASKED = 200
REFRESH_MS = 4000  # while an import runs

routes = Blueprint("library", __name__)
routes.add_url_rule("/library/tables", view_func=label_dialog.receive, methods=["POST"])


def draw(query: Mapping[str, str]) -> Children:
    selection = RecordFilter.of(query)
    lede = _("The trace on paper, its measurements, findings with their evidence, and the signal from inside.")
    count = html.Span(id="library-count", role="status")
    library = [
        html.Header([html.H2(_("Library")), count, parts.listed_menu()]),
        html.Div(id="library-empty"),
        filter_bar(selection),
        grid(selection),
    ]
    return html.Div(
        [
            html.H1(_("An ECG reading you can question")),
            html.P(lede, className="lede"),
            html.Div([parts.drop_zone(), parts.example_list(EXAMPLES)], className="start"),
            html.Div(id="library-tasks"),
            html.Div(id="library-cohorts"),
            html.Section(library, id="library", className="panel", **attributes(aria_label=_("Library"))),
            library_dialogs.lay_out(),
            dcc.Store(id=CHANGED),
            dcc.Interval(id="library-refresh", interval=REFRESH_MS, disabled=True),
        ],
        id="home",
        className=_css_class(),
    )


@routes.get("/library/rows")
def list_rows() -> Response:
    """One block of the grid, from `start`, of the selection that the other arguments give."""
    index, start = current_library().index(), max(0, request.args.get("start", 0, type=int))
    entries = select(index, RecordFilter.of(request.args))
    rows = [describe_row(entry, index.readings.get(entry.id)) for entry in entries[start : start + BLOCK_ROWS]]
    count, total = len(entries), len(index.listing.entries)
    return jsonify(rows=rows, count=count, total=total, caption=describe_count(count, total))


@routes.get("/library/imports/<task_id>.txt")
def save_report(task_id: str) -> Response:
    if (report := current_library().tasks.state(task_id).result) is None:
        raise LatidoError(
            "import_report_gone", "This import's lists are no longer kept. Import it again: nothing is duplicated."
        )
    problems = report.list_problems(drop_flags)
    lists = ["\n  ".join([f"{_(heading)}:", *map(_, items)]) for heading, items in problems.items()]
    text = "\n\n".join([_(report.describe()), *lists, *map(drop_flags, report.notes)])
    return Response(text, mimetype="text/plain", headers={"Content-Disposition": "attachment; filename=import.txt"})


def register(app: Dash) -> None:
    @app.callback(Output("url", "href"), Input({"example": ALL}, "n_clicks"), prevent_initial_call=True)
    def open_example(clicks: list[int | None]) -> str:
        require_click(*clicks)
        clicked: Any = ctx.triggered_id
        return f"/records/{current_library().add_record(EXAMPLES[clicked['example']].load()).id}"

    @app.callback(Output("library-tasks", "children"), Output("library-refresh", "disabled"), Input(CHANGED, "data"))
    def show_tasks(_changed: str | None) -> tuple[Children, bool]:
        drawn = draw_safely(_draw_tasks)
        return drawn, not any(state.active for state in current_library().tasks.states().values())

    @app.callback(
        Output("home", "className"),
        Output("library-empty", "children"),
        Output("library-cohorts", "children"),
        *(Output({"filter": name}, "options") for name in CHOICES),
        Input(CHANGED, "data"),
        Input("library-refresh", "n_intervals"),
        Input({"filter": "cohort"}, "value"),
        *(State({"filter": name}, "value") for name in CHOICES if name != "cohort"),
    )
    def show_contents(_changed: str | None, _ticks: int | None, *chosen: str | None) -> tuple[Any, ...]:
        selection = RecordFilter.of({name: str(value or "") for name, value in zip(CHOICES, chosen, strict=True)})
        try:
            index, cohorts = current_library().index(), current_library().cohorts()
        except LatidoError as error:
            return "home", instead(error), *[no_update] * (1 + len(CHOICES))
        empty = None if index.listing.entries else instead(_("Nothing here yet. What you open is kept here."))
        counts = count_choices(index, selection.cohort)
        options = [list_choices(selection, name, counts[name]) for name in CHOICES]
        return _css_class(), empty, parts.cohort_list(cohorts), *options

    app.clientside_callback(
        ClientsideFunction("latido", "listRecords"),
        Input({"filter": ALL}, "value"),
        Input("library-grid", "getRowsRequest"),
        Input(CHANGED, "data"),
        Input("library-refresh", "n_intervals"),
    )


def _css_class() -> str:
    return "home" if current_library().is_empty() else "home stocked"


def _draw_tasks() -> Children:
    """Every task under way, the outcome of each import, and an offer to analyse the records that lack a reading."""
    library = current_library()
    states = library.tasks.states()
    unread = [] if any(state.active for state in states.values()) else library.index().unread
    # Work that was cancelled or has failed is not started again behind the user's back.
    interrupted = any(
        state.stage != "done" and (task_id == READING_TASK or (state.result and state.result.records))
        for task_id, state in states.items()
    )
    if 0 < len(unread) <= ANALYSED_UNASKED and not interrupted:
        library.start_reading()
        states, unread = library.tasks.states(), []
    drawn = []
    for task_id, state in states.items():
        if state.active:
            drawn.append(progress.follow(task_id))
        elif state.result or (state.stage == "failed" and task_id == READING_TASK):
            drawn.append(parts.task_outcome(task_id, state))
    return [*drawn, parts.offer_analysis(len(unread)) if unread else None]
