"""What a reader must know before trusting one feature's result."""

from collections.abc import Iterable
from dataclasses import fields

import pandas as pd

from services.cohorts.exploration import Exploration
from services.cohorts.families import SET_OF
from services.cohorts.sources import LEAD, TOO_SHORT, name_notes
from services.cohorts.statistics import FEWEST_IN_GROUP, Comparison
from services.normal_ranges import NORMAL_RANGES
from services.signal.waves.measurements import LeadAmplitudes
from services.words import count_words

MUCH_MISSING = 0.2
LIKE_LENGTHS = 1.25  # records whose lengths differ by less give comparable maxima and significance levels
INDEPENDENT_LEADS = 8  # the other four of the twelve follow from these, and show nothing new
# These do not follow a record's length, rate or chosen lead.
_PORTABLE_SETS = (None, "measurements", "vcg", "acm")
_OF_CHOSEN_LEAD = {field.name for field in fields(LeadAmplitudes)}
_ACROSS_LEADS = {name for name in NORMAL_RANGES if name.endswith("_ms")}


def list_cautions(exploration: Exploration, comparison: Comparison) -> list[str]:
    name, values = comparison.feature.name, exploration.values
    cautions = [_describe_missing(comparison, values), _describe_too_short(name, values)]
    if comparison.result and (small := [x.name for x in comparison.groups if x.count < FEWEST_IN_GROUP]):
        cautions.append(f"Left out of the test, with fewer than {FEWEST_IN_GROUP} values: {', '.join(small)}.")
    if name.endswith("_deg") and ("axis" in name or "azimuth" in name):
        cautions.append("An angle wraps round at ±180°, but is compared here as a plain number.")
    if exploration.selection.by == "findings" and name in SET_OF:
        cautions.append("Latido made these findings from the same signals, so a difference is no proof of them.")
    if SET_OF.get(name) not in _PORTABLE_SETS or name in _OF_CHOSEN_LEAD:
        cautions.append(describe_unlike_records(exploration))
    cautions.append(describe_unlike_leads(exploration, [name]))
    return list(filter(None, cautions))


def describe_unlike_leads(exploration: Exploration, names: Iterable[str]) -> str | None:
    """Where one of these features is an interval, and some records have fewer leads to measure it in than others."""
    if not _ACROSS_LEADS.intersection(names):
        return None
    own, marked = exploration.source.count_leads(exploration.dataset.groups.ids), exploration.marked_lead_counts
    if not own or len({min(count, INDEPENDENT_LEADS) for count in own | marked}) < 2:
        return None
    who = f"{exploration.marked_name} has {_span_leads(marked)}, and these" if marked else "These"
    return (
        f"{who} records have {_span_leads(own)}. Intervals are measured across all leads, and tend to read shorter "
        "in fewer, so the values are not like for like."
    )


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


def _span_leads(counts: set[int]) -> str:
    return f"{min(counts)} to " * (len(counts) > 1) + count_words(max(counts), "lead")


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
