"""The catalogue as Markdown: `python -m services.features.reference docs/features.md` rewrites that page."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

from services.features.base import Feature
from services.features.catalogue import DEFAULT_SETS, FEATURE_SETS, NOTES_COLUMN, RECORD_COLUMNS
from services.leads import TWELVE_LEADS

INTRODUCTION = """\
<!-- Written by `python -m services.features.reference docs/features.md`. Edit services/features, not this page. -->

# Features

`latido features recordings/ --out features.xlsx --sets spectral,hrv --lead V5` writes a row per record, as UTF-8 CSV or
as a workbook whose second sheet explains each column. The default sets are all but {optional}. One-lead
features use `--lead`, else II, else the first lead. What cannot be measured is empty, as are P-wave features in atrial
fibrillation or flutter. [Analyses](methods/analyses.md) gives the methods, and how gaps and artefacts are left out.

Braces list alternatives, and `{{lead}}` is each of the 12 leads. † marks features that need a voltage calibration."""


def render_reference() -> str:
    parts = [INTRODUCTION.format(optional=" and ".join(f"`{key}`" for key in FEATURE_SETS if key not in DEFAULT_SETS))]
    parts += ["## In every table", _list_families([*RECORD_COLUMNS, NOTES_COLUMN])]
    for key, entry in FEATURE_SETS.items():
        repeats = [x for x in entry.columns if key == "leadwise" and _repeats_rhythm(x)]
        parts += [f"## {key}", entry.summary, _list_families(x for x in entry.columns if x not in repeats)]
        if repeats:
            parts[-1] += f"\n- {_abbreviate([x.name for x in repeats])}: As in [rhythm](#rhythm)"
    return "\n\n".join(parts) + "\n"


def _repeats_rhythm(feature: Feature) -> bool:
    return any(
        (f"lead_{x.name}", x.meaning) == (feature.name, feature.meaning) for x in FEATURE_SETS["rhythm"].features
    )


def _list_families(features: Iterable[Feature]) -> str:
    """A line for each family of features that share a unit and a meaning. A label is given if it adds a word."""
    families: dict[tuple[str, str], list[Feature]] = {}
    for feature in features:
        unit = f"{feature.unit} †".strip() if feature.needs_calibration else feature.unit
        families.setdefault((unit, feature.meaning), []).append(feature)
    lines = []
    for (unit, meaning), (first, *others) in families.items():
        said, labelled = (set(re.findall(r"[^\W_]+", x.lower())) for x in (f"{first.name} {meaning}", first.label))
        label = "" if labelled <= said else f"*{first.label}{', etc' * bool(others)}.* "
        names = _abbreviate([x.name for x in (first, *others)])
        lines.append(f"- {names}{f' ({unit})' * bool(unit)}: {label}{meaning.removesuffix('.')}")
    return "\n".join(lines)


def _abbreviate(names: list[str]) -> str:
    """A numbered series by its ends; otherwise, names that differ in one part joined by the shell's braces."""
    if len(names) > 4 and len({re.sub(r"(?<=_)\d+", "", name) for name in names}) == 1:
        return f"`{names[0]}` to `{names[-1]}`"
    patterns = [tuple(re.split(r"([_()])", name)) for name in names]
    for place in reversed(range(max(map(len, patterns)))):
        choices: dict[tuple[tuple[str, ...], tuple[str, ...]], list[str]] = {}
        for parts in patterns:
            choices.setdefault((parts[:place], parts[place + 1 :]), []).extend(parts[place : place + 1])
        patterns = [
            (*before, *(found if len(found) < 2 else ["{" + ",".join(found) + "}"]), *after)
            for (before, after), found in choices.items()
        ]
    return ", ".join(f"`{''.join(parts)}`" for parts in patterns).replace(",".join(TWELVE_LEADS), "lead")


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(render_reference(), encoding="utf-8")
