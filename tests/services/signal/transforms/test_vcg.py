import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from services.errors import CannotAnswerError
from services.leads import INDEPENDENT_LEADS
from services.signal.transforms.vcg import (
    Loop,
    cut_beats,
    derive_vcg,
    fit_plane,
    fit_regression_plane,
    measure_repolarisation,
    outline_plane,
    split_loops,
)
from services.signal.waves.boundaries import Boundaries

TURN = np.linspace(0, 2 * np.pi, 200, endpoint=False)
TILT = Rotation.from_euler("xyz", [20, 35, 50], degrees=True).as_matrix()
# Dower's lead vectors, which give I, II and V1 to V6 from X, Y and Z.
DOWER = np.array(
    [
        [0.632, 0.235, -0.515, 0.044, 0.882, 1.213, 1.125, 0.831],
        [-0.235, 1.066, 0.157, 0.164, 0.098, 0.127, 0.127, 0.076],
        [0.059, -0.132, -0.917, -1.387, -1.277, -0.601, -0.086, 0.230],
    ]
).T


def ellipse(ripple=0.0):
    return TILT @ np.array([2 * np.cos(TURN), np.sin(TURN), ripple * np.sin(3 * TURN)]) + [[1], [2], [3]]


def test_inverse_dower_undoes_dower_in_any_lead_order():
    xyz = derive_vcg(DOWER[::-1], INDEPENDENT_LEADS[::-1], "dower")
    np.testing.assert_allclose(xyz, np.eye(3), atol=0.005)


def test_kors_points_the_same_way():
    xyz = derive_vcg(DOWER, INDEPENDENT_LEADS, "kors")
    assert (np.diag(xyz) / np.linalg.norm(xyz, axis=0) > 0.9).all()


def test_missing_leads_are_named():
    with pytest.raises(CannotAnswerError) as refusal:
        derive_vcg(DOWER[:6], INDEPENDENT_LEADS[:6])
    assert (refusal.value.code, refusal.value.message.values["leads"]) == ("vcg_lacks_leads", ["V5", "V6"])


def test_both_planes_find_a_flat_loop():
    plane, regression = fit_plane(ellipse()), fit_regression_plane(ellipse())
    assert (plane.planarity, regression.r_squared) == pytest.approx((1, 1))
    assert np.abs([plane.normal @ TILT[:, 2], regression.normal @ TILT[:, 2]]) == pytest.approx(1)
    assert plane.centre_mv == pytest.approx([1, 2, 3])


def test_planarity_is_the_share_of_variance_in_the_plane():
    plane = fit_plane(ellipse(ripple=0.5))
    assert plane.planarity == pytest.approx(5 / 5.25)
    assert plane.rms_distance_mv == pytest.approx(0.5 / np.sqrt(2))


@pytest.mark.parametrize("fit", [fit_plane, fit_regression_plane])
def test_the_outline_lies_in_the_plane_and_covers_the_loop(fit):
    corners = TILT.T @ (outline_plane(ellipse(), fit(ellipse())) - [[1], [2], [3]])
    np.testing.assert_allclose(np.abs(corners), np.outer([2.16, 1.16, 0], np.ones(4)), atol=1e-9)


def test_single_beats_start_from_their_own_level():
    times_s = np.arange(1000) / 250
    xyz = np.outer([1, 2, 0], np.floor(times_s + 0.5) + np.sin(np.pi * (times_s % 1 / 0.2).clip(0, 1)))
    like = Loop(np.zeros((3, 101)), np.linspace(0, 0.2, 101))
    loops = cut_beats(xyz, 250, np.array([1.0, 3.0, 3.9]), like, onset_s=0.0)
    np.testing.assert_allclose([loop.peak_mv for loop in loops], [[1, 2, 0]] * 2, atol=1e-3)


def test_a_point_has_no_plane():
    with pytest.raises(CannotAnswerError) as refusal:
        fit_plane(np.ones((3, 50)))
    assert refusal.value.code == "vcg_no_plane"


def half_sine_beat(t_mv):
    """A QRS of 1 mV to the left for 100 ms, then a T wave for 300 ms."""
    times_s = np.arange(-100, 300) / 500
    qrs = np.sin(np.pi * (times_s / 0.1).clip(0, 1))
    t_wave = np.sin(np.pi * ((times_s - 0.1) / 0.3).clip(0, 1))
    beat = Loop(np.outer([1, 0, 0], qrs) + np.outer(t_mv, t_wave), times_s)
    return split_loops(beat, Boundaries(None, None, 0.0, 0.1, 0.4))


def test_angles_and_gradient_of_half_sines():
    loops = half_sine_beat([0, 1 / 3, 0])
    result = measure_repolarisation(loops)
    assert list(loops) == ["QRS", "T"]
    assert (result.qrst_angle_peak_deg, result.qrst_angle_mean_deg) == pytest.approx((90, 90))
    assert result.ventricular_gradient_mv_ms == pytest.approx(np.sqrt(2) * 200 / np.pi, rel=1e-3)
    assert (result.ventricular_gradient_azimuth_deg, result.ventricular_gradient_elevation_deg) == pytest.approx(
        (0, 45), abs=0.1
    )


def test_a_t_wave_that_undoes_the_qrs_leaves_no_gradient_to_point():
    result = measure_repolarisation(half_sine_beat([-1 / 3, 0, 0]))
    assert result.qrst_angle_mean_deg == pytest.approx(180)
    assert result.ventricular_gradient_mv_ms == pytest.approx(0, abs=0.1)
    assert result.ventricular_gradient_azimuth_deg is None


def test_a_flat_t_wave_has_no_angle():
    result = measure_repolarisation(half_sine_beat([0, 0.002, 0]))
    assert (result.qrst_angle_peak_deg, result.qrst_angle_mean_deg) == (None, None)
