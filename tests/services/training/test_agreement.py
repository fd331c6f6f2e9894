import numpy as np
import pytest

from services.training.agreement import BeatCount, compare_intervals, count_beats, median_angle_error


def test_a_mark_counts_for_one_beat_only_and_only_within_150_ms():
    assert count_beats(np.array([1.0, 1.2, 2.0, 3.0]), np.array([1.1, 2.16, 2.9, 3.1])) == BeatCount(2, 4, 4)


def test_the_eight_largest_of_a_hundred_errors_are_set_aside():
    true = np.append(np.linspace(80, 160, 100), [100, np.nan])
    found = true + np.array([*[2, 4] * 46, *[60, -60] * 4, np.nan, 0])
    error = compare_intervals(true, found)
    assert (error.bias_ms, error.sd_ms, error.measured_share) == pytest.approx((3, 1, 100 / 101))


def test_angles_are_compared_round_the_circle():
    assert median_angle_error(np.array([175.0, 0, 10]), np.array([-175.0, 2, np.nan])) == pytest.approx(10)
