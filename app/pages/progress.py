"""A bar that follows a background task, with the time left and a way to cancel it."""

from typing import Any

from dash import MATCH, Dash, Input, Output, State, ctx, dcc, html
from dash.development.base_component import Component

from app.views import current_library, refresh
from components.language import _
from components.library.home import progress_bar

POLL_MS = 700


def finished_id(slot: str) -> str:
    """The id of the Store that a page holds, and that changes when a task which it follows has ended."""
    return f"{slot}-finished"


def follow(task_id: str, slot: str = "library") -> Component:
    """A task's bar and its button, which stays while the bar is drawn again and so keeps the keyboard's focus."""
    state = current_library().tasks.state(task_id)

    def part(name: str) -> dict[str, str]:
        return {"progress": name, "task": task_id, "slot": slot}

    return html.Div(
        [
            html.Div(progress_bar(state), id=part("bar")),
            html.Button(_("Cancel"), id=part("cancel"), className="btn btn-sm btn-light", hidden=not state.active),
            dcc.Interval(id=part("poll"), interval=POLL_MS, max_intervals=1),
        ],
        className="task",
    )


def register(app: Dash) -> None:
    def part(name: str) -> dict[str, Any]:
        return {"progress": name, "task": MATCH, "slot": MATCH}

    @app.callback(
        Output(part("bar"), "children"),
        Output(part("cancel"), "hidden"),
        Output(part("poll"), "max_intervals"),
        Input(part("poll"), "n_intervals"),
        Input(part("cancel"), "n_clicks"),
        State(part("bar"), "id"),
        prevent_initial_call=True,
    )
    def poll(polls: int | None, cancelled: int | None, identity: dict[str, str]) -> tuple[Any, ...]:
        tasks = current_library().tasks
        if cancelled and any(name.endswith(".n_clicks") for name in ctx.triggered_prop_ids):
            tasks.cancel(identity["task"])
        state = tasks.state(identity["task"])
        if not state.active:
            refresh(finished_id(identity["slot"]))
        # One poll at a time, so that a slow answer is never overtaken.
        return progress_bar(state), not state.active, (polls or 0) + state.active
