"""A view is a list of panels, each a function of the context, and two buttons that turn a long record's pages."""

import json
import logging
import math
import uuid
import weakref
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from app.views.context import LENGTH, REVISION, START, Context, current_library
from app.views.controls import Control
from components.language import _
from components.layout import Children, attributes, how_to_read, instead
from services.analysis import Analysis
from services.clock import parse_time
from services.errors import UNEXPECTED, LatidoError

REMEMBERED_PANELS = 100  # every view of two records
MOST_VALUE_CHARACTERS = 2000  # ten times what the controls of any view send
CONTEXT_STATE = (State("record-id", "value"), State({"control": ALL}, "id"), State({"control": ALL}, "value"))


@dataclass(frozen=True, eq=False)
class Panel:
    """One card. It follows its own `controls`, those that it `follows` in other panels, and the view's.

    `width` is in twelfths of the page. `fixed` draws a part that stays as it is when the controls move. `shown` can
    leave out a panel that does not apply to a record.
    """

    key: str
    title: str
    draw: Callable[[Context], Children]
    __: KW_ONLY
    controls: Sequence[Control[Any]] = ()
    follows: Sequence[Control[Any]] = ()
    ignores: Sequence[Control[Any]] = ()
    inputs: Sequence[Input] = ()
    fixed: Callable[[Context], Children] | None = None
    how_to_read: str = ""
    formula: str | Sequence[str] = ()
    width: int = 12
    shown: Callable[[Analysis], bool] | None = None


@dataclass(frozen=True, eq=False)
class View:
    """`page_s` is how far the pager turns. `register` adds any callbacks beyond the drawing of panels."""

    slug: str
    title: str
    panels: Sequence[Panel]
    __: KW_ONLY
    controls: Sequence[Control[Any]] = ()
    page_s: Callable[[Context], float] = lambda context: float(context[LENGTH])
    register: Callable[[Dash], None] | None = None

    def panel_id(self, panel: Panel) -> str:
        return f"{self.slug or 'record'}-{panel.key}"


def read_context(*arguments: Any) -> Context:
    """The context of a callback whose arguments end with those of `CONTEXT_STATE`."""
    record_id, ids, values = arguments[-len(CONTEXT_STATE) :]
    named = {identity["control"]: value for identity, value in zip(ids, values, strict=True)}
    return Context(record_id, current_library().analysis(record_id), named)


def new_revision() -> str:
    """The value to give the REVISION store after changing a record's edits: every panel is then drawn again."""
    return uuid.uuid4().hex


def refresh(store: str) -> None:
    """Change a store from within a callback, so that whatever follows it is drawn again."""
    set_props(store, {"data": new_revision()})


def require_click(*counts: int | None) -> None:
    """End a callback unless one of its buttons was pressed. Dash also calls it when a button is drawn."""
    if not any(counts):
        raise PreventUpdate


def draw_safely(draw: Callable[[], Children]) -> Children:
    """What `draw` gives, or a sentence in its place."""
    try:
        return draw()
    except PreventUpdate:
        raise
    except LatidoError as error:
        return instead(error)
    except Exception:
        logging.getLogger("latido").exception("A view could not be drawn")
        return instead(UNEXPECTED)


def lay_out_view(view: View, context: Context) -> Component:
    """The controls and the empty panels, which `assets/panels.js` has drawn from the top down."""
    panels = [
        _lay_out_panel(view, panel, context)
        for panel in view.panels
        if not panel.shown or panel.shown(context.analysis)
    ]
    parts = [_toolbar(view.controls, context, "toolbar view-toolbar"), html.Div(panels, className="panels")]
    return html.Div(parts, className=f"view view-{view.slug or 'record'}")


def register_view(app: Dash, view: View) -> None:
    for panel in view.panels:
        _register_panel(app, view, panel)
    if view.register:
        view.register(app)


def _toolbar(controls: Sequence[Control[Any]], context: Context, class_name: str) -> Component | None:
    drawn = [control.draw(context.values.get(control.name), context.analysis) for control in controls]
    return html.Div(drawn, className=class_name) if drawn else None


def _lay_out_panel(view: View, panel: Panel, context: Context) -> Component:
    fixed, pending = panel.fixed, html.P(_("Computing…"), className="pending")
    head = [html.H2(_(panel.title)) if panel.title else None, _toolbar(panel.controls, context, "toolbar")]
    return html.Section(
        [
            html.Header(head) if panel.title or panel.controls else None,
            html.Div(draw_safely(lambda: fixed(context))) if fixed else None,
            html.Div(pending, id=view.panel_id(panel), className="panel-body", **attributes(data_due=0)),
            how_to_read(panel.how_to_read, panel.formula) if panel.how_to_read else None,
        ],
        className=f"panel panel-{panel.key}",
        style={"--width": panel.width},
    )


def _register_panel(app: Dash, view: View, panel: Panel) -> None:
    controls = [x for x in (*view.controls, *panel.controls, *panel.follows) if x not in panel.ignores]
    body = view.panel_id(panel)
    inputs = [Input(body, "data-due"), Input(REVISION, "data"), *panel.inputs]
    inputs += [Input(control.id, "value") for control in controls]

    @app.callback(Output(body, "children"), *inputs, *CONTEXT_STATE, prevent_initial_call=True)
    def draw(*arguments: Any) -> Children:
        return draw_safely(lambda: _draw_panel(panel, read_context(*arguments)))


def _draw_panel(panel: Panel, context: Context) -> Children:
    values = json.dumps(context.values)
    if panel.inputs or len(values) > MOST_VALUE_CHARACTERS:  # with inputs, it shows more than its controls say
        return panel.draw(context)
    undoable = current_library().can_undo(context.record_id)
    return _recall(panel, context.record_id, weakref.ref(context.analysis), values, undoable)


@lru_cache(maxsize=REMEMBERED_PANELS)
def _recall(panel: Panel, record_id: str, analysis: Callable[[], Any], values: str, _undoable: bool) -> Children:
    """The analysis is held weakly, so that a remembered panel keeps no record in memory."""
    return panel.draw(Context(record_id, analysis(), json.loads(values)))


def register_paging(app: Dash, views: Sequence[View]) -> None:
    def find_neighbours(path: str, *state: Any) -> dict[int, float | str]:
        """Where the page before (−1), this page (0) and the page after (1) begin, as the box would show it."""
        try:
            context = read_context(*state)
        except LatidoError as error:
            raise PreventUpdate from error
        view = next((x for x in views if context.href(x.slug) == path.rstrip("/")), None)
        if view is None:  # the user has moved on
            raise PreventUpdate
        page_s = view.page_s(context)
        last_s = max(0.0, context.record.duration_s - page_s)
        asked_s = max(0.0, parse_time(context.values.get(START.name)))
        if context.record.is_long:  # its box may show whole seconds only, and its last page may be short
            last_s = max(math.ceil(last_s), min(asked_s, context.record.duration_s))
        start_s = min(asked_s, last_s)
        starts_s = {turn: round(min(max(0.0, start_s + turn * page_s), last_s), 2) for turn in (-1, 0, 1)}
        return {turn: START.write(time_s, context.analysis) for turn, time_s in starts_s.items()}

    @app.callback(
        Output(START.id, "value"),
        Input({"turn": ALL}, "n_clicks"),
        State("url", "pathname"),
        *CONTEXT_STATE,
        prevent_initial_call=True,
    )
    def turn_page(clicks: list[int | None], *state: Any) -> float | str:
        require_click(*clicks)
        return find_neighbours(*state)[dict(ctx.triggered_id)["turn"]]

    @app.callback(
        Output({"turn": ALL}, "disabled"),
        Input({"control": ALL}, "value"),
        State({"turn": ALL}, "id"),
        State("url", "pathname"),
        *CONTEXT_STATE,
    )
    def disable_at_the_ends(_values: list[Any], buttons: list[dict[str, int]], *state: Any) -> list[bool]:
        starts_s = find_neighbours(*state)
        return [starts_s[button["turn"]] == starts_s[0] for button in buttons]
