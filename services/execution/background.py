"""Spreads work over the cores, in processes that yield to the pages and end with the one that started them."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from itertools import tee
from multiprocessing.connection import Connection
from typing import TypeVar

from services.errors import LatidoError
from services.execution.processes import CRASHED, attempt, keep_freed_memory, map_in_order, work_through
from services.execution.tasks import Progress

Item = TypeVar("Item")
T = TypeVar("T")

FEW_RECORDS = 20  # starting a process costs more than this many
AHEAD_PER_PROCESS = 16  # keeps every process busy while results are saved, and memory flat
NICENESS = 10
TICK_S = 0.2  # how soon a cancellation is noticed


def count_processes(record_count: int, jobs: int | None) -> int:
    """Every core unless `jobs` says otherwise; none where the caller's own thread does it sooner."""
    from joblib import cpu_count

    if record_count <= FEW_RECORDS or jobs == 1:
        return 0
    return min(jobs or cpu_count(), -(-record_count // FEW_RECORDS))


def spread(
    work: Callable[[Item], T], items: Iterable[Item], processes: int, progress: Progress
) -> Generator[tuple[Item, T | LatidoError], None, None]:
    """Each item with its result or its error, in order. An item that kills its process fails alone."""
    if not processes:
        for item in items:
            progress.check()
            yield item, attempt(work, item)
        return
    sent, answered = tee(items)
    with closing(_BackgroundPool(processes, progress)) as pool:
        results = map_in_order(pool, partial(attempt, work), ([x] for x in sent), lambda _: LatidoError(CRASHED))
        yield from zip(answered, results, strict=True)


def await_result(future: Future[T], progress: Progress) -> T:
    while True:
        progress.check()
        if wait([future], TICK_S).done:
            return future.result()


class _BackgroundPool:
    """A `services.workers.Pool` that can be cancelled. It spawns, since forking a server with threads is unsafe."""

    def __init__(self, size: int, progress: Progress) -> None:
        self._size = size
        self._progress = progress
        self._lifeline, self._held_end = multiprocessing.Pipe(duplex=False)
        self._executor = self._start()

    def has_room(self, waiting: Sequence[object]) -> bool:
        return len(waiting) < AHEAD_PER_PROCESS * self._size

    def submit(self, work: Callable[[Item], T], chunk: Sequence[Item]) -> Future[list[T]]:
        try:
            return self._executor.submit(work_through, work, chunk)
        except BrokenExecutor:
            self._executor.shutdown()
            self._executor = self._start()
            return self._executor.submit(work_through, work, chunk)

    def collect(self, future: Future[list[T]]) -> list[T] | None:
        try:
            return await_result(future, self._progress)
        except BrokenExecutor:
            return None

    def close(self) -> None:
        self._held_end.close()
        self._executor.shutdown()
        self._lifeline.close()

    def _start(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            self._size, multiprocessing.get_context("spawn"), _prepare_process, (self._lifeline,)
        )


def _prepare_process(lifeline: Connection) -> None:
    """The pipe closes when the work ends, is cancelled or is killed, and the process then stops at once."""

    def stop_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    keep_freed_memory()
