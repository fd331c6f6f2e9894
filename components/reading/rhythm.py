"""The one-lead rhythm model's answer, beside the intervals that it rests on."""

import numpy as np
import plotly.graph_objects as go
from dash import html
from dash.development.base_component import Component

from components.language import _, drop_flags
from components.layout import caption, graph
from components.reading.cards import link_card
from components.theme import ACCENT, INK, ORANGE, PURPLE, RULE
from components.traces import draw_time_axis
from components.wording import format_probability
from services.features.rhythm import CLASS_NAMES
from services.inference.rhythm.model import RhythmResult
from services.signal.beats import Beats

CLASS_COLOURS = {"N": ACCENT, "A": ORANGE, "O": PURPLE, "~": RULE}
MIN_RR_SPAN_MS = 500  # On a tighter axis a steady rhythm would look irregular.
_HEIGHT = 230


def draw_rhythm(rhythm: RhythmResult, beats: Beats, start_s: float = 0.0) -> Component:
    """Draw the class, its probabilities and their evidence. `start_s` is where the judged stretch begins."""
    tone = " needs-a-look" if rhythm.label == "A" else ""
    verdict = html.P(_(rhythm.name), className=f"model-verdict{tone}")
    notes = html.Ul([html.Li(drop_flags(sentence)) for sentence in rhythm.cautions], className="model-notes")
    if rhythm.lead is None:
        return html.Div([verdict, notes])
    source = caption([_("From lead {lead}.", lead=rhythm.lead), " ", link_card("rhythm")])
    if len(rhythm.stretches) > 1:
        figure = graph(plot_stretches(rhythm, start_s), _("Rhythm over time"))
    else:
        figure = graph(plot_intervals(beats, start_s), _("Intervals between beats"))
    return html.Div([html.Div([verdict, source, _draw_shares(rhythm), notes]), figure], className="model-reading")


def plot_intervals(beats: Beats, start_s: float) -> go.Figure:
    times_s, rr_ms, odd = start_s + beats.times_s[1:], 1000 * beats.rr_s, ~beats.dominant[1:]
    figure = go.Figure(layout={"height": _HEIGHT, "xaxis": draw_time_axis(start_s, times_s[-1] + 0.3)})
    figure.add_scatter(x=times_s, y=rr_ms, name=_("Interval before each beat"), mode="lines+markers", line_color=ACCENT)
    if odd.any():
        marker = {"symbol": "diamond", "size": 10, "color": ORANGE, "line": {"color": INK, "width": 1}}
        figure.add_scatter(x=times_s[odd], y=rr_ms[odd], name=_("Beat of another shape"), mode="markers", marker=marker)
    hover = _("{interval} ms, ending at {time} s", interval="%{y:.0f}", time="%{x:.2f}")
    figure.update_traces(hovertemplate=hover + "<extra></extra>")
    if np.isfinite(rr_ms).any():
        low, high = np.nanmin(rr_ms), np.nanmax(rr_ms)
        margin = max(0.1 * (high - low), (MIN_RR_SPAN_MS - high + low) / 2)
        figure.update_yaxes(range=[max(0, low - margin), high + margin])
    return figure.update_layout(showlegend=True, yaxis_title=_("RR interval (ms)"))


def plot_stretches(rhythm: RhythmResult, start_s: float) -> go.Figure:
    minutes = [(start_s + (x.start_s + x.end_s) / 2) / 60 for x in rhythm.stretches]
    figure = go.Figure(layout={"height": _HEIGHT, "barmode": "stack", "bargap": 0.05, "legend_traceorder": "normal"})
    hover = _("{share} at {time} min", share="%{y:.0%}", time="%{x:.1f}")
    for label, name in CLASS_NAMES.items():
        marker = {"color": CLASS_COLOURS[label], "line_width": 0}
        shares = [x.probabilities[label] for x in rhythm.stretches]
        figure.add_bar(x=minutes, y=shares, name=_(name), marker=marker, hovertemplate=hover)
    return figure.update_xaxes(title=_("Time (min)")).update_yaxes(
        title=_("Probability"), tickformat=".0%", range=[0, 1]
    )


def _draw_shares(rhythm: RhythmResult) -> Component:
    cells = []
    for label, probability in rhythm.probabilities.items():
        bar = html.Span(className="share", style={"--share": f"{probability:.1%}"})
        cells += [html.Span(_(CLASS_NAMES[label])), bar, html.Span(format_probability(probability), className="number")]
    return html.Div(cells, className="class-shares")
