"""The form in which the user corrects what was read or assumed about a record."""

from typing import Any

import dash_bootstrap_components as dbc
from dash import html
from dash.development.base_component import Component

from services.formats.options import UNIT_NAMES
from services.library.entry import Entry

FIELDS = ("rate", "unit", "leads", "age", "sex")


def details_form(entry: Entry) -> Component:
    summary, corrections = entry.summary, entry.corrections
    units: Any = [{"value": x, "label": name.capitalize()} for x, name in UNIT_NAMES.items()]
    sexes: Any = [{"value": x, "label": x.capitalize()} for x in ("unknown", "female", "male")]
    fields = [
        _field(
            "Sampling rate (Hz)",
            dbc.Input(id="details-rate", type="number", step="any", value=summary.rate_hz, autofocus=not summary.leads),
            "Hospital carts mostly use 500, MIT-BIH 360, the Polar H10 130.",
        ),
        _field(
            "Unit of the values",
            dbc.Select([{"value": "file", "label": "As read"}, *units], corrections.unit or "file", id="details-unit"),
            "A QRS is about 1 mV, or 1000 µV, high.",
        ),
        _field(
            "Lead names",
            dbc.Input(id="details-leads", value=", ".join(corrections.leads or ()), placeholder="As read"),
            "For a file without names, one for each column, such as I, II. Otherwise the leads to keep.",
            wide=True,
        ),
        _field("Age (years)", dbc.Input(id="details-age", type="number", step="any", value=summary.age_years)),
        _field("Sex", dbc.Select(sexes, summary.sex or "unknown", id="details-sex")),
    ]
    save = html.Button("Save" if summary.leads else "Open the record", id="details-save", className="btn btn-primary")
    return html.Div(
        [html.Div(fields, className="fields"), html.Div(id="details-error"), save], className="details-form"
    )


def _field(label: str, box: Component, hint: str = "", *, wide: bool = False) -> Component:
    parts = [html.Span(label), box, html.Small(hint) if hint else None]
    return html.Label(parts, className="wide" if wide else None)
