import operator
import os
import stat
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from services.errors import LatidoError
from services.execution.jobs import Jobs
from services.signal.transforms.emd import EnsembleSettings, decompose_eemd

NOISE = np.random.default_rng(0).normal(size=200)
QUICK = partial(decompose_eemd, NOISE, 100, EnsembleSettings(trials=2))
ENDLESS = partial(decompose_eemd, NOISE, 100, EnsembleSettings(trials=40_000))


def wait_for(jobs, key, condition=lambda state: not state.active):
    deadline = time.monotonic() + 60
    while not condition(state := jobs.state(key)):
        assert time.monotonic() < deadline, state
        time.sleep(0.02)
    return state


def test_the_queue_is_bounded_and_moves_on_when_a_job_is_cancelled():
    jobs = Jobs(most_running=1, most_waiting=2)
    jobs.start("endless", ENDLESS)
    try:
        assert 0 < wait_for(jobs, "endless", lambda state: state.share > 0).share < 1
        for key in ("dropped", "quick", "quick", "endless"):
            jobs.start(key, QUICK)
        assert jobs.state("quick").stage == "waiting"
        with pytest.raises(LatidoError, match="busy"):
            jobs.start("one too many", QUICK)
        jobs.cancel("dropped")
        assert wait_for(jobs, "dropped").stage == "cancelled"
    finally:
        jobs.cancel("endless")
    assert wait_for(jobs, "endless").stage == "cancelled"
    assert jobs.result("endless") is None
    assert wait_for(jobs, "quick").stage == "done"
    np.testing.assert_array_equal(jobs.result("quick").modes_mv, QUICK().modes_mv)

    jobs.cache.delete("result quick")
    assert jobs.state("quick").stage == "new"


@pytest.mark.parametrize(
    ("work", "message"),
    [(partial(decompose_eemd, 0 * NOISE, 100, EnsembleSettings()), "flat"), (operator.neg, "stopped unexpectedly")],
)
def test_a_failure_is_a_sentence(work, message):
    jobs = Jobs()
    jobs.start("bad", work)
    state = wait_for(jobs, "bad")
    assert state.stage == "failed"
    assert message in state.message


@pytest.mark.skipif(os.name == "nt", reason="Windows has no mode bits")
def test_the_cache_is_private():
    jobs = Jobs()
    assert stat.S_IMODE(Path(jobs.cache.directory).stat().st_mode) == 0o700
