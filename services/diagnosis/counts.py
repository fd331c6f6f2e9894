"""How the overview enters a long record's reading.

Shapes are judged by the median over a strip of every minute, so that more hours bring no more false findings. What
comes and goes is counted instead: episodes of fibrillation, and ectopic beats.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from services.analysis.parts import Part
from services.clock import HOUR_S, format_duration, format_time
from services.diagnosis.catalogue import CLASSES
from services.diagnosis.episodes import ATRIAL, Episode, Rhythm
from services.diagnosis.overview import Overview
from services.diagnosis.statements import Call
from services.inference.findings.lead_sets import LeadSet
from services.inference.findings.model import STRIP_S, Prediction
from services.messages import N_, Message, counted
from services.signal.numerics import find_runs

ATRIAL_CODES = {"AF": Rhythm.FIBRILLATION, "AFL": Rhythm.FLUTTER}
# Nearly everyone has a few ectopic beats in a day, and noise adds a few more. These many are a finding:
ECTOPICS_AN_HOUR, FEWEST_ECTOPICS = 10, 3
BUSIEST_HOUR = 60  # or this many in any one hour
PASSING_MINUTES, PASSING_PROBABILITY = 10, 0.7  # for a shape that comes and goes to be mentioned
# Each class that can come and go, the outputs that add up to it, and its name within a sentence.
_PASSING = (
    ("PR", ("PR",), N_("paced rhythm")),
    ("BBB", ("LBBB", "RBBB"), N_("bundle branch block")),
    ("IAVB", ("IAVB",), N_("first-degree AV block")),
)
_IN_EPISODES = N_("Reported for any episode of 30 seconds or more on which two models agree.")
_IN_BEATS = N_(
    "Counted beat by beat, and reported from {hourly} an hour, or {most} in any one hour.",
    hourly=ECTOPICS_AN_HOUR,
    most=BUSIEST_HOUR,
)
CRITERIA = {"AF": _IN_EPISODES, "AFL": _IN_EPISODES, "PVC": _IN_BEATS, "PAC": _IN_BEATS}


def sample_strips(overview: Overview, lead_set: LeadSet) -> Prediction | None:
    """The strips that stand for the record: one a minute, in its prevailing rhythm, and on these leads if any are."""
    strips = overview.strips
    chosen = strips.sampled
    for preferred in (
        np.array([own == lead_set for own in strips.lead_sets]),
        np.isin(overview.rhythms, ATRIAL) == is_mostly_atrial(overview),
    ):
        chosen = chosen & preferred if (chosen & preferred).any() else chosen
    return Prediction(STRIP_S * np.flatnonzero(chosen), strips.outputs[chosen]) if chosen.any() else None


def choose_example(parts: Sequence[Part], overview: Overview) -> Part:
    """The part with the longest time in dominant beats of the prevailing rhythm."""

    def measure_share(part: Part) -> float:
        usual = overview.is_atrial(part.start_s + part.beats.times_s[1:]) == is_mostly_atrial(overview)
        return float(part.beats.rr_s[part.beats.normal & usual].sum()) / part.record.duration_s

    return max(parts, key=measure_share)


def is_mostly_atrial(overview: Overview) -> bool:
    return (overview.burden or 0) > 0.5


def measure_usual_bpm(overview: Overview) -> int | None:
    """The mean rate of the prevailing rhythm."""
    beats = overview.beats
    rr_s = beats.rr_s[overview.is_atrial(beats.times_s[1:]) == is_mostly_atrial(overview)]
    return round(60 / np.nanmean(rr_s)) if np.isfinite(rr_s).any() else None


def count_in(calls: Mapping[str, Call], overview: Overview) -> dict[str, Call]:
    """The calls, with those of the classes that come and go made from the overview."""
    changed = dict(calls)
    for code in ATRIAL_CODES:
        chances = [episode.probability for episode in _list_episodes(code, overview)]
        changed[code] = Call(max(chances), True, True) if chances else replace(calls[code], present=False)
    for code, times_s in (("PVC", overview.ventricular_s), ("PAC", overview.supraventricular_s)):
        frequent = _are_frequent(times_s, overview)
        unjudged = None if frequent else calls[code].unjudged
        changed[code] = Call(calls[code].probability, frequent, frequent or calls[code].screen, unjudged=unjudged)
    if is_mostly_atrial(overview) and np.mean(overview.rhythms == Rhythm.SINUS) > 0.05:
        changed["NSR"] = replace(calls["NSR"], present=True, screen=True)
    if any(call.present and not CLASSES[code].benign for code, call in changed.items()):
        changed["NORM"] = replace(calls["NORM"], present=False)
    return changed


def count(code: str, overview: Overview) -> Message | None:
    """The number of episodes or beats of a class; None for the classes that are not counted."""
    if code in ATRIAL_CODES:
        return counted("episodes", "{count:,} episode", "{count:,} episodes", count=len(_list_episodes(code, overview)))
    beats = {"PVC": overview.whole.ventricular, "PAC": overview.whole.supraventricular}.get(code)
    return None if beats is None else counted("beats", "{count:,} beat", "{count:,} beats", count=beats)


def state_with_count(code: str, name: Message, overview: Overview) -> Message:
    if (number := count(code, overview)) is None:
        return name
    if code not in ATRIAL_CODES:
        return Message("with_count", "{name}: {number}", name=name, number=number)
    length = format_duration(sum(episode.duration_s for episode in _list_episodes(code, overview)))
    return Message("with_episodes", "{name}: {number}, {length} in all", name=name, number=number, length=length)


def find_example_s(code: str, overview: Overview) -> float | None:
    """Where to see a counted class: well inside its longest episode, or at the middle one of its beats."""
    if code in ATRIAL_CODES:
        episodes = _list_episodes(code, overview)
        return max(episodes, key=lambda episode: episode.duration_s).start_s + 1.5 * STRIP_S if episodes else None
    times_s = {"PVC": overview.ventricular_s, "PAC": overview.supraventricular_s}.get(code, ())
    return float(times_s[len(times_s) // 2]) if len(times_s) else None


def describe_passing(overview: Overview, calls: Mapping[str, Call]) -> Iterator[Message]:
    """A sentence for each shape that holds for a good while, but not for most of the record."""
    sampled = np.flatnonzero(overview.strips.sampled)
    for code, outputs, name in _PASSING:
        likely = np.sum([overview.strips.output(x)[sampled] for x in outputs], axis=0) >= PASSING_PROBABILITY
        runs = [(first, stop) for first, stop in find_runs(likely) if stop - first >= PASSING_MINUTES]
        if runs and not (calls[code].present or calls[code].unjudged):
            length = format_duration(60 * sum(stop - first for first, stop in runs))
            start = format_time(STRIP_S * sampled[runs[0][0]], overview.duration_s)
            yield Message(
                "passing_shape",
                "Part of the record looks like {name}: {length} in all, from {start}.",
                name=name,
                length=length,
                start=start,
            )


def _list_episodes(code: str, overview: Overview) -> list[Episode]:
    return [episode for episode in overview.episodes if episode.rhythm == ATRIAL_CODES[code]]


def _are_frequent(times_s: np.ndarray, overview: Overview) -> bool:
    if len(times_s) >= max(FEWEST_ECTOPICS, ECTOPICS_AN_HOUR * overview.whole.readable_s / HOUR_S):
        return True
    return bool((times_s[BUSIEST_HOUR - 1 :] - times_s[: 1 - BUSIEST_HOUR] < HOUR_S).any())
