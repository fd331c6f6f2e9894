"""A background task's progress."""

from typing import Any

from dash import html
from dash.development.base_component import Component

from components.layout import attributes
from services.execution.tasks import TaskState


def progress_bar(state: TaskState) -> list[Component]:
    """A bar without a value shows that the amount of work is not yet known."""
    share: dict[str, Any] = {"value": f"{state.done / state.total:.4f}"} if state.total else {}
    bar = html.Progress(max="1", hidden=not state.active, **share, **attributes(aria_label=state.title or "Progress"))
    return [html.Strong(state.title), bar, html.Span(state.describe())]
