from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.errors import CannotAnswerError
from services.library.examples import load_ambulatory
from services.signal.beats.peaks import find_r_peaks, find_t_peaks
from services.signal.beats.third_party import Disagreement, detect_with, find_disagreements
from tests.synthetic import irregular_beats, regular_beats, synthetic_record

LEAD_SETS = pytest.mark.parametrize("leads", [None, ["II"], ["aVR"]], ids=["12 leads", "upright", "inverted"])


def find_beats(record, leads=None):
    return Analysis(record.keep_leads(leads or record.leads)).beats


@LEAD_SETS
@pytest.mark.parametrize(
    "options",
    [
        {"rate_hz": 100},
        {"rate_hz": 128.3},
        {"rate_hz": 2000},
        {"t_mv": 2.5},
        {"qrs_ms": 180, "qt_ms": 480},
        {"r_mv": 0.2, "t_mv": 0.06},
        {"noise_mv": 0.1},
        {"heart_rate_bpm": 28},
        {"heart_rate_bpm": 250, "qrs_ms": 70, "qt_ms": 200, "pr_ms": None},
    ],
    ids=str,
)
def test_every_beat_is_found_and_nothing_else(options, leads):
    beats = find_beats(synthetic_record(**options), leads)
    assert beats.times_s == pytest.approx(regular_beats(options.get("heart_rate_bpm", 70)), abs=0.012)
    assert beats.dominant.all()


@LEAD_SETS
def test_intervals_are_exact_to_a_millisecond_even_at_100_hz(leads):
    true_s = irregular_beats()
    beats = find_beats(synthetic_record(100, beats_s=true_s, pr_ms=None), leads)
    assert beats.rr_s == pytest.approx(np.diff(true_s), abs=0.001)


@LEAD_SETS
@pytest.mark.parametrize("ectopic", [(4,), (1, 3, 5, 7, 9)], ids=["one", "bigeminy"])
def test_ventricular_beats_are_listed_but_not_dominant(ectopic, leads):
    true_s = regular_beats()
    true_s[list(ectopic)] -= 0.3
    beats = find_beats(synthetic_record(beats_s=true_s, ectopic=ectopic), leads)
    assert beats.times_s == pytest.approx(true_s, abs=0.03)
    assert tuple(np.flatnonzero(~beats.dominant)) == ectopic
    assert beats.nn_s == pytest.approx(np.full(10 - 2 * len(ectopic), 60 / 70), abs=0.002)


def test_an_early_beat_that_is_only_somewhat_wider_is_not_dominant():
    true_s = regular_beats()
    usual = synthetic_record(beats_s=np.delete(true_s, 5))
    early = synthetic_record(beats_s=[true_s[5] - 0.3], qrs_ms=150, p_ms=1, noise_mv=0)
    beats = find_beats(replace(usual, samples_mv=usual.samples_mv + early.samples_mv), ["II"])
    assert beats.correlation[5] > 0.75
    assert np.flatnonzero(~beats.dominant).tolist() == [5]


@LEAD_SETS
def test_pacing_spikes_are_not_beats_of_their_own(leads):
    record = synthetic_record(qrs_ms=170, qt_ms=460)
    for before_s in (0.24, 0.08):
        record.samples_mv[:, np.rint((regular_beats() - before_s) * 500).astype(int)] += 2
    assert find_beats(record, leads).times_s == pytest.approx(regular_beats(), abs=0.09)


@LEAD_SETS
def test_p_waves_that_are_not_conducted_leave_a_pause(leads):
    conducted_s = np.delete(regular_beats(duration_s=20), range(8, 14))
    atria = synthetic_record(duration_s=20, r_mv=0, t_mv=0)
    ventricles = synthetic_record(duration_s=20, beats_s=conducted_s, p_ms=1, noise_mv=0)
    beats = find_beats(replace(atria, samples_mv=atria.samples_mv + ventricles.samples_mv), leads)
    assert beats.times_s == pytest.approx(conducted_s, abs=0.01)
    assert beats.rr_s.max() == pytest.approx(6, abs=0.01)


def test_a_qrs_cut_by_the_end_of_the_record_is_not_called_ectopic():
    assert find_beats(synthetic_record().window(0.51, regular_beats()[-1] - 0.005)).dominant.all()


@pytest.mark.parametrize("detector", ["neurokit", "pantompkins"])
def test_the_other_detectors_find_the_beats_of_a_clean_lead(detector):
    found_s = detect_with(detector, synthetic_record().trace("II"), 500)
    assert found_s == pytest.approx(regular_beats(), abs=0.03)
    assert not len(detect_with(detector, np.zeros(5000), 500))
    with pytest.raises(CannotAnswerError) as caught:
        detect_with(detector, np.ones(500), 500)
    assert caught.value.code == "detector_too_short"


def test_a_real_record_has_about_as_many_beats_as_its_annotators_found():
    # Five minutes of MIT-BIH record 208, in which the amplifier saturates and hides a few of the 509 beats.
    assert 498 <= len(find_beats(load_ambulatory())) <= 510


def test_disagreements_name_who_found_the_beat():
    marks = {"a": np.array([1.0, 2.0]), "b": np.array([1.1, 2.0, 2.1]), "c": np.array([1.05])}
    assert find_disagreements(marks) == [Disagreement(2.0, ("a", "b")), Disagreement(2.1, ("b",))]


@pytest.mark.parametrize("sign", [1, -1])
def test_marks_sit_on_the_extrema_of_their_trace(sign):
    trace = sign * synthetic_record(heart_rate_bpm=60, qt_ms=400, noise_mv=0).trace("II") + 3
    r = find_r_peaks(trace, 500, regular_beats(60) + 0.03)
    assert r.tolist() == list(range(250, 5000, 500))
    assert (find_t_peaks(trace, 500, r) - r) * 2 == pytest.approx(np.full(10, 271), abs=2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("st_mv", "drift_mv_s", "qt_ms"), [(-0.15, 0, 400), (0, -0.8, 400), (0, 0, 580)])
def test_a_t_mark_is_on_the_t_wave_despite_a_shifted_st_a_drift_or_a_long_qt(sign, st_mv, drift_mv_s, qt_ms):
    plain, shifted = (
        synthetic_record(heart_rate_bpm=60, qt_ms=qt_ms, t_mv=0.25, st_mv=x, noise_mv=0).trace("II") for x in (0, st_mv)
    )
    r = np.arange(250, 4500, 500)
    t = find_t_peaks(sign * (shifted + drift_mv_s * np.arange(5000) / 500), 500, r)
    assert t - r == pytest.approx(np.full(len(r), 50 + plain[300:550].argmax()), abs=20)


def test_a_flat_t_wave_has_no_mark():
    assert not find_t_peaks(
        synthetic_record(heart_rate_bpm=60, t_mv=0).trace("II"), 500, np.arange(250, 5000, 500)
    ).size


def test_a_t_mark_never_lands_on_the_next_beat():
    trace = synthetic_record(heart_rate_bpm=170, qt_ms=250, pr_ms=100, p_ms=70).trace("II")
    t = find_t_peaks(trace, 500, find_r_peaks(trace, 500, regular_beats(170)))
    assert trace[t] == pytest.approx(np.full(len(regular_beats(170)), 0.33), abs=0.03)
