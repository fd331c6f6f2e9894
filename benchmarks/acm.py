"""How closely Latido's ACM features rank the study's people as its published table does.

    python -m benchmarks.acm RECORDS published_features.csv [--general CHAPMAN]

RECORDS is the folder of the study's ECGs as WFDB. The table has a `record` column and one column for each feature.
With --general, it also counts the high scores among the sinus rhythms (SR in labels.csv) of a hospital database.
"""

import argparse
from pathlib import Path

import pandas as pd

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.features.acm import YES_NO, compute_acm
from services.formats import read_record
from services.inference.acm.model import screen_acm

CLOSE_SPEARMAN = 0.85
WORST_SHOWN = 5


def measure_records(folder: Path, names: list[str]) -> pd.DataFrame:
    rows = {}
    for name in names:
        try:
            rows[name] = compute_acm(Analysis(read_record(folder / f"{name}.hea")), "II")
        except CannotAnswerError as error:
            print(f"{name} has no features: {error}")
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float)


def count_high_scores(folder: Path) -> None:
    names = pd.read_csv(folder / "labels.csv", dtype=str).query("rhythm == 'SR'")["record"]
    screens = [screen_acm(Analysis(read_record(folder / f"{name}.hea"))) for name in names]
    high = [screen.score.above_threshold for screen in screens if screen]
    print(f"Above the threshold in {folder.name}: {sum(high)} of {len(high)} in sinus rhythm")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("records", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("--general", type=Path)
    arguments = parser.parse_args()
    published = pd.read_csv(arguments.table, index_col="record")
    ours = measure_records(arguments.records, list(published.index))
    published, yes_no = published.loc[ours.index], list(YES_NO)
    spearman = ours.drop(columns=yes_no).corrwith(published.drop(columns=yes_no), method="spearman").sort_values()
    worst = ", ".join(f"{name} {value:.2f}" for name, value in spearman[:WORST_SHOWN].items())
    print(f"Records: {len(ours)}")
    print(f"Median Spearman of the {len(spearman)} continuous features: {spearman.median():.3f}")
    print(f"At least {CLOSE_SPEARMAN}: {(spearman >= CLOSE_SPEARMAN).sum()} of {len(spearman)}")
    print(f"Lowest: {worst}")
    print(f"Agreement of the {len(yes_no)} yes/no features: {(ours[yes_no] == published[yes_no]).mean(axis=None):.1%}")
    if arguments.general:
        count_high_scores(arguments.general)


if __name__ == "__main__":
    main()
