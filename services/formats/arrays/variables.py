"""From the named arrays of a MATLAB or NumPy file to a recording."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.channel_names import BEAT_TABLE, find_other_kind, find_unit, is_called_ecg
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions, standard_unit
from services.formats.patient import parse_age, parse_sex
from services.formats.preview import PREVIEW_SAMPLES, choose_part
from services.formats.source import MIN_ROW_SAMPLES, Source
from services.formats.tables import time_column
from services.leads import TWELVE_LEADS, standard_name
from services.messages import N_, Message
from services.record import MAX_LEADS

MAX_VARIABLES = 10_000
FEWEST_SAMPLES = 25
SMALLEST_SHARE = 0.1  # of the longest array: shorter ones are annotations, templates or a filter's coefficients
_RATE = r"f_?s(_?hz)?|sr|s_?(rate|freq)|(sampl\w*?_?)?(rate|freq|frequency)(_?hz)?|hz|ecg_?(fs|rate)|fs_?ecg"
_INTERVAL = r"dt|ts|sampl\w*?_?(interval|period)"
_LEADS = r"(lead|ch|chan|channel|sig|signal)_?(names?|labels?)|names|labels|leads?|channels|columns"


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers in the file's own type, or text. A field of a structure goes by its own name."""

    name: str
    value: NDArray[Any]


@dataclass(frozen=True, eq=False)
class _Signal:
    name: str
    rows: Sequence[NDArray[Any]] | NDArray[Any]
    labels: tuple[str, ...]

    @property
    def length(self) -> int:
        return len(self.rows[0])

    def peek(self) -> tuple[FloatArray, tuple[str, ...]]:
        return np.array([row[:PREVIEW_SAMPLES] for row in self.rows], dtype=float), self.labels


@np.errstate(invalid="ignore", over="ignore")  # a file may hold any pattern of bits
def read_variables(variables: Sequence[Variable], options: ReadOptions, nothing_found: Message) -> Source:
    """The array that is the ECG, with the rate, lead names and unit that the other variables give."""
    facts = {x.name.lower(): x.value.ravel() for x in reversed(variables) if 0 < x.value.size <= MAX_LEADS}
    arrays = [
        replace(x, value=x.value.squeeze())
        for x in variables
        if x.value.dtype.kind in "iuf" and x.value.size and max(x.value.shape, default=0) >= FEWEST_SAMPLES
    ]
    times = [x for x in arrays if x.value.ndim == 1 and (_is_time_axis(x.value) or time_column.names_time(x.name))]
    signals = _find_signals([x for x in arrays if x not in times], options.part)
    if not signals:
        raise UnreadableFileError(nothing_found)
    chosen = choose_part([x.name for x in signals], lambda k: signals[k].peek(), options.part, sheets=False)
    return _describe(signals[chosen], times, facts)


def _is_time_axis(row: NDArray[Any]) -> bool:
    return time_column.looks_like_time(row[:: len(row) // 200 + 1].astype(float).clip(-1e30, 1e30))


def _find_signals(arrays: Sequence[Variable], asked: str | None) -> list[_Signal]:
    """The likeliest kind that there is: vectors named as leads, arrays called ECG, or any long array."""
    asked_for = [x for x in arrays if asked and x.name.lower() == asked.lower()]
    leads = [x for x in arrays if x.value.ndim == 1 and standard_name(x.name) not in (None, *"XYZ")]
    if leads and not asked_for and len({len(x.value) for x in leads}) == 1 and len(leads) <= MAX_LEADS:
        return [_Signal("leads", [x.value for x in leads], tuple(x.name for x in leads))]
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
    return _Signal(variable.name, rows, (variable.name if named else "",) * len(rows))


def _describe(signal: _Signal, times: Sequence[Variable], facts: Mapping[str, NDArray[Any]]) -> Source:
    rows, labels = signal.rows, signal.labels
    times = [x for x in times if len(x.value) == signal.length]
    names = _find_texts(_LEADS, facts)
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        if len(rows) > 1 and not any(labels) and _is_time_axis(rows[end]):
            own = len(names) == len(rows)
            times.insert(0, Variable(names[end] if own else "", rows[end]))
            rows, labels, names = rows[rest], labels[rest], names[rest] if own else names
    check_extent(len(rows), signal.length)
    timings = [_read_times(x) for x in times[:3]]
    timing = next((x for x in timings if x.rate_hz), timings[0] if timings else time_column.Timing())

    units = [standard_unit(unit) for unit in _find_texts(r"(\w+_)?units?", facts)]
    if len(units) != len(rows):
        # PhysioNet's `val` is a converter's counts, and so is whatever comes with a gain.
        in_counts = rows[0].dtype.kind in "iu" and (signal.name == "val" or _find_number(r"(adc_?)?gains?", facts))
        unit = (units[0] if len(units) == 1 else "") or find_unit(signal.name) or (COUNTS if in_counts else "")
        units = [unit] * len(rows)
    if len(names) != len(rows) or (len(rows) == len(TWELVE_LEADS) and not any(map(standard_name, names))):
        names = list(labels)
    interval_s, age = _find_number(_INTERVAL, facts), _find_number("age", facts)
    age_years = parse_age(str(age) if age else "".join(_find_texts("age", facts)))
    return Source(
        timing.open_gaps(np.require(rows, float, ["C", "W"])),
        tuple(names),
        tuple(units),
        _find_number(_RATE, facts) or timing.rate_hz or (round(1 / interval_s, 3) if interval_s else None),
        age_years,
        parse_sex("".join(_find_texts("sex|gender", facts))),
        timing.warnings,
    )


def _read_times(variable: Variable) -> time_column.Timing:
    unit, counter = time_column.time_unit(variable.name), time_column.names_counter(variable.name)
    return time_column.read_timing(
        variable.value.astype(float), unit, lambda k: N_("Sample {number}", number=k + 1), counter=counter
    )


def _find_number(names: str, facts: Mapping[str, NDArray[Any]]) -> float | None:
    for name, value in facts.items():
        if re.fullmatch(names, name) and value.dtype.kind in "iuf" and (value == value[0]).all() and value[0] > 0:
            return float(value[0])
    return None


def _find_texts(names: str, facts: Mapping[str, NDArray[Any]]) -> list[str]:
    for name, value in facts.items():
        if re.fullmatch(names, name) and value.dtype.kind in "US":
            try:
                texts = [x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in value.tolist()]
            except (ValueError, SystemError):  # code points that do not exist
                continue
            return [text.strip() for text in (texts[0].split(",")[:MAX_LEADS] if len(texts) == 1 else texts)]
    return []
