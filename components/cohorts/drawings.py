"""From an exploration to a figure and what is said beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import plotly.graph_objects as go

from components.cohorts import distributions, flows, means, overviews, tables, words
from components.cohorts.points import MARKED, Cloud, colour_groups, list_clouds, mark_record, share_points
from components.layout import Children, number, table
from components.traces import plain
from services.cohorts.cautions import describe_unlike_leads, describe_unlike_records, list_cautions
from services.cohorts.correlation import correlate
from services.cohorts.curves import CURVES
from services.cohorts.exploration import Exploration
from services.cohorts.families import COEFFICIENTS, FAMILIES
from services.cohorts.statistics import Comparison, describe_group, follow_up, rank_by_evidence
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.signal.flows import COMPARED_FLOWS, FLOW_NAMES
from services.words import count_records

MOST_SMALL_PLOTS, MOST_CORRELATED, MOST_RANKED = 16, 24, 30


@dataclass(frozen=True, eq=False)
class Drawing:
    """A figure, with its `caption` under it, its `words` and `cautions` beside it, and `details` below them all."""

    figure: go.Figure | None
    words: Children
    caption: str = ""
    cautions: Sequence[str | None] = ()
    details: Children = None


def draw_distribution(exploration: Exploration, plot: Callable[..., go.Figure], *, logs: bool = False) -> Drawing:
    comparison = exploration.comparison
    feature, marked = comparison.feature, exploration.marked_values.get(comparison.feature.name)
    clouds = [cloud.keep_known(feature.name) for cloud in list_clouds(exploration)]
    said = words.tell_comparison(comparison, len(rank_by_evidence(exploration.comparisons)))
    if exploration.marked_name:
        said.append(words.tell_marked(exploration.marked_name, marked, comparison))
    pairs = follow_up(comparison)
    details = [*tables.tabulate_groups(comparison, colour_groups(exploration)), tables.link_extremes(clouds, feature)]
    details += tables.tabulate_pairs(pairs) if pairs else []
    drawing = Drawing(None, said, "", list_cautions(exploration, comparison), details)
    if not any(group.count for group in comparison.groups):
        return replace(drawing, details=None)
    meaning = f"{feature.meaning.rstrip('.')}."
    if comparison.yes_no:
        caption = f"{meaning} A feature that is yes or no is drawn as shares, with their 95% intervals."
        return replace(drawing, figure=distributions.plot_shares(clouds, feature), caption=caption)
    log = logs and _fits_log(exploration, feature)
    figure = plot(clouds, feature, **({"log": log} if logs else {}))
    mark_record(figure, marked, exploration.marked_name, along="y" if plot is distributions.plot_histograms else "x")
    has_points = plot not in (distributions.plot_histograms, distributions.plot_means)
    notes = [meaning, _explain_points(clouds) * has_points, _explain_log(exploration, log or not logs)]
    return replace(drawing, figure=figure, caption=" ".join(filter(None, notes)))


def draw_box_grid(exploration: Exploration) -> Drawing:
    shown, which = _pick(exploration.comparisons, MOST_SMALL_PLOTS)
    clouds = list_clouds(exploration)
    remarks = [plain(f"corrected {words.state_p(x.result.corrected_p)}") if x.result else "not tested" for x in shown]
    figure = distributions.plot_box_grid(clouds, [x.feature for x in shown], remarks)
    for k, comparison in enumerate(shown):
        value = exploration.marked_values.get(comparison.feature.name)
        mark_record(figure, value, exploration.marked_name, axes=distributions.number_axes(k))
    caption = which + _explain_points(clouds, distributions.GRID_POINTS)
    caution = describe_unlike_leads(exploration, [x.feature.name for x in shown])
    return Drawing(figure, _tell_features(exploration), caption, [caution])


def draw_ranking(exploration: Exploration) -> Drawing:
    ranked = rank_by_evidence(exploration.comparisons)
    which = f"The first {MOST_RANKED} of {len(ranked)}. " * (len(ranked) > MOST_RANKED)
    figure = overviews.plot_ranking(ranked[:MOST_RANKED]) if ranked else None
    return Drawing(figure, _tell_features(exploration), f"{which}Click a bar for that feature's box plot.")


def draw_coefficients(exploration: Exploration) -> Drawing:
    by_name = {x.feature.name: x for x in exploration.comparisons}
    families = {title: [by_name[name] for name in FAMILIES[key].names] for key, title in COEFFICIENTS.items()}
    counts = [
        f"{sum(x.result.is_significant for x in row if x.result)} of {len(row)} {title}"
        for title, row in families.items()
    ]
    said = _tell_features(exploration, f"They are {', '.join(counts[:-1])} and {counts[-1]} coefficients.")
    caption = "A dot marks a corrected p below 0.05. Click a cell for that coefficient's box plot."
    return Drawing(overviews.plot_coefficients(families), said, caption, [describe_unlike_records(exploration)])


def draw_scatter(exploration: Exploration) -> Drawing:
    if exploration.selection.against is None:
        raise CannotAnswerError("A scatter plot needs two features. Add one under “Features”.")
    x, y = (exploration.columns[name or ""] for name in (exploration.selection.against, exploration.selection.feature))
    clouds = [cloud.keep_known(x.name, y.name) for cloud in list_clouds(exploration)]
    log = _fits_log(exploration, x), _fits_log(exploration, y)
    figure = overviews.plot_scatter(clouds, x, y, log=log)
    if {x.name, y.name} <= set(marked := exploration.marked_values):
        style = {"marker": {"color": MARKED["color"], "symbol": "x", "size": 12}, "mode": "markers"}
        figure.add_scatter(x=[marked[x.name]], y=[marked[y.name]], name=plain(exploration.marked_name), **style)
    overall, *within = (
        correlate(x_y[[x.name, y.name]]).iloc[0, 1] for x_y in (exploration.values, *(c.values for c in clouds))
    )
    facts = [(x.name, f"ρ = {number(rho, 2)}, n = {len(x.values):,}") for x, rho in zip(clouds, within, strict=True)]
    headline = "These records give no correlation." if np.isnan(overall) else f"Spearman's ρ is {number(overall, 2)}."
    warning = "Groups that lie apart can make a correlation that none of them has, so read each group's own:"
    said = words.tell(headline, [warning] * (len(clouds) > 1), facts)
    caption = f"{_explain_points(clouds)} {_explain_log(exploration, all(log))}"
    return Drawing(figure, said, caption, [describe_unlike_leads(exploration, [x.name, y.name])])


def draw_correlations(exploration: Exploration) -> Drawing:
    shown, which = _pick(exploration.comparisons, MOST_CORRELATED)
    if len(features := [x.feature for x in shown]) < 2:
        raise CannotAnswerError("A correlation needs two features. Add one under “Features”.")
    correlations = correlate(exploration.values[[x.name for x in features]])
    rho = correlations.to_numpy()
    pairs = [(j, k) for j, k in zip(*np.triu_indices(len(features), 1), strict=True) if np.isfinite(rho[j, k])]
    strongest = sorted(pairs, key=lambda pair: -abs(rho[pair]))[:4]
    facts = [(f"{features[j].label} and {features[k].label}", f"ρ = {number(rho[j, k], 2)}") for j, k in strongest]
    sentence = "Features that move together tell the same story twice: they are not separate evidence."
    said = words.tell("The closest pairs" if facts else "These records give no correlation.", [sentence], facts)
    caption = f"{which}Over the records of all groups together. A blank has too few values, or a constant feature."
    return Drawing(overviews.plot_correlations(correlations, features), said, caption)


def draw_means(exploration: Exploration, key: str) -> Drawing:
    curve, found, members = CURVES[key], exploration.dataset.average(key), exploration.dataset.groups.members
    if not found:
        raise CannotAnswerError("None of these records gives this curve. Choose another lead, or other groups.")
    values = exploration.read_marked_curve(key)
    marked = {} if values is None else {exploration.marked_name: values}
    lacking = {name: len(ids) - (found[name].count if name in found else 0) for name, ids in members.items()}
    missing = "; ".join(f"{count_records(count)} of {name}" for name, count in lacking.items() if count)
    cautions = [missing and f"Left out for lack of this curve: {missing}."]
    cautions += [f"{exploration.marked_name} does not give this curve."] * bool(exploration.marked_name and not marked)
    lead = f"lead {exploration.selection.lead or ('II' if exploration.selection.reference else 'II, else the first')}"
    facts = [(name, words.describe_curve(curve, mean)) for name, mean in found.items()]
    said = words.tell(curve.title, ["A description, not a test: compare features to test a difference."], facts)
    if key == "bispectrum":
        return Drawing(means.plot_mean_maps(curve, found, marked), said, f"Of {lead}, on one colour scale.", cautions)
    caption = f"Of {lead}. Each band is the 95% interval of its mean, not the spread of the records."
    return Drawing(means.plot_mean_curves(curve, found, colour_groups(exploration), marked), said, caption, cautions)


def draw_pairs(exploration: Exploration) -> Drawing:
    pairings, clouds = exploration.pairings, list_clouds(exploration)
    pairing = next(x for x in pairings if x.feature.name == exploration.selection.feature)
    names = FLOW_NAMES[exploration.flows[0]], FLOW_NAMES[exploration.flows[1]]
    said = words.tell_pairing(pairing, names, sum(bool(x.result) for x in pairings))
    figure = pairing.agreement and flows.plot_pairs(clouds, pairing.feature, exploration.flows, pairing.agreement)
    caption = f"Left: on the line, the flows agree. Right: Bland-Altman. {_explain_points(clouds)}"
    cautions = [f"Left out for lack of a value: {count_records(pairing.missing)}." * bool(pairing.missing)]
    return Drawing(figure, said, caption, cautions, tables.tabulate_pairings(pairings, names, pairing.feature.name))


def draw_errors(exploration: Exploration) -> Drawing:
    everybody = replace(list_clouds(exploration)[0], values=exploration.values)
    clouds = flows.list_flow_clouds(everybody, exploration.features, COMPARED_FLOWS)
    mse = replace(exploration.features[0], label="MSE against the raw trace")
    groups = [describe_group(x.name, x.column(mse.name), check_normality=False) for x in clouds]
    if not all(group.count for group in groups):
        raise CannotAnswerError("None of these records can be filtered in this lead. Choose another lead.")
    least, *_, most = sorted(groups, key=lambda group: group.median or 0)
    sentences = [
        f"Its median MSE is {words.write_amount(least.median, mse)}, and that of {most.name.lower()} is "
        f"{words.write_amount(most.median, mse)}.",
        "That does not make it the best filter: one that did nothing would score 0. A record's Filters page tries "
        "each flow on known noise.",
    ]
    figure = distributions.plot_boxes(clouds, mse, log=all(group.values.min() > 0 for group in groups))
    rows = tables.describe(groups, mse, {x.name: x.colour for x in clouds})
    details = [table(["Flow", "n", "Mean (µV²)", "SD", "Median", "Quartiles"], rows)]
    details += tables.tabulate_differences(exploration.pairings)
    said = words.tell(f"{least.name} changes the trace least.", sentences)
    return Drawing(figure, said, f"All groups together. {_explain_points(clouds)}", (), details)


def _tell_features(exploration: Exploration, *sentences: str) -> Children:
    return words.tell_features(exploration.comparisons, rank_by_evidence(exploration.comparisons), *sentences)


def _pick(comparisons: Sequence[Comparison], most: int) -> tuple[Sequence[Comparison], str]:
    """All of them in their own order if they fit, else those with the smallest p, and a sentence that says so."""
    if len(comparisons) <= most:
        return comparisons, ""
    ranked = rank_by_evidence(comparisons)[:most]
    which = f"The {len(ranked)} with the smallest p" if ranked else f"The first {most}"
    return ranked or comparisons[:most], f"{which}, of {len(comparisons)} features. "


def _fits_log(exploration: Exploration, feature: Feature) -> bool:
    lowest = min(exploration.values[feature.name].min(), exploration.marked_values.get(feature.name, np.inf))
    return exploration.selection.log and bool(lowest > 0)


def _explain_log(exploration: Exploration, fits: bool) -> str:
    return "A log scale needs values above zero." if exploration.selection.log and not fits else ""


def _explain_points(clouds: Sequence[Cloud], *most: int) -> str:
    thinned = any(len(cloud.values) > share_points(clouds, *most) for cloud in clouds)
    even = "Only the extremes and an even share of the records are drawn, but all are counted. " * thinned
    if clouds[0].names is None:
        return f"{even}Each point is a record, which a reference table cannot open."
    return f"{even}Click a point to open its record."
