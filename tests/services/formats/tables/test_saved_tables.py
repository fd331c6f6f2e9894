"""Tables as people and devices save them give the samples of the clean file, or a refusal that says why."""

import json
import random
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from services.errors import MissingRateError, SeveralPartsError, UnreadableFileError
from services.formats import read_record, write_record
from services.formats.cells import holds_samples, is_label_table, read_cells
from services.formats.channel_names import BEAT_SERIES, BEAT_TABLE, OTHER_SIGNAL
from services.formats.options import ReadOptions
from services.formats.tables import text as text_table
from services.formats.tables import xlsx as xlsx_file
from services.leads import TWELVE_LEADS
from tests.refusals import list_codes, refused
from tests.synthetic import synthetic_record
from tests.table_files import PATIENT, save_somehow, write_workbook

ECG = synthetic_record(duration_s=4)
II = ECG.trace("II")
CLEAN = [
    synthetic_record(rate_hz=500, duration_s=2).keep_leads(["II", "V1", "aVR"]),
    synthetic_record(rate_hz=360, duration_s=2.5).keep_leads(["II"]),
    synthetic_record(rate_hz=250, duration_s=2.4).keep_leads(["I", "V5"]),
]


@pytest.fixture
def read(tmp_path):
    def read_(content, suffix=".csv", **options):
        path = tmp_path / f"ecg{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_record(path, ReadOptions(**options))

    return read_


def lines(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


def assert_trace(record, rate_hz=500, expected=II, atol=1e-3):
    assert (record.rate_hz, record.calibrated) == (rate_hz, True)
    np.testing.assert_allclose(record.trace(record.default_lead), expected, atol=atol)


def assert_names_nobody(text):
    assert not any(secret.lower() in str(text).lower() for secret in (*PATIENT, "20417741"))


@pytest.mark.parametrize("first_seed", range(0, 120, 40))
def test_any_mix_of_habits_gives_the_clean_record(read, first_seed):
    for seed in range(first_seed, first_seed + 40):
        clean = CLEAN[seed % len(CLEAN)]
        saved = save_somehow(clean, seed)
        record = read(saved.content, saved.suffix)
        assert (record.rate_hz, record.leads) == (clean.rate_hz, clean.with_limb_leads().leads), saved.choices
        np.testing.assert_allclose(record.keep_leads(clean.leads).samples_mv, clean.samples_mv, atol=6e-4)
        assert all(code.endswith("_assumed") for code in list_codes(record)), saved.choices


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first_seed", [0, 50])
def test_a_damaged_table_gives_a_record_or_a_message_that_names_nobody(read, first_seed):
    splinters = [b"", b"\n", b",", b'"', b"e999", b"-", b":", b"nan", b"\0\xff", b"9" * 30]
    for seed in range(first_seed, first_seed + 50):
        saved, rng = save_somehow(CLEAN[seed % len(CLEAN)], seed), random.Random(seed)
        content = bytearray(saved.content)
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(rng.choice([200, len(content)]))
            content[start : start + rng.randint(0, 6)] = rng.choice(splinters)
        try:
            record = read(bytes(content), saved.suffix)
            assert_names_nobody((record.leads, record.warnings))
        except UnreadableFileError as error:
            assert_names_nobody(error)


WATCHES = {
    "english": ("Name,{0}\nDate of Birth,{2}", "Sample Rate,512.508 hertz", "Lead,Lead I\nUnit,µV", "."),
    "english in Spain": ("Name,{0}", "Sample Rate,512,508 hertz", "Lead,Lead I\nUnit,µV", ","),
    "german": ("Name\nGeburtstag,{2}", "Messrate,512,508\u00a0Hertz", "Ableitung,Ableitung I\nEinheit,µV", ","),
    "french": ("Nom,{0}", 'Fréquence,"512,508 hertz"', "Dérivation,Dérivation I\nUnité,µV", ","),
    "spanish": ("Nombre,{0}", "Frecuencia de muestreo,512,508 hercios", "Derivación,Derivación I\nUnidad,µV", ","),
    "russian": ("Имя,{0}", "Частота замеров,512,508 герца", "Отведение,Отведение I\nЕдиницы,мкВ", ","),
    "chinese": ("姓名,{0}", "采样速率,512.508赫兹", "导联,导联I\n单位,µV", "."),
    "japanese": ("名前,{0}", "サンプルレート,512.508ヘルツ", "リード,リードI\n単位,µV", "."),
    "arabic": ("الاسم,{0}", "معدل العينة,٥١٢\u066b٥٠٨ هرتز", "المسرى,المسرى ١\nالوحدة,ميكروفولت", "\u066b"),
}


@pytest.mark.parametrize("language", WATCHES)
def test_an_apple_watch_in_any_language(read, language):
    person, rate, lead, mark = WATCHES[language]
    head = f'{person.format(*PATIENT)}\nSoftware,1.90\nDevice,"Watch6,2"\n{rate}\n\n\n{lead}\n\n'
    samples = [f"{x:.3f}".rstrip("0").rstrip(".").replace(".", mark) for x in 1000 * II]
    record = read(head + "\n".join(samples))
    assert_trace(record, 512.508, atol=1e-6)
    assert (record.leads, record.warnings) == (("I",), ())


@pytest.mark.parametrize(("thousands", "decimal"), [(",", "."), (".", ","), ("\u202f", ","), ("’", ".")])
@pytest.mark.parametrize("decimals", [0, 3])
def test_marks_between_thousands_are_not_decimal_marks(read, thousands, decimal, decimals):
    cells = [f"{x:,.{decimals}f}".translate({44: thousands, 46: decimal}) for x in 2000 * II]
    assert_trace(read("fs: 500\nII (uV)\n" + lines("{}", cells)), expected=2 * II)
    assert_trace(read("time;II (uV)\n" + lines("{:.3f};{}", ECG.times_s, cells)), expected=2 * II)


def test_two_columns_of_counts_are_not_one_with_decimal_commas(read):
    counts = np.rint(1000 + 200 * ECG.samples_mv[:2]).astype(int)
    assert read("Holter\n" + lines("{},{}", *counts), rate_hz=500).leads == ("Channel 1", "Channel 2")


def test_polar_packets_keep_the_sensors_rate_and_show_a_lost_one(read):
    trace = synthetic_record(rate_hz=130, duration_s=30).trace("II")
    rows = np.arange(len(trace))
    times_s = rows / 130 + np.random.default_rng(0).uniform(0, 0.06, 60)[rows // 73] - rows // 73 * 0.001
    record = read("time_s,ecg_uv\n" + lines("{},{:.0f}", times_s, 1000 * trace))
    assert_trace(record, 130, trace)
    kept = rows // 73 != 20
    record = read("time_s,ecg_uv\n" + lines("{},{:.0f}", times_s[kept], 1000 * trace[kept]))
    assert (record.rate_hz, np.isnan(record.samples_mv).sum()) == (130, pytest.approx(73, abs=8))


def test_polar_loggers(read):
    trace = synthetic_record(rate_hz=130).trace("II")
    rows = np.arange(len(trace))
    phone = [f"2024-03-01T10:00:{k // 73 * 0.56:06.3f}" for k in rows]
    head = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
    stamps_ns = 599616000000000000 + rows * 7692308
    assert_trace(read(head + lines("{};{};{:.6f};{:.0f}", phone, stamps_ns, rows / 0.13, 1000 * trace)), 130, trace)
    beats = [",70,857" if k % 111 == 0 else "" for k in rows]
    assert_trace(read("time,ecg,hr,rr,marker\n" + lines("{},{:.3f}{}", stamps_ns, trace, beats)), 130, trace)


PHYSIONET = {
    "sample numbers": ("'sample interval','II'\n'0.002 sec','mV'\n", lambda k: f"{k},"),
    "minutes": ("'Elapsed time','II'\n'minutes','mV'\n", lambda k: f"{k / 30_000:.7f},"),
    "date": (
        "'Time and date','II'\n'hh:mm:ss.mmm dd/mm/yyyy','mV'\n",
        lambda k: f"'[9:00:{k / 500:06.3f} 01/02/2003]',",
    ),
    "text": ("   Elapsed time\t     II\n      (seconds)\t   (mV)\n", lambda k: f"{k / 500:15.3f}\t"),
}


@pytest.mark.parametrize("form", PHYSIONET)
def test_physionet_exports_with_an_invalid_sample(read, form):
    head, stamp = PHYSIONET[form]
    cells = ["-" if k == 70 else f"{x:.3f}" for k, x in enumerate(II)]
    record = read(head + lines("{}{}", map(stamp, range(len(II))), cells))
    assert_trace(record, expected=np.where(np.arange(len(II)) == 70, np.nan, II))
    assert (record.leads, record.warnings) == (("II",), ())


def test_opensignals_with_two_devices(read):
    device = {"column": ["nSeq", "DI", "CH1"], "label": ["CH1"], "resolution": [10], "sampling rate": 500}
    devices = {"b": device | {"sensor": ["ECGBIT"], "position": 1}, "a": device | {"sensor": ["EMG"], "position": 0}}
    head = f"\ufeff# OpenSignals Text File Format. Version 1\n# {json.dumps(devices)}\n# EndOfHeader\n"
    body = lines("0\t0\t77\t0\t0\t{:.0f}\t", 512 + II * 1024 / 3)
    assert_trace(read(head + body), atol=2e-3)
    with refused("opensignals_no_ecg", sensors=["EMG"]):
        read(head.replace("ECGBIT", "EMG") + body)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"10:00:{int(t):02d}",
        lambda t: f"{(3598 + t) % 3600 // 60:02.0f}:{(58 + t) % 60:04.1f}".replace("60.0", "59.9"),
        lambda t: f"{45352.5 + t / 86400:.10f}",
        lambda t: f"{t:.3f}" if round(t * 500) % 100 == 0 else "",
    ],
    ids=["whole seconds", "as Excel shortens it", "spreadsheet days", "on some rows only"],
)
def test_coarse_clocks_give_the_rate(read, stamp):
    ecg = synthetic_record(duration_s=8)
    record = read("time,II\n" + lines("{},{:.3f}", map(stamp, ecg.times_s + 1e-9), ecg.trace("II")))
    assert (record.rate_hz, record.sample_count) == (pytest.approx(500, rel=1e-3), 4000)


def test_whole_milliseconds_just_under_1000_hz_are_not_gaps(read):
    record = read("ms,II\n" + lines("{},{:.3f}", np.arange(len(II)) * 1000 // 990, II))
    assert_trace(record, 990)


def test_a_short_gap_in_a_jittery_clock_is_kept(read):
    times_s = ECG.times_s + np.random.default_rng(0).uniform(0, 0.0006, len(II))
    kept = (ECG.times_s < 1) | (ECG.times_s > 1.039)
    assert_trace(read("t,II\n" + lines("{:.5f},{:.3f}", times_s[kept], II[kept])), expected=np.where(kept, II, np.nan))


@pytest.mark.parametrize("count", [1, 700])
def test_empty_cells_of_a_lone_column_keep_their_time(read, count):
    trace = np.where((np.arange(len(II)) >= 400) & (np.arange(len(II)) < 400 + count), np.nan, II)
    assert_trace(read("II\n" + lines("{:.3f}", trace).replace("nan", ""), rate_hz=500), expected=trace)


@pytest.mark.parametrize("head", ["II (5 uV)\n", "Resolution: 5 µV/LSB\nII\n", "Gain: 200 adu/mV\nII\n"])
def test_a_stated_gain_turns_counts_into_millivolts(read, head):
    assert_trace(read(head + lines("{:.0f}", 200 * II), rate_hz=500), atol=3e-3)


@pytest.mark.parametrize(("page", "head"), [("cp1251", "Время;Отведение II, мкВ"), ("gb18030", "时间;导联Ⅱ（μV）")])
def test_other_code_pages(read, page, head):
    record = read(f"{head}\n{lines('{:.3f};{:.0f}', ECG.times_s, 1000 * II)}".encode(page))
    assert_trace(record)
    assert (record.leads, record.warnings) == (("II",), ())


def test_names_that_only_look_like_leads(read):
    body = lines(",".join(["{:.3f}"] * 12), *ECG.samples_mv)
    by_r = read(",".join(f"V{k + 1}" for k in range(12)) + "\n" + body, rate_hz=500)
    assert by_r.leads == TWELVE_LEADS
    assert_trace(by_r)
    assert read("Fp1,C3,C4,ECG\n" + lines("{:.3f},{:.3f},{:.3f},{:.3f}", *ECG.samples_mv[:4]), rate_hz=500).leads == (
        "ECG",
    )
    cabrera = read("I,-aVR\n" + lines("{:.4f},{:.4f}", ECG.trace("I"), -ECG.trace("aVR")), rate_hz=500)
    assert_trace(cabrera)


@pytest.mark.parametrize("beside", ["Fp1", "Cz", "O1", "EEG Fpz-Cz", "EOG left"])
def test_c3_and_c4_beside_a_channel_from_the_head_are_no_chest_leads(read, beside):
    body = lines("{:.3f},{:.3f},{:.3f},{:.3f}", *ECG.samples_mv[:4])
    assert read(f"{beside},C3,C4,ECG\n{body}", rate_hz=500).leads == ("ECG",)
    assert read(f"C1,C2,C3,C4\n{body}", rate_hz=500).leads == ("V1", "V2", "V3", "V4")


@pytest.mark.parametrize("heading", ["Fp1", "EEG Fpz-Cz"])
def test_an_eeg_alone_is_not_shown_as_an_ecg(read, heading):
    with refused("no_ecg_signal", kind=OTHER_SIGNAL):
        read(f"{heading}\n" + lines("{:.3f}", II), rate_hz=500)


def test_columns_beside_an_unnamed_lead_are_not_leads(read):
    head = "time,value,hr,label,patient\n"
    record = read(head + lines("{:.3f},{:.3f},70,1,20417741", ECG.times_s, II))
    assert record.leads == ("value",)
    assert_trace(record)


@pytest.mark.parametrize("head", ["{0}\n", "time,{0} {1}\n", "{0},{2}\n", "time,ECG of {0}\n", "time,{1} (mV)\n"])
def test_a_patients_name_is_no_lead_name(read, head):
    body = lines("{:.3f},{:.3f}", ECG.times_s, II) if "," in head else lines("{:.3f}", II)
    record = read(head.format(*PATIENT) + body, rate_hz=500)
    assert record.leads == ("ECG",)
    assert_names_nobody(record.warnings)


def test_a_column_can_be_asked_for_by_its_own_name(read):
    content = "time,north,south\n" + lines("{:.3f},{:.3f},{:.3f}", ECG.times_s, -II, II)
    assert_trace(read(content, leads=("south",)))


@pytest.mark.parametrize(
    ("content", "code", "values"),
    [
        ("I,II\nabout 0.1,0.2\n" + "0.1,0.2\n" * 99, "text_not_number", {"line": 2, "column": "I"}),
        (
            "I,II\n" + "0.1,0.2\n" * 50 + f"0.1,{PATIENT[0]}\n" + "0.1,0.2\n" * 50,
            "text_not_number",
            {"line": 52, "column": "II"},
        ),
        ("time,lead,mv\n" + "0.0,I,0.1\n0.0,II,0.2\n" * 99, "leads_stacked", {}),
        ("time,RR-interval [ms]\n" + "1,800\n" * 99, "no_ecg_channel", {"kind": BEAT_SERIES}),
        ("II\n" + "0.1\n" * 99 + "\n" * 5000 + "0.2\n", "too_many_empty_rows", {"line": 5101}),
        ("I,II\n" + "0,1,0,2\n" * 99, "header_miscounted", {"names": 2}),
        (
            ",".join(f"c{k}" for k in range(100_000)) + "\n" + ("0.5,1," * 50_000 + "\n") * 20,
            "rows_not_continuous",
            {"kind": BEAT_TABLE},
        ),
    ],
    ids=range(7),
)
def test_what_would_be_misread_is_refused(read, content, code, values):
    with refused(code, **values):
        read(content, rate_hz=500)


def test_an_endless_line_is_refused(read, monkeypatch):
    monkeypatch.setattr(text_table, "MAX_LINE_CHARS", 2**20)
    with refused("line_too_long"):
        read("1," * 2**21)


def test_a_long_table_needs_little_more_memory_than_its_samples(tmp_path):
    block = lines(",".join(["{:.3f}"] * 12), *ECG.samples_mv)
    (tmp_path / "long.csv").write_text("fs: 500\n" + ",".join(TWELVE_LEADS) + "\n" + block * 100 + "0.5," * 11 + "\n")
    tracemalloc.start()
    record = read_record(tmp_path / "long.csv")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(record.samples_mv[:, :-1], np.tile(ECG.samples_mv, 100), atol=6e-4)
    assert peak_bytes < record.samples_mv.nbytes + 16e6


def test_a_plain_table_loads_no_heavy_package(tmp_path):
    write_record(ECG, tmp_path / "ecg.csv")
    code = (
        "import sys, pathlib, services.formats as x; x.read_record(pathlib.Path(sys.argv[1]));"
        "sys.exit(len({'pandas', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "ecg.csv"], check=False).returncode == 0


def sheet(trace):
    return [["II"], *([x] for x in trace[:400].round(3))]


def test_a_workbook_takes_its_rate_from_a_sheet_of_settings(read):
    settings = [["Patient", PATIENT[0]], ["Sampling rate (Hz)", 500], ["Unit", "mV"]]
    record = read(write_workbook(settings, sheet(II)), ".xlsx")
    assert_trace(record, expected=II[:400])
    assert not record.warnings


def test_two_sheets_of_samples_are_asked_about_without_their_names(read):
    book = write_workbook(sheet(II), sheet(-II), titles=(PATIENT[0], "after"))
    with refused("several_sheets", SeveralPartsError, count=2) as asked:
        read(book, ".xlsx")
    assert_names_nobody((asked.value, [x.title for x in asked.value.preview]))
    with pytest.raises(MissingRateError):
        read(book, ".xlsx", part="2")
    for part in ("2", "after"):
        assert_trace(read(book, ".xlsx", part=part, rate_hz=500), expected=-II[:400])


@pytest.mark.parametrize(
    ("prologue", "rows", "code"),
    [
        ("", "<row><c><v>1</v></c></row>" * 700_000, "workbook_expands_too_much"),
        ("", '<row><c r="XFD1"><v>1</v></c></row>' * 500, "sheet_too_large"),
        ('<!DOCTYPE x [<!ENTITY a "1">]>', "<row><c><v>&a;</v></c></row>", "workbook_damaged"),
    ],
    ids=["expands", "far cells", "entities"],
)
def test_a_workbook_that_asks_for_unbounded_work_is_refused(tmp_path, monkeypatch, prologue, rows, code):
    monkeypatch.setattr(xlsx_file, "MAX_CELLS", 1_000_000)
    (tmp_path / "plain.xlsx").write_bytes(write_workbook(sheet(II)))
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    content = f'{prologue}<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "bad.xlsx", "w", 8) as bad:
        for name in plain.namelist():
            bad.writestr(name, content if "sheet1" in name else plain.read(name))
    with refused(code):
        read_record(tmp_path / "bad.xlsx")


def test_label_tables_are_told_from_recordings_that_name_their_patient(tmp_path):
    labels = [["FileName", "Rhythm", "PatientAge"], *([f"MUSE_{k}", "AFIB", 70] for k in range(30))]
    body = lines("{:.3f},{:.3f}", ECG.times_s, II)
    files = {
        "labels.xlsx": write_workbook(labels),
        "labels.csv": "".join(";".join(map(str, row)) + "\r\n" for row in labels).encode("utf-16"),
        "titled.csv": f"Patient,{PATIENT[0]}\nId,{PATIENT[1]}\ntime,value\n{body}".encode(),
        "with_id.csv": ("patient,time,ecg\n" + lines("P1,{}", body.splitlines())).encode(),
        "samples.xlsx": write_workbook(sheet(II)),
    }
    for name, content in files.items():
        (path := tmp_path / name).write_bytes(content)
        assert (is_label_table(path), holds_samples(path)) == (name.startswith("labels"), not name.startswith("labels"))
    assert list(read_cells(tmp_path / "labels.csv"))[:2] == [labels[0], ["MUSE_0", "AFIB", "70"]]
    assert list(read_cells(tmp_path / "labels.xlsx"))[:2] == [labels[0], ["MUSE_0", "AFIB", "70"]]
