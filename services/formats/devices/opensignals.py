"""OpenSignals text files, from BITalino and biosignalsplux boards: converter counts under a line of JSON."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from services.errors import UnreadableFileError
from services.formats.channel_names import is_called_ecg, is_plain
from services.formats.options import COUNTS, ReadOptions
from services.formats.patient import parse_timestamp
from services.formats.source import Source
from services.formats.tables.body import read_body
from services.formats.tables.layout import find_layout
from services.formats.tables.text import Text, find_encoding, find_separator, open_text
from services.messages import N_, Message

SIGNATURE = "# OpenSignals"
BITALINO_SPAN_MV = 3.0  # its ECG sensor spreads ±1.5 mV over the converter's range
_UNSET = {"RAW", "CUSTOM"}
_UNMARKED = Message("opensignals_unmarked", "No channel is marked as ECG, so those without a sensor type were read.")
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError, OverflowError)


@dataclass(frozen=True)
class _Channel:
    column: int
    label: str
    sensor: str
    bits: int
    converted: bool
    rate_hz: float
    start: datetime | None


def is_opensignals(head: bytes) -> bool:
    return SIGNATURE in head[:100].decode(find_encoding(head) or "ascii", "replace")


def read_opensignals(path: Path, _options: ReadOptions) -> Source:
    """The channels that the header marks as ECG sensors, or else those that it does not mark at all."""
    with open_text(path) as stream:
        text = Text(stream)
        lines = text.first_lines
        layout = find_layout(lines, find_separator(lines[len(lines) // 2 :]))
        try:
            devices = json.loads(next(line for line in lines if "{" in line).lstrip("# ").rstrip(",;\t"))
            everything = list(_list_channels(devices))
            marked = [x for x in everything if is_called_ecg(x.sensor)]
            channels = marked or [x for x in everything if x.sensor.partition("/")[0] in _UNSET]
            channels = [x for x in channels if x.rate_hz == channels[0].rate_hz]
            columns = [layout.columns[x.column] for x in channels]
        except _DAMAGE as error:
            raise UnreadableFileError(
                "opensignals_damaged", "The OpenSignals file's header is damaged. Export the recording again."
            ) from error
        if not channels:
            sensors = sorted(filter(is_plain, {x.sensor.removesuffix("BIT") for x in everything}))
            raise UnreadableFileError(
                "opensignals_no_ecg",
                "This looks like another kind of signal ({sensors}): "
                "no channel of the OpenSignals file is marked as ECG. If one is, set its sensor to ECG.",
                sensors=sensors or N_("other sensors"),
            )
        body = read_body(text, layout, columns, None)
    known_scale = all(x.sensor.startswith("ECGBIT") and 0 < x.bits <= 24 and not x.converted for x in channels)
    if known_scale:
        for row, channel in zip(body.values, channels, strict=True):
            row *= BITALINO_SPAN_MV / 2**channel.bits
            row -= BITALINO_SPAN_MV / 2
    unit = "mV" if known_scale or (marked and all(x.converted for x in channels)) else COUNTS
    warnings = body.warnings if marked else (*body.warnings, _UNMARKED)
    labels, first = tuple(x.label for x in channels), channels[0]
    return Source(body.values, labels, (unit,) * len(labels), first.rate_hz, warnings=warnings, recorded_at=first.start)


def _list_channels(devices: Mapping[str, Any]) -> Iterator[_Channel]:
    """The channels of all devices, which write their columns side by side, in the order of their positions."""
    first_column = 0
    for device in sorted(devices.values(), key=lambda device: device.get("position", 0)):
        names, bits = device["column"], device.get("resolution", [])
        start = parse_timestamp(f"{device.get('date')} {device.get('time')}")
        for k, (label, sensor) in enumerate(zip(device["label"], device["sensor"], strict=True)):
            # A label may have been changed by its user, but the analogue channels always come last.
            column = names.index(label) if label in names else len(names) - len(device["label"]) + k
            own_bits = bits[column] if len(bits) == len(names) else bits[k] if k < len(bits) else 0
            converted, rate_hz = bool(device.get("convertedValues")), float(device["sampling rate"])
            yield _Channel(first_column + column, str(label), sensor.upper(), int(own_bits), converted, rate_hz, start)
        first_column += len(names)
