"""Signals that break other tools, from a file to the JSON. They are made from pydicom's real ECG, of 61 a minute."""

import json

import numpy as np
import pytest

from app.cli import build_parser, main
from app.commands.shared import explain, read_options
from services.analysis import Analysis
from services.diagnosis.reading import diagnose
from services.errors import LatidoError
from services.formats import read_record
from services.formats.options import UNIT_NAMES, ReadOptions
from services.library.examples import load_resting
from tests.codes import coded
from tests.synthetic import synthetic_record

RATE_HZ = 500
RHYTHMS = {"AF", "AFL", "Brady", "NSR", "PAC", "PR", "PVC", "SA", "SB", "STach"}
TIMES_S = np.arange(5000) / RATE_HZ
HUM = np.sin(2 * np.pi * 50 * TIMES_S)
NOISE = np.random.default_rng(0).normal(size=5000)
_PHASE_S = TIMES_S % 0.8
PRESSURE_MMHG = 75 + 45 * np.exp(-np.where(_PHASE_S < 0.15, ((_PHASE_S - 0.15) / 0.06) ** 2, (_PHASE_S - 0.15) / 0.25))


@pytest.fixture(scope="module")
def real():
    record = load_resting()
    return dict(zip(record.leads, record.samples_mv[:, ::2], strict=True))


@pytest.fixture
def analyze(tmp_path, capsys):
    """The command's JSON, and under "said" the values of its error or warnings by code."""

    def run(columns, *flags, rate_hz=RATE_HZ):
        path = tmp_path / "ecg.csv"
        header = ",".join(columns)
        np.savetxt(path, np.array(list(columns.values())).T, "%.7g", ",", header=header, comments="")
        path.write_text(path.read_text().replace("nan", ""))
        words = ["analyze", str(path), "--json", *(["--rate", str(rate_hz)] if rate_hz else []), *flags]
        main(words)
        result = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        options = read_options(build_parser().parse_args(words))
        if "error" in result:
            with pytest.raises(LatidoError) as refusal:
                read_record(path, options)
            assert result["error"] == explain(refusal.value)
            return result | {"said": coded(refusal.value.message)}
        warnings = diagnose(Analysis(read_record(path, options))).warnings
        assert result["warnings"] == list(warnings)
        return result | {"said": coded(warnings)}

    return run


def present(result):
    return {code for code, finding in result["findings"].items() if finding["present"]}


def assert_reads(result):
    assert result["measurements"]["heart_rate_bpm"] == pytest.approx(61, abs=1.5)
    assert "NSR" in present(result)
    assert not result["urgent"]


def assert_no_reading(result, code):
    assert (result["findings"], result["beats_s"], result["measurements"]["heart_rate_bpm"]) == ({}, [], None)
    assert code in result["said"]


def assert_rhythm_only(result):
    assert_reads(result)
    assert set(result["findings"]) <= RHYTHMS
    assert result["superclasses"] is None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda lead, x: np.where((np.arange(5000) == 2222) & (lead == "II"), np.nan, x),
        lambda lead, x: x + 300,
        lambda lead, x: x + HUM,
    ],
    ids=["one empty cell", "a large offset", "heavy mains"],
)
def test_what_leaves_the_reading_as_it_was(analyze, real, spoil):
    clean, spoilt = analyze(real), analyze({f"{lead} (mV)": spoil(lead, x) for lead, x in real.items()})
    assert_reads(spoilt)
    assert present(spoilt) == present(clean)
    for name in ("pr_ms", "qrs_ms", "qt_ms", "qrs_axis_deg"):
        assert spoilt["measurements"][name] == pytest.approx(clean["measurements"][name], abs=8)


def test_a_gap_of_seconds_is_no_pause(analyze, real):
    kept = (TIMES_S < 3) | (TIMES_S >= 6.5)
    result = analyze({"time": TIMES_S[kept], **{lead: x[kept] for lead, x in real.items()}}, rate_hz=None)
    assert_reads(result)
    assert result["duration_s"] == 10
    assert result["said"]["gaps"] == {"count": 1, "length": "3.5 s", "start": "3.0 s"}


def test_an_inverted_lead_has_the_same_beats(analyze, real):
    upright, inverted = analyze({"ecg": real["II"]}), analyze({"ecg": -real["II"]})
    assert_rhythm_only(inverted)
    np.testing.assert_allclose(inverted["beats_s"], upright["beats_s"], atol=0.01)


def test_two_beats_in_all(analyze, real):
    assert_no_reading(analyze({lead: x[:1000] for lead, x in real.items()}), "too_few_beats")


@pytest.mark.parametrize(
    ("trace", "code"),
    [(HUM + NOISE / 100, "only_hum"), (NOISE / 5, "only_noise"), (0 * HUM, "flat_line"), (NOISE / 1000, "flat_line")],
)
def test_no_heartbeat(analyze, trace, code):
    assert_no_reading(analyze({"II (mV)": trace}), code)


def test_glitches_in_hum_are_not_a_heart_at_another_rate(analyze):
    trace = HUM / 20 + (np.arange(5000) % 37 == 0)
    assert not {"rate_implausible", "unit_rejected", "unit_doubtful"} & analyze({"II (mV)": trace})["said"].keys()


def series_of_beats():
    rr_ms = 800 + 30 * np.sin(np.arange(3000) * 1.3) + 15 * NOISE[:3000]
    for k in np.cumsum(np.random.default_rng(1).integers(40, 140, 25)):  # premature beats pass for QRS complexes
        rr_ms[k : k + 2] += (-300, 300)
    return rr_ms.round()


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"": series_of_beats()}, "rr_series_ms"),
        ({"ecg": series_of_beats() / 1000}, "rr_series_s"),
        ({"time": np.arange(3000), "value": (60_000 / series_of_beats()).round()}, "heart_rate_series"),
        ({"time": np.arange(3000), "HR (bpm)": 70 + NOISE[:3000]}, "beat_series_channel"),
        ({"P (mmHg)": PRESSURE_MMHG}, "pressure_channel"),
        ({"II": PRESSURE_MMHG + NOISE / 4}, "pressure_wave"),
        ({f"x{k}": NOISE[k : k + 60] for k in range(188)}, "beat_table_channel"),
    ],
    ids=range(7),
)
def test_other_series_are_refused_as_what_they_are(analyze, columns, code):
    for rate_hz in (None, 125):
        result = analyze(columns, rate_hz=rate_hz)
        assert "error" in result
        assert code in result["said"]


def test_a_pulse_wave_of_any_scale_gets_no_reading(analyze):
    assert_no_reading(analyze({"signal": (PRESSURE_MMHG - 90) / 40}), "pulse_wave")


def test_a_series_that_a_library_already_holds_still_opens(tmp_path):
    np.savetxt(tmp_path / "rr.csv", series_of_beats())
    assert "rr_series_ms" in coded(read_record(tmp_path / "rr.csv", ReadOptions(125, stored=True)).warnings[0])


@pytest.mark.parametrize("rate_hz", [50, 125, 3000, 5000])
def test_an_implausible_rate_gets_no_reading_and_the_likely_one(analyze, real, rate_hz):
    result = analyze(real, rate_hz=rate_hz)
    assert_no_reading(result, "rate_implausible")
    assert result["said"]["rate_implausible"]["better_hz"] == 500


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_a_rate_that_is_off_by_two_is_doubted(analyze, real, rate_hz):
    assert {"rate_unlikely", "rate_implausible"} & analyze(real, rate_hz=rate_hz)["said"].keys()


@pytest.mark.parametrize(("scale", "unit", "fitting"), [(1000, "mV", "uV"), (1, "uV", "mV"), (1, "V", "mV")])
def test_an_implausible_unit_leaves_the_rhythm(analyze, real, scale, unit, fitting):
    result = analyze({lead: scale * x for lead, x in real.items()}, "--unit", unit)
    assert_rhythm_only(result)
    remedy = result["said"]["try_unit"]
    assert (remedy["where"].values["flag"], remedy["unit"]) == ("--unit", UNIT_NAMES[fitting])
    assert set(result["measurements"]["peak_to_peak_mv"].values()) == {None}


@pytest.mark.parametrize(
    ("convert", "flags"),
    [
        (lambda x: np.rint(1024 + 200 * x), []),
        (lambda x: np.rint(200 * x), ["--unit", "counts"]),
        (lambda x: (x - x.min()) / np.ptp(x), []),
    ],
    ids=["counts", "signed counts", "normalised"],
)
def test_without_a_scale_nothing_depends_on_voltage(analyze, real, convert, flags):
    result = analyze({lead: convert(x) for lead, x in real.items()}, *flags)
    assert_rhythm_only(result)
    assert (result["measurements"]["qrs_axis_deg"], result["acm"]) == (None, None)
    assert set(result["measurements"]["peak_to_peak_mv"].values()) == {None}


def test_counts_at_the_level_of_rr_intervals_are_read(analyze, real):
    counts = np.rint(800 + 200 * real["II"][::5])
    counts[[200, 611]] = 80  # a serial line drops a digit now and then
    assert analyze({"": counts}, rate_hz=100)["duration_s"] == 10


def test_a_lone_lead_of_unknown_name_gets_the_rhythm_only(analyze, real):
    result = analyze({"": real["II"]})
    assert_rhythm_only(result)
    assert result["said"]["leads_unnamed"]["where"].values["flag"] == "--leads"
    assert set(analyze({"": real["II"]}, "--leads", "II")["findings"]) > RHYTHMS


@pytest.mark.parametrize(
    "heart",
    [
        {"heart_rate_bpm": 24, "qrs_ms": 160, "qt_ms": 620, "duration_s": 20},
        {"heart_rate_bpm": 230, "qrs_ms": 70, "qt_ms": 220, "pr_ms": 90, "p_ms": 60},
        {"heart_rate_bpm": 180, "qrs_ms": 180, "qt_ms": 310, "pr_ms": None},
        {"r_mv": 0.15, "t_mv": 0.04, "noise_mv": 0.002},
        {"r_mv": 6.0},
    ],
    ids=["escape rhythm", "narrow tachycardia", "wide tachycardia", "low voltage", "tall"],
)
def test_extreme_hearts_are_read(analyze, heart):
    record = synthetic_record(**heart)
    result = analyze({f"{lead} (mV)": record.trace(lead) for lead in record.leads})
    assert result["measurements"]["heart_rate_bpm"] == pytest.approx(heart.get("heart_rate_bpm", 70), rel=0.02)
    assert result["measurements"]["peak_to_peak_mv"]["II"] == pytest.approx(np.ptp(record.trace("II")), abs=1e-3)
    assert Analysis(record.keep_leads(["II"])).problem is None


def test_the_command_names_the_flag_to_give(analyze, real, tmp_path, capsys):
    assert analyze({"II": real["II"]}, rate_hz=None)["error"].endswith("with --rate.")
    np.savez(tmp_path / "two.npz", a=real["I"], b=real["II"], fs=RATE_HZ)
    assert main(["analyze", str(tmp_path / "two.npz")]) == 1
    assert "with --part." in capsys.readouterr().err
    main(["analyze", str(tmp_path / "two.npz"), "--part", "2", "--json"])
    assert json.loads(capsys.readouterr().out)["measurements"]["peak_to_peak_mv"] == {
        "ECG": pytest.approx(np.ptp(real["II"]), abs=1e-3)
    }
