"""The filter flows compared on one window of one lead: as recorded, and with synthetic noise added."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from services.analysis import Analysis
from services.arrays import FloatArray, IntArray
from services.messages import N_
from services.signal.beats.peaks import find_r_peaks, find_t_peaks
from services.signal.checks import require_signal
from services.signal.flows import COMPARED_FLOWS, FlowSettings, apply_flow, mse_uv2, trace_stages, with_margin
from services.signal.synthetic_noise import synthesise_noise

BEFORE_QRS_S = 0.02
AFTER_J_S = 0.06
LEVEL_S = 0.02  # ST and PR levels are means over this long, as a reader's eye takes them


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
class NoiseTrial:
    """One flow on one noisy trace. R and ST are None where there are no beats to measure them on."""

    filtered_mv: FloatArray
    snr_gain_db: float
    mse_uv2: float
    r_kept: float | None
    st_shift_uv: float | None


@dataclass(frozen=True)
class NoiseLab:
    clean_mv: FloatArray
    noisy_mv: FloatArray
    trials: dict[str, NoiseTrial]


def compare_flows(analysis: Analysis, lead: str, start: int, stop: int, settings: FlowSettings) -> dict[str, FlowTrace]:
    """Raw and every flow, between two samples."""
    rate_hz, raw = analysis.record.rate_hz, analysis.record.trace(lead)
    require_signal(raw[start:stop], rate_hz, method=N_("Filtering"), minimum_s=0.5, allow_gaps=True)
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
    require_signal(clean, rate_hz, method=N_("The noise lab"), minimum_s=2)
    noise = synthesise_noise(kind, clean, rate_hz, snr_db)
    noisy, (r, level, st) = clean + noise, _find_landmarks(analysis, clean, window)

    def measure(trace: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each beat's R height and ST level, against the level before its QRS."""
        smooth = ndimage.uniform_filter1d(trace, max(1, round(LEVEL_S * rate_hz)))
        return trace[r] - smooth[level], smooth[st] - smooth[level]

    def run(flow: str) -> NoiseTrial:
        filtered = apply_flow(noisy, rate_hz, flow, settings)
        noise_left = filtered - apply_flow(clean, rate_hz, flow, settings)
        gain_db = 10 * math.log10(noise.var() / max(noise_left.var(), 1e-18))
        (r_before, st_before), (r_after, st_after) = measure(clean), measure(filtered)
        r_kept = float(np.median(r_after / r_before)) if len(r) and np.all(r_before) else None
        st_shift_uv = float(np.abs(st_after - st_before).mean() * 1000) if len(r) else None
        return NoiseTrial(filtered, gain_db, mse_uv2(noisy, filtered), r_kept, st_shift_uv)

    return NoiseLab(clean, noisy, {flow: run(flow) for flow in COMPARED_FLOWS})


def _beats_within(analysis: Analysis, start: int, stop: int, *, dominant_only: bool) -> FloatArray:
    """Beat times from the first of these samples; none where the record has no usable heartbeat."""
    if analysis.problem:
        return np.empty(0)
    beats, rate_hz = analysis.beats, analysis.record.rate_hz
    times_s = beats.times_s[beats.dominant] if dominant_only else beats.times_s
    return times_s[(times_s >= start / rate_hz) & (times_s < stop / rate_hz)] - start / rate_hz


def _find_landmarks(analysis: Analysis, clean: FloatArray, window: slice) -> IntArray:
    """Three rows of samples: each dominant beat's R peak, the level before its QRS, and J + 60 ms."""
    rate_hz, bounds = analysis.record.rate_hz, analysis.boundaries
    if bounds.qrs_onset_s is None or bounds.qrs_offset_s is None:
        return np.empty((3, 0), dtype=int)
    fiducials_s = _beats_within(analysis, window.start, window.stop, dominant_only=True)
    level, st = (
        np.rint((fiducials_s + offset_s) * rate_hz).astype(int)
        for offset_s in (bounds.qrs_onset_s - BEFORE_QRS_S, bounds.qrs_offset_s + AFTER_J_S)
    )
    inside = (level >= 0) & (st < len(clean))
    centres_s = fiducials_s[inside] + (bounds.qrs_onset_s + bounds.qrs_offset_s) / 2
    return np.array([find_r_peaks(clean, rate_hz, centres_s), level[inside], st[inside]])
