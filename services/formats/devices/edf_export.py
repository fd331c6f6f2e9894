"""Writes EDF, or EDF+ where gaps or padding have to be marked.

edfio is not used: at a fractional rate its time stamps carry rounding noise, for which EDFlib rejects the file.
"""

import math
import re
from decimal import Decimal
from pathlib import Path
from urllib.parse import quote

import numpy as np

from services.atomic import replace_whole
from services.errors import LatidoError
from services.formats.devices.channels import BLOCK_SAMPLES
from services.formats.devices.edf import ANNOTATIONS, FULL_NAME, GAP, PADDING, RATE_DIGITS, SIGNAL_FIELD_BYTES
from services.messages import Message
from services.record import Record
from services.signal.numerics import find_runs

LOWEST, HIGHEST = -(2**15), 2**15 - 1
_MAIN_FIELD_BYTES = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)


def write_edf(record: Record, path: Path) -> None:
    """Each lead in 16 bits over its own range. The patient field holds the sex and the age, and nothing else."""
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
    fields = list(zip(main, _MAIN_FIELD_BYTES, strict=True))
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
        raise LatidoError(Message("edf_values_too_large", "The trace has values too large for EDF. Export it as CSV."))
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
    return (
        (np.rint((filled - low_mv) * (HIGHEST - LOWEST) / (high_mv - low_mv)) + LOWEST).astype("<i2").reshape(-1, width)
    )
