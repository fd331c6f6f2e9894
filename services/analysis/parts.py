"""A record is filtered and searched in parts, so that time and memory grow only in proportion to its length.

Up to half an hour it is one part. Beyond that, each five minutes are read with a margin, so that no seam shows.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from services.edits import Edits
from services.once import compute_once
from services.record import Record
from services.signal.beats import SAME_BEAT_S, Beats, Span, merge_spans
from services.signal.beats.ectopy import classify_beats, follow_shape_changes
from services.signal.detection import Detection
from services.signal.quality.leads import Quality
from services.signal.quality.noise import find_noise

PART_S = 300.0  # the usual shape of a beat seldom changes within this, and it holds a few hundred of them
ONE_PART_S = 1900.0  # half an hour is quick in one piece, and the detector does best with all of it in view
MARGIN_S = 20.0  # the filters settle far sooner, but a pause across the seam must be seen whole
BEAT_COLUMNS = ("times_s", "dominant", "edited", "correlation", "classes")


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
        beats = Beats(**columns, gaps=merge_spans([*gaps, *noise]))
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
