"""Text from Bard's LabSystem Pro, an electrophysiology recorder: surface leads among catheters' channels, in counts."""

import re
from pathlib import Path

from services.errors import UnreadableFileError
from services.formats.channel_names import is_called_ecg
from services.formats.devices.channels import number_repeats
from services.formats.labs.rows import Rows, decode_head, note_shortfall, strip_padding
from services.formats.options import COUNTS, MV_PER_UNIT, ReadOptions, parse_decimal, standard_unit
from services.formats.source import Source
from services.formats.tables.text import Text, find_separator, open_text
from services.leads import standard_name
from services.messages import where_to_set

FULL_SCALE_COUNTS = 2**15  # a channel's range is what its signed 16 bits reach on either side of zero
_QUANTITY = re.compile(r"([\d.,]+) *([a-zμ]+)", re.IGNORECASE)
_HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3}


def is_labsystem(head: bytes) -> bool:
    text = decode_head(head).lstrip('\n "')
    return text.startswith("[Header]") and "channels exported" in text.lower()


def read_labsystem(path: Path, options: ReadOptions) -> Source:
    with open_text(path) as stream:
        lines = Text(stream).first_lines
        start = [strip_padding(line) for line in lines].index("[Data]") + 1
        general, *channels = _read_sections(lines[:start])
        labels = number_repeats([channel.get("label", "") for channel in channels])
        kept = _pick_surface_leads(labels, options)
        rows = Rows(stream, lines[start:], find_separator(lines[start:]), start)
        if rows.width != len(channels):
            raise ValueError("the columns are not the header's channels")
        body = rows.read(kept)
    units = []
    for row, k in zip(body.values, kept, strict=True):
        size, unit = _split_quantity(channels[k].get("range", ""))
        known = size and standard_unit(unit) in MV_PER_UNIT and not options.unit
        row *= size / FULL_SCALE_COUNTS if known else 1
        units.append(standard_unit(unit) if known else COUNTS)
    rate, unit = _split_quantity(general.get("sample rate") or channels[0].get("sample rate", ""))
    source = Source(
        body.values,
        tuple(labels[k] for k in kept),
        tuple(units),
        rate * _HZ_PER_UNIT.get(unit.lower(), 0) or None,
        warnings=body.warnings,
        left_out=tuple(label for k, label in enumerate(labels) if k not in kept),
    )
    return note_shortfall(source, int(general.get("samples per channel") or 0))


def _read_sections(lines: list[str]) -> list[dict[str, str]]:
    """The header's general fields, then each channel's."""
    sections: list[dict[str, str]] = [{}]
    for line in lines:
        key, _, value = strip_padding(line).partition(":")
        if key.lower().startswith("channel #"):
            sections.append({})
        sections[-1][key.strip().lower()] = value.strip()
    return sections


def _pick_surface_leads(labels: list[str], options: ReadOptions) -> list[int]:
    """A catheter's signal would pass for a lead, so it is read only if asked for."""
    asked = options.leads or ()
    kept = [k for k, label in enumerate(labels) if standard_name(label) or is_called_ecg(label) or label in asked]
    if not kept and len(asked) != len(labels):
        raise UnreadableFileError(
            "no_surface_lead",
            "No channel of the LabSystem file is labelled as a surface lead. Export it with the surface leads, "
            "or name the channels to read {where}.",
            where=where_to_set("--leads", "leads"),
        )
    return kept or list(range(len(labels)))


def _split_quantity(text: str) -> tuple[float, str]:
    match = _QUANTITY.match(text)
    return (parse_decimal(match[1]), match[2]) if match else (0.0, "")
