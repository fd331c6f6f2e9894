"""Every plot of the explorer: how it is drawn from an exploration, its controls, and how to read it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import plotly.graph_objects as go
from dash import html

from components import theme
from components.cohorts import distributions, overviews, tables, words
from components.cohorts.distributions import MOST_POINTS, Cloud, colour_groups, limit_points, list_clouds, mark_record
from components.cohorts.words import paragraph, summarise
from components.language import _, ngettext
from components.layout import Children, number, table
from components.traces import plain
from services.cohorts.cautions import describe_unlike_leads, describe_unlike_records, list_cautions
from services.cohorts.curves import CURVES
from services.cohorts.exploration import Exploration
from services.cohorts.selection import COEFFICIENTS, FAMILIES
from services.cohorts.statistics import Comparison, compare_post_hoc, correlate, describe_group, sort_by_p
from services.errors import CannotAnswerError
from services.features.base import Feature
from services.messages import N_, Message, join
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
    shown, which = _pick_shown(exploration.comparisons, MOST_SMALL_PLOTS)
    clouds, remarks = list_clouds(exploration), [words.state_corrected_p(x.result) for x in shown]
    figure = distributions.plot_box_grid(clouds, [x.feature for x in shown], remarks)
    for k, x in enumerate(shown):
        marked = exploration.marked_values.get(x.feature.name)
        mark_record(figure, marked, exploration.marked_name, axes=distributions.number_axes(k))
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
        raise CannotAnswerError("scatter_needs_two", "A scatter plot needs two features. Add one under “Features”.")
    x, y = (exploration.columns[name or ""] for name in (exploration.selection.against, exploration.selection.feature))
    clouds = [cloud.keep_known(x.name, y.name) for cloud in list_clouds(exploration)]
    log = _fits_log(exploration, x), _fits_log(exploration, y)
    figure = overviews.plot_scatter(clouds, x, y, log=log)
    if {x.name, y.name} <= set(marked := exploration.marked_values):
        style = {"marker": {"color": theme.INK, "symbol": "x", "size": 12}, "mode": "markers"}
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
    shown, which = _pick_shown(exploration.comparisons, MOST_CORRELATED)
    if len(features := [x.feature for x in shown]) < 2:
        raise CannotAnswerError("correlation_needs_two", "A correlation needs two features. Add one under “Features”.")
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
        raise CannotAnswerError(
            "no_curves", "None of these records gives this curve. Choose another lead, or other groups."
        )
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
        raise CannotAnswerError("no_flows", "None of these records can be filtered in this lead. Choose another lead.")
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


def _pick_shown(comparisons: Sequence[Comparison], most: int) -> tuple[Sequence[Comparison], str | None]:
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


def _explain_points(clouds: Sequence[Cloud], most: int = MOST_POINTS) -> str:
    thinned = any(len(cloud.values) > limit_points(clouds, most) for cloud in clouds)
    even = _("Only the extremes and an even share of the records are drawn, but all are counted.") if thinned else None
    if clouds[0].names is None:
        return paragraph(even, _("Each point is a record, which a reference table cannot open."))
    return paragraph(even, _("Click a point to open its record."))


@dataclass(frozen=True)
class Plot:
    """`controls` are the names of those that it follows, beyond the cohort's."""

    title: Message
    draw: Callable[[Exploration], Drawing]
    formula: str
    controls: tuple[str, ...] = ()


_MANY, _ONE, _SCALED = ("features",), ("features", "feature"), ("features", "feature", "log")
_FLOWS = ("feature", "first_flow", "second_flow")
_DELTA = N_("δ = P(first > second) − P(first < second)")
_CORRECTION = N_("corrected p of the k-th smallest of m = min over j ≥ k of (m / j) pⱼ")
_RHO = N_("ρ = the correlation of the ranks")
_DECIBELS = N_("dB = 10 log₁₀ (power / (1 mV²/Hz))")
_BISPECTRUM = N_("mean over records of abs(Σ X(f₁) X(f₂) X*(f₁ + f₂)) / N")
_ENERGY = N_("energy = instantaneous amplitude²")
PLOTS = {
    "box": Plot(N_("Box"), draw_distribution, _DELTA, _SCALED),
    "violin": Plot(N_("Violin"), draw_distribution, _DELTA, _ONE),
    "histogram": Plot(N_("Histogram"), draw_distribution, _DELTA, _SCALED),
    "mean": Plot(N_("Mean ± SD"), draw_distribution, N_("SD = √(Σ (x − mean)² / (n − 1))"), _ONE),
    "qq": Plot(N_("Q-Q"), draw_distribution, N_("quantile of the k-th of n = Φ⁻¹((k − 3/8) / (n + 1/4))"), _ONE),
    "boxes": Plot(N_("Boxes"), draw_box_grid, _CORRECTION, _MANY),
    "ranked": Plot(N_("Ranked"), draw_ranking, _CORRECTION, _MANY),
    "coefficients": Plot(N_("DFT, DCT and MFCC"), draw_coefficients, _CORRECTION),
    "scatter": Plot(N_("Scatter"), draw_scatter, _RHO, (*_SCALED, "against")),
    "correlation": Plot(N_("Correlation"), draw_correlations, _RHO, _MANY),
    "beat": Plot(N_("Beat"), partial(draw_means, title=N_("Mean beat")), ""),
    "spectrum": Plot(N_("Spectrum"), partial(draw_means, title=N_("Mean spectrum")), _DECIBELS),
    "bispectrum": Plot(N_("Bispectrum"), partial(draw_means, title=N_("Mean bispectrum")), _BISPECTRUM),
    "envelope": Plot(N_("Energy envelope"), partial(draw_means, title=N_("Mean energy envelope")), _ENERGY),
    "paired": Plot(N_("Two flows"), draw_pairs, N_("MSE = mean of (first − second)²"), _FLOWS),
    "mse": Plot(N_("MSE of each flow"), draw_mse, N_("MSE = mean of (raw − filtered)²")),
}
TAB_TITLES = {
    "one": N_("One feature"),
    "many": N_("Many features"),
    "means": N_("Group means"),
    "flows": N_("Filter flows"),
}
TABS = {
    "one": ("box", "violin", "histogram", "mean", "qq"),
    "many": ("boxes", "ranked", "coefficients", "scatter", "correlation"),
    "means": ("beat", "spectrum", "bispectrum", "envelope"),
    "flows": ("paired", "mse"),
}

HOW_TO_READ = {
    "box": N_(
        "The box holds the middle half of a group, and the line in it is the median. Whiskers reach the last record "
        "within 1.5 box heights. Points are spread sideways only so that they can be seen."
    ),
    "violin": N_(
        "A violin is a smoothed histogram: wide where records are many. It shows two peaks where a box hides them."
    ),
    "histogram": N_("Each group's bins add up to 100%, so groups of any size can be laid over each other."),
    "mean": N_(
        "The bar is the spread of the records, not the uncertainty of the mean. It holds two thirds of a normal group, "
        "and misleads for a skewed one."
    ),
    "qq": N_(
        "A normal group follows its straight line. A bow means skew, and ends that leave the line mean outliers. This "
        "is what the normality test judges."
    ),
    "boxes": N_("A box plot of each feature."),
    "ranked": N_("Each unit of a bar makes p ten times smaller. A long bar is firm evidence, not a large effect."),
    "coefficients": N_(
        "Each cell tests one coefficient between the groups; the brighter, the firmer the evidence. The first DFT and "
        "DCT coefficients describe only the slowest waves, and the MFCC the whole spectrum's shape."
    ),
    "scatter": N_(
        "Groups that overlap in each feature can still lie apart in the two together. Spearman's ρ is 1 where one "
        "feature always rises with the other, and −1 where it always falls."
    ),
    "correlation": N_("Orange features rise together, and of blue ones each falls as the other rises."),
    "beat": N_(
        "The mean of the records' median beats, laid together at the QRS. A wave whose timing varies, as the T wave's "
        "does with the rate, comes out lower and wider than in any one record. At fast rates the neighbouring beats "
        "show at the ends."
    ),
    "spectrum": N_(
        "The mean of the records' Welch spectra in decibels, so that no tall ECG outweighs the rest. Peaks survive "
        "only where a group shares its heart rate."
    ),
    "bispectrum": N_(
        "The mean of the records' bispectral magnitudes, for one segment of the normalised trace. A steady rhythm "
        "gives a lattice at multiples of its rate, and an irregular one smears it."
    ),
    "envelope": N_(
        "Each record's highest Hilbert energy at each frequency, averaged. The area under a curve is the group's mean "
        "envelope area."
    ),
    "paired": N_(
        "Every record is measured after each flow. The Bland-Altman plot shows how far the two values part: the solid "
        "line is the mean difference, and the dashed limits hold 95% of the differences if those are normal. A "
        "frequency of maximum power jumps between harmonics, so its differences seldom are."
    ),
    "mse": N_(
        "How far each flow moves each record's trace from the raw one, whether what it takes out is noise or ECG."
    ),
}
_TESTS = N_(
    "The **p-value** is how often chance alone would give a difference this large. It is **corrected** because among "
    "many features some differ by chance. The **effect size** says how large the difference is, however many records "
    "there are. Cliff's δ runs from −1 to 1, where the groups do not overlap; g and d are in standard deviations; η² "
    "and ε² are the share of the variance, of values or of ranks, that lies between the groups."
)
HOW_TO_READ |= {
    key: join([HOW_TO_READ[key], _TESTS], "\n\n") for key in (*TABS["one"], "boxes", "ranked", "coefficients")
}
