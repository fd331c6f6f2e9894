"""The European Data Format: EDF, EDF+ with or without interruptions, and the 24-bit BDF.

They are read here, block by block, because edfio neither lays an interrupted recording on its time axis nor reads a
long one in little more memory than its ECG channels take. At a fractional rate, the time stamps that it writes carry
rounding noise, for which EDFlib rejects the file. The tests hold the two against each other.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote

import numpy as np

from services.atomic import replace_whole
from services.errors import LatidoError, UnreadableFileError
from services.formats.devices.channels import BLOCK_SAMPLES, Channel, ChannelBuffer, read_unit, unpack_24_bits
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions, parse_decimal
from services.formats.patient import Demographics, choose_age, parse_date, parse_moment, parse_sex
from services.formats.source import Source
from services.messages import Message
from services.record import Record
from services.signal.numerics import find_runs

GAP = "gap in "  # EDF has no missing value, so gaps are written as annotations
PADDING = "padding"  # and it holds whole data records only
FULL_NAME = "name="  # in the transducer field, for a lead whose name is not 16 ASCII characters or fewer
RATE_DIGITS = 8  # a data record's duration has no more
LOWEST, HIGHEST = -(2**15), 2**15 - 1
MAIN_FIELD_BYTES = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?(?=[\x14\x15])")
_OWN_NOTE = re.compile(rf"\+([\d.]+)\x15([\d.]+)\x14({GAP}[^\x14\x00]*|{PADDING})\x14".encode())


@dataclass(frozen=True)
class EdfSignal:
    """`span` is its bytes in a data record; a value is `gain` times a count, plus `offset`."""

    channel: Channel
    label: str
    span: slice
    gain: float
    offset: float


@dataclass(frozen=True)
class EdfHeader:
    size_bytes: int
    sample_bytes: int
    block_bytes: int
    block_count: int
    block_s: float
    interrupted: bool
    signals: tuple[EdfSignal, ...]
    notes: tuple[slice, ...]
    demographics: Demographics


def is_edf(head: bytes) -> bool:
    return (
        head[:8] in {b"0       ", b"\xffBIOSEMI"}
        and re.fullmatch(rb"[\d ]{4}", head[252:256]) is not None
        and (head[184:192].strip() == str(256 * (int(head[252:256].replace(b" ", b"") or 0) + 1)).encode())
    )


def resembles_edf(head: bytes) -> bool:
    """Whether a file begins as EDF does, up to its date and time, whatever follows."""
    return re.match(rb"(0 {7}|\xffBIOSEMI)[^\r\n]{160}(\d\d\.\d\d\.\d\d){2}", head) is not None


def read_edf(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        header, warnings = _fit_to_file(_read_header(file), path.stat().st_size, options)
        onsets_s, marks = _read_notes(file, header)
        end_s = header.block_count * header.block_s if onsets_s is None else onsets_s[-1] + header.block_s
        duration_s = min([end_s, *(start_s for text, start_s, _ in marks if text == PADDING)])
        channels = [signal.channel for signal in header.signals]
        buffer = ChannelBuffer(channels, duration_s, header.block_count * header.block_bytes, options)
        for first, block in _read_blocks(file, header):
            for k, row in buffer.rows.items():
                signal = header.signals[k]
                data = block[:, signal.span].tobytes()
                counts = np.frombuffer(data, "<i2") if header.sample_bytes == 2 else unpack_24_bits(data)
                values, width = counts * signal.gain + signal.offset, len(counts) // len(block)
                if onsets_s is None:
                    place = row[first * width :][: len(values)]
                    place[:] = values[: len(place)]
                else:
                    starts = np.rint(onsets_s[first : first + len(block)] * signal.channel.rate_hz).astype(np.int64)
                    places = (starts[:, None] + np.arange(width)).ravel()
                    row[places[places < len(row)]] = values[places < len(row)]
    for k, row in buffer.rows.items():
        _blank_gaps(row, header.signals[k], marks)
    return buffer.finish(header.demographics, warnings)


def _read_header(file: IO[bytes]) -> EdfHeader:
    head = file.read(256).decode("latin-1")
    count, block_s = int(head[252:256]), parse_decimal(head[244:252])
    sample_bytes = 3 if head[1:8] == "BIOSEMI" else 2
    check_extent(count, 0)
    if count < 1 or not block_s >= 0:
        raise ValueError("no signals, or no duration")
    fields = [[_decode(file.read(width)) for _ in range(count)] for width in SIGNAL_FIELD_BYTES]
    signals, notes, end = [], [], 0
    for label, transducer, unit, *ranges, _, samples, _ in zip(*fields, strict=True):
        span = slice(end, end + int(samples) * sample_bytes)
        end = span.stop
        if span.stop < span.start:
            raise ValueError("a negative length")
        if label in ANNOTATIONS:
            notes.append(span)
        elif int(samples) and block_s:
            gain, offset, unit = _calibrate(unit, ranges)
            name = unquote(transducer.removeprefix(FULL_NAME)) if transducer.startswith(FULL_NAME) else label
            channel = Channel(name, unit, float(f"{int(samples) / block_s:.{RATE_DIGITS}g}"))
            signals.append(EdfSignal(channel, label, span, gain, offset))
    if signals:  # the duration that the rounded rates imply, so that a long record does not lose a sample to them
        fastest = max(signals, key=lambda signal: signal.channel.rate_hz)
        block_s = (fastest.span.stop - fastest.span.start) // sample_bytes / fastest.channel.rate_hz
    interrupted, details = head[193:197] == "DF+D", _parse_demographics(head[8:88], head[88:168], head[168:184])
    return EdfHeader(
        256 * (count + 1), sample_bytes, end, int(head[236:244]), block_s, interrupted, (*signals,), (*notes,), details
    )


def _decode(field: bytes) -> str:
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _calibrate(stated: str, ranges: list[str]) -> tuple[float, float, str]:
    """Gain, offset and unit. A signal without a usable range stays in counts."""
    try:
        low, high, digital_low, digital_high = map(parse_decimal, ranges)
        factor, unit = read_unit(stated)
        gain = factor * (high - low) / (digital_high - digital_low)
    except (ValueError, ZeroDivisionError):
        return 1.0, 0.0, COUNTS
    return (gain, factor * low - gain * digital_low, unit) if gain and math.isfinite(gain) else (1.0, 0.0, COUNTS)


def _parse_demographics(patient: str, recording: str, start: str) -> Demographics:
    """EDF+ begins these fields with "code sex birthdate name" and "Startdate date". Some add an age, as "33yr"."""
    _, sex, born, *_ = [*patient.split(), "", "", ""]
    _, recorded, *_ = [*recording.split(), "", ""]
    age = re.search(r"(?<![\d.])(\d+(?:\.\d+)?)yr\b", patient)
    years = choose_age(age[1] if age else "", "y", _parse_day(born), _parse_day(recorded))
    return Demographics(0.0 if age and not float(age[1]) else years, parse_sex(sex), _parse_start(start, recording))


def _parse_start(start: str, recording: str) -> datetime | None:
    """From dd.mm.yyhh.mm.ss, whose years run from 1985. Anonymising leaves 01.01.85, or "Startdate X" in EDF+."""
    if start.startswith("01.01.85") or recording.split()[:2] == ["Startdate", "X"]:
        return None
    day = parse_date(f"{start[:6]}{19 if start[6:8] >= '85' else 20}{start[6:8]}", "%d.%m.%Y")
    return parse_moment(_parse_day(recording.removeprefix("Startdate ")[:11]) or day, start[8:])


def _parse_day(text: str) -> date | None:
    """From 02-AUG-1951, whatever the language of the machine."""
    month = text[3:6].upper()
    return parse_date(f"{text[:3]}{_MONTHS.index(month) + 1}{text[6:]}", "%d-%m-%Y") if month in _MONTHS else None


def _fit_to_file(header: EdfHeader, size_bytes: int, options: ReadOptions) -> tuple[EdfHeader, list[Message]]:
    """The header with the number of data records that are there. A recorder that was cut off leaves it at -1."""
    held = max(0, size_bytes - header.size_bytes) // max(1, header.block_bytes)
    if held >= header.block_count:
        return replace(header, block_count=held), []
    cause = Message(
        "edf_truncated",
        "The EDF file is shorter than its header says: it holds {held:,} of {claimed:,} data records.",
        held=held,
        claimed=header.block_count,
    )
    if not options.stored:
        raise UnreadableFileError("edf_incomplete", "{cause} Copy or export it again.", cause=cause)
    return replace(header, block_count=held), [cause]


def _read_blocks(file: IO[bytes], header: EdfHeader) -> Iterator[tuple[int, np.ndarray]]:
    """The number of a data record, and the bytes of it and those that follow as (records, bytes)."""
    file.seek(header.size_bytes)
    for first in range(0, header.block_count, step := max(1, 2 * BLOCK_SAMPLES // max(1, header.block_bytes))):
        count = min(step, header.block_count - first)
        yield first, np.frombuffer(file.read(count * header.block_bytes), np.uint8).reshape(count, -1)


def _read_notes(file: IO[bytes], header: EdfHeader) -> tuple[np.ndarray | None, list[tuple[str, float, float]]]:
    """When each data record starts, if there are interruptions; and the annotations that `write_edf` makes."""
    if not header.notes or not header.signals:
        return None, []
    onsets_s, marks = [], []
    for _, block in _read_blocks(file, header):
        for span in header.notes:
            found = _OWN_NOTE.findall(block[:, span].tobytes())
            marks += [(_decode(text), float(start), float(start) + float(length)) for start, length, text in found]
        if header.interrupted:
            stamps = [_ONSET.match(note.tobytes()) for note in block[:, header.notes[0]]]
            onsets_s += [float(stamp[0]) if stamp else math.nan for stamp in stamps]
    if not onsets_s:
        return None, marks
    # A clock's rounding is no interruption: a pause counts from half a sample of the fastest signal.
    slack_s = 0.5 / max(signal.channel.rate_hz for signal in header.signals)
    pauses_s = np.diff(onsets_s) - header.block_s
    if not (pauses_s > -max(slack_s, 0.1 * header.block_s)).all():
        raise UnreadableFileError(
            "edf_parts_overlap", "The parts of this EDF+ file overlap, or have lost their times. Export it again."
        )
    pauses_s[pauses_s < slack_s] = 0
    return (np.cumsum([0, *(pauses_s + header.block_s)]) if pauses_s.any() else None), marks


def _blank_gaps(row: np.ndarray, signal: EdfSignal, marks: list[tuple[str, float, float]]) -> None:
    done = 0  # so that overlapping annotations cost no more than the row
    for start_s, end_s in sorted((start_s, end_s) for text, start_s, end_s in marks if text == GAP + signal.label):
        start, end = (round(time_s * signal.channel.rate_hz) for time_s in (start_s, end_s))
        row[max(start, done) : end] = np.nan
        done = max(done, end)


def write_edf(record: Record, path: Path) -> None:
    """Write EDF, or EDF+ if there are gaps or padding to mark. Of the patient it holds only the sex and the age."""
    width, block_s = _choose_data_record(record)
    block_count = math.ceil(record.sample_count / width)
    fitting = {lead for lead in record.leads if re.fullmatch(r"[ -~]{1,16}", lead)} - {*ANNOTATIONS}
    labels = [lead if lead in fitting else f"ECG {k + 1}" for k, lead in enumerate(record.leads)]
    ranges_mv = [_find_range(trace) for trace in record.samples_mv]
    notes = _write_notes(_list_marks(record, labels, block_count * width), block_count, block_s)
    unit = record.unit
    signals = [
        (label, "" if label == lead else FULL_NAME + quote(lead), unit, *range_mv, LOWEST, HIGHEST, "", width, "")
        for label, lead, range_mv in zip(labels, record.leads, ranges_mv, strict=True)
    ]
    if notes.size:
        signals.append((ANNOTATIONS[0], "", "", -1, 1, LOWEST, HIGHEST, "", notes.shape[1], ""))
    age = "" if record.age_years is None else f" {record.age_years:g}yr"
    start = (0, f"X {(record.sex or 'x')[0].upper()} X X{age}", "Startdate X X X X", "01.01.85", "00.00.00")
    main = (*start, 256 * (len(signals) + 1), "EDF+C" if notes.size else "", block_count, block_s, len(signals))
    fields = list(zip(main, MAIN_FIELD_BYTES, strict=True))
    fields += [(signal[k], size) for k, size in enumerate(SIGNAL_FIELD_BYTES) for signal in signals]
    with replace_whole(path) as file:
        file.write("".join(str(value)[:size].ljust(size) for value, size in fields).encode("ascii"))
        for first in range(0, block_count, step := max(1, BLOCK_SAMPLES // width // len(signals))):
            part = record.samples_mv[:, first * width : (first + step) * width]
            counts = [_digitise(trace, *range_mv, width) for trace, range_mv in zip(part, ranges_mv, strict=True)]
            file.write(np.hstack([*counts, notes[first : first + step]]).tobytes())


def _choose_data_record(record: Record) -> tuple[int, Decimal]:
    """Samples and seconds of a data record that keeps the rate, needs no padding if it can, and lasts about 1 s."""
    counts = np.arange(math.ceil(0.1 * record.rate_hz), math.ceil(5 * record.rate_hz))
    durations_s = np.round(counts / record.rate_hz, RATE_DIGITS - 2)
    errors = np.maximum(np.abs(counts / durations_s / record.rate_hz - 1), 1e-14)
    best = np.lexsort((np.abs(np.log(durations_s)), record.sample_count % counts > 0, errors))[0]
    return int(counts[best]), Decimal(f"{durations_s[best]:.{RATE_DIGITS - 1}g}")


def _find_range(trace: np.ndarray) -> tuple[int, int]:
    low, high = (math.floor(np.nan_to_num(extreme.reduce(trace))) for extreme in (np.fmin, np.fmax))
    if max(-low, high) >= 10**7:  # the header has eight characters for each
        raise LatidoError("edf_values_too_large", "The trace has values too large for EDF. Export it as CSV.")
    return low, high + 1


def _list_marks(record: Record, labels: list[str], padded_count: int) -> list[bytes]:
    """The annotations: each lead's gaps, and what fills up the last data record."""
    spans = [
        (start, end, GAP + label)
        for label, trace in zip(labels, record.samples_mv, strict=True)
        for start, end in find_runs(np.isnan(trace))
    ]
    spans += [(record.sample_count, padded_count, PADDING)] if padded_count > record.sample_count else []
    return [
        f"+{start / record.rate_hz:.7f}\x15{(end - start) / record.rate_hz:.7f}\x14{text}\x14\0".encode()
        for start, end, text in sorted(spans)
    ]


def _write_notes(marks: list[bytes], block_count: int, block_s: Decimal) -> np.ndarray:
    """Each data record's time and an even share of the annotations, as (records, 16-bit words); none without any."""
    if not marks:
        return np.empty((block_count, 0), "<i2")
    share = math.ceil(len(marks) / block_count)
    notes = [
        b"".join([f"+{k * block_s}\x14\x14\0".encode(), *marks[k * share : (k + 1) * share]])
        for k in range(block_count)
    ]
    size_bytes = max(map(len, notes)) // 2 * 2 + 2
    return np.frombuffer(b"".join(note.ljust(size_bytes, b"\0") for note in notes), "<i2").reshape(block_count, -1)


def _digitise(trace: np.ndarray, low_mv: int, high_mv: int, width: int) -> np.ndarray:
    """Counts as (data records, samples). Gaps and padding are bridged, so that other programs show no spike."""
    known = np.flatnonzero(~np.isnan(trace))
    places = np.arange(math.ceil(len(trace) / width) * width)
    filled = np.interp(places, known, trace[known]) if len(known) else np.full(len(places), (low_mv + high_mv) / 2)
    counts = np.rint((filled - low_mv) * (HIGHEST - LOWEST) / (high_mv - low_mv)) + LOWEST
    return counts.astype("<i2").reshape(-1, width)
