"""Beats and measurements against public references, beside NeuroKit2 and SleepECG on the same records.

    python -m benchmarks.accuracy DIR

DIR holds any of these folders of WFDB records; the tables of those that are missing are left out.

    mitdb/    beats.csv: record, time_s
    chapman/  labels.csv: record, rhythm, heart_rate_bpm, qrs_ms, qt_ms, qrs_axis_deg
    ludb/     labels.csv: record, rhythm, pr_ms
    ptbxl/    labels.csv: record, dx (SNOMED CT codes)
    noise/    the records bw, em and ma of the MIT-BIH Noise Stress Test Database
"""

import argparse
import csv
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.agreement import BeatCount, compare_intervals, count_beats, median_angle_error
from benchmarks.reporting import print_header, print_row
from services.analysis import Analysis
from services.arrays import FloatArray
from services.formats import read_record
from services.record import Record
from services.signal.beats.third_party import detect_with
from services.signal.filters.diagnostic import filter_diagnostic
from services.signal.numerics import split_blocks

Values = dict[str, float | None]

FITTED_ON = {"104", "106", "108", "114", "116", "118", "201", "203", "205", "208", "215", "223"}
FLUTTER_RECORD = "207"  # its ventricular flutter waves are not annotated as beats, so each one found counts as false
STRESS_S = (300, 480)
STRESS_SNR_DB = 12
NOISES = {"bw": "Baseline wander", "ma": "Muscle noise", "em": "Electrode motion"}
GROSS_ERROR_MS = {"PR": 40, "QRS": 30, "QT": 60}
BLOCK_CODES = {
    "Left bundle branch block": {"164909002", "733534002"},
    "Right bundle branch block": {"59118001", "713427006"},
}
NARROW_MS = 110
SINUS = {"SB", "SR", "ST"}
DETECTORS: dict[str, Callable[[Record], FloatArray]] = {
    "Latido": lambda record: Analysis(record).beats.times_s,
    "NeuroKit2": lambda record: detect_with("neurokit", record.trace(record.default_lead), record.rate_hz),
    "SleepECG": lambda record: detect_with("pantompkins", record.trace(record.default_lead), record.rate_hz),
}


def report_beats(folder: Path, noise_folder: Path) -> None:
    true_s = defaultdict(list)
    for row in read_table(folder / "beats.csv"):
        true_s[row["record"]].append(float(row["time_s"]))
    truth = {name: np.array(times) for name, times in true_s.items()}
    records = {name: read_record(folder / f"{name}.hea") for name in truth}
    counts, seconds = {}, {}
    for tool, detect in DETECTORS.items():
        detect(next(iter(records.values())).window(0, 10))  # imports are not timed
        start = time.process_time()
        found = {name: detect(record) for name, record in records.items()}
        seconds[tool] = time.process_time() - start
        counts[tool] = {name: count_beats(truth[name], found[name]) for name in records}

    print_header("MIT-BIH, sensitivity / PPV", *DETECTORS)
    for label, names in {
        "All": set(records),
        f"Without {FLUTTER_RECORD}": records.keys() - {FLUTTER_RECORD},
        f"Without {FLUTTER_RECORD}, not fitted on": records.keys() - FITTED_ON - {FLUTTER_RECORD},
    }.items():
        totals = [sum((counts[tool][name] for name in names), BeatCount()) for tool in DETECTORS]
        print_row(f"{label}: {len(names)} records, {totals[0].true:,} beats", *totals)
    print_row("CPU time, relative to Latido's", *(f"{seconds[tool] / seconds['Latido']:.2f}" for tool in DETECTORS))
    records.pop(FLUTTER_RECORD, None)
    report_stress(records, truth, noise_folder)


def report_stress(records: dict[str, Record], truth: dict[str, FloatArray], noise_folder: Path) -> None:
    changes: dict[str, Callable[[Record], Record]] = {
        "Unchanged": lambda record: record,
        "Inverted": lambda record: replace(record, samples_mv=-record.samples_mv),
        "A tenth of the voltage": lambda record: replace(record, samples_mv=record.samples_mv / 10),
        "At 100 Hz": partial(resample, rate_hz=100),
        "At 2000 Hz": partial(resample, rate_hz=2000),
    }
    for name, label in NOISES.items():
        if (path := noise_folder / f"{name}.hea").exists():
            changes[f"{label}, {STRESS_SNR_DB} dB"] = partial(add_noise, noise=read_record(path))
    start_s, end_s = STRESS_S
    print_header(f"MIT-BIH, {start_s} to {end_s} s, sensitivity / PPV", *DETECTORS)
    for label, change in changes.items():
        totals = dict.fromkeys(DETECTORS, BeatCount())
        for name, record in records.items():
            part, true_s = change(record.window(start_s, end_s)), truth[name]
            for tool, detect in DETECTORS.items():
                totals[tool] += count_beats(true_s[(true_s >= start_s) & (true_s < end_s)] - start_s, detect(part))
        print_row(label, *totals.values())


def resample(record: Record, rate_hz: int) -> Record:
    samples = signal.resample_poly(record.samples_mv, rate_hz, round(record.rate_hz), axis=1, padtype="line")
    return replace(record, samples_mv=samples, rate_hz=rate_hz)


def add_noise(record: Record, noise: Record) -> Record:
    """The signal's power is that of a sine wave as tall as its usual QRS, as in the Noise Stress Test Database."""
    clean = filter_diagnostic(record.trace(record.default_lead), record.rate_hz)
    height_mv = np.median(np.ptp(split_blocks(clean, round(2 * record.rate_hz)), axis=-1))
    added = np.resize(noise.samples_mv[0], record.sample_count)
    scale = height_mv / np.sqrt(8) / 10 ** (STRESS_SNR_DB / 20) / added.std()
    return replace(record, samples_mv=record.samples_mv + scale * added)


def measure_with_latido(record: Record, leads: Sequence[str] | None = None) -> Values:
    return asdict(Analysis(record.keep_leads(leads) if leads else record).measurements)


def measure_with_neurokit(record: Record) -> Values:
    """Lead II by NeuroKit2's defaults, with the median over its beats."""
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        clean = neurokit2.ecg_clean(record.trace("II"), sampling_rate=record.rate_hz)
        peaks = neurokit2.ecg_findpeaks(clean, sampling_rate=record.rate_hz)["ECG_R_Peaks"]
        values = measure_rate(peaks / record.rate_hz)
        try:
            _, waves = neurokit2.ecg_delineate(clean, peaks, sampling_rate=round(record.rate_hz))
            for name, start, end in (
                ("pr_ms", "P_Onsets", "R_Onsets"),
                ("qrs_ms", "R_Onsets", "R_Offsets"),
                ("qt_ms", "R_Onsets", "T_Offsets"),
            ):
                samples = np.subtract(waves[f"ECG_{end}"], waves[f"ECG_{start}"])
                values[name] = 1000 * np.nanmedian(samples) / record.rate_hz
        except (ValueError, IndexError, ZeroDivisionError):
            pass  # what it cannot delineate counts as not measured
    return values


def measure_rate(times_s: FloatArray) -> Values:
    return {"heart_rate_bpm": 60 / float(np.diff(times_s).mean()) if len(times_s) > 1 else None}


MEASURERS: dict[str, Callable[[Record], Values]] = {
    "Latido": measure_with_latido,
    "Latido, lead II": partial(measure_with_latido, leads=["II"]),
    "Latido, lead I": partial(measure_with_latido, leads=["I"]),
    "Latido, 100 Hz": lambda record: measure_with_latido(resample(record, 100)),
    "NeuroKit2": measure_with_neurokit,
    "SleepECG": lambda record: measure_rate(DETECTORS["SleepECG"](record)),
}


def report_measurements(folder: Path) -> None:
    """Constants were set on the first, third, fifth... record of each table, so the others get a column too."""
    labels = read_table(folder / "labels.csv")
    results: dict[str, list[Values]] = {tool: [] for tool in MEASURERS}
    seconds = dict.fromkeys(MEASURERS, 0.0)
    for number, row in enumerate(labels):
        record = read_record(folder / f"{row['record']}.hea")
        for tool, measure in MEASURERS.items():
            start = time.process_time()
            results[tool].append(measure(record))
            seconds[tool] += (time.process_time() - start) * (number > 0)  # the first call imports
    scored = [row for row, label in enumerate(labels) if label.get("pr_ms") != ""]
    others = scored[1::2]
    columns = {tool: describe(labels, values) for tool, values in results.items()}
    columns["Latido, every second record"] = describe(
        [labels[k] for k in others], [results["Latido"][k] for k in others]
    )
    print_header(f"{folder.name}, {len(labels)} records", *columns)
    for measure_name in columns["Latido"]:
        print_row(measure_name, *(column.get(measure_name, "—") for column in columns.values()))
    print_row("CPU time, relative to Latido's", *(f"{x / seconds['Latido']:.2f}" for x in seconds.values()), "")


def describe(labels: list[dict[str, str]], results: list[Values]) -> dict[str, str]:
    def pair(name: str) -> tuple[FloatArray, FloatArray]:
        true = np.array([row.get(name) or np.nan for row in labels], dtype=float)
        return true, np.array([values.get(name) for values in results], dtype=float)

    cells = {}
    if "heart_rate_bpm" in labels[0]:  # a cart's table; LUDB's QRS and QT are those of single leads, and shorter
        cells["Heart rate within 3 bpm"] = f"{np.mean(np.abs(np.subtract(*pair('heart_rate_bpm'))) <= 3):.1%}"
        cells |= {
            "QRS": str(compare_intervals(*pair("qrs_ms")) or "—"),
            "QT": str(compare_intervals(*pair("qt_ms")) or "—"),
        }
        if np.isfinite(pair("qrs_axis_deg")[1]).any():
            cells["QRS axis, median error"] = f"{median_angle_error(*pair('qrs_axis_deg')):.1f}°"
    else:
        cells["PR"] = str(compare_intervals(*pair("pr_ms")) or "—")
    for name, limit_ms in GROSS_ERROR_MS.items():
        true, found = pair(f"{name.lower()}_ms")
        if name in cells and np.isfinite(found).any():
            cells[f"{name} off by over {limit_ms} ms"] = f"{(np.abs(found - true) > limit_ms).sum()}"
            if name == "QRS":
                cells["QRS of 120 ms or more read below 100"] = (
                    f"{(found[true >= 120] < 100).sum()} of {(true >= 120).sum()}"
                )
    has_pr = np.isfinite(pair("pr_ms")[1])
    for label, rhythms in (
        ("atrial fibrillation", {"AFIB", "Atrial fibrillation"}),
        ("atrial flutter", {"AF"}),
        ("sinus rhythms", SINUS),
    ):
        chosen = np.array([row["rhythm"] in rhythms for row in labels])
        if chosen.any() and has_pr.any():
            cells[f"Given a PR in {label}"] = f"{has_pr[chosen].mean():.1%} of {chosen.sum()}"
    return cells


def report_reversal(folder: Path) -> None:
    lead_sets = {"12 leads": None, "I and II": ["I", "II"], "Lead I": ["I"]}
    noticed, accused = defaultdict(list), defaultdict(list)
    for row in read_table(folder / "labels.csv"):
        record = read_record(folder / f"{row['record']}.hea")
        swapped = record.with_arms_swapped()
        for name, leads in lead_sets.items():
            accused[name].append(Analysis(record.keep_leads(leads or record.leads)).arms_reversed)
            if row["rhythm"] in SINUS:
                noticed[name].append(Analysis(swapped.keep_leads(leads or record.leads)).arms_reversed)
    print_header("Arm electrodes", *lead_sets)
    for label, calls in (("Exchanged, in sinus rhythms: noticed", noticed), ("As recorded: accused", accused)):
        print_row(label, *(f"{np.mean(calls[name]):.1%} of {len(calls[name])}" for name in lead_sets))


def report_blocks(folder: Path) -> None:
    """PTB-XL has no intervals, but a complete bundle branch block is wide by definition."""
    labels = read_table(folder / "labels.csv")
    tools = ("Latido", "Latido, lead II", "Latido, lead I")
    print_header(f"PTB-XL, QRS read below {NARROW_MS} ms", *tools)
    for label, codes in BLOCK_CODES.items():
        records = [read_record(folder / f"{row['record']}.hea") for row in labels if codes & set(row["dx"].split())]
        widths_ms = [np.array([MEASURERS[tool](record)["qrs_ms"] for record in records], dtype=float) for tool in tools]
        print_row(f"{label}, {len(records)} records", *(f"{np.mean(x < NARROW_MS):.1%}" for x in widths_ms))


def read_table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args().folder
    mitdb, chapman, ludb = (folder / name for name in ("mitdb", "chapman", "ludb"))
    if not any(path.is_dir() for path in (mitdb, chapman, ludb)):
        parser.error(f"{folder} has no folder named mitdb, chapman or ludb.")
    if mitdb.is_dir():
        report_beats(mitdb, folder / "noise")
    for database in filter(Path.is_dir, (ludb, chapman)):
        report_measurements(database)
    if chapman.is_dir():
        report_reversal(chapman)
    if (folder / "ptbxl").is_dir():
        report_blocks(folder / "ptbxl")


if __name__ == "__main__":
    main()
