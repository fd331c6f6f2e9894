"""Philips Sierra XML, 1.03 and 1.04: all leads in one element, usually compressed.

The calibration pulse at its end is kept, as part of the file; `services.signal.calibration` keeps it out of results.
"""

import base64
import struct
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, with_unique_labels
from services.formats.devices.xml import find_attribute, find_text, parse_numbers, parse_xml, root_name
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions
from services.formats.patient import Demographics, choose_age, parse_date, parse_moment, parse_sex
from services.formats.source import Source
from services.leads import LIMB_LEADS, TWELVE_LEADS
from services.messages import Message

MAX_XLI_SAMPLES = 2_000_000  # over all leads; a cart writes 18 leads of 11 s at 1000 Hz at most
_SHORT = Message("sierra_truncated", "The Philips file holds fewer samples than its header says. Export it again.")


def is_sierra(head: bytes) -> bool:
    return root_name(head) == "restingecgdata"


def read_sierra(path: Path, options: ReadOptions) -> Source:
    root = parse_xml(path)
    waveforms = root.find("waveforms/parsedwaveforms")
    if waveforms is None or not (waveforms.text or "").strip():
        raise UnreadableFileError(
            "sierra_no_waveform", "This Philips file has no waveforms. Export it again with them."
        )

    def look_up(attribute: str, *elements: str) -> str:
        """1.04 describes the waveforms in their attributes, 1.03 only with the acquisition."""
        return waveforms.get(attribute) or find_text(root, *(f".//signalcharacteristics/{x}" for x in elements))

    rate_hz = float(look_up("samplespersecond", "samplingrate"))
    lead_count = int(look_up("numberofleads", "numberchannelsvalid", "numberchannelsallocated"))
    sample_count = round(float(waveforms.attrib["durationperchannel"]) * rate_hz / 1000)
    if min(lead_count, sample_count) < 1:
        raise ValueError("no samples")
    check_extent(lead_count, sample_count)
    named = waveforms.get("leadlabels", "").split() or (TWELVE_LEADS if lead_count >= len(TWELVE_LEADS) else ())
    labels = [*named, *[""] * lead_count][:lead_count]
    counts = _decode(waveforms, labels, sample_count, signed=look_up("signalsigned", "signalsigned").lower() != "false")
    step_uv = float(look_up("resolution", "resolution", "signalresolution") or 0)
    values = (counts - float(look_up("signaloffset", "signaloffset") or 0)) * (step_uv or 1.0)
    unit = "uV" if step_uv else COUNTS
    segments = [ChannelSegment(Channel(label, unit, rate_hz), row) for label, row in zip(labels, values, strict=True)]
    return join_segments(with_unique_labels(segments), _read_demographics(root), options)


def _decode(waveforms: Element, labels: list[str], sample_count: int, *, signed: bool) -> np.ndarray:
    text, encoding = waveforms.text or "", waveforms.get("dataencoding", "").lower()
    method = (waveforms.get("compression") or waveforms.get("compressmethod") or "uncompressed").lower()
    if waveforms.get("compressflag", "").lower() == "false":
        method = "uncompressed"
    bits = waveforms.get("bitspersample") or waveforms.get("nbitspersample") or "16"
    if (encoding, method) == ("base64", "xli"):
        return _restore_limb_leads(_decode_xli(base64.b64decode(text), len(labels), sample_count), labels)
    if (encoding, method) == ("plain", "uncompressed"):
        counts = parse_numbers(text)
    elif (encoding, method, bits) == ("base64", "uncompressed", "16"):
        counts = np.frombuffer(base64.b64decode(text), "<i2" if signed else "<u2")
    else:
        raise UnreadableFileError(
            "sierra_encoding_unknown", "This Philips file is encoded in a way that Latido lacks. Export it as XML 1.04."
        )
    if len(counts) < len(labels) * sample_count:
        raise UnreadableFileError(_SHORT)
    return counts.reshape(-1, sample_count)[: len(labels)]


def _decode_xli(data: bytes, lead_count: int, sample_count: int) -> np.ndarray:
    """Each lead is LZW over the high bytes, then the low bytes, of two samples and then second differences."""
    from sierraecg.lzw import LzwDecoder

    if lead_count * sample_count > MAX_XLI_SAMPLES:
        raise UnreadableFileError(
            "sierra_too_large", "The Philips file claims more samples than any cart writes. Export it again."
        )
    leads, start = [], 0
    for _ in range(lead_count):
        size, first = struct.unpack_from("<I2xh", data, start)
        decoder = LzwDecoder(data[start + 8 : start + 8 + size], bits=10)
        start += 8 + size
        most = 4 * sample_count
        unpacked = bytes(islice(iter(decoder.read, -1), most + 1))
        if len(unpacked) > most:
            raise ValueError("far more samples than it says")
        high, low = np.frombuffer(unpacked + bytes(len(unpacked) % 2), np.uint8).reshape(2, -1)
        if len(high) < max(sample_count, 3) or start > len(data):
            raise UnreadableFileError(_SHORT)
        numbers = high.view(np.int8).astype(np.int64) * 256 + low
        bends = np.concatenate([[numbers[0], numbers[1] - 2 * numbers[0], -first], 64 - numbers[2:-1]])
        leads.append(bends.cumsum().cumsum().astype(np.int16)[:sample_count])
    return np.array(leads, np.int32)


def _restore_limb_leads(counts: np.ndarray, labels: list[str]) -> np.ndarray:
    """In compressed files, III, aVR, aVL and aVF hold only how they differ from what I and II give."""
    if tuple(labels[:6]) == LIMB_LEADS:
        i, ii, iii, avr, avl, avf = counts[:6]
        iii[:] = ii - i - iii
        avr[:] = -((i + ii) // 2) - avr
        avl[:] = (i - iii) // 2 - avl
        avf[:] = (ii + iii) // 2 - avf
    return counts


def _read_demographics(root: Element) -> Demographics:
    """The `defaultage` that a cart assumes, where none was typed in, is not the patient's."""
    ages = {x: find_text(root, f".//generalpatientdata/age/{x}") for x in ("years", "months", "weeks", "days", "hours")}
    unit = next((unit for unit, count in ages.items() if count), "years")
    days = find_text(root, ".//generalpatientdata/age/dateofbirth"), find_attribute(root, "dataacquisition", "date")
    born, recorded = (parse_date(day, "%Y-%m-%d") for day in days)
    start = parse_moment(recorded, find_attribute(root, "dataacquisition", "time"))
    sex = parse_sex(find_text(root, ".//generalpatientdata/sex"))
    return Demographics(choose_age(ages[unit], unit, born, recorded), sex, start)
