"""Spectra of one lead: DFT, Welch's average, spectrogram, DCT, mel-frequency cepstrum and wavelets."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pywt
from scipy import fft, signal

from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.messages import N_
from services.signal.checks import cut_segments, require_signal
from services.signal.filters.cosine import Bands
from services.signal.numerics import bridge_gaps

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


BAND_HZ = (0.5, 40.0)
BAND_ORDER = 4
DCT_COUNT = 20

MFCC_COUNT = 13
MEL_FILTER_COUNT = 26
MFCC_FRAME_S = 0.3
MFCC_HOP_S = 0.15
# 2048 samples at 500 Hz, held in seconds so that each filter spans the same bins at any rate.
MFCC_PADDED_S = 4.096
# Keeps the logarithm finite in a silent frame: the power of a thousandth of a microvolt.
SILENCE_MV2 = 1e-12
# Frames are transformed this many at a time, so that a long record needs no more memory than a short one.
FRAMES_PER_BATCH = 1024

WAVELET = "db4"
# Four levels at 500 Hz leave this band whole, as the flows' denoiser does.
DEFAULT_COARSEST_HZ = 15.625


@dataclass(frozen=True, eq=False)
class Dct:
    """Orthonormal type II coefficients, whose squares sum to the energy of the band-passed trace."""

    coefficients_mv: FloatArray
    rate_hz: float

    @property
    def frequencies_hz(self) -> FloatArray:
        return np.arange(self.coefficients_mv.size) * self.rate_hz / (2 * self.coefficients_mv.size)


@dataclass(frozen=True, eq=False)
class Mfcc:
    """Coefficients as (13, frames), with the time at the middle of each frame."""

    times_s: FloatArray
    coefficients: FloatArray

    @property
    def means(self) -> FloatArray:
        return self.coefficients.mean(axis=1)


@dataclass(frozen=True, eq=False)
class WaveletLevel:
    """The part of the trace in one band. All levels together sum to the trace."""

    name: str
    low_hz: float
    high_hz: float
    trace_mv: FloatArray


def estimate_dct(trace_mv: FloatArray, rate_hz: float) -> Dct:
    require_signal(trace_mv, rate_hz, method=N_("The cosine transform"), minimum_s=MIN_SPECTRUM_S)
    coefficients_mv = fft.dct(_pass_band(trace_mv, rate_hz), norm="ortho")
    coefficients_mv[0] = 0  # the band has no mean, and its rounding error would pass for a feature
    return Dct(coefficients_mv, rate_hz)


def estimate_mfcc(trace_mv: FloatArray, rate_hz: float) -> Mfcc:
    """The DCT of the natural logarithm of each frame's power in 26 mel bands. Gaps are passed over."""
    require_signal(trace_mv, rate_hz, method=N_("The cepstrum"), minimum_s=MIN_SPECTRUM_S, allow_gaps=True)
    if rate_hz < 2 * BAND_HZ[1]:
        raise CannotAnswerError(
            "mfcc_rate_too_low",
            "The cepstrum covers up to {top_hz:g} Hz, so it needs a recording at {needed_hz:g} Hz or more.",
            top_hz=BAND_HZ[1],
            needed_hz=2 * BAND_HZ[1],
        )
    length, hop, padded = (round(time_s * rate_hz) for time_s in (MFCC_FRAME_S, MFCC_HOP_S, MFCC_PADDED_S))
    frames, middles = cut_segments(_pass_band(trace_mv, rate_hz), length, hop)
    taper = signal.get_window("hamming", length)
    filters = _build_mel_filters(fft.rfftfreq(padded, 1 / rate_hz)[: round(BAND_HZ[1] * MFCC_PADDED_S) + 1])
    batches = np.split(frames * taper, range(FRAMES_PER_BATCH, len(frames), FRAMES_PER_BATCH))
    squares = np.vstack([np.abs(fft.rfft(batch, padded)[:, : filters.shape[1]]) ** 2 for batch in batches])
    power_mv2 = filters @ squares.T * 2 / (padded * (taper @ taper))
    return Mfcc(middles / rate_hz, fft.dct(np.log(power_mv2 + SILENCE_MV2), axis=0, norm="ortho")[:MFCC_COUNT])


def split_wavelet_levels(
    trace_mv: FloatArray, rate_hz: float, *, coarsest_hz: float = DEFAULT_COARSEST_HZ
) -> list[WaveletLevel]:
    """The db4 details from the finest down, and then the approximation, which reaches from 0 to about `coarsest_hz`."""
    depth = max(1, round(np.log2(rate_hz / 2 / coarsest_hz)))
    minimum_s = max(MIN_SPECTRUM_S, (pywt.Wavelet(WAVELET).dec_len - 1) * 2**depth / rate_hz)
    method = N_("Splitting into {depth} wavelet levels", depth=depth)
    require_signal(trace_mv, rate_hz, method=method, minimum_s=minimum_s)
    approximation, *details = pywt.mra(np.array(trace_mv), WAVELET, depth, transform="dwt", mode="symmetric")
    edges_hz = [rate_hz / 2**level for level in range(1, depth + 2)]
    levels = [
        WaveletLevel(N_("Detail {level}", level=level), low_hz, high_hz, details[-level])
        for level, (high_hz, low_hz) in enumerate(pairwise(edges_hz), start=1)
    ]
    return [*levels, WaveletLevel(N_("Approximation"), 0.0, edges_hz[-1], approximation)]


def _pass_band(trace_mv: FloatArray, rate_hz: float) -> FloatArray:
    low_hz, high_hz = BAND_HZ
    bands = Bands.of(bridge_gaps(trace_mv), rate_hz)
    band, _ = bands.filter(low_hz, high_hz if high_hz < rate_hz / 2 else None, order=BAND_ORDER)
    return np.where(np.isfinite(trace_mv), band, np.nan)


def _build_mel_filters(frequencies_hz: FloatArray) -> FloatArray:
    """Triangles as (filters, frequencies), evenly spaced in mel, which is proportional to log(1 + f / 700 Hz)."""
    corners_hz = np.geomspace(700 + BAND_HZ[0], 700 + BAND_HZ[1], MEL_FILTER_COUNT + 2) - 700
    return np.array([np.interp(frequencies_hz, corners_hz[i : i + 3], (0, 1, 0)) for i in range(MEL_FILTER_COUNT)])
