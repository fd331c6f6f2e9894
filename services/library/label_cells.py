"""A label table's columns, and their cells as numbers, ages, sexes and categories.

The headings made here are stored in libraries as data, so they are not translated.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

from services.formats.patient import parse_age
from services.library.labels import Published, is_blank
from services.record import Sex

T = TypeVar("T")

MOST_CATEGORY_CHARACTERS = 40
_PUBLISHED: dict[Published, set[str]] = {
    "chapman": {"filename", "rhythm", "beat", "patientage", "gender"},
    "ptbxl": {"ecgid", "scpcodes"},
}
_PTBXL_SEXES: dict[float | None, Sex] = {0: "male", 1: "female"}
_SEXES: dict[str, Sex] = {
    **dict.fromkeys(("male", "man", "boy", "h", "hombre", "v", "varon", "masculino", "homme", "mannlich"), "male"),
    **dict.fromkeys(("f", "female", "w", "woman", "girl", "mujer", "femenino", "femme", "weiblich"), "female"),
}
_AGE_UNITS = {
    "months": "months?|mos?|meses|monaten?",
    "weeks": "weeks?|wks?|semanas|wochen",
    "days": "days?|dias|tagen?",
}
_ABBREVIATED = {"pr", "qrs", "qt", "qtc", "rr", "bmi", "ecg", "hr", "lvef", "r", "t", "q", "p"}
_UNITS = {"ms": "(ms)", "bpm": "(bpm)", "deg": "(°)", "kg": "(kg)", "cm": "(cm)", "mv": "(mV)", "hz": "(Hz)"}


@dataclass(frozen=True, eq=False)
class LabelColumn:
    heading: str
    cells: Sequence[str]

    @cached_property
    def key(self) -> str:
        """The heading in lower case, with letters and digits only, and without what it adds in brackets."""
        return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", _simplify(self.heading))

    @cached_property
    def words(self) -> list[str]:
        return [_simplify(word) for word in _split_words(self.heading)]

    @cached_property
    def title(self) -> str:
        """A heading to display: "QRS duration" for QRSDuration, "Heart rate (bpm)" for heart_rate_bpm."""
        heading = self.heading
        if " " not in heading:
            words = [word.lower() for word in _split_words(heading)]
            heading = " ".join(x.upper() if x in _ABBREVIATED else _UNITS.get(x, x) for x in words).replace(
                "QTC", "QTc"
            )
        return (heading[:1].upper() + heading[1:])[:MOST_CATEGORY_CHARACTERS] or "Unnamed column"

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell, blank in zip(self.cells, self.parse(is_blank), strict=True) if not blank]

    @cached_property
    def numbers(self) -> list[float | None]:
        return self.parse(_parse_number)

    @property
    def number_share(self) -> float:
        """The share of the filled cells that are numbers."""
        return sum(x is not None for x in self.numbers) / len(self.filled) if self.filled else 1.0

    def parse(self, read: Callable[[str], T]) -> list[T]:
        """Read every cell. A database's 20,000 cells hold few different texts, so each is read once."""
        return list(map(cache(read), self.cells))


@dataclass(frozen=True)
class LabelTable:
    name: str
    columns: Sequence[LabelColumn]

    @cached_property
    def published(self) -> Published | None:
        """The public database that this table comes from, if any. That settles what its codes mean."""
        keys = {column.key for column in self.columns}
        return next((name for name, needed in _PUBLISHED.items() if needed <= keys), None)

    def __getitem__(self, key: str) -> LabelColumn:
        return next(column for column in self.columns if column.key == key)


def read_ages(column: LabelColumn) -> list[float | None]:
    """Each row's age in years. A bare number has the unit that the heading names."""
    unit = next((x for x, names in _AGE_UNITS.items() if any(re.fullmatch(names, word) for word in column.words)), "")
    return column.parse(lambda x: parse_age(x.replace(",", ".") + ("" if _parse_number(x) is None else f" {unit}")))


def read_sexes(column: LabelColumn, table: LabelTable) -> list[Sex | None]:
    """Each row's sex. Studies differ on whether 1 is male, so numbers are read only where their coding is stated."""
    if table.published == "ptbxl" and column.number_share == 1:
        return [_PTBXL_SEXES.get(number) for number in column.numbers]
    sexes = dict(_SEXES)
    # M is male beside F, but "mujer" beside H or V. Alone under a Spanish heading it may be either.
    used = {*map(_simplify, set(column.cells)), *column.words}
    means_woman, means_man = bool(used & {"h", "v", "hombre", "varon"}), bool(used & {"f", "w", "femenino"})
    if means_woman != means_man or not (means_woman or used & {"sexo", "genero"}):
        sexes["m"] = "female" if means_woman else "male"
    heading = _simplify(column.heading)
    stated = re.findall(r"(\d) ?[=:] ?([a-z]+)", heading) or [
        x[::-1] for x in re.findall(r"([a-z]+) ?= ?(\d)", heading)
    ]
    coded: dict[float | None, Sex | None] = {float(number): sexes.get(word) for number, word in stated}
    return column.parse(lambda cell: coded.get(_parse_number(cell)) or sexes.get(_simplify(cell)))


def read_categories(column: LabelColumn) -> list[str | None]:
    texts = column.parse(lambda cell: "" if is_blank(cell) else cell[:MOST_CATEGORY_CHARACTERS])
    spelling = choose_spellings(texts)
    return [spelling[text] or None for text in texts]


def choose_spellings(texts: Iterable[str]) -> dict[str, str]:
    """For each text, the commonest of those that differ from it only in case."""
    counts = Counter(texts)
    usual = {text.casefold(): text for text, _ in reversed(counts.most_common())}
    return {text: usual[text.casefold()] for text in counts}


def _parse_number(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-").replace("_", " ").removesuffix("%"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _simplify(text: str) -> str:
    """In lower case and without accents."""
    return "".join(x for x in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(x))


def _split_words(heading: str) -> list[str]:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[\W_]", " ", heading).split()
