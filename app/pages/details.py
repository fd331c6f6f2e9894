"""The details dialog, and the page that asks for what a file lacks before it can open."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dash_bootstrap_components as dbc
from dash import ClientsideFunction, Dash, Input, Output, State, html
from dash.development.base_component import Component

from app.views import current_library, draw_safely, refresh, require_click
from components.language import _
from components.layout import Children, icon, notice
from components.library.details import FIELDS, details_form, part_question, rate_question, write_number
from services.errors import LatidoError, MissingRateError, SeveralPartsError
from services.formats.options import parse_leads, parse_rate, parse_unit
from services.formats.patient import MAX_AGE_YEARS, parse_sex
from services.library.corrections import Corrections
from services.library.entry import Entry
from services.signal.plausibility import guess_rate

_TYPED = ("rate", "leads", "age", "part")


def ask(entry: Entry, error: LatidoError) -> Component:
    if isinstance(error, SeveralPartsError):
        question = part_question(error.preview)
    elif isinstance(error, MissingRateError):
        guess = error.preview and guess_rate(error.preview.values, error.preview.sample_count)
        question = rate_question(entry, error.message, error.preview, guess)
    else:
        question = [html.H2(_("This record does not open")), html.P(_(error.message)), details_form(entry)]
    return html.Section(question, className="panel question")


def opener() -> Component:
    return html.Button([icon("pencil"), _("Edit details")], id="details-open", className="text-button")


def dialog() -> Component:
    return dbc.Modal([dbc.ModalHeader(html.H2(_("Details"))), dbc.ModalBody(id="details-body")], id="details")


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("details", "describeRate"),
        Output("details-outcome", "children"),
        Input("details-rate", "value"),
        Input("details-outcome", "data-samples"),
        Input("details-outcome", "data-beats-per-sample"),
    )

    @app.callback(
        Output("details", "is_open"),
        Output("details-body", "children"),
        Input("details-open", "n_clicks"),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def open_details(clicks: int | None, record_id: str) -> tuple[bool, Children]:
        require_click(clicks)
        return True, draw_safely(lambda: details_form(current_library().entry(record_id)))

    @app.callback(
        Output("details-error", "children"),
        inputs={
            "presses": [Input("details-save", "n_clicks"), *(Input(f"details-{x}", "n_submit") for x in _TYPED)],
            "form": {field: State(f"details-{field}", "value") for field in FIELDS},
            "record_id": State("record-id", "value"),
        },
        prevent_initial_call=True,
    )
    def save_details(presses: list[int | None], form: dict[str, Any], record_id: str) -> Children:
        require_click(*presses)
        return _correct(record_id, lambda entry: _read_form(entry, **form))

    @app.callback(
        Output("part-error", "children"),
        Input("part-save", "n_clicks"),
        State("part-choice", "value"),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def save_part(clicks: int | None, part: Any, record_id: str) -> Children:
        require_click(clicks)
        return _correct(record_id, lambda entry: replace(entry.corrections, part=_read_part(part)))


def _correct(record_id: str, read: Callable[[Entry], Corrections]) -> Children:
    try:
        current_library().correct(record_id, read(current_library().entry(record_id)))
    except LatidoError as error:
        return notice(error.message, "warning")
    refresh("reload")
    return None


def _read_form(entry: Entry, rate: Any, unit: Any, leads: Any, age: Any, sex: Any, part: Any) -> Corrections:
    summary, stored = entry.summary, entry.corrections
    rate, age = _read_number(rate), _read_number(age)
    waiting = not summary.leads
    if waiting and not rate and _read_part(part) == stored.part:
        raise LatidoError("rate_not_given", "The record cannot open without its sampling rate. Give the rate in Hz.")
    # While a record waits for its rate, the form cannot show the file's age and sex, so empty means untouched.
    patient_given = not waiting or bool(age) or sex != "unknown"
    # A number that was only left standing keeps all its digits, and an assumed rate its warning.
    rate_hz = stored.rate_hz if rate == write_number(summary.rate_hz) else parse_rate(rate) if rate else None
    return Corrections(
        rate_hz,
        None if unit == "file" else parse_unit(str(unit)),
        parse_leads(str(leads or "")) or None,
        patient_given,
        summary.age_years if age == write_number(summary.age_years) else _read_age(age),
        parse_sex(str(sex)),
        _read_part(part),
    )


def _read_number(typed: Any) -> str:
    """What was typed, with a point for a decimal comma. The comma of 1,000 stays, to be refused."""
    return re.sub(r",(?!\d{3}$)", ".", "" if typed is None else str(typed).strip()[:32])


def _read_age(text: str) -> float | None:
    if text and not (re.fullmatch(r"\d+\.?\d*|\.\d+", text) and float(text) <= MAX_AGE_YEARS):
        raise LatidoError(
            "bad_age",
            "The age must be a number from 0 to {most} years. Leave it empty if it is not known.",
            most=MAX_AGE_YEARS,
        )
    return float(text) if text else None


def _read_part(part: Any) -> str | None:
    return str(part or "").strip()[:64] or None
