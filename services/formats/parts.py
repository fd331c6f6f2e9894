"""Choosing among the sheets or variables of a file that holds several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from services.errors import SeveralPartsError
from services.formats.channel_names import is_plain
from services.formats.preview import Preview
from services.formats.source import Source
from services.leads import standard_name
from services.words import count_words

SHOWN_PARTS = 24


@dataclass(frozen=True)
class FilePart:
    """`name` is the file's own, and may be a patient's. `peek` reads at least the start."""

    name: str
    peek: Callable[[], Source]


def choose_part(parts: Sequence[FilePart], asked: str | None, noun: str) -> int:
    """The index of the only part, or of the one asked for by its number or name."""
    names = [part.name.lower() for part in parts]
    if asked and asked.lower() in names and not asked.isdecimal():
        return names.index(asked.lower())
    if asked and asked in map(str, range(1, len(parts) + 1)):
        return int(asked) - 1
    if len(parts) == 1:
        return 0
    previews = tuple(
        _preview(part, f"{noun.capitalize()} {number}") for number, part in enumerate(parts[:SHOWN_PARTS], start=1)
    )
    listed = "; ".join(preview.title.partition(" ")[2] for preview in previews) + "; and so on" * (
        len(parts) > SHOWN_PARTS
    )
    raise SeveralPartsError(
        f"The file has {len(parts)} {noun}s with samples ({listed}). Give the number of the one to read.", previews
    )


def _preview(part: FilePart, title: str) -> Preview:
    source = part.peek()
    leads = [standard_name(label) or f"Channel {k + 1}" for k, label in enumerate(source.labels)]
    name = f"{part.name}, " if is_plain(part.name) else ""
    return Preview.of(source.values, leads, f"{title}: {name}{count_words(len(leads), 'channel')}")
