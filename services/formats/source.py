"""A reader's result, and `build_record`, which settles its leads, rate and unit to give a Record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from services.arrays import FloatArray
from services.errors import CannotAnswerError, MissingRateError, UnreadableFileError
from services.formats.channel_names import (
    METADATA,
    OTHER_SIGNAL,
    find_other_kind,
    is_called_ecg,
    is_plain,
    suggests_eeg,
)
from services.formats.limits import check_extent
from services.formats.options import COUNTS, MV_PER_UNIT, ReadOptions
from services.formats.preview import Preview
from services.formats.scale import clear_impossible, describe_lookalike, scale_to_millivolts
from services.leads import FRANK_LEADS, INDEPENDENT_LEADS, LIMB_WEIGHTS, TWELVE_LEADS, number_channels, standard_name
from services.messages import N_, Message, counted, where_to_set
from services.record import MAX_RATE_HZ, MIN_DURATION_S, MIN_RATE_HZ, Record, Sex

MIN_ROW_SAMPLES = 500  # a lead laid out as a row is at least this long; a single beat is shorter
CART_SAMPLES, CART_RATE_HZ = 5000, 500.0  # what nearly every hospital cart stores: 10 s at 500 Hz
LISTED_LABELS = 12
NO_SAMPLES = Message("no_samples", "The file holds no samples. Export the recording again.")
_ORDER_ASSUMED = Message(
    "lead_order_assumed", "No lead names in the file: assumed the standard order, I, II, III, aVR, aVL, aVF, V1 to V6."
)
_ORDER_DOUBTFUL = Message(
    "lead_order_doubtful", "The first six columns do not add up as limb leads do, so that order is doubtful: name them."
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


def pick_ecg_channels(labels: Sequence[str], units: Sequence[str], options: ReadOptions) -> list[int]:
    """Named leads if there are any, else channels called ECG, else whatever may be a voltage; and those asked for."""
    kinds = [find_other_kind(label, unit) for label, unit in zip(labels, units, strict=True)]
    if any(map(suggests_eeg, labels)):
        kinds = [
            OTHER_SIGNAL if label.lower().startswith("c") and standard_name(label) else kind
            for label, kind in zip(labels, kinds, strict=True)
        ]
    everything, asked = list(range(len(labels))), options.leads or ()
    usable = [k for k in everything if kinds[k] is None]
    if not usable and (options.stored or all(kind is METADATA for kind in kinds)):
        return everything
    if not usable:
        raise UnreadableFileError(_explain_no_ecg(next(x for x in kinds if x is not METADATA), labels, units))
    named = [k for k in usable if standard_name(labels[k])]
    called_ecg = [k for k in usable if is_called_ecg(labels[k])]
    # X, Y and Z beside a channel called ECG are an accelerometer's axes, not Frank leads.
    if called_ecg and all(standard_name(labels[k]) in FRANK_LEADS for k in named):
        named = []
    kept = sorted({*named, *called_ecg}) or usable
    if not named and len(asked) == len(labels) != len(kept):
        return everything
    if len(asked) != len(kept) and any(units[k] in MV_PER_UNIT for k in kept):  # the same signal before its conversion
        kept = [k for k in kept if units[k] != COUNTS or standard_name(labels[k])]
    return sorted({*kept, *(k for k in everything if labels[k] in asked)})


def build_record(name: str, source: Source, options: ReadOptions) -> Record:
    source = _keep_ecg_channels(source, options)
    warnings = list(source.warnings)
    if not clear_impossible(source.values):
        raise UnreadableFileError(NO_SAMPLES)
    in_counts = COUNTS in (*source.units, options.unit)
    if not in_counts and (lookalike := describe_lookalike(source.values, source.rate_hz)):
        if not options.stored:
            raise UnreadableFileError(lookalike)
        warnings.append(lookalike)
    for row, label in zip(source.values, source.labels, strict=True):
        if label.startswith("-") and standard_name(label):  # as the -aVR of the Cabrera order
            row *= -1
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
    note = Message("channels_left_out", "Left out, as not ECG leads: {labels}.", labels=_list_labels(passed))
    values = source.values if len(kept) == len(source.labels) else source.values[kept]
    return replace(
        source,
        values=np.require(values, None if values.dtype == np.float32 else float, "W"),
        labels=tuple(source.labels[k] for k in kept),
        units=tuple(source.units[k] for k in kept),
        warnings=(*source.warnings, note) if passed else source.warnings,
    )


def _explain_no_ecg(kind: Message | None, labels: Sequence[str], units: Sequence[str]) -> Message:
    pairs = zip(labels, units, strict=True)
    held = [N_("{label} in {unit}", label=x, unit=unit) if x and unit else x or unit for x, unit in pairs]
    if shown := _list_labels(list(filter(is_plain, held))):
        facts = {"kind": kind, "labels": shown}
        return Message(
            "no_ecg_channel", "This looks like {kind} ({labels}), not an ECG. Choose a file with ECG leads.", **facts
        )
    return Message("no_ecg_signal", "This looks like {kind}, not an ECG. Choose a file with ECG leads.", kind=kind)


def _list_labels(labels: Sequence[str]) -> list[str]:
    """The first labels that name nobody, then a count of the rest."""
    shown = [label for label in labels if is_plain(label)][:LISTED_LABELS]
    if rest := len(labels) - len(shown):
        shown.append(counted("other_channels", "{count:,} other channel", "{count:,} other channels", count=rest))
    return shown


def _name_leads(source: Source, asked: tuple[str, ...], warnings: list[Message]) -> tuple[tuple[str, ...], bool]:
    """Each channel's name, and whether the user's list was used to name them and not to choose among them."""
    count = len(source.labels)
    unnamed = not any(standard_name(label) for label in source.labels)
    naming = unnamed and len(asked) == count and not set(asked) <= set(source.labels)
    if naming:
        leads = tuple(standard_name(lead) or lead for lead in asked)
    elif unnamed and count == len(TWELVE_LEADS):
        leads = TWELVE_LEADS
        warnings += [_ORDER_ASSUMED, _ORDER_DOUBTFUL] if _breaks_limb_relations(source.values) else [_ORDER_ASSUMED]
    else:
        leads = _show_labels(source.labels, asked)
        if unnamed and not set(asked) <= set(leads):
            raise UnreadableFileError(
                "lead_names_miscounted",
                "The file's channels have no names, so give one for each: {needed}, not {given}.",
                needed=count,
                given=len(asked),
            )
        if unnamed:
            warnings.append(_UNNAMED)
    if repeated := sorted({lead for lead in leads if leads.count(lead) > 1}):
        raise UnreadableFileError(
            "lead_named_twice", "Two channels are both named {lead}. Give each lead its own name.", lead=repeated[0]
        )
    return leads, naming


def _show_labels(labels: Sequence[str], asked: Sequence[str]) -> tuple[str, ...]:
    """A label that could be a person's name, or that several channels share, gives way to the channel's number."""
    fallback = number_channels(len(labels)) if len(labels) > 1 else ("ECG",)
    return tuple(
        standard_name(x) or (x if (is_plain(x) or x in asked) and labels.count(x) == 1 else fallback[k])
        for k, x in enumerate(labels)
    )


def _breaks_limb_relations(values: FloatArray) -> bool:
    slopes = np.nan_to_num(np.diff(values[: len(LIMB_WEIGHTS), :CART_SAMPLES]))
    misfit = np.abs(np.array(list(LIMB_WEIGHTS.values())) @ slopes[:2] - slopes).sum(axis=1)
    return bool(misfit.max() > 0.3 * np.abs(slopes[:2]).sum())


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
