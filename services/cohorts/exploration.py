"""A selection with its records, values and statistics, each computed once and only when asked for."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import pandas as pd

from services.arrays import FloatArray
from services.cohorts.curves import MeanCurve
from services.cohorts.families import COEFFICIENTS, FAMILIES
from services.cohorts.flows import FLOW_FEATURES, name_column
from services.cohorts.paired import Pairing, compare_pairs
from services.cohorts.sampling import Groups, describe_shared_patients, form_groups
from services.cohorts.selection import Selection
from services.cohorts.settling import list_families, settle_cohort, settle_selection
from services.cohorts.sources import (
    CohortSource,
    LibrarySource,
    define_curve,
    open_cohort,
    open_reference,
    sort_by_computation,
)
from services.cohorts.statistics import Comparison, compare_groups, correct_for_features
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.library.results import READING, Computation
from services.library.store import Library
from services.once import compute_once, once

KEPT_DATASETS = 6  # so that turning to another plot or feature computes nothing again
LONGEST_AT_ONCE_S = 120  # a longer marked record is analysed in the background


@dataclass(frozen=True, eq=False)
class Dataset:
    """The groups of a selection. Whatever needs values raises NotComputedError until the library has them."""

    source: CohortSource
    selection: Selection
    _results: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @once
    def groups(self) -> Groups:
        groups = self._formed
        if isinstance(self.source, LibrarySource) and self.is_chosen_by_reading:
            self.source.read_results(list(self.source.records.index), [READING])
        if not groups.members:
            raise CannotAnswerError("Choose the groups to compare.")
        if groups.ids.empty:
            raise CannotAnswerError(" ".join(["No record is left. Widen or clear the filters.", *groups.notes]))
        return groups

    @property
    def is_chosen_by_reading(self) -> bool:
        """If so, the groups are not known until every record of the cohort is read."""
        traits = (self.selection.by or "", *self.selection.having, *self.selection.without)
        return bool(self.selection.measure) or any(trait.startswith("findings") for trait in traits)

    @property
    def size(self) -> int:
        return sum(map(len, self._formed.members.values()))

    @once
    def shared_patients(self) -> str | None:
        return describe_shared_patients(self.source, self.groups)

    def list_features(self, chosen: Sequence[str]) -> tuple[Feature, ...]:
        families = list_families(self.source)
        names = dict.fromkeys(name for key in chosen for name in families.get(key, [key]))
        return tuple(self.source.features[name] for name in names if name in self.source.features)

    def read(self, names: Sequence[str]) -> pd.DataFrame:
        """These columns for every record of the groups."""
        ids, lead = self.groups.ids, self.selection.lead
        return compute_once(self._results, ("read", *names), lambda: self.source.read_columns(ids, names, lead))

    def split(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {name: table.loc[ids] for name, ids in self.groups.members.items()}

    def compare(self, features: Sequence[Feature]) -> list[Comparison]:
        """Corrected for each other."""
        return compute_once(self._results, ("compare", *features), lambda: self._compare(features))

    def average(self, curve: str) -> dict[str, MeanCurve]:
        members, lead = self.groups.members, self.selection.lead
        return compute_once(self._results, ("average", curve), lambda: self.source.average(curve, members, lead))

    @once
    def _formed(self) -> Groups:
        return form_groups(self.source, self.selection)

    def _compare(self, features: Sequence[Feature]) -> list[Comparison]:
        if not features:
            raise CannotAnswerError("Choose the features to compare.")
        parts = self.split(self.read([x.name for x in features]))
        return correct_for_features(
            [
                compare_groups(
                    feature,
                    {name: part[feature.name].to_numpy(dtype=float) for name, part in parts.items()},
                    yes_no=self.source.is_yes_no(feature.name),
                )
                for feature in features
            ]
        )


@dataclass(frozen=True, eq=False)
class Exploration:
    """What a page or an export shows. `notes` say where the selection differs from what was wished."""

    library: Library
    dataset: Dataset
    selection: Selection
    notes: tuple[str, ...]

    @property
    def source(self) -> CohortSource:
        return self.dataset.source

    @property
    def compares_flows(self) -> bool:
        return self.selection.plot in ("paired", "mse")

    @once
    def features(self) -> tuple[Feature, ...]:
        """The chosen ones, unless the plot has its own."""
        if self.selection.plot == "paired":
            return tuple(FLOW_FEATURES.values())
        own = {"coefficients": tuple(COEFFICIENTS), "mse": FAMILIES["all:filters"].names}
        return self.dataset.list_features(own.get(self.selection.plot, self.selection.features or ()))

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
        """That of the feature in view."""
        return next(x for x in self.comparisons if x.feature.name == self.selection.feature)

    @once
    def pairings(self) -> list[Pairing]:
        if self.selection.plot == "mse":
            return _pair_all(self.values, self.features)
        if len(set(self.flows)) == 1:
            raise CannotAnswerError("Choose two different flows.")
        columns = {
            x: [self.values[name_column(x.name, flow)].to_numpy(float) for flow in self.flows] for x in self.features
        }
        return correct_for_features([compare_pairs(feature, *both) for feature, both in columns.items()])

    @once
    def marked_values(self) -> Mapping[str, Any]:
        """The marked record's value of each feature; none without one."""
        if not self.selection.record:
            return {}
        names = list(self.columns)
        source = self._prepare_marked(list(sort_by_computation(names, self.selection.lead)))
        return source.read_columns(source.records.index, names, self.selection.lead).iloc[0].dropna().to_dict()

    def read_marked_curve(self, key: str) -> FloatArray | None:
        if not self.selection.record:
            return None
        computation = define_curve(key, self.selection.lead)
        [[result]] = self._prepare_marked([computation]).read_results([self.selection.record], [computation])
        return result.get("values")

    @once
    def marked(self) -> pd.Series | None:
        """The marked record's row in the library."""
        return self.library.table().loc[self.selection.record] if self.selection.record else None

    @property
    def marked_name(self) -> str:
        return "" if self.marked is None else self.marked["name"]

    @property
    def marked_lead_counts(self) -> set[int]:
        return self._prepare_marked([]).count_leads([self.selection.record]) if self.selection.record else set()

    def _prepare_marked(self, computations: Sequence[Computation]) -> LibrarySource:
        records = self.library.table().loc[[self.selection.record]]
        if not records["duration_s"].iloc[0] > LONGEST_AT_ONCE_S:
            for computation in computations:
                self.library.result(records.index[0], computation)
        return LibrarySource("", records, self.library)


def explore(library: Library, wish: Selection) -> Exploration:
    notes: list[str] = []
    if wish.record and wish.record not in library.listing().entries:
        notes.append("The record to mark is no longer in the library.")
        wish = replace(wish, record=None)
    wish = settle_cohort(library, wish, notes)
    source = (
        open_reference(wish.reference) if wish.reference else _open_cohort(library, library.revision(), wish.cohort)
    )
    selection = settle_selection(source, wish, notes)
    exploration = Exploration(library, _open_dataset(source, selection.without_display()), selection, tuple(notes))
    names = [feature.name for feature in exploration.features]
    feature = selection.feature if selection.feature in names else next(iter(names), None)
    others = [name for name in names if name != feature] if selection.plot == "scatter" else []
    against = selection.against if selection.against in others else next(iter(others), None)
    return replace(exploration, selection=replace(selection, feature=feature, against=against))


def _pair_all(values: pd.DataFrame, features: Sequence[Feature]) -> list[Pairing]:
    """Every two of the features with each other, as one feature named after both."""
    pairs = [(first, second) for k, first in enumerate(features) for second in features[k + 1 :]]
    return correct_for_features(
        [
            compare_pairs(
                replace(first, name=f"{first.name} - {second.name}", label=f"{first.label} less {second.label}"),
                *values[[first.name, second.name]].to_numpy(float).T,
            )
            for first, second in pairs
        ]
    )


@lru_cache(maxsize=2)
def _open_cohort(library: Library, _revision: Hashable, cohort: str) -> LibrarySource:
    return open_cohort(library, cohort)


_open_dataset = lru_cache(maxsize=KEPT_DATASETS)(Dataset)
