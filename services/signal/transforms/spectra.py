"""Fourier spectra of one lead: the DFT, Welch's average and the spectrogram."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from services.arrays import FloatArray
from services.messages import N_
from services.signal.checks import cut_segments, require_signal

# 512 samples at 500 Hz, held in seconds so that the bins are about 0.977 Hz apart at any rate.
WELCH_SEGMENT_S = 1.024
WELCH_OVERLAP = 0.75
# A second holds about one beat; less than that has no rhythm to show.
MIN_SPECTRUM_S = 1.0
USEFUL_POWER_SHARE = 0.05
# A spectrogram with more frames than a screen has pixels only costs time.
MAX_SPECTROGRAM_FRAMES = 600


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided power spectral density in mV²/Hz. Its area is the variance of the trace."""

    frequencies_hz: FloatArray
    power: FloatArray

    @property
    def resolution_hz(self) -> float:
        return float(self.frequencies_hz[1])

    @property
    def fmp_hz(self) -> float:
        """The frequency of maximum power. 0 Hz is an offset and not a rhythm, so it cannot win."""
        return float(self.frequencies_hz[1 + np.argmax(self.power[1:])])

    @property
    def useful_band_hz(self) -> tuple[float, float]:
        """The lowest and highest frequency whose power is above 5% of the maximum."""
        strong = self.frequencies_hz[1:][self.power[1:] > USEFUL_POWER_SHARE * self.power[1:].max()]
        return float(strong[0]), float(strong[-1])

    @property
    def total_power_mv2(self) -> float:
        return float(self.power.sum() * self.resolution_hz)

    @property
    def centroid_hz(self) -> float:
        return float(np.average(self.frequencies_hz, weights=self.power))

    @property
    def kurtosis(self) -> float | None:
        """Pearson's kurtosis of frequency weighted by power: 1.8 for white noise, and undefined for a single tone."""
        squares = (self.frequencies_hz - self.centroid_hz) ** 2
        variance = np.average(squares, weights=self.power)
        if variance < (self.resolution_hz / 100) ** 2:
            return None
        return float(np.average(squares**2, weights=self.power) / variance**2)


@dataclass(frozen=True, eq=False)
class Dft(Spectrum):
    """The spectrum of one transform of the whole trace, with abs(X) in mV·samples."""

    magnitude: FloatArray
    sample_count: int

    @property
    def amplitude_mv(self) -> FloatArray:
        """The amplitude of the sine wave in each bin."""
        return self.magnitude * _count_sides(self.sample_count) / self.sample_count

    @property
    def energy(self) -> float:
        """Σ abs(X)² over both sides, which by Parseval's identity is n Σ x²."""
        return float(_count_sides(self.sample_count) @ self.magnitude**2)


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Power in mV²/Hz as (frequencies, times)."""

    times_s: FloatArray
    frequencies_hz: FloatArray
    power: FloatArray


def estimate_dft(trace_mv: FloatArray, rate_hz: float) -> Dft:
    """The DFT of the trace less its mean, with no taper and no padding."""
    require_signal(trace_mv, rate_hz, method=N_("A spectrum"), minimum_s=MIN_SPECTRUM_S)
    count = trace_mv.size
    magnitude = np.abs(fft.rfft(trace_mv - trace_mv.mean()))
    power = _count_sides(count) * magnitude**2 / (count * rate_hz)
    return Dft(np.arange(magnitude.size) * rate_hz / count, power, magnitude, count)


def estimate_welch(trace_mv: FloatArray, rate_hz: float, *, segment_s: float = WELCH_SEGMENT_S) -> Spectrum:
    """The mean spectrum of mean-free Hann segments that overlap by 75%. Gaps are passed over."""
    require_signal(trace_mv, rate_hz, method=N_("Welch's spectrum"), minimum_s=segment_s, allow_gaps=True)
    length = round(segment_s * rate_hz)
    segments, _ = cut_segments(trace_mv, length, length - round(WELCH_OVERLAP * length))
    frequencies_hz, power = signal.periodogram(segments, rate_hz, "hann")
    return Spectrum(frequencies_hz, power.mean(axis=0))


def estimate_spectrogram(trace_mv: FloatArray, rate_hz: float, *, frame_s: float = 0.25) -> Spectrogram:
    """The spectra of mean-free Hann frames, padded so that the map is smooth along the frequency axis."""
    require_signal(trace_mv, rate_hz, method=N_("This spectrogram"), minimum_s=2 * frame_s)
    length = round(frame_s * rate_hz)
    hop = int(np.clip(np.ceil(trace_mv.size / MAX_SPECTROGRAM_FRAMES), max(1, length // 16), length // 2))
    frequencies_hz, times_s, power = signal.spectrogram(
        trace_mv, rate_hz, "hann", length, length - hop, nfft=max(2 * length, round(2 * rate_hz))
    )
    # Frames never skip a sample, so in a long trace neighbours are averaged instead.
    starts = np.arange(0, times_s.size, -(-times_s.size // MAX_SPECTROGRAM_FRAMES))
    sizes = np.diff(starts, append=times_s.size)
    return Spectrogram(
        np.add.reduceat(times_s, starts) / sizes, frequencies_hz, np.add.reduceat(power, starts, axis=1) / sizes
    )


def to_decibels(power: FloatArray) -> FloatArray:
    """10 log₁₀ of the power, with a floor 120 dB under its maximum in place of minus infinity."""
    return 10 * np.log10(np.maximum(power, power.max() * 1e-12))


def _count_sides(sample_count: int) -> FloatArray:
    """How often each one-sided bin occurs in the two-sided transform: twice, but for 0 Hz and Nyquist."""
    bins = np.arange(sample_count // 2 + 1)
    return np.where((bins == 0) | (2 * bins == sample_count), 1.0, 2.0)
