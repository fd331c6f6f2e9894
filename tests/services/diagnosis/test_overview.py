import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

from services.analysis import Analysis, parts
from services.diagnosis.overview import follow_rate, read_overview
from services.diagnosis.reading import diagnose
from services.edits import Edits
from services.library import open_records
from services.library.open_records import Preparation
from services.signal.filters.diagnostic import filter_diagnostic
from services.summary import summarise
from tests.codes import coded
from tests.holter_days import RATE_HZ, eventful, fibrillation, join, samples, sinus
from tests.synthetic import regular_beats, synthetic_record


@pytest.fixture(scope="module", autouse=True)
def in_parts():
    """So that records of minutes have seams, as a day does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "ONE_PART_S", 300)
        yield


@pytest.fixture(scope="module")
def day():
    return eventful()


@pytest.fixture(scope="module")
def analysis(day):
    return Analysis(day)


@pytest.fixture(scope="module")
def summary(analysis):
    return json.loads(json.dumps(summarise(analysis), allow_nan=False))


@pytest.fixture
def parts_read(monkeypatch):
    """The start of each part that is read."""
    starts_s, read_part = [], parts.Scan._read_part
    monkeypatch.setattr(parts.Scan, "_read_part", lambda *given: starts_s.append(given[1][0]) or read_part(*given))
    return starts_s


def present(summary):
    return {code for code, finding in summary["findings"].items() if finding["present"]}


def test_a_late_episode_is_a_finding_beside_the_sinus_rhythm(summary, analysis):
    (episode,) = summary["overview"]["af_episodes"]
    assert (episode["start_s"], episode["end_s"]) == pytest.approx((1200, 1320), abs=10)
    assert summary["overview"]["af_burden_percent"] == pytest.approx(100 * 120 / 1465, abs=1)
    assert present(summary) == {"AF", "NSR", "PVC", "PAC"}
    [stated] = [coded(x.text) for x in diagnose(analysis).reading if x.code == "AF"]
    assert (stated["episodes"]["count"], stated["with_episodes"]["length"]) == (1, "2 min")
    assert summary["measurements"]["pr_ms"] == pytest.approx(160, abs=20)


def test_ectopic_beats_are_counted_and_fibrillation_adds_none(summary):
    assert (summary["overview"]["ventricular_beats"], summary["overview"]["supraventricular_beats"]) == (20, 9)
    assert [period["ventricular"] for period in summary["overview"]["periods"]] == [0, 20, 0, 0, 0]


def test_the_pause_across_a_seam_is_the_longest_and_the_gap_is_none(summary, analysis):
    assert summary["overview"]["pauses"] == [{"start_s": pytest.approx(297.5, abs=0.02), "duration_s": 5.0}]
    assert summary["measurements"]["longest_rr_s"] == pytest.approx(5, abs=0.02)
    assert coded(diagnose(analysis).urgent[-1]) == {
        "pause": {"length_s": pytest.approx(5, abs=0.02), "start": "4:57.5"}
    }
    assert summary["overview"]["gaps_s"] == [[100, 130]]


def test_a_short_burst_of_noise_is_named(summary):
    ((start_s, end_s),) = summary["overview"]["noise_s"]
    assert (start_s, end_s) == pytest.approx((1000, 1004), abs=1.6)


def test_the_trend_keeps_the_extremes_at_any_zoom(day):
    overview = read_overview(Analysis(day))
    trend = follow_rate(overview, (0, day.duration_s), 5)
    assert (np.nanmin(trend.low_bpm), np.nanmax(trend.high_bpm)) == tuple(x.value for x in overview.extremes)
    assert overview.extremes[0].value == pytest.approx(36, abs=3)  # six intervals in the ten seconds of the pause


def test_seams_lose_no_beat_and_leave_no_mark_on_the_trace():
    record = sinus(900.5).window(0.5, 900.5)  # a beat lies on each seam
    analysis = Analysis(record)
    assert analysis.beats.times_s[-899:] == pytest.approx(np.arange(1, 900), abs=0.01)
    inner = np.s_[:, 20 * RATE_HZ : -20 * RATE_HZ]
    assert np.abs(analysis.clean.samples_mv - filter_diagnostic(record.samples_mv, RATE_HZ))[inner].max() < 0.005


def lose_electrode(kind, count):
    rng, times_s = np.random.default_rng(2), np.arange(count) / RATE_HZ
    return {
        "missing": np.nan,
        "stuck": 0.0,
        "railed": 5 + rng.normal(0, 0.005, count),
        "hum": 0.2 * np.sin(2 * np.pi * 50 * times_s + 1) + rng.normal(0, 0.005, count),
        "hiss": rng.normal(0, 0.06, count),
        "swinging": np.sin(2 * np.pi * 0.8 * times_s) + rng.normal(0, 0.005, count),
    }[kind]


@pytest.mark.parametrize("kind", ["missing", "stuck", "railed", "hum", "hiss", "swinging"])
def test_a_lost_electrode_is_never_a_pause(kind):
    record = sinus(300)
    samples(record, 100, 108)[:] = lose_electrode(kind, 8 * RATE_HZ)
    diagnosis = diagnose(Analysis(record))
    assert diagnosis.overview.longest_interval.value < 1.1
    assert not diagnosis.urgent
    assert diagnosis.overview.whole.readable_s < 293


def test_a_long_quiet_stretch_is_no_pause_but_is_not_passed_over():
    diagnosis = diagnose(Analysis(sinus(600, without=[(280, 320)])))
    assert not diagnosis.overview.pauses
    assert coded(diagnosis.urgent) == {"no_beat": {"length": "41 s", "start": "4:39.5"}}


def test_electrode_motion_passes_for_no_beats():
    record = sinus(300)
    motion = signal.sosfiltfilt(
        signal.butter(2, (1, 9), "band", fs=RATE_HZ, output="sos"), np.random.default_rng(3).normal(size=20 * RATE_HZ)
    )
    samples(record, 100, 120)[:] += 0.5 * motion / motion.std()
    analysis = Analysis(record)
    whole = read_overview(analysis).whole
    assert (~analysis.beats.dominant).sum() >= 3  # the detector was misled
    assert (whole.ventricular, whole.supraventricular, round(whole.max_bpm)) == (0, 0, 60)


@pytest.mark.parametrize("one_part_s", [300, 1900])
def test_a_change_of_shape_makes_no_ectopic_beats(one_part_s, monkeypatch):
    monkeypatch.setattr(parts, "ONE_PART_S", one_part_s)
    record = sinus(600)
    samples(record, 90, 200)[:] *= 0.3
    samples(record, 200, 520)[:] = samples(sinus(600, leads=["V1"]), 200, 520)
    analysis = Analysis(record)
    assert read_overview(analysis).whole.ventricular == 0
    assert analysis.beats.dominant.mean() > 0.99


def test_a_lead_that_comes_off_leaves_the_others_to_be_read():
    record = sinus(900, leads=["II", "V1", "V5"])
    samples(record, 250, 700)[0] = 0
    whole = read_overview(Analysis(record)).whole
    assert whole.readable_s > 895
    assert (whole.ventricular, whole.pauses) == (0, 0)


def test_lasting_fibrillation_is_one_episode_through_a_gap_and_has_no_pr():
    record = fibrillation(600)
    samples(record, 280, 330)[:] = np.nan
    summary = summarise(Analysis(record))
    assert summary["overview"]["af_episodes"] == [{"start_s": 0, "end_s": 600, "rhythm": "AF"}]
    assert summary["overview"]["af_burden_percent"] == 100
    assert (present(summary), summary["measurements"]["pr_ms"]) == ({"AF"}, None)


def test_fast_fibrillation_changes_neither_the_name_of_the_sinus_rhythm_nor_its_qtc():
    before = synthetic_record(RATE_HZ, 85, 330).keep_leads(["II"])
    summary = summarise(Analysis(join(before, fibrillation(270, 135))))
    alone_ms = Analysis(before.window(0, 60)).measurements.qtc_fridericia_ms
    assert summary["measurements"]["heart_rate_bpm"] > 100
    assert present(summary) == {"AF", "NSR"}
    assert summary["measurements"]["qtc_fridericia_ms"] == pytest.approx(alone_ms, abs=8)


def test_a_few_ectopic_beats_in_hours_are_counted_but_are_no_finding():
    summary = summarise(Analysis(join(sinus(300, ventricular_s=[50.5, 150.5, 250.5]), *5 * [sinus(300)])))
    assert summary["overview"]["ventricular_beats"] == 3
    assert present(summary) == {"NSR"}


@pytest.mark.parametrize("value", [0.0, "noise"])
def test_a_long_record_without_a_heartbeat_says_so(value):
    record = sinus(600)
    record.samples_mv[:] = np.random.default_rng(4).normal(0, 0.2, record.sample_count) if value else value
    summary = summarise(Analysis(record))
    assert (summary["findings"], "overview" in summary) == ({}, False)
    assert summary["warnings"][0].code == ("only_noise" if value else "flat_line")


def test_an_edit_has_only_its_part_read_again(day, analysis, summary, parts_read):
    overview = read_overview(Analysis(day, Edits().delete_beat(450.15).add_beat(299.0), earlier=analysis))
    assert parts_read == [0, 300]
    assert overview.whole.ventricular == 19
    assert overview.longest_interval.value == pytest.approx(3.5, abs=0.02)


def test_callers_at_the_same_moment_share_the_work(day, parts_read):
    analysis = Analysis(day.window(0, 600))
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: len(analysis.beats), range(4)))) == 1
    assert sorted(parts_read) == [0, 300]


def test_the_background_work_stops_when_nobody_waits_and_takes_up_again(day, parts_read, monkeypatch):
    analysis = Analysis(day.window(0, 600))
    monkeypatch.setattr(open_records, "PATIENCE_S", -1)
    assert not analysis.recall(Preparation).wait(60)
    assert not parts_read
    monkeypatch.setattr(open_records, "PATIENCE_S", 60)
    assert analysis.recall(Preparation).wait(60)
    assert (analysis.recall(Preparation).share, parts_read) == (1, [0, 300])


@pytest.mark.parametrize("duration_s", [20, 600])
def test_beats_carry_their_class_at_any_length(duration_s):
    ectopic = regular_beats(60, duration_s) - 0.35 * np.isin(np.arange(len(regular_beats(60, duration_s))), (5, 12))
    record = synthetic_record(RATE_HZ, 60, duration_s, beats_s=ectopic, ectopic=(5,)).keep_leads(["II"])
    classes = Analysis(record).beats.classes
    assert {k: letter for k, letter in enumerate(classes) if letter != "N"} == {5: "V", 12: "S"}
