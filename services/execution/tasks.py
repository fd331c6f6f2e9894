"""Work on many records in the background: its progress, the time left, and cancellation."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from services.errors import UNEXPECTED, LatidoError
from services.words import count_records

# A long import must not hold up a comparison, and each running task has a process on every core.
MOST_RUNNING = 3
MOST_WAITING = 32
MOST_KEPT = 64
PACE_WINDOW_S = 30  # the time left follows the recent pace, which a resumed or crowded task changes
PACE_AFTER_S = 2
TICK_S = 0.2


class CancelledError(Exception):
    """Ends a task at the user's wish. What it has saved stays."""


@dataclass(frozen=True)
class TaskState:
    """`done` and `total` count the records of the present `step`. `result` is the work's own, even if it stopped."""

    title: str = ""
    stage: Literal["waiting", "running", "done", "cancelled", "failed"] = "waiting"
    step: str = ""
    done: int = 0
    total: int = 0
    left_s: float | None = None
    message: str = ""
    result: Any = None

    @property
    def active(self) -> bool:
        return self.stage in ("waiting", "running")

    def describe(self) -> str:
        """Such as "Analysing: 1,200 of 19,400 records, about 8 min left"."""
        if self.stage != "running":
            said = {"waiting": "Waiting for other work to finish", "cancelled": "Cancelled. What was done is kept."}
            return said.get(self.stage) or self.message or "Done"
        if not self.total:
            return f"{self.step}…"
        left = "" if self.left_s is None else f", about {_round_time(self.left_s)} left"
        return f"{self.step}: {self.done:,} of {count_records(self.total)}{left}"


def _round_time(time_s: float) -> str:
    if time_s < 55:
        return f"{max(5, 5 * round(time_s / 5))} s"
    return f"{round(time_s / 60)} min" if time_s < 6000 else f"{time_s / 3600:.1f} h"


class Progress:
    """What work reports to, and how it learns that it was cancelled. `watch` is told of every change."""

    def __init__(self, title: str = "", watch: Callable[[TaskState], None] = lambda state: None) -> None:
        self.state = TaskState(title)
        self.cancelled = threading.Event()
        self.stopped = threading.Event()
        self._watch = watch
        self._counts: deque[tuple[float, int]] = deque()

    def begin(self, step: str, total: int = 0) -> None:
        self.check()
        self._counts.clear()
        self.update(stage="running", step=step, done=0, total=total, left_s=None)

    def advance(self, count: int = 1) -> None:
        now, done = time.monotonic(), self.state.done + count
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

    def update(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes)
        self._watch(self.state)


class Tasks:
    """A bounded queue. A task's id names its input, so asking twice, or from two tabs, does the work once."""

    def __init__(self) -> None:
        self._slots = threading.Semaphore(MOST_RUNNING)
        self._lock = threading.Lock()
        self._tasks: dict[str, Progress] = {}

    def start(
        self, task_id: str, title: str, work: Callable[[Progress], Any], finish: Callable[[], None] = lambda: None
    ) -> str:
        """Queue `work`. `finish` follows it in any case, even if it is cancelled before it starts."""
        with self._lock:
            if task_id in self._tasks and self._tasks[task_id].state.active:
                return task_id
            ended = [key for key, progress in self._tasks.items() if not progress.state.active]
            if len(self._tasks) - len(ended) >= MOST_RUNNING + MOST_WAITING:
                raise LatidoError("The server is busy with other slow work. Try again in a minute.")
            for key in (*ended[:-MOST_KEPT], task_id):
                self._tasks.pop(key, None)
            progress = self._tasks[task_id] = Progress(title)
        threading.Thread(target=self._run, args=(work, finish, progress), daemon=True).start()
        return task_id

    def state(self, task_id: str) -> TaskState:
        if progress := self._tasks.get(task_id):
            return progress.state
        return TaskState(stage="failed", message="Latido was restarted while at this work. What was finished is kept.")

    def states(self) -> dict[str, TaskState]:
        with self._lock:
            return {task_id: progress.state for task_id, progress in self._tasks.items()}

    def cancel(self, task_id: str) -> None:
        if progress := self._tasks.get(task_id):
            progress.cancelled.set()

    def stop(self) -> None:
        """For when the program ends: the work is left as a kill would leave it, to be resumed."""
        with self._lock:
            running = list(self._tasks.values())
        for progress in running:
            progress.stopped.set()

    def dismiss(self, task_id: str) -> None:
        """Forget a task that has ended."""
        with self._lock:
            if not self.state(task_id).active:
                self._tasks.pop(task_id, None)

    def _run(self, work: Callable[[Progress], Any], finish: Callable[[], None], progress: Progress) -> None:
        end: dict[str, Any] = {"stage": "done"}
        try:
            while not self._slots.acquire(timeout=TICK_S):
                progress.check()
            try:
                progress.begin("Starting")
                work(progress)
            finally:
                self._slots.release()
        except CancelledError:
            end = {"stage": "cancelled"}
        except LatidoError as error:
            end = {"stage": "failed", "message": str(error)}
        except Exception:
            if progress.stopped.is_set():
                return
            logging.getLogger("latido").exception("A task failed")
            end = {"stage": "failed", "message": UNEXPECTED}
        finish()
        progress.update(left_s=None, **end)
