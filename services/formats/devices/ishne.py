"""The ISHNE format for Holter recordings: a fixed header, then 16-bit samples lead by lead in turn."""

import struct
from datetime import date
from pathlib import Path

import numpy as np

from services.errors import UnreadableFileError
from services.formats.devices.channels import BLOCK_SAMPLES, Channel, ChannelBuffer
from services.formats.options import COUNTS, ReadOptions
from services.formats.patient import Demographics, choose_age, parse_date, parse_moment, parse_sex
from services.formats.source import Source
from services.leads import TWELVE_LEADS

HEADER_BYTES = 522
MOST_LEADS = 12
LEAD_FAULT = -(2**15)
_LEADS = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ES", "AS", "AI"), start=2))  # 0 and 1 are of no known place


def is_ishne(head: bytes) -> bool:
    return head.startswith(b"ISHNE1.0")


def read_ishne(path: Path, options: ReadOptions) -> Source:
    """The header's checksum is not held against it, since anonymising leaves the old one behind."""
    with path.open("rb") as file:
        head = file.read(HEADER_BYTES)
        claimed, _, start = struct.unpack_from("<3I", head, 14)
        (width,), (rate_hz,) = struct.unpack_from("<h", head, 156), struct.unpack_from("<H", head, 272)
        if not 0 < width <= MOST_LEADS or start < HEADER_BYTES:
            raise ValueError("no leads, or samples within the header")
        count = max(0, path.stat().st_size - start) // (2 * width)
        if count < claimed != count * width:  # some recorders count the samples of one lead, and some of all
            raise UnreadableFileError(
                "ishne_truncated", "The ISHNE file is shorter than its header says. Copy or export it again."
            )
        codes, steps_nv = (struct.unpack_from(f"<{width}h", head, place) for place in (158, 206))
        channels = [
            Channel(_LEADS.get(code, "ECG"), "uV" if step_nv > 0 else COUNTS, rate_hz)
            for code, step_nv in zip(codes, steps_nv, strict=True)
        ]
        buffer = ChannelBuffer(channels, count / (rate_hz or 1), 2 * width * count, options)
        file.seek(start)
        for first in range(0, count, step := BLOCK_SAMPLES // width):
            frames = np.frombuffer(file.read(2 * width * min(step, count - first)), "<i2").reshape(-1, width)
            for k, row in buffer.rows.items():
                gain = steps_nv[k] / 1000 if steps_nv[k] > 0 else 1.0
                row[first : first + step] = np.where(frames[:, k] == LEAD_FAULT, np.nan, frames[:, k] * gain)
    return buffer.finish(_read_demographics(head))


def _read_demographics(head: bytes) -> Demographics:
    def read_three(place: int) -> str:
        return ":".join(f"{number:02}" for number in struct.unpack_from("<3h", head, place))

    def read_date(place: int) -> date | None:
        return parse_date(read_three(place), "%d:%m:%Y")

    sex, born, recorded = {1: "male", 2: "female"}.get(head[128], ""), read_date(132), read_date(138)
    return Demographics(choose_age("", "", born, recorded), parse_sex(sex), parse_moment(recorded, read_three(150)))
