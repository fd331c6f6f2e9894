import numpy as np
import pytest
from scipy import signal

from services.signal.filters.cosine import Bands
from services.signal.filters.diagnostic import clean_leads, filter_diagnostic
from tests.synthetic import regular_beats, synthetic_record

TIMES = np.arange(5000) / 500


def test_a_band_is_that_of_a_butterworth_filter_run_both_ways():
    noise = np.random.default_rng(0).normal(size=20_011)
    expected = signal.sosfiltfilt(signal.butter(2, 10, fs=2000, output="sos"), noise)
    band, _ = Bands.of(noise, 2000).filter(None, 10)
    assert band[1000:-1000] == pytest.approx(expected[1000:-1000], abs=1e-3)


def test_resampling_keeps_the_clock():
    band, rate_hz = Bands.of(np.sin(2 * np.pi * 3 * np.arange(5137) / 513.6), 513.6).filter(None, None, near_hz=200)
    times = (np.arange(len(band)) + 0.5) / rate_hz - 0.5 / 513.6
    assert band[20:-20] == pytest.approx(np.sin(2 * np.pi * 3 * times[20:-20]), abs=1e-3)


@pytest.mark.parametrize("heart_rate_bpm", [40, 70, 120])
def test_wander_goes_and_the_st_level_stays(heart_rate_bpm):
    trace = synthetic_record(heart_rate_bpm=heart_rate_bpm, st_mv=0.2, noise_mv=0).trace("II")
    clean = filter_diagnostic(trace + np.sin(2 * np.pi * 0.15 * TIMES) + 0.3 * TIMES + 50, 500)
    r = np.array([round(500 * time) for time in regular_beats(heart_rate_bpm) if 2 < time < 8])
    assert clean[r + 50] - clean[r - 30] == pytest.approx(trace[r + 50] - trace[r - 30], abs=0.02)


@pytest.mark.parametrize(("hum_hz", "grid_hz"), [(50, 50), (49.83, 50), (60.04, 60), (120, 60)])
def test_hum_goes_up_to_the_very_ends(hum_hz, grid_hz):
    samples = synthetic_record().samples_mv[:2]
    hummed = samples + np.outer([0, 0.3], np.sin(2 * np.pi * hum_hz * TIMES + 1))
    cleaning = clean_leads(hummed, 500)
    assert cleaning.mains_hz == grid_hz
    assert cleaning.mains_mv == pytest.approx([0, 0.3], abs=0.01)
    assert np.abs(cleaning.samples_mv - filter_diagnostic(samples, 500)).max() < 0.03


def test_without_hum_there_is_no_notch_and_the_qrs_keeps_its_height():
    trace = synthetic_record().trace("V4")
    assert clean_leads(trace[None], 500).mains_hz is None
    assert np.ptp(filter_diagnostic(trace, 500)[2000:3000]) == pytest.approx(np.ptp(trace[2000:3000]), rel=0.02)


def test_a_gap_stays_a_gap_and_spreads_no_further():
    trace = synthetic_record().trace("II")
    trace[1000:1400] = np.nan
    assert np.array_equal(np.isnan(filter_diagnostic(trace, 500)), np.isnan(trace))
