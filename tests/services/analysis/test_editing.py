import json

import numpy as np
import pytest

from services.analysis import Analysis, editing
from services.edits import Edits
from services.errors import CannotAnswerError
from services.signal.waves.boundaries import BOUNDARY_LABELS
from tests.synthetic import synthetic_record


@pytest.fixture
def analysis():
    return Analysis(synthetic_record(heart_rate_bpm=60))


def follow(analysis, edits):
    return Analysis(analysis.source, edits)


def test_edits_survive_json_and_can_key_a_cache():
    edits = (
        Edits()
        .delete_beat(1.5)
        .add_beat(1.7)
        .move_boundary("t_offset_s", 0.4)
        .move_boundary("p_onset_s", None)
        .swap_arms()
    )
    assert {Edits.from_json(json.loads(json.dumps(edits.to_json())))} == {edits}
    assert not Edits().swap_arms().swap_arms()


def test_a_deleted_beat_changes_rate_pause_and_qtc_but_not_the_signal(analysis):
    edited = follow(analysis, editing.delete_beat(analysis, 3.53))
    assert (edited.measurements.heart_rate_bpm, edited.measurements.longest_rr_s) == pytest.approx((53.33, 2), abs=0.01)
    assert edited.measurements.qtc_bazett_ms < analysis.measurements.qtc_bazett_ms - 15
    assert len(edited.detected_beats) == 10
    assert np.array_equal(edited.clean.samples_mv, analysis.clean.samples_mv)
    assert any("Edited" in warning for warning in edited.warnings)


@pytest.mark.parametrize("lead", ["II", "V1", "aVL"])
def test_a_beat_that_is_deleted_and_added_again_is_no_edit(analysis, lead):
    without = follow(analysis, editing.delete_beat(analysis, 3.5))
    assert editing.add_beat(without, 3.53, lead) == Edits()


@pytest.mark.parametrize("rate_hz", [250, 500])
@pytest.mark.parametrize(("lead", "click_s"), [("II", 3.47), ("V1", 3.53), ("aVL", 3.56)])
def test_a_missed_beat_takes_the_common_fiducial_point_in_any_lead_and_can_go_again(rate_hz, lead, click_s):
    true = Analysis(synthetic_record(rate_hz, 60))
    missed = follow(true, Edits().delete_beat(3.5))
    missed.detected_beats = missed.beats
    again = follow(true, editing.add_beat(missed, click_s, lead))
    assert again.beats.times_s == pytest.approx(true.beats.times_s, abs=0.0005)
    assert np.flatnonzero(again.beats.edited).tolist() == [3]
    assert again.beats.dominant.all()
    assert len(follow(true, editing.delete_beat(again, 3.5)).beats) == 9


def test_a_beat_added_where_there_is_none_stays_near_the_click(analysis):
    assert editing.add_beat(analysis, 4.1, "II").added_s == pytest.approx((4.1,), abs=0.1)


@pytest.mark.parametrize("to_s", [3.51, 3.9])
def test_a_moved_beat_stays_where_it_was_put(analysis, to_s):
    beats = follow(analysis, editing.move_beat(analysis, 3.5, to_s)).beats
    assert (len(beats), beats.times_s[3]) == (10, to_s)


def test_a_moved_boundary_changes_intervals_and_amplitudes(analysis):
    edited = follow(analysis, editing.move_boundary(analysis, "qrs_offset_s", 0.25)).measurements
    assert edited.qrs_ms == pytest.approx(1000 * (0.25 - analysis.boundaries.qrs_onset_s))
    assert edited.per_lead["II"].st_j_mv > 0.25


def test_a_wave_can_be_deleted_and_placed_again(analysis):
    without = follow(analysis, editing.delete_wave(analysis, "p_offset_s"))
    assert (without.measurements.pr_ms, without.measurements.p_axis_deg) == (None, None)
    again = follow(analysis, editing.add_wave(without, analysis.boundaries.qrs_onset_s - 0.18))
    assert (again.measurements.pr_ms, again.measurements.p_ms) == (180, 100)


@pytest.mark.parametrize(
    ("act", "code"),
    [
        (lambda x: editing.add_beat(x, 3.55, "II"), "beat_exists"),
        (lambda x: editing.add_beat(x, 10.5, "II"), "beat_outside_record"),
        (lambda x: editing.add_beat(x, float("nan"), "II"), "beat_outside_record"),
        (lambda x: editing.move_beat(x, 3.5, 4.45), "beat_exists"),
        (lambda x: editing.delete_beat(x, 3.0), "no_beat_there"),
        (lambda x: editing.move_boundary(x, "t_offset_s", 0.0), "boundary_order"),
        (lambda x: editing.move_boundary(x, "t_offset_s", 3.0), "boundary_outside_median"),
        (lambda x: editing.move_boundary(x, "u_offset_s", 0.5), "unknown_boundary"),
        (lambda x: editing.add_wave(x, 0.5), "wave_exists"),
        (lambda x: editing.delete_wave(x, "qrs_onset_s"), "qrs_needed"),
    ],
)
def test_an_impossible_edit_is_refused(analysis, act, code):
    with pytest.raises(CannotAnswerError) as refusal:
        act(analysis)
    assert refusal.value.code == code


def test_boundaries_out_of_order_are_named(analysis):
    with pytest.raises(CannotAnswerError) as refusal:
        editing.move_boundary(analysis, "t_offset_s", 0.0)
    assert refusal.value.message.values == {
        "earlier": BOUNDARY_LABELS["qrs_offset_s"],
        "later": BOUNDARY_LABELS["t_offset_s"],
    }


def test_no_beat_can_be_put_in_a_gap():
    record = synthetic_record()
    record.samples_mv[:, 2000:3000] = np.nan
    with pytest.raises(CannotAnswerError) as refusal:
        editing.add_beat(Analysis(record), 5.0, "II")
    assert refusal.value.code == "beat_in_gap"


def test_a_window_and_a_lead_subset_carry_the_edits(analysis):
    edited = follow(analysis, editing.move_boundary(analysis, "t_offset_s", 0.45).delete_beat(5.5))
    assert edited.window(3, 9).beats.times_s == pytest.approx([0.5, 1.5, 3.5, 4.5, 5.5], abs=0.003)
    # Across the axis only the small waves show, so this lead's own peak is elsewhere in the QRS.
    record = synthetic_record(heart_rate_bpm=60, axis_deg=90)
    whole = Analysis(record, edited.edits)
    part = whole.keep_leads(["V6"])
    assert len(part.beats) == 9
    assert part.beats.times_s[0] + part.boundaries.t_offset_s == pytest.approx(whole.beats.times_s[0] + 0.45, abs=0.002)


def test_a_subset_of_corrected_leads_is_not_exchanged_twice(analysis):
    corrected = Analysis(analysis.record.with_arms_swapped(), Edits().swap_arms())
    assert corrected.keep_leads(["II"]).record.samples_mv[0] == pytest.approx(analysis.record.trace("II"))
    assert corrected.window(0, 5).record.trace("I") == pytest.approx(analysis.record.trace("I")[:2500])
