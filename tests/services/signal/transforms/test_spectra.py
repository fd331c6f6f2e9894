import numpy as np
import pytest
from scipy import signal

from services.signal.transforms.spectra import estimate_dft, estimate_spectrogram, estimate_welch


def tone(frequency_hz, amplitude=1.0, rate_hz=500, duration_s=10):
    return amplitude * np.sin(2 * np.pi * frequency_hz * np.arange(round(rate_hz * duration_s)) / rate_hz)


@pytest.mark.parametrize("rate_hz", [100, 360, 500, 1000])
def test_tones_keep_their_frequency_and_amplitude_at_any_rate(rate_hz):
    trace = 5 + tone(7, 2, rate_hz) + tone(20, 1, rate_hz) + tone(31, 0.2, rate_hz)
    dft = estimate_dft(trace, rate_hz)
    assert dft.fmp_hz == 7
    assert dft.amplitude_mv[[0, 70, 200, 310]] == pytest.approx([0, 2, 1, 0.2], abs=1e-9)
    assert dft.useful_band_hz == (7, 20)
    assert dft.centroid_hz == pytest.approx((4 * 7 + 20 + 0.04 * 31) / 5.04)
    assert estimate_welch(trace, rate_hz).fmp_hz == pytest.approx(7 * 500 / 512, abs=0.03)


@pytest.mark.parametrize("count", [1000, 1001])
def test_parseval(count):
    trace = np.random.default_rng(0).normal(3, 2, count)
    dft = estimate_dft(trace, 250)
    assert dft.energy == pytest.approx(count * np.sum((trace - trace.mean()) ** 2))
    assert dft.total_power_mv2 == pytest.approx(trace.var())


def test_kurtosis_of_known_shapes():
    impulse = np.eye(1, 5000)[0]
    assert estimate_dft(impulse, 500).kurtosis == pytest.approx(9 / 5, abs=0.01)
    assert estimate_dft(tone(5) + tone(15), 500).kurtosis == pytest.approx(1)
    assert estimate_dft(tone(5), 500).kurtosis is None


def test_welch_matches_scipy():
    trace = np.random.default_rng(1).normal(size=5000)
    frequencies_hz, power = signal.welch(trace, 500, "hann", 512, 384)
    welch = estimate_welch(trace, 500)
    np.testing.assert_allclose(welch.frequencies_hz, frequencies_hz)
    np.testing.assert_allclose(welch.power, power)


def test_welch_passes_over_a_gap():
    trace = tone(10, 2)
    trace[2000:2600] = np.nan
    assert estimate_welch(trace, 500).total_power_mv2 == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("duration_s", [10, 600])
def test_spectrogram_follows_a_chirp(duration_s):
    times_s = np.arange(250 * duration_s) / 250
    spectrogram = estimate_spectrogram(signal.chirp(times_s, 10, duration_s, 40), 250, frame_s=0.5)
    ridge_hz = spectrogram.frequencies_hz[spectrogram.power.argmax(axis=0)]
    np.testing.assert_allclose(ridge_hz, 10 + 30 * spectrogram.times_s / duration_s, atol=0.3)
    assert spectrogram.times_s.size <= 600
