"""The catalogue as Markdown: `python -m services.features.reference docs/features.md` rewrites that page."""

import sys
from collections.abc import Iterable
from pathlib import Path

from services.features.base import Feature, FeatureSet
from services.features.catalogue import DEFAULT_SETS, FEATURE_SETS, NOTES_COLUMN, RECORD_COLUMNS, describe_mark

INTRODUCTION = """\
<!-- Written by `python -m services.features.reference docs/features.md`. Edit services/features, not this page. -->

# Features

```sh
latido features recordings/ --out features.csv
latido features recordings/ --out features.xlsx --sets spectral,hrv --lead V5
```

The table has one row for each record. A workbook has a second sheet with each column's unit and meaning; a CSV file is
UTF-8. [Analyses](analyses.md) gives the methods.

- Features of one lead use lead II, else the first lead, or `--lead`.
- What cannot be measured is an empty cell. Where a whole set is empty, `notes` says why.
- Where the reading is atrial fibrillation or flutter, the features of the P wave and PR are empty, as in the reading.
- Gaps and artefact windows are [left out](analyses.md#gaps-and-artefacts).
- A record without voltage calibration has no features that depend on amplitude; they are marked † here.
"""


def render_reference() -> str:
    overview = [
        f"| [`{key}`](#{key}) | {entry.title} | {len(entry.features)} | {'yes' if key in DEFAULT_SETS else 'no'} |"
        for key, entry in FEATURE_SETS.items()
    ]
    parts = [
        INTRODUCTION.rstrip(),
        "\n".join(["| Set | Holds | Features | By default |", "| --- | --- | --- | --- |", *overview]),
        "## In every table",
        _tabulate([*RECORD_COLUMNS, NOTES_COLUMN]),
        *map(_describe_set, FEATURE_SETS.values()),
    ]
    return "\n\n".join(parts) + "\n"


def _describe_set(feature_set: FeatureSet) -> str:
    marks = [describe_mark(feature_set)] if feature_set.too_short else []
    return f"## {feature_set.key}\n\n{feature_set.summary}\n\n{_tabulate([*feature_set.features, *marks])}"


def _tabulate(features: Iterable[Feature]) -> str:
    """Features that mean the same, in different leads say, share a row."""
    families: dict[tuple[str, str], list[Feature]] = {}
    for feature in features:
        unit = f"{feature.unit} †".strip() if feature.needs_calibration else feature.unit
        families.setdefault((unit, feature.meaning), []).append(feature)
    lines = ["| Column | Name | Unit | Meaning |", "| --- | --- | --- | --- |"]
    for (unit, meaning), family in families.items():
        names = ", ".join(f"`{feature.name}`" for feature in family)
        label = family[0].label + (", …" if len(family) > 1 else "")
        lines.append(f"| {names} | {label} | {unit} | {meaning} |")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(render_reference(), encoding="utf-8")
