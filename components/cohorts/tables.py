"""The numbers behind the plots: each group, each pair of groups, and each feature."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from components.cohorts.points import Cloud, name_with_unit
from components.cohorts.words import (
    state_p,
    write_amount,
    write_centre,
    write_column,
    write_effect,
    write_p,
    write_value,
)
from components.layout import Children, attributes, caption, folded, swatch, table
from services.cohorts.paired import Pairing
from services.cohorts.statistics import Check, Comparison, Group, Pair, Result
from services.features.base import Feature

MOST_ROWS = 100
MOST_GROUP_COLUMNS = 4
MOST_OPEN_PAIRS = 6
_PAIRED_OUTCOME = ("Mean difference (95% interval)", "p", "Corrected p")
_PAIRED_METHOD = "By Wilcoxon's signed-rank test. Bold is below 0.05 after correction."


def shortcut(text: Children, class_name: str = "text-button", **choices: Any) -> Component:
    """A button that moves controls, by their names. `assets/cohorts.js` does the moving."""
    return html.Button(text, className=class_name, **attributes(data_move=json.dumps(choices)))


def tabulate_groups(comparison: Comparison, colours: Mapping[str, str]) -> list[Component]:
    groups, feature = comparison.groups, comparison.feature
    if comparison.yes_no:
        counts = [[name_group(x.name, colours), f"{x.count:,}", f"{x.values.sum():,.0f}"] for x in groups]
        rows = [[*row, write_centre(x, comparison)] for row, x in zip(counts, groups, strict=True)]
        return [table(["Group", "n", "Yes", "Share"], rows)]
    rows = [[*row, _judge(x.normality)] for row, x in zip(describe(groups, feature, colours), groups, strict=True)]
    checks = " and ".join(sorted({x.normality.name for x in groups if x.normality}))
    notes = [f"Normality is judged by {checks}."] if checks else []
    if spread := comparison.equal_spread:
        verdict = "alike" if spread.holds else "unlike"
        notes.append(f"Levene's test finds the spreads {verdict} ({state_p(spread.p)}).")
    header = ["Group", "n", "Mean", "SD", "Median", "Quartiles", "Looks normal"]
    return [table(header, rows), caption(" ".join(notes))]


def describe(groups: Sequence[Group], feature: Feature, colours: Mapping[str, str]) -> list[list[Children]]:
    """A row for each group: its name, n, mean, SD, median and quartiles."""
    columns = [
        write_column([getattr(x, part) for x in groups], feature) for part in ("mean", "sd", "median", "q1", "q3")
    ]
    return [
        [name_group(x.name, colours), f"{x.count:,}", mean, sd, median, f"{q1} to {q3}" if x.count else "—"]
        for x, mean, sd, median, q1, q3 in zip(groups, *columns, strict=True)
    ]


def tabulate_pairs(pairs: Sequence[Pair]) -> list[Component]:
    rows = [[f"{x.first} against {x.second}", x.result.test, *_list_outcome(x.result)] for x in pairs]
    header = ["Pair", "Test", "Effect (95% interval)", "p", "Corrected p"]
    parts = [table(header, rows, text_columns=2), caption(f"Corrected for these {len(pairs)} pairs by Holm's method.")]
    return parts if len(pairs) <= MOST_OPEN_PAIRS else [folded(f"The {len(pairs)} pairs of groups", parts)]


def tabulate_features(
    comparisons: Sequence[Comparison],
    colours: Mapping[str, str],
    in_view: str | None,
    marked: Mapping[str, Any],
    too_short: Collection[str],
) -> list[Component]:
    """A click on a feature brings it into view. `marked` maps the marked record's name to its values."""
    groups = comparisons[0].groups if len(comparisons[0].groups) <= MOST_GROUP_COLUMNS else ()
    rows = [
        [
            _name_feature(x.feature, x.feature.label + " †" * (x.feature.name in too_short), in_view),
            x.result.test.removesuffix(" test") if x.result else html.Span("Not tested", title=x.reason),
            " + ".join(f"{group.count:,}" for group in x.groups) if groups else f"{sum(g.count for g in x.groups):,}",
            *(write_centre(group, x) for group in x.groups[: len(groups)]),
            *(write_amount(values.get(x.feature.name), x.feature) for values in marked.values()),
            *_list_outcome(x.result),
        ]
        for x in comparisons[:MOST_ROWS]
    ]
    names = [name_group(group.name, colours) for group in groups]
    header = ["Feature", "Test", "n", *names, *marked, "Effect (95% interval)", "p", "Corrected p"]
    notes = ["Groups show their mean under a t-test or an ANOVA, their share of yes, or else their median."] * bool(
        groups
    )
    notes += ["† Records are too short for this index."] * bool(too_short)
    notes += [f"These are the first {MOST_ROWS}; the export has all."] * (len(comparisons) > MOST_ROWS)
    return [table(header, rows, text_columns=2), caption(" ".join(["Bold is below 0.05 after correction.", *notes]))]


def tabulate_pairings(pairings: Sequence[Pairing], names: tuple[str, str], in_view: str) -> list[Component]:
    rows = [
        [
            _name_feature(x.feature, name_with_unit(x.feature), in_view),
            f"{x.count:,}",
            *(write_value(median, x.feature) for median in x.medians or (None, None)),
            write_value(x.agreement.mse if x.agreement else None),
            *_list_outcome(x.result, named=False),
        ]
        for x in pairings
    ]
    medians = [f"Median, {name.lower()}" for name in names]
    return [table(["Feature", "n", *medians, "MSE", *_PAIRED_OUTCOME], rows), caption(_PAIRED_METHOD)]


def tabulate_differences(pairings: Sequence[Pairing]) -> list[Component]:
    rows = [[name_with_unit(x.feature), f"{x.count:,}", *_list_outcome(x.result, named=False)] for x in pairings]
    return [table(["Difference", "n", *_PAIRED_OUTCOME], rows), caption(_PAIRED_METHOD)]


def link_extremes(clouds: Sequence[Cloud], feature: Feature) -> Component | None:
    """The records at each group's ends: what a click on the outermost points does, for the keyboard."""
    parts: list[Children] = []
    for cloud in clouds:
        if cloud.names is not None and len(cloud.values):
            ends = cloud.values[feature.name].idxmin(), cloud.values[feature.name].idxmax()
            low, high = (dcc.Link(cloud.names[x], href=f"/records/{x}") for x in ends)
            parts += [f"{cloud.name} runs from ", low, " to ", high, ". "]
    return caption(parts) if parts else None


def name_group(name: str, colours: Mapping[str, str]) -> Component:
    return html.Span([swatch(colours[name]), name])


def _name_feature(feature: Feature, text: str, in_view: str | None) -> Component:
    choices = {} if in_view else {"plot": "box"}
    return shortcut(text, "text-button" + " in-view" * (feature.name == in_view), feature=feature.name, **choices)


def _list_outcome(result: Result | None, *, named: bool = True) -> list[Children]:
    if result is None:
        return ["—"] * 3
    value, interval = write_effect(result.effect)
    symbol = result.effect.name.split()[-1].replace("share", "Δ") + " " if named else ""
    corrected = write_p(result.corrected_p)
    effect = [f"{symbol}{value} ", html.Span(f"({interval})", className="interval")]
    return [effect, write_p(result.p), html.Strong(corrected) if result.is_significant else corrected]


def _judge(check: Check | None) -> str:
    return "—" if check is None else f"{'Yes' if check.holds else 'No'} ({state_p(check.p)})"
