"""The form in which the user corrects what was read or assumed about a record, and the questions that a file raises."""

from collections.abc import Sequence
from typing import Any

import dash_bootstrap_components as dbc
import numpy as np
import plotly.graph_objects as go
from dash import dcc, html
from dash.development.base_component import Component

from components import theme
from components.language import _
from components.layout import Children, attributes, caption, folded, form_field, static_plot, table, translate
from components.library.grid import SEX_OPTIONS, list_options
from components.traces import plain
from services.formats.options import COUNTS
from services.formats.preview import Preview
from services.library.entry import Entry
from services.messages import N_
from services.signal.plausibility import RateGuess

FIELDS = ("rate", "unit", "leads", "age", "sex", "part")
PREVIEW_ROWS, PREVIEW_COLUMNS = 7, 3
SHOWN_S = 6.0
SHOWN_SAMPLES = 2500  # where no rate is known or guessed
_USUAL_RATES = N_("Hospital carts mostly use 500, MIT-BIH 360, the Polar H10 130.")
_GUESSED = N_("A guess, from the width and pace of the beats. Check it against the recorder.")


def details_form(entry: Entry) -> Component:
    fields = [_rate_field(entry.summary.rate_hz, _USUAL_RATES), *_list_other_fields(entry)]
    return _form([html.Div(fields, className="fields"), _part_field(entry)], _("Save"))


def rate_question(entry: Entry, reason: str, preview: Preview | None, guess: RateGuess | None) -> Children:
    """Ask for the sampling rate, with the best guess filled in. `assets/details.js` says what an answer would mean."""
    facts = attributes(
        data_samples=preview.sample_count if preview else 0,
        data_beats_per_sample=guess.heart_rate_bpm / 60 / guess.rate_hz if guess else 0,
    )
    answer = [
        _rate_field(guess.rate_hz if guess else None, _GUESSED if guess else _USUAL_RATES, focus=True),
        html.P(id="details-outcome", className="rate-outcome", role="status", **facts),
    ]
    others = folded(_("Unit, lead names and patient"), html.Div(_list_other_fields(entry), className="fields"))
    shown = round(SHOWN_S * guess.rate_hz) if guess else SHOWN_SAMPLES
    return [
        html.H2(_("What is the sampling rate?")),
        html.P(_(reason)),
        preview and _draw_preview(preview, shown),
        _form([html.Div(answer, className="fields"), others, _part_field(entry)], _("Open the record")),
    ]


def part_question(previews: Sequence[Preview]) -> Children:
    choices: Any = [
        {
            "value": str(number),
            "label": html.Div([html.Span(translate(x.title)), _draw_trace(x, SHOWN_SAMPLES, axes=False)]),
        }
        for number, x in enumerate(previews, start=1)
    ]
    radios = dcc.RadioItems(choices, "1", id="part-choice", className="parts")
    return [
        html.H2(_("Which is the recording?")),
        html.P(_("The file holds more than one set of samples. Here is the start of each.")),
        html.Fieldset([html.Legend(_("Sheet, variable or recording"), className="visually-hidden"), radios]),
        html.Div(id="part-error"),
        html.Button(_("Open this one"), id="part-save", className="btn btn-primary"),
    ]


def write_number(value: float | None) -> str:
    """A number as the form shows it."""
    return "" if value is None else f"{value:g}"


def _form(children: Children, action: str) -> Component:
    save = html.Button(action, id="details-save", className="btn btn-primary")
    return html.Div([*children, html.Div(id="details-error"), save], className="details-form")


def _rate_field(rate_hz: float | None, hint: str, *, focus: bool = False) -> Component:
    return form_field(_("Sampling rate (Hz)"), _number_box("details-rate", rate_hz, focus=focus), hint)


def _number_box(box_id: str, value: float | None, *, focus: bool = False) -> Component:
    """A box for text, since a browser's box for numbers passes a mistyped one on as empty."""
    return dbc.Input(id=box_id, inputmode="decimal", value=write_number(value), autofocus=focus, autocomplete="off")


def _list_other_fields(entry: Entry) -> list[Component]:
    summary, corrections = entry.summary, entry.corrections
    patient = corrections if corrections.patient_given else summary
    units = {"file": _("As read"), "mV": _("Millivolts"), "uV": _("Microvolts"), "V": _("Volts")}
    units[COUNTS] = _("Counts of unknown size")
    unit = dbc.Select(list_options(units), corrections.unit or "file", id="details-unit")
    leads = dbc.Input(id="details-leads", value=", ".join(corrections.leads or ()), placeholder=_("As read"))
    leads_hint = _("For a file without names, one for each column, such as I, II. Otherwise the leads to keep.")
    sexes = list_options({sex: SEX_OPTIONS[sex] for sex in ("unknown", "female", "male")})
    return [
        form_field(_("Unit of the values"), unit, _("A QRS is about 1 mV, or 1000 µV, high.")),
        form_field(_("Lead names"), leads, leads_hint, wide=bool(summary.leads)),
        form_field(_("Age (years)"), _number_box("details-age", patient.age_years)),
        form_field(_("Sex"), dbc.Select(sexes, patient.sex or "unknown", id="details-sex")),
    ]


def _part_field(entry: Entry) -> Component:
    """The field for the sheet or variable. It is shown only once one was chosen, so that the choice can be changed."""
    box = dbc.Input(id="details-part", value=entry.corrections.part or "")
    field = form_field(_("Sheet, variable or recording"), box, _("Its number among those that hold samples."))
    return html.Div(html.Div(field, className="fields"), hidden=not entry.corrections.part)


def _draw_preview(preview: Preview, shown: int) -> Component:
    """The first samples as a table and a trace. The file's own text is never shown, since it may name the patient."""
    rows = [
        [str(k + 1), *("—" if np.isnan(x) else f"{x:.6g}".replace("-", "−") for x in values)]
        for k, values in enumerate(preview.values[:PREVIEW_COLUMNS, :PREVIEW_ROWS].T)
    ]
    count = preview.sample_count
    if len(preview.leads) > PREVIEW_COLUMNS:
        extent = _("The first of {count:,} rows, with {shown} of the channels.", count=count, shown=PREVIEW_COLUMNS)
    else:
        extent = _("The first of {count:,} rows.", count=count)
    first_rows = [table([_("Sample"), *preview.leads[:PREVIEW_COLUMNS]], rows), caption(extent)]
    return html.Div([html.Div(first_rows), _draw_trace(preview, shown, axes=True)], className="file-preview")


def _draw_trace(preview: Preview, shown: int, *, axes: bool) -> Component:
    row = preview.leads.index("II") if "II" in preview.leads else 0
    figure = go.Figure(go.Scatter(y=preview.values[row, :shown], x0=1, mode="lines", line={"color": theme.INK}))
    if axes:
        title = _("{lead}, as in the file", lead=plain(preview.leads[row]))
        figure.update_layout(xaxis_title=_("Sample"), yaxis_title=title, margin_t=8)
    else:
        figure.update_layout(xaxis_visible=False, yaxis_visible=False, margin=dict.fromkeys("lrtb", 2))
    plot = static_plot(figure, {"height": "236px" if axes else "72px"})
    return html.Div(plot, role="img", **attributes(aria_label=_("The start of {lead}", lead=preview.leads[row])))
