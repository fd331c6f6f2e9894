"""From a cohort to the groups that are compared: filters, groups, one record a patient, and a seeded sample."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from services.arrays import BoolArray
from services.cohorts.groupings import OTHERS, SEX_NAMES, UNGROUPED, Grouping
from services.cohorts.selection import Selection
from services.cohorts.sources import CohortSource
from services.words import count_records, count_words

MOST_NAMED_GROUPS = 3  # in one sentence
_HAVE_OWN_FILTER = ("sex", "age_band", UNGROUPED)


@dataclass(frozen=True, eq=False)
class Groups:
    """Each group's record ids. No record is in two. `notes` say who was left out, where that is not plain."""

    members: Mapping[str, pd.Index]
    notes: tuple[str, ...] = ()

    @property
    def ids(self) -> pd.Index:
        return pd.Index([x for members in self.members.values() for x in members], dtype=object)


@dataclass(frozen=True)
class Trait:
    """What a filter can ask a record to have or to lack."""

    title: str
    grouping: Grouping
    value: str


def list_traits(source: CohortSource) -> dict[str, Trait]:
    return {
        f"{key}:{value}": Trait(f"{grouping.title}: {value}", grouping, value)
        for key, grouping in source.groupings.items()
        if key not in _HAVE_OWN_FILTER
        for value in grouping.members
    }


def form_groups(source: CohortSource, selection: Selection) -> Groups:
    """`selection` has been settled against this source."""
    records, notes = source.records, list[str]()
    kept = _filter(source, selection, notes)
    names = _assign(source.groupings[selection.by or UNGROUPED], selection.groups or (), kept, notes)
    chosen = records[["sex", "patient"]].assign(group=names).dropna(subset="group")
    # In an order that each id and the seed decide alone, so that a larger sample holds the smaller one.
    lots = pd.util.hash_array(chosen.index.to_numpy(dtype=object), hash_key=f"{selection.seed:016d}")
    chosen = chosen.iloc[lots.argsort()]
    if selection.one_per_patient:
        chosen = chosen[chosen["patient"].isna() | ~chosen["patient"].duplicated()]
    members: dict[str, pd.Index] = {}
    for name in selection.groups or ():
        group = _sample(name, chosen[chosen["group"] == name], selection, notes)
        parts = {name_part(name, sex): group[group["sex"] == sex] for sex in SEX_NAMES}
        members |= {key: part.index for key, part in (parts if selection.split else {name: group}).items()}
        if selection.split and (unknown := group["sex"].isna().sum()):
            notes.append(f"Left out of {name}: {count_records(unknown)} of unknown sex.")
    return Groups(members, tuple(notes))


def name_part(group: str, sex: str) -> str:
    return f"{group} ({SEX_NAMES[sex].lower()})"


def describe_shared_patients(source: CohortSource, groups: Groups) -> str | None:
    """Which records are not independent of each other, as every test here assumes; None if none are known to be."""
    patients = {name: source.records.loc[ids, "patient"] for name, ids in groups.members.items()}
    facts = []
    named = patients if len(patients) <= MOST_NAMED_GROUPS else {"all groups": pd.concat(patients.values())}
    for name, keys in named.items():
        if (people := keys.nunique() + keys.isna().sum()) < len(keys):
            facts.append(f"the {len(keys):,} of {name} come from {count_words(people, 'patient')}")
    in_groups = pd.Series([x for keys in patients.values() for x in keys.dropna().unique()], dtype=object)
    if crossing := in_groups[in_groups.duplicated()].nunique():
        facts.append(f"{crossing:,} patient{'s are' if crossing > 1 else ' is'} in more than one group")
    return f"Records share patients: {'; '.join(facts)}." if facts else None


def _filter(source: CohortSource, selection: Selection, notes: list[str]) -> BoolArray:
    records, traits = source.records, list_traits(source)
    kept = (records["sex"] == selection.sex).to_numpy() if selection.sex else np.ones(len(records), dtype=bool)
    for trait in map(traits.__getitem__, selection.having):
        kept = kept & trait.grouping.members[trait.value]
    for trait in map(traits.__getitem__, selection.without):
        kept = kept & trait.grouping.known & ~trait.grouping.members[trait.value]
    if selection.measure:
        values = records[selection.measure]
        kept = kept & _lie_within(values, values, selection.measure_from, selection.measure_to)
    if "age_years" in records:
        return kept & _lie_within(records["age_years"], records["age_years"], selection.age_from, selection.age_to)
    if (selection.age_from, selection.age_to) == (None, None):
        return kept
    notes.append("This table knows ages by decade, so it keeps the decades that lie wholly within the limits.")
    years = records["age_band"].str.extract(r"(\d+)\D(\d*)").replace("", "inf").astype(float)
    return kept & _lie_within(years[0], years[1], selection.age_from, selection.age_to)


def _lie_within(lowest: pd.Series, highest: pd.Series, low: float | None, high: float | None) -> BoolArray:
    """An unknown value passes only where there is no limit."""
    within = np.ones(len(lowest), dtype=bool)
    if low is not None:
        within &= (lowest >= low).to_numpy()
    if high is not None:
        within &= (highest <= high).to_numpy()
    return within


def _assign(grouping: Grouping, wanted: tuple[str, ...], kept: BoolArray, notes: list[str]) -> np.ndarray:
    """Each record's group, or None."""
    masks = {name: grouping.members[name] for name in wanted if name in grouping.members}
    memberships = np.sum([np.zeros(kept.size, dtype=int), *masks.values()], axis=0)
    names = np.full(kept.size, None)
    for name, members in masks.items():
        names[kept & members & (memberships == 1)] = name
    if OTHERS in wanted:
        names[kept & grouping.known & (memberships == 0)] = OTHERS
    if several := int(np.sum(kept & (memberships > 1))):
        notes.append(f"Left out: {count_records(several)} in more than one of these groups.")
    return names


def _sample(name: str, group: pd.DataFrame, selection: Selection, notes: list[str]) -> pd.DataFrame:
    size = selection.sample or len(group)
    if selection.balanced:
        each = min(size // 2, *((group["sex"] == sex).sum() for sex in SEX_NAMES))
        group = group.groupby("sex").head(each).dropna(subset="sex")
    if selection.sample and len(group) < size:
        balanced = " with as many women as men" if selection.balanced else ""
        notes.append(f"{name} has {count_records(len(group))}{balanced}, not the {size:,} asked for.")
    return group.head(size)
