"""Tables in which each cell carries its unit, as in "0.002 s" or "120 µV"."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from services.formats.tables.text import split_cells, spread

SAMPLED_LINES = 40
# Each unit's kind, by its last letter, and its power of ten.
_POWERS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "V": 0, "mV": -3, "uV": -6}
_UNIT = re.compile(r"(?<=\d) ?([muμ]?[Vv]|[muμn]?s(?:ec)?)(?=[\s,;|\"']|$)")
_ROW = re.compile(r"^[ \t\"',;|]*+[-+.]?\d.*", re.MULTILINE)  # a note such as "Interval: 2 ms" keeps its unit


@dataclass(frozen=True)
class CellUnits:
    """`rows` are some lines with units, and `usual` the commonest unit of time ("s") and of voltage ("V") in them."""

    rows: tuple[str, ...]
    usual: dict[str, str]

    @classmethod
    def find(cls, lines: Sequence[str]) -> Self | None:
        some = [line[:2000] for line in spread(lines[len(lines) // 2 :], SAMPLED_LINES) if line]
        rows = tuple(line for line in some if _ROW.match(line) and _UNIT.search(line))
        if len(rows) <= max(len(some) / 2, 2):
            return None
        counts = Counter(_spell(unit) for row in rows for unit in _UNIT.findall(row))
        return cls(rows, {unit[-1]: unit for unit, _ in reversed(counts.most_common())})

    def remove(self, block: str) -> str:
        """The lines with bare numbers. One in another unit than the usual gets an exponent."""
        return _ROW.sub(lambda row: _UNIT.sub(self._to_exponent, row[0]), block)

    def list_by_column(self, separator: str) -> dict[int, str]:
        marked = (_UNIT.sub(lambda match: _spell(match[1])[-1], row) for row in self.rows)
        cells = (pair for row in marked for pair in enumerate(split_cells(row, separator)))
        return {k: self.usual[cell[-1]] for k, cell in cells if cell[-2:-1].isdigit() and cell[-1] in self.usual}

    def _to_exponent(self, match: re.Match[str]) -> str:
        unit = _spell(match[1])
        if unit[-1] not in self.usual:
            return match[0]
        power = _POWERS[unit] - _POWERS[self.usual[unit[-1]]]
        return f"e{power}" if power else ""


def _spell(unit: str) -> str:
    return unit.replace("μ", "u").replace("v", "V").removesuffix("ec")
