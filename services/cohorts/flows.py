"""The same few features of one lead after any flow, so that two flows can be paired record by record."""

from contextlib import suppress

import numpy as np

from services.analysis import Analysis
from services.arrays import FloatArray
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.features.bispectral import summarise_bispectrum
from services.features.catalogue import FEATURES, screen_value
from services.features.spectral import summarise_spectra
from services.features.traces import prepare_trace, silence_gaps
from services.messages import N_
from services.signal.filters.linear import across_gaps
from services.signal.flows import WHOLE_S, normalise_steps
from services.signal.numerics import cut_windows
from services.signal.transforms.bispectrum import estimate_bispectrum
from services.signal.transforms.spectra import estimate_dft, estimate_welch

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
