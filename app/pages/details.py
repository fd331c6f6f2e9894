"""What the user can say about a record: the question of a file that does not open as it is, and the details dialog."""

from typing import Any

import dash_bootstrap_components as dbc
from dash import Dash, Input, Output, State, html, no_update
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from app.views import current_library, draw_safely, new_revision
from components.details import FIELDS, details_form
from components.layout import Children, icon, notice
from services.errors import LatidoError, MissingRateError
from services.formats.options import parse_leads, parse_rate
from services.formats.source import MAX_AGE_YEARS, parse_sex
from services.library.entry import Corrections, Entry


def ask(entry: Entry, error: LatidoError) -> Component:
    heading = "What is the sampling rate?" if isinstance(error, MissingRateError) else "This record does not open"
    return html.Section([html.H2(heading), html.P(str(error)), details_form(entry)], className="panel question")


def opener() -> Component:
    return html.Button([icon("pencil"), "Edit details"], id="details-open", className="text-button")


def dialog() -> Component:
    return dbc.Modal([dbc.ModalHeader(html.H2("Details")), dbc.ModalBody(id="details-body")], id="details")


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
