"""Ten seconds of signal in one band and on one grid, whatever the record's rate: what the findings model looks at."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from services.arrays import BoolArray, FloatArray
from services.features.resampling import resample
from services.record import Record
from services.signal.beats import Beats
from services.signal.filters.cosine import Bands
from services.signal.numerics import bridge_gaps, line_basis, take_quantile

# Most training records are sampled at 100 Hz. Above this cut-off they and their 500 Hz originals part ways.
BAND_HZ = 38.0
BAND_ORDER = 10
FINE_RATE_HZ = 400  # so far above the band that a straight line between samples is true
BEAT_RATE_HZ = 100
BEFORE, AFTER = 40, 56  # samples around the middle of the QRS: room for a PR of 350 ms and a QT of 600 ms
STEP = FINE_RATE_HZ // BEAT_RATE_HZ
QRS_REACH = 11  # samples either side of the beat's mark that hold even a paced QRS
EDGE = 8  # some carts pad the last samples of a recording
TINY = 1e-6


@dataclass(frozen=True, eq=False)
class Strip:
    """`samples_mv` is (leads, time) at `FINE_RATE_HZ`. `rr_s` is NaN across a gap."""

    samples_mv: FloatArray
    leads: tuple[str, ...]
    times_s: FloatArray
    rr_s: FloatArray
    dominant: BoolArray

    def keep_leads(self, leads: tuple[str, ...]) -> Self:
        return replace(self, samples_mv=self.samples_mv[[self.leads.index(lead) for lead in leads]], leads=leads)

    def holds(self, part: slice) -> BoolArray:
        """Which beats have this part of their window inside the strip."""
        starts = self.centres_s * BEAT_RATE_HZ - BEFORE
        return (starts + part.start >= 0) & (starts + part.stop + EDGE < self.samples_mv.shape[1] / STEP)

    def normalise(self) -> Self:
        """The strip with an upright QRS of unit size, for a lead whose scale or direction is unknown."""
        qrs = self.median_mv[0, BEFORE - QRS_REACH : BEFORE + QRS_REACH]
        sign = 1 if qrs.max() >= -qrs.min() else -1
        return replace(self, samples_mv=self.samples_mv * (sign / (np.ptp(qrs) + TINY)))

    @cached_property
    def centres_s(self) -> FloatArray:
        """The beat marks, moved to the centre of the slopes of the QRS. Unlike a peak, this cannot jump from R to S."""
        offsets = np.arange(-QRS_REACH, QRS_REACH + 1)
        qrs = take_quantile(self._cut(self.times_s[self.typical], offsets), axis=0)
        steepness = np.square(np.diff(qrs)).sum(axis=0) + TINY**2
        return self.times_s + steepness @ (offsets[1:] - 0.5) / steepness.sum() / BEAT_RATE_HZ

    @cached_property
    def typical(self) -> BoolArray:
        """The dominant beats, without those cut short by an end where enough others remain."""
        whole = (self.times_s > 0.3) & (self.times_s < self.samples_mv.shape[1] / FINE_RATE_HZ - 0.45)
        return next((kept for kept in (self.dominant & whole, self.dominant) if kept.sum() >= 2), self.times_s >= 0)

    @cached_property
    def beats_mv(self) -> FloatArray:
        """Every beat as (beats, leads, time), less its own share of the wander."""
        beats = self._cut(self.centres_s, np.arange(-BEFORE, AFTER))
        lines = line_basis(BEFORE + AFTER, beats.dtype)
        fits = beats @ lines.T
        fits[..., 1] -= take_quantile(fits[self.typical, :, 1], axis=0)
        return beats - fits @ lines

    @cached_property
    def template_mv(self) -> FloatArray:
        """The mean of the middle half of the typical beats: as robust as their median, and less noisy."""
        ordered = np.sort(self.beats_mv[self.typical], axis=0)
        trim = (len(ordered) + 1) // 4
        return ordered[trim : len(ordered) - trim].mean(axis=0)

    @cached_property
    def median_mv(self) -> FloatArray:
        """The template, with zero at the flattest part of the 50 to 120 ms before the middle of the QRS."""
        stretch = self.template_mv[:, BEFORE - 13 : BEFORE - 3]
        slope = np.square(np.diff(stretch)).sum(axis=0)
        flatness = np.linspace(0.3, 1, len(slope) - 1) / (slope[:-1] + slope[1:] + 1e-4 * len(stretch)) ** 2
        return self.template_mv - (stretch[:, 1:-1] @ flatness / flatness.sum())[:, None].astype(np.float32)

    def _cut(self, times_s: FloatArray, offsets: np.ndarray) -> FloatArray:
        whole, share = np.divmod(times_s[:, None] * FINE_RATE_HZ, 1)
        index = whole.astype(int) + STEP * offsets
        left, right = (self.samples_mv.take(index + step, axis=1, mode="clip") for step in (0, 1))
        return (left + (right - left) * share.astype(np.float32)).swapaxes(0, 1)


def cut_strip(clean: Record, beats: Beats, leads: tuple[str, ...], start_s: float, end_s: float) -> Strip:
    """These leads of a cleaned record between two times, which must hold at least two beats."""
    part = clean.window(start_s, end_s)
    samples = bridge_gaps(np.array([part.trace(lead) for lead in leads], np.float32))
    band, _ = Bands.of(samples, clean.rate_hz).filter(None, BAND_HZ, order=BAND_ORDER)
    first, last = np.searchsorted(beats.times_s, [start_s, end_s])
    return Strip(
        resample(band, clean.rate_hz, FINE_RATE_HZ).astype(np.float32),
        leads,
        beats.times_s[first:last] - round(start_s * clean.rate_hz) / clean.rate_hz,
        beats.rr_s[first : last - 1],
        beats.dominant[first:last],
    )
