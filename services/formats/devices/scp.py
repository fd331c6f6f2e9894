"""SCP-ECG (EN 1064): numbered sections, of which the sixth holds the rhythm, or its residual after a reference beat.

A lead may be packed by Huffman codes, by differences, and by keeping fewer samples outside the QRS complexes.
"""

import struct
from binascii import crc_hqx
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, with_unique_labels
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions
from services.formats.patient import Demographics, choose_age, parse_date, parse_moment, parse_sex
from services.formats.source import Source
from services.messages import Message

# The standard's lead codes, which DICOM shares.
LEAD_NAMES = {
    **dict(enumerate("I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R X Y Z CC5 CM5".split(), start=1)),  # noqa: SIM905
    **dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"), start=61)),
}
POINTERS, PATIENT, TABLES, LEADS, ZONES, REFERENCE, RHYTHM = range(7)
SECTION_HEADER_BYTES, VERSION_AT = 16, 15
MAX_CODED_BYTES = 2_000_000  # a lead's length is a 16-bit number, so thirty leads fit in this
SPARE_BITS = 32  # a lead ends on a whole 16-bit word, and some carts add one
DEFAULT_TABLES = 19999  # in place of the number of tables
_REMEDY = Message("scp_export_plainly", "Export the recording without compression, or as HL7 aECG or DICOM.")


@dataclass(frozen=True)
class Lead:
    """An entry of section 3. `start` counts samples from zero."""

    label: str
    start: int
    count: int


@dataclass(frozen=True)
class CodedSection:
    """Section 5 or 6, with each lead's bytes."""

    step_nv: int
    interval_us: int
    difference: int
    bimodal: bool
    leads: list[bytes]


@dataclass(frozen=True)
class Code:
    """What a prefix stands for: `value`, the signed number in the next `extra_bits`, or a switch to table `value`."""

    value: int = 0
    extra_bits: int = 0
    switches: bool = False


Table = dict[str, Code]

_DEFAULT_TABLE: Table = {
    "0": Code(0),
    **{"1" * size + "00": Code(size) for size in range(1, 9)},
    **{"1" * size + "01": Code(-size) for size in range(1, 9)},
    "1111111110": Code(extra_bits=8),
    "1111111111": Code(extra_bits=16),
}


def is_scp(head: bytes) -> bool:
    """The first section lists the others, and first of all itself, at byte 7."""
    listed = head[8:10] == head[22:24] == b"\0\0" and head[24:28] == head[10:14] and head[28:32] == b"\7\0\0\0"
    return listed or head[16:22] == b"SCPECG"


def read_scp(path: Path, options: ReadOptions) -> Source:
    data = path.read_bytes()
    sections, warnings = _split_sections(data)
    if RHYTHM not in sections:
        raise UnreadableFileError(
            "scp_no_rhythm",
            "This SCP-ECG file has no resting rhythm strip, only other sections. {remedy}",
            remedy=_REMEDY,
        )
    leads = _parse_leads(sections[LEADS])
    tables = parse_tables(sections[TABLES]) if TABLES in sections else []
    rhythm, subtracted = _parse_coded(sections[RHYTHM], leads), bool(sections[LEADS][1] & 1)
    bimodal = rhythm.bimodal and data[VERSION_AT] < 30  # from version 3.0 on, its flag means something else
    reference = _parse_coded(sections[REFERENCE], leads) if subtracted or bimodal else rhythm
    if rhythm.interval_us == reference.interval_us:
        traces = [_unpack(coded, x.count, rhythm, tables)[0] for coded, x in zip(rhythm.leads, leads, strict=True)]
    else:
        traces = _unpack_bimodal(rhythm, reference, leads, sections[ZONES], tables)
        warnings.append(
            Message(
                "scp_bimodal",
                "The cart kept only {rate_hz:g} samples a second outside the QRS complexes: detail is lost.",
                rate_hz=1e6 / rhythm.interval_us,
            )
        )
    if subtracted:
        _add_reference_beats(traces, reference, leads, sections[ZONES], tables)
    rate_hz, unit = 1e6 / reference.interval_us, "uV" if rhythm.step_nv else COUNTS
    segments = [
        ChannelSegment(Channel(x.label, unit, rate_hz), y, x.start / rate_hz)
        for x, y in zip(leads, traces, strict=True)
    ]
    demographics = _parse_demographics(sections.get(PATIENT, b""))
    return join_segments(with_unique_labels(segments), demographics, options, warnings)


def _split_sections(data: bytes) -> tuple[dict[int, bytes], list[Message]]:
    """The content of the sections that are needed. The patient's is not held to its checksum: it gets anonymised."""
    (length,) = struct.unpack_from("<I", data, 10)
    pointers = data[6 + SECTION_HEADER_BYTES : 6 + min(length, 2**16)]
    listed = {number: (start - 1, size) for number, size, start in struct.iter_unpack("<HII", pointers)}
    sections, sound = {}, {}
    for number, (start, size) in listed.items():
        if number <= RHYTHM and size > SECTION_HEADER_BYTES:
            if start + size > len(data):
                raise UnreadableFileError(
                    "scp_truncated", "The SCP-ECG file is shorter than its header says. Export it again."
                )
            checksum, stated = struct.unpack_from("<HH", data, start)
            if stated != number:
                raise ValueError("a pointer to another section")
            sections[number] = data[start + SECTION_HEADER_BYTES : start + size]
            sound[number] = crc_hqx(data[start + 2 : start + size], 0xFFFF) == checksum
    as_written = crc_hqx(data[2:], 0xFFFF) == struct.unpack_from("<H", data)[0]
    if as_written or all(good for number, good in sound.items() if number > PATIENT):
        return sections, []
    if any(sound.values()):
        raise UnreadableFileError(
            "scp_checksum", "The SCP-ECG file is damaged: its samples fail their checksum. Export it again."
        )
    return sections, [Message("scp_no_checksums", "The file has no valid checksums, so damage to it would go unseen.")]


def _parse_leads(section: bytes) -> list[Lead]:
    """Samples are numbered from 1, though some writers begin at 0."""
    listed = [struct.unpack_from("<IIB", section, 2 + 9 * k) for k in range(section[0])]
    leads = [Lead(LEAD_NAMES.get(code, ""), start := max(first - 1, 0), last - start) for first, last, code in listed]
    check_extent(len(leads), max(lead.count for lead in leads))
    if any(lead.count < 0 for lead in leads):
        raise ValueError("a lead that ends before it starts")
    return leads


def _parse_coded(section: bytes, leads: list[Lead]) -> CodedSection:
    step_nv, interval_us, difference, bimodal, *sizes = struct.unpack_from(f"<HHBB{len(leads)}H", section)
    body = section[6 + 2 * len(leads) :]
    plain = [2 * lead.count for lead in leads]
    if [size % 2**16 for size in plain] == sizes and sum(plain) <= len(body):
        sizes = plain  # the lengths of long uncompressed leads overflow their field
    if sum(sizes) > len(body):
        raise ValueError("leads longer than their section")
    coded = [body[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    return CodedSection(step_nv, interval_us, difference, bimodal == 1, coded)


def _unpack(data: bytes, count: int, packed: CodedSection, tables: list[Table]) -> tuple[FloatArray, int]:
    """A lead in µV, and the bits left over. Much left over means that it is not coded as the file says."""
    if tables and len(data) * len(packed.leads) > MAX_CODED_BYTES:
        raise UnreadableFileError(
            "scp_too_large", "This SCP-ECG file holds more coded data than any cart writes. {remedy}", remedy=_REMEDY
        )
    try:
        if tables:
            numbers, spare_bits = decode_huffman(data, count, tables)
        else:
            numbers, spare_bits = np.frombuffer(data, "<i2", count), 8 * (len(data) - 2 * count)
    except ValueError:
        spare_bits = -1
    if spare_bits < 0 or (spare_bits > max(SPARE_BITS, len(data)) and data[-spare_bits // 8 + 1 :].strip(b"\0\xff")):
        raise UnreadableFileError(
            "scp_samples_miscounted",
            "The SCP-ECG file's leads do not hold the samples that its header says. {remedy}",
            remedy=_REMEDY,
        )
    return undo_differences(numbers, packed.difference) * (packed.step_nv / 1000 or 1.0), spare_bits


def _unpack_bimodal(
    rhythm: CodedSection, reference: CodedSection, leads: list[Lead], zones: bytes, tables: list[Table]
) -> list[FloatArray]:
    """The leads at the reference beat's rate, provided that their data is exactly what the protected zones imply."""
    refusal = UnreadableFileError(
        "scp_bimodal_unknown",
        "This SCP-ECG file's bimodal compression is of a kind that Latido lacks. {remedy}",
        remedy=_REMEDY,
    )
    factor, rest = divmod(rhythm.interval_us, reference.interval_us)
    if not rhythm.bimodal or rest or not 1 < factor <= 8:
        raise refusal
    (count,) = struct.unpack_from("<H", zones, 4)
    protected = [struct.unpack_from("<II", zones, 6 + 14 * count + 8 * k) for k in range(count)]
    traces: list[FloatArray] = []
    for data, lead in zip(rhythm.leads, leads, strict=True):
        own = [(first - 1 - lead.start, last - lead.start) for first, last in protected if last]
        places = place_samples(lead.count, own, factor) if lead.count <= 8 * len(data) * factor else None
        if places is None:
            raise refusal
        values, spare_bits = _unpack(data, len(places), rhythm, tables)
        if spare_bits > SPARE_BITS + 16 * (factor - 1):  # the last samples, too few for a mean, may be there or not
            raise refusal
        traces.append(np.interp(np.arange(lead.count), places, values))
    return traces


def _add_reference_beats(
    traces: list[FloatArray], reference: CodedSection, leads: list[Lead], zones: bytes, tables: list[Table]
) -> None:
    """Put the reference beat back in each zone of type 0, with its fiducial sample on the zone's."""
    length_ms, own_fiducial, count = struct.unpack_from("<3H", zones)
    listed = [struct.unpack_from("<H3I", zones, 6 + 14 * k) for k in range(count)]
    for trace, data, lead in zip(traces, reference.leads, leads, strict=True):
        beat = _unpack(data, length_ms * 1000 // reference.interval_us, reference, tables)[0]
        done = 0
        for kind, first, fiducial, last in listed:
            shift = fiducial - own_fiducial - lead.start  # where the beat's first sample falls in the trace
            start, end = max(first - 1 - lead.start, shift, 0), min(last - lead.start, shift + len(beat), len(trace))
            if kind == 0 and start < end:
                if end <= done or not reference.step_nv:
                    raise ValueError("zones out of order, or a beat without a scale")
                trace[start:end] += beat[start - shift : end - shift]
                done = end


def parse_tables(section: bytes) -> list[Table]:
    (count,) = struct.unpack_from("<H", section)
    if count == DEFAULT_TABLES:
        return [_DEFAULT_TABLE]
    tables, start = [], 2
    for _ in range(count):
        end = start + 2 + 9 * struct.unpack_from("<H", section, start)[0]
        table: Table = {}
        for prefix_bits, all_bits, mode, value, prefix in struct.iter_unpack("<BBBhI", section[start + 2 : end]):
            if not prefix_bits <= min(all_bits, 32) or not 0 < all_bits <= prefix_bits + 32:
                raise ValueError("an impossible code")
            if not mode and not (prefix_bits and 1 <= value <= count):
                raise ValueError("a switch to no table")
            # A prefix is stored with its first bit lowest.
            table[f"{prefix:032b}"[::-1][:prefix_bits]] = Code(value, all_bits - prefix_bits, not mode)
        tables.append(table)
        start = end
    return tables


def decode_huffman(data: bytes, count: int, tables: list[Table]) -> tuple[np.ndarray, int]:
    """So many numbers, and how many bits are left over. Raises ValueError if the data ends before them."""
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""
    sizes = [sorted(set(map(len, table))) for table in tables]
    numbers: list[int] = []
    current = at = 0
    while len(numbers) < count:
        for size in sizes[current]:
            if code := tables[current].get(bits[at : at + size]):
                break
        else:
            raise ValueError("no such code")
        at += size
        if code.switches:
            current = code.value - 1
        elif code.extra_bits:
            numbers.append(int(bits[at : at + code.extra_bits], 2) - (int(bits[at : at + 1]) << code.extra_bits))
            at += code.extra_bits
        else:
            numbers.append(code.value)
    if at > len(bits):
        raise ValueError("the last code is cut short")
    return np.array(numbers, np.int64), len(bits) - at


def undo_differences(numbers: np.ndarray, order: int) -> np.ndarray:
    """The samples behind first or second differences, whose first one or two numbers are samples themselves."""
    if order not in {0, 1, 2}:
        raise ValueError("no such difference")
    samples = numbers.astype(np.int64)
    if order == 2:
        samples[1:2] -= 2 * samples[:1]
    for _ in range(order):
        samples = np.cumsum(samples)
    return samples.astype(np.int16) if order else samples  # carts take differences in 16 bits, which wrap


def place_samples(count: int, protected: list[tuple[int, int]], factor: int) -> FloatArray | None:
    """Where each stored sample of a bimodal lead lies, among the `count` that it stands for.

    All are kept from the start of a protected zone up to its end; between zones, each is the mean of `factor`.
    None if a stretch between zones is no multiple of that, for carts differ in what they then store.
    """
    places, done = [], 0
    for start, end in protected:
        if not done <= start <= end <= count or (start - done) % factor:
            return None
        places += [np.arange(done, start, factor) + (factor - 1) / 2, np.arange(start, end)]
        done = end
    return np.concatenate([*places, np.arange(done, count - factor + 1, factor) + (factor - 1) / 2])


def _parse_demographics(section: bytes) -> Demographics:
    """Tags 4, 5, 8, 25 and 26: age, date of birth, sex, and the date and time of recording."""
    tags, start = {}, 0
    while start + 3 <= min(len(section), 2**16) and section[start] != 255:
        tag, size = struct.unpack_from("<BH", section, start)
        tags[tag] = section[start + 3 : start + 3 + size]
        start += 3 + size
    age, unit = struct.unpack_from("<HB", tags.get(4, b"") + bytes(3))
    years = choose_age(str(age), " ymwdh"[unit] if unit < 6 else "?", _parse_day(tags.get(5)), _parse_day(tags.get(25)))
    sex = parse_sex({b"\1": "male", b"\2": "female"}.get(tags.get(8, b"")[:1], ""))
    return Demographics(years, sex, parse_moment(_parse_day(tags.get(25)), ":".join(map(str, tags.get(26, b"")[:3]))))


def _parse_day(field: bytes | None) -> date | None:
    return parse_date("{} {} {}".format(*struct.unpack_from("<HBB", (field or b"") + bytes(4))), "%Y %m %d")
