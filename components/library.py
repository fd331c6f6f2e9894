"""The home page's parts."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from dash import dcc, html
from dash.development.base_component import Component

from components.layout import attributes, icon, table
from components.wording import describe_duration, describe_leads, describe_patient
from services.library.entry import Entry
from services.library.examples import Example


def drop_zone() -> Component:
    return html.Div(
        [
            html.Img(src="/assets/logo.svg", alt="", width=44, height=44),
            html.H2("Drop an ECG here"),
            html.P("CSV with any leads, WFDB (the .hea with its signal file), EDF, DICOM, or a zip of them."),
            html.Button("Choose files", className="btn btn-primary", **attributes(data_choose_files="")),
            html.P([icon("lock"), " Files stay on the computer that runs Latido."], className="caption"),
        ],
        className="drop-zone",
    )


def example_list(examples: Mapping[str, Example]) -> Component:
    def text(shape: str, title: str, description: str) -> list[Component]:
        return [icon(shape), html.Span([html.Strong(title), html.Span(description)])]

    buttons = [
        html.Button(text("activity", x.title, x.description), id={"example": key}, className="example")
        for key, x in examples.items()
    ]
    csv = text("download", "Example CSV", "Download it to see the layout")
    return html.Div(
        [html.H2("Or try a real ECG"), *buttons, html.A(csv, href="/example.csv", className="example")],
        className="examples",
    )


def library_table(entries: Sequence[Entry]) -> Component:
    return table(
        ["Record", "Patient", "Leads", "Length", "Rate", "Added", ""], [_row(x) for x in entries], text_columns=3
    )


def _row(entry: Entry) -> list[Component | str]:
    summary = entry.summary
    return [
        dcc.Link(entry.name, href=f"/records/{entry.id}"),
        describe_patient(summary) or "—",
        describe_leads(summary) or "—",
        describe_duration(summary.duration_s) if summary.duration_s else "—",
        f"{summary.rate_hz:g} Hz" if summary.rate_hz else "Rate needed",
        f"{datetime.fromisoformat(entry.added_at).astimezone():%Y-%m-%d %H:%M}",
        html.Button(
            icon("trash3"),
            id={"delete": entry.id},
            className="icon-button quiet",
            title="Delete",
            **attributes(aria_label=f"Delete {entry.name}"),
        ),
    ]
