"""The numbers behind the plots: each group, each pair of groups, and each feature."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from components.cohorts import words
from components.cohorts.distributions import Cloud, name_with_unit
from components.cohorts.words import format_amount, format_centre, format_p, format_value, paragraph, state_p
from components.language import _
from components.layout import Children, attributes, caption, folded, swatch, table, translate
from services.cohorts.paired import Pairing
from services.cohorts.statistics import SHORT_TEST_NAMES, Comparison, Group, Pair, Result
from services.features.base import Feature
from services.messages import N_

MOST_ROWS = 100
MOST_GROUP_COLUMNS = 4
MOST_OPEN_PAIRS = 6
_OUTCOME = (N_("Effect (95% interval)"), "p", N_("Corrected p"))
_PAIRED_OUTCOME = (N_("Mean difference (95% interval)"), *_OUTCOME[1:])
_PAIRED_METHOD = N_("By Wilcoxon's signed-rank test. Bold is below 0.05 after correction.")


def shortcut(text: Children, class_name: str = "text-button", **choices: Any) -> Component:
    """A button that sets controls, by their names, through `assets/cohorts.js`."""
    return html.Button(translate(text), className=class_name, **attributes(data_move=json.dumps(choices)))


def tabulate_groups(comparison: Comparison, colours: Mapping[str, str]) -> list[Component]:
    groups, feature = comparison.groups, comparison.feature
    if comparison.yes_no:
        rows = [
            [_name_group(x.name, colours), f"{x.count:,}", f"{x.values.sum():,.0f}", format_centre(x, comparison)]
            for x in groups
        ]
        return [table([_("Group"), "n", _("Yes"), _("Share")], rows)]
    rows = list_descriptives(groups, feature, colours)
    for row, group in zip(rows, groups, strict=True):
        verdict = _("Yes") if group.normality and group.normality.holds else _("No")
        row.append(f"{verdict} ({state_p(group.normality.p)})" if group.normality else "—")
    checks = sorted({x.normality.name for x in groups if x.normality})
    notes = [_("Normality is judged by {tests:and}.", tests=checks)] if checks else []
    if (spread := comparison.equal_spread) and spread.holds:
        notes.append(_("Levene's test finds the spreads alike ({p}).", p=state_p(spread.p)))
    elif spread:
        notes.append(_("Levene's test finds the spreads unlike ({p}).", p=state_p(spread.p)))
    header = [_("Group"), "n", _("Mean"), _("SD"), _("Median"), _("Quartiles"), _("Looks normal")]
    return [table(header, rows), caption(paragraph(*notes))]


def list_descriptives(groups: Sequence[Group], feature: Feature, colours: Mapping[str, str]) -> list[list[Children]]:
    """A row for each group: its name, n, mean, SD, median and quartiles."""
    parts = ("mean", "sd", "median", "q1", "q3")
    columns = [words.format_column([getattr(x, part) for x in groups], feature) for part in parts]
    return [
        [
            _name_group(x.name, colours),
            f"{x.count:,}",
            *cells,
            _("{low} to {high}", low=q1, high=q3) if x.count else "—",
        ]
        for x, *cells, q1, q3 in zip(groups, *columns, strict=True)
    ]


def tabulate_pairs(pairs: Sequence[Pair]) -> list[Component]:
    rows = [
        [_("{first} against {second}", first=x.first, second=x.second), x.result.test, *_list_outcome(x.result)]
        for x in pairs
    ]
    method = caption(_("Corrected for these {count} pairs by Holm's method.", count=len(pairs)))
    parts = [table([_("Pair"), _("Test"), *_OUTCOME], rows, text_columns=2), method] if pairs else []
    return parts if len(pairs) <= MOST_OPEN_PAIRS else [folded(_("The {n} pairs of groups", n=len(pairs)), parts)]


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
            _name_feature(x.feature, translate(x.feature.label) + " †" * (x.feature.name in too_short), in_view),
            _name_test(x),
            " + ".join(f"{group.count:,}" for group in x.groups) if groups else f"{sum(g.count for g in x.groups):,}",
            *(format_centre(group, x) for group in x.groups[: len(groups)]),
            *(format_amount(values.get(x.feature.name), x.feature) for values in marked.values()),
            *_list_outcome(x.result),
        ]
        for x in comparisons[:MOST_ROWS]
    ]
    header = [_("Feature"), _("Test"), "n", *(_name_group(x.name, colours) for x in groups), *marked, *_OUTCOME]
    notes = [_("Bold is below 0.05 after correction.")]
    if groups:
        notes.append(_("Groups show their mean under a t-test or an ANOVA, their share of yes, or else their median."))
    if too_short:
        notes.append(_("† Records are too short for this index."))
    if len(comparisons) > MOST_ROWS:
        notes.append(_("These are the first {count}; the export has all.", count=MOST_ROWS))
    return [table(header, rows, text_columns=2), caption(paragraph(*notes))]


def tabulate_pairings(pairings: Sequence[Pairing], flows: Sequence[str], in_view: str) -> list[Component]:
    rows = [
        [
            _name_feature(x.feature, name_with_unit(x.feature), in_view),
            f"{x.count:,}",
            *(format_value(median, x.feature) for median in x.medians or (None, None)),
            format_value(x.agreement.mse if x.agreement else None),
            *_list_outcome(x.result),
        ]
        for x in pairings
    ]
    medians = [_("Median, {flow}", flow=flow) for flow in flows]
    return [table([_("Feature"), "n", *medians, _("MSE"), *_PAIRED_OUTCOME], rows), caption(_PAIRED_METHOD)]


def tabulate_differences(pairings: Sequence[Pairing]) -> list[Component]:
    rows = [[name_with_unit(x.feature), f"{x.count:,}", *_list_outcome(x.result)] for x in pairings]
    return [table([_("Difference"), "n", *_PAIRED_OUTCOME], rows), caption(_PAIRED_METHOD)]


def link_extremes(clouds: Sequence[Cloud], feature: Feature) -> Component | None:
    """Links to each group's lowest and highest record: what a click on the outermost points does, for the keyboard."""
    parts: list[Children] = []
    for cloud in clouds:
        if cloud.names is not None and len(cloud.values):
            ends = cloud.values[feature.name].idxmin(), cloud.values[feature.name].idxmax()
            low, high = (dcc.Link(cloud.names[x], href=f"/records/{x}") for x in ends)
            parts += [*embed(_("{group} runs from {low} to {high}."), group=cloud.name, low=low, high=high), " "]
    return caption(parts) if parts else None


def embed(sentence: str, **parts: Children) -> list[Children]:
    """A translated sentence with components, such as links, in its placeholders."""
    return [translate(parts[x]) if k % 2 else x for k, x in enumerate(re.split(r"{(\w+)}", sentence)) if x]


def _name_test(comparison: Comparison) -> Children:
    if comparison.result is None:
        return html.Span(_("Not tested"), title=_(comparison.reason))
    return SHORT_TEST_NAMES.get(comparison.result.test.code, comparison.result.test)


def _name_group(name: str, colours: Mapping[str, str]) -> Component:
    return html.Span([swatch(colours[name]), translate(name)])


def _name_feature(feature: Feature, text: str, in_view: str | None) -> Component:
    choices = {} if in_view else {"plot": "box"}
    return shortcut(text, "text-button" + " in-view" * (feature.name == in_view), feature=feature.name, **choices)


def _list_outcome(result: Result | None) -> list[Children]:
    if result is None:
        return ["—"] * 3
    value, interval = words.format_effect(result.effect)
    corrected = format_p(result.corrected_p)
    effect = [f"{result.effect.symbol} {value} ".lstrip(), html.Span(f"({interval})", className="interval")]
    return [effect, format_p(result.p), html.Strong(corrected) if result.is_significant else corrected]
