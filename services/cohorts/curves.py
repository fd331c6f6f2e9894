"""What is computed for each record beyond its features: curves to average over a group, and each flow's features."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.features.bispectral import estimate_record_bispectrum, summarise_bispectrum
from services.features.catalogue import FEATURES, screen_value
from services.features.hilbert import estimate_record_hilbert, join_envelopes
from services.features.spectral import SPECTRAL_FLOW, summarise_spectra
from services.features.traces import prepare_trace, silence_gaps
from services.messages import N_
from services.signal.filters.linear import across_gaps
from services.signal.flows import WHOLE_S, normalise_steps
from services.signal.numerics import cut_windows
from services.signal.transforms.bispectrum import DEFAULT_BAND_HZ, DEFAULT_SEGMENT_S, estimate_bispectrum
from services.signal.transforms.hilbert import MAX_FREQUENCY_HZ
from services.signal.transforms.spectra import estimate_dft, estimate_welch, to_decibels
from services.signal.waves.median import AFTER, BEFORE, MEDIAN_RATE_HZ

BEAT_STEP = 2  # a mean of many beats is smooth enough for every other sample
SPECTRUM_SEGMENT_S = 4.0  # bins of 0.25 Hz keep the harmonics of a slow heart apart
SPECTRUM_HZ = np.arange(0.5, 40.1, 1 / SPECTRUM_SEGMENT_S)
BISPECTRUM_HZ = np.arange(1, DEFAULT_BAND_HZ * DEFAULT_SEGMENT_S + 1) / DEFAULT_SEGMENT_S


@dataclass(frozen=True, eq=False)
class Curve:
    """`measure` gives one value for each point of `axis`, or for each pair of points if the curve is a map."""

    axis: FloatArray
    axis_title: str
    value_title: str
    measure: Callable[[Analysis, str], FloatArray | None]
    needs_calibration: bool = True


@dataclass(frozen=True, eq=False)
class MeanCurve:
    """The mean of `count` records' curves, and their variance about it (over `count`, so that means can be pooled)."""

    count: int
    mean: FloatArray
    variance: FloatArray

    @classmethod
    def of(cls, curves: Sequence[FloatArray]) -> Self:
        stack = np.array(curves, dtype=float)
        return cls(len(stack), stack.mean(axis=0), stack.var(axis=0))

    @classmethod
    def pool(cls, parts: Sequence["MeanCurve"]) -> Self:
        """What `of` would give for all their records together."""
        counts = [part.count for part in parts]
        mean = np.average([part.mean for part in parts], axis=0, weights=counts)
        spreads = [part.variance + (part.mean - mean) ** 2 for part in parts]
        return cls(sum(counts), mean, np.average(spreads, axis=0, weights=counts))

    @property
    def margin(self) -> FloatArray | None:
        """Half the 95% interval of the mean at each point."""
        if self.count < 2:
            return None
        return special.stdtrit(self.count - 1, 0.975) * np.sqrt(self.variance / (self.count - 1))


def measure_curve(analysis: Analysis, key: str, lead: str | None = None) -> FloatArray | None:
    """One record's curve, or None where the record cannot give all of it."""
    curve, record = CURVES[key], analysis.record
    if curve.needs_calibration and not record.calibrated:
        return None
    try:
        values = curve.measure(cut_to_first_hour(analysis), lead or record.default_lead)
    except CannotAnswerError:
        return None
    return values.astype(np.float32) if values is not None and np.isfinite(values).all() else None


def _measure_beat(analysis: Analysis, lead: str) -> FloatArray | None:
    if analysis.median is None or lead not in analysis.quality.good_leads:
        return None
    return analysis.median.trace(lead)[::BEAT_STEP]


def _measure_spectrum(analysis: Analysis, lead: str) -> FloatArray:
    trace = prepare_trace(analysis, lead, SPECTRAL_FLOW)
    welch = estimate_welch(trace, analysis.record.rate_hz, segment_s=SPECTRUM_SEGMENT_S)
    return np.interp(SPECTRUM_HZ, welch.frequencies_hz, to_decibels(welch.power), right=np.nan)


def _measure_bispectrum(analysis: Analysis, lead: str) -> FloatArray | None:
    """The magnitude per segment, so that a long record weighs no more than a short one."""
    bispectrum, _ = estimate_record_bispectrum(analysis, lead)
    if bispectrum.frequencies_hz.size != BISPECTRUM_HZ.size:
        return None  # the sampling rate is too low for the whole band
    return bispectrum.magnitude / bispectrum.segment_count


def _measure_envelope(analysis: Analysis, lead: str) -> FloatArray:
    return join_envelopes(estimate_record_hilbert(analysis, lead)).energy_mv2


_BEAT_MS = 1000 * np.arange(-BEFORE, AFTER, BEAT_STEP) / MEDIAN_RATE_HZ
_ENVELOPE_HZ = np.arange(MAX_FREQUENCY_HZ) + 0.5
CURVES = {
    "beat": Curve(_BEAT_MS, N_("Time from the QRS (ms)"), N_("Amplitude (mV)"), _measure_beat),
    "spectrum": Curve(SPECTRUM_HZ, N_("Frequency (Hz)"), N_("Power (dB re 1 mV²/Hz)"), _measure_spectrum),
    "bispectrum": Curve(BISPECTRUM_HZ, "f (Hz)", N_("Magnitude (dB)"), _measure_bispectrum, needs_calibration=False),
    "envelope": Curve(_ENVELOPE_HZ, N_("Frequency (Hz)"), N_("Energy (mV²)"), _measure_envelope),
}


QRS_HALF_WIDTH_S = 0.08  # holds a wide QRS, and little of the T wave
QRS_HEIGHT = Feature(
    "qrs_height_mv", N_("QRS height"), "mV", N_("Median over the dominant beats of their peak-to-peak QRS")
)
_FROM_CATALOGUE = (
    "fmp_fft_hz",
    "fmp_welch_hz",
    "spectral_centroid_hz",
    "useful_band_high_hz",
    "spectral_power_mv2",
    "sfsb",
    "bicoherence_significant_share",
)
FLOW_FEATURES = {feature.name: feature for feature in (*(FEATURES[name] for name in _FROM_CATALOGUE), QRS_HEIGHT)}


def cut_to_first_hour(analysis: Analysis) -> Analysis:
    """The first hour of a longer record, since a day is too long to transform in one piece."""
    return analysis.window(0, WHOLE_S) if analysis.record.duration_s > WHOLE_S else analysis


def name_column(feature: str, flow: str) -> str:
    return f"{feature}_flow_{flow}"


def measure_after_flow(analysis: Analysis, flow: str, lead: str | None = None) -> dict[str, float | None]:
    """Every one of FLOW_FEATURES under its `name_column`; None for what the record cannot give."""
    analysis = cut_to_first_hour(analysis)
    record = analysis.record
    values: dict[str, float | None] = {}
    with suppress(CannotAnswerError):
        trace = prepare_trace(analysis, lead or record.default_lead, flow)
        values[QRS_HEIGHT.name] = _measure_qrs_height(analysis, trace)
        dft = estimate_dft(silence_gaps(trace), record.rate_hz)
        values |= summarise_spectra(dft, estimate_welch(trace, record.rate_hz))
        normalised = across_gaps(lambda whole: normalise_steps(whole)[-1][1], trace)
        fmp_hz = estimate_dft(silence_gaps(normalised), record.rate_hz).fmp_hz
        values |= summarise_bispectrum(estimate_bispectrum(normalised, record.rate_hz), fmp_hz)
    return {
        name_column(name, flow): screen_value(feature, values.get(name), calibrated=record.calibrated)
        for name, feature in FLOW_FEATURES.items()
    }


def _measure_qrs_height(analysis: Analysis, trace_mv: FloatArray) -> float | None:
    if analysis.problem:
        return None
    rate_hz, beats = analysis.record.rate_hz, analysis.beats
    starts = np.rint((beats.times_s[beats.dominant] - QRS_HALF_WIDTH_S) * rate_hz).astype(int)
    heights = np.ptp(cut_windows(trace_mv[None], starts, round(2 * QRS_HALF_WIDTH_S * rate_hz) + 1), axis=-1)
    known = heights[np.isfinite(heights)]
    return float(np.median(known)) if known.size else None
