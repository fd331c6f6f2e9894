"""How often a reading has an urgent line, and whether its findings depend on the sampling rate.

    python -m benchmarks.readings PTBXL PTBXL500

PTBXL holds that database's records at 100 Hz and a labels.csv with the columns `record` and `superclasses`. PTBXL500
holds some of the same recordings at 500 Hz, under the same names.
"""

import argparse
from collections import Counter
from itertools import chain, compress
from pathlib import Path

from benchmarks.reporting import print_header, print_row
from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.formats import read_record
from services.summary import summarise
from services.training.databases import read_rows

EVERY = 7  # of the records, to keep it to a minute


def count_urgent(folder: Path) -> None:
    rows = read_rows(folder / "labels.csv")[::EVERY]
    normal = [row["superclasses"] == "NORM" for row in rows]
    codes = [{x.code for x in diagnose(Analysis(read_record(folder / f"{row['record']}.hea"))).urgent} for row in rows]
    in_all, in_normal = (Counter(chain(*group)) for group in (codes, compress(codes, normal)))
    print_header("Urgent line", f"Of {len(rows):,} records", f"Of the {sum(normal):,} labelled normal")
    for code, count in in_all.most_common():
        print_row(code, count, in_normal[code])


def list_present(path: Path) -> set[str]:
    findings = summarise(Analysis(read_record(path)))["findings"]
    return {code for code, finding in findings.items() if finding["present"]}


def compare_rates(slow: Path, fast: Path) -> None:
    same = [list_present(path) == list_present(slow / path.name) for path in sorted(fast.glob("*.hea"))]
    print(f"The same findings at both rates: {sum(same)} of {len(same)} recordings")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ptbxl", type=Path)
    parser.add_argument("ptbxl500", type=Path)
    arguments = parser.parse_args()
    compare_rates(arguments.ptbxl, arguments.ptbxl500)
    count_urgent(arguments.ptbxl)


if __name__ == "__main__":
    main()
