"""The first samples of a file that needs an answer, and the choice among its sheets or variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from services.arrays import FloatArray
from services.errors import SeveralPartsError
from services.formats.channel_names import is_plain
from services.leads import number_channels, standard_name
from services.messages import N_, Message, counted, join

PREVIEW_LEADS = 12
PREVIEW_SAMPLES = 20_000
LISTED_PARTS = 24


@dataclass(frozen=True, eq=False)
class Preview:
    """The start of the first channels, as the file has them. `title` tells one sheet or variable from another."""

    values: FloatArray
    leads: tuple[str, ...]
    sample_count: int
    title: str = ""

    @classmethod
    def of(cls, values: FloatArray, leads: Sequence[str], title: str = "") -> Self:
        start = values[:PREVIEW_LEADS, :PREVIEW_SAMPLES].astype(float)
        return cls(start, tuple(leads[:PREVIEW_LEADS]), values.shape[1], title)


def choose_part(
    names: Sequence[str], peek: Callable[[int], tuple[FloatArray, Sequence[str]]], asked: str | None, *, sheets: bool
) -> int:
    """The index of a file's only sheet or variable, or of the one asked for by its number or name.

    Otherwise it asks which, with previews: `peek` gives a part's first values and its labels. A part's name may be a
    patient's, so only plain ones are shown.
    """
    lowered = [name.lower() for name in names]
    if asked and asked.lower() in lowered and not asked.isdecimal():
        return lowered.index(asked.lower())
    if asked and asked in map(str, range(1, len(names) + 1)):
        return int(asked) - 1
    if len(names) == 1:
        return 0
    previews, listed = [], []
    for k, name in enumerate(names[:LISTED_PARTS]):
        values, labels = peek(k)
        leads = [standard_name(x) or other for x, other in zip(labels, number_channels(len(labels)), strict=True)]
        size = counted("part_channels", "{count:,} channel", "{count:,} channels", count=len(leads))
        part = join([str(k + 1), join([name, size], ", ") if is_plain(name) else size], ": ")
        title = N_("Sheet {part}", part=part) if sheets else N_("Variable {part}", part=part)
        previews.append(Preview.of(values, leads, title))
        listed.append(part)
    if len(names) > LISTED_PARTS:
        listed.append(N_("and so on"))
    facts = {"count": len(names), "parts": listed, "ask": Message("give_part", "Give the number of the one to read.")}
    raise SeveralPartsError(
        Message("several_sheets", "The file has {count} sheets with samples ({parts:; }). {ask}", **facts)
        if sheets
        else Message("several_variables", "The file has {count} variables with samples ({parts:; }). {ask}", **facts),
        tuple(previews),
    )
