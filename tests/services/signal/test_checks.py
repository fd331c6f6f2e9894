import numpy as np
import pytest

from services.errors import CannotAnswerError
from services.signal.transforms.bispectrum import estimate_bispectrum
from services.signal.transforms.coefficients import estimate_dct, estimate_mfcc, split_wavelet_levels
from services.signal.transforms.emd import decompose
from services.signal.transforms.spectra import estimate_dft, estimate_spectrogram, estimate_welch

WHOLE_TRACE = [estimate_dft, estimate_spectrogram, estimate_dct, split_wavelet_levels, decompose]
BY_SEGMENTS = [estimate_welch, estimate_mfcc, estimate_bispectrum]
NOISE = np.random.default_rng(0).normal(size=5000)


@pytest.mark.parametrize("method", WHOLE_TRACE + BY_SEGMENTS)
@pytest.mark.parametrize(
    ("trace", "reason"),
    [
        (NOISE[:0], "needs at least"),
        (NOISE[:100], "needs at least"),
        (np.full(5000, 0.3), "flat"),
        (np.full(5000, np.nan), "gap"),
        (np.where(np.arange(5000) % 200, NOISE, np.nan), "gap"),
    ],
)
def test_every_method_says_why_it_cannot_answer(method, trace, reason):
    with pytest.raises(CannotAnswerError, match=reason):
        method(trace, 500)
