"""The reference databases of beats and intervals: their tables, and which records the constants were fitted on."""

import csv
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from services.arrays import FloatArray
from services.record import Record
from services.signal.filters.diagnostic import filter_diagnostic
from services.signal.numerics import split_blocks

Row = dict[str, str]

MITDB_FITTED_ON = frozenset({"104", "106", "108", "114", "116", "118", "201", "203", "205", "208", "215", "223"})
FLUTTER_RECORD = "207"  # its ventricular flutter waves are not annotated as beats, so each one found counts as false
NOISES = {"bw": "Baseline wander", "ma": "Muscle noise", "em": "Electrode motion"}  # the Noise Stress Test's records


def read_rows(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_beats(folder: Path) -> dict[str, FloatArray]:
    """The annotated beat times of each record, from `beats.csv`."""
    times_s = defaultdict(list)
    for row in read_rows(folder / "beats.csv"):
        times_s[row["record"]].append(float(row["time_s"]))
    return {name: np.array(times) for name, times in times_s.items()}


def split_halves(labels: list[Row]) -> tuple[list[Row], list[Row]]:
    """The first, third, fifth... rows, which are fitted on, and the others. In LUDB only those with a PR count."""
    scored = [row for row in labels if row.get("pr_ms") != ""]
    return scored[::2], scored[1::2]


def add_noise(record: Record, noise_mv: FloatArray, snr_db: float) -> Record:
    """Add noise at this SNR. As in the Noise Stress Test, the signal's power is that of a sine as tall as its QRS."""
    clean = filter_diagnostic(record.trace(record.default_lead), record.rate_hz)
    height_mv = np.median(np.ptp(split_blocks(clean, round(2 * record.rate_hz)), axis=-1))
    added = np.resize(noise_mv, record.sample_count)
    scale = height_mv / np.sqrt(8) / 10 ** (snr_db / 20) / added.std()
    return replace(record, samples_mv=record.samples_mv + scale * added)
