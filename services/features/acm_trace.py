"""The twelve leads as the study of arrhythmogenic cardiomyopathy (ACM) prepared them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from services.arrays import BoolArray, FloatArray, IntArray
from services.errors import CannotAnswerError
from services.features.base import require_heartbeat
from services.features.rhythm_traces import resample
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from services.signal.filters.recursive import design_butterworth, design_notch, filter_both_ways
from services.signal.numerics import bridge_gaps, cut_around

if TYPE_CHECKING:
    from services.analysis import Analysis

RATE_HZ = 500
DURATION_S = 10.0  # The study's recordings. Of a longer one, the ten seconds with the most usable beats are taken.
TRIM_S = 0.5  # Filters have not settled this near the ends.
MIN_BEATS = 3
STUDY_MAINS_HZ, NOTCH_Q = 50.0, 10.0
BEFORE_R, AFTER_R = 50, 200  # In samples: from 100 ms before R to the end of the T window, 400 ms after.
R_SEARCH = 40  # In a wide QRS a lead's extremum lies up to 80 ms from the beat's mark.
LOW_PASS_HZ, HIGH_PASS_HZ, ORDER = 70.0, 0.7, 4
_MODE_LIMIT_UV = 50_000  # Bounds the tally of levels; no baseline lies this far from zero after the high-pass.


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
    require_heartbeat(analysis)
    if bad := [lead for lead in INDEPENDENT_LEADS if lead not in analysis.quality.good_leads]:
        raise CannotAnswerError(
            f"The ACM features need 12 good leads, and the signal is unusable in {', '.join(bad)}. "
            "Check the electrodes and record again."
        )
    beats_s = analysis.beats.times_s[analysis.beats.dominant]
    start_s = _choose_start_s(beats_s, record.duration_s)
    part = record.window(start_s, start_s + DURATION_S)
    raw = (part if part.leads == TWELVE_LEADS else part.keep_leads(TWELVE_LEADS)).samples_mv
    times_s = start_s + np.arange(raw.shape[1]) / record.rate_hz
    spoilt = np.isnan(raw).any(axis=0)
    for span in analysis.quality.artefacts:
        spoilt |= (times_s >= span[0]) & (times_s < span[1])
    mains_hz = analysis.mains_hz or STUDY_MAINS_HZ
    raw = np.where(spoilt, np.nan, raw) if spoilt.any() else raw
    return prepare_samples(raw, record.rate_hz, beats_s - start_s, start_s, mains_hz)


def prepare_samples(
    raw_mv: FloatArray, rate_hz: float, beats_s: FloatArray, start_s: float, mains_hz: float
) -> AcmTrace:
    """From the twelve raw leads in standard order, with NaN over what is to be left out."""
    spoilt = np.isnan(raw_mv).any(axis=0)
    samples = resample(bridge_gaps(raw_mv) if spoilt.any() else raw_mv, rate_hz, RATE_HZ)
    trim = round(TRIM_S * RATE_HZ)
    times_s = np.arange(trim, samples.shape[1] - trim) / RATE_HZ
    usable = np.interp(times_s, np.arange(spoilt.size) / rate_hz, spoilt) == 0
    beats = np.round(beats_s * RATE_HZ).astype(int) - trim
    beats = beats[(beats >= BEFORE_R) & (beats < len(usable) - AFTER_R)]
    if len(beats):
        beats = beats[cut_around(usable, beats, BEFORE_R, AFTER_R).all(axis=1)]
    if len(beats) < MIN_BEATS:
        raise CannotAnswerError(
            f"The ACM features need {MIN_BEATS} whole beats of the usual shape, free of artefacts. "
            "Use a clean ten-second recording."
        )
    samples = _filter(samples, mains_hz)[:, trim:-trim]
    samples = samples - _find_modes_mv(samples if usable.all() else samples[:, usable])[:, None]
    windows = cut_around(samples, beats, R_SEARCH, R_SEARCH)
    mean_qrs = windows.mean(axis=0)
    polarity = np.where(mean_qrs.max(axis=1) >= -mean_qrs.min(axis=1), 1, -1)
    r_peaks = beats - R_SEARCH + (windows * polarity[:, None]).argmax(axis=2).T
    return AcmTrace(samples, usable, r_peaks, polarity, start_s)


def _choose_start_s(beats_s: FloatArray, duration_s: float) -> float:
    """The first whole second from which ten seconds hold at least nine tenths of the most beats that any do."""
    starts_s = np.arange(max(1, int(duration_s - DURATION_S) + 1))
    counts = np.searchsorted(beats_s, starts_s + DURATION_S) - np.searchsorted(beats_s, starts_s)
    return float(starts_s[np.argmax(counts >= 0.9 * counts.max())])


def _filter(samples_mv: FloatArray, mains_hz: float) -> FloatArray:
    """The paddings are the study's: the state levels depend on what the filters leave at the ends."""
    low_pass = design_butterworth("lowpass", LOW_PASS_HZ, RATE_HZ, ORDER)
    high_pass = design_butterworth("highpass", HIGH_PASS_HZ, RATE_HZ, ORDER)
    samples_mv = filter_both_ways((samples_mv - samples_mv[:, :1]).astype(np.float32), low_pass, 15, odd=True)
    samples_mv = filter_both_ways(samples_mv, design_notch(mains_hz, NOTCH_Q, RATE_HZ), 9, odd=True)
    return filter_both_ways(samples_mv.astype(float), high_pass, 12, odd=True)


def _find_modes_mv(samples_mv: FloatArray) -> FloatArray:
    """Each lead's commonest value, to the microvolt."""
    levels_uv = 1000 * samples_mv
    levels_uv = np.rint(levels_uv.clip(-_MODE_LIMIT_UV, _MODE_LIMIT_UV, levels_uv), levels_uv).astype(np.int32)
    lowest_uv = levels_uv.min(axis=1)
    levels_uv -= lowest_uv[:, None]
    return (lowest_uv + [np.bincount(lead).argmax() for lead in levels_uv]) / 1000
