import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from services.errors import MissingRateError
from services.execution.outcome import CRASHED
from services.execution.processes import CHUNKS_AHEAD, NICENESS, count_processes, map_in_processes
from services.execution.tasks import CancelledError, Progress
from services.messages import Message

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and nice")


@pytest.mark.parametrize(("processes", "chunk"), [(2, 4), (1, 1)])
def test_an_item_that_always_kills_its_process_costs_only_itself(processes, chunk):
    def square(number):
        return os.kill(os.getpid(), signal.SIGKILL) if number == 7 else number**2

    outcomes = map_in_processes(square, range(60), processes, chunk=chunk)
    results = [(number, x.error.code if x.error else x.result) for number, x in outcomes]
    assert results == [(number, CRASHED.code if number == 7 else number**2) for number in range(60)]


@pytest.mark.parametrize("processes", [0, 1])
def test_an_error_keeps_its_class_and_message_and_a_fault_is_only_named(processes):
    def fail(name):
        raise MissingRateError(Message("no_rate", "{name} has no rate.", name=name)) if name == "a" else KeyError(name)

    (_, refused), (_, faulty) = map_in_processes(fail, ["a", "Jones"], processes)
    with pytest.raises(MissingRateError) as caught:
        refused.unwrap()
    assert (caught.value.code, caught.value.message.values) == ("no_rate", {"name": "a"})
    assert faulty.error.message.values["kind"] == "KeyError"
    assert "Jones" not in faulty.error.message


def test_a_slow_reader_holds_the_work_back():
    handed_out = []
    with closing(map_in_processes(abs, (handed_out.append(x) or x for x in range(10_000)), 2)) as outcomes:
        assert [next(outcomes)[1].result for _ in range(20)] == list(range(20))
        time.sleep(0.2)
    assert len(handed_out) <= 20 + 2 * CHUNKS_AHEAD


@pytest.mark.parametrize("cancelled", [False, True])
def test_work_that_is_dropped_or_cancelled_stops_its_processes_at_once(cancelled):
    progress = Progress()
    outcomes = map_in_processes(lambda s: time.sleep(s) or os.getpid(), [0] + [600] * 20, 2, progress)
    process_id = next(outcomes)[1].result
    if cancelled:
        threading.Timer(0.1, progress.cancelled.set).start()
        with pytest.raises(CancelledError):
            next(outcomes)
    outcomes.close()
    with pytest.raises(ProcessLookupError):
        os.kill(process_id, 0)


def test_only_background_work_has_low_priority():
    niceness = [x.result for progress in (None, Progress()) for _, x in map_in_processes(os.nice, [0], 1, progress)]
    assert niceness == [os.nice(0), min(19, os.nice(0) + NICENESS)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_workers_are_forked_unless_there_is_a_thread_when_the_first_item_comes():
    code = """
import sys, threading, time
from services.execution.processes import map_in_processes
sys.inherited = True
def items(threaded):
    if threaded:
        threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
    yield "hasattr(__import__('sys'), 'inherited')"
print([x.result for threaded in (False, True) for _, x in map_in_processes(eval, items(threaded), 1)])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[True, False]\n"


def test_a_process_is_started_only_where_it_pays_or_was_asked_for():
    asked = [(19, None), (500, 1), (1, 4), (3, 4), (500, 4)]
    assert [count_processes(*x) for x in asked] == [0, 0, 0, 3, 4]
    assert count_processes(20, None) in (1, 2)
