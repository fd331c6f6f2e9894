import numpy as np
import pytest

from services.errors import CannotAnswerError
from services.signal.transforms.bispectrum import estimate_bispectrum
from services.signal.transforms.hilbert import decompose
from services.signal.transforms.spectra import (
    estimate_dct,
    estimate_dft,
    estimate_mfcc,
    estimate_spectrogram,
    estimate_welch,
    split_wavelet_levels,
)

WHOLE_TRACE = [estimate_dft, estimate_spectrogram, estimate_dct, split_wavelet_levels, decompose]
BY_SEGMENTS = [estimate_welch, estimate_mfcc, estimate_bispectrum]
NOISE = np.random.default_rng(0).normal(size=5000)


@pytest.mark.parametrize("method", WHOLE_TRACE + BY_SEGMENTS)
@pytest.mark.parametrize(
    ("trace", "code"),
    [
        (NOISE[:0], "signal_too_short"),
        (NOISE[:100], "signal_too_short"),
        (np.full(5000, 0.3), "signal_flat"),
    ],
)
def test_every_method_says_why_it_cannot_answer(method, trace, code):
    with pytest.raises(CannotAnswerError) as refusal:
        method(trace, 500)
    assert refusal.value.code == code


@pytest.mark.parametrize("method", WHOLE_TRACE + BY_SEGMENTS)
@pytest.mark.parametrize("trace", [np.full(5000, np.nan), np.where(np.arange(5000) % 200, NOISE, np.nan)])
def test_gaps_are_refused_unless_whole_segments_fit_between_them(method, trace):
    with pytest.raises(CannotAnswerError) as refusal:
        method(trace, 500)
    assert refusal.value.code == ("signal_has_gap" if method in WHOLE_TRACE else "signal_fragmented")
