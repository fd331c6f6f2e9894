"""Adding a label table to a cohort: it is sent, its columns are shown and perhaps changed, and then it is applied."""

import json
import re
from collections.abc import Mapping
from typing import Any

from dash import ALL, Dash, Input, Output, State, no_update, set_props
from flask import Response, current_app, jsonify, request

from app.views import current_library
from components.language import drop_flags
from components.layout import Children, notice
from components.library.label_columns import columns_form, show_values
from services.errors import LatidoError
from services.library.label_columns import parse_roles
from services.library.label_drafts import Drafts

MOST_NAME_CHARACTERS = 60  # in any alphabet, these fit in a file's name


def receive() -> Response:
    """Keep the table that `assets/label_table.js` sends, and answer with the subject of its dialog."""
    file = request.files["labels"]
    name = re.sub(r"[^\w .()-]", "_", file.filename or "")[-MOST_NAME_CHARACTERS:].strip(". ") or "labels.csv"
    try:
        return jsonify(draft=_drafts().add(request.form["cohort"], name, file.stream))
    except LatidoError as error:
        return jsonify(error=drop_flags(error))


def draw(draft_id: str) -> Children:
    draft = _drafts()[draft_id]
    return columns_form(draft.name, draft.cohort, draft.preview(current_library(), {}))


def save(draft_id: str, fields: Mapping[str, str]) -> None:
    _drafts()[draft_id].apply(current_library(), parse_roles(fields))
    _drafts().discard(draft_id)


def register(app: Dash) -> None:
    @app.callback(
        Output({"column_values": ALL}, "children"),
        Input({"column": ALL}, "value"),
        State({"column": ALL}, "id"),
        State("library-pending", "value"),
        prevent_initial_call=True,
    )
    def show_choice(roles: list[str], ids: list[dict[str, int]], pending: str) -> list[Any]:
        if not ids:
            return []
        chosen = parse_roles({str(x["column"]): role for x, role in zip(ids, roles, strict=True)})
        try:
            matches = _drafts()[json.loads(pending)[1]].preview(current_library(), chosen)
        except LatidoError as error:
            set_props("library-error", {"children": notice(error.message, "warning")})
            return [no_update] * len(ids)
        set_props("library-error", {"children": None})
        shown = {column.position: show_values(column) for column in matches.columns}
        return [shown.get(x["column"]) for x in ids]


def _drafts() -> Drafts:
    drafts: Drafts = current_app.extensions.setdefault("label_drafts", Drafts())
    return drafts
