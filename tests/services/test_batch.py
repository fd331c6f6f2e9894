import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from services.batch import run_batch
from services.errors import CannotAnswerError, LatidoError
from services.execution import cluster
from services.execution.processes import CHUNKS_AHEAD, LocalPool, map_in_order, split_evenly
from services.features.catalogue import compute_features
from services.formats import write_record
from services.formats.options import ReadOptions
from services.summary import summarise
from tests.synthetic import synthetic_record

ROOT = Path(__file__).resolve().parents[2]
COUNT = 12
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")


@pytest.fixture(scope="module", autouse=True)
def _one_thread():
    """As the command sets it."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    for number in range(COUNT):
        write_record(synthetic_record(heart_rate_bpm=50 + 5 * number, seed=number), folder / f"r{number:02}.hea")
    return sorted(folder.glob("*.hea"))


@pytest.fixture(scope="module")
def expected(paths):
    return run(make_task(), paths, jobs=1)


@pytest.fixture
def scheduler(tmp_path):
    """Its address, and a function that starts a worker in a process of its own."""
    distributed, workers = pytest.importorskip("distributed"), []
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **settings) as local:

        def start_workers(count):
            flags = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"]
            flags += ["--local-directory", tmp_path]
            command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, *flags]
            workers.extend(subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) for _ in range(count))
            local.wait_for_workers(count, timeout=120)
            return workers

        yield local.scheduler_address, start_workers
        for worker in workers:
            worker.kill()
            worker.wait()


def make_task(kill_at=None, marker=None):
    """Reads a record. At the one named it kills its own process: every time, or only until `marker` exists."""

    def task(analysis):
        if analysis.record.name == kill_at and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return summarise(analysis), compute_features(analysis, ["acm", "rhythm"])

    return task


def run(task, paths, **where):
    return [(x.name, x.result, x.error and str(x.error)) for x in run_batch(task, paths, ReadOptions(), **where)]


def test_each_record_gets_its_own_result_in_order(expected):
    rates_bpm = [reading["measurements"]["heart_rate_bpm"] for _, (reading, _), _ in expected]
    assert rates_bpm == pytest.approx(range(50, 110, 5), abs=0.5)


def test_a_process_that_is_killed_loses_no_record(paths, expected, tmp_path):
    assert run(make_task("r05", tmp_path / "killed"), paths, jobs=2) == expected
    assert (tmp_path / "killed").exists()


def test_a_killed_cluster_worker_loses_no_record(paths, expected, scheduler, tmp_path):
    address, start_workers = scheduler
    workers = start_workers(2)
    assert run(make_task("r05", tmp_path / "killed"), paths, scheduler=address) == expected
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}


def test_records_left_by_a_lost_cluster_are_done_here(paths, expected, scheduler, tmp_path, monkeypatch, caplog):
    address, start_workers = scheduler
    (worker,) = start_workers(1)
    monkeypatch.setattr(cluster, "PATIENCE_S", 1.5)
    assert run(make_task("r11", tmp_path / "killed"), paths, scheduler=address) == expected
    assert worker.poll() == -signal.SIGKILL
    assert "done on this machine" in caplog.text


def test_a_cluster_without_workers_is_refused(paths, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_S", 0.1)
    with pytest.raises(LatidoError, match="no worker"):
        run(make_task(), paths[:1], scheduler=scheduler[0])


def test_a_worker_with_other_code_refuses_the_work():
    with pytest.raises(LatidoError, match="same Latido"):
        cluster._work_here("another version", abs, [-1])


def test_an_item_that_always_kills_its_process_costs_only_itself():
    def square(number):
        return os.kill(os.getpid(), signal.SIGKILL) if number == 7 else number**2

    with LocalPool(2) as pool:
        results = list(map_in_order(pool, square, split_evenly(range(60), 2, 4), lambda number: "given up"))
    assert results == ["given up" if number == 7 else number**2 for number in range(60)]


def test_a_slow_reader_holds_the_work_back():
    handed_out = []
    chunks = (handed_out.append(number) or [number] for number in range(10_000))
    with LocalPool(2) as pool:
        results = map_in_order(pool, abs, chunks, pytest.fail)
        assert [next(results) for _ in range(20)] == list(range(20))
        time.sleep(0.2)
    assert len(handed_out) <= 20 + 2 * CHUNKS_AHEAD


def test_a_batch_that_is_dropped_stops_its_processes_at_once():
    with pytest.raises(KeyboardInterrupt), LocalPool(2) as pool:  # noqa: PT012
        process_id = next(
            map_in_order(pool, lambda s: time.sleep(s) or os.getpid(), ([s] for s in [0] + [600] * 20), abs)
        )
        raise KeyboardInterrupt
    with pytest.raises(ProcessLookupError):
        os.kill(process_id, 0)


def test_the_command_writes_the_same_table_with_any_number_of_processes(paths, tmp_path):
    """In a process of its own, the command forks its workers."""
    for jobs in ("1", "3"):
        words = [
            "features",
            *paths[:4],
            "--sets",
            "measurements,acm",
            "--jobs",
            jobs,
            "--out",
            tmp_path / f"{jobs}.csv",
        ]
        subprocess.run([sys.executable, "-m", "app", *words], cwd=ROOT, check=True)
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "3.csv").read_bytes()
    assert len((tmp_path / "1.csv").read_text().splitlines()) == 5


def test_a_reading_does_not_import_the_slow_packages(paths):
    code = "import sys; from app.cli import main; main(['analyze', sys.argv[1]]); print(*sys.modules, sep='\\n')"
    loaded = subprocess.run([sys.executable, "-c", code, paths[0]], cwd=ROOT, capture_output=True, text=True).stdout
    assert "services.inference.acm.model" in loaded.splitlines()
    assert not {"scipy.signal", "scipy.stats", "pandas", "sklearn", "neurokit2", "dash"} & set(loaded.splitlines())


def test_short_records_take_turns_at_each_step_and_a_long_one_is_finished_at_once(tmp_path):
    taken = []

    def in_two_steps(analysis):
        taken.append(f"{analysis.record.name} 1")
        yield
        if analysis.record.name == "b":
            raise CannotAnswerError("Not this one.")
        taken.append(f"{analysis.record.name} 2")
        return analysis.record.duration_s

    for name, duration_s in {"a": 4, "b": 4, "long": 30, "c": 4}.items():
        write_record(synthetic_record(duration_s=duration_s), tmp_path / f"{name}.hea")
    paths = [tmp_path / f"{name}.hea" for name in ("a", "b", "long", "c")]
    outcomes = list(run_batch(in_two_steps, paths, ReadOptions(), jobs=1))
    assert [x.result or str(x.error) for x in outcomes] == [4, "Not this one.", 30, 4]
    assert taken == ["long 1", "long 2", "a 1", "b 1", "c 1", "a 2", "c 2"]
