"""Slow work in processes of its own, with progress and cancellation. Progress and results pass through diskcache."""

import multiprocessing
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from tempfile import TemporaryDirectory
from typing import Any, Literal

import diskcache

from services.errors import LatidoError

# One job at a time leaves the other cores to the pages, and a short queue keeps a class from piling up work.
MOST_RUNNING = 1
MOST_WAITING = 4
CACHE_BYTES = 256 * 2**20
KEEP_S = 3600
# How often a job reports its progress, and how soon its keeper notices that it was cancelled.
TICK_S = 0.1

Work = Callable[[Callable[[float], None]], Any]


@dataclass(frozen=True)
class JobState:
    """`share` is the progress from 0 to 1; `message` says why a job failed."""

    stage: Literal["new", "waiting", "running", "done", "cancelled", "failed"] = "new"
    share: float = 0.0
    message: str = ""

    @property
    def active(self) -> bool:
        return self.stage in ("waiting", "running")


class Jobs:
    """A bounded queue. A job's key names its input, so asking twice, or from two tabs, does the work once."""

    def __init__(self, most_running: int = MOST_RUNNING, most_waiting: int = MOST_WAITING) -> None:
        self._capacity = most_running + most_waiting
        self._slots = threading.Semaphore(most_running)
        self._lock = threading.RLock()
        self._cancellations: dict[str, threading.Event] = {}

    @cached_property
    def cache(self) -> diskcache.Cache:
        """diskcache unpickles what it reads, so its folder is a new one that only this user can enter."""
        self._folder = TemporaryDirectory(prefix="latido-jobs-", ignore_cleanup_errors=True)
        return diskcache.Cache(self._folder.name, size_limit=CACHE_BYTES)

    def start(self, key: str, work: Work) -> None:
        """Queue `work(progress)`, which must be picklable, unless it is under way or done."""
        with self._lock:
            if key in self._cancellations or self.state(key).stage == "done":
                return
            if len(self._cancellations) >= self._capacity:
                raise LatidoError("The server is busy with other slow work. Try again in a minute.")
            self.cache.set(f"state {key}", JobState("waiting"), expire=KEEP_S)
            cancelled = self._cancellations[key] = threading.Event()
        threading.Thread(target=self._keep, args=(key, work, cancelled), daemon=True).start()

    def cancel(self, key: str) -> None:
        with self._lock:
            if cancelled := self._cancellations.get(key):
                cancelled.set()

    def state(self, key: str) -> JobState:
        with self._lock:
            if "cache" not in vars(self):
                return JobState()
            state: JobState = self.cache.get(f"state {key}", JobState())
            if key in self._cancellations:
                return state if state.active else JobState("running", state.share)
            return JobState() if state.stage == "done" and f"result {key}" not in self.cache else state

    def result(self, key: str) -> Any:
        """What the work returned, or None if it is not done or has expired."""
        return self.cache.get(f"result {key}") if self.state(key).stage == "done" else None

    def _keep(self, key: str, work: Work, cancelled: threading.Event) -> None:
        """See one job from the queue to its end, whatever becomes of its process."""
        try:
            while not cancelled.is_set():
                if self._slots.acquire(timeout=TICK_S):
                    self._run(key, work, cancelled)
                    break
        finally:
            with self._lock:
                del self._cancellations[key]
                if self.cache.get(f"state {key}", JobState()).active:
                    failed = JobState("failed", message="The work stopped unexpectedly. Try a shorter window.")
                    self.cache.set(f"state {key}", JobState("cancelled") if cancelled.is_set() else failed, KEEP_S)

    def _run(self, key: str, work: Work, cancelled: threading.Event) -> None:
        # Spawning works alike on Linux, macOS and Windows, and forking a server with threads is unsafe.
        process = multiprocessing.get_context("spawn").Process(target=_work, args=(self.cache, key, work), daemon=True)
        try:
            self.cache.set(f"state {key}", JobState("running"), expire=KEEP_S)
            process.start()
            while process.is_alive() and not cancelled.is_set():
                process.join(TICK_S)
            process.terminate()
            process.join()
        finally:
            self._slots.release()


def _work(cache: diskcache.Cache, key: str, work: Work) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C stops the server, which stops this process
    reported_at = 0.0

    def report(share: float) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= TICK_S:
            reported_at = time.monotonic()
            cache.set(f"state {key}", JobState("running", share), expire=KEEP_S)

    try:
        cache.set(f"result {key}", work(report), expire=KEEP_S)
        cache.set(f"state {key}", JobState("done", 1.0), expire=KEEP_S)
    except LatidoError as error:
        cache.set(f"state {key}", JobState("failed", message=str(error)), expire=KEEP_S)
