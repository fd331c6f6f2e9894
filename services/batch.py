"""Runs one task over many recordings, on this machine's cores or on a Dask cluster."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import isgenerator
from pathlib import Path
from typing import Any, Generic, TypeVar

from services.analysis import Analysis
from services.errors import LatidoError
from services.execution.processes import (
    CRASHED,
    LocalPool,
    Steps,
    attempt,
    keep_freed_memory,
    map_in_order,
    split_evenly,
    take_step,
    work_through,
)
from services.formats import read_record
from services.formats.options import ReadOptions
from services.record import Record

T = TypeVar("T")
Task = Callable[[Analysis], T | Steps[T]]
RECORDS_PER_PROCESS = 10  # starting a process costs about as much as this many short records
CHUNK_RECORDS = 16  # sent to a process at once: fewer would cost more in handing over
CHUNK_BYTES = 2_000_000  # of samples, sent to a cluster at once
SMALL_BYTES = 1_000_000  # a larger record is finished before the next is read


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A record's result, or the error that stands in its place."""

    name: str
    result: T | None = None
    error: LatidoError | None = None


def run_batch(
    task: Task[T],
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Outcome[T]]:
    """An outcome for each path, in order. Neither a bad record nor a process that dies stops the others."""
    if scheduler:
        done = yield from _run_on_cluster(task, paths, options, scheduler)
        paths = paths[done:]
    work: Callable[[Path], Outcome[T] | Steps[Outcome[T]]] = partial(_read_and_run, task, options)
    jobs = _count_jobs(jobs, len(paths))
    if jobs <= 1:
        keep_freed_memory()
        for first in range(0, len(paths), CHUNK_RECORDS):
            yield from work_through(work, paths[first : first + CHUNK_RECORDS])
        return
    with LocalPool(jobs) as pool:
        yield from map_in_order(pool, work, split_evenly(paths, jobs, CHUNK_RECORDS), lambda path: _give_up(path.stem))


def _count_jobs(asked: int | None, record_count: int) -> int:
    if asked or record_count < 2 * RECORDS_PER_PROCESS:
        return min(asked or 1, record_count)
    from joblib import cpu_count

    return min(cpu_count(), record_count // RECORDS_PER_PROCESS)


def _run_on_cluster(
    task: Task[T], paths: Sequence[Path], options: ReadOptions, scheduler: str
) -> Generator[Outcome[T], None, int]:
    """Files are read here and their samples sent. Returns how many were done: not all, if the cluster was lost."""
    from services.execution.cluster import ClusterLostError, ClusterPool

    done = 0
    with ClusterPool(scheduler, _weigh) as pool:
        try:
            chunks = _read_chunks(paths, options)
            for outcome in map_in_order(pool, partial(_run, task), chunks, lambda read: _give_up(read.name)):
                done += 1
                yield outcome
        except ClusterLostError as error:
            if not done:
                raise LatidoError(f"{error} Start the cluster, or leave out --scheduler.") from error
            logging.getLogger(__name__).warning("%s The remaining records are done on this machine.", error)
    return done


def _read_chunks(paths: Sequence[Path], options: ReadOptions) -> Iterator[list[Outcome[Record]]]:
    chunk: list[Outcome[Record]] = []
    for number, path in enumerate(paths, start=1):
        chunk.append(_read(path, options))
        if number == len(paths) or len(chunk) == CHUNK_RECORDS or sum(map(_weigh, chunk)) >= CHUNK_BYTES:
            yield chunk
            chunk = []


def _weigh(read: Outcome[Record]) -> int:
    return read.result.samples_mv.nbytes if read.result else 0


def _read_and_run(task: Task[T], options: ReadOptions, path: Path) -> Steps[Outcome[T]]:
    return (yield from _run(task, _read(path, options)))


def _read(path: Path, options: ReadOptions) -> Outcome[Record]:
    return _name_outcome(path.stem, attempt(partial(read_record, options=options), path))


def _run(task: Task[T], read: Outcome[Record]) -> Steps[Outcome[T]]:
    if read.result is None:
        return Outcome(read.name, error=read.error)
    answer: Any = attempt(lambda record: task(Analysis(record)), read.result)
    while isgenerator(answer):
        if _weigh(read) <= SMALL_BYTES:
            yield
        answer = attempt(take_step, answer)
    return _name_outcome(read.name, answer)


def _name_outcome(name: str, answer: T | LatidoError) -> Outcome[T]:
    return Outcome(name, error=answer) if isinstance(answer, LatidoError) else Outcome(name, answer)


def _give_up(name: str) -> Outcome[Any]:
    return Outcome(name, error=LatidoError(CRASHED))
