"""From the named arrays of a MATLAB, HDF5 or NumPy file to a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.arrays.facts import Facts, Place, Variable, sort_by_nearness
from services.formats.arrays.labchart import is_labchart, read_labchart
from services.formats.channel_names import BEAT_TABLE, find_other_kind, find_unit, is_called_ecg
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions
from services.formats.patient import parse_age, parse_sex
from services.formats.preview import PREVIEW_SAMPLES, choose_part
from services.formats.source import MIN_ROW_SAMPLES, Source
from services.formats.tables import time_column
from services.leads import TWELVE_LEADS, standard_name
from services.messages import N_, Message
from services.record import MAX_LEADS

SMALLEST_SHARE = 0.1  # of the longest array: shorter ones are annotations, templates or a filter's coefficients
_LEADS = r"(lead|ch|chan|channel|sig|signal)_?(names?|labels?)|names|labels|leads?|channels|columns"
_DESCRIPTIONS = r"desc|descriptions?|titles?"  # names of channels if there is one for each, but may be any text


@dataclass(frozen=True, eq=False)
class _Signal:
    name: str
    rows: Sequence[NDArray[Any]] | NDArray[Any]
    labels: tuple[str, ...]
    place: Place

    @property
    def length(self) -> int:
        return len(self.rows[0])

    def peek(self) -> tuple[FloatArray, tuple[str, ...]]:
        return np.array([row[:PREVIEW_SAMPLES] for row in self.rows], dtype=float), self.labels


@np.errstate(invalid="ignore", over="ignore")  # a file may hold any pattern of bits
def read_variables(variables: Sequence[Variable], options: ReadOptions, nothing_found: Message) -> Source:
    """The array that is the ECG, with the rate, lead names and unit that the other variables give."""
    if is_labchart(named := {x.name: x.value for x in variables}):
        return read_labchart(named, options)
    arrays = [replace(x, value=x.value.squeeze()) for x in variables if x.is_long]
    times = [x for x in arrays if x.value.ndim == 1 and (_is_time_axis(x.value) or time_column.names_time(x.name))]
    signals = _find_signals([x for x in arrays if x not in times], options.part)
    if not signals:
        raise UnreadableFileError(nothing_found)
    chosen = choose_part([x.name for x in signals], lambda k: signals[k].peek(), options.part, sheets=False)
    signal = signals[chosen]
    facts = Facts(variables, signal.name, signal.place)
    return _describe(signal, sort_by_nearness(times, signal.place), facts, options)


def _is_time_axis(row: NDArray[Any]) -> bool:
    return time_column.looks_like_time(row[:: len(row) // 200 + 1].astype(float).clip(-1e30, 1e30))


def _find_signals(arrays: Sequence[Variable], asked: str | None) -> list[_Signal]:
    """The likeliest kind that there is: vectors named as leads, arrays called ECG, or any long array."""
    asked_for = [x for x in arrays if asked and x.name.lower() == asked.lower()]
    leads = [x for x in arrays if x.value.ndim == 1 and standard_name(x.name) not in (None, *"XYZ")]
    if leads and not asked_for and len({len(x.value) for x in leads}) == 1 and len(leads) <= MAX_LEADS:
        return [_Signal("leads", [x.value for x in leads], tuple(x.name for x in leads), leads[0].place)]
    possible = [x for x in arrays if find_other_kind(x.name, "") is None] or arrays
    longest = max((max(x.value.shape) for x in possible), default=0)
    possible = [x for x in possible if max(x.value.shape) >= SMALLEST_SHARE * longest]
    possible = asked_for or [x for x in possible if is_called_ecg(x.name)] or possible
    signals = [signal for x in possible if (signal := _orient(x))]
    if possible and not signals:
        shape = possible[0].value.shape
        raise UnreadableFileError(
            "array_not_continuous",
            "This looks like {kind} ({shape: × } values), not a continuous ECG. "
            "Save one recording, with a row or a column for each lead.",
            kind=BEAT_TABLE if len(shape) == 2 else Message("recording_stack", "a stack of several recordings"),
            shape=shape,
        )
    return signals


def _orient(variable: Variable) -> _Signal | None:
    """The array as (leads, time), where time is the longer side. None if it is not shaped like a recording."""
    values = np.atleast_2d(variable.value)
    if values.ndim > 2 or min(values.shape) > MAX_LEADS or 1 < len(values) <= values.shape[1] < MIN_ROW_SAMPLES:
        return None
    rows = values if len(values) < values.shape[1] else values.T
    named = len(rows) == 1 and len(variable.name) > 1
    return _Signal(variable.name, rows, (variable.name if named else "",) * len(rows), variable.place)


def _describe(signal: _Signal, times: Sequence[Variable], facts: Facts, options: ReadOptions) -> Source:
    rows, labels = signal.rows, signal.labels
    times = [x for x in times if len(x.value) == signal.length]
    names = facts.find_texts(_LEADS) or _find_descriptions(facts, len(rows), options)
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        if len(rows) > 1 and not any(labels) and _is_time_axis(rows[end]):
            own = len(names) == len(rows)
            times.insert(0, Variable(names[end] if own else "", rows[end]))
            rows, labels, names = rows[rest], labels[rest], names[rest] if own else names
    check_extent(len(rows), signal.length)
    timings = [_read_times(x) for x in times[:3]]
    timing = next((x for x in timings if x.rate_hz), timings[0] if timings else time_column.Timing())

    units = facts.find_units()
    if len(units) != len(rows):
        in_counts = rows[0].dtype.kind in "iu" and signal.name == "val"  # as PhysioNet writes them
        unit = (units[0] if len(units) == 1 else "") or find_unit(signal.name) or (COUNTS if in_counts else "")
        units = [unit] * len(rows)
    values, doubts = np.require(rows, float, ["C", "W"]), list[Message]()
    if not options.unit:  # which is that of the numbers as they stand
        units, doubts = facts.apply_gain(values, units)
    if len(names) != len(rows) or (len(rows) == len(TWELVE_LEADS) and not any(map(standard_name, names))):
        names = list(labels)
    age = facts.find_number("age")
    return Source(
        timing.open_gaps(values),
        tuple(names),
        tuple(units),
        facts.find_rate_hz(timing.rate_hz),
        parse_age(str(age) if age else "".join(facts.find_texts("age"))),
        parse_sex("".join(facts.find_texts("sex|gender"))),
        (*timing.warnings, *doubts),
    )


def _find_descriptions(facts: Facts, count: int, options: ReadOptions) -> list[str]:
    """The descriptions if they name an ECG, unless a stored record's channels were given other names by its user."""
    texts = facts.find_texts(_DESCRIPTIONS)
    renamed = options.stored and not set(options.leads or ()) <= {standard_name(x) or x for x in texts}
    names_ecg = any(standard_name(x) or (count > 1 and is_called_ecg(x)) for x in texts)
    return texts if names_ecg and not renamed else []


def _read_times(variable: Variable) -> time_column.Timing:
    unit, counter = time_column.time_unit(variable.name), time_column.names_counter(variable.name)
    return time_column.read_timing(
        variable.value.astype(float), unit, lambda k: N_("Sample {number}", number=k + 1), counter=counter
    )
