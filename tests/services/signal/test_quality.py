from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from services.analysis import Analysis, notices
from services.edits import Edits
from services.library.examples import load_ambulatory
from services.record import Record
from services.signal.quality import leads as quality
from services.signal.waves.measurements import Measurements
from tests.codes import coded
from tests.synthetic import synthetic_record

TIMES = np.arange(5000) / 500
NOISE = np.random.default_rng(1).normal(size=5000)
HUM = np.sin(2 * np.pi * 50 * TIMES)


def test_a_clean_record_has_no_problem_and_no_warning():
    analysis = Analysis(synthetic_record(ectopic=(4,)))
    assert not any(lead.problems for lead in analysis.quality.leads.values())
    assert (analysis.warnings, analysis.quality.artefacts, analysis.quality.poor) == ((), (), False)


@pytest.mark.parametrize(
    ("spoil", "problem", "usable"),
    [
        (lambda x: 0 * x + 1.5, quality.FLAT, False),
        (lambda x: np.nan * x, quality.FLAT, False),
        (lambda x: 3 * NOISE, quality.NO_HEARTBEAT, False),
        (lambda x: 5 * HUM, quality.NO_HEARTBEAT, False),
        (lambda x: np.where(TIMES < 7, np.nan, x), quality.GAPS, False),
        (lambda x: np.where(TIMES < 2, np.nan, x), quality.GAPS, True),
        (lambda x: np.where(TIMES < 2, 0, x), quality.FLAT_AT_TIMES, True),
        (lambda x: x.clip(max=0.6), quality.CLIPPED, True),
        (lambda x: x + 0.2 * HUM, quality.MAINS, True),
        (lambda x: x + np.sin(2 * np.pi * 0.25 * TIMES), quality.WANDER, True),
        (lambda x: x + 0.08 * NOISE, quality.MUSCLE, True),
    ],
)
def test_one_bad_lead_is_named_and_spoils_no_other(spoil, problem, usable):
    record = synthetic_record()
    before = Analysis(record).measurements
    record.samples_mv[1] = spoil(record.samples_mv[1])
    analysis = Analysis(record)
    assert [lead.lead for lead in analysis.quality.leads.values() if lead.problems] == ["II"]
    assert problem in analysis.quality.leads["II"].problems
    assert ("II" in analysis.quality.good_leads) == ("II" in analysis.measurements.per_lead) == usable
    assert coded(analysis.warnings)["named_leads"]["leads"] == ["II"]
    for name in ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qrs_axis_deg"):
        assert getattr(analysis.measurements, name) == pytest.approx(getattr(before, name), abs=6)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_gap_is_not_a_pause(filler):
    record = synthetic_record()
    record.samples_mv[:, 2100:3500] = filler
    analysis = Analysis(record)
    assert analysis.quality.gaps == ((4.2, 7.0),)
    assert analysis.measurements.heart_rate_bpm == pytest.approx(70, abs=0.1)
    assert analysis.measurements.longest_rr_s == pytest.approx(60 / 70, abs=0.01)
    assert coded(analysis.warnings)["gaps"] == {"count": 1, "length": "2.8 s", "start": "4.2 s"}


def test_a_stretch_of_noise_holds_no_beats_and_is_no_pause():
    record = synthetic_record(duration_s=60).keep_leads(["II"])
    record.samples_mv[0, 10_000:20_000] = np.tile(NOISE, 2)[::-1] * np.linspace(0.4, 0.6, 10_000)
    analysis = Analysis(record)
    assert not ((analysis.beats.times_s > 22) & (analysis.beats.times_s < 38)).any()
    assert analysis.measurements.longest_rr_s < 1.5
    assert analysis.quality.poor


def test_an_overloaded_amplifier_is_a_gap_and_not_a_pause():
    analysis = Analysis(load_ambulatory())
    assert any(start < 211 < end for start, end in analysis.quality.gaps)
    assert analysis.measurements.longest_rr_s < 4


@pytest.mark.parametrize("seed", range(4))
def test_twelve_leads_of_noise_are_called_noise(seed):
    samples = np.random.default_rng(seed).normal(0, 0.1, (12, 5000))
    for noise in (samples, samples.cumsum(axis=1) / 10):
        assert Analysis(replace(synthetic_record(), samples_mv=noise)).problem == notices.ONLY_NOISE


def test_a_jolt_is_an_artefact():
    record = synthetic_record()
    record.samples_mv[8, 2100:2200] += 8 * np.hanning(100)
    analysis = Analysis(record)
    assert analysis.quality.artefacts == ((4.0, 4.5),)
    assert len(analysis.beats) == 11


@pytest.mark.parametrize("lead_count", [1, 12])
@pytest.mark.parametrize(
    ("trace", "reason"),
    [
        (0 * TIMES, notices.FLAT_LINE),
        (np.nan * TIMES, notices.FLAT_LINE),
        (NOISE, notices.ONLY_NOISE),
        (NOISE.cumsum() / 20, notices.ONLY_NOISE),
        (np.sin(2 * np.pi * 1.2 * TIMES), notices.ONLY_NOISE),
        (signal.square(2 * np.pi * 1.01 * TIMES), None),
        (HUM, notices.ONLY_HUM),
        (HUM + NOISE / 50, notices.ONLY_HUM),
    ],
    ids=["flat", "missing", "white", "drift", "sine", "square", "hum", "noisy hum"],
)
def test_what_is_not_an_ecg_gets_a_reason_and_no_numbers(trace, reason, lead_count):
    samples = np.array([np.roll(trace, 500 * k) if trace is NOISE else trace for k in range(lead_count)])
    analysis = Analysis(Record("x", samples, 500, synthetic_record().leads[:lead_count]))
    assert analysis.problem in ([reason] if reason else [notices.FLAT_LINE, notices.ONLY_NOISE, notices.ONLY_HUM])
    assert analysis.warnings == (analysis.problem,)
    assert (analysis.measurements, analysis.median, analysis.arms_reversed) == (Measurements(), None, False)


@pytest.mark.parametrize(
    ("duration_s", "reason"),
    [(0, notices.TOO_SHORT), (0.01, notices.TOO_SHORT), (1.9, notices.TOO_FEW_BEATS), (2.8, None)],
)
def test_three_beats_are_the_least(duration_s, reason):
    analysis = Analysis(synthetic_record().window(0, duration_s))
    assert analysis.problem == reason
    assert (analysis.measurements.heart_rate_bpm is None) == bool(reason)


@pytest.mark.parametrize("leads", [None, ["I", "II"], ["I"]], ids=str)
def test_exchanged_arms_are_noticed_and_one_edit_corrects_them(leads):
    record = synthetic_record(axis_deg=30)
    record = record.keep_leads(leads or record.leads)
    swapped = record.with_arms_swapped()
    assert sum("reversed" in warning for warning in Analysis(swapped).warnings) == 1
    corrected = Analysis(swapped, Edits().swap_arms())
    assert not any("reversed" in warning for warning in corrected.warnings)
    assert corrected.clean.samples_mv == pytest.approx(Analysis(record).clean.samples_mv)


@pytest.mark.parametrize("axis_deg", [-60, 30, 120, 170])
def test_an_unusual_axis_is_not_taken_for_exchanged_arms(axis_deg):
    assert not Analysis(synthetic_record(axis_deg=axis_deg)).arms_reversed


def test_the_records_own_warnings_are_passed_on():
    assert Analysis(replace(synthetic_record(), warnings=("Assumed.",))).warnings == ("Assumed.",)


def test_no_beat_is_found_in_a_gap_that_fills_most_of_the_record():
    record = synthetic_record(heart_rate_bpm=90)
    record.samples_mv[:, 1400:] = np.nan
    assert Analysis(record).beats.times_s == pytest.approx(0.5 + np.arange(4) * 60 / 90, abs=0.02)


def test_leads_recorded_in_turn_give_the_rate_of_the_first():
    record = synthetic_record(heart_rate_bpm=85)
    record.samples_mv[np.arange(12)[:, None] // 3 != TIMES // 2.5] = np.nan
    analysis = Analysis(record)
    assert analysis.quality.good_leads == ("I", "II", "III")
    assert analysis.measurements.heart_rate_bpm == pytest.approx(85, abs=1)


@pytest.mark.parametrize("size_mv", [0, 0.05])
def test_a_faint_lead_of_a_good_record_raises_no_alarm(size_mv):
    record = synthetic_record()
    record.samples_mv[record.leads.index("V3")] = np.random.default_rng(0).normal(0, size_mv, record.sample_count)
    assert Analysis(record).keep_leads(["V3"]).warnings == (notices.NOT_IN_CHOSEN_LEADS,)
    assert Analysis(record).keep_leads(["II"]).problem is None


def test_a_lead_of_a_record_without_beats_keeps_its_alarm():
    record = synthetic_record()
    record.samples_mv[:] = np.random.default_rng(0).normal(0, 0.2, record.samples_mv.shape)
    assert Analysis(record).keep_leads(["V3"]).problem == notices.ONLY_NOISE
