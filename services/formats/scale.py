"""Scales a file's numbers to millivolts, or finds that they are uncalibrated."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from services.arrays import FloatArray
from services.formats.options import COUNTS, MV_PER_UNIT, UNIT_NAMES
from services.messages import Message, where_to_set
from services.record import BEYOND_ANY_AMPLIFIER_MV, measure_height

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
    if values.size and not max(-np.fmin.reduce(values, None), np.fmax.reduce(values, None)) > LARGEST_VALUE:
        return not np.isnan(np.fmax.reduce(values, None))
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
    if COUNTS in units or (height and (not unit or (known.min() >= 0 and np.array_equal(known, known.round())))):
        warnings.append(_COUNTS)
    elif height and _is_normalised(values):
        warnings.append(_NORMALISED)
    else:
        if unit:
            warnings.append(
                Message(
                    "unit_assumed",
                    "No unit in the file: assumed {unit}, from the size of the values.",
                    unit=UNIT_NAMES[unit],
                )
            )
        _multiply(values, [MV_PER_UNIT[unit or "mV"]] * len(values))
        return True
    _normalise(values, height)
    return False


def _complete_units(values: FloatArray, units: Sequence[str], rate_hz: float, warnings: list[Message]) -> list[str]:
    """A column without a unit has its neighbours', unless they differ or that makes it higher than any ECG."""
    stated = sorted(set(filter(None, units)), key=MV_PER_UNIT.__getitem__)
    completed = [unit or stated[0] for unit in units]
    for k in (k for k, unit in enumerate(units) if not unit):
        height = measure_height(values[k : k + 1], rate_hz)
        if (len(stated) > 1 or height * MV_PER_UNIT[stated[0]] > BEYOND_ANY_AMPLIFIER_MV) and (
            unit := _fit_unit(height)
        ):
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
    size = Decimal(np.format_float_positional(height_mv, 2, fractional=False, trim="-"))  # two figures, no exponent
    facts = {"unit": UNIT_NAMES[unit], "height_mv": size, "remedy": remedy}
    wrong = height_mv > BEYOND_ANY_AMPLIFIER_MV or (height_mv < PLAUSIBLE_MV[0] and _has_complexes(samples_mv, rate_hz))
    if wrong:
        _normalise(samples_mv, height_mv)
    warnings.append(
        Message(
            "unit_rejected",
            "Read as {unit}, the trace is about {height_mv:f} mV high, an implausible amplitude for an ECG, "
            "so times are measured, amplitudes are not. {remedy}",
            **facts,
        )
        if wrong
        else Message(
            "unit_doubtful",
            "Read as {unit}, the trace is about {height_mv:f} mV high, an implausible amplitude for an ECG. {remedy}",
            **facts,
        )
    )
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
