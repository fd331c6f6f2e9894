"""The wfdb package is the reference: it writes the records, or reads the same ones."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import wfdb

from services.formats import list_files, read_record
from services.formats.devices import wfdb as wfdb_file
from tests.device_files import COUNTS, in_mv, pack, wfdb_pair
from tests.refusals import assert_says, refused

II, V5, V1 = COUNTS["II"][:747], COUNTS["V5"][:747], COUNTS["V1"][:747]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(wfdb_file, "BLOCK_SAMPLES", 301)


def write(folder, **files):
    for name, content in files.items():
        (folder / name.replace("_", ".")).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files)).replace("_", ".")


def assert_as_wfdb_reads(header):
    record, reference = read_record(header), wfdb.rdrecord(str(header.with_suffix("")))
    assert record.rate_hz == reference.fs
    np.testing.assert_allclose([record.trace(lead) for lead in reference.sig_name], reference.p_signal.T)
    return record


@pytest.mark.parametrize(("storage", "bits"), [(16, 16), (24, 24), (32, 32), (80, 8), (212, 12), (516, 16), (524, 24)])
def test_what_wfdb_writes_is_read_with_its_invalid_samples(tmp_path, storage, bits):
    counts = np.array([II, V5, V1]).T * 2 ** (bits - 8) // 5
    counts[100:110, 1] = -(2 ** (bits - 1))
    scale = {"adc_gain": [40.0 * 2 ** (bits - 8)] * 3, "baseline": [3, -7, 0], "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 250, ["mV"] * 3, ["II", "V5", "V1"], d_signal=counts, fmt=[str(storage)] * 3, **scale)
    assert np.isnan(assert_as_wfdb_reads(tmp_path / "a.hea").samples_mv).sum() == 10


def pack_ten_bits(counts, storage):
    a, b, c = (counts % 1024).reshape(-1, 3).T
    words = a | b << 10 | c << 20 if storage == 311 else a << 1 | (c & 31) << 11 | b << 17 | (c >> 5) << 27
    return words.astype("<u4").tobytes()


@pytest.mark.parametrize(
    ("storage", "data"),
    [
        (8, np.diff(II, prepend=0).astype(np.int8).tobytes()),
        (61, II.astype(">i2").tobytes()),
        (160, (II + 32768).astype("<u2").tobytes()),
        (310, pack_ten_bits(II, 310)),
        (311, pack_ten_bits(II, 311)),
        ("16+5", bytes(5) + pack(II)),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_the_formats_that_wfdb_only_reads(tmp_path, storage, data):
    header = write(tmp_path, a_hea=f"a 1 250 747\na.dat {storage} 200 10 0 0 0 0 II", a_dat=data)
    np.testing.assert_allclose(assert_as_wfdb_reads(header).trace("II"), in_mv(II))


def test_signals_in_two_files_one_of_them_skewed(tmp_path):
    text = "a 2 250 747\na.dat 16 200 16 0 0 0 0 II\na.xyz 16:3 200 16 0 0 0 0 V5"
    header = write(tmp_path, a_hea=text, a_dat=pack(II), a_xyz=pack(V5))
    np.testing.assert_allclose(assert_as_wfdb_reads(header).trace("V5")[:-3], in_mv(V5[3:]))
    assert [path.name for path in list_files(tmp_path / "a.xyz")] == ["a.hea", "a.dat", "a.xyz"]


def test_an_ecg_among_slower_signals_keeps_its_own_rate(tmp_path):
    frames = np.column_stack([np.arange(249), II.reshape(-1, 3), np.arange(249)])
    text = "a 3 125 249\na.dat 16 10/mmHg 16 0 0 0 0 ABP\na.dat 16x3 0.2/uV 16 0 0 0 0 II\na.dat 16 0 16 0 0 0 0 RESP"
    record = read_record(write(tmp_path, a_hea=text, a_dat=pack(frames)))
    assert (record.leads, record.rate_hz, record.calibrated) == (("II",), 375, True)
    np.testing.assert_allclose(record.trace("II"), in_mv(II))
    assert_says(record.warnings[0], "channels_left_out", labels=["ABP", "RESP"])


def test_segments_with_their_own_leads_and_gains_and_a_pause(tmp_path):
    header = write(
        tmp_path,
        a_hea="a/4 2 250 1594\nlayout 0\ns1 747\n~ 100\ns2 747",
        layout_hea="layout 2 250 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 V5",
        s1_hea="s1 2 250 747\ns1.dat 16 200/mV 16 0 0 0 0 V5\ns1.dat 16 200/mV 16 0 0 0 0 II",
        s1_dat=pack(np.column_stack([V5, II])),
        s2_hea="s2 1 250 747\ns2.dat 16 400(10)/mV 16 0 0 0 0 II",
        s2_dat=pack(2 * II + 10),
    )
    np.testing.assert_allclose(assert_as_wfdb_reads(header).trace("II"), in_mv([*II, *[np.nan] * 100, *II]))
    assert [path.name for path in list_files(header)] == ["a.hea", "layout.hea", "s1.hea", "s1.dat", "s2.hea", "s2.dat"]


def test_a_header_in_the_style_of_the_oldest_databases(tmp_path):
    signal = "100.dat 16 200 11 1024 995 -22131 0 ECG\r\n"
    text = f"100 2 360/360(0) 0 0:0:0 0/0/0\r\n{signal * 2}# 69 M 1085 1629 x1\r\n"
    record = read_record(write(tmp_path, **{"100_HEA": text, "100_DAT": pack(np.column_stack([II, V5]) + 1024)}))
    assert (len(set(record.leads)), record.rate_hz, record.age_years, record.sex) == (2, 360, 69, "male")
    np.testing.assert_allclose(record.samples_mv, in_mv([II, V5]))


def test_the_least_header_takes_wfdb_s_defaults_and_says_so(tmp_path):
    record = read_record(write(tmp_path, a_hea="a 1\na.dat 16", a_dat=pack(II)))
    assert (record.rate_hz, record.sample_count, record.calibrated) == (250, 747, False)
    assert record.warnings[0].code == "wfdb_rate_assumed"


def test_a_header_is_known_under_any_name(tmp_path):
    header, data = wfdb_pair()
    path = write(tmp_path, saved_txt=header, ecg_dat=data)
    np.testing.assert_allclose(read_record(path).trace("V5"), in_mv(COUNTS["V5"]))
    assert [file.name for file in list_files(path)] == ["saved.txt", "ecg.dat"]


@pytest.mark.parametrize("change", ["version 5", "doubles", "turned"])
def test_a_mat_file_that_was_saved_again_is_not_read_as_a_jumble(tmp_path, change):
    counts = np.array([II, V5], float if change == "doubles" else np.int16)
    version = "5" if change == "version 5" else "4"
    scipy.io.savemat(tmp_path / "a.mat", {"val": counts.T if change == "turned" else counts}, format=version)
    header = write(tmp_path, a_hea="a 2 250 747\n" + "".join(f"a.mat 16+24 200 16 0 0 0 0 {x}\n" for x in ("II", "V5")))
    with refused("wfdb_mat_misfit"):
        read_record(header)


@pytest.mark.parametrize("lines", ["a 1 250 747\n{}.dat 16 200", "a/1 1 250 747\n{} 747"])
@pytest.mark.parametrize("outside", ["../secret", "..\\secret", "{folder}/secret"])
def test_a_header_reaches_no_file_outside_its_folder(tmp_path, lines, outside):
    write(tmp_path, secret_hea="secret 1 250 747\nsecret.dat 16 200", secret_dat=pack(II))
    (tmp_path / "inner").mkdir()
    header = write(tmp_path / "inner", a_hea=lines.format(outside.format(folder=tmp_path)))
    with refused("wfdb_file_outside"):
        read_record(header)
    assert list_files(header) == [header]


def test_a_usual_record_is_read_without_importing_a_slow_package(tmp_path):
    header, data = wfdb_pair()
    script = (
        "import pathlib, sys; from services.formats import read_record; read_record(pathlib.Path(sys.argv[1]));"
        "print({'wfdb', 'pandas', 'pydicom', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write(tmp_path, ecg_hea=header, ecg_dat=data)]
    assert subprocess.check_output(command, text=True).strip() == "set()"
