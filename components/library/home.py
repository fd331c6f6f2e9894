"""The home page's parts, and the forms for keeping records in order."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import dash_bootstrap_components as dbc
from dash import dcc, html
from dash.development.base_component import Component

from components.language import drop_flags
from components.layout import Children, attributes, caption, form_field, icon
from services.execution.tasks import TaskState
from services.library.entry import Cohort, Entry
from services.library.examples import Example
from services.library.importing import ImportReport
from services.library.organising import MOST_NAME_CHARACTERS, MOST_NOTE_CHARACTERS
from services.library.physionet import Database
from services.words import count_records

MOST_LISTED = 200  # the rest are in the report's text file
DOWNLOAD_SIZES = (20, 200, 2000)


def command(label: Children, name: str, subject: str = "", look: str = "text-button", **more: str) -> Component:
    """A button for one of the library's commands. `assets/library.js` passes the click on."""
    return html.Button(label, className=look, **attributes(data_command=name, data_subject=subject, **more))


def drop_zone() -> Component:
    cohort = dbc.Input(id="import-cohort", placeholder="optional", maxlength=MOST_NAME_CHARACTERS)
    actions = [
        html.Button("Choose files", className="btn btn-primary"),
        html.Button("Choose a folder", className="btn btn-light", **attributes(data_choose="folder")),
        html.Label([html.Span("Into the cohort", className="control-label"), cohort], className="control"),
    ]
    return html.Div(
        [
            html.Img(src="/assets/logo.svg", alt="", width=44, height=44),
            html.H2("Drop an ECG here"),
            html.P("A table, WFDB, EDF, DICOM, a cart's or a watch's export; or a folder or zip with its label table."),
            html.Div(actions, className="drop-actions"),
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
    database = text("cloud-download", "Download a database", "Chapman, PTB-XL or MIT-BIH")
    csv = html.A(
        text("download", "Example CSV", "Download it to see the layout"), href="/example.csv", className="example"
    )
    return html.Div(
        [html.H2("Or try a real ECG"), *buttons, command(database, "download", look="example"), csv],
        className="examples",
    )


def cohort_list(cohorts: Sequence[Cohort], hrefs: Sequence[str]) -> Children:
    if not cohorts:
        return None
    items = [
        html.Li(
            [
                dcc.Link(x.name, href=href, title="Compare its groups in the cohort explorer"),
                command(
                    count_records(x.count), "browse", x.name, aria_label=f"List {count_records(x.count)} of {x.name}"
                ),
                command(
                    icon("pencil"), "cohort", x.name, "icon-button quiet", aria_label=f"Change the cohort {x.name}"
                ),
            ]
        )
        for x, href in zip(cohorts, hrefs, strict=True)
    ]
    return html.Section([html.H2("Cohorts"), html.Ul(items)], className="panel cohort-list")


def listed_menu() -> Component:
    items = [
        command(label, name, look="dropdown-item", data_listed="")
        for label, name in (
            ("Tag them…", "tag"),
            ("Put them in a cohort…", "gather"),
            ("Delete them…", "delete-listed"),
        )
    ]
    return dbc.DropdownMenu(
        items, label="All listed records", id="listed-menu", size="sm", color="light", align_end=True
    )


def task_outcome(task_id: str, state: TaskState, explorer_href: str | None) -> Component:
    """How a task ended and, for an import, what became of each file and row."""
    report: ImportReport | None = state.result
    said = [report.describe() if report and report.records else "", state.describe() if state.stage != "done" else ""]
    lists = report.list_problems(drop_flags) if report else {}
    parts = [
        html.P([html.Strong(state.title), " ", " ".join(filter(None, said)) or "No record was stored."]),
        *(_folded_list(heading, items, is_open=len(items) <= 5) for heading, items in lists.items()),
        *map(caption, report.notes if report else ()),
    ]
    links = [
        dcc.Link("Compare its groups", href=explorer_href, className="btn btn-sm btn-primary")
        if explorer_href
        else None,
        html.A("Save the lists", href=f"/library/imports/{task_id}.txt", className="btn btn-sm btn-light")
        if lists
        else None,
        command("Dismiss", "dismiss", task_id, "btn btn-sm btn-light"),
    ]
    troubled = state.stage == "failed" or (report and report.unreadable)
    return html.Div(
        [html.Div(parts), html.Div(links)], className=f"task outcome {'troubled' if troubled else ''}", role="status"
    )


def unread_offer(count: int) -> Component:
    sentence = f"This version of Latido has yet to analyse {count_records(count)}, which filters by finding will miss."
    button = command("Analyse now", "analyse", look="btn btn-sm btn-primary")
    return html.Div([html.Div(sentence), button], className="task")


def neighbour_links(hrefs: tuple[str | None, str | None], position: str, list_href: str) -> list[Component]:
    def step(href: str | None, shape: str, name: str) -> Component:
        parts = [icon(shape), html.Span(name, className="visually-hidden")]
        if href is None:
            return html.Button(parts, className="icon-button", disabled=True)
        return dcc.Link(parts, href=href, className="icon-button", title=name)

    return [
        step(hrefs[0], "chevron-left", "Previous record"),
        dcc.Link(position, href=list_href, title="Back to the list"),
        step(hrefs[1], "chevron-right", "Next record"),
    ]


def annotations(entry: Entry) -> Component:
    """What the database and the user say of a record, apart from what Latido reads in it."""
    labels = f"Labelled: {'; '.join(entry.labels)}" if entry.labels else ""
    words = " · ".join(filter(None, (labels, ", ".join(entry.tags), entry.note)))
    opener = command([icon("sticky-fill" if entry.note else "sticky"), "Notes"], "notes", entry.id)
    return html.Span([opener, html.Span(words, title=words)], className="annotations")


def notes_form(entry: Entry) -> list[Children]:
    note = dbc.Textarea(id={"field": "note"}, value=entry.note, rows=4, maxlength=MOST_NOTE_CHARACTERS)
    facts = [f"{heading}: {x if isinstance(x, str) else f'{x:g}'}" for heading, x in entry.facts.columns.items()]
    return [
        text_field("name", "Name", entry.name),
        text_field("tags", "Tags", ", ".join(entry.tags), "Put commas between them."),
        form_field("Note", note),
        html.P([html.Strong("Labels: "), "; ".join(entry.labels)]) if entry.labels else None,
        html.P([html.Strong("From the label table: "), "; ".join(facts)]) if facts else None,
        caption(f"Added on {datetime.fromisoformat(entry.added_at).astimezone():%Y-%m-%d at %H:%M}, as {entry.file}."),
    ]


def cohort_form(name: str) -> list[Children]:
    table = html.Button(
        "Add a label table", className="btn btn-light", **attributes(data_choose="labels", data_cohort=name)
    )
    return [
        text_field("name", "Name", name),
        html.P([table, command("Dissolve the cohort", "dissolve", name, "btn btn-light")], className="dialog-actions"),
        caption("A label table is a CSV or xlsx file with a row for each record. Dissolving keeps the records."),
    ]


def download_form(databases: Mapping[str, Database]) -> list[Children]:
    choices: Any = [
        {"value": key, "label": [html.Strong(x.title), html.Small(f"{x.description}. {x.credit}.")]}
        for key, x in databases.items()
    ]
    sizes: Any = [
        *({"value": str(x), "label": f"The first {x:,}"} for x in DOWNLOAD_SIZES),
        {"value": "", "label": "All"},
    ]
    return [
        html.Fieldset(
            [
                html.Legend("Database", className="visually-hidden"),
                dbc.RadioItems(choices, next(iter(databases)), id={"field": "database"}),
            ]
        ),
        form_field("Records", dbc.Select(sizes, str(DOWNLOAD_SIZES[1]), id={"field": "limit"})),
        caption("This contacts physionet.org. A download that is cut short resumes when you start it again."),
    ]


def text_field(name: str, label: str, value: str = "", hint: str = "") -> Component:
    return form_field(label, dbc.Input(id={"field": name}, value=value), hint)


def _folded_list(heading: str, items: Sequence[str], *, is_open: bool) -> Component:
    more = [f"and {len(items) - MOST_LISTED:,} more"] if len(items) > MOST_LISTED else []
    lines = html.Ul([html.Li(item) for item in (*items[:MOST_LISTED], *more)], tabIndex=0)
    return html.Details([html.Summary(heading), lines], open=is_open, className="folded")
