"""Many features at once: two against each other, their correlations, and their p-values ranked or mapped."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from components import theme
from components.cohorts.points import HEIGHT, Cloud, fold, name_with_unit, share_points, thin, title_axis
from components.cohorts.words import state_p
from components.traces import plain, title_colour_bar
from services.cohorts.statistics import ALPHA, Comparison
from services.features.base import Feature

EVIDENCE = "−log₁₀ corrected p"
MAPPED_EVIDENCE = 10  # beyond this every p gets one colour, or the small ones would leave none for the rest
# Blue to orange through white: as even as a diverging scale can be, and apart for colour-blind readers.
DIVERGING = [[0, theme.BLUE], [0.5, "#f7f7f7"], [1, theme.ORANGE]]


def plot_scatter(clouds: Sequence[Cloud], x: Feature, y: Feature, *, log: tuple[bool, bool]) -> go.Figure:
    axes = {"xaxis": title_axis(name_with_unit(x), log=log[0]), "yaxis": title_axis(name_with_unit(y), log=log[1])}
    figure = go.Figure(layout=axes | {"height": HEIGHT, "showlegend": True, "legend": {"itemsizing": "constant"}})
    for cloud in clouds:
        both = cloud.column(x.name), cloud.column(y.name)
        figure.add_trace(cloud.plot_points(thin(share_points(clouds), *both), *both, "%{x:.4~g}, %{y:.4~g}"))
    return figure


def plot_correlations(correlations: pd.DataFrame, features: Sequence[Feature]) -> go.Figure:
    places, labels = list(range(len(features))), [fold(feature.label, 30, 1) for feature in features]
    axis = {"tickvals": places, "ticktext": labels, "showgrid": False, "zeroline": False, "constrain": "domain"}
    pairs = [[f"{plain(row.label)} and {plain(column.label)}" for column in features] for row in features]
    heatmap = go.Heatmap(
        z=correlations.to_numpy(),
        zmin=-1,
        zmax=1,
        colorscale=DIVERGING,
        colorbar=title_colour_bar("Spearman's ρ"),
        text=pairs,
        texttemplate="%{z:.2f}" if len(features) <= 10 else None,
        hovertemplate="%{text}: %{z:.2f}<extra></extra>",
        hoverongaps=False,
        xgap=1,
        ygap=1,
        name="Correlation",
    )
    layout = {"xaxis": axis | {"tickangle": -40}, "yaxis": axis | {"autorange": "reversed"}, "margin": theme.MAP_MARGIN}
    return go.Figure(heatmap, layout | {"height": max(HEIGHT, 150 + 17 * len(features))})


def plot_ranking(ranked: Sequence[Comparison]) -> go.Figure:
    """Those that were tested, from the top down."""
    results = [x.result for x in ranked if x.result]
    places = list(range(len(results)))
    bars = go.Bar(
        x=[-math.log10(result.corrected_p) for result in results],
        y=places,
        orientation="h",
        marker={"color": [theme.ACCENT if result.is_significant else "#9aa4b1" for result in results]},
        customdata=[_point_to(x) for x in ranked],
        hovertext=[_describe(x) for x in ranked],
        hoverinfo="text",
        name="Features",
    )
    labels = {"tickvals": places, "ticktext": [fold(x.feature.label, 42, 1) for x in ranked], "showgrid": False}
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
    bar = title_colour_bar("Corrected p", tickvals=ticks, ticktext=["1", str(ALPHA), "0.001", "10⁻⁶", "≤ 10⁻¹⁰"])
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
        hovertext=[[_describe(x) if x else "" for x in row] for row in rows],
        hoverinfo="text",
        hoverongaps=False,
        xgap=2,
        ygap=10,
        name=EVIDENCE,
    )
    rows_axis = {"autorange": "reversed", "showgrid": False, "tickfont": {"size": 12, "color": theme.INK}}
    x_axis = title_axis("Coefficient", dtick=1, showgrid=False, tickangle=0)
    return go.Figure(heatmap, {"xaxis": x_axis, "yaxis": rows_axis, "height": 280, "margin": theme.MAP_MARGIN})


def _point_to(comparison: Comparison) -> str:
    """A click on this shows the feature's box plot; `assets/cohorts.js` tells it from a record's id."""
    return f"feature:{comparison.feature.name}"


def _describe(comparison: Comparison) -> str:
    outcome = f"corrected {state_p(comparison.result.corrected_p)}" if comparison.result else "not tested"
    return plain(f"{comparison.feature.label}: {outcome}")
