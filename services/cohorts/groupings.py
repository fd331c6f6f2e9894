"""The ways in which a cohort's records fall into groups: by label, finding, tag, sex, age or a table's column."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from services.arrays import BoolArray
from services.diagnosis.catalogue import CLASSES
from services.library.listing import TABLE_PREFIX
from services.messages import N_

# A group's English name is also its key in an address. A name that is no Message is the user's own.
OTHERS = N_("All others")
UNGROUPED = "none"
SEX_NAMES = {"female": N_("Women"), "male": N_("Men")}
MOST_GROUPS = 8  # as many as there are colours that stay apart
MOST_VALUES = 200  # a column with more is a name or a remark, not a category
MOST_NUMBERED_VALUES = 12  # numbers with no more values than this are categories too: a fold, a grade, yes or no
SLIGHT_OVERLAP = 0.05
_OVERLAPPING = {"labels": N_("Label"), "findings": N_("Latido's finding"), "tags": N_("Tag"), "cohorts": N_("Cohort")}


@dataclass(frozen=True, eq=False)
class Grouping:
    """One way to group records. `members` has a mask for each group, in the order offered; groups may overlap.

    `known` marks the records of which it can be said that they are not in a group.
    """

    title: str
    members: Mapping[str, BoolArray]
    known: BoolArray

    def suggest_groups(self) -> tuple[str, ...]:
        """The first values that exclude each other, or nearly; a lone one is set against the rest."""
        chosen: list[str] = []
        taken = np.zeros_like(self.known)
        exclusive = np.sum(list(self.members.values()), axis=0).max() <= 1
        for name, members in self.members.items():
            if len(chosen) < (MOST_GROUPS if exclusive else 2) and taken[members].mean() <= SLIGHT_OVERLAP:
                chosen.append(name)
                taken |= members
        return (*chosen, OTHERS) if len(chosen) == 1 and (self.known & ~taken).any() else tuple(chosen)


def list_groupings(records: pd.DataFrame) -> dict[str, Grouping]:
    """The groupings in which these records differ, by their keys in an address, and UNGROUPED last."""
    found = {"group": _group_by_value(N_("Group"), records["group"])} if "group" in records else {}
    tables = {x: _group_by_table(x, records[x]) for x in records if x.startswith(TABLE_PREFIX)}
    found |= {x: grouping for x, grouping in tables.items() if records[x].dtype == object}
    found |= {x: _group_by_members(x, records[x]) for x in _OVERLAPPING if x in records}
    found["sex"] = _group_by_value(N_("Sex"), records["sex"].map(SEX_NAMES), ordered=True)
    bands = {band: N_("Age {band}", band=band) for band in records["age_band"].dropna().unique()}
    found["age_band"] = _group_by_value(N_("Age"), records["age_band"].map(bands), ordered=True)
    varying = {
        key: grouping
        for key, grouping in (found | tables).items()
        if any(members[grouping.known].mean() < 1 for members in grouping.members.values())
    }
    everybody = np.ones(len(records), dtype=bool)
    return varying | {UNGROUPED: Grouping(N_("No grouping"), {N_("All records"): everybody}, everybody)}


def _group_by_table(column: str, values: pd.Series) -> Grouping:
    title = column.removeprefix(TABLE_PREFIX)
    if values.dtype == object:
        return _group_by_value(title, values)
    numbers = sorted(values.dropna().unique()) if values.nunique() <= MOST_NUMBERED_VALUES else []
    return Grouping(title, {f"{title} {x:g}": (values == x).to_numpy() for x in numbers}, values.notna().to_numpy())


def _group_by_value(title: str, values: pd.Series, *, ordered: bool = False) -> Grouping:
    codes, names = pd.factorize(values, sort=True)
    order = np.arange(len(names)) if ordered else np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
    members = {names[k]: codes == k for k in order} if len(names) <= MOST_VALUES else {}
    return Grouping(title, members, codes >= 0)


def _group_by_members(column: str, values: pd.Series) -> Grouping:
    rows: dict[str, list[int]] = {}
    for row, names in enumerate(values):
        for name in names or ():
            rows.setdefault(CLASSES[name].name if column == "findings" else name, []).append(row)
    commonest = sorted(rows, key=lambda name: (-len(rows[name]), name))[:MOST_VALUES]
    members = {name: np.bincount(rows[name], minlength=len(values)) > 0 for name in commonest}
    # A record without a tag lacks every tag, but one without labels was never labelled.
    known = values.map(bool) if column == "labels" else values.notna()
    return Grouping(_OVERLAPPING[column], members, known.to_numpy(dtype=bool))
