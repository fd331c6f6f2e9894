"""A long record's beats, quality and median beat, put together from its parts.

Parts are kept for as long as their record is, by the edits that touch them: an edit has only its own part read again.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from services.arrays import BoolArray
from services.edits import Edits
from services.holter import parts as parting
from services.holter.parts import Part
from services.once import compute_once, once
from services.record import Record
from services.signal.bands import cut_windows, take_quantile
from services.signal.beats import SAME_FAMILY_CORRELATION, SHAPE_HALF_WIDTH_S, Beats, merge_spans
from services.signal.median import MedianBeat, build_median
from services.signal.quality import FLAT, FLAT_AT_TIMES, GAPS, POOR_SHARE, LeadQuality, Quality

LASTING_SHARE = 0.25  # of the parts: a lead's trouble that comes less often is told by the overview's noise
COMPARED_BEATS = 400
USUAL_RR_SHARE = 0.3  # the median beat is of the beats nearest to the mean rate, for which its QT is corrected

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
        assert self.parts  # reading them fills it in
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
        leads = {lead: _judge_lead([part.quality for part in self.parts], lead) for lead in self.record.leads}
        gaps = merge_spans([*parting.join_gaps(self.parts), *parting.find_silences(self.parts)])
        lost_s = sum(end_s - start_s for start_s, end_s in beats.gaps)
        return Quality(leads, gaps, parting.join_noise(self.parts), lost_s > POOR_SHARE * self.record.duration_s)

    def build_median(self, beats: Beats) -> MedianBeat | None:
        """Of the commonest shape at the mean rate, since a median of a day's shapes and rates would be none of them."""
        chosen = _choose_typical(self.clean, beats)
        return build_median(self.clean, replace(beats, dominant=chosen) if chosen.sum() >= 2 else beats)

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


def _choose_typical(clean: Record, beats: Beats) -> BoolArray:
    chosen = np.zeros(len(beats), dtype=bool)
    candidates = 1 + np.flatnonzero(beats.normal[:-1] & np.isfinite(beats.rr_s[1:]))
    if len(candidates) < 2:
        return chosen
    distance_s = np.abs(beats.rr_s[candidates - 1] - np.nanmean(beats.rr_s))
    candidates = candidates[distance_s <= take_quantile(distance_s, USUAL_RR_SHARE)]
    candidates = candidates[:: 1 + len(candidates) // COMPARED_BEATS]
    half = round(SHAPE_HALF_WIDTH_S * clean.rate_hz)
    starts = np.rint(beats.times_s[candidates] * clean.rate_hz).astype(int) - half
    shapes = np.nan_to_num(cut_windows(clean.samples_mv, starts, 2 * half))
    shapes = (shapes - shapes.mean(axis=-1, keepdims=True)).reshape(len(shapes), -1)
    energy = np.square(shapes).sum(axis=1)
    kin = 2 * shapes @ shapes.T > SAME_FAMILY_CORRELATION * (energy + energy[:, None])
    chosen[candidates[kin[kin.sum(axis=1).argmax()]]] = True
    return chosen
