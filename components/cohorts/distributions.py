"""One feature in each group: box, violin, histogram, mean and Q-Q plots, and bars for a feature that is yes or no."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from scipy import special

from components import theme
from components.cohorts.points import HEIGHT, Cloud, fold, name_with_unit, share_points, thin, tint, title_axis
from components.traces import DECORATION, plain
from services.arrays import FloatArray
from services.cohorts.effects import find_share_margins
from services.cohorts.statistics import is_constant
from services.features.base import Feature

WHISKER_IQR = 1.5
JITTER = 0.2
FEWEST_BINS, MOST_BINS = 8, 60
GRID_COLUMNS = 4
GRID_POINTS = 200  # in each small plot
VALUE = "%{y:.4~g}"


def plot_boxes(clouds: Sequence[Cloud], feature: Feature, *, log: bool = False) -> go.Figure:
    traces = _list_boxes(clouds, feature.name, share_points(clouds))
    return go.Figure(traces, _lay_out_groups(clouds, title_axis(name_with_unit(feature), log=log)))


def plot_box_grid(clouds: Sequence[Cloud], features: Sequence[Feature], remarks: Sequence[str]) -> go.Figure:
    """A small box plot of each feature, under its name and its remark."""
    columns = 2 if len(features) == 4 else min(len(features), GRID_COLUMNS - (len(features) in (5, 6, 9)))
    rows = math.ceil(len(features) / columns)
    top = 72 + 28 * (len(clouds) // 4)  # a line of the legend holds about four names
    height = top + max(HEIGHT, 200 * rows)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.3, "ygap": 62 * rows / (height - top)}
    layout: dict[str, Any] = {"grid": grid, "height": height, "margin": {"t": top, "b": 8}, "annotations": []}
    layout["legend"] = {"yref": "container", "y": 1, "yanchor": "top", "itemsizing": "constant"}
    layout["meta"] = {"x": "", "y": "Value"}
    traces = []
    for k, (feature, remark) in enumerate(zip(features, remarks, strict=True)):
        axes = number_axes(k)
        known = [cloud.keep_known(feature.name) for cloud in clouds]
        for trace in _list_boxes(known, feature.name, share_points(known, GRID_POINTS), small=True):
            series = f"{trace.legendgroup}: {plain(name_with_unit(feature))}"  # as the figure's CSV names it
            traces.append(trace.update(xaxis=f"x{axes}", yaxis=f"y{axes}", name=series))
        layout[f"xaxis{axes}"] = {"range": [-0.6, len(clouds) - 0.4], "visible": False}
        layout[f"yaxis{axes}"] = title_axis("", nticks=5)
        place = {"xref": f"x{axes} domain", "yref": f"y{axes} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}
        text = (
            f"{fold(name_with_unit(feature), 110 // columns, 2)}<br><span style='color:{theme.MUTED}'>{remark}</span>"
        )
        layout["annotations"].append({"text": text, "font": {"size": 11}, **place})
    key = DECORATION | {"x": [None], "y": [None], "mode": "markers", "showlegend": True}
    traces += [go.Scatter(name=x.label, legendgroup=x.label, marker={"color": x.colour}, **key) for x in clouds]
    return go.Figure(traces, layout)


def number_axes(position: int) -> str:
    return str(position + 1) if position else ""


def plot_violins(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    style = {"points": False, "spanmode": "hard", "width": 0.8, **DECORATION}
    traces = []
    for k, cloud in enumerate(clouds):
        if (values := cloud.column(feature.name)).size:
            shape = {"line": {"color": cloud.colour, "width": 1.3}, "fillcolor": tint(cloud.colour, 0.12)}
            traces.append(go.Violin(x0=k, y=values.astype(np.float32), **shape, **style))
            traces.append(_plot_box(k, cloud, values, width=0.1))
            traces.append(_plot_jittered(k, cloud, feature.name, share_points(clouds), JITTER / 2))
    return go.Figure(traces, _lay_out_groups(clouds, title_axis(name_with_unit(feature))))


def plot_means(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    figure = go.Figure(layout=_lay_out_groups(clouds, title_axis(f"{name_with_unit(feature)}, mean ± SD")))
    for k, cloud in enumerate(clouds):
        if (values := cloud.column(feature.name)).size:
            sd = values.std(ddof=1) if values.size > 1 else 0
            bar = {"type": "constant", "value": sd, "width": 14, "thickness": 2}
            style = {
                "marker": {"size": 11, "color": cloud.colour},
                "hovertemplate": f"{VALUE} ± {sd:.3g}<extra></extra>",
            }
            figure.add_scatter(x=[k], y=[values.mean()], error_y=bar, mode="markers", name=cloud.label, **style)
    return figure


def plot_shares(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    figure = go.Figure(layout=_lay_out_groups(clouds, title_axis(f"{feature.label} (% yes)", rangemode="tozero")))
    for k, cloud in enumerate(clouds):
        if (values := cloud.column(feature.name)).size:
            below, above = find_share_margins(values)
            bar = {"array": [100 * above], "arrayminus": [100 * below], "color": cloud.colour, "width": 10}
            marker = {"color": tint(cloud.colour, 0.3), "line": {"color": cloud.colour, "width": 1.3}}
            style = {"marker": marker, "width": 0.5, "hovertemplate": "%{y:.1f}%<extra></extra>"}
            figure.add_bar(x=[k], y=[100 * values.mean()], error_y=bar, name=cloud.label, **style)
    return figure


def plot_histograms(clouds: Sequence[Cloud], feature: Feature, *, log: bool = False) -> go.Figure:
    """On the same bins, each as a share of its own group."""
    everything = np.concatenate([cloud.column(feature.name) for cloud in clouds])
    edges = 10 ** _choose_edges(np.log10(everything)) if log else _choose_edges(everything)
    layout = {"xaxis": title_axis(name_with_unit(feature), log=log), "height": HEIGHT, "showlegend": True}
    figure = go.Figure(layout=layout | {"yaxis": title_axis("Share of the group (%)", rangemode="tozero")})
    for cloud in clouds:
        if (values := cloud.column(feature.name)).size:
            shares = 100 * np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / values.size
            style = {"fill": "tozeroy", "fillcolor": tint(cloud.colour, 0.18), "mode": "lines", "name": cloud.label}
            style["hovertemplate"] = "From %{x:.3~g}: %{y:.1f}%<extra></extra>"
            line = {"color": cloud.colour, "shape": "hv", "width": 1.6}
            figure.add_scatter(x=np.append(edges[0], edges), y=np.r_[0, shares, 0], line=line, **style)
    return figure


def plot_quantiles(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    """Each value against where a normal sample would have it, with the line through the quartiles."""
    layout = {"xaxis": title_axis("Normal quantile (SD)"), "yaxis": title_axis(name_with_unit(feature))}
    figure = go.Figure(layout=layout | {"height": HEIGHT, "showlegend": True, "legend": {"itemsizing": "constant"}})
    for cloud in clouds:
        if (values := cloud.column(feature.name)).size:
            expected = special.ndtri((values.argsort().argsort() + 1 - 0.375) / (values.size + 0.25))
            q1, q3 = np.percentile(values, [25, 75])
            ends = np.array([expected.min(), expected.max()])
            line = (q1 + q3) / 2 + (q3 - q1) / (2 * special.ndtri(0.75)) * ends
            style = {"mode": "lines", "line": {"color": cloud.colour}, "legendgroup": cloud.label}
            figure.add_scatter(x=ends, y=line, **style, **DECORATION)
            figure.add_trace(cloud.plot_points(thin(share_points(clouds), expected), expected, values, VALUE))
    return figure


def _list_boxes(clouds: Sequence[Cloud], column: str, most: int, *, small: bool = False) -> list[Any]:
    """The boxes are of every record, however few of them are drawn as points."""
    traces = []
    for k, cloud in enumerate(clouds):
        if (values := cloud.column(column)).size:
            points = _plot_jittered(k, cloud, column, most, JITTER)
            traces += [_plot_box(k, cloud, values, width=0.56), points.update(marker_size=3.5) if small else points]
    return traces


def _plot_box(position: int, cloud: Cloud, values: FloatArray, *, width: float) -> go.Box:
    q1, median, q3 = np.percentile(values, [25, 50, 75])
    reach = WHISKER_IQR * (q3 - q1)
    within = values[(values >= q1 - reach) & (values <= q3 + reach)]
    fences = {"lowerfence": [min(q1, within.min())], "upperfence": [max(q3, within.max())]}
    style: dict[str, Any] = {
        "line": {"color": theme.INK, "width": 1.2},
        "fillcolor": tint(cloud.colour, 0.1),
        "width": width,
    }
    style["zorder"] = 1  # over its points, which would bury it
    return go.Box(
        x=[position], q1=[q1], median=[median], q3=[q3], legendgroup=cloud.label, **fences, **style, **DECORATION
    )


def _plot_jittered(position: int, cloud: Cloud, column: str, most: int, jitter: float) -> go.Scatter:
    values = cloud.column(column)
    x = position + np.random.default_rng(0).uniform(-jitter, jitter, values.size).round(3)
    return cloud.plot_points(thin(most, values), x, values, VALUE, showlegend=False)


def _lay_out_groups(clouds: Sequence[Cloud], value_axis: dict[str, Any]) -> dict[str, Any]:
    labels = [f"{fold(x.name, max(12, 80 // len(clouds)))}<br>n = {len(x.values):,}" for x in clouds]
    ticks = {"tickvals": list(range(len(clouds))), "ticktext": labels, "tickfont": {"size": 12, "color": theme.INK}}
    x_axis = {"range": [-0.6, len(clouds) - 0.4], "showgrid": False, "zeroline": False, "tickangle": 0, **ticks}
    margin = {"t": 12, "b": 34 + 16 * max(label.count("<br>") for label in labels)}
    layout = {"xaxis": x_axis, "yaxis": value_axis, "height": HEIGHT, "showlegend": False, "margin": margin}
    return layout | {"meta": {"x": ""}, "hovermode": "closest"}


def _choose_edges(values: FloatArray) -> FloatArray:
    """Values on a coarse grid, such as counts, get bins of whole steps, since others would comb."""
    if is_constant(values):
        return values[0] + np.array([-0.5, 0.5])
    span = np.ptp(values)
    width = span / np.clip(1.5 * math.sqrt(values.size), FEWEST_BINS, MOST_BINS)
    step = np.diff(np.unique(np.round((values - values.min()) / span, 6))).min() * span
    width = step * math.ceil(width / step)
    return values.min() - step / 2 + width * np.arange(math.ceil((span + step) / width - 1e-3) + 1)
