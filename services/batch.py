"""Runs one task over many recordings, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Generic, TypeVar

from services.analysis import Analysis
from services.errors import UNEXPECTED, LatidoError
from services.formats import read_record
from services.formats.options import ReadOptions
from services.record import Record

T = TypeVar("T")
RECORDS_PER_PROCESS = 50  # starting a process costs about as much as this many records
CLUSTER_BATCH = 256  # records held in memory at once on their way to the cluster
CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A record's result, or the error that stands in its place."""

    name: str
    result: T | None = None
    error: LatidoError | None = None


def run_batch(
    task: Callable[[Analysis], T],
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Outcome[T]]:
    """An outcome for each path, in order. One bad record does not stop the others."""
    if scheduler:
        yield from _run_on_cluster(task, paths, options, scheduler)
        return
    from joblib import Parallel, cpu_count, delayed

    jobs = min(jobs or min(cpu_count(), len(paths) // RECORDS_PER_PROCESS), len(paths)) or 1
    yield from Parallel(jobs, return_as="generator")(delayed(_read_and_run)(task, path, options) for path in paths)


def _run_on_cluster(
    task: Callable[[Analysis], T], paths: Sequence[Path], options: ReadOptions, scheduler: str
) -> Iterator[Outcome[T]]:
    """Files are read here and their samples sent, so the workers need Latido but no shared disk."""
    from joblib import Parallel, delayed, parallel_config

    try:
        from distributed import Client
    except ImportError as error:
        raise LatidoError('A scheduler needs Dask. In the Latido folder, run: pip install ".[cluster]"') from error
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise LatidoError(f"No Dask scheduler answers at {scheduler}. Start it, or check the address.") from error
    read = (_read(path, options) for path in paths)
    with client, parallel_config(backend="dask"):
        while batch := list(islice(read, CLUSTER_BATCH)):
            yield from Parallel(n_jobs=-1)(delayed(_run)(task, outcome) for outcome in batch)


def _read_and_run(task: Callable[[Analysis], T], path: Path, options: ReadOptions) -> Outcome[T]:
    return _run(task, _read(path, options))


def _read(path: Path, options: ReadOptions) -> Outcome[Record]:
    return _attempt(path.stem, lambda: read_record(path, options))


def _run(task: Callable[[Analysis], T], read: Outcome[Record]) -> Outcome[T]:
    record = read.result
    return _attempt(read.name, lambda: task(Analysis(record))) if record else Outcome(read.name, error=read.error)


def _attempt(name: str, work: Callable[[], T]) -> Outcome[T]:
    try:
        return Outcome(name, work())
    except LatidoError as error:
        return Outcome(name, error=error)
    except Exception as error:
        if os.environ.get("LATIDO_DEBUG"):
            raise
        return Outcome(name, error=LatidoError(f"{UNEXPECTED} ({error!r})"))
