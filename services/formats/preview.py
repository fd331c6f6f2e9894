"""What a page may show of a file that needs an answer: its first samples, and none of its text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from services.arrays import FloatArray

PREVIEW_LEADS = 12
PREVIEW_SAMPLES = 20_000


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
