"""The record page: the ECG on paper with its reading, and a long record's overview (`assets/overview.js`)."""

from dataclasses import replace
from functools import partial
from typing import Any

import dash_bootstrap_components as dbc
import numpy as np
import plotly.graph_objects as go
from dash import Dash, Input, Output, Patch, ctx, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from app.views import CONTEXT_STATE, FLOW, LEAD, REVISION, START, Choice, Context, Control, Panel, View, read_context
from components import theme
from components.holter.figure import HEIGHT, plot_overview
from components.holter.overview import draw_events, draw_headline, draw_periods, draw_zoom_buttons, label_beats
from components.layout import Children, graph
from components.paper.figure import Mark, paper
from components.paper.sheet import PaperSettings, is_twelve_lead, lay_out, page_length_s
from components.reading.measurements import amplitude_table, further_measurements, measurement_table, quality_table
from components.reading.panel import diagnosis_panel
from services.analysis import Analysis
from services.clock import parse_time
from services.diagnosis.overview import LEAD_IN_S, Overview, read_overview
from services.diagnosis.reading import diagnose
from services.errors import CannotAnswerError, LatidoError
from services.messages import N_
from services.signal.beats import Span

FIGURE, GO = "overview-figure", "overview-go"
NARROWEST_S = 0.5


class Zoom(Control[Span]):
    """The stretch that the figure shows, as "start,end" in seconds; the whole record for anything else."""

    def parse(self, raw: Any, analysis: Analysis) -> Span:
        duration_s = analysis.record.duration_s
        start_s, end_s = str(raw).partition(",")[::2]
        first_s, last_s = parse_time(start_s), parse_time(end_s)
        if not first_s < last_s or not np.isfinite(last_s - first_s):
            return 0.0, duration_s
        length_s = min(max(last_s - first_s, NARROWEST_S), duration_s)
        first_s = min(max(first_s, 0.0), duration_s - length_s)
        return first_s, first_s + length_s

    def widget(self, value: Span, analysis: Analysis) -> Component:
        return html.Div(
            [dbc.Input(id=self.id, type="hidden", value="{:.2f},{:.2f}".format(*value)), draw_zoom_buttons()]
        )


ZOOM = Zoom("zoom", N_("Zoom"))
LAYOUT = Choice(
    "layout", N_("Layout"), {"3x4": "3×4", "6x2": "6×2", "12x1": "12×1"}, shown=lambda x: is_twelve_lead(x.record)
)
ORDER = Choice(
    "order",
    N_("Order"),
    {"standard": N_("Standard"), "cabrera": N_("Cabrera")},
    shown=lambda x: "aVR" in x.record.leads,
)
SPEED = Choice("speed", "mm/s", ("25", "50"))
GAIN = Choice("gain", "mm/mV", ("5", "10", "20"), "10", shown=lambda x: x.record.calibrated)
RHYTHM_LEAD = replace(LEAD, label=N_("Strip"), shown=lambda analysis: len(analysis.record.leads) > 8)
PAPER_CONTROLS = (LAYOUT, ORDER, SPEED, GAIN, FLOW, RHYTHM_LEAD, START)


def _read(context: Context) -> Overview:
    if overview := read_overview(context.analysis):
        return overview
    raise CannotAnswerError("no_overview", "Without a usable heartbeat there is no overview. Look at the trace itself.")


def _has_overview(analysis: Analysis) -> bool:
    return analysis.record.is_long and not analysis.problem


def _lay_out_figure(context: Context) -> Children:
    """It stays in the page and only its data changes, so that zooming never blanks it."""
    empty = go.Figure(layout={"xaxis": {"visible": False}, "yaxis": {"visible": False}})
    config = {"displayModeBar": False, "doubleClick": False, "showTips": False}
    return [dcc.Store(GO), graph(empty, N_("Overview"), height=HEIGHT, id=FIGURE, config=config)]


def _find_next_s(context: Context, kind: str) -> float:
    """The first such beat that the strip has not yet reached, or else the first of the record."""
    times_s = _read(context).ventricular_s if kind == "ventricular" else _read(context).supraventricular_s
    if not len(times_s):
        raise PreventUpdate
    shown_s = parse_time(context.values.get(START.name))
    return float(times_s[np.searchsorted(times_s, shown_s + 10 if shown_s else 0) % len(times_s)])


def register(app: Dash) -> None:
    @app.callback(
        Output(FIGURE, "figure"),
        Input(REVISION, "data"),
        *(Input(control.id, "value") for control in (ZOOM, LEAD, START)),
        *CONTEXT_STATE,
    )
    def draw_figure(*arguments: Any) -> go.Figure | Patch:
        try:
            context = read_context(*arguments)
            strip = (context[START], min(context[START] + _page_length_s(context), context.record.duration_s))
            overview = _read(context)
        except LatidoError as error:  # the panels say what is wrong
            raise PreventUpdate from error
        if list(ctx.triggered_prop_ids.values()) == [START.id]:
            patch = Patch()
            patch["layout"]["shapes"][0].update({"x0": strip[0], "x1": strip[1]})
            return patch
        return plot_overview(overview, context.analysis.clean, context[LEAD], context[ZOOM], strip)

    @app.callback(
        Output(START.id, "value", allow_duplicate=True),
        Output(GO, "data"),  # emptied, or a page that is drawn anew would go there again
        Input(GO, "data"),
        *CONTEXT_STATE,
        prevent_initial_call=True,
    )
    def go_to(place: str | None, *state: Any) -> tuple[float | str, None]:
        if not place:
            raise PreventUpdate
        try:
            context = read_context(*state)
            time_s = _find_next_s(context, place) if place in ("ventricular", "supraventricular") else parse_time(place)
        except LatidoError as error:
            raise PreventUpdate from error
        start_s = min(max(0.0, time_s - LEAD_IN_S), context.record.duration_s)
        return START.write(round(start_s), context.analysis), None


def _settings(context: Context) -> PaperSettings:
    cabrera = context[ORDER] == "cabrera"
    return PaperSettings(context[LAYOUT], cabrera, float(context[SPEED]), float(context[GAIN]), 0, context[LEAD])


def draw_paper(context: Context) -> Children:
    sheet = lay_out(context.record, replace(_settings(context), start_s=context[START]))
    quality = context.analysis.quality
    marks = [Mark(start_s, end_s, colour=theme.SHADE) for start_s, end_s in (*quality.artefacts, *quality.gaps)]
    csv_href = f"{context.href('signal.csv')}?flow={context[FLOW].replace('+', '%2B')}"
    notes = label_beats(read_overview(context.analysis), sheet.start_s, sheet.end_s)
    return paper(context.filtered(sheet.start_s, sheet.end_s), sheet, marks, csv_href=csv_href, notes=notes)


def draw_reading(context: Context) -> Children:
    diagnosis = context.analysis.recall(diagnose)
    return [measurement_table(diagnosis), html.Div(diagnosis_panel(diagnosis, href=context.href("diagnosis")))]


def _page_length_s(context: Context) -> float:
    return page_length_s(context.record, _settings(context))


# A panel about the whole record, whatever the paper shows of it.
_record_panel = partial(Panel, ignores=PAPER_CONTROLS)
VIEW = View(
    "",
    N_("ECG"),
    [
        Panel(
            "overview",
            "",
            lambda context: draw_headline(_read(context)),
            controls=[ZOOM],
            ignores=(*PAPER_CONTROLS, ZOOM),
            fixed=_lay_out_figure,
            shown=_has_overview,
        ),
        Panel("paper", "", draw_paper),
        _record_panel("reading", "", draw_reading),
        _record_panel(
            "events",
            N_("Events"),
            lambda context: draw_events(_read(context)),
            shown=_has_overview,
            how_to_read=N_(
                "Click the overview, or any time, to bring that strip onto the paper; drag across it to zoom, down to "
                "the samples. Times count from the start of the record. **Noise and gaps are left out** of every "
                "number, and are never a pause; a rhythm without distinct beats looks like noise too, so look at the "
                "longer stretches. The lowest and highest **rates** are over ten seconds. **Fibrillation** counts from "
                "30 seconds, and its ends are placed to within ten. On the paper, **V** marks a beat that is early or "
                "broad and unlike its neighbours, and **S** an early beat of the usual shape. Both counts are "
                "estimates: correct single beats under *Beats*."
            ),
            formula=N_("AF burden = time in fibrillation or flutter / readable time"),
        ),
        _record_panel(
            "periods", N_("Through the record"), lambda context: draw_periods(_read(context)), shown=_has_overview
        ),
        _record_panel(
            "amplitudes",
            N_("Amplitudes by lead"),
            lambda context: amplitude_table(context.analysis),
            how_to_read=N_(
                "Like a hospital cart, Latido lines up the beats of the usual shape and takes their median, which "
                "cancels noise. It then sets one onset and one end for each wave across all leads, so the QRS and QT "
                "come out a little longer than in any single lead. J is the end of the QRS. QTc is the QT corrected to "
                "a rate of 60 a minute; RR is in seconds. Grey stretches on the paper are artefacts or gaps."
            ),
            formula=(
                "Fridericia: QTc = QT / ∛RR",
                "Bazett: QTc = QT / √RR",
                "Framingham: QTc = QT + 154 ms × (1 − RR)",
            ),
        ),
        _record_panel("further", "", lambda context: further_measurements(context.analysis.recall(diagnose))),
        _record_panel("quality", N_("Signal quality"), lambda context: quality_table(context.analysis)),
    ],
    controls=PAPER_CONTROLS,
    page_s=_page_length_s,
    register=register,
)
