import numpy as np
import pytest

from services.errors import CannotAnswerError
from services.signal.transforms.spectra import estimate_dct, estimate_mfcc, split_wavelet_levels
from tests.synthetic import synthetic_record

TIMES_S = np.arange(5000) / 500


def test_a_cosine_is_one_dct_coefficient_and_the_band_pass_removes_the_rest():
    def cosine(k):
        return np.sqrt(2 / 5000) * np.cos(np.pi * k * (np.arange(5000) + 0.5) / 5000)

    dct = estimate_dct(3 * cosine(100) + cosine(1) + cosine(3000), 500)
    np.testing.assert_allclose(dct.coefficients_mv, 3 * np.eye(1, 5000, 100)[0], atol=1e-3)
    assert dct.frequencies_hz[100] == 5
    assert dct.coefficients_mv[0] == 0


def test_gain_moves_only_the_first_cepstral_coefficient():
    trace = synthetic_record().trace("II")
    shift = estimate_mfcc(10 * trace, 500).means - estimate_mfcc(trace, 500).means
    np.testing.assert_allclose(shift, np.sqrt(26) * np.log(100) * np.eye(1, 13)[0], atol=1e-3)


def test_mfcc_matches_the_definition_worked_by_hand():
    trace = np.sin(2 * np.pi * 9 * TIMES_S) + 0.5 * np.sin(2 * np.pi * 14 * TIMES_S)
    mfcc = estimate_mfcc(trace, 500)
    assert mfcc.coefficients.shape == (13, 65)
    assert mfcc.times_s[30] == pytest.approx(4.65)

    power = np.abs(np.fft.rfft(trace[2250:2400] * np.hamming(151)[:-1], 2048)) ** 2
    hz = np.arange(1025) * 500 / 2048
    mel = np.linspace(2595 * np.log10(1 + 0.5 / 700), 2595 * np.log10(1 + 40 / 700), 28)
    corners = 700 * (10 ** (mel / 2595) - 1)
    logs = [
        np.log(power @ np.minimum((hz - a) / (b - a), (c - hz) / (c - b)).clip(0))
        for a, b, c in zip(corners, corners[1:], corners[2:], strict=False)
    ]
    expected = [np.sqrt(2 / 26) * np.cos(np.pi * k * (np.arange(26) + 0.5) / 26) @ logs for k in range(1, 13)]
    np.testing.assert_allclose(mfcc.coefficients[1:, 30], expected, atol=0.02)


def test_mfcc_does_not_depend_on_the_sampling_rate():
    slow, fast = (estimate_mfcc(synthetic_record(rate, noise_mv=0).trace("II"), rate).means for rate in (200, 1000))
    np.testing.assert_allclose(slow, fast, atol=0.15)


def test_mfcc_refuses_a_rate_that_cannot_hold_its_band():
    with pytest.raises(CannotAnswerError) as refusal:
        estimate_mfcc(np.sin(np.arange(600.0)), 60)
    assert (refusal.value.code, refusal.value.message.values["needed_hz"]) == ("mfcc_rate_too_low", 80)


@pytest.mark.parametrize(("rate_hz", "count"), [(125, 3), (500, 5), (1000, 6)])
def test_wavelet_levels_sum_to_the_trace_and_hold_a_tone_in_its_band(rate_hz, count):
    trace = np.sin(2 * np.pi * 22 * np.arange(10 * rate_hz + 1) / rate_hz)
    levels = split_wavelet_levels(trace, rate_hz)
    np.testing.assert_allclose(sum(level.trace_mv for level in levels), trace, atol=1e-9)
    strongest = max(levels, key=lambda level: level.trace_mv.var())
    assert (len(levels), strongest.low_hz, strongest.high_hz) == (count, 15.625, 31.25)
