"""HL7 annotated ECG, the FDA's format: series of sequence sets, each a time base and the leads recorded on it."""

import re
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, read_unit, with_unique_labels
from services.formats.devices.xml import find_attribute, parse_numbers, parse_xml, root_name
from services.formats.options import COUNTS, MV_PER_UNIT, ReadOptions, parse_decimal
from services.formats.patient import Demographics, choose_age, parse_date, parse_sex, parse_timestamp
from services.formats.source import Source
from services.messages import Message

REPORTED_AGE = "21612-7"  # LOINC
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_RESPELT = {"AVRNEG": "-aVR", "CONFIG": "ECG"}


def is_aecg(head: bytes) -> bool:
    return root_name(head) == "annotatedecg"


def read_aecg(path: Path, options: ReadOptions) -> Source:
    """The longest rhythm series. Median beats are derived series within it, or a series of their own."""
    root = parse_xml(path)
    series = [x for x in root.findall("component/series") if "BEAT" not in find_attribute(x, "code", "code").upper()]
    found = {one: [y for x in one.findall("component/sequenceSet") for y in _read_set(x)] for one in series}
    found = {one: segments for one, segments in found.items() if segments}
    if not found:
        raise UnreadableFileError(
            "aecg_no_rhythm",
            "This HL7 aECG file has no rhythm strip, at most median beats. Export it again with its waveforms.",
        )
    longest = max(found, key=lambda one: sum(len(segment.values) for segment in found[one]))
    count = len(found)
    note = Message("longest_recording_read", "The file holds {count} recordings; the longest is read.", count=count)
    return join_segments(found[longest], _read_demographics(root, longest), options, [note] if count > 1 else [])


def _read_set(sequence_set: Element) -> list[ChannelSegment]:
    sequences = sequence_set.findall("component/sequence")
    leads = [x for x in sequences if x.find("value/digits") is not None and not _is_time(x)]
    if not leads:
        return []
    (time,) = filter(_is_time, sequences)
    rate_hz = float(f"{1 / _read_seconds(time, 'value/increment'):.9g}")
    if "ABSOLUTE" in find_attribute(time, "code", "code").upper():
        start_s = _parse_seconds(find_attribute(time, "value/head", "value"))
    else:
        start_s = _read_seconds(time, "value/head")
    return with_unique_labels([_read_lead(sequence, rate_hz, start_s) for sequence in leads])


def _is_time(sequence: Element) -> bool:
    return find_attribute(sequence, "code", "code").upper().startswith("TIME")


def _read_lead(sequence: Element, rate_hz: float, start_s: float) -> ChannelSegment:
    label = re.sub(r"^MDC_ECG_LEAD_", "", find_attribute(sequence, "code", "code"), flags=re.IGNORECASE)
    (step, unit), (origin, origin_unit) = (_read_voltage(sequence, f"value/{name}") for name in ("scale", "origin"))
    values = parse_numbers(sequence.findtext("value/digits") or "")
    if step:
        values *= step
        values += origin * (MV_PER_UNIT[origin_unit] / MV_PER_UNIT[unit] if origin and origin_unit != unit else 1)
    channel = Channel(_RESPELT.get(label.upper(), label), unit if step else COUNTS, rate_hz)
    return ChannelSegment(channel, values, start_s)


def _read_quantity(element: Element, path: str) -> tuple[float, str]:
    return parse_decimal(find_attribute(element, path, "value") or "0"), find_attribute(element, path, "unit")


def _read_voltage(sequence: Element, path: str) -> tuple[float, str]:
    value, stated = _read_quantity(sequence, path)
    factor, unit = read_unit(stated)
    return value * factor, unit


def _read_seconds(sequence: Element, path: str) -> float:
    value, unit = _read_quantity(sequence, path)
    return value * _SECONDS[unit.lower()]


def _parse_seconds(stamp: str) -> float:
    """Seconds, from a stamp such as 20021122091000.500; 0 for one that was blanked."""
    try:
        whole_s = datetime.strptime(stamp[:14].ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return 0.0
    fraction = re.match(r"\.?(\d+)", stamp[14:])
    return whole_s + (float(f"0.{fraction[1]}") if fraction else 0.0)


def _read_demographics(root: Element, series: Element) -> Demographics:
    stated = (x for x in root.iter("relatedObservation") if find_attribute(x, "code", "code") == REPORTED_AGE)
    age = next(stated, Element("none"))
    born = find_attribute(root, ".//subjectDemographicPerson/birthTime", "value")
    recorded = max(find_attribute(root, f"effectiveTime{part}", "value") for part in ("", "/low", "/center"))
    starts = (parse_timestamp(x.get("value", "")) for x in series.findall("component/sequenceSet//head"))
    dates = (parse_date(stamp[:8], "%Y%m%d") for stamp in (born, recorded))
    return Demographics(
        choose_age(find_attribute(age, "value", "value"), find_attribute(age, "value", "unit"), *dates),
        parse_sex(find_attribute(root, ".//subjectDemographicPerson/administrativeGenderCode", "code")),
        min(filter(None, starts), default=parse_timestamp(recorded)),
    )
