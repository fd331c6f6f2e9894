"""The choice among the recordings of one export."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from services.errors import SeveralPartsError, UnreadableFileError
from services.formats.preview import LISTED_PARTS, Preview
from services.formats.source import NO_SAMPLES, Source
from services.leads import number_channels, standard_name
from services.messages import N_, Message


def choose_recording(count: int, peek: Callable[[int], tuple[Source, int]], asked: str | None) -> int:
    """The index of the only recording, or of the one asked for by its number.

    Otherwise it asks which, with previews: `peek` gives a recording's start and its whole number of samples.
    """
    if not count:
        raise UnreadableFileError(NO_SAMPLES)
    if count == 1:
        return 0
    if asked and asked in map(str, range(1, count + 1)):
        return int(asked) - 1
    question = Message(
        "several_recordings",
        "The file holds {count:,} recordings. {ask}",
        count=count,
        ask=Message("give_part", "Give the number of the one to read."),
    )
    raise SeveralPartsError(question, tuple(_preview(k, peek) for k in range(min(count, LISTED_PARTS))))


def _preview(index: int, peek: Callable[[int], tuple[Source, int]]) -> Preview:
    try:
        source, sample_count = peek(index)
    except (UnreadableFileError, ValueError, LookupError, ArithmeticError):  # choosing it gives the reason
        title = N_("Recording {number}: unreadable", number=index + 1)
        return Preview.of(np.zeros((1, 1)), number_channels(1), title)
    title = N_("Recording {number}", number=index + 1)
    if source.rate_hz:
        title = N_("Recording {number}: {seconds:,.0f} s", number=index + 1, seconds=sample_count / source.rate_hz)
    numbered = zip(source.labels, number_channels(len(source.labels)), strict=True)
    leads = [standard_name(label) or other for label, other in numbered]
    return replace(Preview.of(source.values, leads, title), sample_count=sample_count)
