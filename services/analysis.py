"""One record's beats, median beat and measurements, each computed once and only when asked for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from services.edits import SAME_BEAT_S, Edits
from services.record import Record
from services.signal.bands import Bands
from services.signal.beats import Beats, draw_shapes, list_no_beats, sort_beats
from services.signal.diagnostic import Cleaning, clean_leads
from services.signal.measurements import Measurements, add_amplitudes, measure_intervals
from services.signal.median import MedianBeat, build_median
from services.signal.qrs import detect_qrs
from services.signal.quality import Quality, assess_quality
from services.signal.waves import Boundaries, find_boundaries

NO_EDITS = Edits()


class Analysis:
    """`source` is the record as stored; `record` is the same with the arm electrodes put right, if an edit says so."""

    def __init__(self, record: Record, edits: Edits = NO_EDITS) -> None:
        self.source = record
        self.edits = edits
        self.record = record.with_arms_swapped() if edits.arms_swapped else record

    @cached_property
    def _cleaning(self) -> Cleaning:
        return clean_leads(self.record.samples_mv, self.record.rate_hz)

    @cached_property
    def clean(self) -> Record:
        return replace(self.record, samples_mv=self._cleaning.samples_mv)

    @cached_property
    def quality(self) -> Quality:
        return assess_quality(self.record, self._cleaning)

    @cached_property
    def beats(self) -> Beats:
        if not self.quality.good_leads or self.record.duration_s < 1:
            return list_no_beats()
        samples = np.nan_to_num(self.clean.keep_leads(self.quality.good_leads).samples_mv)
        bands = Bands.of(samples.astype(np.float32), self.record.rate_hz)
        times_s = detect_qrs(bands)
        for time_s in (*self.edits.added_s, *self.edits.deleted_s):
            times_s = times_s[np.abs(times_s - time_s) >= SAME_BEAT_S]
        return sort_beats(draw_shapes(bands), times_s, self.quality.gaps, self.edits.added_s)

    @cached_property
    def problem(self) -> str | None:
        return "Fewer than three beats were found." if len(self.beats) < 3 else None

    @cached_property
    def _median(self) -> MedianBeat | None:
        return None if self.problem else build_median(self.clean, self.beats)

    @cached_property
    def boundaries(self) -> Boundaries:
        if self._median is None:
            return Boundaries()
        return replace(find_boundaries(self._median, self.quality.good_leads), **dict(self.edits.boundaries))

    @cached_property
    def median(self) -> MedianBeat | None:
        return self._median and self._median.level_at(self.boundaries.qrs_onset_s or -0.06)

    @cached_property
    def measurements(self) -> Measurements:
        if self.problem:
            return Measurements()
        intervals = measure_intervals(self.beats, self.boundaries)
        if self.median is None or not self.record.calibrated:
            return intervals
        return add_amplitudes(intervals, self.median, self.boundaries, self.quality.good_leads)

    @cached_property
    def arms_reversed(self) -> bool:
        return False

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self.record.warnings, *([self.problem] if self.problem else []))

    def window(self, start_s: float, end_s: float) -> "Analysis":
        return Analysis(self.source.window(start_s, end_s), self.edits.window(start_s, end_s))

    def keep_leads(self, leads: Iterable[str]) -> "Analysis":
        return Analysis(self.record.keep_leads(leads), replace(self.edits, arms_swapped=False))
