"""What can be computed for a stored record and cached, and the stamp that says whether a cached result holds."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from services.analysis import Analysis
from services.execution.outcome import Outcome, attempt
from services.execution.version import find_method_version
from services.library.cache import Result
from services.library.entry import Entry
from services.normal_ranges import MEASUREMENTS

T = TypeVar("T")

SAVE_EVERY_S = 1.0  # the most work that a kill undoes
SAVE_EVERY = 200  # and the most records for which a save keeps others waiting


@dataclass(frozen=True)
class Computation:
    """`key` names the work with all its arguments. `compute` must be picklable, and give numbers, text and arrays.

    Where it raises, the result is {"error": the message}.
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
        "abnormal": any(statement.is_abnormal for statement in diagnosis.reading),
        **{name: getattr(diagnosis.measurements, name) for name in MEASUREMENTS},
    }


READING = Computation("reading", summarise_reading)
READING_TASK = "reading"


def stamp(entry: Entry) -> str:
    """All that a result depends on beside the record's content, which its id stands for."""
    patient = (entry.summary.age_years, entry.summary.sex)
    inputs = (find_method_version(), vars(entry.corrections), patient, entry.edits.to_json())
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]


def compute_stored(job: tuple[Entry, Path, Sequence[Computation]]) -> list[Result]:
    """Read a stored record once, and give its result for each of the computations."""
    entry, path, computations = job
    analysis = Analysis(entry.read(path), entry.edits)
    return [to_result(attempt(computation.compute, analysis)) for computation in computations]


def to_result(outcome: Outcome[Any]) -> Result:
    return {"error": outcome.error.message} if outcome.error else outcome.unwrap()


def in_batches(items: Iterable[T]) -> Iterator[list[T]]:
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
