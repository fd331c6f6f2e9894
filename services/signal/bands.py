"""Band-limiting and resampling in one step, through the cosine transform.

The transform mirrors the signal at both ends, so there is no start-up transient, and a gain applied to it has no
phase. The result is the same at any sampling rate, which a recursive filter's is not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from services.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Bands:
    """The cosine transform of gapless samples along their last axis, from which any band can be drawn."""

    coefficients: FloatArray
    rate_hz: float
    sample_count: int

    @classmethod
    def of(cls, samples: FloatArray, rate_hz: float) -> Self:
        count = samples.shape[-1]
        extra = fft.next_fast_len(count, real=True) - count
        padded = np.concatenate([samples, samples[..., : -extra - 1 : -1]], axis=-1) if extra else samples
        return cls(fft.dct(padded, norm="forward"), rate_hz, count)

    def draw(
        self, low_hz: float | None, high_hz: float | None, *, order: int = 2, near_hz: float | None = None
    ) -> tuple[FloatArray, float]:
        """One band and its exact sampling rate, which is close to `near_hz` if that is given.

        The gain is that of a Butterworth filter of this order run forwards and backwards. Sample k of the result lies
        at `(k + 0.5) / rate - 0.5 / self.rate_hz` seconds.
        """
        size = self.coefficients.shape[-1]
        new_size = fft.next_fast_len(max(2, round(size * near_hz / self.rate_hz)), real=True) if near_hz else size
        frequencies_hz = np.arange(min(size, new_size)) * (self.rate_hz / (2 * size))
        gain = np.ones_like(frequencies_hz)
        if low_hz:
            gain -= _low_pass_gain(frequencies_hz / low_hz, order)
        if high_hz:
            gain *= _low_pass_gain(frequencies_hz / high_hz, order)
        kept = self.coefficients[..., : len(gain)] * gain.astype(self.coefficients.dtype)
        band = fft.idct(kept, n=new_size, norm="forward")
        return band[..., : max(1, round(self.sample_count * new_size / size))], self.rate_hz * new_size / size


def _low_pass_gain(relative_frequency: FloatArray, order: int) -> FloatArray:
    return 1 / (1 + np.square(relative_frequency) ** order)


def bridge_gaps(samples: FloatArray) -> FloatArray:
    """The (leads, time) samples with a straight line across every gap, so that they can be filtered."""
    known = np.isfinite(samples)
    if known.all():
        return samples
    bridged = np.where(known, samples, 0.0)
    for trace, present in zip(bridged, known, strict=True):
        if present.any():
            trace[~present] = np.interp(np.flatnonzero(~present), np.flatnonzero(present), trace[present])
    return bridged


def find_runs(mask: BoolArray) -> IntArray:
    """One (start, stop) row for each stretch of true values; `stop` is one past the last."""
    closed = np.concatenate([[False], mask, [False]])
    return (closed[1:] != closed[:-1]).nonzero()[0].reshape(-1, 2)


def cut_windows(samples: np.ndarray, starts: IntArray, length: int) -> np.ndarray:
    """Windows of (leads, time) samples as (windows, leads, length), or of one trace as (windows, length).

    Beyond either end the last sample repeats.
    """
    windows = samples.take(starts[:, None] + np.arange(length), axis=-1, mode="clip")
    return windows.swapaxes(0, -2)


def cut_around(samples: np.ndarray, centres: IntArray, before: int, after: int) -> np.ndarray:
    """The windows from `before` samples before each centre to `after` samples after it."""
    return cut_windows(samples, centres - before, before + after + 1)


def split_blocks(samples: FloatArray, length: int) -> FloatArray:
    """The last axis cut into (blocks, length). A remainder is dropped; a shorter signal is one block."""
    length = max(1, min(length, samples.shape[-1]))
    count = samples.shape[-1] // length
    return samples[..., : count * length].reshape(*samples.shape[:-1], count, length)


def take_quantile(values: FloatArray, share: float = 0.5, axis: int = -1) -> FloatArray:
    """A quantile of finite values: as `np.quantile`, at a fraction of its cost on small arrays."""
    ordered = np.array(values, order="C" if axis == -1 else "K")
    ordered.sort(axis)
    below, rest = divmod(share * (ordered.shape[axis] - 1), 1)
    low = ordered.take(int(below), axis)
    return low + (ordered.take(int(below) + 1, axis) - low) * rest if rest else low


def find_peaks(values: FloatArray, spacing: int) -> IntArray:
    """The local maxima, less those within `spacing` samples of a taller one that is kept, as SciPy's `find_peaks`."""
    steps = np.diff(values)
    moves = np.flatnonzero(steps != 0)
    rising = (steps > 0)[moves]
    tops = np.flatnonzero(rising[:-1] > rising[1:])
    peaks = (moves[tops] + 1 + moves[tops + 1]) // 2  # the middle of a flat top
    return peaks[thin_peaks(peaks, values[peaks], spacing)]


def thin_peaks(positions: IntArray, heights: FloatArray, spacing: int) -> BoolArray:
    """Which peaks stay if each in turn, from the tallest down, removes those less than `spacing` from it."""
    firsts, stops = positions.searchsorted(positions - spacing, "right"), positions.searchsorted(positions + spacing)
    contested = np.flatnonzero(stops - firsts > 1)
    order = contested[heights[contested].argsort()[::-1]]
    kept = bytearray(b"\1" * len(positions))
    for peak, first, stop in zip(order.tolist(), firsts[order].tolist(), stops[order].tolist(), strict=True):
        if kept[peak]:
            kept[first:stop] = bytes(stop - first)
            kept[peak] = 1
    return np.frombuffer(kept, bool)
