"""The overview's numbers in words, as the page and the printed report both give them."""

from dataclasses import dataclass

from components.language import _, ngettext
from components.layout import number
from services.clock import format_duration, format_time
from services.diagnosis.counts import is_mostly_atrial, measure_usual_bpm
from services.diagnosis.episodes import Episode, Rhythm
from services.diagnosis.overview import RUN_BEATS, Overview
from services.messages import N_
from services.signal.quality.leads import PAUSE_S

PERIOD_COLUMNS = (
    *(N_("From"), N_("Readable"), N_("Beats"), N_("Min bpm"), N_("Mean bpm"), N_("Max bpm")),
    *(N_("AF"), "V", "S", N_("Pauses")),
)


@dataclass(frozen=True)
class KeyFigure:
    """A headline number. `place` is where to see it: a time in seconds, or a kind of beat to step through."""

    label: str
    value: str
    note: str = ""
    place: float | str | None = None


@dataclass(frozen=True)
class EventList:
    """`rows` are (time, what to say of it), the most notable first."""

    title: str
    rows: list[tuple[float, str]]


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
    """The other views count those in noise too. The first beat ends no interval, and is not missed."""
    read, found = overview.whole.beats, len(overview.beats)
    if read < found - 1:
        return _("{read:,} of {found:,} beats", read=read, found=found)
    return ngettext("{count:,} beat", "{count:,} beats", found)


def list_events(overview: Overview) -> list[EventList]:
    def describe(episode: Episode) -> str:
        length = format_duration(episode.duration_s)
        return _("{length}, flutter", length=length) if episode.rhythm == Rhythm.FLUTTER else length

    episodes = sorted(overview.episodes, key=lambda episode: -episode.duration_s)
    pauses = sorted(overview.pauses, key=lambda event: -event.value)
    lost = [(*span, _("noise")) for span in overview.noise] + [(*span, _("no signal")) for span in overview.gaps]
    lost.sort(key=lambda span: span[0] - span[1])
    return [
        EventList(_("AF episodes"), [(x.start_s, describe(x)) for x in episodes]),
        EventList(_("Pauses over {limit_s:g} s", limit_s=PAUSE_S), [(x.start_s, f"{x.value:.1f} s") for x in pauses]),
        EventList(_("Ventricular runs"), list_runs(overview)),
        EventList(_("Unreadable"), [(start, f"{format_duration(end - start)}, {kind}") for start, end, kind in lost]),
    ]


def list_runs(overview: Overview) -> list[tuple[float, str]]:
    runs = sorted((run for run in overview.runs if run.value >= RUN_BEATS), key=lambda run: -run.value)
    return [(run.start_s, _("{count:.0f} beats", count=run.value)) for run in runs]


def list_periods(overview: Overview, most_rows: int | None = None) -> list[list[str]]:
    """Rows under `PERIOD_COLUMNS`."""
    return [
        [
            format_time(x.start_s, overview.duration_s),
            f"{x.readable_s / (x.end_s - x.start_s):.0%}",
            f"{x.beats:,}",
            *map(number, (x.min_bpm, x.mean_bpm, x.max_bpm)),
            format_share(x.fibrillation_s / x.readable_s if x.beats else None),
            *(f"{count:,}" for count in (x.ventricular, x.supraventricular, x.pauses)),
        ]
        for x in overview.split(most_rows)
    ]


def format_share(share: float | None) -> str:
    """Something is never rounded to nothing, nor nearly all to all."""
    if share is None:
        return "—"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{min(share, 0.999):.1%}" if 0 < share < 1 else f"{min(share, 1):.0%}"
