import numpy as np
import pytest

from services.analysis import Analysis
from services.features.rhythm import FEATURE_SET, count_shapes, measure_profile_distances
from tests.synthetic import irregular_beats, synthetic_record


def test_there_are_81_and_they_place_a_rhythm_near_its_own_class():
    records = (
        synthetic_record(duration_s=30),
        synthetic_record(duration_s=30, pr_ms=None, beats_s=irregular_beats(duration_s=30)),
    )
    sinus, fibrillation = (FEATURE_SET.compute(Analysis(record), "I") for record in records)
    assert len(sinus) == 81
    assert None not in fibrillation.values()
    assert sinus["pnn_dtw_normal"] < sinus["pnn_dtw_fibrillation"]
    assert fibrillation["pnn_squared_fibrillation"] < fibrillation["pnn_squared_normal"]


def test_sliding_windows_see_a_change_of_rate():
    beats_s = np.concatenate([np.arange(0.5, 15, 1.0), np.arange(15.1, 29.5, 0.6)])
    values = FEATURE_SET.compute(Analysis(synthetic_record(duration_s=30, beats_s=beats_s, qt_ms=340)), "II")
    assert (values["rr_mean_sliding_min"], values["rr_mean_sliding_max"]) == pytest.approx((600, 1000), abs=3)


def test_warping_forgives_a_shift_that_the_squared_distance_does_not():
    distances = measure_profile_distances(np.array([[9.0, 9, 5, 0]]), np.array([[9.0, 5, 0, 0], [8, 8, 4, 1]]))
    assert distances.tolist() == [[0, 4, 41, 4]]


def test_shapes_are_counted_whatever_their_size():
    phase = np.linspace(0, 2 * np.pi, 30)
    assert count_shapes(np.array([np.sin(phase), np.cos(phase), 3 * np.sin(phase), -np.sin(phase)])) == 3
