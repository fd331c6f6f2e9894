"""A background task's progress."""

from typing import Any

from dash import html
from dash.development.base_component import Component

from components.language import _
from components.layout import attributes
from components.library.task_wording import describe_task
from services.execution.tasks import TaskState


def progress_bar(state: TaskState) -> list[Component]:
    """A task's title, bar and state. The bar has no value while the amount of work is not known."""
    share: dict[str, Any] = {"value": f"{state.done / state.total:.4f}"} if state.total else {}
    title = _(state.title)
    bar = html.Progress(max="1", hidden=not state.active, **share, **attributes(aria_label=title or _("Progress")))
    return [html.Strong(title), bar, html.Span(describe_task(state))]
