import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from services.batch import run_batch
from services.errors import LatidoError, MissingRateError
from services.execution import cluster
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
    return [(x.name, x.result, x.error and x.error.code) for x in run_batch(task, paths, ReadOptions(), **where)]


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
    with pytest.raises(LatidoError) as caught:
        run(make_task(), paths[:1], scheduler=scheduler[0])
    assert caught.value.message.values["reason"].code == "cluster_no_worker"


def test_a_worker_with_other_code_refuses_the_work():
    with pytest.raises(LatidoError) as caught:
        cluster._work_here("another version", abs, [-1])
    assert caught.value.code == "cluster_other_version"


def test_a_cluster_gives_a_bad_file_the_error_that_it_gets_here(paths, scheduler, tmp_path):
    address, start_workers = scheduler
    start_workers(1)
    (bare := tmp_path / "bare.csv").write_text("\n".join(map(str, synthetic_record().trace("II"))))
    bad, good = run_batch(summarise, [bare, paths[0]], ReadOptions(), scheduler=address)
    (here,) = run_batch(summarise, [bare], ReadOptions())
    assert (bad.name, type(bad.error), bad.error.code) == ("bare", MissingRateError, here.error.code)
    assert (good.name, good.result["record"]) == ("r00", "r00")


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
