"""Text from the OpenBCI GUI: a packet number, every input of the board in microvolts, and then other columns.

Its time stamps say when a burst of packets reached the computer, so only the header gives the rate.
"""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from services.arrays import FloatArray
from services.formats.labs.rows import Rows, decode_head, strip_padding
from services.formats.limits import check_gaps
from services.formats.options import ReadOptions, parse_decimal
from services.formats.patient import parse_timestamp
from services.formats.source import Source
from services.formats.tables.text import Text, find_separator, is_number, open_text
from services.formats.tables.time_column import Timing
from services.leads import number_channels

BOARD_INPUTS = (16, 8, 4)  # Cyton with Daisy, Cyton, and Ganglion
OTHER_COLUMNS = 4  # at least the packet number and the accelerometer's three axes
RAIL_UV = 187_000  # an open input of a Cyton sticks at 187,500
PACKET_NUMBERS = 256
STEADY_SHARE = 0.9  # of the packet numbers' steps; a Ganglion's repeat, and tell nothing
GANGLION_LAST_PACKET = 200


def is_openbci(head: bytes) -> bool:
    return re.match(r'\s*"?%OpenBCI Raw E[EX]G Data', decode_head(head)) is not None


def read_openbci(path: Path, options: ReadOptions) -> Source:
    with open_text(path) as stream:
        lines = Text(stream).first_lines
        above = list(takewhile(lambda line: not is_number(re.split(r"[,;\t]", line)[0].strip('" ')), lines))
        header, lines = "\n".join(map(strip_padding, above)), lines[len(above) :]
        if any(", " in line for line in lines[:1]):  # which leaves a bare comma to be a decimal one
            rows = Rows(stream, lines, "\t", len(above), tidy=lambda text: text.replace(", ", "\t"))
        else:
            rows = Rows(stream, lines, find_separator(lines), len(above))
        labels = number_channels(_count_inputs(header, rows.width))
        body = rows.read(range(1, len(labels) + 1), 0)
    skipped = int(not body.values[:, :1].any())  # the GUI may begin with a row of zeros, far from the inputs' offsets
    values, asked = body.values[:, skipped:], options.leads or ()
    kept = [k for k, row in enumerate(values) if _is_connected(row) or labels[k] in asked or len(asked) == len(labels)]
    kept = kept or list(range(len(labels)))
    gaps = _find_lost_packets(body.times[skipped:])
    check_gaps(path.stat().st_size, len(kept) * sum(length for _, length in gaps))
    rate = re.search(r"(?i)%Sample Rate *= *(\d+(?:[.,]\d+)?)", header)
    return Source(
        Timing(gaps=gaps).open_gaps(values[kept]),
        tuple(labels[k] for k in kept),
        ("uV",) * len(kept),
        parse_decimal(rate[1]) if rate else None,
        warnings=body.warnings,
        left_out=tuple(label for k, label in enumerate(labels) if k not in kept),
        recorded_at=next(filter(None, (parse_timestamp(cell) for cell in rows.first_cells if ":" in cell)), None),
    )


def _count_inputs(header: str, width: int) -> int:
    if named := header.count("EXG Channel"):
        return min(named, width - 1)
    if stated := re.search(r"(?i)%Number of channels *= *(\d{1,4})", header):
        return min(int(stated[1]), width - 1)
    return next((count for count in BOARD_INPUTS if count + OTHER_COLUMNS <= width), width - 1)


def _is_connected(row_uv: FloatArray) -> bool:
    """Whether an input is neither switched off nor mostly at the end of its range."""
    live_uv = row_uv[np.abs(row_uv) < RAIL_UV]
    return len(live_uv) > len(row_uv) / 2 and bool(np.ptp(live_uv))


def _find_lost_packets(numbers: FloatArray) -> tuple[tuple[int, int], ...]:
    """The gaps, as (row, length), that the radio left. A Cyton counts its packets in ones, or with a Daisy in twos."""
    if not (numbers > GANGLION_LAST_PACKET).any():
        return ()
    steps = np.nan_to_num(np.diff(numbers) % PACKET_NUMBERS).astype(int)
    usual = next((step for step in (1, 2) if np.count_nonzero(steps == step) > STEADY_SHARE * len(steps)), None)
    if not usual:
        return ()
    # A step of over half the cycle is likelier a packet out of order.
    rows = np.flatnonzero((steps >= 2 * usual) & (steps < PACKET_NUMBERS / 2))
    return tuple(zip((rows + 1).tolist(), (steps[rows] // usual - 1).tolist(), strict=True))
