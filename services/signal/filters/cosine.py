"""Band-limiting and resampling in one step, through the cosine transform.

The transform mirrors the signal at both ends, so there is no start-up transient, and a gain applied to it has no
phase. The result is the same at any sampling rate, which a recursive filter's is not.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from services.arrays import FloatArray

Edges = tuple[float | None, float | None]  # in Hz; None leaves that side open


@dataclass(frozen=True, eq=False)
class Bands:
    """The cosine transform of gapless samples along their last axis, from which any band can be filtered out."""

    coefficients: FloatArray
    rate_hz: float
    sample_count: int

    @classmethod
    def of(cls, samples: FloatArray, rate_hz: float) -> Self:
        count = samples.shape[-1]
        extra = fft.next_fast_len(count, real=True) - count
        padded = np.concatenate([samples, samples[..., : -extra - 1 : -1]], axis=-1) if extra else samples
        return cls(fft.dct(padded, norm="forward"), rate_hz, count)

    def keep(self, low_hz: float | None, high_hz: float | None, *, order: int = 2) -> Self:
        """One band, with the gain of a Butterworth filter of this order run forwards and backwards."""
        return replace(self, coefficients=self.coefficients * self._gain((low_hz, high_hz), order, self._size))

    def filter(
        self, low_hz: float | None, high_hz: float | None, *, order: int = 2, near_hz: float | None = None
    ) -> tuple[FloatArray, float]:
        """The samples of what `keep` keeps, and their exact rate, which is close to `near_hz` if that is given.

        Sample k of the result lies at `(k + 0.5) / rate - 0.5 / self.rate_hz` seconds.
        """
        size = self._size
        new_size = fft.next_fast_len(max(2, round(size * near_hz / self.rate_hz)), real=True) if near_hz else size
        shared = min(size, new_size)
        kept = self.coefficients[..., :shared] * self._gain((low_hz, high_hz), order, shared)
        samples = fft.idct(kept, n=new_size, norm="forward", overwrite_x=True)
        return samples[..., : max(1, round(self.sample_count * new_size / size))], self.rate_hz * new_size / size

    def measure_spread(self) -> FloatArray:
        """Each lead's standard deviation, without the inverse transform."""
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
