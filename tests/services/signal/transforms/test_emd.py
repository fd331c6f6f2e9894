import numpy as np
import pytest
from PyEMD import EMD
from scipy.interpolate import CubicSpline

from services.errors import CannotAnswerError
from services.signal.transforms.hilbert import (
    EnsembleSettings,
    _average_envelopes,
    decompose,
    decompose_ceemdan,
    decompose_eemd,
    find_extrema,
)
from tests.synthetic import synthetic_record

TIMES_S = np.arange(2000) / 500
FAST, SLOW = np.sin(2 * np.pi * 40 * TIMES_S), 2 * np.sin(2 * np.pi * 5 * TIMES_S)
ENSEMBLES = [decompose_eemd, decompose_ceemdan]


def correlate(first, second):
    return np.corrcoef(first, second)[0, 1]


def test_extrema_alternate_and_a_plateau_turns_at_its_middle():
    assert find_extrema(np.array([0, 0, 1, 2, 2, 2, 1, 1, 0, 3, 3.0])).tolist() == [4, 8]


@pytest.mark.parametrize(
    "knots", [[-9, -4, 0, 7, 20, 21, 49, 55], [-3, 0, 10, 30, 41, 49, 70], [-20, -9, -5, -1, 8, 50, 51, 60, 66]]
)
def test_envelopes_match_scipy(knots):
    knots = np.array(knots)
    heights = np.random.default_rng(0).normal(size=knots.size)
    splines = [CubicSpline(knots[k::2], heights[k::2], bc_type="natural")(np.arange(50)) for k in (0, 1)]
    np.testing.assert_allclose(_average_envelopes(knots, heights, 50), np.mean(splines, axis=0), atol=1e-12)


def test_two_tones_and_a_trend_come_apart():
    result = decompose(FAST + SLOW + TIMES_S, 500)
    inner = slice(400, -400)
    np.testing.assert_allclose(result.modes_mv[:2, inner], [FAST[inner], SLOW[inner]], atol=0.06)
    assert correlate(result.residue_mv, TIMES_S) > 0.99


def test_first_mode_agrees_with_pyemd():
    trace = synthetic_record(duration_s=4).trace("II")
    assert correlate(decompose(trace, 500).modes_mv[0], EMD().emd(trace, max_imf=1)[0]) > 0.99


def test_gain_does_not_change_the_modes():
    trace = synthetic_record(duration_s=4).trace("II")
    np.testing.assert_allclose(decompose(256 * trace, 500).modes_mv, 256 * decompose(trace, 500).modes_mv)


@pytest.mark.parametrize("seed", range(20))
def test_any_short_rough_trace_is_the_sum_of_its_parts(seed):
    trace = np.random.default_rng(seed).integers(-2, 3, 60).cumsum().astype(float)
    result = decompose(trace, 50)
    np.testing.assert_allclose(result.modes_mv.sum(axis=0) + result.residue_mv, trace, atol=1e-9)
    assert np.abs(result.modes_mv).max() < 3 * np.ptp(trace)


def test_a_ramp_has_no_modes():
    with pytest.raises(CannotAnswerError) as refusal:
        decompose(TIMES_S, 500)
    assert refusal.value.code == "emd_no_modes"


@pytest.mark.parametrize("method", ENSEMBLES)
def test_added_noise_cures_mode_mixing(method):
    """Plain EMD puts bursts and, between them, the slow tone that they ride on into one mode."""
    bursts = 0.3 * FAST * (TIMES_S % 1 > 0.7)
    trace = SLOW + bursts
    assert abs(correlate(decompose(trace, 500).modes_mv[0], SLOW)) > 0.5
    shares = []
    result = method(trace, 500, EnsembleSettings(trials=20, noise_share=0.1), shares.append)
    assert max(correlate(mode, SLOW) for mode in result.modes_mv) > 0.95
    assert max(correlate(mode, bursts) for mode in result.modes_mv) > 0.8
    np.testing.assert_allclose(result.trace_mv, trace, atol=1e-9)
    assert result.residue_mv.std() < 0.05 * trace.std()
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize("method", ENSEMBLES)
def test_the_seed_fixes_the_result(method):
    first, again, other = (
        method(FAST + SLOW, 500, EnsembleSettings(trials=2, seed=seed)).modes_mv[0] for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
