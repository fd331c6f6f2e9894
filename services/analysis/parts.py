"""A record is filtered and searched in parts, so that memory stays bounded, and their results are joined.

Up to half an hour it is one part. Beyond that, each five minutes are read with a margin, so that no seam shows.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from services.edits import Edits
from services.once import compute_once
from services.record import Record
from services.signal.beats import SAME_BEAT_S, Beats, Span, list_no_beats, merge_spans
from services.signal.beats.ectopy import classify_beats, follow_shape_changes
from services.signal.detection import Detection
from services.signal.numerics import take_quantile
from services.signal.quality.leads import FLAT, FLAT_AT_TIMES, GAPS, POOR_SHARE, LeadQuality, Quality
from services.signal.quality.noise import find_noise
from services.signal.waves.boundaries import find_boundaries
from services.signal.waves.measurements import measure_intervals
from services.signal.waves.median import MedianBeat, build_median

PART_S = 300.0  # the usual shape of a beat seldom changes within this, and it holds a few hundred of them
ONE_PART_S = 1900.0  # half an hour is quick in one piece, and the detector does best with all of it in view
MARGIN_S = 20.0  # the filters settle far sooner, but a pause across the seam must be seen whole
BEAT_COLUMNS = ("times_s", "dominant", "edited", "correlation")


@dataclass(frozen=True, eq=False)
class Part:
    """A stretch of a record with its beats and quality, on its own clock. `results` keeps the models' output."""

    start_s: float
    record: Record
    clean: Record
    beats: Beats
    quality: Quality
    mains_hz: float | None
    results: dict[Any, Any] = field(default_factory=dict)


class Scan:
    """Reads a record's parts, each once. It takes over those of an `earlier` scan that have the same edits."""

    def __init__(self, record: Record, edits: Edits, earlier: "Scan | None" = None) -> None:
        self.record = record
        count = round(record.duration_s / PART_S) if record.duration_s > ONE_PART_S else 1
        starts_s = np.rint(np.arange(count) * PART_S * record.rate_hz) / record.rate_hz
        self.spans: list[Span] = list(pairwise([*starts_s.tolist(), record.duration_s]))
        placed_s = tuple(time_s for time_s in edits.added_s if 0 <= time_s < record.duration_s)
        self._edits = [Edits(placed_s, edits.deleted_s).window(*self._widen(span)) for span in self.spans]
        wanted = {"clean", *enumerate(self._edits), *((index, Edits()) for index in range(count))}
        self._read: dict[Any, Any] = {x: earlier._read[x] for x in wanted if earlier and x in earlier._read}

    def read(self, index: int, *, edited: bool = True) -> Part:
        edits = self._edits[index] if edited else Edits()
        return compute_once(self._read, (index, edits), lambda: self._read_part(self.spans[index], edits))

    def adopt(self, part: Part) -> None:
        """Take a part that another scan has read as the whole of this record."""
        self._read[0, Edits()] = replace(part, start_s=0.0)

    def read_all(self, *, edited: bool = True) -> list[Part]:
        return [self.read(index, edited=edited) for index in range(len(self.spans))]

    @property
    def clean(self) -> Record:
        """The whole record after the diagnostic flow."""
        parts = self.read_all()
        return parts[0].clean if len(parts) == 1 else self._read["clean"]

    def _widen(self, span: Span) -> Span:
        margin_s = round(MARGIN_S * self.record.rate_hz) / self.record.rate_hz
        return max(0.0, span[0] - margin_s), span[1] + margin_s

    def _read_part(self, span: Span, edits: Edits) -> Part:
        """`edits` are on the clock of the widened span."""
        first_s, last_s = self._widen(span)
        detection = Detection(self.record.window(first_s, last_s))
        beats = detection.list_beats(edits.added_s, edits.deleted_s)
        quality = detection.assess_quality(beats)
        if not self.record.is_long:
            beats = classify_beats(detection.shapes, beats)
            return Part(0.0, self.record, detection.clean, beats, quality, detection.mains_hz)
        beats, quality = _screen_unattended(detection, beats, quality, (*edits.added_s, *edits.deleted_s))
        start_s, end_s = span[0] - first_s, span[1] - first_s
        clean = compute_once(self._read, "clean", self._allocate_clean).window(*span)
        clean.samples_mv[:] = detection.clean.window(start_s, end_s).samples_mv
        # A beat on the seam may fall to either side by a hair, so both parts keep it until they are joined.
        kept = (beats.times_s >= start_s - SAME_BEAT_S / 2) & (beats.times_s < end_s + SAME_BEAT_S / 2)
        columns = {name: getattr(beats, name)[kept] for name in BEAT_COLUMNS}
        columns["times_s"] -= start_s
        gaps, noise = (_cut_spans(spans, start_s, end_s) for spans in (quality.gaps, quality.artefacts))
        beats = Beats(**columns, gaps=merge_spans([*gaps, *noise]), classify=beats.classes[kept].copy)
        quality = replace(quality, gaps=gaps, artefacts=noise)
        return Part(span[0], self.record.window(*span), clean, beats, quality, detection.mains_hz)

    def _allocate_clean(self) -> Record:
        """The parts of a long record share one filtered copy, in single precision."""
        return replace(self.record, samples_mv=np.empty(self.record.samples_mv.shape, np.float32))


def _screen_unattended(
    detection: Detection, beats: Beats, quality: Quality, edited_s: tuple[float, ...]
) -> tuple[Beats, Quality]:
    """Follow changes of posture and mark short bursts of noise, since nobody looks at every beat of a long record."""
    record, shapes = detection.record, detection.shapes
    if not (shapes and quality.good_leads and beats.dominant.sum() >= 3):
        return classify_beats(None, beats), replace(quality, gaps=((0.0, record.duration_s),), artefacts=())
    beats = follow_shape_changes(shapes, beats)
    noise = find_noise(shapes, beats, record, detection.clean, quality.artefacts, edited_s)
    beats = classify_beats(shapes, beats, noise)
    return replace(beats, dominant=beats.dominant & ~beats.ventricular), replace(quality, artefacts=noise)


def _cut_spans(spans: Iterable[Span], start_s: float, end_s: float) -> tuple[Span, ...]:
    return tuple((max(a, start_s) - start_s, min(b, end_s) - start_s) for a, b in spans if a < end_s and b > start_s)


LONGEST_PAUSE_S = 20.0  # any longer, and a quiet trace is far more often a lost electrode than asystole
LASTING_SHARE = 0.25  # of the parts: a lead's trouble that comes less often is told by the overview's noise
COMPARED_PARTS, FEWEST_TYPICAL, MISSING_WAVE_MS = 15, 10, 300
USUAL_RR_SHARE = 0.3  # the median beat is of the beats nearest to the mean rate
UNSTEADY_COST = 3.0  # or fibrillation, which has intervals of every length, would give more than its share of them


def join_beats(record: Record, parts: Sequence[Part]) -> Beats:
    """The parts' beats on the record's clock. A long record's noise counts as gaps, so no interval runs through it."""
    if not record.is_long:
        return parts[0].beats
    columns: dict[str, Any] = {x: np.concatenate([getattr(part.beats, x) for part in parts]) for x in BEAT_COLUMNS}
    columns["times_s"] += np.repeat([part.start_s for part in parts], [len(part.beats) for part in parts])
    distinct = np.diff(columns["times_s"], prepend=-np.inf) >= SAME_BEAT_S / 2
    gaps, noise = _join_unreadable(parts)
    classes = np.concatenate([part.beats.classes for part in parts])[distinct]
    columns = {name: values[distinct] for name, values in columns.items()}
    return Beats(**columns, gaps=merge_spans([*gaps, *noise]), classify=classes.copy)


def join_quality(record: Record, parts: Sequence[Part], beats: Beats) -> Quality:
    if not record.is_long:
        return parts[0].quality
    leads = {lead: _judge_lead([part.quality for part in parts], lead) for lead in record.leads}
    lost_s = sum(end_s - start_s for start_s, end_s in beats.gaps)
    return Quality(leads, *_join_unreadable(parts), lost_s > POOR_SHARE * record.duration_s)


def choose_median(clean: Record, beats: Beats, leads: Sequence[str]) -> MedianBeat | None:
    """Build the median beat. A long record takes the most typical of its parts': one of a whole day would fit none."""
    medians = [
        replace(median, rr_s=float(group.rr_s[group.dominant[1:]].mean()))
        for group in (_group_typical(beats) if clean.is_long else ())
        if (median := build_median(clean, group))
    ]
    if not medians:
        return build_median(clean, beats)
    measured = [measure_intervals(list_no_beats(), find_boundaries(median, leads)) for median in medians]
    table_ms = np.array([(x.pr_ms, x.qrs_ms, x.qt_ms) for x in measured], float)
    # The medoid of the intervals. A wave that only one of two has is a large distance, and twice that for the other.
    unknown = np.isnan(table_ms)
    misses = (unknown != unknown[:, None]) * (1 + unknown[:, None])
    apart_ms = np.nan_to_num(np.abs(table_ms - table_ms[:, None])) + MISSING_WAVE_MS * misses
    return medians[apart_ms.sum(axis=(1, 2)).argmin()]


def find_silences(parts: Sequence[Part]) -> list[Span]:
    """Find the stretches without a beat that are too long for a pause."""
    end_s = parts[-1].start_s + parts[-1].record.duration_s
    times_s = np.concatenate([[0.0], *(part.beats.times_s + part.start_s for part in parts), [end_s]])
    return [(float(times_s[k]), float(times_s[k + 1])) for k in np.flatnonzero(np.diff(times_s) > LONGEST_PAUSE_S)]


def _join_unreadable(parts: Sequence[Part]) -> tuple[tuple[Span, ...], tuple[Span, ...]]:
    """The gaps and the noise. A silence that holds neither is a gap all the same."""
    gaps = _shift((part.start_s, part.quality.gaps) for part in parts)
    noise = merge_spans(_shift((part.start_s, part.quality.artefacts) for part in parts))
    starts_s, ends_s = np.reshape([*gaps, *noise], (-1, 2)).T
    silences = [x for x in find_silences(parts) if not ((starts_s < x[1]) & (ends_s > x[0])).any()]
    return merge_spans([*gaps, *silences]), noise


def _shift(groups: Iterable[tuple[float, Sequence[Span]]]) -> list[Span]:
    """Spans on the record's clock. They are rounded, so that those which meet at a seam are seen to touch."""
    return [(round(start_s + a, 6), round(start_s + b, 6)) for start_s, spans in groups for a, b in spans]


def _judge_lead(qualities: Sequence[Quality], lead: str) -> LeadQuality:
    """A lead is usable if it is so at least half as often as the best."""
    usable = Counter(good for quality in qualities for good in quality.good_leads)
    counts = Counter(x for quality in qualities for x in quality.leads[lead].problems)
    if counts[FLAT] == len(qualities):
        return LeadQuality(lead, (FLAT,), False)
    counts += Counter({FLAT_AT_TIMES: counts.pop(FLAT, 0)})
    good = usable[lead] > 0 and usable[lead] >= max(usable.values()) / 2
    least = LASTING_SHARE * len(qualities) if good else 0
    problems = tuple(x for x, count in counts.most_common() if count >= least or x in (GAPS, FLAT_AT_TIMES))
    return LeadQuality(lead, problems, good)


def _group_typical(beats: Beats) -> list[Beats]:
    """The beats of parts from all through the record, with only steady ones near the mean rate left dominant."""
    candidates = 1 + np.flatnonzero(beats.normal[:-1] & np.isfinite(beats.rr_s[1:]))
    if not len(candidates):
        return []
    before_s, after_s = beats.rr_s[candidates - 1], beats.rr_s[candidates]
    distance_s = np.abs(before_s - np.nanmean(beats.rr_s)) + UNSTEADY_COST * np.abs(after_s - before_s)
    typical = np.zeros(len(beats), dtype=bool)
    typical[candidates[distance_s <= take_quantile(distance_s, USUAL_RR_SHARE)]] = True
    typical_s = beats.times_s[typical]
    groups = []
    for index in np.unique(typical_s[:: 1 + len(typical_s) // COMPARED_PARTS] // PART_S):
        part = slice(*np.searchsorted(beats.times_s, PART_S * np.array([index, index + 1])))
        groups.append(Beats(beats.times_s[part], typical[part], beats.edited[part]))
    return [group for group in groups if group.dominant.sum() >= FEWEST_TYPICAL]
