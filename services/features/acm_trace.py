"""The twelve leads as the study of arrhythmogenic cardiomyopathy (ACM) prepared them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import signal

from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import CannotAnswerError
from services.features.rhythm_traces import cut_around, resample
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from services.signal.bands import bridge_gaps

if TYPE_CHECKING:
    from services.analysis import Analysis

RATE_HZ = 500
DURATION_S = 10.0  # The study's recordings. Of a longer one, the ten seconds with the most usable beats are taken.
TRIM_S = 0.5  # Filters have not settled this near the ends.
MIN_BEATS = 3
STUDY_MAINS_HZ, NOTCH_Q = 50.0, 10.0
BEFORE_R, AFTER_R = 50, 200  # In samples: from 100 ms before R to the end of the T window, 400 ms after.
R_SEARCH = 40  # In a wide QRS a lead's extremum lies up to 80 ms from the beat's mark.
_LOW_PASS = signal.butter(4, 70, fs=RATE_HZ, output="sos")
_HIGH_PASS = signal.butter(4, 0.7, "highpass", fs=RATE_HZ, output="sos")
_HIGH_PASS_PADDING = 12  # As the study's: the state levels depend on what the filter leaves at the ends.


@dataclass(frozen=True, eq=False)
class AcmTrace:
    """(12, time) at 500 Hz; which samples are free of gaps and artefacts; each lead's R peaks as (12, beats)."""

    samples_mv: FloatArray
    usable: BoolArray
    r_peaks: IntArray
    polarity: IntArray
    start_s: float


def prepare_acm_trace(analysis: "Analysis") -> AcmTrace:
    record = analysis.record
    if missing := [lead for lead in TWELVE_LEADS if lead not in record.leads]:
        fewer_present = len(record.leads) < len(missing)
        held = f"has only {', '.join(record.leads)}" if fewer_present else f"lacks {', '.join(missing)}"
        raise CannotAnswerError(f"The ACM features need all 12 standard leads, and the signal at hand {held}.")
    if analysis.problem:
        raise CannotAnswerError(analysis.problem)
    if bad := [lead for lead in INDEPENDENT_LEADS if lead not in analysis.quality.good_leads]:
        raise CannotAnswerError(
            f"The ACM features need 12 good leads, and the signal is unusable in {', '.join(bad)}. "
            "Check the electrodes and record again."
        )
    beats_s = analysis.beats.times_s[analysis.beats.dominant]
    start_s = _choose_start_s(beats_s, record.duration_s)
    raw = record.window(start_s, start_s + DURATION_S).keep_leads(TWELVE_LEADS).samples_mv
    times_s = start_s + np.arange(raw.shape[1]) / record.rate_hz
    spoilt = np.isnan(raw).any(axis=0)
    for span in analysis.quality.artefacts:
        spoilt |= (times_s >= span[0]) & (times_s < span[1])
    mains_hz = analysis.mains_hz or STUDY_MAINS_HZ
    return prepare_samples(np.where(spoilt, np.nan, raw), record.rate_hz, beats_s - start_s, start_s, mains_hz)


def prepare_samples(
    raw_mv: FloatArray, rate_hz: float, beats_s: FloatArray, start_s: float, mains_hz: float
) -> AcmTrace:
    """From the twelve raw leads in standard order, with NaN over what is to be left out."""
    samples = resample(bridge_gaps(raw_mv), rate_hz, RATE_HZ)
    trim = round(TRIM_S * RATE_HZ)
    times_s = np.arange(trim, samples.shape[1] - trim) / RATE_HZ
    usable = np.interp(times_s, np.arange(raw_mv.shape[1]) / rate_hz, np.isnan(raw_mv).any(axis=0)) == 0
    beats = np.round(beats_s * RATE_HZ).astype(int) - trim
    beats = beats[(beats >= BEFORE_R) & (beats < len(usable) - AFTER_R)]
    if len(beats):
        beats = beats[cut_around(usable, beats, BEFORE_R, AFTER_R).all(axis=1)]
    if len(beats) < MIN_BEATS:
        raise CannotAnswerError(
            f"The ACM features need {MIN_BEATS} whole beats of the usual shape, free of artefacts. "
            "Use a clean ten-second recording."
        )
    samples = signal.filtfilt(*signal.iirnotch(mains_hz, NOTCH_Q, fs=RATE_HZ), signal.sosfiltfilt(_LOW_PASS, samples))
    samples = signal.sosfiltfilt(_HIGH_PASS, samples, padlen=_HIGH_PASS_PADDING)[:, trim:-trim]
    samples = samples - np.array([[_find_mode_mv(trace[usable])] for trace in samples])
    windows = cut_around(samples, beats, R_SEARCH, R_SEARCH)
    mean_qrs = windows.mean(axis=1)
    polarity = np.where(mean_qrs.max(axis=1) >= -mean_qrs.min(axis=1), 1, -1)
    r_peaks = beats - R_SEARCH + (windows * polarity[:, None, None]).argmax(axis=2)
    return AcmTrace(samples, usable, r_peaks, polarity, start_s)


def _choose_start_s(beats_s: FloatArray, duration_s: float) -> float:
    """The first whole second from which ten seconds hold at least nine tenths of the most beats that any do."""
    starts_s = np.arange(max(1, int(duration_s - DURATION_S) + 1))
    counts = np.searchsorted(beats_s, starts_s + DURATION_S) - np.searchsorted(beats_s, starts_s)
    return float(starts_s[np.argmax(counts >= 0.9 * counts.max())])


def _find_mode_mv(trace_mv: FloatArray) -> float:
    levels, counts = np.unique(trace_mv.round(3), return_counts=True)
    return float(levels[counts.argmax()])
