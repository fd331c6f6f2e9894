"""What a Holter report begins with: rate, rhythm, ectopic beats and pauses, in total and over time."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from services.analysis import Analysis
from services.analysis.parts import find_silences
from services.arrays import BoolArray, FloatArray, IntArray
from services.clock import HOUR_S
from services.diagnosis.episodes import ATRIAL, Episode, Rhythm, Timeline, build_timeline, find_episodes, name_rhythms
from services.inference.estimators import MODELS_DIR
from services.inference.findings.model import STRIP_S
from services.messages import N_
from services.once import once
from services.signal.beats import Beats, Span
from services.signal.numerics import find_runs
from services.signal.quality.leads import PAUSE_S
from services.signal.quality.noise import is_true_pause

LEAD_IN_S = 3.0  # a strip of an event starts this long before it
SURVIVED_S = 120  # a heart that beats on as before was not still for longer than this
RUN_BEATS = 3  # two in a row are a couplet
ROW_LENGTHS_S = (60, 300, 900, HOUR_S)  # a table of the record takes the shortest that gives at most `SHORT_ROWS`
SHORT_ROWS = 16
RHYTHM_NAMES = {
    Rhythm.SINUS: N_("Sinus rhythm"),
    Rhythm.FIBRILLATION: N_("Atrial fibrillation"),
    Rhythm.FLUTTER: N_("Atrial flutter"),
    Rhythm.PACED: N_("Paced rhythm"),
    Rhythm.OTHER: N_("Undetermined"),
    Rhythm.UNREADABLE: N_("Unreadable"),
}


@dataclass(frozen=True)
class Event:
    """A number and where to see it."""

    start_s: float
    value: float


@dataclass(frozen=True)
class Period:
    """A row of the hourly table. The rates are None where nothing could be read."""

    start_s: float
    end_s: float
    readable_s: float
    beats: int
    min_bpm: float | None
    mean_bpm: float | None
    max_bpm: float | None
    fibrillation_s: float
    ventricular: int
    supraventricular: int
    pauses: int


@dataclass(frozen=True, eq=False)
class Overview:
    """`rhythms` has one `Rhythm` for every ten seconds. `silences` are quiet, but too long to be taken for pauses."""

    duration_s: float
    beats: Beats
    gaps: tuple[Span, ...]
    noise: tuple[Span, ...]
    silences: tuple[Span, ...]
    strips: Timeline
    episodes: list[Episode]
    rhythms: IntArray

    @once
    def whole(self) -> Period:
        return self.sum_up(0, self.duration_s)

    @once
    def rates(self) -> tuple[FloatArray, FloatArray]:
        return measure_rates(self.beats)

    @property
    def extremes(self) -> list[Event]:
        """The slowest and the fastest ten seconds; none if no ten seconds can be read."""
        starts_s, rates_bpm = self.rates
        chosen = (rates_bpm.argmin(), rates_bpm.argmax()) if len(starts_s) else ()
        return [Event(float(starts_s[k]), float(rates_bpm[k])) for k in chosen]

    @property
    def burden(self) -> float | None:
        """The share of the readable time that is fibrillation or flutter."""
        return min(1.0, self.whole.fibrillation_s / self.whole.readable_s) if self.whole.beats else None

    @once
    def pauses(self) -> list[Event]:
        """In order of time, with their lengths in seconds."""
        return [self._interval(k) for k in np.flatnonzero(self.beats.rr_s.round(2) > PAUSE_S)]

    @property
    def longest_interval(self) -> Event | None:
        return self._interval(np.nanargmax(self.beats.rr_s)) if self.whole.beats else None

    @once
    def ventricular_s(self) -> FloatArray:
        return self.beats.times_s[self.beats.ventricular]

    @once
    def supraventricular_s(self) -> FloatArray:
        """In fibrillation no beat is early."""
        times_s = self.beats.times_s[self.beats.premature]
        return times_s[~self.is_atrial(times_s)]

    @once
    def runs(self) -> list[Event]:
        """Ventricular beats in a row, from couplets up, with their number."""
        runs = find_runs(self.beats.ventricular).tolist()
        return [Event(float(self.beats.times_s[first]), stop - first) for first, stop in runs if stop - first > 1]

    def is_atrial(self, times_s: FloatArray) -> BoolArray:
        edges_s = [time_s for episode in self.episodes for time_s in (episode.start_s, episode.end_s)]
        return np.searchsorted(edges_s, times_s, side="right") % 2 == 1

    def sum_up(self, start_s: float, end_s: float) -> Period:
        def within(times_s: FloatArray) -> slice:
            return slice(*np.searchsorted(times_s, [start_s, end_s]))

        ends = within(self.beats.times_s[1:])
        rr_s, ends_s = self.beats.rr_s[ends], self.beats.times_s[1:][ends]
        known = np.isfinite(rr_s)
        rates_bpm = self.rates[1][within(self.rates[0])]
        return Period(
            start_s,
            end_s,
            readable_s=min(float(rr_s[known].sum()), end_s - start_s),
            beats=int(known.sum()),
            min_bpm=float(rates_bpm.min()) if len(rates_bpm) else None,
            mean_bpm=60 / float(rr_s[known].mean()) if known.any() else None,
            max_bpm=float(rates_bpm.max()) if len(rates_bpm) else None,
            fibrillation_s=float(rr_s[known & self.is_atrial(ends_s)].sum()),
            ventricular=len(self.ventricular_s[within(self.ventricular_s)]),
            supraventricular=len(self.supraventricular_s[within(self.supraventricular_s)]),
            pauses=sum(start_s <= pause.start_s < end_s for pause in self.pauses),
        )

    def split(self, most_rows: int | None = None) -> list[Period]:
        """Hour by hour: in shorter steps for a record of a few hours, and in longer ones to keep within `most_rows`."""
        hours = math.ceil(self.duration_s / HOUR_S / most_rows) if most_rows else 1
        step_s = next((x for x in ROW_LENGTHS_S if self.duration_s <= SHORT_ROWS * x), hours * HOUR_S)
        starts_s = [step_s * float(k) for k in range(math.ceil(self.duration_s / step_s - 0.1))]
        return [self.sum_up(*span) for span in pairwise([*starts_s, self.duration_s])]

    def to_json(self) -> dict[str, Any]:
        whole, longest = self.whole, self.longest_interval
        slowest, fastest = self.extremes or (None, None)
        described = {
            "readable_s": whole.readable_s,
            "beats": whole.beats,
            "heart_rate": {
                "min_bpm": whole.min_bpm,
                "min_at_s": slowest and slowest.start_s,
                "mean_bpm": whole.mean_bpm,
                "max_bpm": whole.max_bpm,
                "max_at_s": fastest and fastest.start_s,
            },
            "af_burden_percent": None if self.burden is None else 100 * self.burden,
            "af_episodes": [
                {"start_s": x.start_s, "end_s": x.end_s, "rhythm": "AFL" if x.rhythm == ATRIAL[1] else "AF"}
                for x in self.episodes
            ],
            "ventricular_beats": whole.ventricular,
            "ventricular_couplets": sum(run.value < RUN_BEATS for run in self.runs),
            "ventricular_runs": [{"start_s": x.start_s, "beats": x.value} for x in self.runs if x.value >= RUN_BEATS],
            "supraventricular_beats": whole.supraventricular,
            "longest_pause": longest and {"start_s": longest.start_s, "duration_s": longest.value},
            "pauses": [{"start_s": x.start_s, "duration_s": x.value} for x in self.pauses],
            "gaps_s": self.gaps,
            "noise_s": self.noise,
            "periods": [vars(period) for period in self.split()],
        }
        return _round(described)

    def _interval(self, index: np.integer) -> Event:
        return Event(float(self.beats.times_s[index]), float(self.beats.rr_s[index]))


def read_overview(analysis: Analysis, folder: Path = MODELS_DIR) -> Overview | None:
    """None for a record that is not long, or has no usable heartbeat."""
    return analysis.recall(_build_overview, folder)


def _build_overview(analysis: Analysis, folder: Path) -> Overview | None:
    if not analysis.record.is_long or analysis.problem:
        return None
    parts, quality = analysis.parts, analysis.quality
    strips = build_timeline(parts, folder)
    episodes = find_episodes(strips)
    survivable = (
        x for x in find_silences(parts) if x[0] > 0 and x[1] < min(x[0] + SURVIVED_S, analysis.record.duration_s)
    )
    spans = (
        quality.gaps,
        quality.artefacts,
        tuple(x for x in survivable if is_true_pause(analysis.record, analysis.clean, *x)),
    )
    rhythms = name_rhythms(strips, episodes)
    return Overview(analysis.record.duration_s, analysis.beats, *spans, strips, episodes, rhythms)


def measure_rates(beats: Beats) -> tuple[FloatArray, FloatArray]:
    """The beats from which ten seconds follow without a gap, and the rate a minute over those seconds."""
    times_s = beats.times_s
    ends = np.searchsorted(times_s, times_s + STRIP_S)
    starts = np.flatnonzero(ends < len(times_s))
    broken = np.append(0, np.isnan(beats.rr_s).cumsum())
    starts = starts[broken[starts] == broken[ends[starts]]]
    return times_s[starts], 60 * (ends[starts] - starts) / (times_s[ends[starts]] - times_s[starts])


def _round(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _round(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_round(item) for item in value]
    return round(value, 2) if isinstance(value, float) else value


@dataclass(frozen=True, eq=False)
class RateTrend:
    """The rates over ten seconds that fall in each step; NaN in a step without any."""

    times_s: FloatArray
    low_bpm: FloatArray
    mean_bpm: FloatArray
    high_bpm: FloatArray


@dataclass(frozen=True, eq=False)
class Tally:
    """The steps that hold any event: their middles, their counts, and the time of the first event in each."""

    times_s: FloatArray
    counts: IntArray
    first_s: FloatArray


def follow_rate(overview: Overview, span: Span, most_steps: int) -> RateTrend:
    """A step is never so short that it could fall between two beats."""
    step_s = max((span[1] - span[0]) / most_steps, STRIP_S / 4)
    edges_s = np.arange(span[0] - step_s, span[1] + 2 * step_s, step_s)
    starts_s, rates_bpm = overview.rates
    places = np.searchsorted(starts_s + STRIP_S / 2, edges_s)
    filled, rates_bpm = np.diff(places) > 0, rates_bpm[: places[-1]]
    low_bpm, mean_bpm, high_bpm = columns = np.full((3, len(filled)), np.nan)
    for column, combine in zip(columns, (np.minimum, np.add, np.maximum), strict=True):
        column[filled] = combine.reduceat(rates_bpm, places[:-1][filled])
    return RateTrend(edges_s[:-1] + step_s / 2, low_bpm, mean_bpm / np.maximum(np.diff(places), 1), high_bpm)


def tally(times_s: FloatArray, edges_s: FloatArray) -> Tally:
    places = np.searchsorted(times_s, edges_s)
    filled = np.diff(places) > 0
    return Tally(((edges_s[:-1] + edges_s[1:]) / 2)[filled], np.diff(places)[filled], times_s[places[:-1][filled]])


def list_stretches(overview: Overview) -> dict[Rhythm, list[Span]]:
    """Where each rhythm holds, with the episodes last, so that they are drawn on top."""
    plain = (Rhythm.SINUS, Rhythm.PACED, Rhythm.OTHER)
    stretches = {x: [(a, b) for a, b in (STRIP_S * find_runs(overview.rhythms == x)).tolist()] for x in plain}
    return stretches | {x: [(e.start_s, e.end_s) for e in overview.episodes if e.rhythm == x] for x in ATRIAL}
