"""A reader's result, and `build_record`, which settles its leads, rate and unit to give a Record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError, MissingRateError, UnreadableFileError
from services.formats.channel_choice import (
    explain_no_ecg,
    find_kinds,
    list_labels,
    name_channels,
    pick_ecg_channels,
    renames_channels,
)
from services.formats.channel_names import (
    LOOSELY_USED,
    METADATA,
    find_monitor_lead,
    is_called_ecg,
    is_plain,
    names_scalp,
)
from services.formats.lead_order import breaks_limb_relations, find_lead_order
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions
from services.formats.preview import Preview
from services.formats.scale import clear_impossible, describe_lookalike, scale_to_millivolts, shows_heartbeats
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS, is_inverted, number_channels, standard_name
from services.messages import Message, where_to_set
from services.record import MAX_RATE_HZ, MIN_DURATION_S, MIN_RATE_HZ, Record, Sex

MIN_ROW_SAMPLES = 500  # a lead laid out as a row is at least this long; a single beat is shorter
CART_SAMPLES, CART_RATE_HZ = 5000, 500.0  # what nearly every hospital cart stores: 10 s at 500 Hz
NO_SAMPLES = Message("no_samples", "The file holds no samples. Export the recording again.")
_ORDER_ASSUMED = Message(
    "lead_order_assumed", "No lead names in the file: assumed the standard order, I, II, III, aVR, aVL, aVF, V1 to V6."
)
_ORDER_DOUBTFUL = Message(
    "lead_order_doubtful", "The first six columns do not add up as limb leads do, so that order is doubtful: name them."
)
_HEADING_PASSED_OVER = Message(
    "heading_passed_over", "The heading speaks of heart rates or beats, but the values are an ECG and are read as one."
)
SPARE_INPUTS = Message(
    "eeg_spare_inputs",
    "This is an EEG, and its other channels show no usable heartbeat. If one of them is an ECG, name it {where}.",
    where=where_to_set("--leads", "leads"),
)
_UNNAMED = Message(
    "leads_unnamed",
    "The file does not say which leads these are: name them to get more than the rhythm {where}.",
    where=where_to_set("--leads", "leads"),
)


@dataclass(frozen=True)
class Source:
    """Channels as (channels, time), which `build_record` takes over and changes in place.

    A label or unit is "" where the file gives none. `left_out` are the labels of channels that the reader skipped.
    """

    values: FloatArray
    labels: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float | None
    age_years: float | None = None
    sex: Sex | None = None
    warnings: tuple[Message, ...] = ()
    left_out: tuple[str, ...] = ()
    recorded_at: datetime | None = None


def build_record(name: str, source: Source, options: ReadOptions) -> Record:
    source = _keep_ecg_channels(source, options)
    if not clear_impossible(source.values):
        raise UnreadableFileError(NO_SAMPLES)
    source = _heed_signal(source, options)
    warnings = list(source.warnings)
    in_counts = COUNTS in (*source.units, options.unit)
    if not in_counts and (lookalike := describe_lookalike(source.values, source.rate_hz)):
        if not options.stored:
            raise UnreadableFileError(lookalike)
        warnings.append(lookalike)
    leads, asked_are_names = _name_leads(source, options.leads or (), warnings)
    rate_hz = _choose_rate(source, leads, options.rate_hz, warnings)
    check_extent(len(leads), source.values.shape[1], rate_hz)
    calibrated = scale_to_millivolts(source.values, source.units, options.unit, rate_hz, warnings)
    record = Record(name, source.values, rate_hz, leads, source.age_years, source.sex, calibrated)
    record = replace(record, warnings=tuple(warnings), recorded_at=source.recorded_at).with_limb_leads()
    if not options.leads or asked_are_names:
        return record
    try:
        return record.keep_leads(standard_name(lead) or lead for lead in options.leads)
    except CannotAnswerError as error:
        raise UnreadableFileError(error.message) from error


def _keep_ecg_channels(source: Source, options: ReadOptions) -> Source:
    kept = pick_ecg_channels(source.labels, source.units, options)
    passed = [*source.left_out, *(label for k, label in enumerate(source.labels) if k not in kept)]
    note = Message("channels_left_out", "Left out, as not ECG leads: {labels}.", labels=list_labels(passed))
    values = source.values if len(kept) == len(source.labels) else source.values[kept]
    return replace(
        source,
        values=np.require(values, None if values.dtype == np.float32 else float, "W"),
        labels=tuple(source.labels[k] for k in kept),
        units=tuple(source.units[k] for k in kept),
        warnings=(*source.warnings, note) if passed else source.warnings,
        left_out=tuple(passed),
    )


def _heed_signal(source: Source, options: ReadOptions) -> Source:
    """Where the headings speak against an ECG, or leave only an EEG's spare inputs, a heartbeat has to show."""
    labels, asked = source.labels, options.leads or ()
    kinds = find_kinds(labels, source.units)
    if len(asked) == len(labels) or set(asked) & set(labels) or all(kind is METADATA for kind in kinds):
        return source
    insisted, rate_hz = options.stored or options.unit == COUNTS, options.rate_hz or source.rate_hz
    if None in kinds:
        named = any(is_called_ecg(x) or standard_name(x) or find_monitor_lead(x) for x in labels)
        spare = not (named or asked) and sum(map(names_scalp, source.left_out)) > len(labels)
        if spare and not any(shows_heartbeats(row, rate_hz) for row in source.values):
            return replace(source, warnings=(*source.warnings, SPARE_INPUTS))
        return source
    kept = [k for k, kind in enumerate(kinds) if kind in LOOSELY_USED and shows_heartbeats(source.values[k], rate_hz)]
    if not kept and insisted:
        return source
    if not kept:
        raise UnreadableFileError(explain_no_ecg(labels, source.units))
    blank, warnings = ("",) * len(kept), (*source.warnings, _HEADING_PASSED_OVER)
    return replace(source, values=source.values[kept], labels=blank, units=blank, warnings=warnings)


def _name_leads(source: Source, asked: tuple[str, ...], warnings: list[Message]) -> tuple[tuple[str, ...], bool]:
    """Each channel's name, and whether the user's list was used to name them and not to choose among them.

    A lead that is stored upside down is turned, in place.
    """
    labels, count = source.labels, len(source.labels)
    names = name_channels(labels, source.units)
    by_number = bool(asked) and set(asked) <= set(number_channels(count))
    if (len(asked) == count or by_number) and not set(asked) <= set(labels) and renames_channels(labels, names, asked):
        names = [None] * count
    unnamed = not any(names)
    naming = unnamed and len(asked) == count and not set(asked) <= set(labels)
    picks_channels = bool(asked) and set(asked) <= set(_show_labels(labels, names, asked))
    if naming:
        leads = tuple(standard_name(lead) or lead for lead in asked)
    elif unnamed and not picks_channels and (order := _assume_order(source.values, warnings)):
        labels, leads = order, tuple(lead.lstrip("-") for lead in order)
    else:
        leads = _show_labels(labels, names, asked)
        if unnamed and not set(asked) <= set(leads):
            raise UnreadableFileError(
                "lead_names_miscounted",
                "The file's channels have no names, so give one for each: {needed}, not {given}.",
                needed=count,
                given=len(asked),
            )
        if unnamed and not any(find_monitor_lead(x) not in (None, "V") for x in labels):
            warnings.append(_UNNAMED)
    for row, label in zip(source.values, labels, strict=True):
        if is_inverted(label):
            row *= -1
    if repeated := sorted({lead for lead in leads if leads.count(lead) > 1}):
        raise UnreadableFileError(
            "lead_named_twice", "Two channels are both named {lead}. Give each lead its own name.", lead=repeated[0]
        )
    return leads, naming


def _assume_order(values: FloatArray, warnings: list[Message]) -> tuple[str, ...] | None:
    order = find_lead_order(values)
    if order and order != TWELVE_LEADS:
        warnings.append(
            Message(
                "lead_order_found",
                "No lead names in the file: taken as {leads}, the only order in which the limb leads add up.",
                leads=order,
            )
        )
        return order
    if len(values) != len(TWELVE_LEADS):
        return None
    warnings += [_ORDER_ASSUMED, _ORDER_DOUBTFUL] if breaks_limb_relations(values) else [_ORDER_ASSUMED]
    return TWELVE_LEADS


def _show_labels(labels: Sequence[str], names: Sequence[str | None], asked: Sequence[str]) -> tuple[str, ...]:
    """A label that could be a person's name, or that several channels share, gives way to the channel's number."""
    fallback = number_channels(len(labels)) if len(labels) > 1 else ("ECG",)
    shown = [x if is_plain(x) or x in asked else find_monitor_lead(x) if any(names) else None for x in labels]
    return tuple(
        name or (x if x and shown.count(x) == 1 and (x in asked or not standard_name(x)) else number)
        for name, x, number in zip(names, shown, fallback, strict=True)
    )


def _choose_rate(source: Source, leads: tuple[str, ...], asked_hz: float | None, warnings: list[Message]) -> float:
    count = source.values.shape[1]
    rate_hz = asked_hz or source.rate_hz
    if asked_hz and source.rate_hz and not math.isclose(asked_hz, source.rate_hz, rel_tol=0.01):
        warnings.append(
            Message(
                "rate_overridden",
                "The file gives a sampling rate of {stated_hz:g} Hz; {asked_hz:g} Hz is used, as asked.",
                stated_hz=source.rate_hz,
                asked_hz=asked_hz,
            )
        )
    if rate_hz is None and count == CART_SAMPLES and set(INDEPENDENT_LEADS) <= set(leads):
        rate_hz = CART_RATE_HZ
        warnings.append(
            Message(
                "rate_assumed",
                "No sampling rate in the file: assumed 500 Hz, "
                "since it has {lead_count} leads of {sample_count} samples.",
                lead_count=len(leads),
                sample_count=count,
            )
        )
    usable_hz = rate_hz if rate_hz and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ else None
    if count < MIN_DURATION_S * (usable_hz or MIN_RATE_HZ):
        raise UnreadableFileError(
            "too_few_samples",
            "The file holds only {count} samples a lead, too short for a heartbeat. Export a few seconds or more.",
            count=count,
        )
    if usable_hz:
        return float(usable_hz)
    if rate_hz is None:
        ask = Message("give_rate", "Give the rate in Hz.")
        question = Message("rate_missing", "The file does not give its sampling rate. {ask}", ask=ask)
    else:
        question = Message(
            "rate_impossible",
            "The sampling rate comes out as {rate_hz:g} Hz, but an ECG needs {lowest_hz:g} to {highest_hz:g} Hz. {ask}",
            rate_hz=rate_hz,
            lowest_hz=MIN_RATE_HZ,
            highest_hz=MAX_RATE_HZ,
            ask=Message("give_right_rate", "Give the right rate."),
        )
    raise MissingRateError(question, Preview.of(source.values, leads))
