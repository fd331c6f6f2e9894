"""Search the thresholds of wave delineation against reference intervals, and print them beside the shipped ones.

    python -m services.training.waves CHAPMAN LUDB [--perturb 1.5]

Each folder holds WFDB records and a `labels.csv`. With a `pr_ms` column, as in LUDB, the reference is the PR; otherwise
it is `qrs_ms` and `qt_ms`, as a cart gives them. Every second record is fitted on. Nothing is written.
"""

import argparse
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from services.analysis import Analysis
from services.arrays import FloatArray
from services.formats import read_record
from services.signal.waves.boundaries import find_boundaries
from services.signal.waves.measurements import measure_intervals
from services.signal.waves.thresholds import THRESHOLDS, WaveThresholds
from services.training.agreement import GROSS_ERROR_MS, compare_intervals
from services.training.databases import Row, read_rows, split_halves

STEPS = (1.4, 1.2, 1.1)  # the factor by which a threshold is changed, in each pass over them all
LEAST_GAIN = 0.002  # a change that lowers the loss by a smaller share is chance, and is not kept


@dataclass(frozen=True, eq=False)
class AnnotatedRecord:
    """A record, and its true intervals by their names in `Measurements`."""

    analysis: Analysis
    intervals_ms: dict[str, float]

    def measure(self, thresholds: WaveThresholds) -> dict[str, float | None]:
        if self.analysis.median is None:
            return dict.fromkeys(self.intervals_ms)
        boundaries = find_boundaries(self.analysis.median, self.analysis.quality.good_leads, thresholds)
        measured = measure_intervals(self.analysis.beats, boundaries)
        return {name: getattr(measured, name) for name in self.intervals_ms}


def pair_intervals(references: Sequence[AnnotatedRecord], thresholds: WaveThresholds) -> dict[str, FloatArray]:
    """For each interval, a row of true values and a row of measured ones, with NaN where none was measured."""
    pairs: dict[str, list[tuple[float, float | None]]] = {}
    for reference in references:
        for name, found_ms in reference.measure(thresholds).items():
            pairs.setdefault(name, []).append((reference.intervals_ms[name], found_ms))
    return {name: np.array(values, dtype=float).T for name, values in pairs.items()}


def measure_loss(references: Sequence[AnnotatedRecord], thresholds: WaveThresholds) -> float:
    """The mean absolute error as a share of a gross error, averaged over the intervals.

    It is capped at 1, so that a few misread records do not steer the search. A missing value counts as 1.
    """
    pairs = pair_intervals(references, thresholds).items()
    return float(np.mean([np.fmin(abs(found - true) / GROSS_ERROR_MS[x], 1).mean() for x, (true, found) in pairs]))


def fit_thresholds(
    references: Sequence[AnnotatedRecord], start: WaveThresholds, steps: Sequence[float] = STEPS
) -> WaveThresholds:
    """Coordinate descent: raise or lower each threshold in turn for as long as the loss falls."""
    best, best_loss = start, measure_loss(references, start)
    for step in steps:
        for name in asdict(start):
            before = best
            for factor in (step, 1 / step):
                while True:
                    trial = replace(best, **{name: factor * getattr(best, name)})
                    loss = measure_loss(references, trial) if _is_valid(trial) else np.inf
                    if loss >= best_loss * (1 - LEAST_GAIN):
                        break
                    best, best_loss = trial, loss
                if best is not before:
                    break  # the other way leads back
    return best


def _is_valid(thresholds: WaveThresholds) -> bool:
    """Whether every share is under 1 and every duration is at least a sample of the median beat."""
    values = asdict(thresholds).items()
    return not any((name.endswith("_share") and x >= 1) or (name.endswith("_ms") and x < 2) for name, x in values)


def perturb(thresholds: WaveThresholds, factor: float) -> WaveThresholds:
    """Multiply and divide the thresholds by the factor in turn."""
    return WaveThresholds(*(x * factor ** (-1) ** place for place, x in enumerate(asdict(thresholds).values())))


def read_references(folder: Path, rows: Sequence[Row]) -> list[AnnotatedRecord]:
    references = []
    for row in rows:
        names = ("pr_ms",) if "pr_ms" in row else ("qrs_ms", "qt_ms")  # LUDB's QRS and QT are of single leads
        analysis = Analysis(read_record(folder / f"{row['record']}.hea"))
        references.append(AnnotatedRecord(analysis, {name: float(row[name]) for name in names if row[name]}))
    return references


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    parser.add_argument(
        "--perturb", type=float, default=1.5, help="start this factor from the shipped values: from 1 to 2"
    )
    arguments = parser.parse_args(words)
    if not 1 <= arguments.perturb <= 2:
        parser.error("--perturb must be from 1 to 2")
    halves: dict[str, list[AnnotatedRecord]] = {"fitting": [], "other": []}
    for folder in arguments.folders:
        for references, rows in zip(halves.values(), split_halves(read_rows(folder / "labels.csv")), strict=True):
            references += read_references(folder, rows)
    start = perturb(THRESHOLDS, arguments.perturb)
    sets = {"Start": start, "Fitted": fit_thresholds(halves["fitting"], start), "Shipped": THRESHOLDS}
    print(pd.DataFrame({title: asdict(x) for title, x in sets.items()}).round(3).to_string())
    for half, references in halves.items():
        print(f"\nThe {half} half, {len(references)} records: bias ± SD (SD of all); correlation; share measured")
        scores = {
            title: {name: str(compare_intervals(*pair)) for name, pair in pair_intervals(references, x).items()}
            | {"loss": f"{measure_loss(references, x):.4f}"}
            for title, x in sets.items()
        }
        print(pd.DataFrame(scores).to_string())


if __name__ == "__main__":
    main()
