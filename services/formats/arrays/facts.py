"""A file's named arrays, and what the small ones say about the large: its rate, channel names, unit and gain."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.arrays import FloatArray
from services.formats.channel_names import OTHER_SIGNAL, PRESSURE, find_other_kind
from services.formats.options import COUNTS, MV_PER_UNIT, standard_unit
from services.formats.preview import PREVIEW_SAMPLES
from services.messages import Message
from services.record import MAX_LEADS

Place = tuple[str, ...]

MAX_VARIABLES = 10_000
MAX_DEPTH = 6
LONGEST_TEXT = 4096
FEWEST_SAMPLES = 25
LOWEST_MV, TALLEST_MV = 0.1, 20.0  # what the tallest lead of an ECG spans, with its drift
_RATE = r"f_?s(_?hz)?|sr|s_?(rate|freq)|(sampl\w*?_?)?(rate|freq|frequency)(_?hz)?|hz|ecg_?(fs|rate)|fs_?ecg"
_INTERVAL = r"dt|ts|isi|(sampl\w*?_?)(interval|period)"
_UNITS = r"(?!(isi|dt|ts?|x|time|fs|age|\w*(interval|period|rate))_)(\w+_)?units?"
_GAIN = r"(adc_?)?gains?|scale(_?factor)?|conversion|resolution|sensitivity|lsb"
_ZERO = r"adc_?zeros?"
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "us": 1e-6}
_GAIN_UNUSED = Message(
    "array_gain_unused",
    "The file gives a gain, but not how it applies. The values were taken to be in the file's unit already.",
)


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers in the file's own type, or text. A field of a structure goes by its own name.

    `place` names the structures or groups that hold it; if it `has_attributes`, they share a place with it alone.
    """

    name: str
    value: NDArray[Any]
    place: Place = ()
    has_attributes: bool = False

    @property
    def is_long(self) -> bool:
        return self.value.dtype.kind in "iuf" and self.value.size > 0 and max((0, *self.value.shape)) >= FEWEST_SAMPLES


def join_letters(codes: np.ndarray) -> np.ndarray:
    """A MATLAB matrix of character codes as one string for each row."""
    rows = codes.reshape(len(codes), -1).tolist() if 0 < codes.size <= LONGEST_TEXT else []
    return np.array(["".join(chr(int(code)) for code in row[:200]) for row in rows], dtype=str)


def gather_cells(cells: list[Variable]) -> list[Variable]:
    """MATLAB cells that all hold text are one list, such as of lead names."""
    if cells and all(x.value.dtype.kind == "U" and x.name == cells[0].name for x in cells):
        return [replace(cells[0], value=np.concatenate([x.value.ravel() for x in cells]))]
    return cells


def sort_by_nearness(variables: Sequence[Variable], place: Place) -> list[Variable]:
    """Those in the place itself first, then those that share most of the way to it."""
    return sorted(
        variables, key=lambda x: (-sum(x.place[: k + 1] == place[: k + 1] for k in range(len(place))), len(x.place))
    )


class Facts:
    """What is said about the array of this name and place. Of two answers the nearer counts."""

    def __init__(self, variables: Sequence[Variable], name: str, place: Place) -> None:
        others = {x.place for x in variables if x.is_long and (x.has_attributes or _is_other_signal(x.place))}
        others -= {place[:k] for k in range(len(place) + 1)}
        block = re.search(r"(_block\d+)?$", name.lower())  # LabChart's simple layout: data_block2, titles_block2
        self._values: dict[str, NDArray[Any]] = {}
        for x in sort_by_nearness(variables, place):
            if 0 < x.value.size <= MAX_LEADS and x.place not in others:
                key = x.name.lower().replace(" ", "_").removesuffix(block[0] if block else "")
                self._values.setdefault(key, x.value.ravel())

    def find_number(self, names: str) -> float | None:
        for name, value in self._values.items():
            if re.fullmatch(names, name) and value.dtype.kind in "iuf" and (value == value[0]).all() and value[0] > 0:
                return float(value[0])
        return None

    def find_texts(self, names: str) -> list[str]:
        for name, value in self._values.items():
            if re.fullmatch(names, name) and value.dtype.kind in "US":
                try:
                    texts = [x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in value.tolist()]
                except (ValueError, SystemError):  # code points that do not exist
                    continue
                return [text.strip() for text in (texts[0].split(",")[:MAX_LEADS] if len(texts) == 1 else texts)]
        return []

    def find_rate_hz(self, timed_hz: float | None) -> float | None:
        """The rate that is stated, else that of the time axis, else that of a stated interval."""
        interval, unit = self.find_number(_INTERVAL), "".join(self.find_texts(rf"({_INTERVAL})_units?")).lower()
        seconds = _SECONDS.get(unit or "s") or _SECONDS.get(unit.removesuffix("s"))
        stepped_hz = round(1 / interval / seconds, 3) if interval and seconds else None
        return self.find_number(_RATE) or timed_hz or stepped_hz

    def find_units(self) -> list[str]:
        return [standard_unit(unit) for unit in self.find_texts(_UNITS)]

    def apply_gain(self, values: FloatArray, units: list[str]) -> tuple[list[str], list[Message]]:
        """Turn a converter's counts into the stated unit, in place. Gives the units that then hold, and any doubt.

        WFDB's gain, which comes with its zero, is counts in a unit. Any other may as well be units in a count, or
        the amplifier's, so it is applied only in the one way that gives the size of an ECG.
        """
        gains, start = self._find_column(_GAIN, len(values)), np.nan_to_num(values[:, :PREVIEW_SAMPLES])
        if gains is None or not (gains > 0).all() or (start != start.round()).any():
            return units, []
        if not (voltages := [k for k, unit in enumerate(units) if unit in MV_PER_UNIT]):
            return [unit or (COUNTS if self.find_number(r"(adc_?)?gains?") else "") for unit in units], []
        zeros = self._find_column("baselines?", len(values))
        zeros = self._find_column(_ZERO, len(values)) if zeros is None else zeros
        spans_mv = np.ptp(start[voltages], axis=1) * [MV_PER_UNIT[units[k]] for k in voltages]
        powers = [x for x in (0, -1, 1) if LOWEST_MV <= (spans_mv * gains[voltages, 0] ** x).max() <= TALLEST_MV]
        if any(re.fullmatch(rf"adc_?gains?|{_ZERO}", name) for name in self._values):
            powers = [-1]
        if (gains == 1).all():
            powers = [1]
        if 0 in powers:
            return units, [_GAIN_UNUSED]
        if len(powers) != 1:
            return [COUNTS if unit in MV_PER_UNIT else unit for unit in units], []
        values -= 0 if zeros is None else zeros
        values *= gains ** powers[0]
        return units, []

    def _find_column(self, names: str, count: int) -> FloatArray | None:
        """A number for each of so many channels, from one for each or one for all."""
        for name, value in self._values.items():
            if re.fullmatch(names, name) and value.dtype.kind in "iuf" and len(value) in {1, count}:
                return np.broadcast_to(value.astype(float), count)[:, None]
        return None


def _is_other_signal(place: Place) -> bool:
    return bool(place) and find_other_kind(place[-1], "") in (OTHER_SIGNAL, PRESSURE)
