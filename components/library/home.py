"""The home page's parts: examples, cohorts, tasks, and the forms for notes, cohorts and downloads."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

import dash_bootstrap_components as dbc
from dash import dcc, html
from dash.development.base_component import Component

from components.language import _, drop_flags, ngettext
from components.layout import Children, attributes, caption, form_field, icon
from components.library.grid import list_options
from components.wording import describe_task
from services.execution.tasks import TaskState
from services.library.entry import Cohort, Entry
from services.library.examples import Example
from services.library.importing import ImportReport
from services.library.organising import MOST_NAME_CHARACTERS, MOST_NOTE_CHARACTERS
from services.library.physionet import Database

MOST_LISTED = 200  # the rest are in the report's text file
MOST_UNFOLDED = 5
DOWNLOAD_SIZES = (20, 200, 2000)
LIGHT, PRIMARY = "btn btn-sm btn-light", "btn btn-sm btn-primary"


def command(label: Children, name: str, subject: str = "", look: str = "text-button", **more: str) -> Component:
    """A button for one of the library's commands. `assets/library.js` passes the click on."""
    return html.Button(label, className=look, **attributes(data_command=name, data_subject=subject, **more))


def drop_zone() -> Component:
    cohort = dbc.Input(id="import-cohort", placeholder=_("optional"), maxlength=MOST_NAME_CHARACTERS)
    actions = [
        html.Button(_("Choose files"), className="btn btn-primary"),
        html.Button(_("Choose a folder"), className="btn btn-light", **attributes(data_choose="folder")),
        html.Label([html.Span(_("Into the cohort"), className="control-label"), cohort], className="control"),
    ]
    kinds = _("A table, WFDB, EDF, DICOM, a cart's or a watch's export; or a folder or zip with its label table.")
    heading = [html.Img(src="/assets/logo.svg", alt="", width=44, height=44), html.H2(_("Drop an ECG here"))]
    privacy = caption([icon("lock"), " ", _("Files stay on the computer that runs Latido.")])
    return html.Div(
        [*heading, html.P(kinds), html.Div(actions, className="drop-actions"), privacy], className="drop-zone"
    )


def example_list(examples: Mapping[str, Example]) -> Component:
    def text(shape: str, title: str, description: str) -> list[Component]:
        return [icon(shape), html.Span([html.Strong(title), html.Span(description)])]

    database = text("cloud-download", _("Download a database"), _("Chapman, PTB-XL or MIT-BIH"))
    csv = text("download", _("Example CSV"), _("Download it to see the layout"))
    buttons = [
        html.Button(text("activity", _(x.title), _(x.description)), id={"example": key}, className="example")
        for key, x in examples.items()
    ]
    downloads = [command(database, "download", look="example"), html.A(csv, href="/example.csv", className="example")]
    return html.Div([html.H2(_("Or try a real ECG")), *buttons, *downloads], className="examples")


def cohort_list(cohorts: Sequence[Cohort]) -> Children:
    def row(name: str, count: int) -> Component:
        link = dcc.Link(name, href=_explorer_href(name), title=_("Compare its groups in the cohort explorer"))
        lists = ngettext("List {count:,} record of {name}", "List {count:,} records of {name}", count, name=name)
        browse = command(ngettext("{count:,} record", "{count:,} records", count), "browse", name, aria_label=lists)
        changes = _("Change the cohort {name}", name=name)
        return html.Li([link, browse, command(icon("pencil"), "cohort", name, "icon-button quiet", aria_label=changes)])

    rows = html.Ul([row(x.name, x.count) for x in cohorts])
    return html.Section([html.H2(_("Cohorts")), rows], className="panel cohort-list") if cohorts else None


def listed_menu() -> Component:
    labels = {"tag": _("Tag them…"), "gather": _("Put them in a cohort…"), "delete-listed": _("Delete them…")}
    items = [command(label, name, look="dropdown-item", data_listed="") for name, label in labels.items()]
    title = _("All listed records")
    return dbc.DropdownMenu(items, label=title, id="listed-menu", size="sm", color="light", align_end=True)


def task_outcome(task_id: str, state: TaskState) -> Component:
    """How a task ended and, for an import, what became of each file and row."""
    report: ImportReport = state.result or ImportReport()
    said = [report.describe() if report.records else "", state.message]
    lists = report.list_problems(drop_flags)
    parts = [
        html.P([html.Strong(_(state.title)), " ", " ".join(_(x) for x in said if x) or _("No record was stored.")]),
        *(_folded_list(heading, items) for heading, items in lists.items()),
        *(caption(drop_flags(note)) for note in report.notes),
    ]
    cohort = report.cohort if report.records else None
    links = [
        dcc.Link(_("Compare its groups"), href=_explorer_href(cohort), className=PRIMARY) if cohort else None,
        html.A(_("Save the lists"), href=f"/library/imports/{task_id}.txt", className=LIGHT) if lists else None,
        command(_("Dismiss"), "dismiss", task_id, LIGHT),
    ]
    tone = "troubled" if state.stage == "failed" or report.unreadable else ""
    return html.Div([html.Div(parts), html.Div(links)], className=f"task outcome {tone}", role="status")


def offer_analysis(count: int) -> Component:
    sentence = ngettext(
        "This version of Latido has yet to analyse {count:,} record, which filters by finding will miss.",
        "This version of Latido has yet to analyse {count:,} records, which filters by finding will miss.",
        count,
    )
    return html.Div([html.Div(sentence), command(_("Analyse now"), "analyse", look=PRIMARY)], className="task")


def neighbour_links(hrefs: tuple[str | None, str | None], position: str, list_href: str) -> list[Component]:
    def step(href: str | None, shape: str, name: str) -> Component:
        parts = [icon(shape), html.Span(name, className="visually-hidden")]
        if href is None:
            return html.Button(parts, className="icon-button", disabled=True)
        return dcc.Link(parts, href=href, className="icon-button", title=name)

    return [
        step(hrefs[0], "chevron-left", _("Previous record")),
        dcc.Link(position, href=list_href, title=_("Back to the list")),
        step(hrefs[1], "chevron-right", _("Next record")),
    ]


def annotations(entry: Entry) -> Component:
    """A record's labels, tags and note on one line, with the button that edits them."""
    labels = _("Labelled: {labels:; }", labels=entry.labels) if entry.labels else ""
    words = " · ".join(filter(None, (labels, ", ".join(entry.tags), entry.note)))
    opener = command([icon("sticky-fill" if entry.note else "sticky"), _("Notes")], "notes", entry.id)
    return html.Span([opener, html.Span(words, title=words)], className="annotations")


def notes_form(entry: Entry) -> list[Children]:
    note = dbc.Textarea(id={"field": "note"}, value=entry.note, rows=4, maxlength=MOST_NOTE_CHARACTERS)
    facts = [f"{heading}: {x if isinstance(x, str) else f'{x:g}'}" for heading, x in entry.facts.columns.items()]
    date, time = f"{datetime.fromisoformat(entry.added_at).astimezone():%Y-%m-%d %H:%M}".split()
    return [
        text_field("name", _("Name"), entry.name),
        text_field("tags", _("Tags"), ", ".join(entry.tags), _("Put commas between them.")),
        form_field(_("Note"), note),
        html.P([html.Strong(_("Labels:")), " ", "; ".join(entry.labels)]) if entry.labels else None,
        html.P([html.Strong(_("From the label table:")), " ", "; ".join(facts)]) if facts else None,
        caption(_("Added on {date} at {time}, as {file}.", date=date, time=time, file=entry.file)),
    ]


def cohort_form(name: str) -> list[Children]:
    table = html.Button(_("Add a label table"), className="btn btn-light", **attributes(data_table_for=name))
    dissolve = command(_("Dissolve the cohort"), "dissolve", name, "btn btn-light")
    hint = caption(_("A label table is a CSV or xlsx file with a row for each record. Dissolving keeps the records."))
    return [text_field("name", _("Name"), name), html.P([table, dissolve], className="dialog-actions"), hint]


def download_form(databases: Mapping[str, Database]) -> list[Children]:
    choices: Any = [
        {"value": key, "label": [html.Strong(x.title), html.Small(f"{_(x.description)}. {x.credit}.")]}
        for key, x in databases.items()
    ]
    radios = dbc.RadioItems(choices, next(iter(databases)), id={"field": "database"})
    sizes = {str(x): _("The first {count:,}", count=x) for x in DOWNLOAD_SIZES} | {"": _("All")}
    return [
        html.Fieldset([html.Legend(_("Database"), className="visually-hidden"), radios]),
        form_field(_("Records"), dbc.Select(list_options(sizes), str(DOWNLOAD_SIZES[1]), id={"field": "limit"})),
        caption(_("This contacts physionet.org. A download that is cut short resumes when you start it again.")),
    ]


def text_field(name: str, label: str, value: str = "", hint: str = "") -> Component:
    return form_field(label, dbc.Input(id={"field": name}, value=value), hint)


def _explorer_href(cohort: str) -> str:
    return f"/cohorts?{urlencode({'cohort': cohort})}"


def _folded_list(heading: str, items: Sequence[str]) -> Component:
    more = [_("and {count:,} more", count=len(items) - MOST_LISTED)] if len(items) > MOST_LISTED else []
    lines = html.Ul([html.Li(_(item)) for item in (*items[:MOST_LISTED], *more)], tabIndex=0)
    return html.Details([html.Summary(_(heading)), lines], open=len(items) <= MOST_UNFOLDED, className="folded")


def progress_bar(state: TaskState) -> list[Component]:
    """A task's title, bar and state. The bar has no value while the amount of work is not known."""
    share: dict[str, Any] = {"value": f"{state.done / state.total:.4f}"} if state.total else {}
    title = _(state.title)
    bar = html.Progress(max="1", hidden=not state.active, **share, **attributes(aria_label=title or _("Progress")))
    return [html.Strong(title), bar, html.Span(describe_task(state))]
