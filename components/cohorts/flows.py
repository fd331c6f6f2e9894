"""Flows on the same records: two against each other, and the MSE of each."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from components import theme
from components.cohorts.points import HEIGHT, Cloud, share_points, thin, title_axis
from components.traces import DECORATION
from services.cohorts.flows import name_column
from services.cohorts.paired import Agreement
from services.features.base import Feature
from services.signal.flows import FLOW_NAMES

RULE = {"color": theme.MUTED, "width": 1}


def plot_pairs(clouds: Sequence[Cloud], feature: Feature, flows: tuple[str, str], agreement: Agreement) -> go.Figure:
    """One flow's values against the other's, and beside it Bland and Altman's plot of the same records."""
    columns = [name_column(feature.name, flow) for flow in flows]
    clouds = [cloud.keep_known(*columns) for cloud in clouds]
    unit = f" ({feature.unit})" if feature.unit else ""
    first_name, second_name = (FLOW_NAMES[flow] for flow in flows)
    layout = {
        "xaxis": title_axis(second_name + unit, domain=[0, 0.4]),
        "yaxis": title_axis(first_name + unit),
        "xaxis2": title_axis(f"Mean of the two{unit}", domain=[0.53, 1], anchor="y2"),
        "yaxis2": title_axis(f"{first_name} less {second_name.lower()}{unit}", anchor="x2"),
        "legend": {"itemsizing": "constant"},
    }
    figure = go.Figure(layout=layout | {"height": HEIGHT, "showlegend": True})
    hover = "%{x:.4~g}, %{y:.4~g}"
    for cloud in clouds:
        first, second = map(cloud.column, columns)
        rows = thin(share_points(clouds), first - second, first)
        figure.add_trace(cloud.plot_points(rows, second, first, hover))
        # The same records again, so the figure's CSV leaves them out and has one row for each.
        beside = {"xaxis": "x2", "yaxis": "y2", "showlegend": False, "meta": DECORATION["meta"]}
        figure.add_trace(cloud.plot_points(rows, (first + second) / 2, first - second, hover, **beside))
    everything = np.concatenate([cloud.values[columns].to_numpy(float).ravel() for cloud in clouds])
    low, high = everything.min(), everything.max()
    figure.add_shape(type="line", x0=low, y0=low, x1=high, y1=high, line=RULE, layer="below")
    levels = {"−1.96 SD": agreement.limits[0], "Mean": agreement.bias.value, "+1.96 SD": agreement.limits[1]}
    for name, level in levels.items():
        across = {"xref": "x2 domain", "yref": "y2"}
        line = RULE | {"dash": "solid" if name == "Mean" else "dash"}
        figure.add_shape(type="line", x0=0, x1=1, y0=level, y1=level, line=line, **across)
        figure.add_annotation(text=name, x=1, y=level, xanchor="left", font={"size": 11}, **across)
    return figure.update_layout(margin={"r": 60})


def list_flow_clouds(everybody: Cloud, features: Sequence[Feature], flows: Sequence[str]) -> list[Cloud]:
    """The same records once for each flow, with its MSE in the first feature's column."""
    return [
        Cloud(FLOW_NAMES[flow], theme.FLOW_COLOURS[flow], values.to_frame(features[0].name), everybody.names)
        for feature, flow in zip(features, flows, strict=True)
        for values in [everybody.values[feature.name].dropna()]
    ]
