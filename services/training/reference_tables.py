"""Computes a reference table of the cohort explorer: `python -m services.training.reference_tables NAME FOLDER`."""

import argparse
import gzip
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from services.analysis import Analysis
from services.cohorts.curves import CURVES, MeanCurve, measure_after_flow, measure_curve
from services.cohorts.sources import (
    CELL_COLUMNS,
    REFERENCE_DIR,
    REFERENCE_SETS,
    REFERENCES,
    Reference,
    name_age_band,
    name_cell_array,
)
from services.diagnosis.feature_rows import compute_row
from services.errors import LatidoError
from services.features.catalogue import NOTES_COLUMN, RECORD_COLUMNS
from services.signal.flows import FLOW_NAMES
from services.training.measuring import Reporter, measure_labelled

NUMBER_FORMAT = "%.5g"  # more than a ten-second ECG holds, and a third smaller than full precision
FEWEST_IN_A_MEAN = 5  # the mean beat of fewer would be close to one person's signal


def build_reference(
    reference: Reference, data: Sequence[Path], out: Path, jobs: int = 1, progress: Reporter = print
) -> None:
    measured = measure_labelled(data, reference.column, reference.groups, _measure_record, jobs, progress)
    table = pd.DataFrame([{"group": record.label, "same_patient": record.patient} | row for record, row in measured])
    # Ordered by value, since a shuffle whose seed is known could be undone.
    table = table.sort_values([*CELL_COLUMNS, "age_band", "spectral_centroid_hz"])
    out.mkdir(parents=True, exist_ok=True)
    _write_curves(table, reference.locate_curves(out))
    _write_table(table.drop(columns=list(CURVES)), reference.credit, reference.locate_table(out))


def _measure_record(analysis: Analysis) -> dict[str, Any]:
    record = analysis.record
    row: dict[str, Any] = {"sex": record.sex, "age_band": name_age_band(record.age_years)}
    identifying = {column.name for column in (*RECORD_COLUMNS, NOTES_COLUMN)}
    row |= {name: cell for name, cell in compute_row(analysis, REFERENCE_SETS).items() if name not in identifying}
    for flow in FLOW_NAMES:
        row |= measure_after_flow(analysis, flow)
    return row | {key: measure_curve(analysis, key) for key in CURVES}


def _write_table(table: pd.DataFrame, credit: str, path: Path) -> None:
    """`same_patient` becomes a serial number, and goes if no patient has two records."""
    shared = table["same_patient"].duplicated().any()
    table = table.assign(same_patient=pd.factorize(table["same_patient"])[0] + 1 if shared else None)
    text = table.dropna(axis="columns", how="all").to_csv(index=False, float_format=NUMBER_FORMAT, lineterminator="\n")
    path.write_bytes(gzip.compress(f"# {credit}\n{text}".encode(), mtime=0))


def _write_curves(table: pd.DataFrame, path: Path) -> None:
    arrays: dict[str, Any] = {}
    for (group, sex), cell in table.fillna({"sex": ""}).groupby(CELL_COLUMNS):
        for key in CURVES:
            if len(curves := cell[key].dropna()) >= FEWEST_IN_A_MEAN:
                for part, values in asdict(MeanCurve.of(list(curves))).items():
                    arrays[name_cell_array(key, group, sex, part)] = np.asarray(values, dtype=np.float32)
    np.savez_compressed(path, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compute a reference table of the cohort explorer.")
    parser.add_argument("name", choices=REFERENCES)
    parser.add_argument("data", nargs="+", type=Path, help="a folder or zip of recordings with their labels.csv")
    parser.add_argument("--out", type=Path, default=REFERENCE_DIR, help="the folder to write to")
    parser.add_argument("--jobs", type=int, default=0, help="processes to use (default: all cores)")
    arguments = parser.parse_args()
    try:
        build_reference(REFERENCES[arguments.name], arguments.data, arguments.out, max(arguments.jobs, 0))
    except LatidoError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
