"""The commands that change the library: each asks in a dialog or for a confirmation, and then calls a service."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl

import dash_bootstrap_components as dbc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from app.pages import label_dialog
from app.pages.progress import finished_id
from app.views import current_library, refresh, require_click
from components.language import _, ngettext
from components.layout import Children, attributes, notice
from components.library import home as parts
from services.errors import LatidoError
from services.library import organising
from services.library.listing import RecordFilter, select
from services.library.physionet import DATABASES, start_download
from services.library.store import Library
from services.messages import N_

CHANGED = finished_id("library")  # the Store at whose change the home page looks at the library again
SAVE = N_("Save")

Fields = Mapping[str, str]


@dataclass(frozen=True)
class Form:
    """A dialog. `draw` and `save` take the command's subject: an id, a cohort's name or the grid's query."""

    title: str
    draw: Callable[[str], Children]
    save: Callable[[str, Fields], object]
    action: str = SAVE
    wide: bool = False


def lay_out() -> Component:
    """The dialogs. Commands pass through elements, since a Store that is drawn anew would repeat its last one."""
    return html.Div(
        [
            html.Data(id="library-command", hidden=True),
            html.Data(id="library-pending", hidden=True),
            html.Data(id="library-asked", hidden=True),
            dcc.ConfirmDialog(id="library-confirm"),
            # A stray click outside must not discard what was typed.
            dbc.Modal(id="library-dialog", labelledby="library-dialog-title", backdrop="static"),
        ]
    )


def register(app: Dash) -> None:
    label_dialog.register(app)

    @app.callback(Input("library-command", "value"), prevent_initial_call=True)
    def begin(sent: str | None) -> None:
        if not sent:
            raise PreventUpdate
        name, subject, _time = map(str, json.loads(sent))
        try:
            _begin(name, subject)
        except LatidoError as error:
            _show(_("That cannot be done"), notice(error.message, "warning"))

    @app.callback(
        Output("library-error", "children"),
        Input("library-save", "n_clicks"),
        State({"field": ALL}, "value"),
        State({"column": ALL}, "value"),
        State("library-pending", "value"),
        State("url", "pathname"),
        prevent_initial_call=True,
    )
    def save(clicks: int | None, _fields: list[Any], _columns: list[Any], pending: str, path: str) -> Children:
        require_click(clicks)
        name, subject = json.loads(pending)
        boxes = [*ctx.states_list[0], *ctx.states_list[1]]
        try:
            FORMS[name].save(subject, {str(key): str(x.get("value") or "") for x in boxes for key in x["id"].values()})
        except LatidoError as error:
            return notice(error.message, "warning")
        _close()
        refresh(CHANGED if path == "/" else "reload")
        return None

    @app.callback(
        Input("library-confirm", "submit_n_clicks"),
        State("library-asked", "value"),
        State("url", "pathname"),
        prevent_initial_call=True,
    )
    def confirm(clicks: int | None, pending: str, path: str) -> None:
        require_click(clicks)
        try:
            _run_confirmed(*json.loads(pending))
        except LatidoError as error:
            _show(_("Nothing was changed"), notice(error.message, "warning"))
            return
        _close()
        if path == "/":
            refresh(CHANGED)
        else:
            set_props("url", {"href": "/"})


def _begin(name: str, subject: str) -> None:
    library = current_library()
    if form := FORMS.get(name):
        button = html.Button(_(form.action), id="library-save", className="btn btn-primary")
        delete = parts.command(_("Delete the record"), "delete", subject, "btn btn-light") if name == "notes" else None
        actions = html.Div([button, delete], className="dialog-actions")
        _show(_(form.title), [*form.draw(subject), html.Div(id="library-error"), actions], wide=form.wide)
        set_props("library-pending", {"value": json.dumps([name, subject])})
    elif name == "delete":
        record = library.entry(subject).name
        question = _("Delete “{name}” and its edits from the library? Your own file is not touched.", name=record)
        _ask(question, name, subject)
    elif name == "delete-listed":
        count = len(_list_ids(subject))
        question = ngettext(
            "Delete {count:,} record from the library, with all edits, tags and notes? Your own files are not touched.",
            "Delete {count:,} records from the library, with all edits, tags and notes? "
            "Your own files are not touched.",
            count,
        )
        _ask(question, name, subject, count)
    elif name == "dissolve":
        _ask(_("Dissolve the cohort “{name}”? Its records stay in the library.", name=subject), name, subject)
    elif name == "analyse":
        library.start_reading()
        refresh(CHANGED)
    elif name == "dismiss":
        library.tasks.dismiss(subject)
        refresh(CHANGED)


def _run_confirmed(name: str, subject: str, count: int = 0) -> None:
    library = current_library()
    if name == "delete":
        library.delete(str(subject))
    elif name == "delete-listed":
        if len(record_ids := _list_ids(subject)) != count:
            raise LatidoError("list_changed", "The list changed while you were asked. Look at it, and try again.")
        library.delete(*record_ids)
    elif name == "dissolve":
        organising.dissolve_cohort(library, str(subject))
        _filter_by_cohort("")


def _ask(question: str, *pending: object) -> None:
    """An open dialog stays, with what was typed in it, in case the answer is no."""
    set_props("library-asked", {"value": json.dumps(pending)})
    set_props("library-confirm", {"message": question, "displayed": True})


def _show(title: str, body: Children, *, wide: bool = False) -> None:
    heading = dbc.ModalHeader(html.H2(title, id="library-dialog-title"))
    form = dbc.ModalBody(html.Div(body, className="library-form", **attributes(data_submit="library-save")))
    set_props("library-dialog", {"children": [heading, form], "is_open": True, "size": "lg" if wide else None})


def _close() -> None:
    set_props("library-dialog", {"is_open": False})


def _list_ids(query: str) -> list[str]:
    return [entry.id for entry in select(current_library().index(), RecordFilter.of(dict(parse_qsl(query))))]


def _filter_by_cohort(name: str) -> None:
    set_props({"filter": "cohort"}, {"value": name})


def _save_notes(record_id: str, fields: Fields) -> None:
    tags = organising.parse_tags(fields["tags"])
    organising.annotate(current_library(), record_id, fields["name"], tags, fields["note"])


def _rename_cohort(name: str, fields: Fields) -> None:
    _filter_by_cohort(organising.rename_cohort(current_library(), name, fields["name"]))


def _download(_subject: str, fields: Fields) -> None:
    if fields["database"] not in DATABASES:
        raise LatidoError("no_database_chosen", "Choose a database.")
    limit = int(fields["limit"][:6]) if fields["limit"].isdecimal() else None
    start_download(current_library(), fields["database"], limit)


def _form_for_listed(title: str, label: str, hint: str, apply: Callable[[Library, list[str], str], None]) -> Form:
    """A dialog with one field, whose text is applied to all the listed records."""

    def draw(query: str) -> Children:
        count = ngettext("For {count:,} record.", "For {count:,} records.", len(_list_ids(query)))
        return [html.P(count), parts.text_field("text", label, hint=hint)]

    return Form(title, draw, lambda query, fields: apply(current_library(), _list_ids(query), fields["text"]))


FORMS = {
    "notes": Form(N_("Name, tags and note"), lambda x: parts.notes_form(current_library().entry(x)), _save_notes),
    "cohort": Form(N_("Cohort"), parts.cohort_form, _rename_cohort),
    "columns": Form(N_("The table's columns"), label_dialog.draw, label_dialog.save, N_("Apply"), wide=True),
    "download": Form(N_("Download a database"), lambda x: parts.download_form(DATABASES), _download, N_("Download")),
    "tag": _form_for_listed(
        N_("Tag the listed records"),
        N_("Tags to add"),
        N_("Put commas between them."),
        lambda library, record_ids, text: organising.add_tags(library, record_ids, organising.parse_tags(text)),
    ),
    "gather": _form_for_listed(
        N_("Put the listed records in a cohort"),
        N_("Cohort's name"),
        N_("A new one, or one that exists. They stay in their other cohorts."),
        organising.add_to_cohort,
    ),
}
