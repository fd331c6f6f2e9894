"""The filters page: raw beside each flow, what each did, and the noise lab."""

from functools import partial

import numpy as np

from app.views import LEAD, LENGTH, START, Choice, Context, Number, Panel, View
from components import theme
from components.analyses import explain
from components.analyses.filters import flow_row, mse_table, noise_table, plot_responses, plot_rows
from components.language import _
from components.layout import Children, caption, columns, graph, notice
from components.traces import Row
from services.analysis.flow_comparison import FlowTrace, compare_flows, run_noise_lab
from services.errors import CannotAnswerError
from services.messages import N_, join
from services.signal import flows
from services.signal.flows import COMPARED_FLOWS, DEFAULT_SETTINGS, FLOW_NAMES, FlowSettings
from services.signal.synthetic_noise import NOISE_KINDS

VIEW_CONTROLS = (LEAD, LENGTH, START)
HIGH_PASS = Number("high_pass", N_("High-pass"), DEFAULT_SETTINGS.high_pass_hz, 0.01, 10, "Hz")
LOW_PASS = Number("low_pass", N_("Low-pass"), DEFAULT_SETTINGS.low_pass_hz, 5, 1000, "Hz")
IIR_ORDER = Number("iir_order", N_("IIR order"), DEFAULT_SETTINGS.iir_order, 1, 10, whole=True)
FIR_LENGTH = Number("fir_length", N_("FIR length"), DEFAULT_SETTINGS.fir_length_s, 0.02, 2, "s")
WAVELET = Choice("wavelet", N_("Wavelet"), flows.WAVELETS, DEFAULT_SETTINGS.wavelet)
LEVEL = Number("level", N_("Level"), DEFAULT_SETTINGS.wavelet_level, 1, 8, whole=True)
SETTINGS = (HIGH_PASS, LOW_PASS, IIR_ORDER, FIR_LENGTH, WAVELET, LEVEL)

ARRANGEMENT = Choice("arrange", N_("Show"), {"stacked": N_("Stacked"), "overlaid": N_("Overlaid")})
STAGED_FLOW = Choice("stages", N_("Flow"), {flow: FLOW_NAMES[flow] for flow in COMPARED_FLOWS})
NOISE = Choice("noise", N_("Add"), NOISE_KINDS)
SNR = Number("snr", N_("at an SNR of"), 6, -20, 40, "dB")


def _settings(context: Context) -> FlowSettings:
    if context[HIGH_PASS] >= context[LOW_PASS]:
        raise CannotAnswerError("empty_pass_band", "Nothing would pass: set the high-pass below the low-pass.")
    order, level = int(context[IIR_ORDER]), int(context[LEVEL])
    return FlowSettings(context[HIGH_PASS], context[LOW_PASS], order, context[FIR_LENGTH], context[WAVELET], level)


def _traces(context: Context) -> dict[str, FlowTrace]:
    window = context.window
    return context.analysis.recall(compare_flows, context[LEAD], window.start, window.stop, _settings(context))


def _plot(context: Context, name: str, rows: list[list[Row]], row_px: int) -> Children:
    unit, artefacts = context.record.unit, context.analysis.quality.artefacts
    view = f"{context.record_id} {context.window} {context.record.leads.index(context[LEAD])}"
    figure = plot_rows(rows, context.times_s, unit, view=view, row_px=row_px, shaded_s=artefacts)
    return graph(figure, _("{figure}, lead {lead}", figure=name, lead=context[LEAD]))


def draw_comparison(context: Context) -> Children:
    lines = [flow_row(flow, trace.values, {"R": trace.r, "T": trace.t}) for flow, trace in _traces(context).items()]
    rows, row_px = ([[line] for line in lines], 74) if context[ARRANGEMENT] == "stacked" else ([lines], 440)
    rate_hz, settings = context.record.rate_hz, _settings(context)
    left_out = dict.fromkeys(x for flow in COMPARED_FLOWS for x in flows.list_left_out(flow, rate_hz, settings))
    key = caption(_("● R peak, or the deepest wave of a downward QRS    ◇ T peak"))
    return [notice(join(left_out)) if left_out else None, key, _plot(context, _("Raw and filtered"), rows, row_px)]


def draw_removed(context: Context) -> Children:
    traces = _traces(context)
    rows = [[flow_row(flow, traces["raw"].values - traces[flow].values)] for flow in COMPARED_FLOWS]
    return _plot(context, _("Removed by each flow"), rows, 76)


def draw_stages(context: Context) -> Children:
    flow = context[STAGED_FLOW]
    stages = _traces(context)[flow].stages
    rows = [[Row(*stage, colour=theme.FLOW_COLOURS[flow if k else "raw"])] for k, stage in enumerate(stages)]
    return _plot(context, _("Stages of {flow}", flow=FLOW_NAMES[flow]), rows, 76)


def draw_responses(context: Context) -> Children:
    rate_hz = context.record.rate_hz
    frequencies_hz = np.geomspace(0.03, rate_hz / 2, 700)
    gains = {flow: flows.flow_gain(flow, frequencies_hz, rate_hz, _settings(context)) for flow in COMPARED_FLOWS}
    return graph(plot_responses(frequencies_hz, gains), _("Frequency responses"))


def draw_mse(context: Context) -> Children:
    traces, record = _traces(context), context.record
    mse = {flow: flows.mse_uv2(traces["raw"].values, traces[flow].values) for flow in COMPARED_FLOWS}
    stages = {flow: flows.design_flow(flow, record.rate_hz, _settings(context)) for flow in COMPARED_FLOWS}
    meaning = (
        N_("A small MSE means that a flow changed little, not that it cleaned well. The noise lab below measures that.")
        if record.calibrated
        else N_("The file has no unit, so there is no MSE in µV². Give one under “Edit details”.")
    )
    return [mse_table(mse, stages, calibrated=record.calibrated), caption(meaning)]


def draw_noise_lab(context: Context) -> Children:
    lab = run_noise_lab(
        context.analysis, context[LEAD], context.window, _settings(context), context[NOISE], context[SNR]
    )
    clean = Row(_("Clean"), lab.clean_mv, colour=theme.FLOW_COLOURS["diagnostic"])
    rows = [[clean], [Row(_("With the noise"), lab.noisy_mv, colour=theme.FLOW_COLOURS["raw"])]]
    rows += [[flow_row(flow, trial.filtered_mv)] for flow, trial in lab.trials.items()]
    scores = noise_table(lab.trials, context[NOISE], calibrated=context.record.calibrated)
    return columns(_plot(context, _("Noise lab"), rows, 56), scores)


_panel = partial(Panel, follows=SETTINGS)
VIEW = View(
    "filters",
    N_("Filters"),
    [
        Panel(
            "comparison", N_("Raw and filtered"), draw_comparison, controls=(*SETTINGS, ARRANGEMENT), **explain.FLOWS
        ),
        _panel("removed", N_("What each flow removed"), draw_removed, width=6, **explain.REMOVED),
        _panel("stages", N_("Stage by stage"), draw_stages, controls=(STAGED_FLOW,), width=6, **explain.STAGES),
        _panel(
            "responses", N_("Frequency response"), draw_responses, ignores=VIEW_CONTROLS, width=6, **explain.RESPONSES
        ),
        _panel("mse", N_("How much each flow changed the trace"), draw_mse, width=6, **explain.MSE),
        _panel("noise", N_("Noise lab"), draw_noise_lab, controls=(NOISE, SNR), **explain.NOISE_LAB),
    ],
    controls=VIEW_CONTROLS,
)
