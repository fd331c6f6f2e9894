"""Beats and measurements against public references, beside NeuroKit2 and SleepECG on the same records.

    python -m benchmarks.accuracy DIR [--only beats|stress|unseen|intervals|reversal|blocks]

DIR holds any of these folders of WFDB records; the tables of those that are missing are left out.

    mitdb/     beats.csv: record, time_s
    qtdb/      the same; its excerpts of MIT-BIH Arrhythmia are passed over
    cpsc2021/  the same
    chapman/   labels.csv: record, rhythm, heart_rate_bpm, qrs_ms, qt_ms, qrs_axis_deg
    ludb/      labels.csv: record, rhythm, pr_ms
    ptbxl/     labels.csv: record, dx (SNOMED CT codes)
    noise/     the records bw, em and ma of the MIT-BIH Noise Stress Test Database
"""

import argparse
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.reporting import print_header, print_row
from services.analysis import Analysis
from services.arrays import FloatArray
from services.formats import read_record
from services.record import Record
from services.signal.beats.third_party import detect_with
from services.training.agreement import GROSS_ERROR_MS, BeatCount, compare_intervals, count_beats, median_angle_error
from services.training.databases import (
    FLUTTER_RECORD,
    MITDB_FITTED_ON,
    NOISES,
    Row,
    add_noise,
    read_beats,
    read_rows,
    split_halves,
)

Values = dict[str, float | None]

MITDB_EXCERPT = re.compile(r"sel[12]\d\d")  # the QT Database's names for its parts of MIT-BIH Arrhythmia records
STRESS_S = (300, 480)
STRESS_SNR_DB = 12
BLOCK_CODES = {
    "Left bundle branch block": {"164909002", "733534002"},
    "Right bundle branch block": {"59118001", "713427006"},
}
NARROW_MS = 110
SINUS = {"SB", "SR", "ST"}
# All three are given the same single lead.
DETECTORS: dict[str, Callable[[Record], FloatArray]] = {
    "Latido": lambda record: Analysis(record.keep_leads([record.default_lead])).beats.times_s,
    "NeuroKit2": lambda record: detect_with("neurokit", record.trace(record.default_lead), record.rate_hz),
    "SleepECG": lambda record: detect_with("pantompkins", record.trace(record.default_lead), record.rate_hz),
}


def report_beats(folder: Path) -> None:
    truth = read_beats(folder)
    others = truth.keys() - MITDB_FITTED_ON
    groups = {
        "Not fitted on": others,
        f"Not fitted on, without {FLUTTER_RECORD}": others - {FLUTTER_RECORD},
        "All": set(truth),
        f"All, without {FLUTTER_RECORD}": truth.keys() - {FLUTTER_RECORD},
    }
    compare_detectors("MIT-BIH", folder, truth, groups)


def report_unseen(folder: Path) -> None:
    """Beats in a database that had no part in fitting the detector or in revising its rules."""
    truth = {name: times_s for name, times_s in read_beats(folder).items() if not MITDB_EXCERPT.fullmatch(name)}
    compare_detectors(folder.name, folder, truth, {"Not used in development": set(truth)})


def compare_detectors(title: str, folder: Path, truth: dict[str, FloatArray], groups: dict[str, set[str]]) -> None:
    """Print a row for each group of records."""
    records = {name: read_record(folder / f"{name}.hea") for name in truth}
    counts = {
        tool: {name: count_beats(truth[name], detect(record)) for name, record in records.items()}
        for tool, detect in DETECTORS.items()
    }
    print_header(f"{title}, sensitivity / PPV", *DETECTORS)
    for label, names in groups.items():
        totals = [sum((counts[tool][name] for name in names), BeatCount()) for tool in DETECTORS]
        print_row(f"{label}: {len(names)} records, {totals[0].true:,} beats", *totals)


def report_stress(folder: Path) -> None:
    truth = read_beats(folder)
    start_s, end_s = STRESS_S
    records = {name: read_record(folder / f"{name}.hea") for name in truth if name != FLUTTER_RECORD}
    changes: dict[str, Callable[[Record], Record]] = {
        "Unchanged": lambda record: record,
        "Inverted": lambda record: replace(record, samples_mv=-record.samples_mv),
        "A tenth of the voltage": lambda record: replace(record, samples_mv=record.samples_mv / 10),
        "At 100 Hz": partial(resample, rate_hz=100),
        "At 2000 Hz": partial(resample, rate_hz=2000),
    }
    for name, label in NOISES.items():
        if (path := folder.parent / "noise" / f"{name}.hea").exists():
            noise_mv = read_record(path).samples_mv[0]
            changes[f"{label}, {STRESS_SNR_DB} dB"] = partial(add_noise, noise_mv=noise_mv, snr_db=STRESS_SNR_DB)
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


def report_intervals(folder: Path) -> None:
    """One table for the half of the records that nothing was fitted on, and one for all."""
    labels = read_rows(folder / "labels.csv")
    results = {}
    for row in labels:
        record = read_record(folder / f"{row['record']}.hea")
        results[row["record"]] = {tool: measure(record) for tool, measure in MEASURERS.items()}
    for title, rows in (("not fitted on", split_halves(labels)[1]), ("all", labels)):
        columns = [describe(rows, [results[row["record"]][tool] for row in rows]) for tool in MEASURERS]
        print_header(f"{folder.name}, {title}: {len(rows)} records", *MEASURERS)
        for name in columns[0]:
            print_row(name, *(column.get(name, "—") for column in columns))


def describe(labels: list[Row], results: list[Values]) -> dict[str, str]:
    """One tool's column: its agreement with the labels, by the row's title."""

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
    for key, limit_ms in GROSS_ERROR_MS.items():
        name, (true, found) = key.removesuffix("_ms").upper(), pair(key)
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
    detected, flagged = defaultdict(list), defaultdict(list)
    for row in read_rows(folder / "labels.csv"):
        record = read_record(folder / f"{row['record']}.hea")
        swapped = record.with_arms_swapped()
        for name, leads in lead_sets.items():
            flagged[name].append(Analysis(record.keep_leads(leads or record.leads)).arms_reversed)
            if row["rhythm"] in SINUS:
                detected[name].append(Analysis(swapped.keep_leads(leads or record.leads)).arms_reversed)
    print_header("Arm electrodes", *lead_sets)
    for label, calls in (
        ("Exchanged, in sinus rhythms: sensitivity", detected),
        ("As recorded: false positives", flagged),
    ):
        print_row(label, *(f"{np.mean(calls[name]):.1%} of {len(calls[name])}" for name in lead_sets))


def report_blocks(folder: Path) -> None:
    """PTB-XL has no intervals, but a complete bundle branch block is wide by definition."""
    labels = read_rows(folder / "labels.csv")
    tools = ("Latido", "Latido, lead II", "Latido, lead I")
    print_header(f"PTB-XL, QRS read below {NARROW_MS} ms", *tools)
    for label, codes in BLOCK_CODES.items():
        records = [read_record(folder / f"{row['record']}.hea") for row in labels if codes & set(row["dx"].split())]
        widths_ms = [np.array([MEASURERS[tool](record)["qrs_ms"] for record in records], dtype=float) for tool in tools]
        print_row(f"{label}, {len(records)} records", *(f"{np.mean(x < NARROW_MS):.1%}" for x in widths_ms))


# Each part's report, and the folders that it runs on.
PARTS = {
    "unseen": (report_unseen, ("qtdb", "cpsc2021")),
    "beats": (report_beats, ("mitdb",)),
    "stress": (report_stress, ("mitdb",)),
    "intervals": (report_intervals, ("ludb", "chapman")),
    "reversal": (report_reversal, ("chapman",)),
    "blocks": (report_blocks, ("ptbxl",)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    parts = [PARTS[arguments.only]] if arguments.only else PARTS.values()
    wanted = [(report, arguments.folder / name) for report, names in parts for name in names]
    present = [(report, folder) for report, folder in wanted if folder.is_dir()]
    if not present:
        names = dict.fromkeys(folder.name for _, folder in wanted)
        parser.error(f"{arguments.folder} has none of the folders {', '.join(names)}.")
    for report, folder in present:
        report(folder)


if __name__ == "__main__":
    main()
