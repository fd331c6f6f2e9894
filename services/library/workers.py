"""Spreads work over the cores, in processes that yield to the pages and end with the one that started them."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import TypeVar

from services.errors import UNEXPECTED, LatidoError
from services.library.tasks import Progress

Item = TypeVar("Item")
T = TypeVar("T")

FEW_RECORDS = 20  # starting a process costs more than this many
AHEAD_PER_PROCESS = 16  # keeps every process busy while results are saved, and memory flat
NICENESS = 10
TICK_S = 0.2  # how soon a cancellation is noticed
CRASHED = "Working on this record took more memory than there is, or crashed. Try a shorter part of it."


def count_processes(record_count: int, jobs: int | None) -> int:
    """Every core unless `jobs` says otherwise; none where the caller's own thread does it sooner."""
    from joblib import cpu_count

    if record_count <= FEW_RECORDS or jobs == 1:
        return 0
    return min(jobs or cpu_count(), -(-record_count // FEW_RECORDS))


def spread(
    work: Callable[[Item], T], items: Iterable[Item], processes: int, progress: Progress
) -> Iterator[tuple[Item, T | LatidoError]]:
    """Each item with its result or its error, in order. An item that kills its process fails alone."""
    waiting = iter(items)
    if not processes:
        for item in waiting:
            progress.check()
            yield item, attempt(work, item)
        return
    while True:
        under_way: deque[tuple[Item, Future[T | LatidoError]]] = deque()
        with suppress(BrokenProcessPool), _start_pool(processes) as pool:
            while True:
                for item in islice(waiting, processes * AHEAD_PER_PROCESS - len(under_way)):
                    under_way.append((item, _submit(pool, work, item)))
                if not under_way:
                    return
                result = await_result(under_way[0][1], progress)
                yield under_way.popleft()[0], result
        yield from _retry_singly(work, deque(item for item, _ in under_way), progress)


def attempt(work: Callable[[Item], T], item: Item) -> T | LatidoError:
    try:
        return work(item)
    except LatidoError as error:
        return type(error)(str(error))  # without the frames, which hold the samples
    except MemoryError:
        return LatidoError(CRASHED)
    except Exception as error:
        if os.environ.get("LATIDO_DEBUG"):
            raise
        if (log := logging.getLogger("latido")).hasHandlers():
            log.exception("A record could not be processed")
        return LatidoError(f"{UNEXPECTED} ({type(error).__name__})")


def _retry_singly(
    work: Callable[[Item], T], suspects: deque[Item], progress: Progress
) -> Iterator[tuple[Item, T | LatidoError]]:
    while suspects:
        with _start_pool(1) as pool:
            try:
                while suspects:
                    result = await_result(_submit(pool, work, suspects[0]), progress)
                    yield suspects.popleft(), result
            except BrokenProcessPool:
                yield suspects.popleft(), LatidoError(CRASHED)


def _submit(pool: ProcessPoolExecutor, work: Callable[[Item], T], item: Item) -> Future[T | LatidoError]:
    try:
        return pool.submit(attempt, work, item)
    except BrokenProcessPool as error:
        refused: Future[T | LatidoError] = Future()
        refused.set_exception(error)
        return refused


def await_result(future: Future[T], progress: Progress) -> T:
    while True:
        progress.check()
        if wait([future], TICK_S).done:
            return future.result()


@contextmanager
def _start_pool(processes: int) -> Iterator[ProcessPoolExecutor]:
    """Spawning works alike on every system, and forking a server with threads is unsafe."""
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    with lifeline, ProcessPoolExecutor(processes, context, _prepare_process, (lifeline,)) as pool, held_end:
        yield pool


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
