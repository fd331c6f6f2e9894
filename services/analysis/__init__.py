"""One record's beats, median beat and measurements, each computed once and only when asked for."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from services.analysis import warnings as notices
from services.analysis.parts import Part
from services.analysis.scan import Scan
from services.edits import Edits
from services.once import compute_once, once
from services.record import Record
from services.signal.beats import Beats
from services.signal.detection import LOWEST_BEAT_RATE_HZ, SHORTEST_S, Detection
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
FEWEST_BEATS = 3
PR_SEGMENT_S = -0.06  # where the median beat is levelled if its QRS onset is unknown


class Analysis:
    """`source` is the record as stored; `whole` is the same with the arm electrodes put right, if an edit says so, and
    `record` is that without a calibration pulse at its end.

    A long record is taken in parts by its `scan`, and gives the same kinds of result.
    """

    def __init__(self, record: Record, edits: Edits = NO_EDITS) -> None:
        self.source = record
        self.edits = edits
        self.scan = Scan(record, edits) if record.is_long else None
        self.whole = self.scan.record if self.scan else record.with_arms_swapped() if edits.arms_swapped else record
        self._detection = self.scan or Detection(cut_calibration(self.whole))
        self.record = self._detection.record
        self._answers: dict[Any, dict[Any, Any]] = {}

    @classmethod
    def of_part(cls, part: Part) -> "Analysis":
        """A part of a long record, on its own clock, with what the scan found in it."""
        analysis = cls(part.record)
        analysis.clean, analysis.beats, analysis.quality = part.clean, part.beats, part.quality
        analysis.scan, analysis._detection, analysis._doubt = None, Detection(part.record), None
        return analysis

    @once
    def clean(self) -> Record:
        """The record after the diagnostic flow. Gaps stay NaN."""
        return self._detection.clean

    @property
    def mains_hz(self) -> float | None:
        """The frequency of the grid, where its hum was found."""
        return self._detection.mains_hz

    @once
    def detected_beats(self) -> Beats:
        """The beats before any edit; none where the signal is only noise."""
        return self._detection.list_beats()

    @once
    def beats(self) -> Beats:
        """The detected beats with the reader's edits."""
        placed_s = [time_s for time_s in self.edits.added_s if 0 <= time_s < self.record.duration_s]
        deleted_s = self.edits.deleted_s
        return self._detection.list_beats(placed_s, deleted_s) if placed_s or deleted_s else self.detected_beats

    @once
    def quality(self) -> Quality:
        return self._detection.assess_quality(self.beats)

    @once
    def problem(self) -> str | None:
        """Why there is no usable heartbeat, and so no measurement and no finding; None if there is one."""
        if self.record.duration_s < SHORTEST_S:
            return notices.TOO_SHORT
        if self.record.rate_hz < LOWEST_BEAT_RATE_HZ:
            return notices.TOO_COARSE
        if self._doubt and self._doubt.decisive:
            return self._doubt.sentence
        if not self.quality.good_leads:
            return notices.explain_silence(self.quality)
        return notices.TOO_FEW_BEATS if len(self.beats) < FEWEST_BEATS else None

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
        intervals = measure_intervals(self.beats, self.boundaries)
        if self.scan and self.median:  # its QT is corrected for its own rate, which need not be the day's
            own = Beats(np.array([0, self.median.rr_s]), np.ones(2, dtype=bool), np.zeros(2, dtype=bool))
            rate_bpm, longest_s = intervals.heart_rate_bpm, intervals.longest_rr_s
            intervals = replace(
                measure_intervals(own, self.boundaries), heart_rate_bpm=rate_bpm, longest_rr_s=longest_s
            )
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
        return (*found, *notices.describe_edits(self.edits), *self.record.warnings)

    def recall(self, compute: Callable[..., T], *arguments: Hashable) -> T:
        """`compute(self, *arguments)`, done once however many ask. The last few are kept with the analysis."""
        answers = self._answers.setdefault(compute, {})
        if arguments not in answers and len(answers) >= KEPT_ANSWERS:
            answers = self._answers[compute] = {}
        return compute_once(answers, arguments, lambda: compute(self, *arguments))

    def window(self, start_s: float, end_s: float) -> "Analysis":
        """The analysis of a part of the record, with the edits that fall in it."""
        start_s = max(0.0, start_s)
        return self._derive(self.source.window(start_s, end_s), self.edits.window(start_s, end_s), start_s)

    def keep_leads(self, leads: Iterable[str]) -> "Analysis":
        """The analysis of these leads alone, with the edits."""
        return self._derive(self.record.keep_leads(leads), replace(self.edits, arms_swapped=False), 0.0)

    def _derive(self, record: Record, edits: Edits, start_s: float) -> "Analysis":
        """Other leads or beats can shift the fiducial point in the QRS; a moved boundary must not go with it."""
        derived = Analysis(record, edits)
        if edits.boundaries and len(self.beats) and derived.beats.dominant.any():
            theirs_s = derived.beats.times_s[derived.beats.dominant] + start_s
            nearest = np.rint(np.interp(theirs_s, self.beats.times_s, np.arange(len(self.beats)))).astype(int)
            derived.edits = edits.shift_boundaries(float(np.median(self.beats.times_s[nearest] - theirs_s)))
        return derived

    @once
    def _doubt(self) -> Doubt | None:
        """A long record is not given up for its first minutes, in which the electrodes may still be going on."""
        if self.scan is None:
            return doubt_time_scale(self.record, self.detected_beats)
        duration_s = self.record.duration_s
        doubts = [doubt_time_scale(self.record.window(third * duration_s / 3, duration_s)) for third in range(3)]
        return doubts[0] if all(doubts) else None

    @once
    def _median(self) -> MedianBeat | None:
        return None if self.problem else self._detection.build_median(self.beats)
