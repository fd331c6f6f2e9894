"""Pairs recordings with one label each, from the table that lies beside them."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from joblib import Parallel, delayed

from services.analysis import Analysis
from services.errors import LatidoError
from services.formats import read_record
from services.formats.discovery import find_recordings
from services.record import Record

T = TypeVar("T")
_BATCH = 500  # Records between two reports of progress.


@dataclass(frozen=True)
class Labelled:
    """`patient` is the record's own name where the table names none."""

    path: Path
    label: str
    patient: str


def find_labelled(data: Sequence[Path], scratch: Path, column: str, spellings: Mapping[str, str]) -> list[Labelled]:
    """The recordings whose label, in lower case, is a key of `spellings`. Zips are unpacked under `scratch`."""
    paths = list(dict.fromkeys(find_recordings(data, scratch)))
    tables = {folder: _read_table(folder, column) for folder in {path.parent for path in paths}}
    found = [
        Labelled(path, spellings[label], row.get("patient") or path.stem)
        for path in paths
        if (row := tables[path.parent].get(path.stem))
        and (label := (row.get(column) or "").strip().lower()) in spellings
    ]
    if not found:
        raise LatidoError(
            f"No labelled recordings were found. Put a labels.csv beside them, with the columns record and {column} "
            f"({', '.join(dict.fromkeys(spellings.values()))})."
        )
    return found


def measure_labelled(
    records: Sequence[Labelled], measure: Callable[[Analysis], T], jobs: int, progress: Callable[[str], None]
) -> list[tuple[Labelled, T]]:
    """Each record with what `measure` gives for it. Those that cannot be read or measured are named and left out."""
    measured: list[tuple[Labelled, T]] = []
    results = map_records(partial(_analyse, measure), [x.path for x in records], jobs, progress)
    for record, result in zip(records, results, strict=True):
        if isinstance(result, LatidoError):
            progress(f"Left out {record.path.stem}: {result}")
        else:
            measured.append((record, result))
    return measured


def map_records(
    work: Callable[[Record], T], paths: Sequence[Path], jobs: int, progress: Callable[[str], None]
) -> Iterator[T | LatidoError]:
    """What `work` gives for each recording, in order, or why it gives nothing."""
    results = Parallel(jobs, return_as="generator")(delayed(_try_work)(work, path) for path in paths)
    for count, result in enumerate(results, start=1):
        if count % _BATCH == 0 or count == len(paths):
            progress(f"Measured {count} of {len(paths)} records")
        yield result


def _try_work(work: Callable[[Record], T], path: Path) -> T | LatidoError:
    try:
        return work(read_record(path))
    except LatidoError as error:
        return error


def _analyse(measure: Callable[[Analysis], T], record: Record) -> T:
    return measure(Analysis(record))


def _read_table(folder: Path, column: str) -> dict[str, dict[str, str]]:
    """labels.csv, or else PhysioNet's REFERENCE.csv, which has no header; in its newest version, here or one up."""
    for place in (folder, folder.parent):
        for path in (place / "labels.csv", *sorted(place.glob("REFERENCE-v*.csv"))[::-1], place / "REFERENCE.csv"):
            if path.is_file():
                lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
                rows = csv.DictReader(lines, None if path.stem == "labels" else ("record", column))
                return {(row.get("record") or "").rpartition("/")[2]: row for row in rows}
    return {}
