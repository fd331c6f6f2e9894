"""A record's beats, median beat and measurements, for any length, each computed once and only when asked for."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from services.analysis import notices
from services.analysis.parts import Part, Scan, choose_median, join_beats, join_quality
from services.edits import Edits
from services.messages import Message
from services.once import compute_once, once
from services.record import Record
from services.signal.beats import Beats
from services.signal.plausibility import LOWEST_WAVE_RATE_HZ, Doubt, doubt_time_scale
from services.signal.quality.calibration import cut_calibration
from services.signal.quality.leads import Quality
from services.signal.quality.reversal import suspect_arm_reversal
from services.signal.waves.boundaries import Boundaries, find_boundaries
from services.signal.waves.measurements import Measurements, add_amplitudes, measure_intervals
from services.signal.waves.median import MedianBeat

T = TypeVar("T")
NO_EDITS = Edits()
KEPT_ANSWERS = 4
PR_SEGMENT_S = -0.06  # where the median beat is levelled if its QRS onset is unknown


class Analysis:
    """A record with a reader's edits, and all that is measured on it.

    `source` is the record as stored; `whole` is the same with the arm electrodes put right, if an edit says so, and
    `record` is that without a calibration pulse at its end. Given an `earlier` analysis of the same source, only the
    parts whose edits have changed are read again.
    """

    def __init__(self, record: Record, edits: Edits = NO_EDITS, *, earlier: "Analysis | None" = None) -> None:
        if earlier and (earlier.source is not record or earlier.edits.arms_swapped != edits.arms_swapped):
            earlier = None
        self.source: Record = record
        self.edits: Edits = edits
        self.whole: Record = earlier.whole if earlier else record.with_arms_swapped() if edits.arms_swapped else record
        self.record = self.whole if record.is_long else cut_calibration(self.whole)
        self.scan: Scan = Scan(self.record, edits, earlier.scan if earlier else None)
        self._answers: dict[Any, dict[Any, Any]] = {}
        self._heartbeat_elsewhere = False  # whether leads that were left out clearly show one

    @classmethod
    def of_part(cls, part: Part) -> "Analysis":
        """A part of a long record, on its own clock, with what was found in it."""
        analysis = cls(part.record)
        analysis.scan.adopt(part)
        return analysis

    @once
    def parts(self) -> list[Part]:
        return self.scan.read_all()

    @once
    def clean(self) -> Record:
        """The record after the diagnostic flow. Gaps stay NaN."""
        return self.scan.clean

    @property
    def mains_hz(self) -> float | None:
        """The frequency of the grid, where its hum was found."""
        found = Counter(part.mains_hz for part in self.parts if part.mains_hz)
        return found.most_common(1)[0][0] if found else None

    @once
    def detected_beats(self) -> Beats:
        """The beats before any edit; none where the signal is only noise."""
        edited = self.edits.added_s or self.edits.deleted_s
        return join_beats(self.record, self.scan.read_all(edited=False)) if edited else self.beats

    @once
    def beats(self) -> Beats:
        """The detected beats with the reader's edits."""
        return join_beats(self.record, self.parts)

    @once
    def quality(self) -> Quality:
        return join_quality(self.record, self.parts, self.beats)

    @once
    def problem(self) -> Message | None:
        """Why there is no usable heartbeat, and so no measurement and no finding; None if there is one."""
        if problem := notices.check_sampling(self.record):
            return problem
        if self._doubt and self._doubt.decisive:
            problem = self._doubt.sentence
        else:
            problem = notices.check_heartbeat(self.beats, self.quality)
        return notices.NOT_IN_CHOSEN_LEADS if problem and self._heartbeat_elsewhere else problem

    @once
    def median(self) -> MedianBeat | None:
        """The median of the dominant beats, with every lead at zero where the QRS begins."""
        onset_s = self.boundaries.qrs_onset_s
        return self._median and self._median.level_at(PR_SEGMENT_S if onset_s is None else onset_s)

    @once
    def boundaries(self) -> Boundaries:
        if self._median is None:
            return Boundaries()
        coarse = self.record.rate_hz < LOWEST_WAVE_RATE_HZ
        found = Boundaries() if coarse else find_boundaries(self._median, self.quality.good_leads)
        return replace(found, **dict(self.edits.boundaries))

    @once
    def measurements(self) -> Measurements:
        if self.problem:
            return Measurements()
        # A long record's QT is corrected for its median beat's own rate, which need not be the day's.
        qt_rr_s = self.median.rr_s if self.median and self.record.is_long else None
        intervals = measure_intervals(self.beats, self.boundaries, qt_rr_s)
        if self.median is None or not self.record.calibrated:
            return intervals
        return add_amplitudes(intervals, self.median, self.boundaries, self.quality.good_leads)

    @once
    def arms_reversed(self) -> bool:
        """Whether the left and right arm electrodes seem to have been exchanged."""
        return self.median is not None and suspect_arm_reversal(self.median, self.boundaries, self.quality.good_leads)

    @once
    def warnings(self) -> tuple[str, ...]:
        if self.problem:
            found = [self.problem]
        else:
            found = [self._doubt.sentence] if self._doubt else []
            found += [notices.ARMS_REVERSED] if self.arms_reversed else []
            found += notices.describe_quality(self.quality)
            found += [notices.NO_MEDIAN] if self.median is None else []
            found += [notices.COARSE] if self.record.rate_hz < LOWEST_WAVE_RATE_HZ else []
        return tuple(dict.fromkeys((*found, *notices.describe_edits(self.edits), *self.record.warnings)))

    def recall(self, compute: Callable[..., T], *arguments: Hashable) -> T:
        """`compute(self, *arguments)`, done once however many ask. The last few are kept with the analysis."""
        answers = self._answers.setdefault(compute, {})
        if arguments not in answers and len(answers) >= KEPT_ANSWERS:
            answers = self._answers[compute] = {}
        return compute_once(answers, arguments, lambda: compute(self, *arguments))

    def window(self, start_s: float, end_s: float) -> "Analysis":
        """The analysis of a stretch of the record, with the edits that fall in it."""
        start_s = max(0.0, start_s)
        return self._derive(self.source.window(start_s, end_s), self.edits.window(start_s, end_s), start_s)

    def keep_leads(self, leads: Iterable[str]) -> "Analysis":
        """The analysis of these leads alone, with the edits."""
        kept = self._derive(self.record.keep_leads(leads), replace(self.edits, arms_swapped=False), 0.0)
        kept._heartbeat_elsewhere = self._heartbeat_elsewhere or not (self.problem or self.quality.poor)
        return kept

    def _derive(self, record: Record, edits: Edits, start_s: float) -> "Analysis":
        """Other leads or beats can shift the fiducial point in the QRS; a moved boundary must not go with it."""
        derived = Analysis(record, edits)
        if not (edits.boundaries and len(self.beats) and derived.beats.dominant.any()):
            return derived
        theirs_s = derived.beats.times_s[derived.beats.dominant] + start_s
        nearest = np.rint(np.interp(theirs_s, self.beats.times_s, np.arange(len(self.beats)))).astype(int)
        shift_s = float(np.median(self.beats.times_s[nearest] - theirs_s))
        return Analysis(record, edits.shift_boundaries(shift_s), earlier=derived)

    @once
    def _doubt(self) -> Doubt | None:
        """A long record is not given up for its first minutes, in which the electrodes may still be going on."""
        if not self.record.is_long:
            return doubt_time_scale(self.record, self.detected_beats)
        duration_s = self.record.duration_s
        doubts = [doubt_time_scale(self.record.window(third * duration_s / 3, duration_s)) for third in range(3)]
        return doubts[0] if all(doubts) else None

    @once
    def _median(self) -> MedianBeat | None:
        return None if self.problem else choose_median(self.clean, self.beats, self.quality.good_leads)
