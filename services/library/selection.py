"""Filtering, searching and sorting the library's records."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from services.library.entry import Entry
from services.library.label_names import ABBREVIATIONS, SNOMED
from services.library.listing import Index
from services.normal_ranges import MEASUREMENTS

MOST_SEARCH_WORDS = 12
UNKNOWN_SEX = "unknown"


@dataclass(frozen=True)
class RecordFilter:
    """Filters and sort order, named as in the page's address. `low` and `high` bound the rounded `measurement`."""

    search: str = ""
    cohort: str = ""
    finding: str = ""
    label: str = ""
    tag: str = ""
    sex: str = ""
    youngest: float | None = None
    oldest: float | None = None
    measurement: str = MEASUREMENTS[0]
    low: float | None = None
    high: float | None = None
    sort: str = ""
    descending: bool = False

    @classmethod
    def of(cls, query: Mapping[str, str]) -> Self:
        """Parse the query of an address. What is not understood is left at its default."""
        words: dict[str, Any] = {x: query.get(x, "") for x in ("search", "cohort", "finding", "label", "tag", "sex")}
        numbers: dict[str, Any] = {x: _parse_number(query.get(x, "")) for x in ("youngest", "oldest", "low", "high")}
        measurement, sort = query.get("measurement", ""), query.get("sort", "")
        return cls(
            **words,
            **numbers,
            measurement=measurement if measurement in MEASUREMENTS else MEASUREMENTS[0],
            sort=sort.removeprefix("-") if sort.removeprefix("-") in (*_SORT_KEYS, *MEASUREMENTS) else "",
            descending=sort.startswith("-"),
        )


@dataclass(frozen=True)
class Place:
    """Where a record stands in a list, counting from 1."""

    number: int
    count: int
    previous_id: str | None
    next_id: str | None


def select(index: Index, selection: RecordFilter) -> list[Entry]:
    """The records that pass every filter. Those that lack the value to sort by come last, in either direction."""
    entries = list(index.listing.entries.values())
    for passes in _list_filters(index, selection):
        entries = list(filter(passes, entries))
    if not selection.sort:
        return entries
    key_of = _SORT_KEYS.get(selection.sort, lambda entry, reading: reading.get(selection.sort))
    keyed = [(key_of(entry, index.readings.get(entry.id, {})), entry) for entry in entries]
    known = sorted((pair for pair in keyed if pair[0] is not None), key=lambda x: x[0], reverse=selection.descending)
    return [*(entry for _, entry in known), *(entry for key, entry in keyed if key is None)]


def find_neighbours(index: Index, selection: RecordFilter, record_id: str) -> Place | None:
    """A record's position in the selection, or None if it is not selected."""
    ids = [None, *(entry.id for entry in select(index, selection)), None]
    if not record_id or record_id not in ids:
        return None
    number = ids.index(record_id)
    return Place(number, len(ids) - 2, ids[number - 1], ids[number + 1])


def count_choices(index: Index, cohort: str) -> dict[str, Counter[str]]:
    """How many records each cohort has, and how many of this one, or of all, have each finding, label and tag."""
    entries = select(index, RecordFilter(cohort=cohort))
    return {
        "cohort": Counter(name for names in index.listing.cohorts.values() for name in names),
        "finding": Counter(code for x in entries for code in index.readings.get(x.id, {}).get("findings", ())),
        "label": Counter(label for x in entries for label in x.labels),
        "tag": Counter(tag for x in entries for tag in x.tags),
    }


def _list_filters(index: Index, selection: RecordFilter) -> Iterator[Callable[[Entry], bool]]:
    def read(entry: Entry, name: str) -> Any:
        return index.readings.get(entry.id, {}).get(name)

    if selection.cohort:
        yield lambda x: selection.cohort in index.listing.cohorts.get(x.id, ())
    if selection.finding:
        yield lambda x: selection.finding in (read(x, "findings") or ())
    if selection.label:
        yield lambda x: selection.label in x.labels
    if selection.tag:
        yield lambda x: selection.tag in x.tags
    if selection.sex:
        yield lambda x: selection.sex == (x.summary.sex or UNKNOWN_SEX)
    if (selection.youngest, selection.oldest) != (None, None):
        yield lambda x: _is_within(x.summary.age_years, selection.youngest, selection.oldest)
    if (selection.low, selection.high) != (None, None):
        yield lambda x: _is_within(_round(read(x, selection.measurement)), selection.low, selection.high)
    if words := selection.search.casefold().split()[:MOST_SEARCH_WORDS]:
        # A code finds the label that it was turned into.
        names = [(word, (ABBREVIATIONS.get(word.upper()) or SNOMED.get(word))) for word in words]

        def mentions_all(entry: Entry) -> bool:
            parts = (entry.name, entry.note, *entry.labels, *entry.tags, *(read(entry, "statements") or ()))
            text = "\n".join(parts).casefold()
            return all(word in text or name in entry.labels for word, name in names)

        yield mentions_all


def _is_within(value: float | None, low: float | None, high: float | None) -> bool:
    return value is not None and (low is None or value >= low) and (high is None or value <= high)


def _round(value: float | None) -> float | None:
    return None if value is None else round(value)


def _parse_number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else None
    return None


@lru_cache(maxsize=2**16)
def _natural_key(name: str) -> str:
    """A key for natural order, in which ecg2 comes before ecg10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


# Any other column is a measurement.
_SORT_KEYS: dict[str, Callable[[Entry, Mapping[str, Any]], Any]] = {
    "name": lambda entry, reading: _natural_key(entry.name),
    "age": lambda entry, reading: entry.summary.age_years,
    "sex": lambda entry, reading: entry.summary.sex,
    "labels": lambda entry, reading: entry.labels or None,
    "reading": lambda entry, reading: reading.get("statements") or None,
    "signal": lambda entry, reading: entry.summary.duration_s,
}
