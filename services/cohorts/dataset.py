"""The groups that a selection compares: filtered, assigned and sampled from a cohort, with their values."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from services.arrays import BoolArray
from services.cohorts.curves import MeanCurve
from services.cohorts.groupings import OTHERS, SEX_NAMES, UNGROUPED, Grouping
from services.cohorts.selection import Selection
from services.cohorts.sources import CohortSource, LibrarySource
from services.cohorts.statistics import Comparison, compare_groups, correct_for_features
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.library.results import READING
from services.messages import N_, Message, counted, join
from services.once import compute_once, once

KEPT_DATASETS = 6  # so that turning to another plot or feature computes nothing again
MOST_NAMED_GROUPS = 3  # in one sentence


@dataclass(frozen=True, eq=False)
class Dataset:
    """The groups of a selection. Whatever needs values raises NotComputedError until the library has them.

    `notes` say who was left out, where that is not plain.
    """

    source: CohortSource
    selection: Selection
    _groups: Mapping[str, pd.Index]
    notes: tuple[Message, ...]
    _results: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @once
    def groups(self) -> Mapping[str, pd.Index]:
        """Each group's record ids. No record is in two."""
        if isinstance(self.source, LibrarySource) and self.is_chosen_by_reading:
            self.source.read_results(list(self.source.records.index), [READING])
        if not self._groups:
            raise CannotAnswerError("no_groups_chosen", "Choose the groups to compare.")
        if not self.size:
            empty = Message("no_record_left", "No record is left. Widen or clear the filters.")
            raise CannotAnswerError(join([empty, *self.notes]) if self.notes else empty)
        return self._groups

    @once
    def ids(self) -> pd.Index:
        return pd.Index([x for members in self.groups.values() for x in members], dtype=object)

    @property
    def is_chosen_by_reading(self) -> bool:
        """Whether the groups depend on the readings, and so are unknown until the whole cohort is read."""
        traits = (self.selection.by or "", *self.selection.having, *self.selection.without)
        return bool(self.selection.measure) or any(trait.startswith("findings") for trait in traits)

    @property
    def size(self) -> int:
        return sum(map(len, self._groups.values()))

    @once
    def shared_patients(self) -> Message | None:
        """A warning where records are not independent of each other, as every test here assumes."""
        patients = {name: self.source.records.loc[ids, "patient"] for name, ids in self.groups.items()}
        named = patients if len(patients) <= MOST_NAMED_GROUPS else {N_("all groups"): pd.concat(patients.values())}
        facts = [
            counted(
                "patients_in_group",
                "the {records:,} of {group} come from {count:,} patient",
                "the {records:,} of {group} come from {count:,} patients",
                count=people,
                records=len(keys),
                group=name,
            )
            for name, keys in named.items()
            if (people := keys.nunique() + keys.isna().sum()) < len(keys)
        ]
        in_groups = pd.Series([x for keys in patients.values() for x in keys.dropna().unique()], dtype=object)
        if crossing := in_groups[in_groups.duplicated()].nunique():
            fact = counted(
                "patients_across_groups",
                "{count:,} patient is in more than one group",
                "{count:,} patients are in more than one group",
                count=crossing,
            )
            facts.append(fact)
        return Message("shared_patients", "Records share patients: {facts:; }.", facts=facts) if facts else None

    def read(self, names: Sequence[str]) -> pd.DataFrame:
        """These columns for every record of the groups."""
        ids, lead = self.ids, self.selection.lead
        return compute_once(self._results, ("read", *names), lambda: self.source.read_columns(ids, names, lead))

    def compare(self, features: Sequence[Feature]) -> list[Comparison]:
        """Test each feature, with the p-values corrected for all of them."""
        return compute_once(self._results, ("compare", *features), lambda: self._compare(features))

    def average(self, curve: str) -> dict[str, MeanCurve]:
        lead = self.selection.lead
        return compute_once(self._results, ("average", curve), lambda: self.source.average(curve, self.groups, lead))

    def _compare(self, features: Sequence[Feature]) -> list[Comparison]:
        if not features:
            raise CannotAnswerError("no_features_chosen", "Choose the features to compare.")
        table = self.read([x.name for x in features])
        parts = {name: table.loc[ids] for name, ids in self.groups.items()}
        comparisons = []
        for feature in features:
            values = {name: part[feature.name].to_numpy(dtype=float) for name, part in parts.items()}
            comparisons.append(compare_groups(feature, values, yes_no=self.source.is_yes_no(feature.name)))
        return correct_for_features(comparisons)


@lru_cache(maxsize=KEPT_DATASETS)
def form_dataset(source: CohortSource, selection: Selection) -> Dataset:
    """Filter, assign and sample the records. `selection` has been resolved against this source."""
    records, notes = source.records, list[Message]()
    kept = _filter(source, selection, notes)
    names = _assign(source.groupings[selection.by or UNGROUPED], selection.groups or (), kept, notes)
    chosen = records[["sex", "patient"]].assign(group=names).dropna(subset="group")
    # In an order that each id and the seed decide alone, so that a larger sample holds the smaller one.
    hashes = pd.util.hash_array(chosen.index.to_numpy(dtype=object), hash_key=f"{selection.seed:016d}")
    chosen = chosen.iloc[hashes.argsort()]
    if selection.one_per_patient:
        chosen = chosen[chosen["patient"].isna() | ~chosen["patient"].duplicated()]
    members: dict[str, pd.Index] = {}
    for name in selection.groups or ():
        group = _sample(name, chosen[chosen["group"] == name], selection, notes)
        parts = {name_part(name, sex): group[group["sex"] == sex] for sex in SEX_NAMES}
        members |= {key: part.index for key, part in (parts if selection.split else {name: group}).items()}
        if selection.split and (unknown := group["sex"].isna().sum()):
            note = counted(
                "unknown_sex",
                "Left out of {group}: {count:,} record of unknown sex.",
                "Left out of {group}: {count:,} records of unknown sex.",
                count=unknown,
                group=name,
            )
            notes.append(note)
    return Dataset(source, selection, members, tuple(notes))


def name_part(group: str, sex: str) -> Message:
    """The name of a group's women or of its men."""
    return N_("{group} (women)", group=group) if sex == "female" else N_("{group} (men)", group=group)


def _filter(source: CohortSource, selection: Selection, notes: list[Message]) -> BoolArray:
    """Which records pass the selection's filters."""
    records, traits = source.records, source.traits
    kept = (records["sex"] == selection.sex).to_numpy() if selection.sex else np.ones(len(records), dtype=bool)
    for grouping, group in (traits[key] for key in selection.having):
        kept = kept & grouping.members[group]
    for grouping, group in (traits[key] for key in selection.without):
        kept = kept & grouping.known & ~grouping.members[group]
    if selection.measure:
        values = records[selection.measure].round()  # as it is shown, and as the library filters it
        kept = kept & _lie_within(values, values, selection.measure_from, selection.measure_to)
    if "age_years" in records:
        return kept & _lie_within(records["age_years"], records["age_years"], selection.age_from, selection.age_to)
    if (selection.age_from, selection.age_to) == (None, None):
        return kept
    note = Message(
        "ages_by_decade", "This table knows ages by decade, so it keeps the decades that lie wholly within the limits."
    )
    notes.append(note)
    years = records["age_band"].str.extract(r"(\d+)\D(\d*)").replace("", "inf").astype(float)
    return kept & _lie_within(years[0], years[1], selection.age_from, selection.age_to)


def _lie_within(lowest: pd.Series, highest: pd.Series, low: float | None, high: float | None) -> BoolArray:
    """Which ranges lie within the limits. An unknown value passes only where there is no limit."""
    within = np.ones(len(lowest), dtype=bool)
    if low is not None:
        within &= (lowest >= low).to_numpy()
    if high is not None:
        within &= (highest <= high).to_numpy()
    return within


def _assign(grouping: Grouping, wanted: tuple[str, ...], kept: BoolArray, notes: list[Message]) -> np.ndarray:
    """Each record's group, or None."""
    masks = {name: grouping.members[name] for name in wanted if name in grouping.members}
    memberships = sum(masks.values(), np.zeros(kept.size, dtype=int))
    names = np.full(kept.size, None)
    for name, members in masks.items():
        names[kept & members & (memberships == 1)] = name
    if OTHERS in wanted:
        names[kept & grouping.known & (memberships == 0)] = OTHERS
    if several := int(np.sum(kept & (memberships > 1))):
        note = counted(
            "in_several_groups",
            "Left out: {count:,} record in more than one of these groups.",
            "Left out: {count:,} records in more than one of these groups.",
            count=several,
        )
        notes.append(note)
    return names


def _sample(name: str, group: pd.DataFrame, selection: Selection, notes: list[Message]) -> pd.DataFrame:
    size = selection.sample or len(group)
    if selection.balanced:
        each = min(size // 2, *((group["sex"] == sex).sum() for sex in SEX_NAMES))
        group = group.groupby("sex").head(each).dropna(subset="sex")
    if selection.sample and len(group) < size:
        notes.append(_describe_shortfall(selection.balanced, group=name, count=len(group), size=size))
    return group.head(size)


def _describe_shortfall(balanced: bool, **values: Any) -> Message:
    if balanced:
        return counted(
            "balanced_sample_short",
            "{group} has {count:,} record with as many women as men, not the {size:,} asked for.",
            "{group} has {count:,} records with as many women as men, not the {size:,} asked for.",
            **values,
        )
    return counted(
        "sample_short",
        "{group} has {count:,} record, not the {size:,} asked for.",
        "{group} has {count:,} records, not the {size:,} asked for.",
        **values,
    )
