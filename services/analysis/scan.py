"""A long record's beats, quality and median beat, put together from its parts.

Parts are kept for as long as their record is, by the edits that touch them: an edit has only its own part read again.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from services.analysis import parts as parting
from services.analysis.parts import Part
from services.edits import Edits
from services.once import compute_once, once
from services.record import Record
from services.signal.beats import Beats, list_no_beats
from services.signal.numerics import take_quantile
from services.signal.quality.leads import FLAT, FLAT_AT_TIMES, GAPS, POOR_SHARE, LeadQuality, Quality
from services.signal.waves.boundaries import find_boundaries
from services.signal.waves.measurements import measure_intervals
from services.signal.waves.median import MedianBeat, build_median

LASTING_SHARE = 0.25  # of the parts: a lead's trouble that comes less often is told by the overview's noise
COMPARED_PARTS, FEWEST_TYPICAL, MISSING_WAVE_MS = 15, 10, 300
USUAL_RR_SHARE = 0.3  # the median beat is of the beats nearest to the mean rate
UNSTEADY_COST = 3.0  # or fibrillation, which has intervals of every length, would give more than its share of them

_KEPT: WeakKeyDictionary[Record, dict[Any, Any]] = WeakKeyDictionary()


class Scan:
    """Stands in for a `Detection`. Beyond the samples and their filtered copy, its memory hardly grows with length."""

    def __init__(self, source: Record, edits: Edits) -> None:
        self._edits = edits
        self._kept = _KEPT.setdefault(source, {}).setdefault(edits.arms_swapped, {})
        # A copy in name only: what is kept must not hold on to its own key.
        put_right = source.with_arms_swapped if edits.arms_swapped else lambda: replace(source)
        self.record: Record = compute_once(self._kept, "record", put_right)
        self.spans = parting.split_parts(self.record)

    @property
    def is_begun(self) -> bool:
        return "clean" in self._kept

    def read_part(self, index: int, edits: Edits | None = None) -> Part:
        """One part, with the scan's own edits unless others are given."""
        span = self.spans[index]
        near = (self._edits if edits is None else edits).window(*parting.widen(self.record, span))
        clean = compute_once(self._kept, "clean", self._make_room)
        key = (index, near.added_s, near.deleted_s)
        return compute_once(self._kept, key, lambda: parting.read_part(self.record, span, near, clean))

    @once
    def parts(self) -> list[Part]:
        return [self.read_part(index) for index in range(len(self.spans))]

    @property
    def clean(self) -> Record:
        _ = self.parts  # reading them fills it in
        return self._kept["clean"]

    @property
    def mains_hz(self) -> float | None:
        found = Counter(part.mains_hz for part in self.parts if part.mains_hz)
        return found.most_common(1)[0][0] if found else None

    def list_beats(self, placed_s: Sequence[float] = (), deleted_s: Sequence[float] = ()) -> Beats:
        edits = Edits(tuple(placed_s), tuple(deleted_s))
        return parting.join_beats([self.read_part(index, edits) for index in range(len(self.spans))])

    def assess_quality(self, beats: Beats) -> Quality:
        """Its `artefacts` are the spans of noise."""
        gaps, noise = parting.join_gaps(self.parts), parting.join_noise(self.parts)
        lost_s = sum(end_s - start_s for start_s, end_s in beats.gaps)
        return Quality(self._leads, gaps, noise, lost_s > POOR_SHARE * self.record.duration_s)

    def build_median(self, beats: Beats) -> MedianBeat | None:
        """The most typical of several parts' median beats: a median of a day's shapes would be none of them."""
        leads = Quality(self._leads).good_leads
        medians = [
            replace(median, rr_s=float(group.rr_s[group.dominant[1:]].mean()))
            for group in _group_typical(beats)
            if (median := build_median(self.clean, group))
        ]
        if not medians:
            return build_median(self.clean, beats)
        measured = [measure_intervals(list_no_beats(), find_boundaries(median, leads)) for median in medians]
        table_ms = np.array([(x.pr_ms, x.qrs_ms, x.qt_ms) for x in measured], float)
        # Each is held against all the others. It misses widely by a wave that only it has, and twice by one it lacks.
        unknown = np.isnan(table_ms)
        misses = (unknown != unknown[:, None]) * (1 + unknown[:, None])
        apart_ms = np.nan_to_num(np.abs(table_ms - table_ms[:, None])) + MISSING_WAVE_MS * misses
        return medians[apart_ms.sum(axis=(1, 2)).argmin()]

    @once
    def _leads(self) -> dict[str, LeadQuality]:
        return {lead: _judge_lead([part.quality for part in self.parts], lead) for lead in self.record.leads}

    def _make_room(self) -> Record:
        return replace(self.record, samples_mv=np.empty(self.record.samples_mv.shape, np.float32))


def _judge_lead(qualities: Sequence[Quality], lead: str) -> LeadQuality:
    """A lead is usable if it is so at least half as often as the best."""
    usable = Counter(good for quality in qualities for good in quality.good_leads)
    counts = Counter(words for quality in qualities for words in quality.leads[lead].problems)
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
    for index in np.unique(typical_s[:: 1 + len(typical_s) // COMPARED_PARTS] // parting.PART_S):
        part = slice(*np.searchsorted(beats.times_s, parting.PART_S * np.array([index, index + 1])))
        groups.append(Beats(beats.times_s[part], typical[part], beats.edited[part]))
    return [group for group in groups if group.dominant.sum() >= FEWEST_TYPICAL]
