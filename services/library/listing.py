"""The whole library in memory as one table, so that filtering, searching and sorting 20,000 records is quick."""

import math
import re
import sqlite3
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self

from services.library.entry import Entry, parse_entry
from services.library.labels import ABBREVIATIONS, SNOMED
from services.library.results import READING, Result, ResultCache, decode, stamp
from services.normal_ranges import MEASUREMENTS

if TYPE_CHECKING:
    import pandas as pd

TABLE_PREFIX = "table:"  # marks the columns that came from a label table


@dataclass(frozen=True, eq=False)
class Listing:
    """The records at one revision of the library, the latest import first. `rows` are the stored texts."""

    revision: int = -1
    rows: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    entries: Mapping[str, Entry] = field(default_factory=dict)
    stamps: Mapping[str, str] = field(default_factory=dict)
    _members: dict[str, list[Entry]] = field(default_factory=dict, init=False)

    def refresh(self, revision: int, rows: Sequence[sqlite3.Row]) -> "Listing":
        """The listing at a later revision. Only the rows that changed are parsed again."""
        texts = {row["id"]: tuple(row) for row in rows}
        changed = {row["id"]: parse_entry(row) for row in rows if self.rows.get(row["id"]) != texts[row["id"]]}
        entries = {x: changed.get(x) or self.entries[x] for x in texts}
        stamps = {x: stamp(changed[x]) if x in changed else self.stamps[x] for x in texts}
        return Listing(revision, texts, entries, stamps)

    def list_members(self, cohort: str) -> list[Entry]:
        """A cohort's records as it has them, or every record for "". The list is shared: do not change it."""
        if not cohort:
            return list(self.entries.values())
        members = self._members.get(cohort) or [
            x.within(cohort) for x in self.entries.values() if cohort in x.cohort_facts
        ]
        return self._members.setdefault(cohort, members) if members else []

    def find_stamps(self, record_ids: Iterable[str]) -> dict[str, str]:
        """The stamps of those among the records that are in the library."""
        return {x: self.stamps[x] for x in record_ids if x in self.stamps}


@dataclass(frozen=True, eq=False)
class Index:
    """A listing with the readings that the cache held for it."""

    listing: Listing = field(default_factory=Listing)
    cache_changes: tuple[int, int] = (0, 0)
    readings: Mapping[str, Result] = field(default_factory=dict)

    def refresh(self, listing: Listing, cache: ResultCache) -> "Index":
        """The index of a newer listing. Only errors, which may pass, and readings with a new stamp are looked up."""
        changes = cache.count_changes(READING.key)
        if (listing, changes) == (self.listing, self.cache_changes):
            return self
        readings = {
            record_id: reading
            for record_id, reading in self.readings.items()
            if listing.stamps.get(record_id) == self.listing.stamps[record_id] and "error" not in reading
        }
        values = cache.read(READING.key, listing.find_stamps(x for x in listing.stamps if x not in readings))
        return Index(listing, changes, readings | {record_id: decode(value) for record_id, value in values.items()})

    @property
    def unread(self) -> list[str]:
        return [record_id for record_id in self.listing.entries if record_id not in self.readings]

    @cached_property
    def table(self) -> "pd.DataFrame":
        """One row a record, by id. Labels, tags, cohorts and findings are tuples; findings are None until read."""
        return self.tabulate("")

    def tabulate(self, cohort: str) -> "pd.DataFrame":
        """The table of a cohort, with its own labels, columns and patients."""
        import pandas as pd

        entries = self.listing.list_members(cohort)
        readings = [self.readings.get(entry.id, {}) for entry in entries]
        texts = {
            "name": [x.name for x in entries],
            "sex": [x.summary.sex for x in entries],
            "patient": _number_patients(entries[::-1], pooled=not cohort)[::-1],
            "labels": [x.labels for x in entries],
            "tags": [x.tags for x in entries],
            "cohorts": [tuple(x.cohort_facts) for x in entries],
            "findings": [tuple(x["findings"]) if "findings" in x else None for x in readings],
        }
        numbers = {
            **{name: [getattr(x.summary, name) for x in entries] for name in ("age_years", "rate_hz", "duration_s")},
            **{name: [reading.get(name) for reading in readings] for name in MEASUREMENTS},
        }
        for heading in dict.fromkeys(heading for entry in entries for heading in entry.facts.columns):
            cells: list[Any] = [entry.facts.columns.get(heading) for entry in entries]
            if any(isinstance(cell, str) for cell in cells):  # one table may give words where another gave numbers
                texts[TABLE_PREFIX + heading] = [f"{x:g}" if isinstance(x, float) else x for x in cells]
            else:
                numbers[TABLE_PREFIX + heading] = cells
        index = pd.Index([x.id for x in entries], dtype=object, name="id")
        return pd.concat([pd.DataFrame(texts, index, dtype=object), pd.DataFrame(numbers, index, dtype=float)], axis=1)


def _number_patients(entries: Sequence[Entry], *, pooled: bool) -> list[str | None]:
    """Serial numbers. Where cohorts are `pooled`, a record that two have shows that their patients are one."""
    same_as: dict[str, str] = {}

    def follow(key: str) -> str:
        while key in same_as:
            key = same_as[key]
        return key

    for entry in entries if pooled else ():
        keys = {follow(x.patient) for x in entry.cohort_facts.values() if x.patient}
        same_as |= {key: min(keys) for key in keys if key != min(keys)}
    patients = [x.facts.patient and follow(x.facts.patient) for x in entries]
    numbers = {key: f"P{k}" for k, key in enumerate(dict.fromkeys(filter(None, patients)), 1)}
    return [numbers.get(key or "") for key in patients]


MOST_SEARCH_WORDS = 12
# The letters that Unicode does not take apart.
_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe"})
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
    entries = list(index.listing.list_members(selection.cohort))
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
        "cohort": Counter(name for x in index.listing.entries.values() for name in x.cohort_facts),
        "finding": Counter(code for x in entries for code in index.readings.get(x.id, {}).get("findings", ())),
        "label": Counter(label for x in entries for label in x.labels),
        "tag": Counter(tag for x in entries for tag in x.tags),
    }


def _list_filters(index: Index, selection: RecordFilter) -> Iterator[Callable[[Entry], bool]]:
    def read(entry: Entry, name: str) -> Any:
        return index.readings.get(entry.id, {}).get(name)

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
    if words := _fold(selection.search).split()[:MOST_SEARCH_WORDS]:
        # A code finds the label that it was turned into.
        names = [(word, (ABBREVIATIONS.get(word.upper()) or SNOMED.get(word))) for word in words]

        def mentions_all(entry: Entry) -> bool:
            parts = (entry.name, entry.note, *entry.labels, *entry.tags, *(read(entry, "statements") or ()))
            text = _fold("\n".join(parts))
            return all(word in text or name in entry.labels for word, name in names)

        yield mentions_all


def _fold(text: str) -> str:
    """Text to search in and for, without case or accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold()
    return re.sub(r"[\u0300-\u036f]", "", letters).translate(_PLAIN_LETTERS)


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
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), _fold(name))


# Any other column is a measurement.
_SORT_KEYS: dict[str, Callable[[Entry, Mapping[str, Any]], Any]] = {
    "name": lambda entry, reading: _natural_key(entry.name),
    "age": lambda entry, reading: entry.summary.age_years,
    "sex": lambda entry, reading: entry.summary.sex,
    "labels": lambda entry, reading: entry.labels or None,
    "reading": lambda entry, reading: reading.get("statements") or None,
    "signal": lambda entry, reading: entry.summary.duration_s,
}
