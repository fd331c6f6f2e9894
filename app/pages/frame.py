"""What surrounds every view of a record: its name and facts, the tabs, its warnings, and the downloads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl

import dash_bootstrap_components as dbc
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html, no_update, set_props
from dash.development.base_component import Component

from app.pages import details, library_dialogs, waiting
from app.views import REVISION, Context, View, current_library, draw_safely, new_revision, require_click
from app.views.view import lay_out_view
from components.language import _, drop_flags
from components.layout import Children, attributes, folded, instead, notice
from components.library.home import annotations, neighbour_links
from components.wording import describe_record
from services.analysis import Analysis
from services.analysis.notices import ARMS_REVERSED, POOR, describe_edits
from services.edits import Edits
from services.errors import LatidoError
from services.library.entry import Entry
from services.library.listing import RecordFilter, find_neighbours

MAX_OPEN_WARNINGS = 3


def masthead(*middle: Children) -> Component:
    brand = dcc.Link([html.Img(src="/assets/logo.svg", alt=""), "Latido"], href="/", className="brand")
    pages = {"/": _("Library"), "/cohorts": _("Cohorts"), "/models": _("Models")}
    links = html.Nav([dcc.Link(title, href=href) for href, title in pages.items()], className="site-links")
    failures = attributes(  # for assets/connection.js, which cannot ask for them once it needs them
        data_unanswered=_(
            "Latido does not answer, so your last change may not be saved. Check that it is still running, then try "
            "again."
        ),
        data_failed=_("Latido could not do that, so your last change may not be saved. Reload the page and try again."),
    )
    return html.Header([brand, html.Div(list(middle), className="subject"), links], className="masthead", **failures)


def draw(record_id: str, view: View, views: Sequence[View], query: Mapping[str, str]) -> Children:
    try:
        entry = current_library().entry(record_id)
    except LatidoError as error:
        return [masthead(), html.Main(instead(error))]
    title = html.H1(entry.name, **attributes(data_title=f"{entry.name} · {_(view.title)} · Latido"))
    # Not a Store: one that is drawn anew takes back the value of the last, which here would be another patient.
    store = html.Div([html.Data(id="record-id", value=record_id, hidden=True), library_dialogs.lay_out()])
    try:
        context = Context(record_id, current_library().analysis(record_id), query)
    except LatidoError as error:
        return [store, masthead(title, annotations(entry), _neighbours()), html.Main(details.ask(entry, error))]

    facts = html.Span(describe_record(entry.summary), className="facts")
    if wait := waiting.hold(context):
        return [store, masthead(title, facts, annotations(entry), _neighbours()), html.Main(wait)]
    tabs = [_tab(x.title, context.href(x.slug), current=x is view) for x in views]
    return [
        store,
        masthead(title, facts, details.opener(), annotations(entry)),
        html.Div([html.Nav(tabs, **attributes(aria_label=_("Views"))), _actions(entry)], className="tabs"),
        html.Main([html.Div(id="warnings"), draw_safely(lambda: lay_out_view(view, context))]),
        details.dialog(),
    ]


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("latido", "recallList"), Output("list-query", "value"), Input("record-id", "value")
    )

    @app.callback(
        Output("neighbours", "children"),
        Input("list-query", "value"),
        Input("record-id", "value"),
        Input("url", "pathname"),
    )
    def show_neighbours(query: str | None, record_id: str, path: str) -> Children:
        slug = "".join(path.strip("/").split("/")[2:3])
        return draw_safely(lambda: _draw_neighbours(record_id, query or "", slug))

    @app.callback(Output("warnings", "children"), Input(REVISION, "data"), Input("record-id", "value"))
    def warn(_revision: str | None, record_id: str) -> Children:
        return draw_safely(lambda: _draw_warnings(current_library().analysis(record_id)))

    @app.callback(
        Output(REVISION, "data", allow_duplicate=True),
        Input("swap-arms", "n_clicks"),
        State("swap-arms", "value"),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def set_arms(clicks: int | None, wanted: str, record_id: str) -> Any:
        """The button says which state it asks for, so that a second click or tab cannot take it back."""
        require_click(clicks)
        try:
            current_library().update_edits(record_id, lambda edits: replace(edits, arms_swapped=wanted == "swapped"))
        except LatidoError as error:
            set_props("arms-refusal", {"children": notice(drop_flags(error), "warning")})
            return no_update
        return new_revision()


def _tab(title: str, href: str, *, current: bool) -> Component:
    return dcc.Link(_(title), href=href, id={"tab": href}, className="view-link current" if current else "view-link")


def _neighbours() -> Component:
    """Previous and next follow the list as this tab last showed it, which only the browser knows."""
    return html.Div([html.Data(id="list-query", hidden=True), html.Div(id="neighbours", className="neighbours")])


def _draw_neighbours(record_id: str, query: str, slug: str) -> Children:
    index = current_library().index()
    place = find_neighbours(index, RecordFilter.of(dict(parse_qsl(query))), record_id)
    if place is None:
        place, query = find_neighbours(index, RecordFilter(), record_id), ""
    if place is None or place.count < 2:
        return None
    previous, following = (x and f"/records/{x}/{slug}".rstrip("/") for x in (place.previous_id, place.next_id))
    return neighbour_links(
        (previous, following),
        _("{number:,} of {count:,}", number=place.number, count=place.count),
        f"/?{query}".rstrip("?"),
    )


def _actions(entry: Entry) -> Component:
    def menu(label: str, files: Mapping[str, str]) -> Component:
        items = [
            dbc.DropdownMenuItem(name, href=f"/records/{entry.id}/{file}", external_link=True, className="download")
            for name, file in files.items()
        ]
        return dbc.DropdownMenu(items, label=label, size="sm", color="light", align_end=True)

    reports = {_("PDF, A4"): "report.pdf?paper=a4", _("PDF, Letter"): "report.pdf?paper=letter"}
    signals = {"CSV": "signal.csv", "EDF": "signal.edf", _("WFDB (zip)"): "signal.hea"}
    compare = dcc.Link(_("Compare with a cohort"), href=f"/cohorts?record={entry.id}", className="btn btn-sm btn-light")
    return html.Div(
        [_neighbours(), compare, menu(_("Export"), signals), menu(_("Report"), reports)], className="downloads"
    )


def _draw_warnings(analysis: Analysis) -> Children:
    swapped = analysis.edits.arms_swapped
    said_apart = {analysis.problem, ARMS_REVERSED, *describe_edits(Edits(arms_swapped=True))}
    others = [drop_flags(x) for x in analysis.warnings if x not in said_apart]
    notices = [notice(drop_flags(analysis.problem), "warning")] if analysis.problem else []
    if swapped or analysis.arms_reversed:
        label, wanted = (_("Undo"), "recorded") if swapped else (_("Correct it"), "swapped")
        button = html.Button(label, id="swap-arms", value=wanted, className="btn btn-sm btn-primary")
        corrected = _("The limb leads are corrected for exchanged arm electrodes.") + " " if swapped else ""
        doubt = _(ARMS_REVERSED) if analysis.arms_reversed else ""
        notices += [notice([corrected + doubt, button], "warning" if doubt else "info"), html.Div(id="arms-refusal")]
    if others:
        rest = others[MAX_OPEN_WARNINGS:]
        more = folded(_("{count} more", count=len(rest)), [html.Div(x) for x in rest]) if rest else None
        notices.append(
            notice([" ".join(others[:MAX_OPEN_WARNINGS]), more], "warning" if POOR in analysis.warnings else "info")
        )
    return notices
