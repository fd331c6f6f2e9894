"""The ACM family-screening score: its caveat, each feature's contribution, and its place among cases and controls."""

import textwrap
from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from dash import dcc, html
from dash.development.base_component import Component
from plotly.subplots import make_subplots

from components.layout import Children, caption, folded, graph, notice, number, table
from components.theme import BLUE, INK, ORANGE
from services.features.acm import YES_NO
from services.inference.acm.model import CAVEAT, PERCENTILES, AcmScore, AcmScreen, Contribution, SecondOpinion
from services.inference.cards import Estimate

_GROUPS = (("Cases", ORANGE, -0.14), ("Controls", BLUE, 0.14))  # Each with its colour and its offset in a row.
_SPANS = (((5, 95), 1.5), ((25, 75), 7))  # Percentiles, and the width of their line.
_ROW_HEIGHT = 44
_LABEL_WIDTH = 26


def draw_acm(screen: AcmScreen) -> Component:
    score = screen.score
    side = "Above" if score.above_threshold else "Below"
    summary = [
        html.P([_format_score(score.probability), html.Small(" on a scale of 0 to 1")], className="model-verdict"),
        html.P(
            f"{side} the study's threshold of {score.threshold:.2f}: more like the "
            + ("affected relatives." if score.above_threshold else "unaffected relatives. That does not rule it out."),
            className="mb-0",
        ),
        caption(
            [
                f"Model used: “{score.title}”. On new people its sensitivity and specificity average "
                f"{_format_estimate(score.nested_g)}, as a geometric mean; guessing gives 0.5. ",
                dcc.Link("How well it does", href="/models?model=acm"),
            ]
        ),
        html.Div([notice(sentence, "warning") for sentence in screen.cautions], className="mt-2"),
        _tabulate_models(screen.others) if screen.others else None,
    ]
    evidence = [graph(plot_contributions(score.contributions), "ACM features"), _tabulate_features(score.contributions)]
    return html.Div(
        [notice(CAVEAT, "warning"), html.Div([html.Div(summary), html.Div(evidence)], className="model-reading")]
    )


def draw_second_opinion(opinion: SecondOpinion, score: AcmScore) -> Component:
    group = "affected" if opinion.like_cases else "unaffected"
    agreement = "agrees" if opinion.like_cases == score.above_threshold else "disagrees"
    detail = (
        f"Log-likelihood per frame of the mean beat: {number(opinion.among_cases, 1)} under the cases' hidden Markov "
        f"model, {number(opinion.among_controls, 1)} under the controls'. On people it had not seen, G was "
        f"{_format_estimate(opinion.held_out_g)}."
    )
    sentence: Children = [
        html.B("Second opinion: "),
        f"more like the {group} relatives, which {agreement} with the score.",
    ]
    return html.Div([html.P(sentence), caption(detail)], className="second-opinion")


def plot_contributions(contributions: Sequence[Contribution]) -> go.Figure:
    figure = make_subplots(1, 2, shared_yaxes=True, column_widths=[0.4, 0.6], horizontal_spacing=0.05)
    rows, pushes = np.arange(len(contributions)), [x.log_odds for x in contributions]
    figure.add_bar(
        x=pushes,
        y=rows,
        orientation="h",
        width=0.45,
        name="Contribution",
        marker_color=[ORANGE if push > 0 else BLUE for push in pushes],
        showlegend=False,
        hovertemplate="%{x:+.2f} log-odds<extra></extra>",
    )
    for group in range(len(_GROUPS)):
        _add_spread(figure, contributions, group)
    figure.add_scatter(
        x=[_scale(x, x.value) for x in contributions],
        y=rows,
        text=[_format_value(x, x.value) for x in contributions],
        name="This ECG",
        mode="markers",
        marker={"symbol": "line-ns", "size": 18, "line": {"color": INK, "width": 2.5}},
        hovertemplate="%{text}<extra></extra>",
        row=1,
        col=2,
    )
    labels = ["<br>".join(textwrap.wrap(x.feature.label, _LABEL_WIDTH)) for x in contributions]
    reach = 1.15 * max(1.0, *map(abs, pushes))
    figure.update_yaxes(tickvals=rows, ticktext=labels, range=[len(rows) - 0.5, -0.5], ticks="", showgrid=False)
    figure.update_yaxes(zeroline=False, tickfont={"size": 12, "color": INK})
    figure.update_xaxes(title="Contribution (log-odds)", range=[-reach, reach], zerolinecolor=INK, col=1)
    figure.update_xaxes(title="Place in the study's range", tickvals=[0, 1], ticktext=["lowest", "highest"], col=2)
    figure.update_xaxes(range=[-0.13, 1.13], zeroline=False, col=2)
    return figure.update_layout(height=90 + _ROW_HEIGHT * len(rows), legend={"x": 1, "xanchor": "right"})


def _add_spread(figure: go.Figure, contributions: Sequence[Contribution], group: int) -> None:
    name, colour, offset = _GROUPS[group]
    for percentiles, width in _SPANS:
        ends = [np.interp(percentiles, PERCENTILES, (x.cases, x.controls)[group]) for x in contributions]
        pairs = list(zip(contributions, ends, strict=True))
        figure.add_scatter(
            x=[at for x, (low, high) in pairs for at in (_scale(x, low), _scale(x, high), None)],
            y=[at for row in range(len(pairs)) for at in (row + offset, row + offset, None)],
            text=[at for x, (low, high) in pairs for at in (_format_value(x, low), _format_value(x, high), "")],
            name=f"{name}, middle {percentiles[1] - percentiles[0]}%",
            mode="lines",
            line={"color": colour, "width": width},
            hovertemplate="%{text}",
            showlegend=percentiles == _SPANS[-1][0],
            legendgroup=name,
            row=1,
            col=2,
        )


def _scale(contribution: Contribution, value: float) -> float:
    """0 at the study's lowest value and 1 at its highest; what lies far beyond is drawn just outside."""
    everyone = np.append(contribution.cases, contribution.controls)
    return float(np.clip((value - everyone.min()) / (np.ptp(everyone) or 1), -0.1, 1.1))


def _tabulate_features(contributions: Sequence[Contribution]) -> Component:
    rows = [
        (
            html.Span(x.feature.label, title=x.feature.meaning),
            _format_value(x, x.value),
            number(x.log_odds, 2, signed=True),
            number(x.percentile_among_cases),
            number(x.percentile_among_controls),
        )
        for x in contributions
    ]
    header = ("Feature", "This ECG", "Log-odds", "Percentile among cases", "Percentile among controls")
    return folded("The values", table(header, rows))


def _tabulate_models(scores: Sequence[AcmScore]) -> Component:
    rows = [(x.title, _format_score(x.probability), f"{x.threshold:.2f}") for x in scores]
    return html.Div(table(("Other models", "Score", "Threshold"), rows), className="mt-2")


def _format_score(probability: float) -> str:
    return "<0.01" if probability < 0.005 else ">0.99" if probability > 0.995 else f"{probability:.2f}"


def _format_estimate(estimate: Estimate) -> str:
    return f"{number(estimate.value, 2)} (95% interval {number(estimate.low, 2)} to {number(estimate.high, 2)})"


def _format_value(contribution: Contribution, value: float) -> str:
    if contribution.feature.name in YES_NO:
        return "yes" if value >= 0.5 else "no"
    return f"{value:z.3g} {contribution.feature.unit}".replace("-", "−").strip()
