"""What the explorer's figures share: each group's colour, its records as points, and axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb

from components import theme
from components.layout import translate
from components.traces import DECORATION, plain
from services.arrays import FloatArray, IntArray
from services.cohorts.dataset import name_part
from services.cohorts.exploration import Exploration
from services.cohorts.groupings import OTHERS, SEX_NAMES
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
        return plain(translate(self.name))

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
    return {"title": {"text": plain(translate(text))}, "zeroline": False, "exponentformat": "power", **scale, **extra}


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
