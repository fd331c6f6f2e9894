import numpy as np
import pytest
from scipy import signal

from services.signal.filters.linear import design_butterworth, design_notch, filter_both_ways

SAMPLES = 5 + np.random.default_rng(0).normal(size=(3, 20_001)).cumsum(axis=1) / 30


@pytest.mark.parametrize("order", [1, 3, 4])
@pytest.mark.parametrize(
    ("band", "edges_hz", "rate_hz"),
    [("lowpass", 70, 500), ("highpass", 0.7, 500), ("bandpass", (0.5, 40), 2000), ("bandpass", (8, 35), 200)],
)
def test_butterworth_filters_match_scipy(band, edges_hz, rate_hz, order):
    theirs = signal.sosfiltfilt(signal.butter(order, edges_hz, band, fs=rate_hz, output="sos"), SAMPLES, padlen=40)
    ours = filter_both_ways(SAMPLES, design_butterworth(band, edges_hz, rate_hz, order), 40, odd=True)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_the_notch_matches_scipy():
    theirs = signal.filtfilt(*signal.iirnotch(60, 10, fs=500), SAMPLES)
    np.testing.assert_allclose(filter_both_ways(SAMPLES, design_notch(60, 10, 500), 9, odd=True), theirs, atol=1e-10)


@pytest.mark.parametrize(("count", "padding"), [(1, 0), (2, 1), (32, 0), (33, 32), (1000, 999), (4096, 0)])
def test_any_length_and_any_sections_match_scipy(count, padding):
    sections, trace = signal.cheby2(5, 40, 0.5, "highpass", fs=1000, output="sos"), SAMPLES[0, :count]
    theirs = signal.sosfiltfilt(sections, trace, padtype="even", padlen=padding)
    np.testing.assert_allclose(filter_both_ways(trace, sections, padding), theirs, atol=1e-6)
