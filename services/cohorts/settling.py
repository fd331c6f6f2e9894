"""Turns what an address wishes into a selection that its cohort can answer, and says what had to give way."""

from collections.abc import Collection
from dataclasses import replace

from services.cohorts.families import FAMILIES, MAIN
from services.cohorts.groupings import MOST_GROUPS, OTHERS, SEX_NAMES, UNGROUPED
from services.cohorts.reference import REFERENCES
from services.cohorts.sampling import list_traits
from services.cohorts.selection import Names, Selection
from services.cohorts.sources import CohortSource, LibrarySource
from services.cohorts.statistics import FEWEST_IN_GROUP
from services.cohorts.studies import STUDIES
from services.leads import KNOWN_LEADS
from services.library.store import Library
from services.normal_ranges import MEASUREMENTS
from services.signal.flows import FLOW_NAMES

DEFAULT_REFERENCE = "chapman"


def settle_cohort(library: Library, wish: Selection, notes: list[str]) -> Selection:
    """An empty address is the first study. A marked record meets its own cohort, if that is large enough to test."""
    if wish == Selection():
        return STUDIES[0].selection
    sizes = {cohort.name: cohort.count for cohort in library.cohorts()}
    if wish.reference in REFERENCES:
        return replace(wish, cohort=None)
    if wish.cohort in sizes or (wish.cohort == "" and library.listing().entries):
        return replace(wish, reference=None)
    if wish.reference or wish.cohort is not None:
        missing = f"There is no cohort named “{wish.reference or wish.cohort}”" if wish.reference or wish.cohort else ""
        notes.append(f"{missing or 'The library is empty'}, so a reference table is shown.")
    elif own := [x for x in library.cohorts_of(wish.record or "") if sizes[x] >= 2 * FEWEST_IN_GROUP]:
        return replace(wish, cohort=own[0])
    return replace(wish, reference=DEFAULT_REFERENCE, cohort=None)


def settle_selection(source: CohortSource, wish: Selection, notes: list[str]) -> Selection:
    has_sex, has_age = (source.records[name].notna().any() for name in ("sex", "age_band"))
    by = wish.by if wish.by and wish.by in source.groupings else _suggest_grouping(source)
    if wish.by not in (None, by):
        notes.append("These records cannot be grouped as asked, since they do not differ in it or are not yet read.")
    traits = list_traits(source)
    filters = {
        "sex": wish.sex if has_sex and wish.sex in SEX_NAMES else None,
        "age_from": wish.age_from if has_age else None,
        "age_to": wish.age_to if has_age else None,
        "having": _keep(wish.having, traits),
        "without": _keep(wish.without, traits),
        "measure": wish.measure if wish.measure in MEASUREMENTS and wish.measure in source.features else None,
    }
    if any(value != getattr(wish, name) for name, value in filters.items()):
        notes.append("A filter that does not apply to this cohort was dropped.")
    if not filters["measure"]:
        filters |= {"measure_from": None, "measure_to": None}
    mixed = bool(has_sex) and not filters["sex"] and by != "sex"
    split = wish.split and mixed
    return replace(
        wish,
        **filters,  # type: ignore[arg-type]
        by=by,
        groups=_settle_groups(source, by, wish.groups, MOST_GROUPS // (1 + split), notes),
        split=split,
        features=_settle_features(source, wish.features, notes),
        lead=wish.lead if isinstance(source, LibrarySource) and wish.lead in KNOWN_LEADS else None,
        one_per_patient=wish.one_per_patient and bool(source.records["patient"].notna().any()),
        sample=wish.sample or None,
        balanced=wish.balanced and mixed,
        first_flow=wish.first_flow if wish.first_flow in FLOW_NAMES else Selection.first_flow,
        second_flow=wish.second_flow if wish.second_flow in FLOW_NAMES else Selection.second_flow,
    )


def list_families(source: CohortSource) -> dict[str, Names]:
    """Each family that the source has, with those of its features that it has."""
    return {key: names for key, family in FAMILIES.items() if (names := _keep(family.names, source.features))}


def _suggest_grouping(source: CohortSource) -> str:
    """The first that gives two groups large enough to test, else the first."""
    for key, grouping in source.groupings.items():
        sizes = [grouping.members[x].sum() for x in grouping.suggest_groups() if x in grouping.members]
        if sum(size >= FEWEST_IN_GROUP for size in sizes) >= 2:
            return key
    return next(iter(source.groupings))


def _settle_groups(source: CohortSource, by: str, wished: Names | None, most: int, notes: list[str]) -> Names:
    grouping = source.groupings[by]
    groups = _keep(wished or (), {*grouping.members, *([] if by == UNGROUPED else [OTHERS])})
    if unknown := [name for name in wished or () if name not in groups]:
        notes.append(f"No record here is in the group “{unknown[0]}”.")
    if wished is None or (wished and not groups):
        return grouping.suggest_groups()[:most]
    if len(groups) > most:
        notes.append(f"At most {most} groups can be compared at once, so the first {most} are.")
    return groups[:most]


def _settle_features(source: CohortSource, wished: Names | None, notes: list[str]) -> Names:
    features = _keep(wished or (), {*list_families(source), *source.features})
    if wished and features != wished:
        why = "" if isinstance(source, LibrarySource) else " They need more leads, or the recordings themselves."
        notes.append(f"Some of the chosen features are not in this cohort, and were dropped.{why}")
    return (MAIN,) if wished is None or (wished and not features) else features


def _keep(names: Names, allowed: Collection[str]) -> Names:
    return tuple(name for name in names if name in allowed)
