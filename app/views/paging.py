"""The two buttons that turn the pages of a long record."""

import math
from collections.abc import Sequence
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx
from dash.exceptions import PreventUpdate

from app.views.context import START
from app.views.view import CONTEXT_STATE, View, read_context
from services.clock import parse_time
from services.errors import LatidoError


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
        if not any(clicks):
            raise PreventUpdate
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
