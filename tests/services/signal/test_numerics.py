import numpy as np
import pytest
from scipy import signal

from services.features.resampling import resample
from services.signal.numerics import (
    cut_around,
    find_tops,
    measure_spread,
    remove_trend,
    take_quantile,
    take_quantiles,
    thin_peaks,
)

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("spacing", [1, 7, 50])
def test_peaks_match_scipy_with_flat_tops(spacing):
    values = RNG.normal(size=2000).repeat(RNG.integers(1, 5, 2000))
    tops = find_tops(values)
    kept = tops[thin_peaks(tops, values[tops], spacing)]
    assert kept.tolist() == signal.find_peaks(values, distance=spacing)[0].tolist()


def test_a_flat_line_has_no_peaks():
    assert not len(find_tops(np.zeros(10)))


@pytest.mark.parametrize("shape", [(50,), (3, 50)])
def test_many_windows_are_cut_as_few_are(shape):
    samples, centres = RNG.normal(size=shape), RNG.integers(-30, 80, 1000)
    one_by_one = [cut_around(samples, centre, 4, 5)[0] for centre in centres[:, None]]
    assert np.array_equal(cut_around(samples, centres, 4, 5), one_by_one)


def test_trend_removal_matches_scipy():
    values = RNG.normal(size=(3, 2, 40)).cumsum(axis=-1)
    np.testing.assert_allclose(remove_trend(values), signal.detrend(values), atol=1e-12)


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("share", [0, 0.3, 0.5, 1])
def test_quantiles_match_numpy(share, axis):
    values = RNG.normal(size=(5, 8))
    np.testing.assert_allclose(take_quantile(values, share, axis), np.quantile(values, share, axis))


def test_windows_repeat_the_sample_at_either_end():
    assert cut_around(np.arange(5), np.array([0, 4]), 1, 2).tolist() == [[0, 0, 1, 2], [3, 4, 4, 4]]
    assert cut_around(np.arange(10).reshape(2, 5), np.array([2]), 0, 1).tolist() == [[[2, 3], [7, 8]]]


@pytest.mark.parametrize(("rate_hz", "new_rate_hz"), [(500, 400), (100, 500), (360, 200), (128, 400), (257, 200)])
@pytest.mark.parametrize("count", [3, 1001])
def test_resampling_matches_scipy(rate_hz, new_rate_hz, count):
    samples = RNG.normal(size=(2, count))
    samples -= samples.mean(axis=1, keepdims=True)
    theirs = signal.resample_poly(samples, new_rate_hz, rate_hz, axis=1, padtype="edge")
    np.testing.assert_allclose(resample(samples, rate_hz, new_rate_hz), theirs, atol=1e-12)


def test_the_small_statistics_match_numpy():
    values, shares = RNG.normal(size=(3, 11)), np.array([0, 0.3, 1])
    np.testing.assert_allclose(measure_spread(values), values.std(axis=1))
    np.testing.assert_allclose(take_quantiles(np.append(values, np.nan), shares), np.quantile(values, shares))
