"""Spreads work over other processes and gives the results back in order, even if some of those processes die."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from inspect import isgenerator
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from services.errors import UNEXPECTED, LatidoError

T = TypeVar("T")
R = TypeVar("R")
Steps = Generator[None, None, R]  # work that pauses between its steps, and returns its result
ATTEMPTS_ALONE = 2  # an item is given up once it has had the workers to itself this often, and they still died
CHUNKS_AHEAD = 4  # for each worker: enough that none waits for another, and all that is ever held in memory
KEPT_BYTES = 30 << 20  # just under the largest block that glibc will keep
CRASHED = "Working on this record took more memory than there is, or crashed. Try a shorter part of it, or fewer leads."


class Pool(Protocol):
    def has_room(self, waiting: Sequence[Sequence[Any]]) -> bool:
        """Whether to send another chunk while these are under way."""

    def submit(self, work: Callable[[Any], Any], chunk: Sequence[Any]) -> Any:
        """Start the work on each item, and give a future for `collect`."""

    def collect(self, future: Any) -> list[Any] | None:
        """The chunk's results, or None if its worker died."""


def map_in_order(
    pool: Pool, work: Callable[[T], R | Steps[R]], chunks: Iterator[Sequence[T]], give_up: Callable[[T], R]
) -> Iterator[R]:
    """The result for each item of each chunk. `give_up` stands in for the work on an item that kills its workers."""
    waiting: deque[Sequence[T]] = deque()
    futures: deque[Any] = deque()
    while True:
        while (not waiting or pool.has_room(waiting)) and (chunk := next(chunks, None)):
            waiting.append(chunk)
            futures.append(pool.submit(work, chunk))
        if not waiting:
            return
        collected = [pool.collect(futures.popleft())]
        if collected[0] is None:  # let the rest end too, so that each suspect is then tried alone
            collected += [pool.collect(futures.popleft()) for _ in range(len(futures))]
        for results in collected:
            chunk = waiting.popleft()
            yield from results or (_try_alone(pool, work, item, give_up) for item in chunk)


def _try_alone(pool: Pool, work: Callable[[T], R | Steps[R]], item: T, give_up: Callable[[T], R]) -> R:
    for _ in range(ATTEMPTS_ALONE):
        if results := pool.collect(pool.submit(work, [item])):
            return results[0]
    return give_up(item)


def attempt(work: Callable[[T], R], item: T) -> R | LatidoError:
    """The result, or an error that can be shown. Another kind of exception may quote the file, so it is only named."""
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


def work_through(work: Callable[[T], R | Steps[R]], chunk: Sequence[T]) -> list[R]:
    """Each item's result. Where the work comes in steps, every item takes one before any takes the next.

    A step's code and tables then stay in the processor's cache, which makes a reading about a sixth quicker.
    """
    states: list[Any] = [work(item) for item in chunk]
    while any(map(isgenerator, states)):
        states = [take_step(state) if isgenerator(state) else state for state in states]
    return states


def take_step(steps: Generator[Any, Any, Any]) -> Any:
    """The result if that was the last step, else the steps that remain."""
    try:
        next(steps)
    except StopIteration as end:
        return end.value
    return steps


def split_evenly(items: Sequence[T], worker_count: int, most: int) -> Iterator[list[T]]:
    """Chunks of up to `most` items, which shrink towards the end so that the workers finish together."""
    rest, left = iter(items), len(items)
    while chunk := list(islice(rest, min(most, 1 + left // (2 * worker_count)))):
        left -= len(chunk)
        yield chunk


class LocalPool:
    """joblib's process pool, used directly: `Parallel` drops the whole batch when one process dies."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._stop_heard, self._stop = multiprocessing.Pipe(duplex=False)
        self._executor = self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type:  # nobody wants the rest, and the pool's own way to stop trips over waiting work
            self._stop.send(True)
        self._executor.shutdown()

    def has_room(self, waiting: Sequence[Sequence[Any]]) -> bool:
        return len(waiting) < CHUNKS_AHEAD * self.size

    def submit(self, work: Callable[[Any], Any], chunk: Sequence[Any]) -> Any:
        try:
            return self._executor.submit(work_through, work, chunk)
        except BrokenExecutor:
            self._executor.shutdown()
            self._executor = self._start()
            return self._executor.submit(work_through, work, chunk)

    def collect(self, future: Any) -> list[Any] | None:
        try:
            return future.result()
        except BrokenExecutor:
            return None

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        # A forked worker has nothing to import, but forking is safe only on Linux and from a single thread.
        forks = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork") if forks else None
        warnings.filterwarnings("ignore", "Failed to kill subprocesses")  # without pgrep; workers have none
        follows = (os.getpid(), self._stop_heard)
        return ProcessPoolExecutor(self.size, context=context, initializer=_prepare_worker, initargs=follows)


def keep_freed_memory() -> None:
    """Stop glibc from returning each record's arrays to the system, only to ask for them again page by page.

    It keeps up to twice the size of the largest block that it has seen freed. Elsewhere this does nothing.
    """
    np.empty(KEPT_BYTES, np.uint8)


def _prepare_worker(parent_id: int, stop: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the parent's to answer
    threading.Thread(target=_follow_parent, args=(parent_id, stop), daemon=True).start()
    keep_freed_memory()


def _follow_parent(parent_id: int, stop: Connection) -> None:
    """End when told to, or when the parent was killed: a worker would otherwise wait for work for ever."""
    with suppress(OSError):
        while not stop.poll(1) and (os.getppid() == parent_id or sys.platform == "win32"):
            pass
    os._exit(1)
