import numpy as np
import pytest

from services.signal.beats import Beats, list_no_beats
from services.signal.beats.hrv import HRV_INDICES, measure_hrv


def list_beats(intervals_s, other=(), gaps=()):
    times_s = np.cumsum([0, *intervals_s])
    return Beats(times_s, ~np.isin(np.arange(len(times_s)), other), np.zeros(len(times_s), dtype=bool), gaps)


def test_time_indices_by_hand():
    hrv = measure_hrv(list_beats([0.8, 0.83, 0.77, 0.87, 0.86]))
    assert (hrv.mean_rr_ms, hrv.sdnn_ms, hrv.rmssd_ms) == pytest.approx((826, 41.593, 60.415), abs=1e-3)
    assert (hrv.pnn25_percent, hrv.pnn50_percent, hrv.pnn75_percent) == (75, 50, 25)


def test_nonlinear_indices_match_neurokit():
    import neurokit2

    intervals_s = 0.8 + np.convolve(np.random.default_rng(0).normal(0, 0.02, 300), [1, 1, 1], "same")
    hrv, tolerance = measure_hrv(list_beats(intervals_s)), 0.2 * intervals_s.std(ddof=1)
    assert hrv.sample_entropy == pytest.approx(neurokit2.entropy_sample(intervals_s, tolerance=tolerance)[0])
    assert hrv.approximate_entropy == pytest.approx(neurokit2.entropy_approximate(intervals_s, tolerance=tolerance)[0])
    assert np.hypot(hrv.sd1_ms, hrv.sd2_ms) == pytest.approx(np.sqrt(2) * hrv.sdnn_ms, rel=0.01)


def test_a_sine_of_amplitude_a_puts_half_a_squared_in_its_band():
    times_s = 0.8 * np.arange(600)
    hrv = measure_hrv(list_beats(0.8 + 0.04 * np.sin(0.2 * np.pi * times_s) + 0.02 * np.sin(0.5 * np.pi * times_s)))
    assert (hrv.lf_ms2, hrv.hf_ms2, hrv.lf_hf_ratio) == pytest.approx((800, 200, 4), rel=0.05)
    assert not hrv.too_short


def test_two_equally_common_intervals_are_one_bit():
    assert measure_hrv(list_beats([0.7, 0.9] * 10)).shannon_entropy_bits == pytest.approx(1)


def test_ectopic_beats_and_gaps_add_no_variability():
    hrv = measure_hrv(list_beats([1, 1, 1, 0.6, 1.4, 1, 1, 5, 1, 1], other=[4], gaps=((8.0, 11.0),)))
    assert (hrv.interval_count, hrv.sdnn_ms, hrv.rmssd_ms) == pytest.approx((7, 0, 0))


@pytest.mark.parametrize(("seconds", "marked"), [(10, {"lf_ms2", "hf_ms2"}), (70, {"lf_ms2"}), (125, set())])
def test_a_short_record_still_gets_its_powers_but_marked(seconds, marked):
    hrv = measure_hrv(list_beats(np.random.default_rng(0).normal(1, 0.03, seconds)))
    assert hrv.too_short & {"lf_ms2", "hf_ms2"} == marked
    assert hrv.lf_ms2 > 0


def test_no_beats_give_no_index():
    hrv = measure_hrv(list_no_beats())
    assert all(getattr(hrv, index.name) is None for index in HRV_INDICES)
