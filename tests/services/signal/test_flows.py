import numpy as np
import pytest
from statsmodels.nonparametric.smoothers_lowess import lowess

from services.analysis import Analysis
from services.analysis.flow_comparison import compare_flows, run_noise_lab
from services.errors import CannotAnswerError
from services.signal import flows
from services.signal.filters import denoise
from services.signal.filters.denoise import robust_loess
from services.signal.flows import COMPARED_FLOWS, DEFAULT_SETTINGS, FlowSettings, apply_flow
from services.signal.synthetic_noise import NOISE_KINDS, synthesise_noise
from tests.synthetic import synthetic_record

ECG = synthetic_record(noise_mv=0)
LEAD_II = ECG.trace("II")
NOISE = np.random.default_rng(1).normal(0, 0.04, len(LEAD_II))


def tone(frequency_hz, rate_hz=500):
    return np.sin(2 * np.pi * frequency_hz * np.arange(40 * rate_hz) / rate_hz)


def middle(trace):
    return trace[len(trace) * 2 // 5 : -len(trace) * 2 // 5]


@pytest.mark.parametrize("rate_hz", [100, 360, 500, 2000])
@pytest.mark.parametrize("flow", ["1", "2", "3"])
def test_a_tone_in_the_pass_band_keeps_its_size_and_phase(flow, rate_hz):
    trace = tone(3, rate_hz)
    np.testing.assert_allclose(middle(apply_flow(trace, rate_hz, flow)), middle(trace), atol=0.02)


@pytest.mark.parametrize(("flow", "stage", "frequency_hz"), [("1", 0, 0.25), ("1", -1, 60), ("2", -1, 50)])
def test_a_tone_in_the_stop_band_is_40_db_down(flow, stage, frequency_hz):
    assert np.abs(middle(flows.design_flow(flow, 500)[stage].apply(tone(frequency_hz)))).max() < 0.01


@pytest.mark.parametrize("frequency_hz", [0.75, 1, 20, 30])
def test_the_drawn_response_is_what_the_flow_does(frequency_hz):
    settings = FlowSettings(high_pass_hz=0.6, low_pass_hz=30, iir_order=4)
    measured = middle(apply_flow(tone(frequency_hz), 500, "3", settings)).std() * np.sqrt(2)
    assert flows.flow_gain("3", np.array([frequency_hz]), 500, settings)[0] == pytest.approx(measured, abs=0.005)


def test_a_cut_off_at_nyquist_is_left_out_and_named():
    raw, high_pass, low_pass = (name for name, _ in flows.trace_stages(tone(3), 500, "3"))
    assert (raw, high_pass.values, low_pass.values) == (flows.FLOW_NAMES["raw"], {"hz": 0.5}, {"hz": 50})
    assert [name for name, _ in flows.trace_stages(tone(3, 100), 100, "3")] == [raw, high_pass]
    assert [(x.code, x.values["stage"]) for x in flows.list_left_out("3", 100)] == [("stage_left_out", low_pass)]
    assert not flows.list_left_out("3", 500)


@pytest.mark.parametrize("flow", flows.FLOW_NAMES)
def test_gaps_stay_gaps_and_flat_stays_flat(flow):
    trace = LEAD_II.copy()
    trace[1000:1400] = np.nan
    np.testing.assert_array_equal(np.isnan(apply_flow(trace, 500, flow)), np.isnan(trace))
    np.testing.assert_allclose(apply_flow(np.zeros(300), 500, flow), 0, atol=1e-9)


@pytest.mark.parametrize("span", [301, 750])
def test_robust_loess_agrees_with_statsmodels(span):
    trace = (LEAD_II + NOISE + 0.4 * np.sin(ECG.times_s * 1.7))[:2500]
    exact = lowess(trace, np.arange(len(trace)), frac=span / len(trace), return_sorted=False)
    assert np.abs(robust_loess(trace, span) - exact).max() < 0.005 * np.ptp(trace)


def test_the_denoisers_take_out_noise_and_keep_the_r_wave():
    smooth = denoise.denoise_non_local(LEAD_II + NOISE, 500)
    assert (smooth - LEAD_II).std() < 0.5 * NOISE.std()
    assert smooth.max() == pytest.approx(LEAD_II.max(), rel=0.05)
    assert (denoise.denoise_wavelet(LEAD_II + NOISE, "db4", 4) - LEAD_II).std() < 0.8 * NOISE.std()


def test_mse_is_in_square_microvolts():
    assert flows.mse_uv2(LEAD_II, LEAD_II + 0.01) == pytest.approx(100)


def test_each_r_mark_is_the_top_of_its_own_trace():
    analysis = Analysis(synthetic_record(heart_rate_bpm=60, noise_mv=0.02))
    for trace in compare_flows(analysis, "II", 1000, 4000, DEFAULT_SETTINGS).values():
        assert len(trace.r) == 6
        assert all(trace.values[r] == trace.values[max(0, r - 40) : r + 40].max() for r in trace.r)


@pytest.mark.parametrize("kind", NOISE_KINDS)
def test_noise_has_the_snr_asked_for(kind):
    assert 10 * np.log10(LEAD_II.var() / synthesise_noise(kind, LEAD_II, 500, 6).var()) == pytest.approx(6)


def test_hum_above_nyquist_is_refused():
    with pytest.raises(CannotAnswerError) as refusal:
        synthesise_noise("mains60", LEAD_II, 100, 6)
    assert (refusal.value.code, refusal.value.message.values["mains_hz"]) == ("hum_above_nyquist", 60)


def test_under_wander_the_smallest_mse_is_the_least_clean():
    trials = run_noise_lab(Analysis(ECG), "II", slice(0, 5000), DEFAULT_SETTINGS, "wander", 0).trials
    assert min(COMPARED_FLOWS, key=lambda flow: trials[flow].mse_uv2) == "2"
    assert trials["2"].snr_gain_db < 4 < 15 < trials["3"].snr_gain_db
    assert all(0.8 < trial.r_kept < 1.03 for trial in trials.values())
