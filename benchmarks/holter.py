"""Time and memory for long records: `python -m benchmarks.holter [--rate 500] [--hours 24] [--leads 1]`.

The record is the five-minute Holter example, over and over, with an hour in every ten made irregular, so that both
models have work to do. Each command runs in a process of its own, on the whole record and on a tenth of it.
Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

COMMANDS = {
    "analyze": ["analyze", "--json"],
    "features": ["features", "--out", "out.csv"],
    "report": ["report", "--out", "out.pdf"],
    "export as EDF": ["export", "--flow", "diagnostic", "--out", "out.edf"],
}
IRREGULAR_SHARE = 0.1
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def write_day(path: Path, duration_s: float, rate_hz: int, lead_count: int) -> None:
    import numpy as np
    from scipy import signal

    from services.analysis import Analysis
    from services.formats import write_record
    from services.library.examples import load_ambulatory
    from services.record import Record

    example, rng = load_ambulatory(), np.random.default_rng(0)
    trace = signal.resample_poly(example.samples_mv[0], rate_hz, round(example.rate_hz)).astype(np.float32)
    count = round(duration_s * rate_hz)
    day = np.resize(trace, count)
    # One real beat from just before its QRS, and so without its P wave, at random intervals.
    median = Analysis(example).median
    assert median is not None
    beat = np.interp(np.arange(-0.05, 0.33, 1 / rate_hz), median.times_s, median.samples_mv[0])
    beat -= np.linspace(beat[0], beat[-1], len(beat))
    irregular = day[round((1 - IRREGULAR_SHARE) * count) :]
    irregular[:] = rng.normal(0, 0.01, len(irregular))
    starts = np.cumsum(rng.uniform(0.4, 1.0, round(duration_s)) * rate_hz).astype(int)
    for start in starts[starts < len(irregular) - len(beat)]:
        irregular[start : start + len(beat)] += beat
    leads = ("MLII", "V1", "V5", "V2", "V3", "V4", "V6")[:lead_count]
    samples = np.outer(np.linspace(1, 0.5, lead_count, dtype=np.float32), day)
    write_record(Record("day", samples, rate_hz, leads), path)


def measure(arguments: list[str], folder: Path) -> tuple[float, float]:
    """A command's processor time in seconds, and its peak memory in GB."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
    with (folder / "log").open("wb") as log:
        command = [sys.executable, "-m", "app", *arguments]
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit((folder / "log").read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rate", type=int, default=500)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--leads", type=int, default=1, choices=range(1, 8))
    parser.add_argument("--only", choices=COMMANDS)
    arguments = parser.parse_args()
    lengths_h = {"tenth.hea": arguments.hours / 10, "whole.hea": arguments.hours}
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own, or the commands would inherit its peak of memory.
        with get_context("spawn").Pool(1) as pool:
            pool.starmap(
                write_day, [(folder / x, 3600 * h, arguments.rate, arguments.leads) for x, h in lengths_h.items()]
            )
        times = " | ".join(f"{hours:g} h, s" for hours in lengths_h.values())
        print(f"| {arguments.leads} × {arguments.rate} Hz | {times} | Ratio | Peak memory, GB |\n{'| --- ' * 5}|")
        for name, (command, *flags) in COMMANDS.items():
            if arguments.only in (None, name):
                (tenth_s, _), (whole_s, peak_gb) = (measure([command, file, *flags], folder) for file in lengths_h)
                print(
                    f"| {name} | {tenth_s:.1f} | {whole_s:.1f} | {whole_s / tenth_s:.1f} | {peak_gb:.2f} |", flush=True
                )


if __name__ == "__main__":
    main()
