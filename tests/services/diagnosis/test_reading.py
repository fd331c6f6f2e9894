"""The shipped models, on signals whose reading is known from how they were made."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from services.analysis import Analysis
from services.diagnosis.catalogue import CLASSES
from services.diagnosis.reading import diagnose
from services.edits import Edits
from services.inference.estimators import MODELS_DIR, read_model, write_model
from services.library.examples import load_ambulatory, load_resting
from tests.codes import coded
from tests.synthetic import irregular_beats, regular_beats, synthetic_record

RHYTHM_CLASSES = {"AF", "AFL", "Brady", "NSR", "PAC", "PR", "PVC", "SA", "SB", "STach"}
FIBRILLATION = {"pr_ms": None, "beats_s": irregular_beats(100), "heart_rate_bpm": 100}


def read(record=None, **settings):
    return diagnose(Analysis(record or synthetic_record(**settings)))


def test_flutter_takes_away_the_pr_unless_a_reader_placed_the_p_wave():
    def as_flutter(edits):
        sinus = diagnose(Analysis(synthetic_record(), edits))
        return replace(sinus, calls={**sinus.calls, "AFL": replace(sinus.calls["AFL"], present=True)}).measurements

    assert read().measurements.pr_ms is not None
    assert (as_flutter(Edits()).pr_ms, as_flutter(Edits()).p_axis_deg) == (None, None)
    assert as_flutter(Edits().move_boundary("p_onset_s", -0.2)).pr_ms is not None


def present(diagnosis):
    return {code for code, x in diagnosis.to_json()["findings"].items() if x["present"]}


@pytest.mark.parametrize("rate_hz", [100, 500])
@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({}, "NSR"),
        ({"heart_rate_bpm": 48}, "SB"),
        ({"heart_rate_bpm": 112, "pr_ms": 140}, "STach"),
        (FIBRILLATION, "AF"),
        ({"pr_ms": 270}, "IAVB"),
        ({"axis_deg": -65}, "LAD"),
        ({"axis_deg": 135}, "RAD"),
        ({"qt_ms": 500}, "LQT"),
        ({"ectopic": (3,), "beats_s": regular_beats() - 0.33 * (np.arange(11) == 3)}, "PVC"),
        ({"r_mv": 0.25, "t_mv": 0.1}, "LQRSV"),
    ],
)
def test_a_textbook_ecg_gets_its_finding(settings, code, rate_hz):
    assert code in present(read(rate_hz=rate_hz, **settings))


@pytest.mark.parametrize("leads", [("I", "II", "V2"), ("I", "II"), ("II", "III"), ("I",), ("II",), ("V5",)])
def test_fewer_leads_still_tell_fibrillation_from_sinus_rhythm(leads):
    fibrillating, sinus = (
        present(read(x.keep_leads(leads))) for x in (synthetic_record(**FIBRILLATION), load_resting())
    )
    assert "AF" in fibrillating
    assert "AF" not in sinus
    assert sinus & {"NSR", "SB"}


def test_the_real_holter_has_its_ventricular_beats_but_no_fibrillation_or_pause():
    diagnosis = read(load_ambulatory())
    assert "PVC" in present(diagnosis)
    assert "AF" not in present(diagnosis)
    assert not diagnosis.urgent  # its amplifier saturates for five seconds, which is no pause


def test_one_lead_never_reports_an_axis_and_says_why():
    diagnosis = read(synthetic_record(axis_deg=135).keep_leads(["I"]))
    findings = diagnosis.to_json()["findings"]
    assert len(findings) == 26
    assert not findings["RAD"]["present"]
    assert findings["RAD"]["not_judged"].code == "needs_limb_leads"
    assert "RAD" in {x.kind.code for x in diagnosis.list_unjudged()} - {x.kind.code for x in diagnosis.list_absent()}


@pytest.mark.parametrize("change", [{"leads": ("ECG",)}, {"calibrated": False}])
def test_an_unnamed_or_uncalibrated_lead_gets_the_rhythm_classes_only(change):
    result = read(replace(synthetic_record().keep_leads(["II"]), **change)).to_json()
    assert set(result["findings"]) == RHYTHM_CLASSES
    assert result["superclasses"] is None


def test_a_dead_lead_gives_way_to_a_smaller_set():
    record = synthetic_record()
    record.samples_mv[record.leads.index("V4")] = 0
    diagnosis = read(record)
    assert diagnosis.lead_set.model == "septal"
    assert "fewer_leads" in coded(diagnosis.warnings)


@pytest.mark.parametrize("level", [0.0, np.nan])
def test_no_heartbeat_means_no_findings_and_a_reason(level):
    diagnosis = read(replace(synthetic_record(), samples_mv=np.full((12, 5000), level)))
    assert diagnosis.to_json()["findings"] == {}
    assert "flat_line" in coded(diagnosis.warnings)
    assert [x.code for x in diagnosis.reading] == ["NO_READING"]


@pytest.mark.parametrize(
    ("settings", "code", "values"),
    [
        ({"heart_rate_bpm": 35}, "rate_slow", {"bpm": 35}),
        ({"heart_rate_bpm": 170, "pr_ms": 110}, "rate_fast", {"bpm": 170}),
        ({"qt_ms": 530}, "qtc_critical", {"limit": 500}),
        ({"beats_s": np.delete(regular_beats(), [4, 5, 6])}, "pause", {"length_s": 3.43}),
        ({"beats_s": regular_beats()[:7]}, "open_pause", {"length_s": 4.36}),
        (
            {"beats_s": np.r_[np.arange(0.5, 20, 0.8), np.arange(20.4, 34, 0.35)], "duration_s": 34, "qt_ms": 260},
            "rate_fast",
            {"bpm": 171.4},
        ),
    ],
)
def test_an_urgent_number_comes_first(settings, code, values):
    diagnosis = read(**settings)
    stated = coded(diagnosis.statements[0])[code]
    assert {name: stated[name] for name in values} == pytest.approx(values, rel=0.005)
    assert diagnosis.statements[0] is diagnosis.urgent[0]


def test_marked_st_elevation_is_named_with_its_leads():
    # Along +90°, aVF shows the whole 0.25 mV, II and III cos 30° of it, and I none.
    [line] = read(axis_deg=90, st_mv=0.25).urgent
    assert line.code == "st_elevation"
    assert {"II", "III", "aVF"} <= set(line.values["leads"])
    assert "aVL" not in line.values["leads"]
    assert not read(axis_deg=90, st_mv=0.08).urgent
    assert not read(axis_deg=90, st_mv=0.25, qrs_ms=150).urgent


def test_a_gap_is_not_a_pause():
    record = synthetic_record(duration_s=20)
    record.samples_mv[:, 3000:5000] = np.nan
    diagnosis = read(record)
    assert not diagnosis.urgent
    assert "NSR" in present(diagnosis)


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"age_years": 7}, "child"),
        ({"heart_rate_bpm": 28}, "rate_beyond_training"),
        ({"duration_s": 5}, "shorter_than_training"),
    ],
)
def test_it_warns_outside_its_training(settings, code):
    assert code in coded(read(**settings).warnings)


def test_a_wide_beat_that_is_not_early_does_not_pass_in_silence():
    diagnosis = read(ectopic=(3, 7))
    assert "PVC" in present(diagnosis) or coded(diagnosis.warnings)["unexplained_beats"]["count"] == 2


def test_reversed_arms_withhold_the_axis():
    diagnosis = read(load_resting().with_arms_swapped())
    assert diagnosis.calls["RAD"].unjudged.code == "arms_look_reversed"
    assert not present(diagnosis) & {"RAD", "LAD", "TInv"}


def test_an_episode_of_fibrillation_in_a_long_record_is_mentioned():
    sinus, episode = (
        synthetic_record(duration_s=80),
        synthetic_record(duration_s=40, pr_ms=None, beats_s=irregular_beats(100, 40)),
    )
    diagnosis = read(replace(sinus, samples_mv=np.hstack([sinus.samples_mv, episode.samples_mv])))
    assert coded(diagnosis.warnings)["passing_fibrillation"]["start"] == "1 min 20 s"


def test_edits_and_age_reach_the_prediction():
    record = synthetic_record(heart_rate_bpm=62)
    edited = diagnose(Analysis(record, Edits().delete_beat(regular_beats(62)[4])))
    assert "Brady" in present(edited) - present(read(record))
    young, old = (read(replace(record, age_years=age)).calls["NORM"].probability for age in (20, 88))
    assert young > old


def test_evidence_marks_the_ectopic_beat_and_holds_the_pr_against_its_range():
    analysis = Analysis(synthetic_record(pr_ms=260, ectopic=(4,)))
    ((start_s, end_s),) = diagnose(analysis, offset_s=30).gather_evidence("PVC").spans_s
    assert start_s < 30 + regular_beats()[4] < end_s
    evidence = diagnose(analysis).gather_evidence("IAVB")
    assert (evidence.observations[0].normal, evidence.observations[0].outside) == ("120–200", True)
    assert np.diff(evidence.spans_s[0]) == pytest.approx(0.26, abs=0.02)


@pytest.mark.parametrize("settings", [FIBRILLATION, {"duration_s": 2.7}, {"rate_hz": 50}])
@pytest.mark.parametrize("leads", [("I", "II", "V1", "V2"), ("V1",)])
def test_every_class_has_evidence_and_valid_json_whatever_was_measured(settings, leads):
    diagnosis = read(synthetic_record(**settings).keep_leads(leads))
    json.dumps(diagnosis.to_json(), allow_nan=False)
    values = [x.value for code in CLASSES for x in diagnosis.gather_evidence(code).observations]
    assert values
    assert not any("nan" in value or "None" in value for value in values)


def test_the_shipped_models_stay_under_25_mb():
    assert sum(path.stat().st_size for path in MODELS_DIR.iterdir()) < 25e6


def test_the_models_of_a_folder_are_used_and_a_missing_one_is_named(tmp_path):
    shutil.copytree(MODELS_DIR, tmp_path, dirs_exist_ok=True)
    acm, rhythm = read_model(tmp_path / "acm.npz"), read_model(tmp_path / "rhythm.npz")
    write_model(tmp_path / "acm.npz", acm | {"logistic": [x | {"threshold": 0.123} for x in acm["logistic"]]})
    write_model(tmp_path / "rhythm.npz", rhythm | {"ranges": rhythm["ranges"] | {"duration_s": (77, 99)}})
    analysis = Analysis(synthetic_record())
    own, shipped = diagnose(analysis, tmp_path), diagnose(analysis)
    assert (own.acm.score.threshold, shipped.acm.score.threshold == 0.123) == (0.123, False)
    assert len(own.rhythm.cautions) == len(shipped.rhythm.cautions) + 1  # shorter than its training records
    assert "shipped_model" not in coded(own.warnings)

    (tmp_path / "acm.npz").unlink()
    partial = diagnose(analysis, tmp_path)
    assert partial.acm.score.threshold == shipped.acm.score.threshold
    assert coded(partial.warnings)["shipped_model"] == {"file": "acm.npz"}
