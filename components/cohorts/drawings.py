"""From an exploration to a figure and what is said beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import plotly.graph_objects as go
from dash import html

from components import theme
from components.cohorts import distributions, overviews, tables, words
from components.cohorts.points import MARKED, Cloud, colour_groups, limit_points, list_clouds, mark_record, number_axes
from components.cohorts.words import paragraph, summarise
from components.language import _, ngettext
from components.layout import Children, number, table
from components.traces import plain
from services.cohorts.cautions import describe_unlike_leads, describe_unlike_records, list_cautions
from services.cohorts.curves import CURVES
from services.cohorts.exploration import Exploration
from services.cohorts.families import COEFFICIENTS, FAMILIES
from services.cohorts.statistics import Comparison, compare_post_hoc, correlate, describe_group, sort_by_p
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.messages import N_
from services.signal.flows import COMPARED_FLOWS, FLOW_NAMES

MOST_SMALL_PLOTS, MOST_CORRELATED, MOST_RANKED = 16, 24, 30
DEFAULT_LEAD = N_("II, else the first")
_NO_CORRELATION = N_("These records give no correlation.")
_LINEAR_PLOTS = {
    "violin": distributions.plot_violins,
    "mean": distributions.plot_means,
    "qq": distributions.plot_quantiles,
}
_LOG_PLOTS = {"box": distributions.plot_boxes, "histogram": distributions.plot_histograms}


@dataclass(frozen=True, eq=False)
class Drawing:
    """A figure, with its `caption` under it, its `words` and `cautions` beside it, and `details` below them all."""

    figure: go.Figure | None
    words: Children
    caption: str = ""
    cautions: Sequence[str | None] = ()
    details: Children = None


def draw_distribution(exploration: Exploration) -> Drawing:
    comparison, plot = exploration.comparison, exploration.selection.plot
    feature, marked = comparison.feature, exploration.marked_values.get(comparison.feature.name)
    clouds = [cloud.keep_known(feature.name) for cloud in list_clouds(exploration)]
    said = words.describe_comparison(comparison, sum(bool(x.result) for x in exploration.comparisons))
    if exploration.marked_name:
        said.append(html.P(words.describe_marked(exploration.marked_name, marked, comparison), className="marked"))
    cautions = list_cautions(exploration, comparison)
    if not any(group.count for group in comparison.groups):
        return Drawing(None, said, cautions=cautions)
    details = [*tables.tabulate_groups(comparison, colour_groups(exploration)), tables.link_extremes(clouds, feature)]
    details += tables.tabulate_pairs(compare_post_hoc(comparison))
    meaning = f"{_(feature.meaning).rstrip('.')}."
    if comparison.yes_no:
        caption = paragraph(meaning, _("A feature that is yes or no is drawn as shares, with their 95% intervals."))
        return Drawing(distributions.plot_shares(clouds, feature), said, caption, cautions, details)
    log = _fits_log(exploration, feature)
    figure = _LOG_PLOTS[plot](clouds, feature, log=log) if plot in _LOG_PLOTS else _LINEAR_PLOTS[plot](clouds, feature)
    mark_record(figure, marked, exploration.marked_name, along="y" if plot == "histogram" else "x")
    points = None if plot in ("histogram", "mean") else _explain_points(clouds)
    caption = paragraph(meaning, points, _explain_log(exploration, log or plot in _LINEAR_PLOTS))
    return Drawing(figure, said, caption, cautions, details)


def draw_box_grid(exploration: Exploration) -> Drawing:
    shown, which = _pick(exploration.comparisons, MOST_SMALL_PLOTS)
    clouds, remarks = list_clouds(exploration), [words.state_corrected_p(x.result) for x in shown]
    figure = distributions.plot_box_grid(clouds, [x.feature for x in shown], remarks)
    for k, x in enumerate(shown):
        mark_record(figure, exploration.marked_values.get(x.feature.name), exploration.marked_name, axes=number_axes(k))
    caption = paragraph(which, _explain_points(clouds, distributions.GRID_POINTS))
    caution = describe_unlike_leads(exploration, [x.feature.name for x in shown])
    return Drawing(figure, words.describe_features(exploration.comparisons), caption, [caution])


def draw_ranking(exploration: Exploration) -> Drawing:
    ranked = sort_by_p(exploration.comparisons)
    which = _("The first {n} of {count}.", n=MOST_RANKED, count=len(ranked)) if len(ranked) > MOST_RANKED else None
    figure = overviews.plot_ranking(ranked[:MOST_RANKED]) if ranked else None
    caption = paragraph(which, _("Click a bar for that feature's box plot."))
    return Drawing(figure, words.describe_features(exploration.comparisons), caption)


def draw_coefficients(exploration: Exploration) -> Drawing:
    by_name = {x.feature.name: x for x in exploration.comparisons}
    families = {title: [by_name[name] for name in FAMILIES[key].names] for key, title in COEFFICIENTS.items()}
    counts = [
        _("{n} of {count} {kind}", n=sum(x.result.is_significant for x in row if x.result), count=len(row), kind=title)
        for title, row in families.items()
    ]
    said = words.describe_features(exploration.comparisons, _("They are {counts:and} coefficients.", counts=counts))
    caption = _("A dot marks a corrected p below 0.05. Click a cell for that coefficient's box plot.")
    return Drawing(overviews.plot_coefficients(families), said, caption, [describe_unlike_records(exploration)])


def draw_scatter(exploration: Exploration) -> Drawing:
    if exploration.selection.against is None:
        raise CannotAnswerError(N_("A scatter plot needs two features. Add one under “Features”."))
    x, y = (exploration.columns[name or ""] for name in (exploration.selection.against, exploration.selection.feature))
    clouds = [cloud.keep_known(x.name, y.name) for cloud in list_clouds(exploration)]
    log = _fits_log(exploration, x), _fits_log(exploration, y)
    figure = overviews.plot_scatter(clouds, x, y, log=log)
    if {x.name, y.name} <= set(marked := exploration.marked_values):
        style = {"marker": {"color": MARKED["color"], "symbol": "x", "size": 12}, "mode": "markers"}
        figure.add_scatter(x=[marked[x.name]], y=[marked[y.name]], name=plain(exploration.marked_name), **style)
    parts = exploration.values, *(cloud.values for cloud in clouds)
    overall, *within = (correlate(part[[x.name, y.name]]).iloc[0, 1] for part in parts)
    facts = [(x.name, f"ρ = {number(rho, 2)}, n = {len(x.values):,}") for x, rho in zip(clouds, within, strict=True)]
    headline = _(_NO_CORRELATION) if np.isnan(overall) else _("Spearman's ρ is {rho}.", rho=number(overall, 2))
    warning = _("Groups that lie apart can make a correlation that none of them has, so read each group's own:")
    said = summarise(headline, [warning] * (len(clouds) > 1), facts)
    caption = paragraph(_explain_points(clouds), _explain_log(exploration, all(log)))
    return Drawing(figure, said, caption, [describe_unlike_leads(exploration, [x.name, y.name])])


def draw_correlations(exploration: Exploration) -> Drawing:
    shown, which = _pick(exploration.comparisons, MOST_CORRELATED)
    if len(features := [x.feature for x in shown]) < 2:
        raise CannotAnswerError(N_("A correlation needs two features. Add one under “Features”."))
    correlations = correlate(exploration.values[[x.name for x in features]])
    rho = correlations.to_numpy()
    pairs = [(j, k) for j, k in zip(*np.triu_indices(len(features), 1), strict=True) if np.isfinite(rho[j, k])]
    facts = [
        (_("{first} and {second}", first=features[j].label, second=features[k].label), f"ρ = {number(rho[j, k], 2)}")
        for j, k in sorted(pairs, key=lambda pair: -abs(rho[pair]))[:4]
    ]
    sentence = _("Features that move together tell the same story twice: they are not separate evidence.")
    said = summarise(_("The closest pairs") if facts else _(_NO_CORRELATION), [sentence], facts)
    scope = _("Over the records of all groups together. A blank has too few values, or a constant feature.")
    return Drawing(overviews.plot_correlations(correlations, features), said, paragraph(which, scope))


def draw_means(exploration: Exploration, title: str) -> Drawing:
    key, members = exploration.selection.plot, exploration.dataset.groups
    if not (means := exploration.dataset.average(key)):
        raise CannotAnswerError(N_("None of these records gives this curve. Choose another lead, or other groups."))
    values = exploration.read_marked_curve(key)
    marked = {} if values is None else {exploration.marked_name: values}
    missing = [
        ngettext("{count:,} record of {group}", "{count:,} records of {group}", count, group=name)
        for name, ids in members.items()
        if (count := len(ids) - (means[name].count if name in means else 0))
    ]
    cautions = [_("Left out for lack of this curve: {missing:; }.", missing=missing)] if missing else []
    if exploration.marked_name and not marked:
        cautions.append(_("{name} does not give this curve.", name=exploration.marked_name))
    lead = exploration.selection.lead or ("II" if exploration.selection.reference else DEFAULT_LEAD)
    facts = [(name, words.describe_curve(key, mean)) for name, mean in means.items()]
    said = summarise(_(title), [_("A description, not a test: compare features to test a difference.")], facts)
    if key == "bispectrum":
        caption = _("Of lead {lead}, on one colour scale.", lead=lead)
        return Drawing(overviews.plot_mean_maps(CURVES[key], means, marked), said, caption, cautions)
    caption = _("Of lead {lead}. Each band is the 95% interval of its mean, not the spread of the records.", lead=lead)
    figure = overviews.plot_mean_curves(CURVES[key], means, colour_groups(exploration), marked)
    return Drawing(figure, said, caption, cautions)


def draw_pairs(exploration: Exploration) -> Drawing:
    pairings, clouds, flows = exploration.pairings, list_clouds(exploration), exploration.flows
    pairing = next(x for x in pairings if x.feature.name == exploration.selection.feature)
    names = [FLOW_NAMES[flow] for flow in flows]
    said = words.describe_pairing(pairing, names, sum(bool(x.result) for x in pairings))
    figure = pairing.agreement and overviews.plot_pairs(clouds, pairing.feature, flows, pairing.agreement)
    caption = paragraph(_("Left: on the line, the flows agree. Right: Bland-Altman."), _explain_points(clouds))
    missing = ngettext(
        "Left out for lack of a value: {count:,} record.",
        "Left out for lack of a value: {count:,} records.",
        pairing.missing,
    )
    details = tables.tabulate_pairings(pairings, names, pairing.feature.name)
    return Drawing(figure, said, caption, [missing] if pairing.missing else [], details)


def draw_mse(exploration: Exploration) -> Drawing:
    """Box plots of all the records, with the flows in place of groups."""
    mse = replace(exploration.features[0], label=N_("MSE against the raw trace"))
    names = list_clouds(exploration)[0].names
    clouds = [
        Cloud(FLOW_NAMES[flow], theme.FLOW_COLOURS[flow], exploration.values[x.name].dropna().to_frame(mse.name), names)
        for x, flow in zip(exploration.features, COMPARED_FLOWS, strict=True)
    ]
    groups = [describe_group(x.name, x.column(mse.name), check_normality=False) for x in clouds]
    if not all(group.count for group in groups):
        raise CannotAnswerError(N_("None of these records can be filtered in this lead. Choose another lead."))
    least, *_between, most = sorted(groups, key=lambda group: group.median or 0)
    low, high = (words.format_amount(group.median, mse) for group in (least, most))
    medians = _("Its median MSE is {low}, and that of {flow} is {high}.", low=low, flow=most.name, high=high)
    caveat = _("That does not make it the best filter: one that did nothing would score 0.")
    sentences = [medians, paragraph(caveat, _("A record's Filters page tries each flow on known noise."))]
    said = summarise(_("{flow} changes the trace least.", flow=least.name), sentences)
    figure = distributions.plot_boxes(clouds, mse, log=all(group.values.min() > 0 for group in groups))
    rows = tables.list_descriptives(groups, mse, {x.name: x.colour for x in clouds})
    details = [table([_("Flow"), "n", _("Mean (µV²)"), _("SD"), _("Median"), _("Quartiles")], rows)]
    details += tables.tabulate_differences(exploration.pairings)
    return Drawing(figure, said, paragraph(_("All groups together."), _explain_points(clouds)), (), details)


def _pick(comparisons: Sequence[Comparison], most: int) -> tuple[Sequence[Comparison], str | None]:
    """All of them in their own order if they fit, else those with the smallest p, and a sentence that says so."""
    if (count := len(comparisons)) <= most:
        return comparisons, None
    if ranked := sort_by_p(comparisons)[:most]:
        return ranked, _("The {n} with the smallest p, of {count} features.", n=len(ranked), count=count)
    return comparisons[:most], _("The first {n}, of {count} features.", n=most, count=count)


def _fits_log(exploration: Exploration, feature: Feature) -> bool:
    lowest = min(exploration.values[feature.name].min(), exploration.marked_values.get(feature.name, np.inf))
    return exploration.selection.log and bool(lowest > 0)


def _explain_log(exploration: Exploration, fits: bool) -> str | None:
    return _("A log scale needs values above zero.") if exploration.selection.log and not fits else None


def _explain_points(clouds: Sequence[Cloud], *most: int) -> str:
    thinned = any(len(cloud.values) > limit_points(clouds, *most) for cloud in clouds)
    even = _("Only the extremes and an even share of the records are drawn, but all are counted.") if thinned else None
    if clouds[0].names is None:
        return paragraph(even, _("Each point is a record, which a reference table cannot open."))
    return paragraph(even, _("Click a point to open its record."))
