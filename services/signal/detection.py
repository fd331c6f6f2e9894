"""From samples to beats: the steps that do not depend on a reader's edits, each done once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from services.once import once
from services.record import Record
from services.signal.beats import (
    SAME_BEAT_S,
    SHAPE_HALF_WIDTH_S,
    SHORTEST_HIDING_GAP_S,
    Beats,
    Shapes,
    align_beats,
    filter_shapes,
    list_no_beats,
    merge_spans,
)
from services.signal.beats.qrs import Detections, Heartbeat, confirm_heartbeat, detect_qrs
from services.signal.filters.cosine import Bands
from services.signal.filters.diagnostic import Cleaning, clean_leads
from services.signal.numerics import bridge_gaps
from services.signal.quality.leads import (
    Contact,
    Quality,
    assess_quality,
    check_contact,
    drop_redundant,
    find_overloads,
)

SHORTEST_S = 1.0
LOWEST_BEAT_RATE_HZ = 40.0  # a QRS can fall between two samples
GAP_RIM_S = 0.05  # a beat whose middle lies this far into a gap may still show beside it


class Detection:
    """A record that is short enough to be filtered in one piece."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @once
    def clean(self) -> Record:
        return replace(self.record, samples_mv=self._cleaning.samples_mv)

    @property
    def mains_hz(self) -> float | None:
        return self._cleaning.mains_hz

    @property
    def shapes(self) -> Shapes | None:
        """None where no lead can show a beat."""
        return self._detector_input[1] if self._detector_input else None

    def list_beats(self, placed_s: Sequence[float] = (), deleted_s: Sequence[float] = ()) -> Beats:
        heartbeat, shapes = self._heartbeat, self.shapes
        overloads = find_overloads(self.record, self._contact, heartbeat.times_s)
        gaps = merge_spans([*self._contact.gaps, *heartbeat.noise, *overloads])
        if shapes is None:
            return list_no_beats(gaps)
        found = align_beats(shapes, heartbeat.times_s, gaps)
        # A QRS that a gap or an end of the record cuts through would pass for an ectopic beat.
        from_end_s = np.minimum(found.times_s, self.record.duration_s - found.times_s)
        kept = from_end_s > np.where(found.dominant, 0, SHAPE_HALF_WIDTH_S)
        for start_s, end_s in self._contact.gaps:
            if end_s - start_s >= SHORTEST_HIDING_GAP_S:
                beside = slice(*found.times_s.searchsorted([start_s - SHAPE_HALF_WIDTH_S, end_s + SHAPE_HALF_WIDTH_S]))
                kept[beside] &= found.dominant[beside]
        for time_s in (*placed_s, *deleted_s):
            kept &= np.abs(found.times_s - time_s) >= SAME_BEAT_S
        return found if kept.all() and not placed_s else align_beats(shapes, heartbeat.times_s[kept], gaps, placed_s)

    def assess_quality(self, beats: Beats) -> Quality:
        return assess_quality(self.record, self._cleaning, self._contact, beats, self._heartbeat.doubtful)

    @once
    def _cleaning(self) -> Cleaning:
        return clean_leads(self.record.samples_mv, self.record.rate_hz)

    @once
    def _contact(self) -> Contact:
        return check_contact(self.record, self._cleaning)

    @once
    def _detector_input(self) -> tuple[Bands, Shapes] | None:
        live = [lead for lead, is_live in zip(self.record.leads, self._contact.live, strict=True) if is_live]
        if not live or self.record.duration_s < SHORTEST_S or self.record.rate_hz < LOWEST_BEAT_RATE_HZ:
            return None
        rows = [self.record.leads.index(lead) for lead in drop_redundant(live)]
        silent, bands = self._contact.silent[rows], self._cleaning.bands
        if silent.any():
            samples = bridge_gaps(np.where(silent, np.nan, self._cleaning.samples_mv[rows]))
            bands = Bands.of(samples.astype(np.float32), self.record.rate_hz)
        else:
            bands = replace(bands, coefficients=bands.coefficients[rows])
        return bands, filter_shapes(bands)

    @once
    def _heartbeat(self) -> Heartbeat:
        if not self._detector_input:
            return Heartbeat(np.empty(0))
        found = detect_qrs(*self._detector_input)
        # Where gaps fill most of a record, the ripples on the line that bridges them are its usual peaks.
        recorded = np.ones(len(found.times_s), bool)
        for start_s, end_s in self._contact.gaps:
            recorded[slice(*found.times_s.searchsorted([start_s + GAP_RIM_S, end_s - GAP_RIM_S]))] = False
        return confirm_heartbeat(Detections(*(values[recorded] for values in vars(found).values())))
