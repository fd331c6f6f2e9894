"""GE MUSE XML: median beats, then the rhythm, usually of the eight independent leads, each in Base64."""

import base64
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, read_unit
from services.formats.devices.xml import find_text, parse_xml, root_name
from services.formats.options import COUNTS, ReadOptions, parse_decimal
from services.formats.patient import Demographics, choose_age, parse_date, parse_moment, parse_sex
from services.formats.source import Source
from services.messages import Message


def is_muse(head: bytes) -> bool:
    return root_name(head) == "restingecg"


def read_muse(path: Path, options: ReadOptions) -> Source:
    root = parse_xml(path)
    rhythms = [x for x in root.findall("Waveform") if find_text(x, "WaveformType").lower() != "median"]
    leads = [(waveform, lead) for waveform in rhythms for lead in waveform.findall("LeadData")]
    if not leads:
        raise UnreadableFileError(
            "muse_no_rhythm",
            "This MUSE file has no rhythm strip, at most median beats. Export it again with its waveforms.",
        )
    warnings: set[Message] = set()
    segments = [_read_lead(waveform, lead, warnings) for waveform, lead in leads]
    return join_segments(segments, _read_demographics(root), options, list(warnings))


def _read_lead(waveform: Element, lead: Element, warnings: set[Message]) -> ChannelSegment:
    data = base64.b64decode(find_text(lead, "WaveFormData"))
    size = int(find_text(lead, "LeadSampleSize") or 2)
    if size not in {1, 2, 4}:
        raise ValueError("no such size of a sample")
    counts = np.frombuffer(data, f"<i{size}")
    if len(counts) < _number(lead, "LeadSampleCountTotal"):
        raise UnreadableFileError(
            "muse_truncated", "A lead of the MUSE file is shorter than its header says. Export it again."
        )
    if int(_number(lead, "LeadDataCRC32")) % 2**32 not in {0, zlib.crc32(data)}:
        warnings.add(
            Message("muse_checksum", "A lead fails its checksum: the file was edited or damaged after its export.")
        )
    step = _number(lead, "LeadAmplitudeUnitsPerBit")
    factor, unit = read_unit(find_text(lead, "LeadAmplitudeUnits"))
    values = (counts + _number(lead, "FirstSampleBaseline")) * (step * factor or 1.0)
    values[: max(0, int(_number(lead, "LeadOffsetFirstSample")) // size)] = np.nan  # bytes that are not yet valid
    rate_hz = _number(waveform, "SampleBase") * 10 ** _number(waveform, "SampleExponent")
    start_ms = _number(waveform, "WaveformStartTime") + _number(lead, "LeadTimeOffset")
    channel = Channel(find_text(lead, "LeadID"), unit if step else COUNTS, rate_hz)
    return ChannelSegment(channel, values, start_ms / 1000)


def _number(element: Element, name: str) -> float:
    """A child's number, or 0 where it is absent. A server set to a European language writes decimal commas."""
    return parse_decimal(find_text(element, name) or "0")


def _read_demographics(root: Element) -> Demographics:
    age, unit, born, sex = (
        find_text(root, f"PatientDemographics/{name}") for name in ("PatientAge", "AgeUnits", "DateofBirth", "Gender")
    )
    day, clock = (find_text(root, f"TestDemographics/Acquisition{name}") for name in ("Date", "Time"))
    born_on, recorded_on = (parse_date(x, "%m-%d-%Y", "%Y-%m-%d") for x in (born, day))
    return Demographics(choose_age(age, unit, born_on, recorded_on), parse_sex(sex), parse_moment(recorded_on, clock))
