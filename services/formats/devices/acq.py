"""Biopac's AcqKnowledge files. bioread decodes them, but trusts their sizes, so those are checked here first."""

import io
import logging
import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any

from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelBuffer, read_unit
from services.formats.limits import MAX_CHANNELS, check_expansion, check_extent
from services.formats.options import ReadOptions
from services.formats.patient import Demographics
from services.formats.source import Source

REVISIONS = range(30, 256)  # AcqKnowledge 2.0 wrote 30, and 5.0 writes 132
MAX_HEADER_READS = 100_000  # two for each marker, of which a day's work leaves some thousands
MAX_DIVIDER = 2**14  # a slow channel takes every 2nd, 4th, ... sample, up to some thousandth

logging.getLogger("bioread").disabled = True  # it prints what it finds wrong, which may be a journal's text


class _HeaderFile(io.BufferedReader):
    """Ends a walk through damaged headers, which may claim billions of markers or lead in a circle."""

    read_count = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self.read_count += 1
        if self.read_count > MAX_HEADER_READS:
            raise EOFError
        return super().read(size)


def is_acq(head: bytes) -> bool:
    """There is no signature, only a start that makes sense in one byte order."""
    for order in "<>":
        revision, header_bytes, count, step_ms = struct.unpack(f"{order}2x2ih4xd", head[:24].ljust(24, b"\0"))
        if revision in REVISIONS and 24 < header_bytes < 2**20 and 0 < count <= MAX_CHANNELS and 1e-4 < step_ms < 1e5:
            return True
    return False


def read_acq(path: Path, options: ReadOptions) -> Source:
    from bioread.data_reader import DataReader
    from bioread.reader import Reader

    try:
        with _HeaderFile(io.FileIO(path)) as file:
            reader = Reader.read_headers(file)
        stored = reader.datafile.channels
        scales = [read_unit(x.units) for x in stored]
        channels = [
            Channel(x.name.strip(), unit, round(x.samples_per_second, 6))
            for x, (_, unit) in zip(stored, scales, strict=True)
        ]
        with path.open("rb") as file:
            _check_sizes(reader, file, path.stat().st_size)
            duration_s = max(x.point_count / x.samples_per_second for x in stored)
            buffer = ChannelBuffer(channels, duration_s, sum(x.data_length for x in stored), options)
            DataReader(file, reader.datafile, reader.data_start_offset).read_data(list(buffer.rows))
        for k, row in buffer.rows.items():
            values = stored[k].data[: len(row)]
            row[: len(values)] = values * scales[k][0]
            stored[k].free_data()
    except (UnreadableFileError, MemoryError, PermissionError):
        raise
    except Exception as error:  # bioread raises whatever its parser runs into
        raise ValueError("not decoded") from error
    return buffer.finish(Demographics())


def _check_sizes(reader: Any, file: IO[bytes], size_bytes: int) -> None:
    channels = reader.datafile.channels
    dividers = [x.frequency_divider for x in channels]
    if min(x.point_count for x in channels) < 0 or min(dividers) < 1 or math.lcm(*dividers) > MAX_DIVIDER:
        raise ValueError("an impossible length or rate")
    check_extent(len(channels), 0)
    claimed_bytes = sum(x.data_length for x in channels)
    if not reader.is_compressed:
        if reader.data_start_offset + claimed_bytes > size_bytes:
            raise UnreadableFileError(
                "acq_truncated", "The AcqKnowledge file is shorter than its header says. Copy or save it again."
            )
        return
    check_expansion(size_bytes, claimed_bytes)
    unpacked_bytes = 0
    for header in reader.channel_compression_headers:
        file.seek(header.compressed_data_offset)
        inflater = zlib.decompressobj()
        while not inflater.eof and (packed := file.read(2**14)):
            unpacked_bytes += len(inflater.decompress(packed))
            check_expansion(size_bytes, unpacked_bytes)
