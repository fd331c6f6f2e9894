"""The overview's headline, events and table. Whatever has a `data-go` leads to its strip."""

import numpy as np
from dash import html
from dash.development.base_component import Component

from components.holter.wording import PERIOD_COLUMNS, EventList, list_events, list_headlines, list_periods
from components.language import _
from components.layout import Children, attributes, caption, folded, icon, table
from components.paper.sheet import Note
from services.clock import format_time
from services.diagnosis.overview import Overview
from services.messages import N_

OPEN_EVENTS, MOST_EVENTS = 5, 50
_ZOOM_BUTTONS = (
    ("in", "zoom-in", N_("Zoom in")),
    ("out", "zoom-out", N_("Zoom out")),
    ("earlier", "arrow-left", N_("Move the overview earlier")),
    ("later", "arrow-right", N_("Move the overview later")),
    ("whole", "arrows", N_("Show the whole record")),
)


def draw_headline(overview: Overview) -> Component:
    tiles: list[Component] = []
    for x in list_headlines(overview):
        parts = [html.Span(x.label), html.Strong(x.value), html.Span(x.note)]
        hint = _("Show the next one") if isinstance(x.place, str) else _("Show this strip")
        tiles.append(
            html.Div(parts) if x.place is None else html.Button(parts, title=hint, **attributes(data_go=x.place))
        )
    return html.Div(tiles, className="headline", role="group", **attributes(aria_label=_("Overview")))


def draw_zoom_buttons() -> Component:
    buttons = [
        html.Button(
            icon(shape), title=_(label), className="icon-button", **attributes(data_zoom=move, aria_label=_(label))
        )
        for move, shape, label in _ZOOM_BUTTONS
    ]
    return html.Div([*buttons, caption(_("Click to see that strip. Drag to zoom."))], className="zoom-buttons")


def draw_events(overview: Overview) -> Component:
    return html.Div([_draw_list(events, overview) for events in list_events(overview)], className="event-lists")


def draw_periods(overview: Overview) -> Children:
    rows = [
        [_link(period.start_s, overview), *cells[1:]]
        for period, cells in zip(overview.split(), list_periods(overview), strict=True)
    ]
    return [table(PERIOD_COLUMNS, rows), caption(_("V: ventricular beats. S: supraventricular beats."))]


def label_beats(overview: Overview | None, start_s: float, end_s: float) -> list[Note]:
    """What the overview counted between two times, to be written on the paper."""
    if overview is None:
        return []
    notes = [(x.start_s + x.value / 2, _("Pause {length_s:.1f} s", length_s=x.value)) for x in overview.pauses]
    for letter, times_s in (("V", overview.ventricular_s), ("S", overview.supraventricular_s)):
        notes += [(time_s, letter) for time_s in times_s[slice(*np.searchsorted(times_s, [start_s, end_s]))].tolist()]
    return [note for note in notes if start_s <= note[0] < end_s]


def _draw_list(events: EventList, overview: Overview) -> Component:
    items = [html.Li([_link(time_s, overview), html.Span(words)]) for time_s, words in events.rows[:MOST_EVENTS]]
    rest = items[OPEN_EVENTS:]
    more = (
        _("{count} more", count=len(rest)) if len(items) == len(events.rows) else _("The next {count}", count=len(rest))
    )
    return html.Div(
        [
            html.H3(f"{events.title} ({len(events.rows):,})"),
            html.Ul(items[:OPEN_EVENTS]) if items else caption(_("None found")),
            folded(more, html.Ul(rest)) if rest else None,
        ]
    )


def _link(time_s: float, overview: Overview) -> Component:
    text = format_time(time_s, overview.duration_s)
    return html.Button(text, className="text-button", **attributes(data_go=round(time_s, 2)))
