"""Slow work in background threads: a bounded queue, with progress, the time left, and cancellation."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from services.errors import UNEXPECTED, LatidoError
from services.messages import N_, Message

PACE_WINDOW_S = 30  # the time left follows the recent pace, which a resumed or crowded task changes
PACE_AFTER_S = 2
TICK_S = 0.2  # how soon a cancellation is noticed

_CANCELLED = Message("task_cancelled", "Cancelled. What was done is kept.")
_LOST = Message("task_lost", "Latido was restarted while at this work. What was finished is kept.")


class CancelledError(Exception):
    """Ends a task at the user's wish. What it has saved stays."""


@dataclass(frozen=True)
class TaskState:
    """`done` and `total` count the work of the present `step`, and `message` says why a task ended early.

    `result` is what the work returned, or what it had set by the time it stopped.
    """

    title: str = ""
    stage: Literal["waiting", "running", "done", "cancelled", "failed"] = "waiting"
    step: str = ""
    done: float = 0
    total: int = 0
    left_s: float | None = None
    message: str = ""
    result: Any = None

    @property
    def active(self) -> bool:
        return self.stage in ("waiting", "running")


class Progress:
    """What work reports to, and how it learns that it was cancelled. `watch` is told of every change."""

    def __init__(self, title: str = "", watch: Callable[[TaskState], None] = lambda state: None) -> None:
        self.state = TaskState(title)
        self.cancelled, self.stopped, self.ended = threading.Event(), threading.Event(), threading.Event()
        self.updated_at = time.monotonic()
        self._watch = watch
        self._counts: deque[tuple[float, float]] = deque()

    def begin(self, step: str, total: int = 0) -> None:
        self.check()
        self._counts.clear()
        self.update(stage="running", step=step, done=0, total=total, left_s=None)

    def advance(self, count: int = 1) -> None:
        self.reach(self.state.done + count)

    def reach(self, done: float) -> None:
        now = time.monotonic()
        self._counts.append((now, done))
        while len(self._counts) > 2 and now - self._counts[1][0] > PACE_WINDOW_S:
            self._counts.popleft()
        then, done_then = self._counts[0]
        paced = now - then >= PACE_AFTER_S and done > done_then
        self.update(done=done, left_s=(self.state.total - done) * (now - then) / (done - done_then) if paced else None)

    def check(self) -> None:
        if self.stopped.is_set():
            raise SystemExit  # which ends only this thread, and without a word
        if self.cancelled.is_set():
            raise CancelledError

    def wait_briefly(self, future: Future[Any]) -> bool:
        """Whether the future is done within a tick. A loop over this notices a cancellation."""
        self.check()
        with suppress(TimeoutError):
            future.exception(TICK_S)
        return future.done()

    def update(self, **changes: Any) -> None:
        self.updated_at, self.state = time.monotonic(), replace(self.state, **changes)
        self._watch(self.state)


class Tasks:
    """A bounded queue. A task's id names its input, so asking twice, or from two tabs, does the work once.

    Three run at once, since a long import must not hold up a comparison; more would crowd the cores.
    The last `kept` tasks that ended are remembered with their results, each for `keep_s`.
    """

    def __init__(self, running: int = 3, waiting: int = 32, kept: int = 64, keep_s: float = math.inf) -> None:
        self._capacity, self._kept, self._keep_s = running + waiting, kept, keep_s
        self._slots = threading.Semaphore(running)
        self._lock = threading.RLock()
        self._tasks: dict[str, Progress] = {}

    def start(
        self, task_id: str, title: str, work: Callable[[Progress], Any], finish: Callable[[], None] = lambda: None
    ) -> str:
        """Queue `work`. `finish` follows it in any case, even if it is cancelled before it starts."""
        with self._lock:
            if self.state(task_id).active:
                return task_id
            if sum(state.active for state in self.states().values()) >= self._capacity:
                raise LatidoError("server_busy", "The server is busy with other slow work. Try again in a minute.")
            self.dismiss(task_id)
            progress = self._tasks[task_id] = Progress(title)
        threading.Thread(target=self._run, args=(work, finish, progress), daemon=True).start()
        return task_id

    def state(self, task_id: str) -> TaskState:
        return self.states().get(task_id) or TaskState(stage="failed", message=_LOST)

    def states(self) -> dict[str, TaskState]:
        with self._lock:
            ended = [(x.updated_at, task_id) for task_id, x in self._tasks.items() if not x.state.active]
            for later, (ended_at, task_id) in enumerate(sorted(ended, reverse=True)):
                if later >= self._kept or time.monotonic() - ended_at > self._keep_s:
                    del self._tasks[task_id]
            return {task_id: progress.state for task_id, progress in self._tasks.items()}

    def wait(self, task_id: str, timeout_s: float) -> TaskState:
        """The task's state once it has ended, or after this time."""
        if progress := self._tasks.get(task_id):
            progress.ended.wait(timeout_s)
        return self.state(task_id)

    def cancel(self, task_id: str) -> None:
        if progress := self._tasks.get(task_id):
            progress.cancelled.set()

    def stop(self) -> None:
        """For when the program ends: the work is left as a kill would leave it, to be resumed."""
        with self._lock:
            for progress in self._tasks.values():
                progress.stopped.set()

    def dismiss(self, task_id: str) -> None:
        """Forget a task that has ended."""
        with self._lock:
            if not self.state(task_id).active:
                self._tasks.pop(task_id, None)

    def _run(self, work: Callable[[Progress], Any], finish: Callable[[], None], progress: Progress) -> None:
        try:
            while not self._slots.acquire(timeout=TICK_S):
                progress.check()
            try:
                progress.begin(N_("Starting"))
                end = {"stage": "done", "result": work(progress)}
            finally:
                self._slots.release()
        except CancelledError:
            end = {"stage": "cancelled", "message": _CANCELLED}
        except LatidoError as error:
            end = {"stage": "failed", "message": error.message}
        except Exception:
            if progress.stopped.is_set():
                return
            logging.getLogger("latido").exception("A task failed")
            end = {"stage": "failed", "message": UNEXPECTED}
        finish()
        progress.update(left_s=None, **end)
        progress.ended.set()
