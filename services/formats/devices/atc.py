"""AliveCor's ATC files, from Kardia recorders: tagged blocks, each with a checksum, and one block for each lead."""

import struct
from pathlib import Path

import numpy as np

from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelSegment, join_segments
from services.formats.limits import check_extent
from services.formats.options import COUNTS, ReadOptions
from services.formats.patient import Demographics, parse_timestamp
from services.formats.source import Source
from services.leads import TWELVE_LEADS

MAX_BLOCKS = 1000  # twelve leads with their average and median beats take forty
_LEADS = dict(zip((b"ecg" + bytes([last]) for last in b" 23456789abc"), TWELVE_LEADS, strict=True))
_INFO, _FORMAT, _SIGNED_16_BITS = b"info", b"fmt ", 1


def is_atc(head: bytes) -> bool:
    return head.startswith(b"ALIVE\0\0\0")


def read_atc(path: Path, options: ReadOptions) -> Source:
    blocks = _split_blocks(memoryview(path.read_bytes()))
    storage, rate_hz, step_nv = struct.unpack_from("<BHH", blocks[_FORMAT])
    if storage != _SIGNED_16_BITS:
        raise UnreadableFileError(
            "atc_encoding_unknown", "This ATC file stores its samples in a way that Latido lacks. Export it as EDF."
        )
    unit, step = ("uV", step_nv / 1000) if step_nv else (COUNTS, 1.0)
    segments: list[ChannelSegment] = []
    for tag, lead in _LEADS.items():
        counts = np.frombuffer(blocks.get(tag, b""), "<i2")
        check_extent(len(segments) + 1, len(counts))
        if len(counts):
            segments.append(ChannelSegment(Channel(lead, unit, rate_hz), counts * step))
    stamp = bytes(blocks.get(_INFO, b"")[:32]).partition(b"\0")[0].decode("latin-1")
    return join_segments(segments, Demographics(recorded_at=parse_timestamp(stamp)), options)


def _split_blocks(data: memoryview) -> dict[bytes, memoryview]:
    """The blocks by tag. Only the format and the leads are checked, as anonymising leaves other checksums behind."""
    blocks: dict[bytes, memoryview] = {}
    start = 12
    for _ in range(MAX_BLOCKS):
        if start + 8 > len(data):
            return blocks
        tag, length = struct.unpack_from("<4sI", data, start)
        end = start + 8 + length
        if end + 4 > len(data):
            raise UnreadableFileError("atc_truncated", "The ATC file is shorter than its blocks say. Export it again.")
        if tag in _LEADS or tag == _FORMAT:
            total = int(np.frombuffer(data[start:end], np.uint8).sum(dtype=np.uint64)) % 2**32
            if total != struct.unpack_from("<I", data, end)[0] or tag in blocks:
                raise UnreadableFileError(
                    "atc_checksum", "The ATC file is damaged: its samples fail their checksum. Export it again."
                )
        blocks[tag] = data[start + 8 : end]
        start = end + 4
    raise ValueError("endless blocks")
