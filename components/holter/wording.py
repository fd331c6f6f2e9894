"""The overview's numbers in words, as the page and the printed report both give them."""

from dataclasses import dataclass

from components.layout import number
from services.clock import format_duration, format_time
from services.diagnosis.counts import is_mostly_atrial, measure_usual_bpm
from services.diagnosis.episodes import Rhythm
from services.diagnosis.overview import RUN_BEATS, Overview
from services.signal.quality.leads import PAUSE_S
from services.words import count_words

PERIOD_COLUMNS = ("From", "Readable", "Beats", "Min bpm", "Mean bpm", "Max bpm", "AF", "V", "S", "Pauses")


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
    whole, longest, episodes = overview.whole, overview.longest_interval, overview.episodes

    def at(time_s: float) -> str:
        return f"at {format_time(time_s, overview.duration_s)}"

    def count(label: str, beats: int) -> KeyFigure:
        note = f"{format_share(beats / whole.beats)} of beats" if beats else ""
        return KeyFigure(label, f"{beats:,}", note, label.lower() if beats else None)

    extremes = [
        KeyFigure(label, f"{event.value:.0f} bpm", at(event.start_s), event.start_s)
        for label, event in zip(("Lowest rate", "Highest rate"), overview.extremes, strict=False)
    ]
    first_s = max(episodes, key=lambda episode: episode.duration_s).start_s if episodes else None
    pause = KeyFigure("Longest pause", "—")
    if longest:
        label = "Longest pause" if overview.pauses else "Longest RR"
        pause = KeyFigure(label, f"{longest.value:.1f} s", at(longest.start_s), longest.start_s)
    return [
        KeyFigure("Mean rate", f"{number(whole.mean_bpm)} bpm", _qualify_mean_rate(overview)),
        *extremes,
        KeyFigure("AF burden", format_share(overview.burden), count_words(len(episodes), "episode"), first_s),
        count("Ventricular", whole.ventricular),
        count("Supraventricular", whole.supraventricular),
        pause,
        KeyFigure("Readable", format_share(whole.readable_s / overview.duration_s), _count_beats(overview)),
    ]


def _qualify_mean_rate(overview: Overview) -> str:
    """The findings quote the rate of the prevailing rhythm, which can be far from the mean."""
    usual_bpm = measure_usual_bpm(overview)
    if overview.episodes and usual_bpm not in (None, round(overview.whole.mean_bpm or 0)):
        return f"{usual_bpm} {'in' if is_mostly_atrial(overview) else 'outside'} AF"
    return f"over {format_duration(overview.whole.readable_s)}"


def _count_beats(overview: Overview) -> str:
    """The other views count those in noise too. The first beat ends no interval, and is not missed."""
    read, found = overview.whole.beats, len(overview.beats)
    return f"{read:,} of " * (read < found - 1) + count_words(found, "beat")


def list_events(overview: Overview) -> list[EventList]:
    episodes = sorted(overview.episodes, key=lambda episode: -episode.duration_s)
    pauses, runs = (sorted(events, key=lambda event: -event.value) for events in (overview.pauses, overview.runs))
    lost = [
        (*span, kind) for kind, spans in (("noise", overview.noise), ("no signal", overview.gaps)) for span in spans
    ]
    lost.sort(key=lambda span: span[0] - span[1])
    return [
        EventList(
            "AF episodes",
            [(x.start_s, format_duration(x.duration_s) + ", flutter" * (x.rhythm == Rhythm.FLUTTER)) for x in episodes],
        ),
        EventList(f"Pauses over {PAUSE_S:g} s", [(x.start_s, f"{x.value:.1f} s") for x in pauses]),
        EventList(
            "Ventricular runs",
            [(x.start_s, f"{x.value:.0f} beats") for x in runs if x.value >= RUN_BEATS],
        ),
        EventList("Unreadable", [(start, f"{format_duration(end - start)}, {kind}") for start, end, kind in lost]),
    ]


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
