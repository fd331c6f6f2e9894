"""What reading a table costs, and how often the checks on rate, unit and kind of signal raise a false alarm.

python -m benchmarks.tables [FOLDER ...]
"""

import resource
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.reporting import time_processor_s
from services.errors import LatidoError
from services.formats import read_record, write_record
from services.library.examples import load_resting
from services.record import Record
from services.signal.plausibility import doubt_time_scale

WRONG_FACTORS = (0.25, 0.5, 2, 4)
WRONGED_RECORDS = 50


def measure_reading(folder: Path) -> None:
    record = load_resting()
    record = replace(record, samples_mv=record.samples_mv[:, ::2], rate_hz=500.0)
    ten_seconds = "".join(f"{x:.3f}\n" for x in record.trace("II")[::2])
    with (day := folder / "day.csv").open("w") as file:
        file.writelines(["fs: 250\nII (mV)\n", *[ten_seconds] * 8640])
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    size_bytes = read_record(day).samples_mv.nbytes
    peak_bytes = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb)
    print(f"24 h of one lead at 250 Hz: {peak_bytes / size_bytes:.2f} times the memory of its samples")

    write_record(record, path := folder / "twelve.csv")
    works = (lambda: read_record(path), lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    ours_s, numpy_s = np.min([[time_processor_s(work) for work in works] for _ in range(100)], axis=0)
    print(f"12 leads of 10 s: {1000 * ours_s:.1f} ms, {ours_s / numpy_s:.1f} times np.loadtxt")


def judge_rate(record: Record) -> str:
    doubt = doubt_time_scale(record)
    return "passed" if doubt is None else "no reading" if doubt.decisive else "doubted"


def count_alarms(folder: Path) -> None:
    headers = sorted(folder.rglob("*.hea"))
    outcomes: Counter[str] = Counter()
    for path in headers:
        try:
            record = read_record(path)
            outcomes[judge_rate(record) if record.calibrated else "scale dropped"] += 1
        except LatidoError:
            outcomes["refused"] += 1
    print(f"{folder.name}, {len(headers)} records as they are: {dict(outcomes)}")
    some = [read_record(path) for path in headers[:: max(1, len(headers) // WRONGED_RECORDS)][:WRONGED_RECORDS]]
    for factor in WRONG_FACTORS:
        wronged = Counter(judge_rate(replace(record, rate_hz=factor * record.rate_hz)) for record in some)
        print(f"  at {factor:g} times the true rate: {dict(wronged)}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        count_alarms(Path(name))
    if not sys.argv[1:]:
        with TemporaryDirectory() as scratch:
            measure_reading(Path(scratch))
