"""Maps work over other processes and gives the outcomes back in order, even if some of those processes die."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar

from services.errors import LatidoError
from services.execution.outcome import CRASHED, Outcome, attempt
from services.execution.tasks import TICK_S, Progress

Item = TypeVar("Item")
T = TypeVar("T")

RECORDS_PER_PROCESS = 10  # starting a process costs about as much as this many short records
ATTEMPTS_ALONE = 2  # an item is given up once it has had the workers to itself this often, and they still died
# For each process: enough that none waits while results are saved, and all that is ever held in memory.
CHUNKS_AHEAD, ITEMS_AHEAD = 16, 64
NICENESS = 10

_share_pipe: Connection  # in a worker, the way to tell its pool how far the work is


class Pool(Protocol):
    def has_room(self, waiting: Sequence[Sequence[Any]]) -> bool:
        """Whether to send another chunk while these are under way."""

    def submit(self, work: Callable[[Any], Any], chunk: Sequence[Any]) -> Any:
        """Start the work on each item, and give a future for `collect`."""

    def collect(self, future: Any) -> list[Outcome[Any]] | None:
        """The chunk's outcomes, or None if its worker died."""


def count_processes(record_count: int, jobs: int | None) -> int:
    """How many processes to start: `jobs`, or up to one a core. It is 0 where the caller's own thread is quicker."""
    if jobs == 1 or record_count < (2 if jobs else 2 * RECORDS_PER_PROCESS):
        return 0
    from joblib import cpu_count

    return min(jobs, record_count) if jobs else min(cpu_count(), record_count // RECORDS_PER_PROCESS)


def map_in_processes(
    work: Callable[[Item], T], items: Iterable[Item], processes: int, progress: Progress | None = None, chunk: int = 1
) -> Generator[tuple[Item, Outcome[T]], None, None]:
    """Each item with its outcome, in order. With 0 `processes` the work is done in this thread.

    Up to `chunk` items are handed over at once. For `progress`, see `ProcessPool`.
    """
    if processes:
        with ProcessPool(processes, progress) as pool:
            yield from map_in_order(pool, work, _split(items, processes, chunk))
        return
    for item in items:
        if progress:
            progress.check()
        yield item, attempt(work, item)


def run_in_process(work: Callable[[Callable[[float], None]], T], progress: Progress) -> T:
    """Run `work(report)` in a process of its own. It calls `report` with the share done, from 0 to 1."""
    progress.update(total=1)
    with ProcessPool(1, progress) as pool:
        (outcome,) = pool.collect(pool.submit(work, [_report_share])) or [Outcome(error=LatidoError(CRASHED))]
    if outcome.error and outcome.error.code in (CRASHED.code, "record_fault"):
        raise LatidoError("job_crashed", "The work stopped unexpectedly. Try a shorter window.")
    return outcome.unwrap()


def map_in_order(
    pool: Pool, work: Callable[[Item], T], chunks: Iterator[Sequence[Item]]
) -> Iterator[tuple[Item, Outcome[T]]]:
    """Each item of each chunk with its outcome. An item that kills its worker fails alone."""
    waiting: deque[Sequence[Item]] = deque()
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
        for outcomes in collected:
            chunk = waiting.popleft()
            yield from zip(chunk, outcomes or (_try_alone(pool, work, item) for item in chunk), strict=True)


def attempt_each(work: Callable[[Item], T], chunk: Sequence[Item]) -> list[Outcome[T]]:
    return [attempt(work, item) for item in chunk]


class ProcessPool(AbstractContextManager["ProcessPool"]):
    """joblib's process pool, used directly: `Parallel` drops the whole batch when one process dies.

    Work with a `progress` is background work: it runs at low priority, and stops at once when that is cancelled.
    """

    def __init__(self, size: int, progress: Progress | None = None) -> None:
        self._size = size
        self._progress = progress or Progress()
        stop_heard, self._stop = multiprocessing.Pipe(duplex=False)
        self._shares, share_pipe = multiprocessing.Pipe(duplex=False)
        self._setup = (os.getpid(), stop_heard, share_pipe, NICENESS if progress else 0)
        self._executor: Any = None

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type:  # nobody wants the rest, and the pool's own way to stop trips over waiting work
            self._stop.send(True)
        if self._executor:
            self._executor.shutdown()

    def has_room(self, waiting: Sequence[Sequence[Any]]) -> bool:
        return len(waiting) < CHUNKS_AHEAD * self._size and sum(map(len, waiting)) < ITEMS_AHEAD * self._size

    def submit(self, work: Callable[[Any], Any], chunk: Sequence[Any]) -> Any:
        if self._executor:
            with suppress(BrokenExecutor):
                return self._executor.submit(attempt_each, work, chunk)
            self._executor.shutdown()
        self._executor = self._start()
        return self._executor.submit(attempt_each, work, chunk)

    def collect(self, future: Any) -> list[Outcome[Any]] | None:
        while not self._progress.wait_briefly(future):
            while self._shares.poll():
                self._progress.reach(self._shares.recv())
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
        return ProcessPoolExecutor(self._size, context=context, initializer=_set_up_worker, initargs=self._setup)


def _split(items: Iterable[Item], worker_count: int, most: int) -> Iterator[list[Item]]:
    """Chunks of up to `most` items, which shrink towards the end so that the workers finish together."""
    rest, left = iter(items), len(items) if isinstance(items, Sized) else sys.maxsize
    while chunk := list(islice(rest, min(most, 1 + left // (2 * worker_count)))):
        left -= len(chunk)
        yield chunk


def _try_alone(pool: Pool, work: Callable[[Item], T], item: Item) -> Outcome[T]:
    for _ in range(ATTEMPTS_ALONE):
        if outcomes := pool.collect(pool.submit(work, [item])):
            return outcomes[0]
    return Outcome(error=LatidoError(CRASHED))


def _set_up_worker(parent_id: int, stop: Connection, share_pipe: Connection, niceness: int) -> None:
    global _share_pipe
    _share_pipe = share_pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the parent's to answer
    threading.Thread(target=_follow_parent, args=(parent_id, stop), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(niceness)


def _follow_parent(parent_id: int, stop: Connection) -> None:
    """End when told to, or when the parent was killed: a worker would otherwise wait for work for ever."""
    with suppress(OSError):
        while not stop.poll(TICK_S) and (os.getppid() == parent_id or sys.platform == "win32"):
            pass
    os._exit(1)


def _report_share(share: float) -> None:
    _share_pipe.send(share)
