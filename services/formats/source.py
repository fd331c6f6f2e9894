"""What a file holds, before anything is assumed, and the one place that turns it into a Record."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError, MissingRateError, UnreadableFileError
from services.formats.options import COUNTS, MAX_RATE_HZ, MIN_RATE_HZ, MV_PER_UNIT, UNIT_NAMES, ReadOptions
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS, standard_name
from services.record import Record, Sex

MIN_DURATION_S = 0.5
MAX_AGE_YEARS = 125
CART_SAMPLES, CART_RATE_HZ = 5000, 500.0  # what nearly every hospital cart stores: 10 s at 500 Hz
PLAUSIBLE_MV = (0.03, 30.0)  # a beat's height; the range is a factor of 1000, so exactly one unit fits
_OTHER_SIGNAL = re.compile(r"^(abp|art|bp|pap|cvp|icp|resp\w*|pleth|ppg|spo2|temp\w*|acc\w*|eeg.*|emg.*|eda|marker)\b")


@dataclass(frozen=True)
class Source:
    """Channels as (channels, time). A label or unit is "" where the file gives none."""

    values: FloatArray
    labels: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float | None
    age_years: float | None = None
    sex: Sex | None = None
    warnings: tuple[str, ...] = ()


def parse_sex(text: str) -> Sex | None:
    sexes: dict[str, Sex] = {"f": "female", "female": "female", "m": "male", "male": "male"}
    return sexes.get(text.strip().lower())


def parse_age(text: str) -> float | None:
    """Years, from text such as "63" or "063Y". Databases write 300 or NaN for an age that they withhold."""
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(y|years?)?\s*", text, re.IGNORECASE)
    return float(match[1]) if match and float(match[1]) <= MAX_AGE_YEARS else None


def is_ecg_channel(label: str, unit: str) -> bool:
    return unit in {"", COUNTS, *MV_PER_UNIT} and not _OTHER_SIGNAL.match(label.lower())


def build_record(name: str, source: Source, options: ReadOptions) -> Record:
    source = _keep_ecg_channels(source)
    warnings = list(source.warnings)
    values = np.where(np.isfinite(source.values), source.values, np.nan)
    if np.isnan(values).all():
        raise UnreadableFileError("The file holds no samples. Export the recording again.")
    leads, asked_are_names = _name_leads(source, options.leads, warnings)
    rate_hz = _settle_rate(source, leads, options.rate_hz, warnings)
    samples_mv, calibrated = _to_millivolts(values, source.units, options.unit, rate_hz, warnings)
    record = Record(name, samples_mv, rate_hz, leads, source.age_years, source.sex, calibrated, (), tuple(warnings))
    record = record.with_limb_leads()
    if not options.leads or asked_are_names:
        return record
    try:
        return record.keep_leads(standard_name(lead) or lead for lead in options.leads)
    except CannotAnswerError as error:
        raise UnreadableFileError(str(error)) from error


def _keep_ecg_channels(source: Source) -> Source:
    """Named leads if there are any, else channels called ECG, else whatever is a voltage."""
    usable = [k for k, pair in enumerate(zip(source.labels, source.units, strict=True)) if is_ecg_channel(*pair)]
    if not usable:
        held = ", ".join(f"{x} in {unit}" if unit else x for x, unit in zip(source.labels, source.units, strict=True))
        kind = "blood pressure" if "mmhg" in held.lower() else "another kind of signal"
        raise UnreadableFileError(f"This looks like {kind} ({held}), not an ECG. Choose a file with ECG leads.")
    named = [k for k in usable if standard_name(source.labels[k])]
    called_ecg = [k for k in usable if re.search("e[ck]g", source.labels[k], re.IGNORECASE)]
    # X, Y and Z beside a channel called ECG are an accelerometer's axes, not Frank leads.
    if called_ecg and all(standard_name(source.labels[k]) in {"X", "Y", "Z"} for k in named):
        named = []
    kept = sorted({*named, *called_ecg}) or usable
    passed = [label or f"column {k + 1}" for k, label in enumerate(source.labels) if k not in kept]
    return replace(
        source,
        values=source.values[kept],
        labels=tuple(source.labels[k] for k in kept),
        units=tuple(source.units[k] for k in kept),
        warnings=(*source.warnings, *([f"Left out, as not ECG leads: {', '.join(passed)}."] if passed else [])),
    )


def _name_leads(source: Source, asked: tuple[str, ...] | None, warnings: list[str]) -> tuple[tuple[str, ...], bool]:
    """Each channel's name, and whether the user's list was used to name them and not to choose among them."""
    count = len(source.labels)
    unnamed = not any(standard_name(label) for label in source.labels)
    naming = bool(asked) and unnamed and len(asked or ()) == count and not set(asked or ()) <= set(source.labels)
    if asked and naming:
        leads = tuple(standard_name(lead) or lead for lead in asked)
    elif unnamed and count == len(TWELVE_LEADS):
        leads = TWELVE_LEADS
        warnings.append("No lead names in the file: assumed the standard order, I, II, III, aVR, aVL, aVF, V1 to V6.")
        if _breaks_einthoven(source.values):
            warnings.append("The third column is not the second minus the first, so that order is doubtful: name them.")
    else:
        fallback = [f"Channel {k + 1}" if count > 1 else "ECG" for k in range(count)]
        leads = tuple(standard_name(x) or x or fallback[k] for k, x in enumerate(source.labels))
        if unnamed and asked and not set(asked) <= set(leads):
            raise UnreadableFileError(
                f"The file's channels have no names, so give one for each: {count}, not {len(asked)}."
            )
        if unnamed:
            warnings.append("The file does not say which leads these are: name them to get more than the rhythm.")
    if repeated := sorted({lead for lead in leads if leads.count(lead) > 1}):
        raise UnreadableFileError(f"Two channels are both named {repeated[0]}. Give each lead its own name.")
    return leads, naming


def _breaks_einthoven(values: FloatArray) -> bool:
    i, ii, iii = np.nan_to_num(np.diff(values[:3]))
    return bool(np.abs(ii - i - iii).sum() > 0.5 * (np.abs(i).sum() + np.abs(ii).sum()))


def _settle_rate(source: Source, leads: tuple[str, ...], asked_hz: float | None, warnings: list[str]) -> float:
    count = source.values.shape[1]
    rate_hz = asked_hz or source.rate_hz
    if asked_hz and source.rate_hz and not math.isclose(asked_hz, source.rate_hz, rel_tol=0.01):
        warnings.append(f"The file gives a sampling rate of {source.rate_hz:g} Hz; {asked_hz:g} Hz is used, as asked.")
    if rate_hz is None and count == CART_SAMPLES and set(INDEPENDENT_LEADS) <= set(leads):
        rate_hz = CART_RATE_HZ
        warnings.append(
            f"No sampling rate in the file: assumed 500 Hz, since it has {len(leads)} leads of {count} samples."
        )
    if count < MIN_DURATION_S * (rate_hz or MIN_RATE_HZ):
        raise UnreadableFileError(
            f"The file holds only {count} samples a lead, too short for a heartbeat. Export a few seconds or more."
        )
    if rate_hz is None:
        raise MissingRateError("The file does not give its sampling rate. Give the rate in Hz.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise MissingRateError(
            f"The sampling rate comes out as {rate_hz:g} Hz, but an ECG needs {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. "
            "Give the right rate."
        )
    return float(rate_hz)


def _to_millivolts(
    values: FloatArray, units: tuple[str, ...], asked: str | None, rate_hz: float, warnings: list[str]
) -> tuple[FloatArray, bool]:
    """The samples in mV, and whether that scale is real."""
    stated = {unit for unit in units if unit}
    if asked:
        units = (asked,) * len(units)
    elif len(stated) == 1:
        units = (stated.pop(),) * len(units)
    if all(unit in MV_PER_UNIT for unit in units):
        samples_mv = values * np.array([[MV_PER_UNIT[unit]] for unit in units])
        height_mv = _beat_height(samples_mv, rate_hz)
        if height_mv and not PLAUSIBLE_MV[0] <= height_mv <= PLAUSIBLE_MV[1]:
            warnings.append(f"The trace is about {height_mv:.3g} mV high, which no ECG is. Check the unit.")
        return samples_mv, True
    height = _beat_height(values, rate_hz)
    fitting = [unit for unit, mv in MV_PER_UNIT.items() if PLAUSIBLE_MV[0] <= height * mv < PLAUSIBLE_MV[1]]
    known = values[~np.isnan(values)]
    # A converter's counts are whole and sit around mid-scale, where a voltage would cross zero.
    counts = COUNTS in units or (known.min() >= 0 and np.array_equal(known, known.round()) and height > 0)
    if counts or (height and not fitting):
        warnings.append("The file holds converter counts, not voltages: times are measured, amplitudes are not.")
        return (values - np.median(known)) / (height or 1), False
    unit = fitting[0] if fitting else "mV"
    if fitting:
        warnings.append(f"No unit in the file: assumed {UNIT_NAMES[unit]}, from the size of the values.")
    return values * MV_PER_UNIT[unit], True


def _beat_height(values: FloatArray, rate_hz: float) -> float:
    """The typical range within two seconds, over the stretches that are not flat; 0 if all are."""
    starts = np.arange(0, values.shape[1], round(2 * rate_hz))
    ranges = np.fmax.reduceat(values, starts, axis=1) - np.fmin.reduceat(values, starts, axis=1)
    moving = ranges[ranges > 0]
    return float(np.median(moving)) if moving.size else 0.0
