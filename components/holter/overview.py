"""The overview in words, for the page and the report: headline, events and table. A `data-go` leads to its strip."""

from dataclasses import dataclass

import numpy as np
from dash import html
from dash.development.base_component import Component

from components.language import _, ngettext
from components.layout import Children, attributes, caption, folded, icon, number, table
from components.paper.sheet import Note
from services.clock import format_duration, format_time
from services.diagnosis.counts import is_mostly_atrial, measure_usual_bpm
from services.diagnosis.episodes import Episode, Rhythm
from services.diagnosis.overview import RUN_BEATS, Overview, Period
from services.messages import N_
from services.signal.quality.leads import PAUSE_S

Events = list[tuple[float, str]]  # the time of each event, and what to say of it

PERIOD_COLUMNS = (
    *(N_("From"), N_("Readable"), N_("Beats"), N_("Min bpm"), N_("Mean bpm"), N_("Max bpm")),
    *(N_("AF"), "V", "S", N_("Pauses")),
)
OPEN_EVENTS, MOST_EVENTS = 5, 50
_ZOOM_BUTTONS = (
    ("in", "zoom-in", N_("Zoom in")),
    ("out", "zoom-out", N_("Zoom out")),
    ("earlier", "arrow-left", N_("Move the overview earlier")),
    ("later", "arrow-right", N_("Move the overview later")),
    ("whole", "arrows", N_("Show the whole record")),
)


@dataclass(frozen=True)
class KeyFigure:
    """A headline number. `place` is where to see it: a time in seconds, or a kind of beat to step through."""

    label: str
    value: str
    note: str = ""
    place: float | str | None = None


def list_headlines(overview: Overview) -> list[KeyFigure]:
    whole, episodes = overview.whole, overview.episodes

    def count(label: str, beats: int, kind: str) -> KeyFigure:
        note = _("{share} of beats", share=format_share(beats / whole.beats)) if beats else ""
        return KeyFigure(label, f"{beats:,}", note, kind if beats else None)

    first_s = max(episodes, key=lambda episode: episode.duration_s).start_s if episodes else None
    episode_count = ngettext("{count:,} episode", "{count:,} episodes", len(episodes))
    *rates, pause = list_extremes(overview)
    return [
        KeyFigure(_("Mean rate"), _("{bpm} bpm", bpm=number(whole.mean_bpm)), _qualify_mean_rate(overview)),
        *rates,
        KeyFigure(_("AF burden"), format_share(overview.burden), episode_count, first_s),
        count(_("Ventricular"), whole.ventricular, "ventricular"),
        count(_("Supraventricular"), whole.supraventricular, "supraventricular"),
        pause,
        KeyFigure(_("Readable"), format_share(whole.readable_s / overview.duration_s), _count_beats(overview)),
    ]


def list_extremes(overview: Overview) -> list[KeyFigure]:
    """The lowest and highest rate where there are any, then the longest interval."""

    def place(label: str, value: str, time_s: float) -> KeyFigure:
        return KeyFigure(label, value, _("at {time}", time=format_time(time_s, overview.duration_s)), time_s)

    rates = [
        place(label, _("{bpm} bpm", bpm=round(event.value)), event.start_s)
        for label, event in zip((_("Lowest rate"), _("Highest rate")), overview.extremes, strict=False)
    ]
    if (longest := overview.longest_interval) is None:
        return [*rates, KeyFigure(_("Longest pause"), "—")]
    label = _("Longest pause") if overview.pauses else _("Longest RR")
    return [*rates, place(label, f"{longest.value:.1f} s", longest.start_s)]


def _qualify_mean_rate(overview: Overview) -> str:
    """The findings quote the rate of the prevailing rhythm, which can be far from the mean."""
    bpm = measure_usual_bpm(overview)
    if overview.episodes and bpm not in (None, round(overview.whole.mean_bpm or 0)):
        return _("{bpm} in AF", bpm=bpm) if is_mostly_atrial(overview) else _("{bpm} outside AF", bpm=bpm)
    return _("over {length}", length=format_duration(overview.whole.readable_s))


def _count_beats(overview: Overview) -> str:
    """Beats read, of all that were found, noise included. The first ends no interval, so it is not missed."""
    read, found = overview.whole.beats, len(overview.beats)
    if read < found - 1:
        return _("{read:,} of {found:,} beats", read=read, found=found)
    return ngettext("{count:,} beat", "{count:,} beats", found)


def list_events(overview: Overview) -> dict[str, Events]:
    """Each kind of event under its title, the longest first."""

    def describe(episode: Episode) -> str:
        length = format_duration(episode.duration_s)
        return _("{length}, flutter", length=length) if episode.rhythm == Rhythm.FLUTTER else length

    episodes = sorted(overview.episodes, key=lambda episode: -episode.duration_s)
    pauses = sorted(overview.pauses, key=lambda event: -event.value)
    lost = [(*span, _("noise")) for span in overview.noise] + [(*span, _("no signal")) for span in overview.gaps]
    lost.sort(key=lambda span: span[0] - span[1])
    return {
        _("AF episodes"): [(x.start_s, describe(x)) for x in episodes],
        _("Pauses over {limit_s:g} s", limit_s=PAUSE_S): [(x.start_s, f"{x.value:.1f} s") for x in pauses],
        _("Ventricular runs"): list_runs(overview),
        _("Unreadable"): [(start, f"{format_duration(end - start)}, {kind}") for start, end, kind in lost],
    }


def list_runs(overview: Overview) -> Events:
    runs = sorted((run for run in overview.runs if run.value >= RUN_BEATS), key=lambda run: -run.value)
    return [(run.start_s, _("{count:.0f} beats", count=run.value)) for run in runs]


def describe_period(period: Period, overview: Overview) -> list[str]:
    """A row under `PERIOD_COLUMNS`."""
    return [
        format_time(period.start_s, overview.duration_s),
        f"{period.readable_s / (period.end_s - period.start_s):.0%}",
        f"{period.beats:,}",
        *map(number, (period.min_bpm, period.mean_bpm, period.max_bpm)),
        format_share(period.fibrillation_s / period.readable_s if period.beats else None),
        *(f"{count:,}" for count in (period.ventricular, period.supraventricular, period.pauses)),
    ]


def format_share(share: float | None) -> str:
    """Something is never rounded to nothing, nor nearly all to all."""
    if share is None:
        return "—"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{min(share, 0.999):.1%}" if 0 < share < 1 else f"{min(share, 1):.0%}"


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
    lists = [_draw_list(title, events, overview) for title, events in list_events(overview).items()]
    return html.Div(lists, className="event-lists")


def draw_periods(overview: Overview) -> Children:
    rows = [[_link(x.start_s, overview), *describe_period(x, overview)[1:]] for x in overview.split()]
    return [table(PERIOD_COLUMNS, rows), caption(_("V: ventricular beats. S: supraventricular beats."))]


def label_beats(overview: Overview | None, start_s: float, end_s: float) -> list[Note]:
    """What the overview counted between two times, to be written on the paper."""
    if overview is None:
        return []
    notes = [(x.start_s + x.value / 2, _("Pause {length_s:.1f} s", length_s=x.value)) for x in overview.pauses]
    for letter, times_s in (("V", overview.ventricular_s), ("S", overview.supraventricular_s)):
        notes += [(time_s, letter) for time_s in times_s[slice(*np.searchsorted(times_s, [start_s, end_s]))].tolist()]
    return [note for note in notes if start_s <= note[0] < end_s]


def _draw_list(title: str, events: Events, overview: Overview) -> Component:
    items = [html.Li([_link(time_s, overview), html.Span(words)]) for time_s, words in events[:MOST_EVENTS]]
    first, rest = items[:OPEN_EVENTS], items[OPEN_EVENTS:]
    more = _(N_("{count} more") if len(events) <= MOST_EVENTS else N_("The next {count}"), count=len(rest))
    shown = html.Ul(first) if first else caption(_("None found"))
    return html.Div([html.H3(f"{title} ({len(events):,})"), shown, folded(more, html.Ul(rest)) if rest else None])


def _link(time_s: float, overview: Overview) -> Component:
    text = format_time(time_s, overview.duration_s)
    return html.Button(text, className="text-button", **attributes(data_go=round(time_s, 2)))
