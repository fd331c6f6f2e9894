"""Resolves a requested selection against its cohort, and gives the values and statistics that a page shows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pandas as pd

from services.arrays import FloatArray
from services.cohorts import sources
from services.cohorts.curves import FLOW_FEATURES, name_column
from services.cohorts.dataset import Dataset, form_dataset
from services.cohorts.groupings import MOST_GROUPS, OTHERS, SEX_NAMES, UNGROUPED, Grouping
from services.cohorts.paired import Pairing, compare_pairs
from services.cohorts.selection import COEFFICIENTS, FAMILIES, MAIN, Names, Selection
from services.cohorts.sources import DEFAULT_STUDY, REFERENCES, CohortSource, LibrarySource
from services.cohorts.statistics import FEWEST_IN_GROUP, Comparison, correct_for_features
from services.errors import CannotAnswerError, LatidoError
from services.features.base import Feature
from services.leads import KNOWN_LEADS
from services.library.results import Computation
from services.library.store import Library
from services.messages import N_, Message, join
from services.normal_ranges import MEASUREMENTS
from services.once import once
from services.signal.flows import FLOW_NAMES

LONGEST_AT_ONCE_S = 120  # a longer marked record is analysed in the background
# The notes which say that other records are compared than were asked for.
_OTHER_RECORDS = ("grouping_dropped", "filter_dropped", "group_unknown")


class CohortGoneError(LatidoError):
    """The cohort that was asked for is not there. No other is shown in its place."""


@dataclass(frozen=True, eq=False)
class Exploration:
    """What a page or an export shows. `notes` say where the selection differs from the request."""

    library: Library
    dataset: Dataset
    selection: Selection
    notes: tuple[Message, ...]

    @property
    def source(self) -> CohortSource:
        return self.dataset.source

    @property
    def grouping(self) -> Grouping:
        return self.source.groupings[self.selection.by or UNGROUPED]

    @property
    def compares_flows(self) -> bool:
        return self.selection.plot in ("paired", "mse")

    @once
    def features(self) -> tuple[Feature, ...]:
        """The chosen features, unless the plot has its own."""
        if self.selection.plot == "paired":
            return tuple(FLOW_FEATURES.values())
        own = {"coefficients": tuple(COEFFICIENTS), "mse": FAMILIES["all:filters"].names}
        chosen = own.get(self.selection.plot, self.selection.features or ())
        names = dict.fromkeys(name for key in chosen for name in self.source.families.get(key, [key]))
        return tuple(self.source.features[name] for name in names if name in self.source.features)

    @once
    def columns(self) -> dict[str, Feature]:
        """The table's columns, by name."""
        if self.selection.plot != "paired":
            return {feature.name: feature for feature in self.features}
        return {name_column(x.name, flow): x for x in self.features for flow in self.flows}

    @property
    def flows(self) -> tuple[str, str]:
        return self.selection.first_flow, self.selection.second_flow

    @property
    def values(self) -> pd.DataFrame:
        return self.dataset.read(list(self.columns))

    @property
    def comparisons(self) -> list[Comparison]:
        return self.dataset.compare(self.features)

    @property
    def comparison(self) -> Comparison:
        """The comparison of the feature in view."""
        return next(x for x in self.comparisons if x.feature.name == self.selection.feature)

    @once
    def pairings(self) -> list[Pairing]:
        """Every two flows' MSE compared, or each feature after the first flow and after the second."""
        if self.selection.plot == "mse":
            pairs = {_name_difference(x, y): [x.name, y.name] for x, y in combinations(self.features, 2)}
        elif len(set(self.flows)) == 1:
            raise CannotAnswerError("same_flows", "Choose two different flows.")
        else:
            pairs = {x: [name_column(x.name, flow) for flow in self.flows] for x in self.features}
        return correct_for_features([compare_pairs(x, *self.values[pairs[x]].to_numpy(float).T) for x in pairs])

    @once
    def marked_values(self) -> Mapping[str, Any]:
        """The marked record's value of each feature; none without one."""
        if not self.selection.record:
            return {}
        names = list(self.columns)
        source = self._prepare_marked(list(sources.group_by_computation(names, self.selection.lead)))
        return source.read_columns(source.records.index, names, self.selection.lead).iloc[0].dropna().to_dict()

    def read_marked_curve(self, key: str) -> FloatArray | None:
        if not self.selection.record:
            return None
        computation = sources.define_curve(key, self.selection.lead)
        [[result]] = self._prepare_marked([computation]).read_results([self.selection.record], [computation])
        return result.get("values")

    @once
    def marked(self) -> pd.Series | None:
        """The marked record's row in the library."""
        return self._marked_rows.iloc[0] if self.selection.record else None

    @once
    def _marked_rows(self) -> pd.DataFrame:
        """A member is marked by its cohort's own columns."""
        is_member = self.selection.record in self.source.records.index and not self.selection.reference
        return (self.source.records if is_member else self.library.table()).loc[[self.selection.record]]

    @property
    def marked_name(self) -> str:
        return "" if self.marked is None else self.marked["name"]

    @property
    def marked_lead_counts(self) -> set[int]:
        return self._prepare_marked([]).count_leads([self.selection.record]) if self.selection.record else set()

    def _prepare_marked(self, computations: Sequence[Computation]) -> LibrarySource:
        records = self._marked_rows
        if not records["duration_s"].iloc[0] > LONGEST_AT_ONCE_S:
            for computation in computations:
                self.library.result(records.index[0], computation)
        return LibrarySource("", records, self.library)


def explore(library: Library, asked: Selection) -> Exploration:
    notes: list[Message] = []
    if asked.record and asked.record not in library.listing().entries:
        notes.append(Message("marked_record_gone", "The record to mark is no longer in the library."))
        asked = replace(asked, record=None)
    asked = _resolve_cohort(library, asked)
    key = asked.reference
    source = sources.open_reference(key) if key else sources.open_cohort(library, asked.cohort, library.revision())
    selection = _resolve_selection(source, asked, notes)
    exploration = Exploration(library, form_dataset(source, selection.without_display()), selection, tuple(notes))
    names = [feature.name for feature in exploration.features]
    feature = selection.feature if selection.feature in names else next(iter(names), None)
    others = [name for name in names if name != feature] if selection.plot == "scatter" else []
    against = selection.against if selection.against in others else next(iter(others), None)
    return replace(exploration, selection=replace(selection, feature=feature, against=against))


def explore_exactly(library: Library, asked: Selection) -> Exploration:
    """What was asked for, or an error where a page would show a substitute. A file has no place for the note."""
    exploration = explore(library, asked)
    lacks_features = asked.features and not set(asked.features) & set(exploration.selection.features or ())
    if lacks_features or any(note.code in _OTHER_RECORDS for note in exploration.notes):
        raise LatidoError(
            "comparison_changed",
            "The cohort lacks a group, filter or feature of this comparison, so nothing was exported. "
            "Open the comparison again, and export it from there.",
        )
    return exploration


def _resolve_cohort(library: Library, asked: Selection) -> Selection:
    """Choose the cohort. Without one asked for, it is the marked record's if large enough to test, else a reference."""
    if asked == Selection():
        return DEFAULT_STUDY
    sizes = {cohort.name: cohort.count for cohort in library.cohorts()}
    if asked.reference in REFERENCES:
        return replace(asked, cohort=None)
    if asked.cohort in sizes or (asked.cohort == "" and library.listing().entries):
        return replace(asked, reference=None)
    if name := asked.reference or asked.cohort:
        raise CohortGoneError(
            Message(
                "cohort_gone",
                "There is no cohort named “{name}”. It may have been renamed or dissolved: choose another.",
                name=name,
            )
        )
    if asked.cohort == "":
        raise CohortGoneError(
            Message("cohort_library_empty", "The library is empty. Import records, or choose a study.")
        )
    if own := [x for x in library.cohorts_of(asked.record or "") if sizes[x] >= 2 * FEWEST_IN_GROUP]:
        return replace(asked, cohort=own[0])
    return replace(asked, reference=DEFAULT_STUDY.reference, cohort=None)


def _resolve_selection(source: CohortSource, asked: Selection, notes: list[Message]) -> Selection:
    has_sex, has_age = source.has("sex"), source.has("age_band")
    by = asked.by if asked.by and asked.by in source.groupings else _suggest_grouping(source)
    if asked.by not in (None, by):
        note = Message(
            "grouping_dropped",
            "These records cannot be grouped as asked, since they do not differ in it or are not yet read.",
        )
        notes.append(note)
    filters = {
        "sex": asked.sex if has_sex and asked.sex in SEX_NAMES else None,
        "age_from": asked.age_from if has_age else None,
        "age_to": asked.age_to if has_age else None,
        "having": _keep(asked.having, source.traits),
        "without": _keep(asked.without, source.traits),
        "measure": asked.measure if asked.measure in MEASUREMENTS and asked.measure in source.features else None,
    }
    if any(value != getattr(asked, name) for name, value in filters.items()):
        notes.append(Message("filter_dropped", "A filter that does not apply to this cohort was dropped."))
    if not filters["measure"]:
        filters |= {"measure_from": None, "measure_to": None}
    mixed = has_sex and not filters["sex"] and by != "sex"
    split = asked.split and mixed
    return replace(
        asked,
        **filters,  # type: ignore[arg-type]
        by=by,
        groups=_resolve_groups(source, by, asked.groups, MOST_GROUPS // (1 + split), notes),
        split=split,
        features=_resolve_features(source, asked.features, notes),
        lead=asked.lead if isinstance(source, LibrarySource) and asked.lead in KNOWN_LEADS else None,
        one_per_patient=asked.one_per_patient and source.has("patient"),
        sample=asked.sample or None,
        balanced=asked.balanced and mixed,
        first_flow=asked.first_flow if asked.first_flow in FLOW_NAMES else Selection.first_flow,
        second_flow=asked.second_flow if asked.second_flow in FLOW_NAMES else Selection.second_flow,
    )


def _suggest_grouping(source: CohortSource) -> str:
    """The first grouping that gives two groups large enough to test, else the first."""
    for key, grouping in source.groupings.items():
        sizes = [grouping.members[x].sum() for x in grouping.suggest_groups() if x in grouping.members]
        if sum(size >= FEWEST_IN_GROUP for size in sizes) >= 2:
            return key
    return next(iter(source.groupings))


def _resolve_groups(source: CohortSource, by: str, asked: Names | None, most: int, notes: list[Message]) -> Names:
    grouping = source.groupings[by]
    groups = _keep(asked or (), [*grouping.members, *([] if by == UNGROUPED else [OTHERS])])
    if unknown := [name for name in asked or () if name not in groups]:
        notes.append(Message("group_unknown", "No record here is in the group “{name}”.", name=unknown[0]))
    if asked is None or (asked and not groups):
        return grouping.suggest_groups()[:most]
    if len(groups) > most:
        note = Message("too_many_groups", "At most {n} groups can be compared at once, so the first {n} are.", n=most)
        notes.append(note)
    return groups[:most]


def _resolve_features(source: CohortSource, asked: Names | None, notes: list[Message]) -> Names:
    features = _keep(asked or (), {*source.families, *source.features})
    if asked and features != asked:
        dropped = Message("features_dropped", "Some of the chosen features are not in this cohort, and were dropped.")
        why = Message("features_not_in_reference", "They need more leads, or the recordings themselves.")
        notes.append(dropped if isinstance(source, LibrarySource) else join([dropped, why]))
    return (MAIN,) if asked is None or (asked and not features) else features


def _keep(names: Names, allowed: Collection[str]) -> Names:
    """The allowed names, each as `allowed` has it, so that text from an address becomes a Message again."""
    own = {name: name for name in allowed}
    return tuple(own[name] for name in names if name in own)


def _name_difference(first: Feature, second: Feature) -> Feature:
    label = N_("{first} less {second}", first=first.label, second=second.label)
    return replace(first, name=f"{first.name} - {second.name}", label=label)
