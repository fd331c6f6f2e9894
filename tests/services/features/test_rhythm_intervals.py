import numpy as np
import pytest
from scipy import stats

from services.features import rhythm_intervals as intervals
from services.features.resampling import resample


def name_values(features, values):
    return dict(zip((feature.name for feature in features), values, strict=True))


def test_moments_match_scipy_and_pass_over_gaps():
    values = np.random.default_rng(0).gamma(3, 200, 40)
    moments = intervals.measure_moments(np.insert(values, 7, np.nan))
    assert moments == pytest.approx((values.mean(), values.std(ddof=1), stats.skew(values), stats.kurtosis(values) + 3))


def test_an_alternating_rhythm_has_known_statistics():
    rr_ms = np.tile([770.0, 830.0], 10)
    values = name_values(intervals.STATISTICS, intervals.measure_statistics(rr_ms))
    assert [values[x] for x in ("rr_mean", "rr_rmssd", "rr_pnn50", "rr_pnn75")] == [800, 60, 100, 0]
    # Its changes hop between (60, −60) and (−60, 60), and its second differences between twice those.
    assert name_values(intervals.POINCARE, intervals.measure_poincare(rr_ms))["poincare_mean"] == pytest.approx(
        120 * 2**0.5
    )
    lorenz = name_values(intervals.LORENZ, intervals.measure_lorenz(rr_ms))
    assert [lorenz[f"lorenz_{x}"] for x in ("vai", "origin_mean", "second_mean")] == pytest.approx(
        [90, 120 * 2**0.5, 0]
    )
    assert intervals.measure_complexity(rr_ms)[1] == pytest.approx(1)


def test_no_change_is_taken_across_a_gap():
    values = name_values(intervals.STATISTICS, intervals.measure_statistics(np.array([600, 600, np.nan, 900, 900])))
    assert values["rr_rmssd"] == 0


def test_a_missed_beat_is_dropped():
    assert intervals.drop_outliers(np.array([800.0] * 20 + [1600])).max() == 800


def test_phrases_of_lempel_and_zivs_example():
    assert intervals.count_phrases(b"0001101001000101") == 6  # 0·001·10·100·1000·101


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rr_ms", [[], [800.0], [np.nan, np.nan]])
def test_too_few_intervals_give_nan(rr_ms):
    for measure in (intervals.measure_poincare, intervals.measure_lorenz, intervals.measure_complexity):
        assert np.isnan(measure(np.array(rr_ms))).all()


@pytest.mark.parametrize("rate_hz", [100, 257, 360, 199.95, 1000.37, 20_000])
def test_resampling_keeps_the_clock(rate_hz):
    def tone(rate):
        return 3 + np.sin(2 * np.pi * 5 * np.arange(round(60 * rate)) / rate)

    assert resample(tone(rate_hz)[None], rate_hz, 200)[0, 100:11_900] == pytest.approx(tone(200)[100:11_900], abs=0.03)
