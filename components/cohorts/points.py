"""What the explorer's figures share: each group's colour, its records as points, and axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from components import theme
from components.traces import plain
from services.arrays import FloatArray, IntArray
from services.cohorts.exploration import Exploration
from services.cohorts.groupings import OTHERS, SEX_NAMES, UNGROUPED
from services.cohorts.sampling import name_part
from services.features.base import Feature

MOST_POINTS = 1500  # in a figure: more only hide each other, and make hovering slow
EXTREMES = 10  # at each end of a thinned group, since the outliers are the records that one wants to open
HEIGHT = 400
# The template's colours, with the blue and the green that are close to the first put last.
GROUP_COLOURS = (theme.ACCENT, theme.ORANGE, theme.PURPLE, theme.SKY, theme.OLIVE, theme.MUTED, theme.BLUE, theme.GREEN)
MARKED = {"color": theme.INK, "width": 2, "dash": "dash"}


@dataclass(frozen=True, eq=False)
class Cloud:
    """One group's records. `names` is None where they are rows of a reference table, and cannot be opened."""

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
        """These rows of `x` and `y`. A click opens the record whose id is the point's `customdata`."""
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
    parts = exploration.dataset.split(exploration.values)
    colours = colour_groups(exploration)
    return [Cloud(name, colours[name], values, names) for name, values in parts.items()]


def colour_groups(exploration: Exploration) -> dict[str, str]:
    """By each group's place among all that the cohort offers, so that it keeps its colour whichever others are shown.

    Split by sex, its women keep it. Groups that come after the last colour take those that are free.
    """
    offered = [*exploration.source.groupings[exploration.selection.by or UNGROUPED].members, OTHERS]
    if exploration.selection.split:
        offered = [name_part(name, sex) for sex in SEX_NAMES for name in offered]
    shown = exploration.dataset.groups.members
    own = {name: colour for name, colour in zip(offered, GROUP_COLOURS, strict=False) if name in shown}
    free = (colour for colour in GROUP_COLOURS if colour not in own.values())
    return {name: own.get(name) or next(free) for name in shown}


def tint(colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))}, {opacity})"


def thin(most: int, *columns: FloatArray) -> IntArray:
    """About `most` rows, in order: evenly spaced in rank, so that the shape is kept, with each column's extremes."""
    if columns[0].size <= most:
        return np.arange(columns[0].size)
    orders = [column.argsort(kind="stable") for column in columns]
    even = orders[0][np.linspace(0, orders[0].size - 1, most).astype(int)]
    return np.unique(np.concatenate([even, *(x[:EXTREMES] for x in orders), *(x[-EXTREMES:] for x in orders)]))


def share_points(clouds: Sequence[Cloud], most: int = MOST_POINTS) -> int:
    """How many points each group may draw."""
    return most if sum(len(cloud.values) for cloud in clouds) <= most else most // len(clouds)


def fold(text: str, width: int, lines: int = 3) -> str:
    return "<br>".join(map(plain, wrap(text, width, max_lines=lines, placeholder="…")))


def name_with_unit(feature: Feature) -> str:
    return f"{feature.label} ({feature.unit})" if feature.unit else feature.label


def title_axis(text: str, *, log: bool = False, **extra: Any) -> dict[str, Any]:
    scale = {"type": "log", "minorloglabels": "complete", "tickformat": ",~g"} if log else {"minexponent": 6}
    return {"title": {"text": plain(text)}, "zeroline": False, "exponentformat": "power", **scale, **extra}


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
    figure.add_scatter(mode="markers", meta="decoration", showlegend=False, hoverinfo="skip", **unseen)
    figure.update_layout(showlegend=True)
