"""One feature in each group, as box, violin, histogram, mean, Q-Q or bar plots, and each group's colour and points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from scipy import special

from components import theme
from components.language import _
from components.layout import translate
from components.traces import DECORATION, plain
from services.arrays import FloatArray, IntArray
from services.cohorts.dataset import name_part
from services.cohorts.effects import find_share_margins
from services.cohorts.exploration import Exploration
from services.cohorts.groupings import OTHERS, SEX_NAMES
from services.cohorts.statistics import is_constant
from services.features.base import Feature

MOST_POINTS = 1500  # in a figure: more only hide each other, and make hovering slow
EXTREMES = 10  # at each end of a thinned group, since the outliers are the records that one wants to open
HEIGHT = 400
# The template's colours, with the blue and the green that are close to the first put last.
GROUP_COLOURS = (theme.ACCENT, theme.ORANGE, theme.PURPLE, theme.SKY, theme.OLIVE, theme.MUTED, theme.BLUE, theme.GREEN)
MARKED = {"color": theme.INK, "width": 2, "dash": "dash"}
POINT_LEGEND = {"itemsizing": "constant"}  # else its markers are as small as the points


@dataclass(frozen=True, eq=False)
class Cloud:
    """One group's records, as points. `names` is None for rows of a reference table, which cannot be opened."""

    name: str
    colour: str
    values: pd.DataFrame
    names: pd.Series | None

    @property
    def label(self) -> str:
        return plain(self.name)

    def keep_known(self, *columns: str) -> "Cloud":
        return Cloud(self.name, self.colour, self.values.dropna(subset=list(columns)), self.names)

    def column(self, name: str) -> FloatArray:
        return self.values[name].to_numpy(dtype=float)

    def plot_points(self, rows: IntArray, x: FloatArray, y: FloatArray, hover: str, **extra: Any) -> go.Scatter:
        """A trace of these rows of `x` and `y`. A click opens the record whose id is the point's `customdata`."""
        ids, crowded = self.values.index[rows], rows.size > 100
        if self.names is not None:
            # Lists, since an array does not reach clickData.
            extra |= {"customdata": list(ids), "text": [plain(name) for name in self.names.loc[ids]]}
            hover = f"%{{text}}<br>{hover}"
        marker = {"color": self.colour, "size": 4.5 if crowded else 6.5, "opacity": 0.5 if crowded else 0.7}
        trace = {"mode": "markers", "marker": marker, "hovertemplate": f"{hover}<extra></extra>", "name": self.label}
        return go.Scatter(x=x[rows], y=y[rows], legendgroup=self.label, **trace, **extra)


def list_clouds(exploration: Exploration) -> list[Cloud]:
    names = None if exploration.selection.reference else exploration.source.records["name"]
    colours, groups = colour_groups(exploration), exploration.dataset.groups
    return [Cloud(name, colours[name], exploration.values.loc[ids], names) for name, ids in groups.items()]


def colour_groups(exploration: Exploration) -> dict[str, str]:
    """Each group's colour, by its place among all of the cohort's groups, so that it stays whichever are shown.

    Split by sex, its women keep it. Groups that come after the last colour take those that are free.
    """
    offered = [*exploration.grouping.members, OTHERS]
    if exploration.selection.split:
        offered = [name_part(name, sex) for sex in SEX_NAMES for name in offered]
    shown = exploration.dataset.groups
    own = {name: colour for name, colour in zip(offered, GROUP_COLOURS, strict=False) if name in shown}
    free = (colour for colour in GROUP_COLOURS if colour not in own.values())
    return {name: own.get(name) or next(free) for name in shown}


def tint(colour: str, opacity: float) -> str:
    return f"rgba{(*hex_to_rgb(colour), opacity)}"


def subsample(most: int, *columns: FloatArray) -> IntArray:
    """About `most` rows, in order: evenly spaced in rank, so that the shape is kept, with each column's extremes."""
    if columns[0].size <= most:
        return np.arange(columns[0].size)
    orders = [column.argsort(kind="stable") for column in columns]
    even = orders[0][np.linspace(0, orders[0].size - 1, most).astype(int)]
    return np.unique(np.concatenate([even, *(x[:EXTREMES] for x in orders), *(x[-EXTREMES:] for x in orders)]))


def limit_points(clouds: Sequence[Cloud], most: int = MOST_POINTS) -> int:
    """How many points each group may draw."""
    return most if sum(len(cloud.values) for cloud in clouds) <= most else most // len(clouds)


def wrap_label(text: str, width: int, lines: int = 3) -> str:
    return "<br>".join(map(plain, wrap(translate(text), width, max_lines=lines, placeholder="…")))


def name_with_unit(feature: Feature) -> str:
    label, unit = translate([feature.label, feature.unit])
    return f"{label} ({unit})" if unit else label


def title_axis(text: str, *, log: bool = False, **extra: Any) -> dict[str, Any]:
    scale = {"type": "log", "minorloglabels": "complete", "tickformat": ",~g"} if log else {"minexponent": 6}
    return {"title": {"text": plain(text)}, "zeroline": False, "exponentformat": "power", **scale, **extra}


def start_figure(x_axis: dict[str, Any], y_axis: dict[str, Any], **layout: Any) -> go.Figure:
    return go.Figure(layout={"xaxis": x_axis, "yaxis": y_axis, "height": HEIGHT, "showlegend": True} | layout)


def number_axes(position: int) -> str:
    """The suffix of a subplot's axes in Plotly."""
    return str(position + 1) if position else ""


def title_subplot(text: str, axes: str) -> dict[str, Any]:
    return {"text": text, "xref": f"x{axes} domain", "yref": f"y{axes} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}


def mark_record(figure: go.Figure, value: float | None, name: str, *, along: str = "x", axes: str = "") -> None:
    """A dashed line right across the plot, at the marked record's value. `axes` numbers a subplot's."""
    if value is None:
        return
    at = "y" if along == "x" else "x"
    place = {f"{along}ref": f"{along}{axes} domain", f"{along}0": 0, f"{along}1": 1}
    place |= {f"{at}ref": at + axes, f"{at}0": value, f"{at}1": value}
    figure.add_shape(type="line", line=MARKED, name=plain(name), showlegend=not axes, **place)
    # A shape alone does not stretch a log axis to reach it.
    unseen = {at: [value], along: [None], "xaxis": f"x{axes}", "yaxis": f"y{axes}"}
    figure.add_scatter(mode="markers", **DECORATION, **unseen)
    figure.update_layout(showlegend=True)


WHISKER_IQR = 1.5
JITTER = 0.2
FEWEST_BINS, MOST_BINS = 8, 60
GRID_COLUMNS = 4
GRID_POINTS = 200  # in each small plot
VALUE = "%{y:.4~g}"


def plot_boxes(clouds: Sequence[Cloud], feature: Feature, *, log: bool = False) -> go.Figure:
    figure = _start_grouped_figure(clouds, title_axis(name_with_unit(feature), log=log))
    return figure.add_traces(list(_list_boxes(clouds, feature.name, limit_points(clouds))))


def plot_box_grid(clouds: Sequence[Cloud], features: Sequence[Feature], remarks: Sequence[str]) -> go.Figure:
    """A small box plot of each feature, under its name and its remark."""
    columns = 2 if len(features) == 4 else min(len(features), GRID_COLUMNS - (len(features) in (5, 6, 9)))
    rows = math.ceil(len(features) / columns)
    top = 72 + 28 * (len(clouds) // 4)  # a line of the legend holds about four names
    height = top + max(HEIGHT, 200 * rows)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.3, "ygap": 62 * rows / (height - top)}
    layout: dict[str, Any] = {"grid": grid, "height": height, "margin": {"t": top, "b": 8}, "annotations": []}
    layout["legend"] = {"yref": "container", "y": 1, "yanchor": "top", **POINT_LEGEND}
    layout["meta"] = {"x": "", "y": _("Value")}
    traces = []
    for k, (feature, remark) in enumerate(zip(features, remarks, strict=True)):
        axes = number_axes(k)
        known = [cloud.keep_known(feature.name) for cloud in clouds]
        for trace in _list_boxes(known, feature.name, limit_points(known, GRID_POINTS), marker_size=3.5):
            series = f"{trace.legendgroup}: {plain(name_with_unit(feature))}"  # as the figure's CSV names it
            traces.append(trace.update(xaxis=f"x{axes}", yaxis=f"y{axes}", name=series))
        layout[f"xaxis{axes}"] = {"range": [-0.6, len(clouds) - 0.4], "visible": False}
        layout[f"yaxis{axes}"] = title_axis("", nticks=5)
        title = wrap_label(name_with_unit(feature), 110 // columns, 2)
        text = f"{title}<br><span style='color:{theme.MUTED}'>{plain(remark)}</span>"
        layout["annotations"].append(title_subplot(text, axes) | {"font": {"size": 11}})
    key = DECORATION | {"x": [None], "y": [None], "mode": "markers", "showlegend": True}
    traces += [go.Scatter(name=x.label, legendgroup=x.label, marker={"color": x.colour}, **key) for x in clouds]
    return go.Figure(traces, layout)


def plot_violins(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    figure = _start_grouped_figure(clouds, title_axis(name_with_unit(feature)))
    for k, cloud, values in _with_values(clouds, feature.name):
        shape = {"line": {"color": cloud.colour, "width": 1.3}, "fillcolor": tint(cloud.colour, 0.12), "width": 0.8}
        figure.add_violin(x0=k, y=values.astype(np.float32), points=False, spanmode="hard", **shape, **DECORATION)
        figure.add_trace(_plot_box(k, cloud, values, width=0.1))
        figure.add_trace(_plot_jittered(k, cloud, values, limit_points(clouds), JITTER / 2))
    return figure


def plot_means(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    figure = _start_grouped_figure(clouds, title_axis(_("{feature}, mean ± SD", feature=name_with_unit(feature))))
    for k, cloud, values in _with_values(clouds, feature.name):
        sd = values.std(ddof=1) if values.size > 1 else 0
        bar = {"type": "constant", "value": sd, "width": 14, "thickness": 2}
        style = {"marker": {"size": 11, "color": cloud.colour}, "hovertemplate": f"{VALUE} ± {sd:.3g}<extra></extra>"}
        figure.add_scatter(x=[k], y=[values.mean()], error_y=bar, mode="markers", name=cloud.label, **style)
    return figure


def plot_shares(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    figure = _start_grouped_figure(clouds, title_axis(_("{name} (% yes)", name=feature.label), rangemode="tozero"))
    for k, cloud, values in _with_values(clouds, feature.name):
        below, above = find_share_margins(values)
        bar = {"array": [100 * above], "arrayminus": [100 * below], "color": cloud.colour, "width": 10}
        marker = {"color": tint(cloud.colour, 0.3), "line": {"color": cloud.colour, "width": 1.3}}
        style = {"marker": marker, "width": 0.5, "hovertemplate": "%{y:.1f}%<extra></extra>"}
        figure.add_bar(x=[k], y=[100 * values.mean()], error_y=bar, name=cloud.label, **style)
    return figure


def plot_histograms(clouds: Sequence[Cloud], feature: Feature, *, log: bool = False) -> go.Figure:
    """Histograms on the same bins, each as a share of its own group."""
    everything = np.concatenate([cloud.column(feature.name) for cloud in clouds])
    edges = 10 ** _choose_edges(np.log10(everything)) if log else _choose_edges(everything)
    y_axis = title_axis(_("Share of the group (%)"), rangemode="tozero")
    figure = start_figure(title_axis(name_with_unit(feature), log=log), y_axis)
    hover = _("From {edge}: {share}", edge="%{x:.3~g}", share="%{y:.1f}%") + "<extra></extra>"
    for _position, cloud, values in _with_values(clouds, feature.name):
        shares = 100 * np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / values.size
        style = {"fill": "tozeroy", "fillcolor": tint(cloud.colour, 0.18), "mode": "lines", "name": cloud.label}
        line = {"color": cloud.colour, "shape": "hv", "width": 1.6}
        figure.add_scatter(x=np.append(edges[0], edges), y=np.r_[0, shares, 0], line=line, hovertemplate=hover, **style)
    return figure


def plot_quantiles(clouds: Sequence[Cloud], feature: Feature) -> go.Figure:
    """A normal Q-Q plot, with each group's line through its quartiles."""
    axes = title_axis(_("Normal quantile (SD)")), title_axis(name_with_unit(feature))
    figure = start_figure(*axes, legend=POINT_LEGEND)
    for _position, cloud, values in _with_values(clouds, feature.name):
        expected = special.ndtri((values.argsort().argsort() + 1 - 0.375) / (values.size + 0.25))
        q1, q3 = np.percentile(values, [25, 75])
        ends = np.array([expected.min(), expected.max()])
        y = (q1 + q3) / 2 + (q3 - q1) / (2 * special.ndtri(0.75)) * ends
        figure.add_scatter(x=ends, y=y, mode="lines", line_color=cloud.colour, legendgroup=cloud.label, **DECORATION)
        figure.add_trace(cloud.plot_points(subsample(limit_points(clouds), expected), expected, values, VALUE))
    return figure


def _with_values(clouds: Sequence[Cloud], column: str) -> Iterator[tuple[int, Cloud, FloatArray]]:
    """The position, cloud and values of each group that is not empty."""
    return ((k, cloud, cloud.column(column)) for k, cloud in enumerate(clouds) if len(cloud.values))


def _list_boxes(clouds: Sequence[Cloud], column: str, most: int, **point_style: Any) -> Iterator[Any]:
    """Each group's box and points. The box is of every record, however few of them are drawn."""
    for k, cloud, values in _with_values(clouds, column):
        yield _plot_box(k, cloud, values, width=0.56)
        yield _plot_jittered(k, cloud, values, most, JITTER).update(**point_style)


def _plot_box(position: int, cloud: Cloud, values: FloatArray, *, width: float) -> go.Box:
    q1, median, q3 = np.percentile(values, [25, 50, 75])
    reach = WHISKER_IQR * (q3 - q1)
    within = values[(values >= q1 - reach) & (values <= q3 + reach)]
    fences = {"lowerfence": [min(q1, within.min())], "upperfence": [max(q3, within.max())]}
    style = {"line": {"color": theme.INK, "width": 1.2}, "fillcolor": tint(cloud.colour, 0.1), "width": width}
    box = go.Box(x=[position], q1=[q1], median=[median], q3=[q3], legendgroup=cloud.label, **fences, **style)
    return box.update(DECORATION, zorder=1)  # over its points, which would bury it


def _plot_jittered(position: int, cloud: Cloud, values: FloatArray, most: int, jitter: float) -> go.Scatter:
    x = position + np.random.default_rng(0).uniform(-jitter, jitter, values.size).round(3)
    return cloud.plot_points(subsample(most, values), x, values, VALUE, showlegend=False)


def _start_grouped_figure(clouds: Sequence[Cloud], value_axis: dict[str, Any]) -> go.Figure:
    labels = [f"{wrap_label(x.name, max(12, 80 // len(clouds)))}<br>n = {len(x.values):,}" for x in clouds]
    ticks = {"tickvals": list(range(len(clouds))), "ticktext": labels, "tickfont": {"size": 12, "color": theme.INK}}
    x_axis = {"range": [-0.6, len(clouds) - 0.4], "showgrid": False, "zeroline": False, "tickangle": 0, **ticks}
    margin = {"t": 12, "b": 34 + 16 * max(label.count("<br>") for label in labels)}
    return start_figure(x_axis, value_axis, showlegend=False, margin=margin, meta={"x": ""}, hovermode="closest")


def _choose_edges(values: FloatArray) -> FloatArray:
    """Bin edges. Values on a coarse grid, such as counts, get bins of whole steps, which leave no false gaps."""
    if is_constant(values):
        return values[0] + np.array([-0.5, 0.5])
    span = np.ptp(values)
    width = span / np.clip(1.5 * math.sqrt(values.size), FEWEST_BINS, MOST_BINS)
    step = np.diff(np.unique(np.round((values - values.min()) / span, 6))).min() * span
    width = step * math.ceil(width / step)
    return values.min() - step / 2 + width * np.arange(math.ceil((span + step) / width - 1e-3) + 1)
