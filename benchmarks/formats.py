"""Checks a folder of device files against its expected.csv, through `latido analyze`.

    python -m benchmarks.formats FOLDER

Each row has a file, its outcome (reads, needs_rate, needs_part, no_ecg or refused), and whichever of sampling_rate,
leads, duration_s, lead_checked, peak_to_peak_mv and heart_rate_bpm are known.
"""

import argparse
import csv
import json
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

from services.leads import standard_name

TOLERANCES = {"sampling_rate": 0.01, "duration_s": 0.01, "peak_to_peak_mv": 0.01, "heart_rate_bpm": 0.05}  # shares


def analyse(path: Path, *flags: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "app", "analyze", str(path), "--json", *flags]
    return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)


def find_faults(path: Path, row: dict[str, str]) -> list[str]:
    result = analyse(path)
    asks_rate = "--rate" in result.get("error", "")
    if row["outcome"] == "refused":
        return [] if "error" in result and not asks_rate else ["not refused"]
    if row["outcome"] == "needs_rate":
        if not asks_rate:
            return [result.get("error", "the rate is not asked for")]
        result = analyse(path, "--rate", row["sampling_rate"])
    if row["outcome"] == "needs_part":
        if "--part" not in result.get("error", ""):
            return [result.get("error", "the part is not asked for")]
        result = analyse(path, "--part", "1")
    return [result["error"]] if "error" in result else compare(result, row)


def compare(result: dict[str, Any], row: dict[str, str]) -> list[str]:
    lead = standard_name(row["lead_checked"]) or row["lead_checked"] or result["leads"][0]
    found = {
        "sampling_rate": result["sampling_rate"],
        "duration_s": result["duration_s"],
        "peak_to_peak_mv": result["measurements"]["peak_to_peak_mv"].get(lead),
        "heart_rate_bpm": result["measurements"]["heart_rate_bpm"],
    }
    faults = [
        f"{key} is {found[key]}, not {row[key]}"
        for key, share in TOLERANCES.items()
        if row[key] and not math.isclose(found[key] or math.nan, float(row[key]), rel_tol=share)
    ]
    faults += [f"no lead {x}" for x in row["leads"].split() if (standard_name(x) or x) not in result["leads"]]
    if bool(result["findings"]) == (row["outcome"] == "no_ecg"):
        faults.append("findings without an ECG" if result["findings"] else "no findings")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with (folder / "expected.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    right = 0
    for row in rows:
        faults = find_faults(folder / row["file"], row)
        right += not faults
        print(f"{row['file']:50} {row['outcome']:11} {'; '.join(faults) or 'as expected'}", flush=True)
    print(f"{right} of {len(rows)} files as expected")
    return int(right < len(rows))


if __name__ == "__main__":
    sys.exit(main())
