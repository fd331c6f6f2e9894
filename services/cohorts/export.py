"""An exploration as data files, which stay English: its records, its statistics, and what they are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from services.cohorts.cautions import list_cautions
from services.cohorts.exploration import Exploration
from services.cohorts.paired import Pairing
from services.cohorts.selection import SET_OF
from services.cohorts.sources import TOO_SHORT, ReferenceSource
from services.cohorts.statistics import Comparison, FeatureTest, Group, Result, compare_post_hoc
from services.features.catalogue import explain_columns
from services.signal.flows import FLOW_NAMES
from services.spreadsheets import Cell, Worksheet

_FEATURE = ("feature", "name", "unit")
_RESULT = ("test", "statistic", "df", "df2", "p", "corrected_p", "effect", "effect_size", "effect_low", "effect_high")
_GROUP = ("n", "missing", "mean", "sd", "q1", "median", "q3", "normality_test", "normality_p")
_AGREEMENT = ("n", "missing", "first_median", "second_median", "mse", "lower_limit", "upper_limit", "equal_share")


def list_sheets(exploration: Exploration) -> list[Worksheet]:
    columns = [replace(feature, name=name) for name, feature in exploration.columns.items()]
    tables = [tabulate_records(exploration), tabulate_statistics(exploration)]
    return [*tables, explain_columns(columns), _describe_selection(exploration)]


def tabulate_records(exploration: Exploration) -> Worksheet:
    """A row for each record. A patient is only a serial number."""
    dataset, values = exploration.dataset, exploration.values
    records = exploration.source.records.loc[dataset.ids].rename(columns={"name": "record"})
    records["group"] = [name for name, ids in dataset.groups.items() for _ in ids]
    facts = records.filter(["record", "group", "sex", "age_years", "age_band", "patient"])
    marks = values.filter([TOO_SHORT] if any(SET_OF.get(name) == "hrv" for name in values) else [])
    features = values[[name for name in exploration.columns if name not in facts]]
    table = pd.concat([facts.dropna(axis="columns", how="all"), features, marks], axis="columns")
    table = table.sort_values([name for name in ("group", "record") if name in table], kind="stable")
    return Worksheet("Records", list(table), table.astype(object).where(table.notna(), None).itertuples(index=False))


def tabulate_statistics(exploration: Exploration) -> Worksheet:
    """A row for each feature and, of three groups or more, one for each pair under it."""
    shared = exploration.dataset.shared_patients
    if exploration.compares_flows:
        flows = " less ".join(FLOW_NAMES[x] for x in exploration.flows if exploration.selection.plot == "paired")
        rows = [[*_list_feature(x), flows, *_list_pairing(x), shared] for x in exploration.pairings]
        return Worksheet("Statistics", (*_FEATURE, "comparison", *_RESULT, "why", *_AGREEMENT, "cautions"), rows)
    groups = [f"{part}: {name}" for name in exploration.dataset.groups for part in _GROUP]
    header = (*_FEATURE, "comparison", *_RESULT, "why", "levene_p", *groups, "cautions")
    lines = [
        line
        for comparison in exploration.comparisons
        for line in _list_comparison(comparison, [shared, *list_cautions(exploration, comparison)])
    ]
    return Worksheet("Statistics", header, [line + [None] * (len(header) - len(line)) for line in lines])


def _list_comparison(comparison: Comparison, cautions: Sequence[str | None]) -> Iterator[list[Cell]]:
    yield [
        *_list_feature(comparison),
        " against ".join(group.name for group in comparison.tested) if comparison.result else None,
        *_list_result(comparison.result),
        comparison.reason,
        comparison.equal_spread.p if comparison.equal_spread else None,
        *(cell for group in comparison.groups for cell in _list_group(group)),
        " ".join(filter(None, cautions)),
    ]
    for pair in compare_post_hoc(comparison):
        why = "A follow-up of the row above, with Holm's correction for its pairs."
        yield [*_list_feature(comparison), f"{pair.first} against {pair.second}", *_list_result(pair.result), why]


def _list_feature(subject: FeatureTest) -> list[Cell]:
    return [subject.feature.name, subject.feature.label, subject.feature.unit]


def _list_result(result: Result | None) -> list[Cell]:
    if result is None:
        return [None] * len(_RESULT)
    effect, df = result.effect, (*result.df, None, None)[:2]
    test = [result.test, result.statistic, *df, result.p, result.corrected_p]
    return [*test, effect.name, effect.value, effect.low, effect.high]


def _list_group(group: Group) -> list[Cell]:
    check = [group.normality.name, group.normality.p] if group.normality else [None, None]
    return [group.count, group.missing, group.mean, group.sd, group.q1, group.median, group.q3, *check]


def _list_pairing(pairing: Pairing) -> list[Cell]:
    found = pairing.agreement
    agreement = [found.mse, *found.limits, found.equal_share] if found else [None] * 4
    counts: list[Cell] = [pairing.count, pairing.missing, *(pairing.medians or (None, None))]
    return [*_list_result(pairing.result), pairing.reason, *counts, *agreement]


def _describe_selection(exploration: Exploration) -> Worksheet:
    source, dataset = exploration.source, exploration.dataset
    rows = [
        ("Cohort", source.title),
        ("Credit", source.reference.credit if isinstance(source, ReferenceSource) else None),
        ("Address", f"/cohorts?{exploration.selection.query}"),
        ("Corrected p", "Benjamini-Hochberg across the features; Holm across one feature's pairs of groups."),
        ("Effect size", "With its 95% interval. Of two, it is the first less the second."),
        ("Warning", dataset.shared_patients),
        *(("Note", note) for note in (*exploration.notes, *dataset.notes)),
    ]
    return Worksheet("About", ("What", "Is"), [row for row in rows if row[1]], least_column_width=32)
