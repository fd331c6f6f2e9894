"""Runs one task over many recordings, on this machine's cores or on a Dask cluster."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from services.analysis import Analysis
from services.errors import LatidoError
from services.execution.outcome import Outcome, attempt
from services.execution.processes import count_processes, map_in_order, map_in_processes
from services.formats import read_record
from services.formats.options import ReadOptions
from services.record import Record

T = TypeVar("T")
Task = Callable[[Analysis], T]
CHUNK_RECORDS = 16  # sent to a process at once: fewer would cost more in handing over
CHUNK_BYTES = 2_000_000  # of samples, sent to a cluster at once


def run_batch(
    task: Task[T], paths: Sequence[Path], options: ReadOptions, *, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Outcome[T]]:
    """An outcome for each path, in order. Neither a bad record nor a process that dies stops the others."""
    if scheduler:
        done = yield from _run_on_cluster(task, paths, options, scheduler)
        paths = paths[done:]
    work = partial(_run_on_file, task, options)
    for path, outcome in map_in_processes(work, paths, count_processes(len(paths), jobs), chunk=CHUNK_RECORDS):
        yield replace(outcome, name=path.stem)


def _run_on_cluster(
    task: Task[T], paths: Sequence[Path], options: ReadOptions, scheduler: str
) -> Generator[Outcome[T], None, int]:
    """Files are read here and their samples sent. Returns how many were done: not all, if the cluster was lost."""
    from services.execution.cluster import ClusterLostError, ClusterPool

    done = 0
    with closing(ClusterPool(scheduler, _count_bytes)) as pool:
        try:
            for _, outcome in map_in_order(pool, partial(_run_on_record, task), _read_chunks(paths, options)):
                yield replace(outcome, name=paths[done].stem)
                done += 1
        except ClusterLostError as error:
            if not done:
                raise LatidoError(
                    "cluster_unusable", "{reason} Start the cluster, or leave out --scheduler.", reason=error.message
                ) from error
            logging.getLogger(__name__).warning("%s The remaining records are done on this machine.", error)
    return done


def _read_chunks(paths: Sequence[Path], options: ReadOptions) -> Iterator[list[Outcome[Record]]]:
    chunk: list[Outcome[Record]] = []
    for number, path in enumerate(paths, start=1):
        chunk.append(attempt(partial(read_record, options=options), path))
        if number == len(paths) or len(chunk) == CHUNK_RECORDS or sum(map(_count_bytes, chunk)) >= CHUNK_BYTES:
            yield chunk
            chunk = []


def _count_bytes(read: Outcome[Record]) -> int:
    return read.result.samples_mv.nbytes if read.result else 0


def _run_on_file(task: Task[T], options: ReadOptions, path: Path) -> T:
    return task(Analysis(read_record(path, options)))


def _run_on_record(task: Task[T], read: Outcome[Record]) -> T:
    return task(Analysis(read.unwrap()))
