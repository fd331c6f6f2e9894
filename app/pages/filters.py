"""The filters page: raw beside each flow, what each did, and the noise lab."""

import numpy as np

from app.views import LEAD, LENGTH, START, Choice, Context, Number, Panel, View
from components import theme
from components.analyses.filters import Line, flow_line, mse_table, noise_table, plot_responses, plot_rows
from components.layout import Children, caption, columns, graph, notice
from services.analysis.flow_comparison import FlowTrace, compare_flows, run_noise_lab
from services.errors import CannotAnswerError
from services.signal import flows
from services.signal.flows import COMPARED_FLOWS, DEFAULT_SETTINGS, FLOW_NAMES, FlowSettings
from services.signal.noise_trial import NOISE_KINDS

HIGH_PASS = Number("high_pass", "High-pass", DEFAULT_SETTINGS.high_pass_hz, 0.01, 10, "Hz")
LOW_PASS = Number("low_pass", "Low-pass", DEFAULT_SETTINGS.low_pass_hz, 5, 1000, "Hz")
IIR_ORDER = Number("iir_order", "IIR order", DEFAULT_SETTINGS.iir_order, 1, 10, whole=True)
FIR_LENGTH = Number("fir_length", "FIR length", DEFAULT_SETTINGS.fir_length_s, 0.02, 2, "s")
WAVELET = Choice("wavelet", "Wavelet", {name: name for name in flows.WAVELETS}, DEFAULT_SETTINGS.wavelet)
LEVEL = Number("level", "Level", DEFAULT_SETTINGS.wavelet_level, 1, 8, whole=True)
SETTINGS = (HIGH_PASS, LOW_PASS, IIR_ORDER, FIR_LENGTH, WAVELET, LEVEL)

ARRANGEMENT = Choice("arrange", "Show", {"stacked": "Stacked", "overlaid": "Overlaid"})
STAGED_FLOW = Choice("stages", "Flow", {flow: FLOW_NAMES[flow] for flow in COMPARED_FLOWS})
NOISE = Choice("noise", "Add", NOISE_KINDS)
SNR = Number("snr", "at an SNR of", 6, -20, 40, "dB")


def _settings(context: Context) -> FlowSettings:
    if context[HIGH_PASS] >= context[LOW_PASS]:
        raise CannotAnswerError("Nothing would pass: set the high-pass below the low-pass.")
    order, level = int(context[IIR_ORDER]), int(context[LEVEL])
    return FlowSettings(context[HIGH_PASS], context[LOW_PASS], order, context[FIR_LENGTH], context[WAVELET], level)


def _traces(context: Context) -> dict[str, FlowTrace]:
    window = context.window
    return compare_flows(context.analysis, context[LEAD], window.start, window.stop, _settings(context))


def _plot(context: Context, name: str, rows: list[list[Line]], row_px: int) -> Children:
    unit = context.record.unit
    view = f"{context.record_id} {context.window} {context.record.leads.index(context[LEAD])} {len(rows)}"
    figure = plot_rows(
        rows, context.times_s, unit, view=view, row_px=row_px, shaded_s=context.analysis.quality.artefacts
    )
    return graph(figure, f"{name}, lead {context[LEAD]}")


def draw_comparison(context: Context) -> Children:
    lines = [flow_line(flow, trace.values, trace.r, trace.t) for flow, trace in _traces(context).items()]
    rows, row_px = ([[line] for line in lines], 74) if context[ARRANGEMENT] == "stacked" else ([lines], 440)
    rate_hz, settings = context.record.rate_hz, _settings(context)
    left_out = dict.fromkeys(x for flow in COMPARED_FLOWS for x in flows.list_left_out(flow, rate_hz, settings))
    return [notice(" ".join(left_out)) if left_out else None, _plot(context, "Raw and filtered", rows, row_px)]


def draw_removed(context: Context) -> Children:
    traces = _traces(context)
    rows = [[flow_line(flow, traces["raw"].values - traces[flow].values)] for flow in COMPARED_FLOWS]
    return _plot(context, "Removed by each flow", rows, 76)


def draw_stages(context: Context) -> Children:
    flow = context[STAGED_FLOW]
    stages = _traces(context)[flow].stages
    rows = [[Line(name, theme.FLOW_COLOURS[flow if k else "raw"], values)] for k, (name, values) in enumerate(stages)]
    return _plot(context, f"Stages of {FLOW_NAMES[flow]}", rows, 76)


def draw_responses(context: Context) -> Children:
    rate_hz = context.record.rate_hz
    frequencies_hz = np.geomspace(0.03, rate_hz / 2, 700)
    gains = {flow: flows.flow_gain(flow, frequencies_hz, rate_hz, _settings(context)) for flow in COMPARED_FLOWS}
    return graph(plot_responses(frequencies_hz, gains), "Frequency responses")


def draw_mse(context: Context) -> Children:
    traces, record = _traces(context), context.record
    mse = {flow: flows.mse_uv2(traces["raw"].values, traces[flow].values) for flow in COMPARED_FLOWS}
    stages = {flow: flows.design_flow(flow, record.rate_hz, _settings(context)) for flow in COMPARED_FLOWS}
    meaning = (
        "A small MSE means that a flow changed little, not that it cleaned well. The noise lab below measures that."
        if record.calibrated
        else "The file has no unit, so there is no MSE in µV². Give one under “Edit details”."
    )
    return [mse_table(mse, stages, calibrated=record.calibrated), caption(meaning)]


def draw_noise_lab(context: Context) -> Children:
    lab = run_noise_lab(
        context.analysis, context[LEAD], context.window, _settings(context), context[NOISE], context[SNR]
    )
    clean = Line("Clean", theme.FLOW_COLOURS["diagnostic"], lab.clean_mv)
    rows = [[clean], [Line("With the noise", theme.FLOW_COLOURS["raw"], lab.noisy_mv)]]
    rows += [[flow_line(flow, trial.filtered_mv)] for flow, trial in lab.trials.items()]
    return columns(_plot(context, "Noise lab", rows, 56), noise_table(lab.trials, calibrated=context.record.calibrated))


VIEW = View(
    "filters",
    "Filters",
    [
        Panel(
            "comparison",
            "Raw and filtered",
            draw_comparison,
            controls=(*SETTINGS, ARRANGEMENT),
            how_to_read="Each flow is a chain of filters. None shifts a wave in time, and all rows share one scale. "
            "Drag across any row to zoom them all; double-click to go back. The R and T marks are found anew on "
            "each trace, so you can see a filter lower or move a peak. Grey stretches are artefacts.\n\n"
            "The IIR filters are Chebyshev II, whose cut-off is where the stop band begins, so they start to bite "
            "well before it. The FIR filter's order is its length times the sampling rate: 250 for 0.5 s at 500 Hz. "
            "The wavelet level is given as at 500 Hz, and other rates get the same bands.",
            formula="Wavelet threshold = σ · √(2 ln n), with σ = median |finest details| / 0.6745",
        ),
        Panel(
            "removed",
            "What each flow removed",
            draw_removed,
            follows=SETTINGS,
            width=6,
            how_to_read="Slow swings are baseline wander, and fuzz is muscle noise or mains. A spike at every beat "
            "is part of the QRS itself: the price of a low-pass filter.",
            formula="removed = raw − filtered",
        ),
        Panel(
            "stages",
            "Stage by stage",
            draw_stages,
            controls=(STAGED_FLOW,),
            follows=SETTINGS,
            width=6,
            how_to_read="Each row is the row above it after one more stage. Robust LOESS fits a line to the 1.5 s "
            "around each sample, ignoring the beats, and subtracts it. Non-local means replaces each sample by a "
            "mean of the samples whose surroundings look alike, such as the same place in the next beat.",
            formula="Non-local means: y(i) = Σ w(i, j) x(j) / Σ w(i, j), with w = exp(−patch distance² / h²)",
        ),
        Panel(
            "responses",
            "Frequency response",
            draw_responses,
            follows=SETTINGS,
            ignores=(LEAD, LENGTH, START),
            width=6,
            how_to_read="At 0 dB a frequency passes whole; at −20 dB a tenth of its amplitude is left. Wavelet "
            "denoising and non-local means adapt to the signal and have no fixed response, so flows 1 and 3 share "
            "a curve. LOESS is drawn without its reweighting. The IIR filters run forwards and backwards, which "
            "doubles their attenuation.",
            formula="gain = 20 log₁₀ |H(f)|",
        ),
        Panel(
            "mse",
            "How much each flow changed the trace",
            draw_mse,
            follows=SETTINGS,
            width=6,
            how_to_read="The mean squared error compares a flow's output with the raw trace, noise and all. "
            "A filter that did nothing would score a perfect zero.",
            formula="MSE = mean (raw − filtered)²",
        ),
        Panel(
            "noise",
            "Noise lab",
            draw_noise_lab,
            controls=(NOISE, SNR),
            follows=SETTINGS,
            how_to_read="Synthetic noise is added to the cleaned trace, so that for once the truth is known. The SNR "
            "gain says how much of that noise a flow took out: 10 dB leaves a tenth of its power. The R height kept "
            "and the ST shift say what the cleaning cost; 100 µV is one small box on ECG paper. Electrode motion "
            "shares its frequencies with the heart, which is why no flow removes it well.",
            formula="SNR gain = 10 log₁₀ (variance of the noise added / variance of (flow(noisy) − flow(clean)))",
        ),
    ],
    controls=(LEAD, LENGTH, START),
)
