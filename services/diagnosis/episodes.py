"""The rhythm through a long record, ten seconds at a time.

The findings model reads a strip of every minute, and of every half minute in which the beats are irregular. Wherever it
suspects fibrillation it reads every strip, and the one-lead rhythm model must agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
from scipy import ndimage

from services.analysis.notices import check_heartbeat
from services.analysis.parts import Part
from services.arrays import BoolArray, FloatArray, IntArray
from services.diagnosis.criteria import LIKELIER_THAN_NOT
from services.inference.estimators import choose_folder
from services.inference.findings.lead_sets import LeadSet, choose_lead_set
from services.inference.findings.model import MIN_STRIP_BEATS, OUTPUTS, SINUS, STRIP_S, predict, read_findings_model
from services.inference.rhythm.model import MODEL_FILE, choose_lead, judge_stretch
from services.once import compute_once
from services.signal.beats import Beats, Span
from services.signal.numerics import find_runs

READABLE_SHARE = 0.7  # of a strip, for the models to be shown it
MINUTE_STRIPS, EPISODE_STRIPS = 6, 3  # thirty seconds is the shortest run that counts as fibrillation
IRREGULAR_SHARE = 0.04  # usual change between intervals; the steadiest fibrillation that was tried has twice this
SUSPECT, CONFIRMED = 0.3, 0.7  # an episode holds while it is likelier than not, and must reach `CONFIRMED` for 30 s
LAPSE_STRIPS = 2  # an episode goes on through a lapse of this length in the models' answer,
UNREAD_STRIPS = 30  # and through this many strips that cannot be read


class Rhythm(IntEnum):
    UNREADABLE = 0
    SINUS = 1
    FIBRILLATION = 2
    FLUTTER = 3
    PACED = 4
    OTHER = 5


ATRIAL = (Rhythm.FIBRILLATION, Rhythm.FLUTTER)


@dataclass(frozen=True)
class Episode:
    """`probability` is the two models' mean over it."""

    start_s: float
    end_s: float
    rhythm: Rhythm
    probability: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, eq=False)
class Timeline:
    """One row for every ten seconds. `outputs` are the findings model's, and NaN in the strips that it did not read.

    `sampled` marks the strip of each minute that was read whatever it held, so that these stand for the record.
    `atrial` is the probability of fibrillation or flutter; NaN where the strip is unreadable.
    """

    outputs: FloatArray
    sampled: BoolArray
    atrial: FloatArray
    lead_sets: tuple[LeadSet | None, ...]

    def output(self, code: str) -> FloatArray:
        return self.outputs[:, OUTPUTS.index(code)]


def judge_part(part: Part, folder: Path) -> Timeline:
    return compute_once(part.results, folder, lambda: _judge(part, folder))


def build_timeline(parts: Sequence[Part], folder: Path) -> Timeline:
    judged = [judge_part(part, folder) for part in parts]
    columns = (np.concatenate([getattr(x, name) for x in judged]) for name in ("outputs", "sampled", "atrial"))
    outputs, sampled, atrial = columns
    return Timeline(outputs, sampled, atrial, tuple(lead_set for x in judged for lead_set in x.lead_sets))


def find_episodes(strips: Timeline) -> list[Episode]:
    """Fibrillation or flutter, to the nearest strip."""
    read = np.flatnonzero(np.isfinite(strips.atrial))
    flagged = read[strips.atrial[read] >= LIKELIER_THAN_NOT]
    lapses = np.diff(np.searchsorted(read, flagged)) - 1
    breaks = 1 + np.flatnonzero((lapses > LAPSE_STRIPS) | (np.diff(flagged) > UNREAD_STRIPS))
    episodes = []
    for run in np.split(flagged, breaks):
        chances = strips.atrial[run]
        if len(run) < EPISODE_STRIPS:
            continue
        if np.convolve(chances, np.ones(EPISODE_STRIPS), "valid").max() >= CONFIRMED * EPISODE_STRIPS:
            flutter = np.nansum(strips.output("AFL")[run]) > np.nansum(strips.output("AF")[run])
            span = STRIP_S * int(run[0]), STRIP_S * int(run[-1] + 1)
            episodes.append(Episode(*span, ATRIAL[int(flutter)], float(chances.mean())))
    return episodes


def name_rhythms(strips: Timeline, episodes: Sequence[Episode]) -> IntArray:
    """Each strip's `Rhythm`. Outside the episodes it is that of the three minutes around it."""
    rhythms = np.full(len(strips.atrial), Rhythm.OTHER, np.int8)
    for episode in episodes:
        rhythms[round(episode.start_s / STRIP_S) : round(episode.end_s / STRIP_S)] = episode.rhythm
    others = rhythms == Rhythm.OTHER
    sampled = np.flatnonzero(strips.sampled & others)
    for code, rhythm in ((SINUS, Rhythm.SINUS), ("PR", Rhythm.PACED)) if len(sampled) else ():
        usual = ndimage.median_filter(strips.output(code)[sampled], 3, mode="nearest")
        rhythms[others & (np.interp(np.arange(len(rhythms)), sampled, usual) >= LIKELIER_THAN_NOT)] = rhythm
    rhythms[np.isnan(strips.atrial)] = Rhythm.UNREADABLE
    return rhythms


def measure_cover(spans: Sequence[Span], edges_s: FloatArray) -> FloatArray:
    """The seconds between each two edges that lie in these spans, which must be in order and apart."""
    corners_s = np.ravel(spans)
    if not len(corners_s):
        return np.zeros(len(edges_s) - 1)
    covered_s = np.repeat(np.append(0, np.cumsum(corners_s[1::2] - corners_s[::2])), 2)[1:-1]
    return np.diff(np.interp(edges_s, corners_s, covered_s))


def _judge(part: Part, folder: Path) -> Timeline:
    record, beats = part.record, part.beats
    edges_s = STRIP_S * np.arange(1 + math.floor(record.duration_s / STRIP_S + 0.05))
    count = len(edges_s) - 1
    outputs, sampled = np.full((count, len(OUTPUTS)), np.nan), np.zeros(count, dtype=bool)
    if check_heartbeat(beats, part.quality):
        return Timeline(outputs, sampled, np.full(count, np.nan), (None,) * count)
    lead_set = choose_lead_set(part.quality.good_leads, calibrated=record.calibrated)
    model = read_findings_model(folder, lead_set.model)
    lost_s = measure_cover(beats.gaps, edges_s)
    readable = lost_s <= (1 - READABLE_SHARE) * STRIP_S
    judgeable = readable & (_count_intervals(beats, edges_s) >= MIN_STRIP_BEATS - 1)

    def read(wanted: BoolArray) -> None:
        if (new := wanted & judgeable & np.isnan(outputs[:, 0])).any():
            outputs[new] = predict(model, part, lead_set, edges_s[:-1][new].tolist()).by_strip

    ranks = np.where(judgeable, lost_s, np.inf)
    sampled = _pick_cleanest(ranks, MINUTE_STRIPS) & judgeable
    read(sampled | _pick_cleanest(ranks, EPISODE_STRIPS) & _find_irregular(beats, edges_s))
    strips = Timeline(outputs, sampled, np.where(readable, 0.0, np.nan), (lead_set,) * count)
    while True:
        suspected = strips.output("AF") + strips.output("AFL") >= SUSPECT
        wanted = ndimage.binary_dilation(suspected, iterations=EPISODE_STRIPS - 1) & judgeable
        if np.isfinite(outputs[wanted, 0]).all():
            break
        read(wanted)
    _ask_rhythm_model(part, strips, choose_folder(folder, MODEL_FILE))
    return strips


def _ask_rhythm_model(part: Part, strips: Timeline, folder: Path) -> None:
    """Fill in `atrial` where the findings model suspects it, in stretches of about half a minute."""
    fibrillation, flutter = strips.output("AF"), strips.output("AFL")
    for first, stop in find_runs(fibrillation + flutter >= SUSPECT):
        for run in np.array_split(np.arange(first, stop), max(1, (stop - first) // EPISODE_STRIPS)):
            span = STRIP_S * run[0], STRIP_S * (run[-1] + 1)
            other = judge_stretch(part, choose_lead(part), *span, folder)
            # That model files flutter under other rhythms.
            agreement = other["A"] + other["O"] * (flutter[run].sum() > fibrillation[run].sum())
            strips.atrial[run] = (np.minimum(fibrillation[run] + flutter[run], 1) + agreement) / 2


def _pick_cleanest(lost_s: FloatArray, size: int) -> BoolArray:
    """One strip of each group of this size: the first of those with the least noise."""
    chosen = np.zeros(len(lost_s), dtype=bool)
    chosen[[first + lost_s[first : first + size].argmin() for first in range(0, len(lost_s), size)]] = True
    return chosen


def _count_intervals(beats: Beats, edges_s: FloatArray) -> IntArray:
    counted, places = np.append(0, np.isfinite(beats.rr_s).cumsum()), np.searchsorted(beats.times_s, edges_s)
    return counted.take(places[1:] - 1, mode="clip") - counted.take(places[:-1], mode="clip")


def _find_irregular(beats: Beats, edges_s: FloatArray) -> BoolArray:
    """The strips in which at least two intervals in five differ from the one before."""
    change = np.abs(np.diff(beats.rr_s)) / beats.rr_s[1:]
    differing, known = (
        np.histogram(beats.times_s[2:][x], edges_s)[0] for x in (change > IRREGULAR_SHARE, np.isfinite(change))
    )
    return differing >= 0.4 * known
