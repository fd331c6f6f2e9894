"""The bispectrum and bicoherence, which measure phase coupling between f1, f2 and f1 + f2."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from services.arrays import BoolArray, FloatArray
from services.errors import CannotAnswerError
from services.messages import N_
from services.signal.checks import cut_segments, require_signal

DEFAULT_SEGMENT_S = 2.0
DEFAULT_BAND_HZ = 20.0
# The 99th percentile of χ² with two degrees of freedom, which 2N·b² follows where phases are independent.
CHI_SQUARED_99 = 9.2
# With fewer segments the significance level is above 1, where no bicoherence can reach it.
MIN_TESTABLE_SEGMENTS = math.floor(CHI_SQUARED_99 / 2) + 1
# A bin this far under the strongest holds rounding error, whose phase means nothing.
EMPTY_BIN_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Bispectrum:
    """Symmetric maps over (f1, f2). Both axes begin at the first bin above 0 Hz, since segments are mean-free."""

    frequencies_hz: FloatArray
    magnitude: FloatArray
    bicoherence: FloatArray
    segment_count: int

    @property
    def significance_level(self) -> float:
        """Bicoherence that independent phases exceed by chance about once in a hundred."""
        return math.sqrt(CHI_SQUARED_99 / (2 * self.segment_count))

    @property
    def testable(self) -> bool:
        return self.segment_count >= MIN_TESTABLE_SEGMENTS

    @property
    def significant(self) -> BoolArray:
        return self.bicoherence > self.significance_level

    @property
    def significant_share(self) -> float | None:
        """The significant share of the principal triangle, f2 ≤ f1; the rest of the map is its mirror image."""
        return float(self.significant[np.tril_indices(self.frequencies_hz.size)].mean()) if self.testable else None

    @property
    def mean_bicoherence(self) -> float:
        return float(self.bicoherence[np.tril_indices(self.frequencies_hz.size)].mean())

    @property
    def peak_hz(self) -> tuple[float, float]:
        """The pair (f1, f2), with f2 ≤ f1, at which the magnitude is largest."""
        first, second = np.unravel_index(np.tril(self.magnitude).argmax(), self.magnitude.shape)
        return float(self.frequencies_hz[first]), float(self.frequencies_hz[second])

    def find_slice(self, frequency_hz: float) -> int | None:
        """The row nearest to a frequency, or None if that lies above the band."""
        if frequency_hz > self.frequencies_hz[-1] + self.frequencies_hz[0] / 2:
            return None
        return int(np.abs(self.frequencies_hz - frequency_hz).argmin())

    def count_significant(self, frequency_hz: float) -> int | None:
        """How many frequencies are significant on the slice through this one. Through the fMP, that is the sFSB."""
        row = self.find_slice(frequency_hz)
        return int(self.significant[row].sum()) if self.testable and row is not None else None


def estimate_bispectrum(
    trace: FloatArray, rate_hz: float, *, segment_s: float = DEFAULT_SEGMENT_S, band_hz: float = DEFAULT_BAND_HZ
) -> Bispectrum:
    """The bispectrum of a normalised trace, from mean-free Hann segments that overlap by half and skip gaps.

    Each X is scaled to the amplitude of its sine wave, so the magnitude does not depend on the sampling rate. The band
    stops at a quarter of that rate, beyond which f1 + f2 would pass Nyquist.
    """
    require_signal(trace, rate_hz, method=N_("A bispectrum"), minimum_s=segment_s, allow_gaps=True)
    length = round(segment_s * rate_hz)
    segments, _ = cut_segments(trace, length, length // 2)
    if len(segments) < 2:
        raise CannotAnswerError(
            "bispectrum_one_segment",
            "Only one segment of {segment_s:g} s fits here, and one segment gives a bicoherence of 1 everywhere. "
            "Choose a window of at least {minimum_s:g} s, or shorter segments.",
            segment_s=segment_s,
            minimum_s=1.5 * segment_s,
        )
    top = min(round(band_hz * length / rate_hz), length // 4)
    taper = signal.get_window("hann", length)
    spectra = fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper)[:, : 2 * top + 1] * 2 / taper.sum()
    spectra[np.abs(spectra) < EMPTY_BIN_SHARE * np.abs(spectra).max()] = 0
    bins = np.ascontiguousarray(spectra.T)
    magnitude = np.abs(_sum_triples(bins, bins.conj(), top))
    ceiling = _sum_triples(np.abs(bins), np.abs(bins), top)
    bicoherence = np.divide(magnitude, ceiling, out=np.zeros_like(ceiling), where=ceiling > 0).clip(max=1)
    return Bispectrum(np.arange(1, top + 1) * rate_hz / length, magnitude, bicoherence, len(segments))


def _sum_triples(bins: np.ndarray, sum_bins: np.ndarray, top: int) -> np.ndarray:
    """Σ bins[f1] · bins[f2] · sum_bins[f1 + f2] over the segments, for f1 and f2 from 1 to `top`."""
    triangle = np.zeros((top, top), dtype=bins.dtype)
    for first in range(1, top + 1):
        triangle[first - 1, :first] = (bins[1 : first + 1] * sum_bins[first + 1 : 2 * first + 1]) @ bins[first]
    return triangle + np.tril(triangle, -1).T
