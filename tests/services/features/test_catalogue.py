import csv
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from services.analysis import Analysis
from services.errors import LatidoError
from services.features import catalogue
from services.features.catalogue import (
    DEFAULT_SETS,
    FEATURE_SETS,
    FEATURES,
    compute_features,
    list_columns,
    write_table,
)
from services.leads import TWELVE_LEADS
from services.record import Record
from tests.holter_days import join, samples, sinus
from tests.synthetic import synthetic_record

ONE_LEAD_SETS = ("filters", "spectral", "bispectral", "hilbert")
FLICKER_MV = 0.005 * np.random.default_rng(0).integers(0, 2, 5000)


@pytest.fixture(scope="module")
def record():
    return synthetic_record(heart_rate_bpm=60)


@pytest.fixture(scope="module")
def row(record):
    return compute_features(Analysis(record))


def with_samples(record, where, value):
    changed = record.samples_mv.copy()
    changed[where] = value
    return replace(record, samples_mv=changed)


def values_of(row, *sets):
    return {feature.name: row[feature.name] for key in sets for feature in FEATURE_SETS[key].features}


def notes_of(row):
    return row["notes"].values["parts"]


def refusals_of(row):
    """The reason for each set that is empty."""
    return {key: x.values["reason"] for x in notes_of(row) if x.code == "sets_refused" for key in x.values["sets"]}


def test_every_column_has_its_own_name_and_a_meaning():
    columns = list_columns(FEATURE_SETS)
    assert len({column.name.lower() for column in columns}) == len(columns)
    assert all(column.label and column.meaning for column in columns)


@pytest.mark.parametrize("key", DEFAULT_SETS)
def test_a_set_computes_just_what_it_lists(record, key):
    assert set(FEATURE_SETS[key].compute(Analysis(record), "II")) == {x.name for x in FEATURE_SETS[key].features}


def test_a_regular_heart_at_sixty(row):
    assert list(row) == [column.name for column in list_columns()]
    assert (row["lead"], row["notes"]) == ("II", None)
    assert row["heart_rate_bpm"] == pytest.approx(60, abs=0.5)
    assert row["mean_rr_ms"] == pytest.approx(1000, abs=10)
    assert row["fmp_fft_hz"] == pytest.approx(round(row["fmp_fft_hz"]))
    assert row["bicoherence_significant_share"] > 0.9
    assert row["r_mv"] == row["r_mv_II"] != row["r_mv_I"]
    assert {"lf_ms2", "hf_ms2"} <= set(row["hrv_too_short"].split())
    assert "mean_rr_ms" not in row["hrv_too_short"]


def test_tones_need_no_heartbeat():
    tone = 0.5 * np.cos(2 * np.pi * 12.5 * np.arange(4000) / 500)
    row = compute_features(Analysis(Record("tone", tone[None], 500, ("I",))), ONE_LEAD_SETS)
    assert row["fmp_fft_hz"] == row["hht_envelope_peak_hz"] == 12.5
    assert row["spectral_power_mv2"] == pytest.approx(0.125, rel=0.02)
    assert row["hht_mean_max_energy_mv2"] == pytest.approx(0.25, rel=0.1)


def test_exactly_the_features_that_follow_the_gain_are_withheld_without_calibration(record, row):
    doubled = compute_features(Analysis(replace(record, samples_mv=2 * record.samples_mv)))
    counts = compute_features(Analysis(replace(record, calibrated=False)))
    for name, value in values_of(row, *ONE_LEAD_SETS, "vcg").items():
        if name == "dct_1":  # always 0, so it cannot show whether it follows
            continue
        slack = 1 if name.endswith("_deg") else 0.01 if name.startswith("mfcc") else 0
        follows_gain = doubled[name] != pytest.approx(value, rel=0.05, abs=slack)
        assert follows_gain == FEATURES[name].needs_calibration, name
        assert counts[name] == (None if follows_gain else value), name
    assert notes_of(counts)[-1].code == "features_uncalibrated"


def test_an_artefact_is_left_out():
    record = synthetic_record(duration_s=30)
    clean = compute_features(Analysis(record), ONE_LEAD_SETS)
    spoilt = compute_features(Analysis(with_samples(record, np.s_[:, 7100:7150], 9.0)), ONE_LEAD_SETS)
    assert 0.5 <= spoilt["left_out_s"] <= 3
    for name in ("spectral_power_mv2", "spectral_centroid_hz", "mse_flow2_uv2", "hht_mean_max_energy_mv2", "mfcc_2"):
        assert spoilt[name] == pytest.approx(clean[name], rel=0.25), name


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_gap_or_a_stuck_electrode_is_passed_over(record, row, value):
    gapped = compute_features(Analysis(with_samples(record, np.s_[1, 2000:3000], value)), ONE_LEAD_SETS)
    assert None not in values_of(gapped, *ONE_LEAD_SETS).values()
    assert gapped["bispectrum_segments"] < row["bispectrum_segments"]
    assert gapped["spectral_power_mv2"] == pytest.approx(row["spectral_power_mv2"], rel=0.1)


@pytest.mark.parametrize(
    ("spoil", "empty", "code", "values"),
    [
        (
            lambda record: record.keep_leads(["I"]),
            ["vcg", "acm"],
            "vcg_lacks_leads",
            {"leads": ["II", *TWELVE_LEADS[6:]]},
        ),
        (lambda record: record.window(0, 5), ["bispectral"], "bispectrum_few_segments", {"seconds": 6}),
        (lambda record: record.window(0, 0.4), DEFAULT_SETS, "signal_too_short", {"minimum_s": 1}),
        (lambda record: with_samples(record, 1, 0.2), [*ONE_LEAD_SETS, "vcg"], "signal_flat", {}),
        (lambda record: with_samples(record, 1, FLICKER_MV), [*ONE_LEAD_SETS, "vcg"], "lead_detached", {}),
        (lambda record: with_samples(record, 8, 0.0), ["vcg"], "vcg_unusable_leads", {"leads": ["V3"]}),
        (lambda record: with_samples(record, np.s_[:], 0.0), DEFAULT_SETS, "flat_line", {}),
        (lambda record: with_samples(record, np.s_[:], np.nan), DEFAULT_SETS, "signal_fragmented", {}),
    ],
)
def test_what_cannot_be_computed_is_empty_and_explained(record, spoil, empty, code, values):
    row = compute_features(Analysis(spoil(record)))
    assert set(values_of(row, *empty).values()) == {None}
    assert any(x.code == code and values.items() <= x.values.items() for x in refusals_of(row).values())
    assert set(empty) <= set(refusals_of(row))


def test_a_missing_lead_empties_only_the_sets_that_need_it(record):
    row = compute_features(Analysis(record), ["spectral", "hrv"], lead="V9")
    assert row["fmp_fft_hz"] is None
    assert row["mean_rr_ms"] is not None
    reason = refusals_of(row)["spectral"]
    assert (reason.code, reason.values["lead"]) == ("no_such_lead", "V9")


def test_features_of_hours_are_medians_over_readable_excerpts(monkeypatch):
    monkeypatch.setattr(catalogue, "EXCERPT_COUNT", 3)
    record = join(*13 * [sinus(300)])
    samples(record, 0, 400)[:] = np.nan
    row = compute_features(Analysis(record), ["spectral", "hrv"])
    minute = compute_features(Analysis(record.window(600, 660)), ["spectral"])
    assert row["fmp_welch_hz"] == pytest.approx(minute["fmp_welch_hz"])
    assert row["mean_rr_ms"] == pytest.approx(1000, abs=1)
    note = notes_of(row)[0]
    assert (note.code, note.values) == ("sets_from_excerpts", {"sets": ["spectral"], "excerpts": 3})


def test_an_unknown_set_is_refused(record):
    with pytest.raises(LatidoError) as refusal:
        compute_features(Analysis(record), ["spectra"])
    assert (refusal.value.code, refusal.value.message.values["sets"]) == ("unknown_feature_set", list(FEATURE_SETS))


def test_csv_reads_back(row, tmp_path):
    write_table([row, {"record": "=broken", "notes": "Unreadable."}], tmp_path / "table.csv")
    first, second = csv.DictReader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines())
    assert next(iter(first)) == "record"
    assert float(first["hht_envelope_area"]) == pytest.approx(row["hht_envelope_area"], rel=1e-6)
    assert first["bispectrum_segments"] == "9"
    assert (second["record"], second["sfsb"], second["notes"]) == ("'=broken", "", "Unreadable.")


def test_a_workbook_holds_numbers_and_their_meaning_and_no_formula(row, tmp_path):
    write_table([row | {"record": "=1+1\x07"}], tmp_path / "table.XLSX", ["hilbert"])
    features, columns = openpyxl.load_workbook(tmp_path / "table.XLSX")
    cells = {header.value: cell for header, cell in features.iter_cols()}
    assert (cells["record"].value, cells["record"].data_type) == ("=1+1", "s")
    assert cells["hht_envelope_area"].value == pytest.approx(row["hht_envelope_area"], rel=1e-6)
    assert ("hht_envelope_area", "Envelope area", "mV²·Hz") in [line[:3] for line in columns.values]


@pytest.mark.parametrize(
    ("name", "reason"), [("table.txt", "table_suffix_unknown"), ("nowhere/table.csv", "table_folder_missing")]
)
def test_a_bad_path_is_explained(tmp_path, name, reason):
    with pytest.raises(LatidoError) as refusal:
        write_table([], tmp_path / name)
    assert refusal.value.code == reason
