"""Series that are given as an ECG by mistake, told by their values where no label or unit gives them away.

An ECG in a converter's counts can sit at the same levels, so nothing is refused in which a heartbeat shows.
"""

import numpy as np

from services.arrays import FloatArray
from services.messages import Message
from services.record import MIN_RATE_HZ
from services.signal import plausibility

MOST_CHANNELS = 3
FEWEST_VALUES = 10
HEART_RATES = Message("heart_rate_series", "heart rates")
BEAT_SERIES = {
    Message("rr_series_s", "RR intervals in seconds"): (0.25, 2.2),
    HEART_RATES: (25.0, 220.0),
    Message("rr_series_ms", "RR intervals in milliseconds"): (250.0, 2200.0),
}
PRESSURE_MMHG = (10.0, 280.0)
LEAST_PULSE_MMHG = 12.0
SAMPLES_PER_PULSE = (20, 4000)
BENDS_PER_PULSE = 70  # a QRS's bend is a smaller part of its beat than this, and a pulse's upstroke a larger
HUM_SHARE = 0.5  # of the slopes' power at one frequency
OVERSAMPLED = 0.6  # neighbouring slopes of a sampled wave are alike, and those of successive beats are not
JAGGED = -0.33  # below it single values stick out, as premature beats do; a QRS outlasts a median of three
TRIED_RATES_HZ = (110.0, 250.0, 500.0, 1000.0)
# Odd values in a series of beats pass for QRS complexes, but come at no steady pace; even fibrillation has one.
STEADY_BEATS, STEADY_RATIO, LONGEST_RR_S = 8, 2.2, 2.2
_DECLARE_COUNTS = Message(
    "declare_counts",
    "If it is an ECG in a converter's counts, say so (by heading its column ADC, or with --unit counts).",
)


def describe_lookalike(values: FloatArray, rate_hz: float | None) -> Message | None:
    """What the channels look like, if none is an ECG. `rate_hz` is the file's own."""
    if len(values) > MOST_CHANNELS:
        return None
    start = max(0, (values.shape[1] - plausibility.EXCERPT_SAMPLES) // 2)
    kinds = []
    for row in values[:, start : start + plausibility.EXCERPT_SAMPLES]:
        trace = row[row > 0].astype(float)  # monitors write 0 for "no reading"
        if len(trace) < max(FEWEST_VALUES, 0.8 * len(row)) or (row < 0).any() or not np.ptp(trace):
            return None
        if not (kind := _describe_pressure(trace) or _describe_beat_series(trace, rate_hz)):
            return None
        kinds.append(kind)
    return Message(
        "lookalike",
        "This looks like {kind}, not an ECG. Choose a file with the recorded voltage. {remedy}",
        kind=kinds[0],
        remedy=_DECLARE_COUNTS,
    )


def _describe_pressure(trace: FloatArray) -> Message | None:
    low, high = np.percentile(trace, [2, 98])
    if low < PRESSURE_MMHG[0] or high > PRESSURE_MMHG[1] or high - low < LEAST_PULSE_MMHG:
        return None
    period = len(trace) / max(1, plausibility.count_pulses(trace))
    if not SAMPLES_PER_PULSE[0] <= period <= SAMPLES_PER_PULSE[1] or _is_hum(trace):
        return None
    blunt = period < BENDS_PER_PULSE * (plausibility.measure_bend(trace[None]) or np.inf)
    if (blunt and plausibility.is_pulse_wave(trace)) or (
        plausibility.is_pulse_wave(trace, steepness=1.0) and not _has_steady_beats(trace)
    ):
        return Message(
            "pressure_wave",
            "blood pressure (a slow pulse between {low:.0f} and {high:.0f}, as in mmHg)",
            low=low,
            high=high,
        )
    return None


def _describe_beat_series(trace: FloatArray, rate_hz: float | None) -> Message | None:
    usual = float(np.median(trace))
    kind = next((kind for kind, (low, high) in BEAT_SERIES.items() if low <= usual <= high), None)
    if not kind or np.percentile(trace, 2) < usual / 4 or _is_hum(trace):
        return None
    slopes = np.diff(trace)
    likeness = slopes[1:] @ slopes[:-1] / (slopes @ slopes)
    # Watches give a smoothed heart rate each second, which is as smooth as a sampled wave.
    if kind is not HEART_RATES and likeness > OVERSAMPLED:
        return None
    if _has_steady_beats(np.median([trace[:-2], trace[1:-1], trace[2:]], axis=0) if likeness < JAGGED else trace):
        return None
    # What a recorder sampled at an ECG's rate, and holds nothing like a beat, is that recorder's noise.
    if rate_hz and rate_hz >= MIN_RATE_HZ and not len(plausibility.find_beat_times(trace[None], rate_hz)):
        return None
    return Message(
        "beat_series", "{series} (values near {usual:.4g}, with no heartbeat among them)", series=kind, usual=usual
    )


def _is_hum(trace: FloatArray) -> bool:
    """Whether one fast tone rules a long trace. Hum is what an ECG recorder gives without a patient."""
    power = np.abs(np.fft.rfft(np.diff(trace) * np.hanning(len(trace) - 1))) ** 2
    peak = int(power.argmax())
    tone = power[max(0, peak - len(power) // 200 - 2) :][: len(power) // 100 + 5].sum() > HUM_SHARE * power.sum()
    return bool(tone and len(trace) >= 1000 and peak > len(trace) / 45)


def _has_steady_beats(trace: FloatArray) -> bool:
    """Whether, at some sampling rate, beats follow one another steadily for a good part of the trace."""
    for rate_hz in TRIED_RATES_HZ:
        intervals_s = np.diff(plausibility.find_beat_times(trace[None], rate_hz))
        if len(intervals_s) < 2:
            continue
        runs = np.lib.stride_tricks.sliding_window_view(intervals_s, min(STEADY_BEATS, len(intervals_s)))
        longest_s = runs.max(axis=1)
        steady = (longest_s < STEADY_RATIO * runs.min(axis=1)) & (longest_s < LONGEST_RR_S)
        steady_s = intervals_s[np.convolve(steady, np.ones(runs.shape[1])) > 0].sum()
        if steady_s > 0.45 * len(trace) / rate_hz:
            return True
    return False
