"""DICOM waveform objects. Of the patient's details only age, sex and the time of recording are read."""

import logging
import re
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from services.arrays import FloatArray
from services.errors import UnreadableFileError
from services.formats.channel_names import find_other_kind
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, read_unit, with_unique_labels
from services.formats.devices.scp import LEAD_NAMES
from services.formats.limits import check_expansion, check_extent
from services.formats.options import COUNTS, MV_PER_UNIT, ReadOptions
from services.formats.patient import Demographics, choose_age, parse_date, parse_sex, parse_timestamp
from services.formats.source import Source
from services.leads import standard_name
from services.messages import Message

SHORTEST_STRIP_S = 2.0  # a column of a printed ECG lasts 2.5 s, a median beat 1.2 s
SAME_BEATS = 0.5  # the correlation of two groups' slopes: over 0.7 for the same beats, and near 0 for others
QRS_S = 0.1
PAUSE_S = 1.0  # between groups of unknown times, so that no interval is measured from one to the next
_UNUSABLE = {"DISCONNECTED", "INVALID"}
_STATUS_NOTES = {
    "TEST DATA": Message(
        "dicom_test_data", "The file marks its leads as test data, which may not come from a patient."
    ),
    "QUESTIONABLE": Message("dicom_questionable", "The device marked the signal of some leads as questionable."),
    "UNCALIBRATED": Message("dicom_uncalibrated", "The device marked leads as uncalibrated."),
}
_LEFT_OUT = Message("dicom_leads_unusable", "Leads that the device marked as disconnected or invalid were left out.")
_UNTIMED = Message(
    "dicom_groups_untimed",
    "The file does not say when each group of leads was recorded. Their beats differ, so they are shown in turn.",
)
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_DEFLATED = "1.2.840.10008.1.2.1.99"

# pydicom quotes what it finds wrong, and that may be a name, an id or a birth date.
logging.getLogger("pydicom").propagate = False
warnings.filterwarnings("ignore", module=r"pydicom\.")


def is_dicom(head: bytes) -> bool:
    """With the usual preamble, or beginning at once with the first elements, as files taken off the network do."""
    bare = re.match(rb"\x02\x00[\x00\x01]\x00(UL|OB)|\x08\x00[\x00-\x16]\x00([A-Z]{2}.\x00|.\x00\x00\x00)", head, re.S)
    return head[128:132] == b"DICM" or bool(bare and b"1.2.840.10008." in head)


def read_dicom(path: Path, options: ReadOptions) -> Source:
    import pydicom

    try:
        _check_inflation(path)
        dataset = pydicom.dcmread(path, force=True, stop_before_pixels=True)
        if "SOPClassUID" not in dataset and "WaveformSequence" not in dataset:
            raise ValueError("no DICOM object")
        if not dataset.get("WaveformSequence"):
            raise UnreadableFileError(
                "dicom_no_waveform", "This DICOM file holds an image or a report, not a waveform. Export the waveform."
            )
        order = "<" if dataset.original_encoding[1] in {True, None} else ">"
        groups = _choose_groups(dataset.WaveformSequence)
        segments, notes = _place_groups(groups, [_read_group(group, order) for group in groups])
        statuses = [_read_status(x) for group in groups for x in group.ChannelDefinitionSequence]
        segments, remarks = _honour_statuses(segments, statuses, options)
        return join_segments(segments, _read_demographics(dataset), options, [*notes, *remarks])
    except (UnreadableFileError, MemoryError, PermissionError):
        raise
    except Exception as error:  # pydicom raises whatever its parser runs into
        raise ValueError("not decoded") from error


def _check_inflation(path: Path) -> None:
    """Refuse a deflated file that expands too much: pydicom would inflate it in one go, whatever that comes to."""
    from pydicom.filereader import read_dataset, read_preamble

    with path.open("rb") as file:
        read_preamble(file, force=True)
        meta = read_dataset(file, is_implicit_VR=False, is_little_endian=True, stop_when=lambda tag, *_: tag.group != 2)
        inflater, size_bytes = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while meta.get("TransferSyntaxUID") == _DEFLATED and not inflater.eof and (packed := file.read(2**14)):
            size_bytes += len(inflater.decompress(packed))
            check_expansion(path.stat().st_size, size_bytes)


def _choose_groups(groups: Any) -> list[Any]:
    """The rhythm, which is the longest group with ECG leads, after any others that add leads or time to it."""
    channels = [[_describe(x, 0.0)[0] for x in group.ChannelDefinitionSequence] for group in groups]
    ranks = [
        (any(standard_name(x.label) for x in found), any(not find_other_kind(x.label, x.unit) for x in found))
        for found in channels
    ]
    ecg = [group for group, rank in zip(groups, ranks, strict=True) if rank == max(ranks)]
    rhythm = max(ecg, key=_duration_s)
    kept = [group for group in ecg if _is_strip(group) and group is not rhythm and _is_strip(rhythm)] + [rhythm]
    for group in sorted(ecg, key=_duration_s, reverse=True):
        is_new = _list_leads(group) - {lead for other in kept for lead in _list_leads(other)}
        if is_new and _duration_s(group) >= min(SHORTEST_STRIP_S, _duration_s(rhythm)):
            kept.insert(-1, group)
    return kept


def _list_leads(group: Any) -> set[str]:
    labels = (_describe(x, 0.0)[0].label for x in group.ChannelDefinitionSequence)
    return {standard_name(label) or label for label in labels}


def _place_groups(groups: list[Any], read: list[list[ChannelSegment]]) -> tuple[list[ChannelSegment], list[Message]]:
    """A group without a time of its own starts with the rhythm if it shows the same beats, and else follows it."""
    rhythm, placed, notes = read[-1], [], []
    end_s = max(x[0].start_s + _duration_s(group) for group, x in zip(groups, read, strict=True))
    for group, segments in zip(groups[:-1], read[:-1], strict=True):
        if group.get("MultiplexGroupTimeOffset") is not None:
            start_s = segments[0].start_s
        elif _share_beats(rhythm, segments):
            start_s = rhythm[0].start_s
        else:
            start_s, end_s, notes = end_s + PAUSE_S, end_s + PAUSE_S + _duration_s(group), [_UNTIMED]
        placed += [replace(x, start_s=start_s) for x in segments]
    return [*placed, *rhythm], notes


def _share_beats(first: list[ChannelSegment], second: list[ChannelSegment]) -> bool:
    """Whether the steep parts of two groups come at the same times. A flat group contradicts nothing."""
    slopes = [_measure_slopes(first), _measure_slopes(second)]
    count = min(map(len, slopes))
    return count < 2 or not np.corrcoef(slopes[0][:count], slopes[1][:count])[0, 1] < SAME_BEATS


def _measure_slopes(segments: list[ChannelSegment]) -> FloatArray:
    """How far the leads travel within the length of a QRS, at each quarter of that length in the first minute."""
    rate_hz = segments[0].channel.rate_hz
    values = np.array([x.values[: round(60 * rate_hz)] for x in segments])
    travelled = np.cumsum(np.nansum(np.abs(np.diff(values, prepend=values[:, :1])), axis=0))
    times_s = np.arange(len(travelled)) / rate_hz
    steps = np.interp(np.arange(0, times_s[-1], QRS_S / 4), times_s, travelled)
    return steps[4:] - steps[:-4]


def _read_status(definition: Any) -> set[str]:
    status = definition.get("ChannelStatus") or []
    return {str(x).strip().upper() for x in ([status] if isinstance(status, str) else status)}


def _honour_statuses(
    segments: list[ChannelSegment], statuses: list[set[str]], options: ReadOptions
) -> tuple[list[ChannelSegment], list[Message]]:
    """The segments without those that the device disowns, unless they are asked for; and what it says of the leads."""
    kept, said = [], set()
    for segment, status in zip(segments, statuses, strict=True):
        label = segment.channel.label
        if find_other_kind(label, segment.channel.unit):
            kept.append(segment)
        elif not status & _UNUSABLE or (standard_name(label) or label) in (options.leads or ()):
            kept.append(segment)
            said |= status | ({"QUESTIONABLE"} if status & _UNUSABLE else set())
    if len(kept) < len(segments) and all(find_other_kind(x.channel.label, x.channel.unit) for x in kept):
        if not options.stored:
            raise UnreadableFileError(
                "dicom_all_unusable", "The device marked every lead as disconnected or invalid. Record the ECG again."
            )
        kept, said = segments, {"QUESTIONABLE"}
    notes = [note for status, note in _STATUS_NOTES.items() if status in said]
    return kept, [*notes, _LEFT_OUT] if len(kept) < len(segments) else notes


def _duration_s(group: Any) -> float:
    return group.NumberOfWaveformSamples / float(group.SamplingFrequency)


def _is_strip(group: Any) -> bool:
    timed = group.get("MultiplexGroupTimeOffset") is not None
    return timed and group.get("WaveformOriginality") == "ORIGINAL" and _duration_s(group) >= SHORTEST_STRIP_S


def _describe(definition: Any, rate_hz: float) -> tuple[Channel, float, float]:
    """The channel, and the gain and offset that turn its counts into its unit."""
    source = (definition.get("ChannelSourceSequence") or [{}])[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(source.get("CodeValue") or ""))
    label = re.sub(r"^Lead ", "", str(source.get("CodeMeaning") or definition.get("ChannelLabel") or ""))
    if code and not standard_name(label):
        label = LEAD_NAMES.get(int(code[1]), label)
    units, sensitivity = definition.get("ChannelSensitivityUnitsSequence"), definition.get("ChannelSensitivity")
    if not units or not sensitivity:
        return Channel(label, COUNTS, rate_hz), 1.0, 0.0
    factor, unit = read_unit(units[0].get("CodeValue") or units[0].CodeMeaning)
    gain = float(sensitivity) * float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
    if "UNCALIBRATED" in _read_status(definition) and unit in MV_PER_UNIT:
        unit = COUNTS
    return Channel(label, unit, rate_hz), factor * gain, factor * float(definition.get("ChannelBaseline") or 0)


def _read_group(group: Any, byte_order: str) -> list[ChannelSegment]:
    width, count = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    kind = np.dtype(byte_order + _TYPES[group.WaveformSampleInterpretation])
    if len(group.WaveformData) < width * count * kind.itemsize:
        raise UnreadableFileError(
            "dicom_truncated", "The DICOM waveform is shorter than its header says. Export it again."
        )
    if kind.itemsize * 8 != group.WaveformBitsAllocated:
        raise ValueError("two sizes of a sample")
    check_extent(width, count)
    columns = np.frombuffer(group.WaveformData, kind, width * count).reshape(count, width).T
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", kind)[:1]
    described = [_describe(x, float(group.SamplingFrequency)) for x in group.ChannelDefinitionSequence]
    start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    segments = []
    for (channel, gain, offset), counts in zip(described, columns, strict=True):
        values = counts * gain + offset
        if padding.any():  # a padding of zero cannot be told from the baseline
            values[counts == padding[0]] = np.nan
        segments.append(ChannelSegment(channel, values, start_s))
    return with_unique_labels(segments)


def _read_demographics(dataset: Any) -> Demographics:
    age, born, sex = (str(dataset.get(key) or "") for key in ("PatientAge", "PatientBirthDate", "PatientSex"))
    recorded = str(dataset.get("AcquisitionDateTime") or dataset.get("ContentDate") or dataset.get("StudyDate") or "")
    dates = (parse_date(text[:8], "%Y%m%d") for text in (born, recorded))
    age_years = choose_age(age.rstrip("YMWD"), age.lstrip("0123456789"), *dates)
    return Demographics(age_years, parse_sex(sex), _read_start(dataset))


def _read_start(dataset: Any) -> datetime | None:
    for keys in ["AcquisitionDateTime"], ["ContentDate", "ContentTime"], ["StudyDate", "StudyTime"]:
        with suppress(Exception):  # pydicom decodes an element when it is asked for, and raises anything
            if moment := parse_timestamp(" ".join(str(dataset.get(key) or "") for key in keys)):
                return moment
    return None
