"""The home page: the drop zone, the examples and the library."""

from typing import Any

import dash_bootstrap_components as dbc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html
from dash.exceptions import PreventUpdate

from app.pages import progress
from app.views import current_library, draw_safely, new_revision
from components.layout import Children, caption, instead
from components.library import drop_zone, example_list, library_table
from services.library.examples import EXAMPLES

LISTED = 100


def draw() -> Children:
    search = dbc.Input(id="library-search", type="search", placeholder="Name", debounce=250, size="sm")
    return html.Div(
        [
            html.H1("An ECG reading you can question"),
            html.P(
                "The trace on paper, its measurements, findings with their evidence, and the signal from inside.",
                className="lede",
            ),
            html.Div([drop_zone(), example_list(EXAMPLES)], className="start"),
            html.Section(
                [
                    html.Header(
                        [
                            html.H2("Library"),
                            html.Label([html.Span("Find", className="control-label"), search], className="control"),
                        ]
                    ),
                    html.Div(html.P("Loading…", className="pending"), id="library", className="panel-body"),
                ],
                className="panel",
            ),
            dcc.ConfirmDialog(id="confirm-delete"),
            dcc.Store(id="to-delete"),
        ],
        className="home",
    )


def register(app: Dash) -> None:
    progress.register(app)

    @app.callback(Output("library", "children"), Input("library-search", "value"))
    def list_records(search: str | None) -> Children:
        return draw_safely(lambda: _draw_library(search or ""))

    @app.callback(Output("url", "href"), Input({"example": ALL}, "n_clicks"), prevent_initial_call=True)
    def open_example(clicks: list[int | None]) -> str:
        if not any(clicks):
            raise PreventUpdate
        return f"/records/{current_library().add_record(EXAMPLES[_clicked('example')].load()).id}"

    @app.callback(
        Output("confirm-delete", "displayed"),
        Output("confirm-delete", "message"),
        Output("to-delete", "data"),
        Input({"delete": ALL}, "n_clicks"),
        prevent_initial_call=True,
    )
    def ask_to_delete(clicks: list[int | None]) -> tuple[bool, str, str]:
        if not any(clicks):
            raise PreventUpdate
        entry = current_library().entry(_clicked("delete"))
        return True, f"Delete “{entry.name}” and its edits from the library? Your own file is not touched.", entry.id

    @app.callback(
        Output("reload", "data", allow_duplicate=True),
        Input("confirm-delete", "submit_n_clicks"),
        State("to-delete", "data"),
        prevent_initial_call=True,
    )
    def delete(confirmed: int | None, record_id: str) -> str:
        if not confirmed:
            raise PreventUpdate
        current_library().delete(record_id)
        return new_revision()


def _clicked(kind: str) -> str:
    identity: Any = ctx.triggered_id
    return identity[kind]


def _draw_library(search: str) -> Children:
    entries = [x for x in current_library().entries() if search.strip().casefold() in x.name.casefold()]
    if not entries:
        return instead("No record has that in its name." if search else "Nothing here yet. What you open is kept here.")
    more = f"The newest {LISTED} of {len(entries)} records. Find the others by name."
    return [library_table(entries[:LISTED]), caption(more) if len(entries) > LISTED else None]
