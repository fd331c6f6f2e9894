"""What the readers of device files share: choosing a file's ECG channels, and laying them on one time axis."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.channel_choice import pick_ecg_channels
from services.formats.limits import check_extent, check_gaps
from services.formats.options import ReadOptions, standard_unit
from services.formats.patient import Demographics
from services.formats.source import NO_SAMPLES, Source
from services.messages import Message
from services.record import MIN_RATE_HZ

BLOCK_SAMPLES = 2**19  # read or written at a time, so that a long record needs little memory beside its own
LONG_SAMPLES = 20_000_000  # beyond this they are kept in single precision, which still holds a 24-bit converter's
_IN_TURN = Message(
    "leads_in_turn", "The leads were recorded one after another, so each shows only its own part of the time."
)


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str
    rate_hz: float


@dataclass(frozen=True)
class ChannelSegment:
    """A stretch of one channel, in the channel's unit."""

    channel: Channel
    values: FloatArray
    start_s: float = 0.0


class ChannelBuffer:
    """An array for the ECG channels among a file's, all NaN until a reader fills each of `rows` at its own rate.

    `stored_bytes` is the size of the data behind it, by which a length is judged before memory is set aside.
    """

    def __init__(self, channels: Sequence[Channel], duration_s: float, stored_bytes: int, options: ReadOptions) -> None:
        check_extent(len(channels), 0)
        if not channels or duration_s <= 0:
            raise UnreadableFileError(NO_SAMPLES)
        if not all(0 < channel.rate_hz < math.inf for channel in channels):
            raise UnreadableFileError(
                "channel_rate_impossible", "The file gives an impossible sampling rate. Export the recording again."
            )
        self._channels = channels
        self._labels = number_repeats([channel.label for channel in channels])
        picked = pick_ecg_channels(self._labels, [channel.unit for channel in channels], options)
        kept = [k for k in picked if channels[k].rate_hz >= MIN_RATE_HZ] or picked
        self._rate_hz = max(channels[k].rate_hz for k in kept)
        shape = len(kept), round(duration_s * self._rate_hz)
        check_extent(*shape, max(self._rate_hz, MIN_RATE_HZ))
        check_gaps(stored_bytes, math.prod(shape))
        self._values = np.full(shape, np.nan, np.float32 if math.prod(shape) > LONG_SAMPLES else np.float64)
        self.rows = {k: self._values[row, : round(duration_s * channels[k].rate_hz)] for row, k in enumerate(kept)}

    def finish(self, demographics: Demographics, warnings: Sequence[Message] = ()) -> Source:
        """The source, with slower channels interpolated to the rate of the fastest."""
        channels = [self._channels[k] for k in self.rows]
        for row, channel in zip(self._values, channels, strict=True):
            if channel.rate_hz < self._rate_hz:
                _upsample(row, channel.rate_hz / self._rate_hz)
        if (slowest_hz := min(channel.rate_hz for channel in channels)) < self._rate_hz:
            note = Message(
                "leads_interpolated",
                "Leads stored at {slowest_hz:g} Hz were interpolated to the {rate_hz:g} Hz of the fastest.",
                slowest_hz=slowest_hz,
                rate_hz=self._rate_hz,
            )
            warnings = (*warnings, note)
        labels, units = tuple(self._labels[k] for k in self.rows), tuple(channel.unit for channel in channels)
        left_out = tuple(label for k, label in enumerate(self._labels) if k not in self.rows)
        source = Source(self._values, labels, units, self._rate_hz, warnings=tuple(warnings), left_out=left_out)
        return replace(source, **vars(demographics))


def join_segments(
    segments: Sequence[ChannelSegment],
    demographics: Demographics,
    options: ReadOptions,
    warnings: Sequence[Message] = (),
) -> Source:
    """Lay segments on one time axis, with gaps between. Where two of a lead overlap, the longer or first counts."""
    segments = sorted((x for x in segments if len(x.values)), key=lambda x: -len(x.values))
    by_label: dict[str, Channel] = {}
    for segment in segments:
        by_label.setdefault(segment.channel.label, segment.channel)
    channels = list(by_label.values())
    first_s = min((segment.start_s for segment in segments), default=0.0)
    duration_s = max((x.start_s - first_s + len(x.values) / x.channel.rate_hz for x in segments), default=0.0)
    buffer = ChannelBuffer(channels, duration_s, sum(len(x.values) for x in segments), options)
    rows = {channels[k]: row for k, row in buffer.rows.items()}
    for segment in reversed(segments):
        if segment.channel in rows:
            start = round((segment.start_s - first_s) * segment.channel.rate_hz)
            place = rows[segment.channel][start:][: len(segment.values)]
            place[:] = segment.values[: len(place)]
    if any(np.isnan(row[:1]).all() for row in rows.values()) and len({x.start_s for x in segments}) > 1:
        warnings = (*warnings, _IN_TURN)
    return buffer.finish(demographics, warnings)


def with_unique_labels(segments: Sequence[ChannelSegment]) -> list[ChannelSegment]:
    """Segments that were recorded together, with a label of its own for each."""
    labels = number_repeats([segment.channel.label or "ECG" for segment in segments])
    return [replace(x, channel=replace(x.channel, label=label)) for x, label in zip(segments, labels, strict=True)]


def read_unit(stated: str) -> tuple[float, str]:
    """A factor, and the unit that it gives. Only nanovolts are converted, since `--unit` replaces the file's own."""
    stated = stated.replace("\ufffd", "µ").replace("mm[Hg]", "mmHg")  # µ in a Windows code page; UCUM's pressure
    return (1e-3, "uV") if stated.lower() in {"nv", "nanovolts"} else (1.0, standard_unit(stated))


def number_repeats(labels: Sequence[str]) -> list[str]:
    """The labels, with a number after each repeat of one: ECG, ECG ch2."""
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(f"{label} ch{seen[label]}" if label and seen[label] > 1 else label)
    return numbered


def unpack_24_bits(data: bytes) -> np.ndarray:
    """Signed little-endian integers of three bytes each."""
    wide = np.zeros((len(data) // 3, 4), np.uint8)
    wide[:, 1:] = np.frombuffer(data, np.uint8, 3 * len(wide)).reshape(-1, 3)
    return wide.view("<i4")[:, 0] >> 8


def _upsample(row: FloatArray, ratio: float) -> None:
    """Spread the samples at the start of the row over all of it. Going backwards, none is overwritten before use."""
    count = max(1, round(len(row) * ratio))
    for start in reversed(range(0, len(row), BLOCK_SAMPLES)):
        places = np.arange(start, min(len(row), start + BLOCK_SAMPLES)) * ratio
        known = np.arange(min(int(places[0]), count - 1), min(int(places[-1]) + 2, count))
        row[start : start + BLOCK_SAMPLES] = np.interp(places, known, row[known])
