"""Finds the labelled recordings to train on, and spreads their measurement and the fits over processes."""

import csv
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from services.analysis import Analysis
from services.batch import run_batch
from services.errors import LatidoError
from services.execution.processes import count_processes, map_in_processes
from services.formats.discovery import find_recordings
from services.formats.options import ReadOptions

T = TypeVar("T")
Reporter = Callable[[str], None]  # takes each line of progress
_BATCH = 500  # Records between two reports of progress.


@dataclass(frozen=True)
class Labelled:
    """A recording and its label. `patient` is the record's own name where the table names none."""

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
            "train_no_labels",
            "No labelled recordings were found. Put a labels.csv beside them, with the columns record and {column} "
            "({labels}).",
            column=column,
            labels=list(dict.fromkeys(spellings.values())),
        )
    return found


def measure_labelled(
    data: Sequence[Path],
    column: str,
    spellings: Mapping[str, str],
    measure: Callable[[Analysis], T],
    jobs: int,
    progress: Reporter,
) -> list[tuple[Labelled, T]]:
    """Each recording that `find_labelled` finds and that can be measured, with what `measure` gives for it."""
    with TemporaryDirectory() as scratch:
        records = find_labelled(data, Path(scratch), column, spellings)
        measured = measure_records(measure, [x.path for x in records], jobs, progress)
    return [(records[index], result) for index, result in measured.items()]


def measure_records(
    measure: Callable[[Analysis], T], paths: Sequence[Path], jobs: int, progress: Reporter
) -> dict[int, T]:
    """What `measure` gives, by index into `paths`. What cannot be read or measured is named and left out."""
    measured = {}
    for index, outcome in enumerate(run_batch(measure, paths, ReadOptions(), jobs=jobs)):
        if outcome.error:
            progress(f"Left out {outcome.name}: {outcome.error}")
        else:
            measured[index] = outcome.unwrap()
        if (index + 1) % _BATCH == 0 or index + 1 == len(paths):
            progress(f"Measured {index + 1} of {len(paths)} records")
    return measured


def run_fits(fits: Sequence[Callable[[], T]], jobs: int) -> Iterator[T]:
    """The result of each call, in order, from up to `jobs` processes."""
    return (x.unwrap() for _, x in map_in_processes(operator.call, fits, count_processes(len(fits), jobs)))


def _read_table(folder: Path, column: str) -> dict[str, dict[str, str]]:
    """labels.csv, or else PhysioNet's REFERENCE.csv, which has no header; in its newest version, here or one up."""
    for place in (folder, folder.parent):
        for path in (place / "labels.csv", *sorted(place.glob("REFERENCE-v*.csv"))[::-1], place / "REFERENCE.csv"):
            if path.is_file():
                lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
                rows = csv.DictReader(lines, None if path.stem == "labels" else ("record", column))
                return {(row.get("record") or "").rpartition("/")[2]: row for row in rows}
    return {}
