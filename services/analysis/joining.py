"""A record's beats, quality and median beat, joined from its parts. A short record has only one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from services.analysis.parts import BEAT_COLUMNS, PART_S, Part
from services.record import Record
from services.signal.beats import SAME_BEAT_S, Beats, Span, list_no_beats, merge_spans
from services.signal.numerics import take_quantile
from services.signal.quality.leads import FLAT, FLAT_AT_TIMES, GAPS, POOR_SHARE, LeadQuality, Quality
from services.signal.waves.boundaries import find_boundaries
from services.signal.waves.measurements import measure_intervals
from services.signal.waves.median import MedianBeat, build_median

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
    return Beats(**{name: values[distinct] for name, values in columns.items()}, gaps=merge_spans([*gaps, *noise]))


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
