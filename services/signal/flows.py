"""The filter flows: named chains of stages that students compare."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np
from scipy import signal

from services.arrays import FloatArray
from services.clock import HOUR_S
from services.errors import CannotAnswerError
from services.messages import N_, Message
from services.record import Record
from services.signal.filters import denoise
from services.signal.filters.denoise import loess_kernel, robust_loess
from services.signal.filters.diagnostic import filter_diagnostic
from services.signal.filters.linear import MIRROR_S, across_gaps

COMPARED_FLOWS = ("1", "2", "3", "2+")
FLOW_NAMES = {
    "raw": N_("Raw"),
    **{flow: N_("Flow {flow}", flow=flow) for flow in COMPARED_FLOWS},
    "diagnostic": N_("Diagnostic"),
}
WAVELETS = ("db4", "db2", "db6", "db8", "sym4", "sym8", "coif3", "bior4.4", "haar")
LOESS_SPAN_S = 1.5  # longer than a beat, so that the fit follows the baseline and not the T wave
MARGIN_S = 10.0  # signal kept on each side of a window, so that the filters' edge effects fall outside it
STOP_BAND_DB = 40.0
KAISER_BETA = 5.65  # side lobes 60 dB down
WHOLE_S = HOUR_S  # up to here a trace is transformed in one piece
PIECE_S, BLEND_S, SETTLING_S = 600, 10, 20  # the slowest stage, a high-pass at 0.4 Hz, has settled long before


@dataclass(frozen=True)
class FlowSettings:
    high_pass_hz: float = 0.5
    low_pass_hz: float = 50.0
    iir_order: int = 5
    fir_length_s: float = 0.5
    wavelet: str = "db4"
    wavelet_level: int = 4  # as at 500 Hz; other rates get the same bands


DEFAULT_SETTINGS = FlowSettings()


@dataclass(frozen=True)
class Stage:
    """One step of a flow. `apply` is None where the sampling rate is too low for it.

    `gain` maps frequencies to amplitude ratios, for a stage that has a fixed response.
    """

    name: str
    apply: Callable[[FloatArray], FloatArray] | None = None
    gain: Callable[[FloatArray], FloatArray] | None = None


@lru_cache(maxsize=64)
def design_flow(flow: str, rate_hz: float, settings: FlowSettings = DEFAULT_SETTINGS) -> tuple[Stage, ...]:
    if flow not in _STAGES:
        raise CannotAnswerError(
            "unknown_flow", "There is no flow {flow!r}. Choose from {flows}.", flow=flow, flows=[*FLOW_NAMES]
        )
    return tuple(design(rate_hz, settings) for design in _STAGES[flow])


def list_left_out(flow: str, rate_hz: float, settings: FlowSettings = DEFAULT_SETTINGS) -> list[Message]:
    """A sentence for each stage that cannot run at this rate."""
    return [
        Message(
            "stage_left_out",
            "{stage} is left out: a record sampled at {rate_hz:g} Hz holds nothing above {nyquist_hz:g} Hz.",
            stage=stage.name,
            rate_hz=rate_hz,
            nyquist_hz=rate_hz / 2,
        )
        for stage in design_flow(flow, rate_hz, settings)
        if not stage.apply
    ]


def trace_stages(
    trace: FloatArray, rate_hz: float, flow: str, settings: FlowSettings = DEFAULT_SETTINGS
) -> list[tuple[str, FloatArray]]:
    """The raw trace, then the trace after each stage that runs at this rate. Gaps stay gaps."""
    steps: list[tuple[str, FloatArray]] = [(FLOW_NAMES["raw"], trace)]
    for stage in design_flow(flow, rate_hz, settings):
        if stage.apply:
            steps.append((stage.name, across_gaps(stage.apply, steps[-1][1])))
    return steps


def apply_flow(trace: FloatArray, rate_hz: float, flow: str, settings: FlowSettings = DEFAULT_SETTINGS) -> FloatArray:
    return trace_stages(trace, rate_hz, flow, settings)[-1][1]


def filter_record(record: Record, flow: str) -> Record:
    if flow == "diagnostic":  # all leads at once, as the measurements see them
        return replace(record, samples_mv=filter_diagnostic(record.samples_mv, record.rate_hz))
    return replace(record, samples_mv=np.array([apply_flow(x, record.rate_hz, flow) for x in record.samples_mv]))


def filter_any_length(record: Record, flow: str) -> Record:
    """The record after a flow; beyond an hour, in pieces that fade into each other."""
    if flow == "raw":
        return record
    if record.duration_s <= WHOLE_S:
        return filter_record(record, flow)
    piece, blend, settling = (round(x * record.rate_hz) for x in (PIECE_S, BLEND_S, SETTLING_S))
    filtered = np.empty(record.samples_mv.shape, np.float32)
    for start in range(0, record.sample_count, piece):
        first = max(0, start - settling)
        stretch = replace(record, samples_mv=record.samples_mv[:, first : start + piece + blend + settling])
        samples = filter_record(stretch, flow).samples_mv[:, start - first :][:, : piece + blend]
        if start:  # a detrend levels each piece differently, which would leave a step at the seam
            new, old = samples[:, :blend], filtered[:, start : start + blend]
            new += (old - new) * np.linspace(1, 0, new.shape[1])
        filtered[:, start : start + piece + blend] = samples
    return replace(record, samples_mv=filtered)


def with_margin(window: slice, rate_hz: float) -> tuple[slice, slice]:
    """The stretch to filter for a window of a long record, and where the window lies within that stretch."""
    margin = round(MARGIN_S * rate_hz)
    start = max(0, window.start - margin)
    return slice(start, window.stop + margin), slice(window.start - start, window.stop - start)


def flow_gain(flow: str, frequencies_hz: FloatArray, rate_hz: float, settings: FlowSettings) -> FloatArray:
    """The amplitude ratio of the flow's linear stages together, both passes included."""
    gains = [stage.gain(frequencies_hz) for stage in design_flow(flow, rate_hz, settings) if stage.gain]
    return np.prod([np.ones_like(frequencies_hz), *gains], axis=0)


def mse_uv2(raw_mv: FloatArray, filtered_mv: FloatArray) -> float:
    """The mean squared error: how much a flow changed the trace, which is not how clean it left it."""
    return float(np.nanmean((raw_mv - filtered_mv) ** 2) * 1e6)


def normalise_steps(trace: FloatArray) -> list[tuple[str, FloatArray]]:
    """The trace after each step of normalisation; the last is the normalised trace."""
    detrended = signal.detrend(trace)
    if np.ptp(detrended) < 1e-9:
        raise CannotAnswerError(
            "normalise_flat", "This lead is flat here, so it cannot be normalised. Choose another lead or window."
        )
    scaled = (detrended - detrended.min()) / np.ptp(detrended)
    names = N_("Linear detrend"), N_("Scaled to 0–1"), N_("Detrended again")
    return list(zip(names, (detrended, scaled, signal.detrend(scaled)), strict=True))


def _chebyshev(band: Literal["highpass", "lowpass"], rate_hz: float, settings: FlowSettings) -> Stage:
    """A Chebyshev II filter, run forwards and backwards. Its edge is where the stop band begins."""
    edge_hz = settings.high_pass_hz if band == "highpass" else settings.low_pass_hz
    name = N_("High-pass {hz:g} Hz", hz=edge_hz) if band == "highpass" else N_("IIR low-pass {hz:g} Hz", hz=edge_hz)
    if edge_hz >= rate_hz / 2:
        return Stage(name)
    sections = signal.cheby2(settings.iir_order, STOP_BAND_DB, edge_hz, band, fs=rate_hz, output="sos")
    mirror = round(MIRROR_S * rate_hz)  # mirroring keeps the level of an end, even one that falls on a QRS
    return Stage(
        name,
        lambda trace: signal.sosfiltfilt(sections, trace, padtype="even", padlen=min(mirror, len(trace) - 1)),
        lambda hz: np.abs(signal.freqz_sos(sections, hz, fs=rate_hz)[1]) ** 2,
    )


def _fir_low_pass(rate_hz: float, settings: FlowSettings) -> Stage:
    """A Kaiser-window filter with an odd number of taps, centred so that nothing is delayed."""
    name = N_("FIR low-pass {hz:g} Hz", hz=settings.low_pass_hz)
    if settings.low_pass_hz >= rate_hz / 2:
        return Stage(name)
    half = max(1, round(settings.fir_length_s * rate_hz / 2))
    taps = signal.firwin(2 * half + 1, settings.low_pass_hz, window=("kaiser", KAISER_BETA), fs=rate_hz)
    return Stage(
        name,
        lambda trace: signal.oaconvolve(np.pad(trace, half, mode="reflect"), taps, mode="valid"),
        lambda hz: np.abs(_response(taps, hz, rate_hz)),
    )


def _wavelet(rate_hz: float, settings: FlowSettings) -> Stage:
    name = N_("Wavelet denoising ({wavelet})", wavelet=settings.wavelet)
    level = denoise.level_at_rate(settings.wavelet_level, rate_hz)
    return Stage(name, partial(denoise.denoise_wavelet, wavelet=settings.wavelet, level=level) if level >= 1 else None)


def _detrend(rate_hz: float, settings: FlowSettings) -> Stage:
    return Stage(N_("Linear detrend"), signal.detrend)


def _loess(rate_hz: float, settings: FlowSettings) -> Stage:
    span = round(LOESS_SPAN_S * rate_hz)
    return Stage(
        N_("Robust LOESS baseline removal"),
        lambda trace: trace - robust_loess(trace, span),
        lambda hz: np.abs(1 - _response(loess_kernel(span), hz, rate_hz)),
    )


def _non_local_means(rate_hz: float, settings: FlowSettings) -> Stage:
    return Stage(N_("Non-local means"), lambda trace: denoise.denoise_non_local(trace, rate_hz))


def _diagnostic(rate_hz: float, settings: FlowSettings) -> Stage:
    return Stage(N_("Diagnostic filter"), lambda trace: filter_diagnostic(trace, rate_hz))


def _response(taps: FloatArray, frequencies_hz: FloatArray, rate_hz: float) -> FloatArray:
    """The (real) frequency response of symmetric taps, centred."""
    lags_s = (np.arange(len(taps)) - len(taps) // 2) / rate_hz
    return np.cos(2 * np.pi * np.outer(frequencies_hz, lags_s)) @ taps


_high_pass, _iir_low_pass = partial(_chebyshev, "highpass"), partial(_chebyshev, "lowpass")
_STAGES: dict[str, tuple[Callable[[float, FlowSettings], Stage], ...]] = {
    "raw": (),
    "1": (_high_pass, _wavelet, _fir_low_pass),
    "2": (_detrend, _wavelet, _iir_low_pass),
    "3": (_high_pass, _fir_low_pass),
    "2+": (_detrend, _wavelet, _iir_low_pass, _loess, _non_local_means),
    "diagnostic": (_diagnostic,),
}
