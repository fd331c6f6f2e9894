from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.library.examples import load_resting
from services.normal_ranges import NORMAL_RANGES
from services.record import Record
from tests.synthetic import irregular_beats, regular_beats, synthetic_record


def measure(record, leads=None):
    return Analysis(record.keep_leads(leads or record.leads)).measurements


@pytest.mark.parametrize("leads", [None, ["II"], ["V5"]], ids=str)
@pytest.mark.parametrize(
    ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms"),
    [
        (70, 160, 90, 380),
        (45, 300, 100, 460),
        (60, 140, 180, 500),
        (130, 130, 80, 290),
        (60, 170, 90, 640),
        (70, 110, 90, 290),
    ],
)
def test_intervals_are_those_the_record_was_built_with(heart_rate_bpm, pr_ms, qrs_ms, qt_ms, leads):
    found = measure(synthetic_record(500, heart_rate_bpm, 10, pr_ms, qrs_ms, qt_ms, p_ms=90), leads)
    assert found.heart_rate_bpm == pytest.approx(heart_rate_bpm, abs=0.1)
    assert found.pr_ms == pytest.approx(pr_ms, abs=10)
    assert found.qrs_ms == pytest.approx(qrs_ms, abs=12)
    assert found.qt_ms == pytest.approx(qt_ms, abs=20)


@pytest.mark.parametrize("rate_hz", [100, 250, 360, 513.6, 2000])
def test_the_sampling_rate_changes_little(rate_hz):
    usual, other = (Analysis(synthetic_record(rate, qrs_ms=110)) for rate in (500, rate_hz))
    for name in ("pr_ms", "qrs_ms", "qt_ms", "qrs_axis_deg"):
        assert getattr(other.measurements, name) == pytest.approx(getattr(usual.measurements, name), abs=8)
    assert other.median.samples_mv == pytest.approx(usual.median.samples_mv, abs=0.12)


def test_a_real_record_reads_as_on_the_cart_that_took_it():
    found = measure(load_resting())  # the file carries the cart's own values
    assert (found.pr_ms, found.qrs_ms, found.qt_ms) == pytest.approx((161, 75, 368), abs=15)
    assert found.qrs_axis_deg == pytest.approx(52, abs=8)


def test_qt_is_corrected_by_the_three_formulas():
    found = measure(synthetic_record(heart_rate_bpm=120, pr_ms=130))
    assert found.qtc_bazett_ms == pytest.approx(found.qt_ms * 1.4142, abs=0.1)
    assert found.qtc_fridericia_ms == pytest.approx(found.qt_ms * 1.2599, abs=0.1)
    assert found.qtc_framingham_ms == pytest.approx(found.qt_ms + 77, abs=0.1)


@pytest.mark.parametrize("axis_deg", [-150, -45, 0, 75, 120])
@pytest.mark.parametrize("leads", [None, ["I", "II"], ["aVL", "aVF"]], ids=str)
def test_axes_come_from_any_two_limb_leads(axis_deg, leads):
    found = measure(synthetic_record(axis_deg=axis_deg), leads)
    assert found.qrs_axis_deg == pytest.approx(axis_deg, abs=3)
    assert (found.p_axis_deg, found.t_axis_deg) == pytest.approx((54, 40), abs=7)


def test_amplitudes_are_taken_from_the_level_before_the_qrs():
    record = synthetic_record(axis_deg=0, r_mv=1.5, t_mv=0.4)
    leads = measure(replace(record, samples_mv=record.samples_mv + 2)).per_lead
    one = leads["I"]
    assert (one.q_mv, one.r_mv, one.s_mv, one.t_mv) == pytest.approx((-0.15, 1.5, -0.3, 0.306), abs=0.025)
    assert (leads["aVR"].r_mv, leads["aVR"].t_mv) == pytest.approx((0.225, -0.341), abs=0.025)


@pytest.mark.parametrize("st_mv", [-0.2, 0, 0.2, 0.6])
def test_the_st_level_is_measured_and_does_not_widen_the_qrs(st_mv):
    found = measure(synthetic_record(axis_deg=60, st_mv=st_mv, t_mv=0.1), ["II"])
    assert (found.per_lead["II"].st_j_mv, found.per_lead["II"].st_j60_mv) == pytest.approx((st_mv, st_mv), abs=0.025)
    assert found.qrs_ms == pytest.approx(90, abs=12)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("leads", [None, ["II"]], ids=str)
def test_fibrillation_has_no_pr(seed, leads):
    found = measure(synthetic_record(beats_s=irregular_beats(seed=seed), pr_ms=None, seed=seed), leads)
    assert (found.pr_ms, found.p_ms, found.p_axis_deg) == (None, None, None)
    assert found.qrs_ms is not None


@pytest.mark.parametrize("atrial_bpm", [83, 280], ids=["complete block", "flutter 4:1"])
def test_atrial_waves_that_are_not_p_waves_give_no_pr(atrial_bpm):
    atria = synthetic_record(beats_s=regular_beats(atrial_bpm) - 0.2, r_mv=0, t_mv=0)
    ventricles = synthetic_record(heart_rate_bpm=70 if atrial_bpm == 280 else 38, p_ms=1, qt_ms=340, noise_mv=0)
    assert measure(replace(atria, samples_mv=atria.samples_mv + ventricles.samples_mv)).pr_ms is None


def draw_beats(corners_ms, corners_mv):
    """One lead of straight lines between corners, a beat each second."""
    trace = np.tile(np.interp(np.arange(-400, 600, 2), corners_ms, corners_mv), 10)
    return Record("lines", trace[None] + np.random.default_rng(0).normal(0, 0.003, 5000), 500, ("V1",))


def test_a_plateau_in_a_wide_qrs_is_not_its_end():
    record = draw_beats([0, 25, 50, 120, 160, 260, 380], [0, 1.2, 0.45, 0.45, 0, -0.3, 0])
    assert measure(record).qrs_ms == pytest.approx(160, abs=12)


def test_a_steep_t_wave_is_not_part_of_a_wide_qrs():
    record = draw_beats([0, 70, 150, 170, 230, 290, 420], [0, -3, 0, 0.15, 1.2, 1.4, 0])
    assert 150 <= measure(record).qrs_ms <= 170  # on the short ST segment


def test_a_recorders_ringing_is_not_part_of_the_qrs():
    corners_mv = [0, 1.8, -0.6, 0, -0.24, -0.04, -0.14, -0.08, 0.3, 0]
    record = draw_beats([0, 40, 70, 86, 98, 110, 122, 134, 260, 340], corners_mv)
    assert measure(record).qrs_ms == pytest.approx(86, abs=10)


def test_a_flat_t_wave_has_no_qt():
    found = measure(synthetic_record(t_mv=0))
    assert (found.qt_ms, found.qtc_fridericia_ms, found.t_axis_deg, found.per_lead["II"].t_mv) == (None,) * 4


def test_without_calibration_or_lead_names_only_what_does_not_need_them_is_given():
    record = synthetic_record()
    uncalibrated = measure(replace(record, calibrated=False))
    assert (uncalibrated.per_lead, uncalibrated.qrs_axis_deg) == ({}, None)
    assert uncalibrated.qt_ms == measure(record).qt_ms
    assert measure(replace(record, leads=tuple("abcdefghijkl"))).qrs_axis_deg is None


def test_below_90_hz_only_the_rhythm_is_measured():
    analysis = Analysis(synthetic_record(60))
    assert analysis.measurements.heart_rate_bpm == pytest.approx(70, abs=0.2)
    assert analysis.measurements.qrs_ms is None
    assert {x.code for x in analysis.warnings} & {"coarse", "too_coarse"}


def test_one_wild_beat_does_not_reach_the_median():
    record = synthetic_record()
    before = Analysis(record).median.samples_mv
    record.samples_mv[:, 2080:2130] += 0.6 * np.hanning(50)
    assert Analysis(record).median.samples_mv == pytest.approx(before, abs=0.03)


def test_normal_ranges_follow_sex_and_spare_children():
    qtc = NORMAL_RANGES["qtc_fridericia_ms"]
    assert [qtc.is_outside(455, sex) for sex in ("male", "female", None)] == [True, False, False]
    assert not qtc.is_outside(450.4, "male")
    assert not NORMAL_RANGES["heart_rate_bpm"].is_outside(130, age_years=2)
    assert NORMAL_RANGES["qrs_axis_deg"].describe() == "−30 to 90"
    assert [NORMAL_RANGES["qrs_axis_deg"].format(x) for x in (-0.2, -12.6, None)] == ["0", "−13", "—"]
