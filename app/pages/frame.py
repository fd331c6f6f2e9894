"""What surrounds every view of a record: its name and facts, the tabs, its warnings, and the downloads."""

from collections.abc import Mapping, Sequence

import dash_bootstrap_components as dbc
from dash import Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from app.pages import details, waiting
from app.views import REVISION, Context, View, current_library, draw_safely, new_revision
from app.views.view import lay_out_view
from components.layout import Children, attributes, folded, instead, notice
from components.wording import describe_record
from services.analysis import Analysis
from services.edits import Edits
from services.errors import LatidoError
from services.library.entry import Entry
from services.signal.notices import ARMS_REVERSED, POOR, describe_edits

MAX_OPEN_WARNINGS = 3


def masthead(*middle: Children) -> Component:
    brand = dcc.Link([html.Img(src="/assets/logo.svg", alt=""), "Latido"], href="/", className="brand")
    links = html.Nav(
        [dcc.Link("Library", href="/"), dcc.Link("Cohorts", href="/cohorts"), dcc.Link("Models", href="/models")],
        className="site-links",
    )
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
        return [store, masthead(title), html.Main(details.ask(entry, error))]

    facts = html.Span(describe_record(entry.summary), className="facts")
    if wait := waiting.hold(context):
        return [store, masthead(title, facts), html.Main(wait)]
    tabs = [
        dcc.Link(x.title, href=context.href(x.slug), id={"tab": context.href(x.slug)}, className=_tab_class(x is view))
        for x in views
    ]
    return [
        store,
        masthead(title, facts, details.opener()),
        html.Div([html.Nav(tabs, **attributes(aria_label="Views")), _downloads(entry)], className="tabs"),
        html.Main([html.Div(id="warnings"), draw_safely(lambda: lay_out_view(view, context))]),
        details.dialog(),
    ]


def register(app: Dash) -> None:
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
        current_library().update_edits(record_id, Edits.swap_arms)
        return new_revision()


def _tab_class(current: bool) -> str:
    return "view-link current" if current else "view-link"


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
