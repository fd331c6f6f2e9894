"""What the rhythm model says of databases it was not trained on, and whether the sampling rate changes it.

    python -m benchmarks.rhythm FOLDER...

Each folder holds WFDB records and a labels.csv with the columns `record` and `rhythm`.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

from services.analysis import Analysis
from services.features.resampling import resample
from services.formats import read_record
from services.inference.rhythm.model import LABELS, classify_rhythm
from services.record import Record

LOW_RATE_HZ = 100


def call_rhythm(record: Record) -> str:
    rhythm = classify_rhythm(Analysis(record))
    return rhythm.label if rhythm else "none"


def tabulate(folder: Path) -> None:
    labels = pd.read_csv(folder / "labels.csv", dtype=str)
    calls, calls_at_low_rate = [], []
    for name in labels["record"]:
        record = read_record(folder / f"{name}.hea")
        samples = resample(record.samples_mv, record.rate_hz, LOW_RATE_HZ)
        calls.append(call_rhythm(record))
        calls_at_low_rate.append(call_rhythm(replace(record, samples_mv=samples, rate_hz=LOW_RATE_HZ)))
    labels["called"] = pd.Categorical(calls, [*LABELS, "none"])
    print(f"\n{folder.name}: {len(labels)} records\n{pd.crosstab(labels['rhythm'], labels['called'])}")
    print(f"The same call at {LOW_RATE_HZ} Hz: {(labels['called'].astype(str) == calls_at_low_rate).mean():.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    for folder in parser.parse_args().folders:
        tabulate(folder)


if __name__ == "__main__":
    main()
