import operator
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from services.errors import CannotAnswerError, LatidoError
from services.execution import tasks
from services.execution.processes import run_in_process
from services.execution.tasks import Progress, Tasks
from services.signal.transforms.hilbert import EnsembleSettings, decompose_eemd
from tests.databases import wait_until

NOISE = np.random.default_rng(0).normal(size=200)
QUICK = partial(decompose_eemd, NOISE, 100, EnsembleSettings(trials=2))
ENDLESS = partial(decompose_eemd, NOISE, 100, EnsembleSettings(trials=40_000))


def test_the_queue_is_bounded_and_moves_on_when_a_task_is_cancelled():
    queue, finished = Tasks(running=1, waiting=2), []
    queue.start("endless", "", partial(run_in_process, ENDLESS))
    try:
        assert 0 < wait_until(lambda: queue.state("endless").done) < 1
        queue.start("dropped", "", lambda _: finished.append("work"), lambda: finished.append("finish"))
        for key in ("quick", "quick", "endless"):
            queue.start(key, "", partial(run_in_process, QUICK))
        assert queue.state("quick").stage == "waiting"
        with pytest.raises(LatidoError) as caught:
            queue.start("one too many", "", print)
        assert caught.value.code == "server_busy"
        queue.cancel("dropped")
        assert (queue.wait("dropped", 60).stage, finished) == ("cancelled", ["finish"])
    finally:
        queue.cancel("endless")
    assert (queue.wait("endless", 60).stage, queue.state("endless").result) == ("cancelled", None)
    assert queue.wait("quick", 60).stage == "done"
    np.testing.assert_array_equal(queue.state("quick").result.modes_mv, QUICK().modes_mv)


def test_a_refusal_in_the_process_reaches_the_state():
    flat = partial(decompose_eemd, 0 * NOISE, 100, EnsembleSettings())
    with pytest.raises(CannotAnswerError) as caught:
        flat()
    queue = Tasks()
    state = queue.wait(queue.start("flat", "", partial(run_in_process, flat)), 60)
    assert (state.stage, state.message, state.message.code) == ("failed", caught.value.message, caught.value.code)


@pytest.mark.parametrize("work", [operator.neg, lambda _: __import__("os")._exit(1)])
def test_a_fault_or_a_crash_in_the_process_fails_the_task(work):
    queue = Tasks()
    state = queue.wait(queue.start("bad", "", partial(run_in_process, work)), 60)
    assert (state.stage, state.message.code) == ("failed", "job_crashed")


def test_results_expire_by_number_and_by_age_but_running_tasks_stay(monkeypatch):
    queue, go_on = Tasks(kept=2, keep_s=3600), threading.Event()
    queue.start("running", "", lambda _: go_on.wait(60))
    for key in "abc":
        assert queue.wait(queue.start(key, "", lambda _: 1), 60).result == 1
    assert list(queue.states()) == ["running", "b", "c"]
    later = tasks.time.monotonic() + 3601
    monkeypatch.setattr(tasks.time, "monotonic", lambda: later)
    assert (list(queue.states()), queue.state("c").message.code) == (["running"], "task_lost")
    go_on.set()


def test_the_time_left_follows_the_recent_pace(monkeypatch):
    progress = Progress()
    progress.begin("Analysing", 2000)
    for time_s, count in ((0, 1000), *((x, 20) for x in range(10, 101, 10))):
        monkeypatch.setattr(tasks.time, "monotonic", lambda time_s=time_s: time_s)
        progress.advance(count)
    assert (progress.state.done, progress.state.left_s) == (1200, 400)


def test_a_program_that_stops_its_tasks_does_not_wait_for_their_processes():
    code = """
import functools, time
from services.execution.processes import run_in_process
from services.execution.tasks import Tasks
queue = Tasks()
queue.start("slow", "", functools.partial(run_in_process, lambda report: report(0.5) or time.sleep(600)))
while not queue.state("slow").done:
    time.sleep(0.01)
queue.stop()
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, b"")
