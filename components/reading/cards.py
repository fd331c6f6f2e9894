"""A model card as a page: headline figures, tables with intervals, ROC and calibration curves, and limits."""

import math
from collections.abc import Sequence
from itertools import cycle

import plotly.graph_objects as go
from dash import dcc, html
from dash.development.base_component import Component

from components.language import _
from components.layout import Children, caption, columns, folded, graph, how_to_read, number, table
from components.theme import MUTED, SERIES_COLOURS
from services.inference.cards import Card, Cell, Curves, Estimate, Table
from services.messages import N_

MAX_OVERLAID = 5  # More curves than this are shown one class at a time.
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")  # So that curves differ by more than their colour.
_HOW_TO_READ = N_("""
The **ROC curve** shows, for every threshold, the share of true cases found against the share of the others wrongly
flagged. The area under it (AUROC) is 0.5 by chance and 1 for a perfect ranking. The **calibration curve** groups
records by their predicted probability; on the diagonal, 80% means right eight times in ten.

**Sensitivity** is the share of true cases called, **specificity** the share of the others left alone, and **PPV** the
share of calls that are right. Small figures are 95% intervals.
""")
_FORMULAS = (N_("F1 = 2 × sensitivity × PPV / (sensitivity + PPV)"), N_("G = √(sensitivity × specificity)"))


def link_card(key: str) -> Component:
    return dcc.Link(_("How well it does"), href=f"/models?model={key}")


def draw_card(card: Card, curves: Children) -> Component:
    """Draw a card. `curves` is the part that shows its curves, which the page may make interactive."""
    headlines = [html.Div([html.Dt(x.label), html.Dd(format_cell(x.estimate, card.decimals))]) for x in card.headlines]
    sources = [
        html.P([html.B(f"{x.name}. "), "; ".join(filter(None, (x.credit, x.terms))) + "."]) for x in card.sources
    ]
    return html.Section(
        [
            html.H2(card.title),
            html.P(card.summary, className="card-summary"),
            html.Dl(headlines, className="stats"),
            columns(
                [html.H3(_("Data")), *sources, html.H3(_("Split")), html.P(card.split), html.P(card.shipped_fit)],
                [html.H3(_("Limits")), html.Ul([html.Li(limit) for limit in card.limits])],
            ),
            *(draw_table(x, card.decimals) for x in card.tables if x.rows and not x.folded),
            html.Div([html.H3(_("ROC and calibration")), curves], className="card-part") if card.curves else None,
            *(draw_table(x, card.decimals) for x in card.tables if x.rows and x.folded),
            how_to_read(_HOW_TO_READ, _FORMULAS),
        ],
        id=f"card-{card.key}",
        className="panel model-card",
    )


def draw_table(data: Table, decimals: int) -> Component:
    rows: list[list[Children]] = [[format_cell(cell, decimals) for cell in row] for row in data.rows]
    if data.shipped_row is not None:
        rows[data.shipped_row][0] = [rows[data.shipped_row][0], html.Span(_("shipped"), className="shipped")]
    worded = [any(isinstance(cell, str) for cell in column) for column in zip(*data.rows, strict=False)]
    parts = [
        table(data.columns, rows, text_columns=[*worded, False].index(False)),
        caption(data.note) if data.note else None,
    ]
    return folded(data.title, parts) if data.folded else html.Div([html.H3(data.title), *parts], className="card-part")


def format_cell(cell: Cell, decimals: int) -> Children:
    if isinstance(cell, Estimate):
        if cell.low is None or cell.high is None or math.isnan(cell.value):
            return number(cell.value, decimals)
        interval = f"{number(cell.low, decimals)}–{number(cell.high, decimals)}"
        return [number(cell.value, decimals), " ", html.Small(interval, className="interval")]
    if isinstance(cell, int):
        return f"{cell:,}"
    return cell if isinstance(cell, str) else number(cell, decimals)


def draw_curves(title: str, curves: Sequence[Curves]) -> Component:
    roc = graph(plot_roc(curves), _("ROC, {title}", title=title))
    return columns(roc, graph(plot_calibration(curves), _("Calibration, {title}", title=title)))


def plot_roc(curves: Sequence[Curves]) -> go.Figure:
    lines = [go.Scatter(x=x.false_positive_rate, y=x.sensitivity, name=x.name) for x in curves]
    hover = _("Sensitivity {found} at {false} false positives", found="%{y:.0%}", false="%{x:.1%}")
    return _plot_unit_square(lines, _("False positive rate (1 − specificity)"), _("Sensitivity"), "lines", hover)


def plot_calibration(curves: Sequence[Curves]) -> go.Figure:
    lines = [go.Scatter(x=x.predicted, y=x.observed, text=[f"{n:,}" for n in x.counts], name=x.name) for x in curves]
    hover = _("Predicted {x}, observed {y} of {records} records", x="%{x:.0%}", y="%{y:.0%}", records="%{text}")
    return _plot_unit_square(lines, _("Predicted probability"), _("Observed share"), "lines+markers", hover)


def _plot_unit_square(lines: Sequence[go.Scatter], x_title: str, y_title: str, mode: str, hover: str) -> go.Figure:
    for line, colour, dash in zip(lines, cycle(SERIES_COLOURS), cycle(_DASHES)):
        line.update(mode=mode, hovertemplate=hover, line={"color": colour, "dash": dash, "width": 2})
    axis = {"range": [-0.02, 1.02], "tickformat": ".0%", "dtick": 0.2, "zeroline": False}
    figure = go.Figure(lines, {"xaxis": axis | {"title": x_title}, "yaxis": axis | {"title": y_title}})
    figure.add_shape(type="line", x0=0, y0=0, x1=1, y1=1, line={"color": MUTED, "width": 1}, opacity=0.4, layer="below")
    return figure.update_layout(height=380, showlegend=True)
