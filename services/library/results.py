"""The one way that a result is computed for many records: once each, on every core, and kept in the cache."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from services.analysis import Analysis
from services.errors import LatidoError
from services.execution.background import count_processes, spread
from services.execution.processes import attempt
from services.execution.tasks import Progress
from services.execution.version import find_method_version
from services.library.cache import Result, encode
from services.library.entry import Entry
from services.normal_ranges import MEASUREMENTS

if TYPE_CHECKING:
    from services.library.store import Library

T = TypeVar("T")

SAVE_EVERY_S = 1.0  # the most work that a kill undoes
SAVE_EVERY = 200  # and the most records for which a save keeps others waiting


@dataclass(frozen=True)
class Computation:
    """`key` names the work with all its arguments. `compute` must be picklable, and give numbers, text and arrays.

    Where it raises, the result is {"error": the sentence}.
    """

    key: str
    compute: Callable[[Analysis], Result]


def summarise_reading(analysis: Analysis) -> Result:
    """What the library's grid shows and filters by."""
    from services.diagnosis.reading import diagnose

    diagnosis = diagnose(analysis)
    return {
        "findings": [code for code, call in diagnosis.calls.items() if call.present],
        "statements": diagnosis.statements,
        "abnormal": bool(diagnosis.urgent) or any(finding.is_abnormal for finding in diagnosis.list_stated()),
        **{name: getattr(diagnosis.measurements, name) for name in MEASUREMENTS},
    }


READING = Computation("reading", summarise_reading)
READING_TASK = "reading"


def start_reading(library: "Library") -> str:
    """Analyse, in the background, the records that have no reading from this version of the methods."""
    work = partial(compute_missing, library, library.index().unread, [READING])
    return library.tasks.start(READING_TASK, "New records", work)


def stamp(entry: Entry) -> str:
    """All that a result depends on beside the record's content, which its id stands for."""
    patient = (entry.summary.age_years, entry.summary.sex)
    inputs = (find_method_version(), vars(entry.corrections), patient, entry.edits.to_json())
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]


def compute_missing(
    library: "Library",
    record_ids: Iterable[str],
    computations: Sequence[Computation],
    progress: Progress,
    jobs: int | None = None,
) -> None:
    """Fill the cache with what it lacks. Each record is read once, however many computations there are."""
    listing = library.listing()
    stamps = listing.find_stamps(record_ids)
    known = {computation: set(library.cache.read(computation.key, stamps)) for computation in computations}
    lacking = {record_id: [x for x in computations if record_id not in known[x]] for record_id in stamps}
    orders = [
        _Order(listing.entries[x], library.locate(listing.entries[x]), todo) for x, todo in lacking.items() if todo
    ]
    progress.begin("Analysing", len(orders))
    # A minute of signal counts as a record, so that a Holter gets a process that can be stopped at once.
    load = sum(max(1, round((order.entry.summary.duration_s or 0) / 60)) for order in orders)
    with closing(spread(_fill, orders, min(count_processes(load, jobs), len(orders)), progress)) as outcomes:
        for batch in gather(outcomes):
            library.keep_results(
                (
                    order.entry,
                    computation,
                    encode({"error": str(values)}) if isinstance(values, Exception) else values[k],
                )
                for order, values in batch
                for k, computation in enumerate(order.computations)
            )
            progress.advance(len(batch))


def compute_safely(computation: Computation, analysis: Analysis) -> bytes:
    value = attempt(lambda subject: encode(computation.compute(subject)), analysis)
    return encode({"error": str(value)}) if isinstance(value, LatidoError) else value


def gather(items: Iterable[T]) -> Iterator[list[T]]:
    """Batches that are worth a transaction each. What has arrived is given out even if the rest never comes."""
    batch: list[T] = []
    since = time.monotonic()
    try:
        for item in items:
            batch.append(item)
            if len(batch) >= SAVE_EVERY or time.monotonic() - since >= SAVE_EVERY_S:
                yield batch
                batch, since = [], time.monotonic()
    except Exception:
        if batch:
            yield batch
        raise
    if batch:
        yield batch


@dataclass(frozen=True)
class _Order:
    entry: Entry
    path: Path
    computations: Sequence[Computation]


def _fill(order: _Order) -> list[bytes]:
    analysis = Analysis(order.entry.read(order.path), order.entry.edits)
    return [compute_safely(computation, analysis) for computation in order.computations]
