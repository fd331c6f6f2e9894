"""FHIR Observations with SampledData, in JSON: alone, in a Bundle or a list, or one on each line."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from services.errors import UnreadableFileError
from services.formats.channel_names import find_other_kind
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, read_unit, with_unique_labels
from services.formats.labs.parts import choose_recording
from services.formats.labs.rows import decode_head, parse_numbers
from services.formats.limits import check_extent
from services.formats.options import ReadOptions
from services.formats.patient import Demographics, choose_age, parse_date, parse_sex, parse_timestamp
from services.formats.source import Source
from services.formats.tables.text import open_text
from services.leads import CHEST_LEADS, LIMB_LEADS, standard_name
from services.messages import Message
from services.record import MAX_RATE_HZ, MIN_RATE_HZ

Json = dict[str, Any]

MAX_JSON_BYTES = 100_000_000  # parsed whole, into many times its size: some 300 recordings of a watch
SAME_RATE = 0.02  # a period is often rounded, as to 3.3 ms for 300 Hz
_SIGNATURE = re.compile(r'"valueSampledData"|"resourceType"\s*:\s*"(Bundle|Observation|DiagnosticReport)"')
_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
# ISO/IEEE 11073 numbers the leads from 131072, and their potentials in the same order from 131328.
_LEAD_NUMBERS = dict(zip((*range(1, 9), *range(61, 65)), (*LIMB_LEADS[:2], *CHEST_LEADS, *LIMB_LEADS[2:]), strict=True))
_LEAD_CODES = {str(first + number): lead for first in (131072, 131328) for number, lead in _LEAD_NUMBERS.items()}
_LEAD_PREFIX = re.compile(r"(?i)^MDC_ECG_(ELEC_POTL|LEAD)_")
_NO_VALUE = re.compile(r"(?<!\S)[EUL](?!\S)")  # an error, or beyond the upper or lower limit
_IN_SECONDS = Message(
    "period_in_seconds", "The sampling period fits an ECG only in seconds, not FHIR's milliseconds: assumed seconds."
)


@dataclass
class _Recording:
    """`traces` are the elements that hold SampledData, each with its label."""

    observation: Json
    traces: list[tuple[str, Json]]

    @property
    def start(self) -> str:
        fields = self.observation
        period = fields.get("effectivePeriod", {})
        return str(fields.get("effectiveDateTime") or fields.get("effectiveInstant") or period.get("start", ""))


def is_fhir(head: bytes) -> bool:
    text = decode_head(head).lstrip()
    return text.startswith(("{", "[")) and _SIGNATURE.search(text) is not None


def read_fhir(path: Path, options: ReadOptions) -> Source:
    if path.stat().st_size > MAX_JSON_BYTES:
        raise UnreadableFileError(
            "fhir_too_large",
            "The FHIR file is over the limit of {limit_mb} MB. Export fewer Observations.",
            limit_mb=MAX_JSON_BYTES // 10**6,
        )
    try:
        resources = list(_list_resources(_load(path)))
        recordings = _find_recordings([resource for resource, _ in resources])
        patients = {name: x for x, names in resources if x.get("resourceType") == "Patient" for name in names}

        def peek(index: int) -> tuple[Source, int]:
            source = _read_recording(recordings[index], patients, ReadOptions())
            return source, source.values.shape[1]

        return _read_recording(recordings[choose_recording(len(recordings), peek, options.part)], patients, options)
    except (TypeError, AttributeError, RecursionError):
        raise ValueError("not FHIR's structure") from None


def _load(path: Path) -> list[Any]:
    with open_text(path) as stream:
        text = stream.read().lstrip("\ufeff")
    documents, end, decoder, visible = [], 0, json.JSONDecoder(), re.compile(r"\S")
    while start := visible.search(text, end):
        document, end = decoder.raw_decode(text, start.start())
        documents.append(document)
    return documents


def _list_resources(node: Any, url: str = "") -> Iterator[tuple[Json, list[str]]]:
    """Every resource at any depth, with the references that mean it."""
    if isinstance(node, list):
        for item in node:
            yield from _list_resources(item)
    elif isinstance(node, dict):
        is_resource = not {"resourceType", "component", "valueSampledData"}.isdisjoint(node)
        if is_resource:
            yield node, list(filter(None, [url, f"{node.get('resourceType')}/{node.get('id')}"]))
        for key, child in node.items():
            if not is_resource or key in {"entry", "contained"}:
                yield from _list_resources(child, node.get("fullUrl", ""))


def _find_recordings(resources: list[Json]) -> list[_Recording]:
    """Observations of different leads, of one subject at one time, are one recording. Other waves are passed over."""
    recordings: list[_Recording] = []
    latest: dict[tuple[str, str], _Recording] = {}
    for resource in resources:
        holders = [x for x in (resource, *resource.get("component", [])) if x.get("valueSampledData", {}).get("data")]
        if not holders:
            continue
        new = _Recording(resource, [(_find_label(x.get("code", {})), x) for x in holders])
        key = (new.start, json.dumps(resource.get("subject")))
        old = latest.get(key) if "T" in new.start else None
        if old and _are_other_leads(old, new):
            old.traces += new.traces
        else:
            recordings.append(new)
            if _holds_ecg(new):
                latest[key] = new
    if not recordings:
        raise UnreadableFileError(
            "fhir_without_samples", "The FHIR file holds no sampled data. Export the Observation with its waveform."
        )
    return list(filter(_holds_ecg, recordings)) or recordings[:1]


def _are_other_leads(first: _Recording, second: _Recording) -> bool:
    ours, theirs = ({standard_name(label) for label, _ in x.traces} for x in (first, second))
    return None not in ours | theirs and ours.isdisjoint(theirs)


def _holds_ecg(recording: _Recording) -> bool:
    return any(find_other_kind(label, _find_unit(x["valueSampledData"])[1]) is None for label, x in recording.traces)


def _find_label(concept: Json) -> str:
    codings = concept.get("coding", [])
    names = [*(x.get("display") for x in codings), concept.get("text"), *(x.get("code") for x in codings)]
    worded = [_LEAD_PREFIX.sub("", str(name)) for name in names if name]
    leads = [*(_LEAD_CODES.get(str(x.get("code"))) for x in codings), *filter(standard_name, worded)]
    return next(filter(None, [*leads, *worded]), "")


def _find_unit(sampled: Json) -> tuple[float, str]:
    origin = sampled.get("origin", {})
    return read_unit(origin.get("code") or origin.get("unit") or "")


def _find_rate(sampled: Json, observation: Json) -> tuple[float, bool]:
    """The rate, or 0 if there is none; and whether the period had to be assumed to be in seconds."""
    quantities = (x.get("valueQuantity", {}) for x in observation.get("component", []))
    stated_hz = [
        float(x["value"]) for x in quantities if str(x.get("code") or x.get("unit")).lower() in {"hz", "hertz"}
    ]
    step = float(sampled.get("period") or sampled.get("interval") or 0)
    if not 0 < step < math.inf:
        return 0.0, False
    rate_hz = 1 / (step * _SECONDS_PER_UNIT[sampled.get("intervalUnit", "ms")])
    in_seconds = rate_hz > MAX_RATE_HZ and MIN_RATE_HZ <= 1 / step <= MAX_RATE_HZ
    rate_hz = 1 / step if in_seconds else rate_hz
    return next(((x, False) for x in stated_hz if math.isclose(x, rate_hz, rel_tol=SAME_RATE)), (rate_hz, in_seconds))


def _read_recording(recording: _Recording, patients: dict[str, Json], options: ReadOptions) -> Source:
    check_extent(len(recording.traces), 0)
    traces = [(label, holder["valueSampledData"]) for label, holder in recording.traces]
    rates = [_find_rate(sampled, recording.observation) for _, sampled in traces]
    fastest_hz = max(rate_hz for rate_hz, _ in rates)
    # Without a rate that can be right, any will do to lay the leads side by side, and the user is asked.
    is_timed = MIN_RATE_HZ <= fastest_hz <= MAX_RATE_HZ and all(rate_hz for rate_hz, _ in rates)
    segments: list[ChannelSegment] = []
    for (label, sampled), (rate_hz, _) in zip(traces, rates, strict=True):
        factor, unit = _find_unit(sampled)
        values = parse_numbers(_NO_VALUE.sub("nan", sampled["data"]))
        values = factor * (float(sampled.get("origin", {}).get("value", 0)) + float(sampled.get("factor", 1)) * values)
        dimensions = int(sampled.get("dimensions", 1))
        check_extent(len(segments) + dimensions, 0)
        channel = Channel(label if dimensions == 1 else "", unit, rate_hz if is_timed else MAX_RATE_HZ)
        segments += [ChannelSegment(channel, row) for row in values.reshape(-1, dimensions).T]
    warnings = [_IN_SECONDS] if any(assumed for _, assumed in rates) and not options.rate_hz else []
    source = join_segments(
        with_unique_labels(_join_pieces(segments)), _describe(recording, patients), options, warnings
    )
    return source if is_timed else replace(source, rate_hz=min(rate_hz for rate_hz, _ in rates) or None)


def _join_pieces(segments: list[ChannelSegment]) -> list[ChannelSegment]:
    """A named lead that comes several times was cut into pieces, which follow one another.

    Among several leads, pieces of unequal length are a rhythm strip and its median beat, and the strip is kept.
    """
    pieces: dict[Channel | int, list[ChannelSegment]] = {}
    for k, segment in enumerate(segments):
        pieces.setdefault(segment.channel if standard_name(segment.channel.label) else k, []).append(segment)
    return [
        replace(group[0], values=np.concatenate([x.values for x in group]))
        if len(pieces) == 1 or len(group[0].values) == len(group[:2][-1].values)
        else max(group, key=lambda x: len(x.values))
        for group in pieces.values()
    ]


def _describe(recording: _Recording, patients: dict[str, Json]) -> Demographics:
    reference = recording.observation.get("subject", {}).get("reference", "")
    contained = {f"#{x.get('id')}": x for x in recording.observation.get("contained", [])}
    patient = contained.get(reference) or patients.get(reference, {})
    born, day = (parse_date(text[:10], "%Y-%m-%d") for text in (patient.get("birthDate", ""), recording.start))
    return Demographics(
        choose_age("", "", born, day), parse_sex(patient.get("gender", "")), parse_timestamp(recording.start)
    )
