"""What surrounds every view of a record: its name and facts, the tabs, its warnings, and the downloads."""

from collections.abc import Mapping, Sequence
from typing import Any

import dash_bootstrap_components as dbc
from dash import Dash, Input, Output, State, dcc, html, no_update
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from app.views import REVISION, Context, View, current_library, draw_safely, new_revision
from app.views.view import lay_out_view
from components.details import FIELDS, details_form
from components.layout import Children, attributes, folded, icon, instead, notice
from components.wording import describe_record
from services.analysis import Analysis
from services.edits import Edits
from services.errors import LatidoError, MissingRateError
from services.formats.options import parse_leads, parse_rate
from services.formats.source import MAX_AGE_YEARS, parse_sex
from services.library.entry import Corrections, Entry
from services.signal.notices import ARMS_REVERSED, POOR, describe_edits

MAX_OPEN_WARNINGS = 3


def masthead(*middle: Children) -> Component:
    brand = dcc.Link([html.Img(src="/assets/logo.svg", alt=""), "Latido"], href="/", className="brand")
    links = html.Nav([dcc.Link("Library", href="/"), dcc.Link("Models", href="/models")], className="site-links")
    return html.Header([brand, html.Div(list(middle), className="subject"), links], className="masthead")


def draw(record_id: str, view: View, views: Sequence[View], query: Mapping[str, str]) -> Children:
    try:
        entry = current_library().entry(record_id)
    except LatidoError as error:
        return [masthead(), html.Main(instead(str(error)))]
    title = html.H1(entry.name, **attributes(data_title=f"{entry.name} · {view.title} · Latido"))
    # Not a Store: one that is drawn anew takes back the value of the last, which here would be another patient.
    store = html.Data(id="record-id", value=record_id, hidden=True)
    try:
        context = Context(record_id, current_library().analysis(record_id), query)
    except LatidoError as error:
        heading = "What is the sampling rate?" if isinstance(error, MissingRateError) else "This record does not open"
        question = html.Section([html.H2(heading), html.P(str(error)), details_form(entry)], className="panel question")
        return [store, masthead(title), html.Main(question)]

    facts = html.Span(describe_record(entry.summary), className="facts")
    edit = html.Button([icon("pencil"), "Edit details"], id="details-open", className="text-button")
    tabs = [
        dcc.Link(x.title, href=context.href(x.slug), id={"tab": context.href(x.slug)}, className=_tab_class(x is view))
        for x in views
    ]
    return [
        store,
        masthead(title, facts, edit),
        html.Div([html.Nav(tabs, **attributes(aria_label="Views")), _downloads(entry)], className="tabs"),
        html.Main([html.Div(id="warnings"), draw_safely(lambda: lay_out_view(view, context))]),
        dbc.Modal([dbc.ModalHeader(html.H2("Details")), dbc.ModalBody(id="details-body")], id="details"),
    ]


def register(app: Dash) -> None:
    @app.callback(
        Output("details", "is_open"),
        Output("details-body", "children"),
        Input("details-open", "n_clicks"),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def open_details(clicks: int | None, record_id: str) -> tuple[bool, Children]:
        if not clicks:
            raise PreventUpdate
        return True, draw_safely(lambda: details_form(current_library().entry(record_id)))

    @app.callback(Output("warnings", "children"), Input(REVISION, "data"), Input("record-id", "value"))
    def warn(_revision: str | None, record_id: str) -> Children:
        return draw_safely(lambda: _draw_warnings(current_library().analysis(record_id)))

    @app.callback(
        Output(REVISION, "data", allow_duplicate=True),
        Input("swap-arms", "n_clicks"),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def swap_arms(clicks: int | None, record_id: str) -> str:
        if not clicks:
            raise PreventUpdate
        current_library().push_edits(record_id, current_library().edits(record_id).swap_arms())
        return new_revision()

    @app.callback(
        Output("reload", "data"),
        Output("details-error", "children"),
        Input("details-save", "n_clicks"),
        *(Input(f"details-{field}", "n_submit") for field in ("rate", "leads", "age")),
        *(State(f"details-{field}", "value") for field in FIELDS),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def save_details(*arguments: Any) -> tuple[Any, Children]:
        if not any(arguments[:4]):
            raise PreventUpdate
        *values, record_id = arguments[4:]
        try:
            current_library().correct(record_id, _read_form(current_library().entry(record_id), *values))
        except LatidoError as error:
            return no_update, notice(str(error), "warning")
        return new_revision(), None


def _tab_class(current: bool) -> str:
    return "view-link current" if current else "view-link"


def _read_form(entry: Entry, rate: Any, unit: str, leads: str | None, age: Any, sex: str) -> Corrections:
    if age not in (None, "") and not 0 <= age <= MAX_AGE_YEARS:
        raise LatidoError(f"The age must be 0 to {MAX_AGE_YEARS} years. Leave it empty if it is not known.")
    age = None if age == "" else age
    # While a record waits for its rate, the form cannot show the file's age and sex, so empty means untouched.
    patient_given = bool(entry.summary.leads) or age is not None or sex != "unknown"
    # A rate that was only left standing in the form is still an assumption, and keeps its warning.
    untouched = rate in (None, "") or (rate == entry.summary.rate_hz and entry.corrections.rate_hz is None)
    return Corrections(
        None if untouched else parse_rate(str(rate)),
        None if unit == "file" else unit,
        parse_leads(leads or "") or None,
        patient_given,
        age,
        parse_sex(sex),
    )


def _downloads(entry: Entry) -> Component:
    def menu(label: str, files: Mapping[str, str]) -> Component:
        items = [
            dbc.DropdownMenuItem(name, href=f"/records/{entry.id}/{file}", external_link=True, className="download")
            for name, file in files.items()
        ]
        return dbc.DropdownMenu(items, label=label, size="sm", color="light", align_end=True)

    reports = {"PDF, A4": "report.pdf?paper=a4", "PDF, Letter": "report.pdf?paper=letter"}
    signals = {"CSV": "signal.csv", "EDF": "signal.edf", "WFDB (zip)": "signal.hea"}
    return html.Div([menu("Export", signals), menu("Report", reports)], className="downloads")


def _draw_warnings(analysis: Analysis) -> Children:
    swapped = analysis.edits.arms_swapped
    said_apart = {analysis.problem, ARMS_REVERSED, *describe_edits(Edits(arms_swapped=True))}
    others = [x for x in analysis.warnings if x not in said_apart]
    notices = [notice(analysis.problem, "warning")] if analysis.problem else []
    if swapped or analysis.arms_reversed:
        button = html.Button("Undo" if swapped else "Correct it", id="swap-arms", className="btn btn-sm btn-primary")
        corrected = "The limb leads are corrected for exchanged arm electrodes. " if swapped else ""
        doubt = ARMS_REVERSED if analysis.arms_reversed else ""
        notices.append(notice([corrected + doubt, button], "warning" if doubt else "info"))
    if others:
        rest = others[MAX_OPEN_WARNINGS:]
        more = folded(f"{len(rest)} more", [html.Div(x) for x in rest]) if rest else None
        notices.append(notice([" ".join(others[:MAX_OPEN_WARNINGS]), more], "warning" if POOR in others else "info"))
    return notices
