"""One window of one lead through every flow, computed once for all the panels that show it."""

from dataclasses import dataclass

import numpy as np

from services.analysis import Analysis
from services.arrays import FloatArray, IntArray
from services.signal.beats.peaks import find_r_peaks, find_t_peaks
from services.signal.checks import require_signal
from services.signal.flows import COMPARED_FLOWS, FlowSettings, trace_stages, with_margin
from services.signal.noise_trial import Landmarks, NoiseTrial, synthesise_noise, try_flow

BEFORE_QRS_S = 0.02
AFTER_J_S = 0.06


@dataclass(frozen=True)
class FlowTrace:
    """The window after each stage, and the samples of the peaks on the last."""

    stages: list[tuple[str, FloatArray]]
    r: IntArray
    t: IntArray

    @property
    def values(self) -> FloatArray:
        return self.stages[-1][1]


@dataclass(frozen=True)
class NoiseLab:
    clean_mv: FloatArray
    noisy_mv: FloatArray
    trials: dict[str, NoiseTrial]


def compare_flows(analysis: Analysis, lead: str, start: int, stop: int, settings: FlowSettings) -> dict[str, FlowTrace]:
    """Raw and every flow, between two samples."""
    return analysis.recall(_compare_flows, lead, start, stop, settings)


def _compare_flows(
    analysis: Analysis, lead: str, start: int, stop: int, settings: FlowSettings
) -> dict[str, FlowTrace]:
    rate_hz, raw = analysis.record.rate_hz, analysis.record.trace(lead)
    require_signal(raw[start:stop], rate_hz, method="Filtering", minimum_s=0.5, allow_gaps=True)
    stretch, inner = with_margin(slice(start, stop), rate_hz)
    raw = raw[stretch]
    beats_s = _beats_within(analysis, stretch.start, stretch.start + len(raw), dominant_only=False)

    def run(flow: str) -> FlowTrace:
        stages = trace_stages(raw, rate_hz, flow, settings)
        r = find_r_peaks(stages[-1][1], rate_hz, beats_s)
        peaks = (r, find_t_peaks(stages[-1][1], rate_hz, r))
        inside = [x[(x >= inner.start) & (x < inner.stop)] - inner.start for x in peaks]
        return FlowTrace([(name, values[inner]) for name, values in stages], *inside)

    return {flow: run(flow) for flow in ("raw", *COMPARED_FLOWS)}


def run_noise_lab(
    analysis: Analysis, lead: str, window: slice, settings: FlowSettings, kind: str, snr_db: float
) -> NoiseLab:
    """Add noise to the window's diagnostic trace, and try every flow on the sum."""
    rate_hz, clean = analysis.record.rate_hz, analysis.clean.trace(lead)[window]
    require_signal(clean, rate_hz, method="The noise lab", minimum_s=2)
    noise = synthesise_noise(kind, clean, rate_hz, snr_db)
    beats = _find_landmarks(analysis, clean, window)
    trials = {flow: try_flow(clean, noise, rate_hz, flow, settings, beats) for flow in COMPARED_FLOWS}
    return NoiseLab(clean, clean + noise, trials)


def _beats_within(analysis: Analysis, start: int, stop: int, *, dominant_only: bool) -> FloatArray:
    """Beat times from the first of these samples; none where the record has no usable heartbeat."""
    if analysis.problem:
        return np.empty(0)
    beats, rate_hz = analysis.beats, analysis.record.rate_hz
    times_s = beats.times_s[beats.dominant] if dominant_only else beats.times_s
    return times_s[(times_s >= start / rate_hz) & (times_s < stop / rate_hz)] - start / rate_hz


def _find_landmarks(analysis: Analysis, clean: FloatArray, window: slice) -> Landmarks:
    rate_hz, bounds = analysis.record.rate_hz, analysis.boundaries
    if bounds.qrs_onset_s is None or bounds.qrs_offset_s is None:
        return Landmarks(*np.empty((3, 0), dtype=int))
    fiducials_s = _beats_within(analysis, window.start, window.stop, dominant_only=True)
    level, st = (
        np.rint((fiducials_s + offset_s) * rate_hz).astype(int)
        for offset_s in (bounds.qrs_onset_s - BEFORE_QRS_S, bounds.qrs_offset_s + AFTER_J_S)
    )
    inside = (level >= 0) & (st < len(clean))
    centres_s = fiducials_s[inside] + (bounds.qrs_onset_s + bounds.qrs_offset_s) / 2
    return Landmarks(find_r_peaks(clean, rate_hz, centres_s), level[inside], st[inside])
