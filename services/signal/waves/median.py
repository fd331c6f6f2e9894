"""The median beat, on one grid whatever the record's sampling rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft, ndimage

from services.arrays import FloatArray
from services.record import Record
from services.signal.beats import Beats, measure_irregularity
from services.signal.numerics import cut_windows, line_basis, pick_evenly, take_quantile

MEDIAN_RATE_HZ = 500.0
BEFORE, AFTER = 250, 350  # samples: room for a PR of 400 ms and a QT of 700 ms
MOST_BEATS = 64  # spread over the record; more would cost time and remove no visible noise
MARGIN_S = 0.05  # keeps the ends of a resampled window out of the beat
LEVEL_SAMPLES = 6  # the isoelectric level is the mean of the 12 ms before the QRS


@dataclass(frozen=True, eq=False)
class MedianBeat:
    """`samples_mv` is (leads, time); `beats_mv` is (beats, leads, time), the aligned beats that it is the median of."""

    samples_mv: FloatArray
    leads: tuple[str, ...]
    beats_mv: FloatArray
    rr_s: float  # the usual distance to the neighbouring beats, parts of which the window holds at fast rates
    irregularity: float = 0.0  # of the rhythm, as `measure_irregularity` gives it
    rate_hz: float = MEDIAN_RATE_HZ

    @property
    def times_s(self) -> FloatArray:
        return np.arange(-BEFORE, AFTER) / self.rate_hz

    @property
    def beat_count(self) -> int:
        return len(self.beats_mv)

    def trace(self, lead: str) -> FloatArray:
        return self.samples_mv[self.leads.index(lead)]

    def cut(self, lead: str, start_s: float | None, end_s: float | None) -> FloatArray:
        """One lead between two boundaries; empty if either is unknown."""
        if start_s is None or end_s is None:
            return np.empty(0)
        return self.trace(lead)[self.index(start_s) : self.index(end_s) + 1]

    def index(self, time_s: float) -> int:
        """The sample nearest to a time from the fiducial point."""
        return min(max(BEFORE + round(time_s * self.rate_hz), 0), BEFORE + AFTER - 1)

    def time_s(self, index: float) -> float:
        return float(index - BEFORE) / self.rate_hz

    def keep_leads(self, leads: Sequence[str]) -> Self:
        if tuple(leads) == self.leads:
            return self
        rows = [self.leads.index(lead) for lead in leads]
        return replace(self, samples_mv=self.samples_mv[rows], beats_mv=self.beats_mv[:, rows], leads=tuple(leads))

    def level_at(self, time_s: float) -> Self:
        """The beat with every lead at zero just before this time."""
        end = self.index(time_s) + 1
        level = self.samples_mv[:, max(0, end - LEVEL_SAMPLES) : end].mean(axis=1, keepdims=True)
        return replace(self, samples_mv=self.samples_mv - level, beats_mv=self.beats_mv - level.astype(np.float32))


def count_samples(duration_ms: float) -> int:
    """A duration on the median beat's grid."""
    return round(duration_ms * MEDIAN_RATE_HZ / 1000)


def smooth(samples: FloatArray, sigma_ms: float, derivative: int = 0) -> FloatArray:
    """Samples on the median beat's grid, or one of their derivatives, under a Gaussian."""
    weights = _design_gaussian(sigma_ms * MEDIAN_RATE_HZ / 1000, derivative)
    return ndimage.convolve1d(samples, weights, output=np.empty_like(samples), mode="nearest")


@lru_cache
def _design_gaussian(sigma: float, derivative: int) -> FloatArray:
    impulse = np.pad([1.0], int(4 * sigma + 0.5))
    return ndimage.gaussian_filter1d(impulse, sigma, order=derivative, mode="constant")


def measure_length(samples: FloatArray) -> FloatArray:
    """The root mean square across leads at each instant."""
    return np.sqrt(np.square(samples).sum(axis=0) / len(samples))


def build_median(clean: Record, beats: Beats) -> MedianBeat | None:
    """The median of the dominant beats, or None if there are not two of them."""
    times_s = _choose_beats(beats, clean.duration_s)
    if len(times_s) < 2:
        return None
    stack = _cut_beats(clean, times_s)
    # Wander that the filter left tilts each beat differently, and a median of tilted beats is jagged.
    lines = line_basis(stack.shape[-1], stack.dtype)
    fits = stack @ lines.T
    fits[..., 1] -= take_quantile(fits[..., 1], axis=0)
    stack -= fits @ lines
    known_s = beats.rr_s[np.isfinite(beats.rr_s)]
    rr_s = float(take_quantile(known_s)) if len(known_s) else 1.0
    samples_mv = take_quantile(stack, axis=0).astype(float)
    return MedianBeat(samples_mv, clean.leads, stack, rr_s, measure_irregularity(beats.times_s))


def _choose_beats(beats: Beats, duration_s: float) -> FloatArray:
    """Dominant beats, without those cut short by an end or a gap where enough others remain."""
    times_s = beats.times_s[beats.dominant]
    whole = (times_s > 0.3) & (times_s < duration_s - 0.5)
    for start_s, end_s in beats.gaps:
        whole &= (times_s < start_s - 0.5) | (times_s > end_s + 0.3)
    if whole.sum() >= 2:
        times_s = times_s[whole]
    return times_s[pick_evenly(len(times_s), MOST_BEATS)]


def _silence_gaps(windows: FloatArray) -> FloatArray:
    silenced = windows.astype(np.float32, order="C")
    silenced[np.isnan(silenced)] = 0
    return silenced


def _cut_beats(clean: Record, times_s: FloatArray) -> FloatArray:
    """(beats, leads, time) on the median's grid."""
    length = BEFORE + AFTER
    if clean.rate_hz == MEDIAN_RATE_HZ:
        windows = cut_windows(clean.samples_mv, np.rint(times_s * MEDIAN_RATE_HZ).astype(int) - BEFORE, length)
        return _silence_gaps(windows)
    first_s = times_s - BEFORE / MEDIAN_RATE_HZ
    starts = np.floor((first_s - MARGIN_S) * clean.rate_hz).astype(int)
    size = 750  # 1.5 s: the beat and its margins, and a quick length for the transform
    windows = cut_windows(clean.samples_mv, starts, round(size * clean.rate_hz / MEDIAN_RATE_HZ))
    coefficients = fft.dct(_silence_gaps(windows), norm="forward")
    resampled = fft.idct(coefficients, n=size, norm="forward")
    offsets = np.rint((first_s - (starts - 0.5) / clean.rate_hz) * MEDIAN_RATE_HZ - 0.5).astype(int)
    return np.array([beat[:, offset : offset + length] for beat, offset in zip(resampled, offsets, strict=True)])
