"""What a reader must know before trusting one feature's result."""

import pandas as pd

from services.cohorts.exploration import Exploration
from services.cohorts.families import SET_OF
from services.cohorts.sources import LEAD, TOO_SHORT, name_notes
from services.cohorts.statistics import FEWEST_IN_GROUP, Comparison

MUCH_MISSING = 0.2
LIKE_LENGTHS = 1.25  # records whose lengths differ by less give comparable maxima and significance levels
# These do not follow a record's length, rate or chosen lead.
_PORTABLE_SETS = (None, "measurements", "vcg", "acm")


def list_cautions(exploration: Exploration, comparison: Comparison) -> list[str]:
    name, values = comparison.feature.name, exploration.values
    cautions = [_describe_missing(comparison, values), _describe_too_short(name, values)]
    if comparison.result and (small := [x.name for x in comparison.groups if x.count < FEWEST_IN_GROUP]):
        cautions.append(f"Left out of the test, with fewer than {FEWEST_IN_GROUP} values: {', '.join(small)}.")
    if name.endswith("_deg") and ("axis" in name or "azimuth" in name):
        cautions.append("An angle wraps round at ±180°, but is compared here as a plain number.")
    if exploration.selection.by == "findings" and name in SET_OF:
        cautions.append("Latido made these findings from the same signals, so a difference is no proof of them.")
    if SET_OF.get(name) not in _PORTABLE_SETS:
        cautions.append(describe_unlike_records(exploration))
    return list(filter(None, cautions))


def describe_unlike_records(exploration: Exploration) -> str | None:
    """Where the records, with the marked one, differ in what most features of a trace depend on."""
    records = exploration.source.records.loc[exploration.dataset.groups.ids, ["duration_s", "rate_hz"]]
    leads = {*exploration.values.get(LEAD, pd.Series()).dropna(), exploration.marked_values.get(LEAD)} - {None}
    if exploration.marked is not None:
        records.loc["marked"] = exploration.marked[records.columns]
    differences = {
        "length": records["duration_s"].max() > LIKE_LENGTHS * records["duration_s"].min(),
        "sampling rate": records["rate_hz"].nunique() > 1,
        "lead": len({lead.removeprefix("ML") for lead in leads}) > 1,
    }
    unlike = " and ".join(name for name, differs in differences.items() if differs)
    who = "These records" if exploration.marked is None else "These records and the marked one"
    return f"{who} differ in {unlike}, which can itself move this feature." if unlike else None


def count_too_short(name: str, values: pd.DataFrame) -> int:
    """How many records gave this feature from less signal than it needs."""
    if SET_OF.get(name) != "hrv":
        return 0
    marks = values.loc[values[name].notna(), TOO_SHORT].value_counts()
    return sum(count for mark, count in marks.items() if name in mark.split())


def _describe_missing(comparison: Comparison, values: pd.DataFrame) -> str | None:
    lacking = [group for group in comparison.groups if group.missing]
    if not lacking:
        return None
    name = comparison.feature.name
    notes = values.filter([name_notes(name)])[values[name].isna()].stack().dropna()
    prefix = f"{SET_OF.get(name)}: "
    reasons = [note.removeprefix(prefix).split(". ")[0].rstrip(".") for note in notes if note.startswith(prefix)]
    why = f" Most often: {max(sorted(set(reasons)), key=reasons.count)}." if reasons else ""
    counts = "; ".join(f"{x.missing:,} of {x.missing + x.count:,} in {x.name}" for x in lacking)
    much = any(x.count and x.missing > MUCH_MISSING * (x.missing + x.count) for x in lacking)
    return f"Left out for lack of a value: {counts}.{' The rest may not stand for their group.' * much}{why}"


def _describe_too_short(name: str, values: pd.DataFrame) -> str | None:
    if not (count := count_too_short(name, values)):
        return None
    share = "All these records are" if count == values[name].count() else f"{count:,} of these records are"
    return f"{share} too short for this index. Its values do not compare with those of longer recordings."
