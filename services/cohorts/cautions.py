"""What a reader must know before trusting one feature's result."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from statistics import mode

import pandas as pd

from services.cohorts.exploration import Exploration
from services.cohorts.selection import SET_OF
from services.cohorts.sources import LEAD, TOO_SHORT, name_notes
from services.cohorts.statistics import FEWEST_IN_GROUP, Comparison
from services.messages import N_, Message, counted, join
from services.normal_ranges import NORMAL_RANGES
from services.signal.waves.measurements import LeadAmplitudes

MUCH_MISSING = 0.2
LIKE_LENGTHS = 1.25  # records whose lengths differ by less give comparable maxima and significance levels
INDEPENDENT_LEADS = 8  # the other four of the twelve follow from these, and show nothing new
# These do not follow a record's length, rate or chosen lead.
_PORTABLE_SETS = (None, "measurements", "vcg", "acm")
_OF_CHOSEN_LEAD = {field.name for field in fields(LeadAmplitudes)}
_ACROSS_LEADS = {name for name in NORMAL_RANGES if name.endswith("_ms")}
_FEWER_LEADS = Message(
    "fewer_leads_read_shorter",
    "Intervals are measured across all leads, and tend to read shorter in fewer, so the values are not like for like.",
)


class _Cause(Message):
    """An error's cause without its remedy. They share one template, so the first sentence is cut from the text."""

    @classmethod
    def of(cls, error: Message) -> Message:
        return cls("", "{cause}", cause=cls._cut(error), error=error)

    def render(self, translate: Callable[[Message], str]) -> str:
        return self._cut(self.values["error"].render(translate))

    @staticmethod
    def _cut(text: str) -> str:
        return text.split(". ")[0].rstrip(".")


def list_cautions(exploration: Exploration, comparison: Comparison) -> list[Message]:
    name, values = comparison.feature.name, exploration.values
    cautions = [_describe_missing(comparison, values), _describe_too_short(name, values)]
    if comparison.result and (small := [x.name for x in comparison.groups if x.count < FEWEST_IN_GROUP]):
        caution = Message(
            "small_groups",
            "Left out of the test, with fewer than {n} values: {groups}.",
            n=FEWEST_IN_GROUP,
            groups=small,
        )
        cautions.append(caution)
    if name.endswith("_deg") and ("axis" in name or "azimuth" in name):
        caution = Message("angle_wraps", "An angle wraps round at ±180°, but is compared here as a plain number.")
        cautions.append(caution)
    if exploration.selection.by == "findings" and name in SET_OF:
        caution = Message(
            "circular_findings",
            "Latido made these findings from the same signals, so a difference is no proof of them.",
        )
        cautions.append(caution)
    if SET_OF.get(name) not in _PORTABLE_SETS or name in _OF_CHOSEN_LEAD:
        cautions.append(describe_unlike_records(exploration))
    cautions.append(describe_unlike_leads(exploration, [name]))
    return list(filter(None, cautions))


def describe_unlike_leads(exploration: Exploration, names: Iterable[str]) -> Message | None:
    """A caution if one of these features is an interval, and some records have fewer leads to measure it in."""
    if not _ACROSS_LEADS.intersection(names):
        return None
    own, marked = exploration.source.count_leads(exploration.dataset.ids), exploration.marked_lead_counts
    if not own or len({min(count, INDEPENDENT_LEADS) for count in own | marked}) < 2:
        return None
    said = Message("lead_counts_differ", "These records have {leads}.", leads=_name_lead_counts(own))
    if marked:
        values = {"name": exploration.marked_name, "own": _name_lead_counts(marked), **said.values}
        said = Message("marked_lead_count_differs", "{name} has {own}, and these records have {leads}.", **values)
    return join([said, _FEWER_LEADS])


def describe_unlike_records(exploration: Exploration) -> Message | None:
    """A caution if the records, with the marked one, differ in what most features of a trace depend on."""
    records = exploration.source.records.loc[exploration.dataset.ids, ["duration_s", "rate_hz"]]
    leads = {*exploration.values.get(LEAD, pd.Series()).dropna(), exploration.marked_values.get(LEAD)} - {None}
    if exploration.marked is not None:
        records.loc["marked"] = exploration.marked[records.columns]
    differences = {
        Message("unlike_length", "length"): records["duration_s"].max() > LIKE_LENGTHS * records["duration_s"].min(),
        Message("unlike_rate", "sampling rate"): records["rate_hz"].nunique() > 1,
        Message("unlike_lead", "lead"): len({lead.removeprefix("ML") for lead in leads}) > 1,
    }
    if not (ways := [name for name, differs in differences.items() if differs]):
        return None
    if exploration.marked is None:
        return Message(
            "records_unlike", "These records differ in {ways: and }, which can itself move this feature.", ways=ways
        )
    return Message(
        "marked_unlike",
        "These records and the marked one differ in {ways: and }, which can itself move this feature.",
        ways=ways,
    )


def count_too_short(name: str, values: pd.DataFrame) -> int:
    """How many records gave this feature from less signal than it needs."""
    if SET_OF.get(name) != "hrv":
        return 0
    marks = values.loc[values[name].notna(), TOO_SHORT].value_counts()
    return sum(count for mark, count in marks.items() if name in mark.split())


def _name_lead_counts(counts: set[int]) -> Message:
    if len(counts) > 1:
        return Message("cohort_lead_range", "{fewest} to {count} leads", fewest=min(counts), count=max(counts))
    return counted("cohort_lead_count", "{count} lead", "{count} leads", count=max(counts))


def _describe_missing(comparison: Comparison, values: pd.DataFrame) -> Message | None:
    lacking = [group for group in comparison.groups if group.missing]
    if not lacking:
        return None
    counts = [N_("{n:,} of {all:,} in {group}", n=x.missing, all=x.missing + x.count, group=x.name) for x in lacking]
    sentences = [Message("values_missing", "Left out for lack of a value: {counts:; }.", counts=counts)]
    if any(x.count and x.missing > MUCH_MISSING * (x.missing + x.count) for x in lacking):
        sentences.append(Message("many_values_missing", "The rest may not stand for their group."))
    name = comparison.feature.name
    notes = values.filter([name_notes(name)])[values[name].isna()].stack().dropna()
    refusals = [x for note in notes for x in note.values["parts"] if getattr(x, "code", "") == "sets_refused"]
    if reasons := [_Cause.of(x.values["reason"]) for x in refusals]:
        sentences.append(Message("commonest_reason", "Most often: {reason}.", reason=mode(sorted(reasons))))
    return join(sentences)


def _describe_too_short(name: str, values: pd.DataFrame) -> Message | None:
    if not (count := count_too_short(name, values)):
        return None
    said = Message("some_too_short", "{count:,} of these records are too short for this index.", count=count)
    if count == values[name].count():
        said = Message("all_too_short", "All these records are too short for this index.")
    return join([said, Message("short_values_differ", "Its values do not compare with those of longer recordings.")])
