"""The commands and the beat detector against their peers. `benchmarks.speed` runs this."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
from scipy import signal

from benchmarks.reporting import print_header, print_row, time_processor_s
from services.analysis import Analysis
from services.formats import read_record, write_record
from services.record import Record
from services.signal.detection import Detection

ROUNDS = 5  # each times Latido and its peer back to back, and the median round is reported
FOLDER_RECORDS = 400
PEER_RECORDS = 6  # in each round: NeuroKit2 would need ten minutes for the whole folder
HOUR_S = 3600


@dataclass(frozen=True)
class Cost:
    processor_s: float
    wall_s: float


def make_folder(resting: Record, folder: Path) -> list[Path]:
    """WFDB records that differ in heart rate, size, noise, hum and sex, from one real ECG of 10 s."""
    rng, count = np.random.default_rng(0), resting.sample_count
    twice = np.tile(resting.samples_mv, 2)
    for number in range(FOLDER_RECORDS):
        samples = signal.resample_poly(twice, rng.integers(16, 23), 20, axis=1)[:, :count] * rng.uniform(0.8, 1.5)
        samples += rng.normal(0, 0.008, samples.shape)
        samples += 0.02 * np.sin(2 * np.pi * 50 * resting.times_s) * (number % 8 == 0)
        record = replace(resting, samples_mv=samples, age_years=50, sex="male" if number % 2 else "female")
        write_record(record, folder / f"record{number}.hea")
    return sorted(folder.glob("*.hea"))


def compare_with_peers(paths: Sequence[Path], holters: Sequence[Record], only: str | None) -> None:
    """`paths` are 12-lead records of 10 s. The first leads of `holters`, joined and repeated, make the hour."""
    print_header("Work", "Against", "Its time", "Latido's", "Ratio")
    if only in (None, "analyze"):
        compare_analyze(paths)
    if only in (None, "cores"):
        compare_cores(paths)
    if only in (None, "beats"):
        compare_beats(holters)
    if only in (None, "help"):
        compare_help()


def compare_analyze(paths: Sequence[Path]) -> None:
    process_leads(read_record(paths[0]).keep_leads(["II"]))  # its imports are not counted
    rounds = []
    for number in range(ROUNDS):
        sample = [read_record(paths[(number + ROUNDS * k) % len(paths)]) for k in range(PEER_RECORDS)]
        theirs_s = sum(map(process_leads, sample)) / len(sample)
        all_s, first_s = (run_analyze(some, jobs=1).processor_s for some in (paths, paths[:1]))
        rounds.append((theirs_s, all_s / len(paths), (all_s - first_s) / max(1, len(paths) - 1)))
    work = f"`latido analyze`, file to findings, per record of {len(paths)} on one core, start-up included"
    report(work, "NeuroKit2's `ecg_process` on each of the 12 leads", [x[:2] for x in rounds], "{:.0f} times as fast")
    report("The same, without start-up", "the same", [x[::2] for x in rounds], "{:.0f} times as fast")


def compare_cores(paths: Sequence[Path]) -> None:
    rounds = [(run_analyze(paths, jobs=1).wall_s, run_analyze(paths, jobs=2).wall_s) for _ in range(ROUNDS)]
    report(f"A folder of {len(paths)} records on two cores, by the clock", "one core", rounds, "{:.2f} times as fast")


def compare_beats(holters: Sequence[Record]) -> None:
    from sleepecg import detect_heartbeats

    rate_hz = holters[0].rate_hz
    joined = np.concatenate([record.samples_mv[0] for record in holters if record.rate_hz == rate_hz])
    hour = Record("hour", np.resize(joined, (1, round(HOUR_S * rate_hz))), rate_hz, holters[0].leads[:1])
    works = (
        lambda: detect_heartbeats(hour.samples_mv[0], rate_hz),
        lambda: Detection(hour).list_beats(),
        lambda: Analysis(replace(hour)).beats,  # a copy, since a record's parts are remembered
    )
    rounds = [tuple(map(time_processor_s, works)) for _ in range(1 + 3 * ROUNDS)][1:]
    for work, column in (
        (f"Beats in an hour of one lead at {rate_hz:g} Hz: filtered, found, aligned and sorted by shape", 1),
        ("The same hour opened as a Holter: in parts, with its clean trace, quality, noise and ectopic beats", 2),
    ):
        pairs = [(times_s[0], times_s[column]) for times_s in rounds]
        report(work, "SleepECG's `detect_heartbeats`", pairs, "{:.1f} times its time", inverse=True)


def compare_help() -> None:
    commands = (("-c", "import neurokit2"), ("-m", "app", "--help"))
    rounds = [tuple(run_python(*words).processor_s for words in commands) for _ in range(ROUNDS)]
    report("`latido --help`", "importing NeuroKit2", rounds, "{:.2f} of its time", inverse=True)


def report(work: str, peer: str, rounds: Sequence[Sequence[float]], ratio: str, *, inverse: bool = False) -> None:
    """From (the peer's time, Latido's) in each round."""
    theirs_s, ours_s = sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]
    times = (f"{x:.2f} s" if x >= 0.5 else f"{1000 * x:.0f} ms" for x in (theirs_s, ours_s))
    print_row(work, peer, *times, ratio.format(ours_s / theirs_s if inverse else theirs_s / ours_s))


def process_leads(record: Record) -> float:
    """NeuroKit2's processor time for every lead. One on which it fails counts only until then."""
    import neurokit2

    began_s = time.process_time()
    for trace in record.samples_mv:
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            neurokit2.ecg_process(trace, sampling_rate=round(record.rate_hz))
    return time.process_time() - began_s


def run_analyze(paths: Sequence[Path], *, jobs: int) -> Cost:
    return run_python("-m", "app", "analyze", *map(str, paths), "--json", "--jobs", str(jobs))


def run_python(*words: str) -> Cost:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    before, began_s = os.times(), time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, env=one_thread, stdout=DEVNULL, stderr=DEVNULL)
    wall_s, after = time.perf_counter() - began_s, os.times()
    return Cost(after.children_user + after.children_system - before.children_user - before.children_system, wall_s)
