"""Five minutes of a long record: filtered and searched with a margin on each side, so that no seam shows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.edits import Edits
from services.record import Record
from services.signal.beats import SAME_BEAT_S, Beats, Span, merge_spans
from services.signal.beats.ectopy import find_ectopics, follow_shape
from services.signal.detection import Detection
from services.signal.quality.leads import Quality
from services.signal.quality.noise import find_noise

PART_S = 300.0  # the usual shape of a beat seldom changes within this, and it holds a few hundred of them
ONE_PART_S = 1900.0  # half an hour is quick in one piece, and the detector does best with all of it in view
MARGIN_S = 20.0  # the filters settle far sooner, but a pause across the seam must be seen whole
LONGEST_PAUSE_S = 20.0  # any longer, and a quiet trace is far more often a lost electrode than asystole


@dataclass(frozen=True, eq=False, kw_only=True)
class SortedBeats(Beats):
    """`gaps` take in noise too, so that no interval is measured through it. `premature` beats have the usual shape."""

    ventricular: BoolArray
    premature: BoolArray


@dataclass(frozen=True, eq=False)
class Part:
    """Everything is on the part's own clock. `results` keeps what others compute from it."""

    start_s: float
    record: Record
    clean: Record
    beats: SortedBeats
    quality: Quality
    mains_hz: float | None
    results: dict[Any, Any] = field(default_factory=dict)


def split_parts(record: Record) -> list[Span]:
    """The last part takes what is left over. Each starts on a sample."""
    count = round(record.duration_s / PART_S) if record.duration_s > ONE_PART_S else 1
    starts = np.rint(np.arange(count) * PART_S * record.rate_hz)
    return list(pairwise([*(starts / record.rate_hz).tolist(), record.duration_s]))


def widen(record: Record, span: Span) -> Span:
    margin_s = round(MARGIN_S * record.rate_hz) / record.rate_hz
    return max(0.0, span[0] - margin_s), span[1] + margin_s


def read_part(record: Record, span: Span, edits: Edits, clean: Record) -> Part:
    """`edits` are on the clock of the widened span. The part's filtered samples are written into `clean`."""
    first_s, last_s = widen(record, span)
    detection = Detection(record.window(first_s, last_s))
    beats, quality = _sort_beats(detection, edits)
    start_s, end_s = span[0] - first_s, span[1] - first_s
    own = clean.window(*span)
    own.samples_mv[:] = detection.clean.window(start_s, end_s).samples_mv
    # A beat on the seam may fall to either side by a hair, so both parts keep it until they are joined.
    kept = (beats.times_s >= start_s - SAME_BEAT_S / 2) & (beats.times_s < end_s + SAME_BEAT_S / 2)
    columns = {name: values[kept] for name, values in _list_columns(beats).items()}
    columns["times_s"] -= start_s
    gaps, noise = (_cut_spans(spans, start_s, end_s) for spans in (quality.gaps, quality.artefacts))
    beats = SortedBeats(**columns, gaps=merge_spans([*gaps, *noise]))
    quality = replace(quality, gaps=gaps, artefacts=noise)
    return Part(span[0], record.window(*span), own, beats, quality, detection.mains_hz)


def join_beats(parts: Sequence[Part]) -> SortedBeats:
    """The parts' beats on the record's clock."""
    tables: list[dict[str, Any]] = [
        _list_columns(part.beats) | {"times_s": part.beats.times_s + part.start_s} for part in parts
    ]
    columns: dict[str, Any] = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    distinct = np.diff(columns["times_s"], prepend=-np.inf) >= SAME_BEAT_S / 2
    columns = {name: values[distinct] for name, values in columns.items()}
    return SortedBeats(**columns, gaps=merge_spans([*join_gaps(parts), *join_noise(parts)]))


def join_gaps(parts: Sequence[Part]) -> tuple[Span, ...]:
    """A silence that holds no gap or noise is a gap all the same."""
    gaps = _shift((part.start_s, part.quality.gaps) for part in parts)
    starts_s, ends_s = np.reshape([*gaps, *join_noise(parts)], (-1, 2)).T
    return merge_spans([*gaps, *(x for x in find_silences(parts) if not ((starts_s < x[1]) & (ends_s > x[0])).any())])


def join_noise(parts: Sequence[Part]) -> tuple[Span, ...]:
    return merge_spans(_shift((part.start_s, part.quality.artefacts) for part in parts))


def find_silences(parts: Sequence[Part]) -> list[Span]:
    """Stretches without a beat that are too long for a pause."""
    end_s = parts[-1].start_s + parts[-1].record.duration_s
    times_s: FloatArray = np.concatenate([[0.0], *(part.beats.times_s + part.start_s for part in parts), [end_s]])
    return [(float(times_s[k]), float(times_s[k + 1])) for k in np.flatnonzero(np.diff(times_s) > LONGEST_PAUSE_S)]


def _sort_beats(detection: Detection, edits: Edits) -> tuple[SortedBeats, Quality]:
    """The quality's `artefacts` are the spans of noise."""
    record, shapes, beats = detection.record, detection.shapes, detection.list_beats(edits.added_s, edits.deleted_s)
    quality, everything = detection.assess_quality(beats), ((0.0, record.duration_s),)
    ventricular = premature = np.zeros(len(beats), dtype=bool)
    if shapes and quality.good_leads and beats.dominant.sum() >= 3:
        beats = follow_shape(shapes, beats)
        edited_s = (*edits.added_s, *edits.deleted_s)
        noise = find_noise(shapes, beats, record, detection.clean, quality.artefacts, edited_s)
        ventricular, premature = find_ectopics(shapes, replace(beats, gaps=(*beats.gaps, *noise)))
        quality = replace(quality, artefacts=noise)
    else:
        quality = replace(quality, gaps=everything, artefacts=())
    columns = beats.times_s, beats.dominant & ~ventricular, beats.edited
    return SortedBeats(*columns, correlation=beats.correlation, ventricular=ventricular, premature=premature), quality


def _list_columns(beats: SortedBeats) -> dict[str, Any]:
    """The fields that have a value for each beat."""
    return {x.name: getattr(beats, x.name) for x in fields(beats) if x.name != "gaps"}


def _cut_spans(spans: Iterable[Span], start_s: float, end_s: float) -> tuple[Span, ...]:
    return tuple((max(a, start_s) - start_s, min(b, end_s) - start_s) for a, b in spans if a < end_s and b > start_s)


def _shift(groups: Iterable[tuple[float, Sequence[Span]]]) -> list[Span]:
    """Rounded, so that spans which meet at a seam are seen to touch."""
    return [(round(start_s + a, 6), round(start_s + b, 6)) for start_s, spans in groups for a, b in spans]
