"""The ACM family-screening score: its caveat, each feature's contribution, and its place among cases and controls."""

import textwrap
from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component
from plotly.subplots import make_subplots

from components.language import _
from components.layout import caption, folded, graph, notice, number, table
from components.reading.cards import link_card
from components.theme import BLUE, INK, ORANGE
from services.features.acm import YES_NO
from services.inference.acm.model import CAVEAT, PERCENTILES, AcmScore, AcmScreen, Contribution, SecondOpinion
from services.inference.cards import Estimate
from services.messages import N_

_GROUPS = ((N_("Cases"), ORANGE, -0.14), (N_("Controls"), BLUE, 0.14))  # Each with its colour and its offset in a row.
_SPANS = (((5, 95), 1.5), ((25, 75), 7))  # Percentiles, and the width of their line.
_ROW_HEIGHT = 44
_LABEL_WIDTH = 26


def draw_acm(screen: AcmScreen) -> Component:
    score = screen.score
    if score.above_threshold:
        verdict = N_("Above the study's threshold of {at:.2f}: more like the affected relatives.")
    else:
        verdict = N_(
            "Below the study's threshold of {at:.2f}: more like the unaffected relatives. That does not rule it out."
        )
    source = _(
        "Model used: “{model}”. On new people its sensitivity and specificity average {g}, as a geometric mean; "
        "guessing gives 0.5.",
        model=score.title,
        g=_format_estimate(score.nested_g),
    )
    summary = [
        html.P(
            [_format_score(score.probability), html.Small([" ", _("on a scale of 0 to 1")])], className="model-verdict"
        ),
        html.P(_(verdict, at=score.threshold), className="mb-0"),
        caption([source, " ", link_card("acm")]),
        html.Div([notice(sentence, "warning") for sentence in screen.cautions], className="mt-2"),
        _tabulate_models(screen.others) if screen.others else None,
    ]
    evidence = [
        graph(plot_contributions(score.contributions), _("ACM features")),
        _tabulate_features(score.contributions),
    ]
    return html.Div(
        [notice(CAVEAT, "warning"), html.Div([html.Div(summary), html.Div(evidence)], className="model-reading")]
    )


def draw_second_opinion(opinion: SecondOpinion, score: AcmScore) -> Component:
    verdict = {
        (True, True): _("more like the affected relatives, which agrees with the score."),
        (True, False): _("more like the affected relatives, which disagrees with the score."),
        (False, True): _("more like the unaffected relatives, which disagrees with the score."),
        (False, False): _("more like the unaffected relatives, which agrees with the score."),
    }[opinion.like_cases, score.above_threshold]
    detail = _(
        "Log-likelihood per frame of the mean beat: {cases} under the cases' hidden Markov model, {controls} under the "
        "controls'. On people it had not seen, G was {g}.",
        cases=number(opinion.among_cases, 1),
        controls=number(opinion.among_controls, 1),
        g=_format_estimate(opinion.held_out_g),
    )
    return html.Div([html.P([html.B(_("Second opinion:")), " ", verdict]), caption(detail)], className="second-opinion")


def plot_contributions(contributions: Sequence[Contribution]) -> go.Figure:
    figure = make_subplots(1, 2, shared_yaxes=True, column_widths=[0.4, 0.6], horizontal_spacing=0.05)
    rows, log_odds = np.arange(len(contributions)), [x.log_odds for x in contributions]
    figure.add_bar(
        x=log_odds,
        y=rows,
        orientation="h",
        width=0.45,
        name=_("Contribution"),
        marker_color=[ORANGE if x > 0 else BLUE for x in log_odds],
        showlegend=False,
        hovertemplate=_("{value} log-odds", value="%{x:+.2f}") + "<extra></extra>",
    )
    for group in range(len(_GROUPS)):
        _add_spread(figure, contributions, group)
    figure.add_scatter(
        x=[_scale(x, x.value) for x in contributions],
        y=rows,
        text=[_format_value(x, x.value) for x in contributions],
        name=_("This ECG"),
        mode="markers",
        marker={"symbol": "line-ns", "size": 18, "line": {"color": INK, "width": 2.5}},
        hovertemplate="%{text}<extra></extra>",
        row=1,
        col=2,
    )
    labels = ["<br>".join(textwrap.wrap(_(x.feature.label), _LABEL_WIDTH)) for x in contributions]
    reach = 1.15 * max(1.0, *map(abs, log_odds))
    figure.update_yaxes(tickvals=rows, ticktext=labels, range=[len(rows) - 0.5, -0.5], ticks="", showgrid=False)
    figure.update_yaxes(zeroline=False, tickfont={"size": 12, "color": INK})
    figure.update_xaxes(title=_("Contribution (log-odds)"), range=[-reach, reach], zerolinecolor=INK, col=1)
    figure.update_xaxes(title=_("Place in the study's range"), range=[-0.13, 1.13], zeroline=False, col=2)
    figure.update_xaxes(tickvals=[0, 1], ticktext=[_("lowest"), _("highest")], col=2)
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
            name=_("{group}, middle {share}%", group=name, share=percentiles[1] - percentiles[0]),
            mode="lines",
            line={"color": colour, "width": width},
            hovertemplate="%{text}",
            showlegend=percentiles == _SPANS[-1][0],
            legendgroup=_(name),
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
            html.Span(_(x.feature.label), title=_(x.feature.meaning)),
            _format_value(x, x.value),
            number(x.log_odds, 2, signed=True),
            number(x.percentile_among_cases),
            number(x.percentile_among_controls),
        )
        for x in contributions
    ]
    header = (_("Feature"), _("This ECG"), _("Log-odds"), _("Percentile among cases"), _("Percentile among controls"))
    return folded(_("The values"), table(header, rows))


def _tabulate_models(scores: Sequence[AcmScore]) -> Component:
    rows = [(x.title, _format_score(x.probability), f"{x.threshold:.2f}") for x in scores]
    return html.Div(table((_("Other models"), _("Score"), _("Threshold")), rows), className="mt-2")


def _format_score(probability: float) -> str:
    return "<0.01" if probability < 0.005 else ">0.99" if probability > 0.995 else f"{probability:.2f}"


def _format_estimate(estimate: Estimate) -> str:
    value, low, high = (number(x, 2) for x in (estimate.value, estimate.low, estimate.high))
    return _("{value} (95% interval {low} to {high})", value=value, low=low, high=high)


def _format_value(contribution: Contribution, value: float) -> str:
    if contribution.feature.name in YES_NO:
        return _("yes") if value >= 0.5 else _("no")
    return f"{value:z.3g} {contribution.feature.unit}".replace("-", "−").strip()
