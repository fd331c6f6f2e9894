"""Figures of more than one feature's values: scatter, correlations, p-values, mean curves and paired flows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from components import theme
from components.analyses.bispectrum import FIRST, MAGNITUDE_RANGE_DB, SECOND
from components.cohorts import distributions
from components.cohorts.distributions import (
    HEIGHT,
    Cloud,
    limit_points,
    name_with_unit,
    start_figure,
    subsample,
    title_axis,
    wrap_label,
)
from components.cohorts.words import state_corrected_p
from components.language import _
from components.layout import translate
from components.traces import DECORATION, plain, title_colour_bar
from services.arrays import FloatArray
from services.cohorts.curves import Curve, MeanCurve, name_column
from services.cohorts.paired import Agreement
from services.cohorts.statistics import ALPHA, Comparison
from services.features.base import Feature
from services.messages import N_
from services.signal.flows import FLOW_NAMES
from services.signal.transforms.spectra import to_decibels

EVIDENCE = N_("−log₁₀ corrected p")
MAPPED_EVIDENCE = 10  # beyond this every p gets one colour, or the small ones would leave none for the rest
# Blue to orange through white: as even as a diverging scale can be, and apart for colour-blind readers.
DIVERGING = [[0, theme.BLUE], [0.5, "#f7f7f7"], [1, theme.ORANGE]]
RULE = {"color": theme.MUTED, "width": 1}
HOVER_XY = "%{x:.4~g}, %{y:.4~g}"


def plot_scatter(clouds: Sequence[Cloud], x: Feature, y: Feature, *, log: tuple[bool, bool]) -> go.Figure:
    axes = title_axis(name_with_unit(x), log=log[0]), title_axis(name_with_unit(y), log=log[1])
    figure = start_figure(*axes, legend=distributions.POINT_LEGEND)
    for cloud in clouds:
        both = cloud.column(x.name), cloud.column(y.name)
        figure.add_trace(cloud.plot_points(subsample(limit_points(clouds), *both), *both, HOVER_XY))
    return figure


def plot_correlations(correlations: pd.DataFrame, features: Sequence[Feature]) -> go.Figure:
    places, labels = list(range(len(features))), [wrap_label(feature.label, 30, 1) for feature in features]
    axis = {"tickvals": places, "ticktext": labels, "showgrid": False, "zeroline": False, "constrain": "domain"}
    pairs = [[plain(_("{first} and {second}", first=x.label, second=y.label)) for y in features] for x in features]
    heatmap = go.Heatmap(
        z=correlations.to_numpy(),
        zmin=-1,
        zmax=1,
        colorscale=DIVERGING,
        colorbar=title_colour_bar(_("Spearman's ρ")),
        text=pairs,
        texttemplate="%{z:.2f}" if len(features) <= 10 else None,
        hovertemplate="%{text}: %{z:.2f}<extra></extra>",
        hoverongaps=False,
        xgap=1,
        ygap=1,
        name=_("Correlation"),
    )
    layout = {"xaxis": axis | {"tickangle": -40}, "yaxis": axis | {"autorange": "reversed"}, "margin": theme.MAP_MARGIN}
    return go.Figure(heatmap, layout | {"height": max(HEIGHT, 150 + 17 * len(features))})


def plot_ranking(ranked: Sequence[Comparison]) -> go.Figure:
    """A bar for each tested feature's corrected p, from the top down."""
    results = [x.result for x in ranked if x.result]
    places = list(range(len(results)))
    bars = go.Bar(
        x=[-math.log10(result.corrected_p) for result in results],
        y=places,
        orientation="h",
        marker={"color": [theme.ACCENT if result.is_significant else "#9aa4b1" for result in results]},
        customdata=[_point_to(x) for x in ranked],
        hovertext=[_describe_on_hover(x) for x in ranked],
        hoverinfo="text",
        name=_("Features"),
    )
    labels = {"tickvals": places, "ticktext": [wrap_label(x.feature.label, 42, 1) for x in ranked], "showgrid": False}
    layout = {"xaxis": title_axis(EVIDENCE, rangemode="tozero"), "height": max(HEIGHT, 70 + 17 * len(ranked))}
    rows = {"range": [len(ranked) - 0.4, -0.6], "zeroline": False, "tickfont": {"color": theme.INK}}
    figure = go.Figure(bars, layout | {"yaxis": labels | rows, "margin": {"t": 22}})
    level = -math.log10(ALPHA)
    figure.add_vline(level, line={"color": theme.INK, "width": 1, "dash": "dot"})
    return figure.add_annotation(text=f"p = {ALPHA}", x=level, y=1, yref="paper", yanchor="bottom")


def plot_coefficients(families: Mapping[str, Sequence[Comparison]]) -> go.Figure:
    """A row for each transform, and a column for each of its coefficients."""
    width = max(map(len, families.values()))
    rows: list[list[Any]] = [[*row, *[None] * (width - len(row))] for row in families.values()]
    evidence = [[-math.log10(x.result.corrected_p) if x and x.result else np.nan for x in row] for row in rows]
    ticks = [0, -math.log10(ALPHA), 3, 6, MAPPED_EVIDENCE]
    bar = title_colour_bar(_("Corrected p"), tickvals=ticks, ticktext=["1", str(ALPHA), "0.001", "10⁻⁶", "≤ 10⁻¹⁰"])
    heatmap = go.Heatmap(
        x=list(range(1, width + 1)),
        y=list(families),
        z=evidence,
        zmin=0,
        zmax=MAPPED_EVIDENCE,
        colorbar=bar,
        text=[["●" if x and x.result and x.result.is_significant else "" for x in row] for row in rows],
        texttemplate="%{text}",
        customdata=[[x and _point_to(x) for x in row] for row in rows],
        hovertext=[[_describe_on_hover(x) if x else "" for x in row] for row in rows],
        hoverinfo="text",
        hoverongaps=False,
        xgap=2,
        ygap=10,
        name=_(EVIDENCE),
    )
    rows_axis = {"autorange": "reversed", "showgrid": False, "tickfont": {"size": 12, "color": theme.INK}}
    x_axis = title_axis(_("Coefficient"), dtick=1, showgrid=False, tickangle=0)
    return go.Figure(heatmap, {"xaxis": x_axis, "yaxis": rows_axis, "height": 280, "margin": theme.MAP_MARGIN})


def plot_mean_curves(
    curve: Curve, means: Mapping[str, MeanCurve], colours: Mapping[str, str], marked: Mapping[str, FloatArray]
) -> go.Figure:
    """Each group's mean in the band of its 95% interval."""
    figure = start_figure(title_axis(curve.axis_title), title_axis(curve.value_title))
    style = {"x": curve.axis, "mode": "lines", "hovertemplate": "%{x:.4~g}: %{y:.3~g}"}
    for name, mean in means.items():
        colour, label = colours[name], plain(f"{translate(name)} (n = {mean.count:,})")
        if (margin := mean.margin) is not None:
            x, y = np.r_[curve.axis, curve.axis[::-1]], np.r_[mean.mean + margin, (mean.mean - margin)[::-1]]
            band = {"fill": "toself", "fillcolor": distributions.tint(colour, 0.18), "mode": "none"}
            figure.add_scatter(x=x, y=y, legendgroup=label, **band, **DECORATION)
        figure.add_scatter(y=mean.mean, name=label, legendgroup=label, line={"color": colour, "width": 2}, **style)
    for name, values in marked.items():
        figure.add_scatter(y=values, name=plain(name), line=distributions.MARKED | {"width": 1.3}, **style)
    return figure


def plot_mean_maps(curve: Curve, means: Mapping[str, MeanCurve], marked: Mapping[str, FloatArray]) -> go.Figure:
    """One square for each group, all on one colour scale."""
    groups = {f"{translate(name)} (n\u00a0=\u00a0{mean.count:,})": mean.mean for name, mean in means.items()}
    maps = {name: to_decibels(np.square(x, dtype=float)).astype(np.float32) for name, x in {**groups, **marked}.items()}
    top, bottom = max(x.max() for x in maps.values()), min(x.min() for x in maps.values())
    columns = min(len(maps), 2 if len(maps) <= 4 else 3)
    rows = math.ceil(len(maps) / columns)
    bar = title_colour_bar(curve.value_title)
    scale = {"cmin": max(bottom, top - MAGNITUDE_RANGE_DB), "cmax": top, "colorbar": bar}
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.2, "ygap": 0.4}
    height = HEIGHT if rows == 1 else rows * (560 // columns + 100)
    margin = theme.MAP_MARGIN | {"t": 40}
    figure = go.Figure(layout={"grid": grid, "coloraxis": scale, "height": height, "margin": margin})
    hover = _("{x} and {y} Hz: {z} dB", x="%{x}", y="%{y}", z="%{z:.1f}") + "<extra></extra>"
    for k, (name, values) in enumerate(maps.items()):
        axes = distributions.number_axes(k)
        where = {"x": curve.axis, "y": curve.axis, "xaxis": f"x{axes}", "yaxis": f"y{axes}"}
        figure.add_heatmap(z=values, name=plain(name), coloraxis="coloraxis", hovertemplate=hover, **where)
        square: dict[str, Any] = {"constrain": "domain", "showgrid": False}
        figure.layout[f"xaxis{axes}"] = title_axis(FIRST, **square)
        figure.layout[f"yaxis{axes}"] = title_axis("" if k % columns else SECOND, scaleanchor=f"x{axes}", **square)
        figure.add_annotation(distributions.title_subplot(wrap_label(name, 76 // columns, 2), axes))
    return figure


def plot_pairs(clouds: Sequence[Cloud], feature: Feature, flows: tuple[str, str], agreement: Agreement) -> go.Figure:
    """One flow's values against the other's, and beside it the Bland-Altman plot of the same records."""
    columns = [name_column(feature.name, flow) for flow in flows]
    clouds = [cloud.keep_known(*columns) for cloud in clouds]
    unit = f" ({feature.unit})" if feature.unit else ""
    names = {"first": FLOW_NAMES[flows[0]], "second": FLOW_NAMES[flows[1]]}
    figure = start_figure(
        title_axis(_(names["second"]) + unit, domain=[0, 0.4]),
        title_axis(_(names["first"]) + unit),
        xaxis2=title_axis(_("Mean of the two") + unit, domain=[0.53, 1], anchor="y2"),
        yaxis2=title_axis(_("{first} less {second}", **names) + unit, anchor="x2"),
        legend=distributions.POINT_LEGEND,
        margin={"r": 60},
    )
    for cloud in clouds:
        first, second = map(cloud.column, columns)
        rows = subsample(limit_points(clouds), first - second, first)
        figure.add_trace(cloud.plot_points(rows, second, first, HOVER_XY))
        # The same records again, so the figure's CSV leaves them out and has one row for each.
        beside = {"xaxis": "x2", "yaxis": "y2", "showlegend": False, "meta": DECORATION["meta"]}
        figure.add_trace(cloud.plot_points(rows, (first + second) / 2, first - second, HOVER_XY, **beside))
    everything = np.concatenate([cloud.values[columns].to_numpy(float).ravel() for cloud in clouds])
    low, high = everything.min(), everything.max()
    figure.add_shape(type="line", x0=low, y0=low, x1=high, y1=high, line=RULE, layer="below")
    lower, upper = agreement.limits
    levels = (_("−1.96 SD"), lower, "dash"), (_("Mean"), agreement.bias.value, "solid"), (_("+1.96 SD"), upper, "dash")
    across = {"xref": "x2 domain", "yref": "y2"}
    for name, level, dash in levels:
        figure.add_shape(type="line", x0=0, x1=1, y0=level, y1=level, line=RULE | {"dash": dash}, **across)
        figure.add_annotation(text=name, x=1, y=level, xanchor="left", font={"size": 11}, **across)
    return figure


def _point_to(comparison: Comparison) -> str:
    """A click on this shows the feature's box plot; `assets/cohorts.js` tells it from a record's id."""
    return f"feature:{comparison.feature.name}"


def _describe_on_hover(comparison: Comparison) -> str:
    return plain(f"{translate(comparison.feature.label)}: {state_corrected_p(comparison.result)}")
