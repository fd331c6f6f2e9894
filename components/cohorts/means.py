"""The mean curves of groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from components import theme
from components.analyses.bispectrum import FIRST, MAGNITUDE_RANGE_DB, SECOND
from components.cohorts.distributions import number_axes
from components.cohorts.points import HEIGHT, MARKED, fold, tint, title_axis
from components.traces import DECORATION, plain, title_colour_bar
from services.arrays import FloatArray
from services.cohorts.curves import Curve, MeanCurve
from services.signal.transforms.spectra import to_decibels


def plot_mean_curves(
    curve: Curve, means: Mapping[str, MeanCurve], colours: Mapping[str, str], marked: Mapping[str, FloatArray]
) -> go.Figure:
    """Each group's mean in the band of its 95% interval."""
    axes = {"xaxis": title_axis(curve.axis_title), "yaxis": title_axis(curve.value_title)}
    figure = go.Figure(layout=axes | {"height": HEIGHT, "showlegend": True})
    style = {"x": curve.axis, "mode": "lines", "hovertemplate": "%{x:.4~g}: %{y:.3~g}"}
    for name, mean in means.items():
        colour, label = colours[name], plain(f"{name} (n = {mean.count:,})")
        if (margin := mean.margin) is not None:
            outline = {
                "x": np.r_[curve.axis, curve.axis[::-1]],
                "y": np.r_[mean.mean + margin, (mean.mean - margin)[::-1]],
            }
            band = {"fill": "toself", "fillcolor": tint(colour, 0.18), "mode": "none", "legendgroup": label}
            figure.add_scatter(**outline, **band, **DECORATION)
        figure.add_scatter(y=mean.mean, name=label, legendgroup=label, line={"color": colour, "width": 2}, **style)
    for name, values in marked.items():
        figure.add_scatter(y=values, name=plain(name), line=MARKED | {"width": 1.3}, **style)
    return figure


def plot_mean_maps(curve: Curve, means: Mapping[str, MeanCurve], marked: Mapping[str, FloatArray]) -> go.Figure:
    """One square for each group, all on one colour scale."""
    magnitudes = {f"{name} (n\u00a0=\u00a0{mean.count:,})": mean.mean for name, mean in means.items()} | dict(marked)
    maps = {name: to_decibels(np.square(values, dtype=float)).astype(np.float32) for name, values in magnitudes.items()}
    top, bottom = max(x.max() for x in maps.values()), min(x.min() for x in maps.values())
    columns = min(len(maps), 2 if len(maps) <= 4 else 3)
    rows = -(-len(maps) // columns)
    scale = {
        "cmin": max(bottom, top - MAGNITUDE_RANGE_DB),
        "cmax": top,
        "colorbar": title_colour_bar(curve.value_title),
    }
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.2, "ygap": 0.4}
    height = HEIGHT if rows == 1 else rows * (560 // columns + 100)
    figure = go.Figure(
        layout={"grid": grid, "coloraxis": scale, "height": height, "margin": theme.MAP_MARGIN | {"t": 40}}
    )
    for k, (name, values) in enumerate(maps.items()):
        axes = number_axes(k)
        style = {"coloraxis": "coloraxis", "hovertemplate": "%{x} and %{y} Hz: %{z:.1f} dB<extra></extra>"}
        where = {"x": curve.axis, "y": curve.axis, "xaxis": f"x{axes}", "yaxis": f"y{axes}"}
        figure.add_heatmap(z=values, name=plain(name), **where, **style)
        square: dict[str, Any] = {"constrain": "domain", "showgrid": False}
        figure.layout[f"xaxis{axes}"] = title_axis(FIRST, **square)
        figure.layout[f"yaxis{axes}"] = title_axis("" if k % columns else SECOND, scaleanchor=f"x{axes}", **square)
        place = {"xref": f"x{axes} domain", "yref": f"y{axes} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}
        figure.add_annotation(text=fold(name, 76 // columns, 2), **place)
    return figure
