"""LabChart's MATLAB export: one vector holds every channel of every block, and tables say where each lies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.errors import UnreadableFileError
from services.formats.devices.channels import Channel, ChannelSegment, join_segments, read_unit, with_unique_labels
from services.formats.labs.parts import choose_recording
from services.formats.limits import check_extent, check_gaps
from services.formats.options import ReadOptions
from services.formats.patient import Demographics
from services.formats.source import Source
from services.leads import LIMB_LEADS, number_channels, standard_name
from services.messages import Message

Arrays = Mapping[str, NDArray[Any]]

_FIRST_CHANNEL = Message(
    "labchart_first_channel", "No channel has the lead name that was given, so only the first is shown. Clear the name."
)


def is_labchart(arrays: Arrays) -> bool:
    return arrays.keys() >= {"data", "datastart", "dataend", "samplerate", "titles"}


def read_labchart(arrays: Arrays, options: ReadOptions) -> Source:
    """One block. Each is a recording of its own, with its own rates and units."""
    try:
        starts = _read_table(arrays, "datastart")
        check_extent(len(starts), 0)
        blocks = np.flatnonzero((starts > 0).any(axis=0)).tolist()

        def read(k: int) -> Source:
            return join_segments(_read_block(arrays, blocks[k]), Demographics(), options)

        def peek(k: int) -> tuple[Source, int]:
            source = read(k)
            return source, source.values.shape[1]

        chosen = choose_recording(len(blocks), peek, options.part or ("1" if options.stored else None))
        return _keep_opening(read(chosen), options)
    except (ValueError, LookupError, ArithmeticError, TypeError) as error:
        raise UnreadableFileError(
            "labchart_mat_damaged", "The LabChart file's list of channels does not fit its samples. Export it again."
        ) from error


def _keep_opening(source: Source, options: ReadOptions) -> Source:
    """A library may hold an export that it took for a single channel, under a name that none of its channels has."""
    names = {*number_channels(len(source.labels)), *(standard_name(x) or x for x in source.labels)}
    names |= set(LIMB_LEADS) if len(names.intersection(LIMB_LEADS)) > 1 else set()
    asked = options.leads or ()
    if not options.stored or len(asked) != 1 or asked[0] in names:
        return source
    warnings = (*source.warnings, _FIRST_CHANNEL) if len(source.labels) > 1 else source.warnings
    return replace(source, values=source.values[:1], labels=("",), units=source.units[:1], warnings=warnings)


def _read_table(arrays: Arrays, name: str) -> NDArray[Any]:
    """A row for each channel, and a column for each block."""
    return arrays[name].reshape(arrays["titles"].size, -1)


def _read_block(arrays: Arrays, block: int) -> list[ChannelSegment]:
    def read(name: str, default: float | None = None) -> list[float]:
        if name not in arrays and default is not None:
            return [default] * arrays["titles"].size
        return _read_table(arrays, name)[:, block].astype(float).tolist()

    data, units = arrays["data"].ravel(), arrays.get("unittext", np.array([])).ravel()
    starts, ends, rates_hz, unit_numbers = (
        read("datastart"),
        read("dataend"),
        read("samplerate"),
        read("unittextmap", 0),
    )
    gains, offsets = read("scaleunits", 1), read("scaleoffset", 0)  # an export in 16 bits has these
    spans = {k: slice(int(start) - 1, int(ends[k])) for k, start in enumerate(starts) if start > 0}  # -1: not recorded
    if not all(0 <= x.start < x.stop <= len(data) for x in spans.values()):
        raise ValueError("a channel outside the samples")
    check_extent(1, total := sum(x.stop - x.start for x in spans.values()))
    check_gaps(data.nbytes, total)
    segments = []
    for k, span in spans.items():
        factor, unit = read_unit(str(units[int(unit_numbers[k]) - 1]) if unit_numbers[k] > 0 else "")
        channel = Channel(str(arrays["titles"].ravel()[k]).strip(), unit, rates_hz[k])
        segments.append(ChannelSegment(channel, (data[span].astype(float) + offsets[k]) * (gains[k] * factor)))
    return with_unique_labels(segments)
