"""PhysioNet's WFDB records: a .hea header beside its signal files.

The usual storage formats are read here, block by block: the wfdb package takes longer to import than a folder of
records takes to analyse, and needs several times a record's memory. It decodes the rare ones.
"""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from services.arrays import FloatArray
from services.atomic import replace_whole
from services.errors import LatidoError, UnreadableFileError
from services.formats.devices.channels import BLOCK_SAMPLES, Channel, ChannelBuffer, number_repeats, unpack_24_bits
from services.formats.devices.wfdb_header import NOTHING, WfdbHeader, WfdbSignal, find_beside, is_file, read_header
from services.formats.limits import check_extent, check_file_size, check_gaps
from services.formats.options import ReadOptions
from services.formats.source import Source
from services.messages import Message
from services.record import Record

DEFAULT_RATE_HZ = 250.0
STEPS_PER_MV = 1000.0
MAX_PIECES = 500_000  # segments times signals; a stay in intensive care has some ten thousand
_BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10, 508: 8, 516: 16, 524: 24}
_DIFFERENCES, _FLAC = 8, (508, 516, 524)
_RATE_ASSUMED = Message("wfdb_rate_assumed", "No sampling rate in the header: assumed 250 Hz, as WFDB does.")


def _unpack_12_bits(data: bytes) -> np.ndarray:
    """Two samples in three bytes, the middle one holding the top four bits of each."""
    low, tops, high = np.frombuffer(data + bytes(-len(data) % 3), np.uint8).astype(np.int16).reshape(-1, 3).T
    return np.stack([(tops << 12 >> 4) | low, (tops >> 4 << 12 >> 4) | high], axis=1).ravel()


_DECODERS: dict[int, Callable[[bytes], np.ndarray]] = {
    16: partial(np.frombuffer, dtype="<i2"),
    24: unpack_24_bits,
    32: partial(np.frombuffer, dtype="<i4"),
    61: partial(np.frombuffer, dtype=">i2"),
    80: lambda data: np.frombuffer(data, np.int8) ^ np.int8(-(2**7)),
    160: lambda data: np.frombuffer(data, "<i2") ^ np.int16(-(2**15)),
    212: _unpack_12_bits,
}


def signal_files(header: Path) -> list[str]:
    """The names of the files that hold a header's samples, with the headers of its segments if it has any."""
    names: list[str] = []
    with suppress(OSError, UnreadableFileError):  # reading the record says what is wrong
        record = read_header(header)
        names += [signal.file for signal in record.signals]
        for name in dict.fromkeys(name for name, _ in record.segments):
            with suppress(OSError, UnreadableFileError):
                segment = read_header(find_beside(header, f"{name}.hea"))
                names += [segment.path.name, *(signal.file for signal in segment.signals)]
    return [find_beside(header, name).name for name in dict.fromkeys(names) if name != NOTHING]


def read_wfdb(path: Path, options: ReadOptions) -> Source:
    header = read_header(path)
    rate_hz = DEFAULT_RATE_HZ if header.rate_hz is None else header.rate_hz
    parts = _read_segments(header) if header.segments else [(header, _count_frames(header, header.frame_count))]
    stored = {part.path: part for part, _ in parts if part}
    channels: dict[str, Channel] = {}
    for part in stored.values():
        for key, signal in _key_signals(part):
            channels.setdefault(key, _describe(signal, rate_hz))
    if len(parts) * len(channels) > MAX_PIECES:
        raise UnreadableFileError(
            "wfdb_too_many_segments",
            "The record has more segments and signals than any monitor writes. Open one segment.",
        )
    names = {signal.file for part in stored.values() for signal in part.signals} - {NOTHING}
    stored_bytes = sum(find_beside(path, name).stat().st_size for name in names)
    duration_s = sum(count for _, count in parts) / (rate_hz or 1)
    buffer = ChannelBuffer(list(channels.values()), duration_s, stored_bytes, options)
    rows = {key: buffer.rows[k] for k, key in enumerate(channels) if k in buffer.rows}
    start = 0
    for segment, count in parts:
        places = {}
        for k, (key, signal) in enumerate(_key_signals(segment) if segment else []):
            if key in rows and signal.file != NOTHING:
                if _describe(signal, rate_hz) != channels[key]:
                    raise UnreadableFileError(
                        "wfdb_segments_differ", "A lead changes its rate or unit between segments. Open one segment."
                    )
                places[k] = rows[key][start * signal.per_frame : (start + count) * signal.per_frame]
        if segment and places:
            _fill(segment, count, places)
        start += count
    return buffer.finish(header.demographics, [*header.warnings, *([_RATE_ASSUMED] if header.rate_hz is None else [])])


def write_wfdb(record: Record, path: Path) -> None:
    """A header and a .dat file in steps of 1 µV: of 16 bits, or of 32 if the trace is too tall for that."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.stem):
        raise LatidoError(
            "wfdb_name_invalid",
            "A WFDB name may hold only letters, digits, - and _, unlike {name!r}. Choose another.",
            name=path.stem,
        )
    samples, data_path = record.samples_mv, path.with_suffix(".dat")
    tallest_mv = float(np.fmax.reduce([np.fmax.reduce(samples, None), -np.fmin.reduce(samples, None), 1e-9]))
    bits = 16 if tallest_mv * STEPS_PER_MV < 2**15 - 1 else 32
    gain = min(STEPS_PER_MV, 2**30 / tallest_mv)

    def digitise(block: FloatArray) -> np.ndarray:
        return np.nan_to_num(np.rint(block.astype(float) * gain), nan=-(2 ** (bits - 1))).astype(f"<i{bits // 8}")

    sums = np.zeros(len(record.leads), np.int64)
    with replace_whole(path) as header, replace_whole(data_path) as data:
        for start in range(0, record.sample_count, step := BLOCK_SAMPLES // len(record.leads)):
            counts = digitise(samples[:, start : start + step])
            sums += counts.sum(axis=1, dtype=np.int64)
            data.write(counts.T.tobytes())
        rate = np.format_float_positional(record.rate_hz, trim="-")
        scale = f"{np.format_float_positional(gain, trim='-')}(0)/{'mV' if record.calibrated else 'NU'}"
        lines = [f"{path.stem} {len(record.leads)} {rate} {record.sample_count}"]
        for lead, first, checksum in zip(record.leads, digitise(samples[:, 0]), sums.astype(np.int16), strict=True):
            lines.append(f"{data_path.name} {bits} {scale} {bits} 0 {first} {checksum} 0 {' '.join(lead.split())}")
        lines += [] if record.age_years is None else [f"# Age: {record.age_years:g}"]
        lines += [f"# Sex: {record.sex.title()}"] if record.sex else []
        header.write("".join(f"{line}\n" for line in lines).encode())
        for file in (data, header):
            file.flush()
            os.fsync(file.fileno())
        path.unlink(missing_ok=True)  # an older header must never stand beside the new samples


def _describe(signal: WfdbSignal, frame_rate_hz: float) -> Channel:
    return Channel(signal.label, signal.unit, frame_rate_hz * signal.per_frame)


def _key_signals(header: WfdbHeader) -> Iterator[tuple[str, WfdbSignal]]:
    """Each signal with the key that it has in every segment."""
    return zip(number_repeats([signal.label or "?" for signal in header.signals]), header.signals, strict=True)


def _read_segments(header: WfdbHeader) -> list[tuple[WfdbHeader | None, int]]:
    """Each segment with its frames, and None for an interruption. The layout, which has no frames, is not needed."""
    found: dict[tuple[str, int], WfdbHeader] = {}
    for name, count in dict.fromkeys(header.segments):
        if name != NOTHING and count:
            found[name, count] = segment = read_header(_require(header, f"{name}.hea"))
            if segment.segments or segment.rate_hz != header.rate_hz:
                raise UnreadableFileError(
                    "wfdb_segment_misfit",
                    "Segment {name} does not fit the record's header. Copy the record again.",
                    name=name,
                )
            _count_frames(segment, count)
    return [(found.get(segment), segment[1]) for segment in header.segments]


def _require(header: WfdbHeader, name: str) -> Path:
    path = find_beside(header.path, name)
    if not is_file(path):
        raise UnreadableFileError(
            "wfdb_signal_missing",
            "The header needs its signal file, {name}. Give the two files together.",
            name=name[:200],
        )
    return path


def _group_by_file(header: WfdbHeader) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for k, signal in enumerate(header.signals):
        if signal.file != NOTHING:
            groups.setdefault(signal.file, []).append(k)
    return groups


def _count_frames(header: WfdbHeader, claimed: int | None) -> int:
    """The frames that the header claims, provided that its files hold them; without a claim, all that they hold."""
    counts = []
    for name, members in _group_by_file(header).items():
        path, first = _require(header, name), header.signals[members[0]]
        width = sum(header.signals[k].per_frame for k in members)
        check_file_size(size_bytes := path.stat().st_size)
        if first.format not in _BITS or any(header.signals[k].format != first.format for k in members):
            raise UnreadableFileError(
                "wfdb_format_unknown",
                "The header gives {name} a storage format that WFDB lacks. Copy it again.",
                name=name,
            )
        if first.format in _FLAC:
            check_gaps(size_bytes, width * (claimed or 0))
            continue
        if name.lower().endswith(".mat"):
            _check_matlab(path, first, width)
        bits_per_3 = 32 if _BITS[first.format] == 10 else 3 * _BITS[first.format]
        counts.append(max(0, size_bytes - first.offset_bytes) * 8 * 3 // bits_per_3 // width)
    if claimed and claimed > min(counts, default=claimed):
        raise UnreadableFileError(
            "wfdb_truncated",
            "The signal file is shorter than its header says: it holds {held:,} of {claimed:,} samples. "
            "Copy both files again.",
            held=min(counts),
            claimed=claimed,
        )
    return claimed or min(counts, default=0)


def _check_matlab(path: Path, signal: WfdbSignal, width: int) -> None:
    """Refuse a .mat file that was saved again in another version or shape, which would jumble its leads."""
    with path.open("rb") as file:
        head = file.read(132).ljust(132)
    kind, rows, columns, _, name_bytes = struct.unpack_from("<5I", head)
    if head.startswith(b"MATLAB"):
        fits = signal.offset_bytes > len(head) and head[128] != 15  # 15 marks a compressed variable
    elif kind in {0, 10, 20, 30, 40, 50} and 0 < name_bytes < 64 and rows and columns:
        bits = (64, 32, 32, 16, 16, 8)[kind // 10]
        fits = width in {rows, columns * (rows > 1 == columns)} and bits == _BITS[signal.format] and kind > 10
        fits = fits and signal.offset_bytes == 20 + name_bytes
    else:
        fits = True
    if not fits:
        raise UnreadableFileError(
            "wfdb_mat_misfit", "{name} is not laid out as its WFDB header says. Copy both files again.", name=path.name
        )


def _fill(header: WfdbHeader, frame_count: int, places: dict[int, FloatArray]) -> None:
    """Put the signals of these numbers in their places, with NaN where a sample is marked as invalid."""
    for members in _group_by_file(header).values():
        signals = [header.signals[k] for k in members]
        if not places.keys() & members:
            continue
        plain = signals[0].format in _DECODERS and not any(signal.skew for signal in signals)
        for start, block in (_read_blocks if plain else _read_with_wfdb)(header, members, frame_count):
            for k, signal, counts in zip(members, signals, block, strict=True):
                if k in places:
                    place = places[k][start * signal.per_frame :][: len(counts)]
                    place[:] = (counts - signal.baseline) / signal.gain
                    if signal.format != _DIFFERENCES:
                        place[counts == -(2 ** (_BITS[signal.format] - 1))] = np.nan


def _read_blocks(header: WfdbHeader, members: list[int], frame_count: int) -> Iterator[tuple[int, list[np.ndarray]]]:
    """The first frame of each block of one file, and each signal's counts in it."""
    first = header.signals[members[0]]
    edges = np.cumsum([0, *(header.signals[k].per_frame for k in members)]).tolist()
    width = edges[-1]
    step = 2 * max(1, BLOCK_SAMPLES // width // 2)  # an even number of 12-bit samples ends on a whole byte
    with find_beside(header.path, first.file).open("rb") as file:
        file.seek(first.offset_bytes)
        for start in range(0, frame_count, step):
            count = min(step, frame_count - start) * width
            frames = _DECODERS[first.format](file.read(-(-count * _BITS[first.format] // 8)))[:count].reshape(-1, width)
            yield start, [frames[:, edges[k] : edges[k + 1]].ravel() for k in range(len(members))]


def _read_with_wfdb(header: WfdbHeader, members: list[int], frame_count: int) -> Iterator[tuple[int, list[np.ndarray]]]:
    import wfdb

    reach = frame_count + max(header.signals[k].skew for k in members)
    check_extent(1, reach * sum(header.signals[k].per_frame for k in members))
    if reach > 2 * frame_count:
        raise ValueError("a skew longer than the record")
    try:
        name = str(header.path.absolute().with_suffix(""))
        stored = wfdb.rdrecord(name, channels=members, physical=False, smooth_frames=False, return_res=32)
    except MemoryError:
        raise
    except Exception as error:  # wfdb raises whatever its parser runs into
        raise ValueError("not decoded") from error
    yield 0, [x[: frame_count * header.signals[k].per_frame] for k, x in zip(members, stored.e_d_signal, strict=True)]
