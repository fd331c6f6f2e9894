"""A figure whose marks can be moved, added and deleted. `assets/beats.js` gives it its mouse and keys."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components.layout import attributes, graph, icon

KEYS_HELP = "Keys: ← → select, Shift + ← → move, Enter confirms, A adds, Delete deletes, Ctrl+Z undoes."


@dataclass(frozen=True)
class Handle:
    """A mark at `x` on the figure's axis. `key` is what the server is told when it is moved or deleted."""

    key: str | float
    label: str
    x: float


@dataclass(frozen=True)
class Editing:
    """What an editor edits. `step` is one key press along the axis, in `unit`."""

    target: str
    name: str
    unit: str
    step: float
    decimals: int
    help: str


def editor(figure: go.Figure, editing: Editing, handles: Sequence[Handle]) -> Component:
    surface = html.Div(
        graph(figure, editing.name, config={"staticPlot": True}),
        className="editor",
        tabIndex=0,
        role="application",
        **attributes(
            aria_label=f"{editing.name}. {KEYS_HELP}",
            data_target=editing.target,
            data_unit=editing.unit,
            data_step=editing.step,
            data_decimals=editing.decimals,
            data_handles=json.dumps([asdict(handle) for handle in handles]),
        ),
    )
    buttons = [
        html.Button([icon(shape), label], className="btn btn-light btn-sm", **attributes(data_edit=action))
        for action, shape, label in (
            ("add", "plus-lg", f"Add {editing.target}"),
            ("delete", "x-lg", f"Delete {editing.target}"),
        )
    ]
    help_text = html.Span(f"{editing.help} {KEYS_HELP}", className="caption")
    return html.Div([surface, html.Div([*buttons, help_text], className="editor-tools")], className="editing")


def history_buttons(*, can_undo: bool, can_reset: bool) -> Component:
    return html.Div(
        [
            html.Button(
                [icon(shape), label],
                disabled=not able,
                className="btn btn-light btn-sm",
                **attributes(data_edit=action),
            )
            for action, shape, label, able in (
                ("undo", "arrow-counterclockwise", "Undo", can_undo),
                ("reset", "eraser", "Reset edits", can_reset),
            )
        ],
        className="editor-history",
    )
