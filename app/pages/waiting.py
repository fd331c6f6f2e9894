"""What a long record shows while it is being read for the first time."""

from typing import Any

from dash import Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component

from app.views import Context, current_library, refresh
from components.language import _
from services.clock import format_duration
from services.errors import LatidoError
from services.library.open_records import Preparation

BRIEF_S = 1.5  # a wait this short is not worth a page of its own
POLL_MS = 500


def hold(context: Context) -> Component | None:
    """The waiting page, or None once the views can be drawn without delay."""
    if not context.record.is_long or (preparation := context.analysis.recall(Preparation)).wait(BRIEF_S):
        return None
    parts = [
        html.H2(_("Reading {duration} of signal", duration=format_duration(context.record.duration_s))),
        html.P(_("Latido is finding every beat, and following the rhythm from start to end.")),
        html.Div(_draw_progress(preparation), id="waiting-progress"),
        dcc.Link(_("Cancel"), href="/", className="btn btn-sm btn-light"),
        dcc.Interval(id="waiting-poll", interval=POLL_MS, max_intervals=1),
    ]
    return html.Section(parts, className="panel question waiting")


def register(app: Dash) -> None:
    @app.callback(
        Output("waiting-progress", "children"),
        Output("waiting-poll", "max_intervals"),
        Input("waiting-poll", "n_intervals"),
        State("record-id", "value"),
        prevent_initial_call=True,
    )
    def poll(polls: int | None, record_id: str) -> tuple[Any, int]:
        """One poll at a time, so that a slow answer is never overtaken."""
        try:
            analysis = current_library().analysis(record_id)
        except LatidoError:  # deleted meanwhile, which the page will say
            analysis = None
        if analysis and analysis.record.is_long and not (preparation := analysis.recall(Preparation)).wait(0):
            return _draw_progress(preparation), (polls or 0) + 1
        refresh("reload")
        return html.Progress(value="1", max="1", title=_("Done")), polls or 0


def _draw_progress(preparation: Preparation) -> list[Component]:
    share, left_s = preparation.share, preparation.left_s
    said = _("{share:.0%}", share=share)
    if left_s and share > 0.03:
        said = _("{share:.0%}, about {time} left", share=share, time=format_duration(5 * max(1, round(left_s / 5))))
    bar = html.Progress(value=f"{share:.3f}", max="1", title=_("Share of the record that is read"))
    return [bar, html.P(said, className="caption")]
