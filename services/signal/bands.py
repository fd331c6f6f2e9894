"""Band-limiting and resampling in one step, through the cosine transform.

The transform mirrors the signal at both ends, so there is no start-up transient, and a gain applied to it has no
phase. The result is the same at any sampling rate, which a recursive filter's is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from services.arrays import BoolArray, FloatArray, IntArray

Edges = tuple[float | None, float | None]  # in Hz; None leaves that side open
_FEW_SAMPLES = 8000  # under this, picking samples one by one is quicker than arranging to copy whole windows


@dataclass(frozen=True, eq=False)
class Bands:
    """The cosine transform of gapless samples along their last axis, from which any band can be drawn."""

    coefficients: FloatArray
    rate_hz: float
    sample_count: int
    _ahead: dict[Any, tuple[FloatArray, float]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, samples: FloatArray, rate_hz: float) -> Self:
        count = samples.shape[-1]
        extra = fft.next_fast_len(count, real=True) - count
        padded = np.concatenate([samples, samples[..., : -extra - 1 : -1]], axis=-1) if extra else samples
        return cls(fft.dct(padded, norm="forward"), rate_hz, count)

    def keep(self, low_hz: float | None, high_hz: float | None, *, order: int = 2) -> Self:
        """One band, with the gain of a Butterworth filter of this order run forwards and backwards."""
        return replace(self, coefficients=self.coefficients * self._gain((low_hz, high_hz), order, self._size))

    def draw(
        self, low_hz: float | None, high_hz: float | None, *, order: int = 2, near_hz: float | None = None
    ) -> tuple[FloatArray, float]:
        """The samples of what `keep` keeps, and their exact rate, which is close to `near_hz` if that is given.

        Sample k of the result lies at `(k + 0.5) / rate - 0.5 / self.rate_hz` seconds.
        """
        if ((low_hz, high_hz), order, near_hz) not in self._ahead:
            self.draw_ahead([(low_hz, high_hz)], order=order, near_hz=near_hz)
        return self._ahead.pop(((low_hz, high_hz), order, near_hz))

    def draw_ahead(self, bands: Sequence[Edges], *, order: int = 2, near_hz: float | None = None) -> None:
        """Have these ready for `draw`: SciPy transforms four rows together for the price of two."""
        size, rows = self._size, self.coefficients.reshape(-1, self._size)
        new_size = fft.next_fast_len(max(2, round(size * near_hz / self.rate_hz)), real=True) if near_hz else size
        shared, count = min(size, new_size), len(bands) * len(rows)
        kept = np.zeros((count, new_size), rows.dtype)
        for edges, band in zip(bands, kept.reshape(len(bands), len(rows), -1), strict=True):
            np.multiply(rows[:, :shared], self._gain(edges, order, shared), out=band[:, :shared])
        drawn = fft.idct(kept, norm="forward", overwrite_x=True)
        drawn = drawn[:, : max(1, round(self.sample_count * new_size / size))]
        for edges, band in zip(bands, drawn.reshape(len(bands), *self.coefficients.shape[:-1], -1), strict=True):
            self._ahead[edges, order, near_hz] = band, self.rate_hz * new_size / size

    def measure_spread(self) -> FloatArray:
        """Each lead's standard deviation, without drawing it."""
        return np.sqrt(2 * np.vecdot(self.coefficients[..., 1:], self.coefficients[..., 1:]))

    @property
    def _size(self) -> int:
        return self.coefficients.shape[-1]

    def _gain(self, edges: Edges, order: int, count: int) -> FloatArray | float:
        step_hz = self.rate_hz / (2 * self._size)
        return _tabulate_gain(edges, order, step_hz, count, self.coefficients.dtype) if any(edges) else 1.0


@lru_cache(maxsize=16)
def _tabulate_gain(edges: Edges, order: int, step_hz: float, count: int, dtype: np.dtype) -> FloatArray:
    def pass_below(edge_hz: float) -> FloatArray:
        # The ceiling keeps the power within single precision; the gain there is 1e-20.
        relative = np.minimum(np.arange(count, dtype=dtype) * (step_hz / edge_hz), 10 ** (10 / order))
        return 1 / (1 + np.square(relative) ** order)

    low_hz, high_hz = edges
    below_high = pass_below(high_hz) if high_hz else np.ones(count, dtype)
    return below_high * (1 - pass_below(low_hz)) if low_hz else below_high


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
    room = samples.shape[-1] - length
    if room < 0 or len(starts) * length * samples.size < _FEW_SAMPLES * samples.shape[-1]:
        return samples.take(starts[:, None] + np.arange(length), axis=-1, mode="clip").swapaxes(0, -2)
    inside = np.minimum(np.maximum(starts, 0), room)
    step = samples.strides[-1]
    windows = as_strided(samples, (room + 1, *samples.shape[:-1], length), (step, *samples.strides))[inside]
    for row in (inside != starts).nonzero()[0].tolist():
        places = np.arange(length) + (starts[row] - inside[row])
        windows[row] = windows[row].take(places, axis=-1, mode="clip")
    return windows


def cut_around(samples: np.ndarray, centres: IntArray, before: int, after: int) -> np.ndarray:
    """The windows from `before` samples before each centre to `after` samples after it."""
    return cut_windows(samples, centres - before, before + after + 1)


def split_blocks(samples: np.ndarray, length: int) -> np.ndarray:
    """The last axis cut into (blocks, length). A remainder is dropped; a shorter signal is one block."""
    length = max(1, min(length, samples.shape[-1]))
    count = samples.shape[-1] // length
    return samples[..., : count * length].reshape(*samples.shape[:-1], count, length)


def average_blocks(samples: FloatArray, length: int) -> FloatArray:
    """The mean of each of `split_blocks`; as a matrix product, since NumPy reduces short rows slowly."""
    blocks = split_blocks(samples, length)
    return blocks @ np.full(blocks.shape[-1], 1 / blocks.shape[-1], blocks.dtype)


def take_quantile(values: FloatArray, share: float = 0.5, axis: int = -1) -> FloatArray:
    """A quantile of finite values: as `np.quantile`, at a fraction of its cost on small arrays."""
    ordered = values.copy()
    ordered.sort(axis)
    below, rest = divmod(share * (ordered.shape[axis] - 1), 1)
    low: Any = ordered.take(int(below), axis)
    return low + (ordered.take(int(below) + 1, axis) - low) * rest if rest else low
