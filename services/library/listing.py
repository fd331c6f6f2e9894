"""The whole library in memory as one table, so that searching and sorting 20,000 records takes no reading."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from services.library.cache import Result, ResultCache, decode
from services.library.entry import Entry, parse_entry
from services.library.results import READING, stamp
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
    cohorts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def refresh(self, revision: int, rows: Sequence[sqlite3.Row], members: Iterable[sqlite3.Row]) -> "Listing":
        """The listing at a later revision. Only the rows that changed are parsed again."""
        texts = {row["id"]: tuple(row) for row in rows}
        changed = {row["id"]: parse_entry(row) for row in rows if self.rows.get(row["id"]) != texts[row["id"]]}
        entries = {x: changed.get(x) or self.entries[x] for x in texts}
        stamps = {x: stamp(changed[x]) if x in changed else self.stamps[x] for x in texts}
        cohorts: dict[str, tuple[str, ...]] = {}
        for record_id, cohort in members:
            cohorts[record_id] = (*cohorts.get(record_id, ()), cohort)
        return Listing(revision, texts, entries, stamps, cohorts)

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
        import pandas as pd

        entries = list(self.listing.entries.values())
        readings = [self.readings.get(entry.id, {}) for entry in entries]
        patients = {
            key: f"P{k}" for k, key in enumerate(dict.fromkeys(x.facts.patient for x in entries[::-1]), 1) if key
        }
        texts = {
            "name": [x.name for x in entries],
            "sex": [x.summary.sex for x in entries],
            "patient": [patients.get(x.facts.patient or "") for x in entries],
            "labels": [x.labels for x in entries],
            "tags": [x.tags for x in entries],
            "cohorts": [self.listing.cohorts.get(x.id, ()) for x in entries],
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
        index = pd.Index(list(self.listing.entries), dtype=object, name="id")
        return pd.concat([pd.DataFrame(texts, index, dtype=object), pd.DataFrame(numbers, index, dtype=float)], axis=1)
