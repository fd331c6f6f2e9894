"""What a file's numbers are: millivolts at some scale, an uncalibrated ECG, or another series given by mistake.

An ECG in a converter's counts can sit at the same levels, so nothing is refused in which a heartbeat shows.
"""

from collections.abc import Sequence

import numpy as np

from services.arrays import FloatArray
from services.formats.options import COUNTS, MV_PER_UNIT, UNIT_NAMES
from services.messages import Message, where_to_set
from services.record import BEYOND_ANY_AMPLIFIER_MV, MIN_RATE_HZ, measure_height
from services.signal import plausibility

PLAUSIBLE_MV = (0.03, 30.0)  # a beat's height; the range is a factor of 1000, so exactly one unit fits
LARGEST_VALUE = 1e12  # above it a number is a code for "no value"
SPIKY_KURTOSIS = 6.0  # of the slopes: noise has 3, hum 1.5, and QRS complexes tens
SAMPLED_VALUES = 1_000_000
_COUNTS = Message(
    "converter_counts", "The file holds converter counts, not voltages: times are measured, amplitudes are not."
)
_NORMALISED = Message(
    "normalised", "The values were normalised, so they are no longer voltages: times are measured, amplitudes are not."
)


def clear_impossible(values: FloatArray) -> bool:
    """Put NaN for infinite and absurd values, in place. False if no sample is left."""
    if values.size and max(-np.fmin.reduce(values, None), np.fmax.reduce(values, None)) > LARGEST_VALUE:
        for start in range(0, values.shape[1], SAMPLED_VALUES):
            block = values[:, start : start + SAMPLED_VALUES]
            block[np.abs(block) > LARGEST_VALUE] = np.nan
    return bool(values.size) and not np.isnan(np.fmax.reduce(values, None))


def scale_to_millivolts(
    values: FloatArray, units: Sequence[str], asked: str | None, rate_hz: float, warnings: list[Message]
) -> bool:
    """Scale in place, add what was assumed to the warnings, and say whether the scale is real."""
    stated = {unit for unit in units if unit}
    if asked or stated == {COUNTS}:
        units = (asked or COUNTS,) * len(units)
    elif stated and stated <= MV_PER_UNIT.keys():
        units = _complete_units(values, units, rate_hz, warnings)
    if all(unit in MV_PER_UNIT for unit in units):
        _multiply(values, [MV_PER_UNIT[unit] for unit in units])
        return _check_height(values, units[0], rate_hz, warnings)
    height = measure_height(values, rate_hz)
    unit = _fit_unit(height)
    known = _sample(values)
    # A converter's counts are whole and sit around mid-scale, where a voltage would cross zero.
    counts = COUNTS in units or (height and (not unit or (known.min() >= 0 and np.array_equal(known, known.round()))))
    if counts or (height and _is_normalised(values)):
        warnings.append(_COUNTS if counts else _NORMALISED)
        _normalise(values, height)
        return False
    if unit:
        _multiply(values, [MV_PER_UNIT[unit]] * len(values))
        warnings.append(
            Message(
                "unit_assumed",
                "No unit in the file: assumed {unit}, from the size of the values.",
                unit=UNIT_NAMES[unit],
            )
        )
    return True


def _complete_units(values: FloatArray, units: Sequence[str], rate_hz: float, warnings: list[Message]) -> list[str]:
    """A column without a unit has its neighbours', unless they differ or that makes it higher than any ECG."""
    stated = sorted(set(filter(None, units)), key=MV_PER_UNIT.__getitem__)
    completed = [unit or stated[0] for unit in units]
    for k in (k for k, unit in enumerate(units) if not unit):
        height = measure_height(values[k : k + 1], rate_hz)
        doubtful = len(stated) > 1 or height * MV_PER_UNIT[stated[0]] > BEYOND_ANY_AMPLIFIER_MV
        if doubtful and (unit := _fit_unit(height)):
            completed[k] = unit
            warnings.append(
                Message(
                    "channel_unit_assumed",
                    "Channel {number} has no unit: assumed {unit}, from the size of its values.",
                    number=k + 1,
                    unit=UNIT_NAMES[unit],
                )
            )
    return completed


def _check_height(samples_mv: FloatArray, unit: str, rate_hz: float, warnings: list[Message]) -> bool:
    """Whether the stated unit can be believed. A tiny trace without complexes is a flat line, rightly scaled."""
    height_mv = measure_height(samples_mv, rate_hz)
    if not height_mv or PLAUSIBLE_MV[0] <= height_mv <= PLAUSIBLE_MV[1]:
        return True
    where = where_to_set("--unit", "unit")
    remedy = Message("check_unit", "Check the unit {where}.", where=where)
    if fitting := _fit_unit(height_mv / MV_PER_UNIT[unit]):
        remedy = Message("try_unit", "Check the unit {where}: {unit} would fit.", where=where, unit=UNIT_NAMES[fitting])
    size = np.format_float_positional(height_mv, 2, fractional=False, trim="-")  # two figures, no exponent
    facts = {"unit": UNIT_NAMES[unit], "height_mv": size, "remedy": remedy}
    wrong = height_mv > BEYOND_ANY_AMPLIFIER_MV or (height_mv < PLAUSIBLE_MV[0] and _has_complexes(samples_mv, rate_hz))
    if wrong:
        _normalise(samples_mv, height_mv)
        warning = Message(
            "unit_rejected",
            "Read as {unit}, the trace is about {height_mv} mV high, an implausible amplitude for an ECG, "
            "so times are measured, amplitudes are not. {remedy}",
            **facts,
        )
    else:
        warning = Message(
            "unit_doubtful",
            "Read as {unit}, the trace is about {height_mv} mV high, an implausible amplitude for an ECG. {remedy}",
            **facts,
        )
    warnings.append(warning)
    return not wrong


def _has_complexes(values: FloatArray, rate_hz: float) -> bool:
    size = max(1, round(0.02 * rate_hz))  # means of 20 ms leave out hum and most noise
    start = values[:, : min(values.shape[1] // size, 1500) * size]
    slopes = np.diff(start.reshape(len(start), -1, size).mean(axis=-1))
    return bool(np.median([_measure_kurtosis(np.nan_to_num(row)) for row in slopes]) > SPIKY_KURTOSIS)


def _measure_kurtosis(trace: FloatArray) -> float:
    squares = np.square(trace - trace.mean())
    return float(np.mean(np.square(squares / squares.mean()))) if squares.any() else 0.0


def _fit_unit(height: float) -> str | None:
    return next((unit for unit, mv in MV_PER_UNIT.items() if PLAUSIBLE_MV[0] <= height * mv < PLAUSIBLE_MV[1]), None)


def _is_normalised(values: FloatArray) -> bool:
    """Scaled to run from exactly 0 or -1 to 1, or to a mean of 0 and a deviation of 1, as for training a model."""
    for row in (values[0], values.reshape(-1) if values.size <= SAMPLED_VALUES else values[0]):
        if np.fmax.reduce(row) == 1 and np.fmin.reduce(row) in (0, -1):
            return True
        if row.size <= SAMPLED_VALUES and abs(row.mean()) < 1e-4 and abs(row.std() - 1) < 1e-3:
            return True
    return False


def _sample(values: FloatArray) -> FloatArray:
    some = values[:, :: values.size // SAMPLED_VALUES + 1]
    known = some[~np.isnan(some)]
    return known if known.size else np.zeros(1)


def _multiply(values: FloatArray, factors: Sequence[float]) -> None:
    if any(factor != 1 for factor in factors):
        values *= np.array(factors)[:, None]


def _normalise(values: FloatArray, height: float) -> None:
    values -= np.median(_sample(values))
    values /= height or 1


MOST_CHANNELS = 3
FEWEST_VALUES = 10
HEART_RATES = Message("heart_rate_series", "heart rates")
SERIES_RANGES = {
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
FEWEST_WAVE_SAMPLES = 500
LEAST_MOVING_SHARE = 0.2  # of the samples: a heart rate that is held from beat to beat steps as steadily as an ECG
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


def shows_heartbeats(row: FloatArray, rate_hz: float | None) -> bool:
    """Whether a channel is plainly an ECG, whatever its heading: a sampled wave with steady, sharp complexes."""
    trace = plausibility.cut_excerpt(row[None])[0]
    if (rate_hz or MIN_RATE_HZ) < MIN_RATE_HZ or len(trace) < FEWEST_WAVE_SAMPLES:
        return False
    if np.mean(np.diff(trace) != 0) < LEAST_MOVING_SHARE or describe_lookalike(trace[None], rate_hz):
        return False
    sharp = _has_complexes(trace[None], rate_hz or TRIED_RATES_HZ[1]) and not plausibility.is_pulse_wave(trace)
    return sharp and _has_steady_beats(trace)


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
    kind = next((kind for kind, (low, high) in SERIES_RANGES.items() if low <= usual <= high), None)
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
