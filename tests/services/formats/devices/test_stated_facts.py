"""DICOM's groups and statuses, WFDB's faulty headers, ISHNE and AcqKnowledge; and files that are called by name."""

import json
import struct
import zlib

import numpy as np
import pytest

from services.formats import limits, list_files
from services.formats.discovery import find_recordings
from services.leads import TWELVE_LEADS
from tests import device_files as files
from tests.device_files import COUNTS, EIGHT, RATE_HZ, in_mv
from tests.refusals import list_codes, refused

LIMBS = {lead: COUNTS[lead] for lead in ("I", "II")}
CHEST = {lead: COUNTS[lead] for lead in TWELVE_LEADS[6:]}
HEADER, DATA = files.wfdb_pair()
RUN_TOGETHER = HEADER.replace(b" 10:0:0 01/06/2020\necg.dat 16 2", b"")


def assert_whole(record, codes=()):
    assert (record.leads, record.rate_hz, list_codes(record)) == (TWELVE_LEADS, RATE_HZ, list(codes))
    for lead, counts in EIGHT.items():
        np.testing.assert_allclose(record.trace(lead), in_mv(counts), atol=1e-9)


def with_status(status, marked=range(8)):
    group = files.dicom_group()
    for k in marked:
        group.ChannelDefinitionSequence[k].ChannelStatus = status
    return files.dicom([group])


@pytest.mark.parametrize("elements", [{}, {"WaveformOriginality": "DERIVED", "MultiplexGroupTimeOffset": 0}])
def test_every_group_of_leads_is_kept(read_bytes, elements):
    median = files.dicom_group({lead: 2 * x[:300] for lead, x in COUNTS.items()})
    assert_whole(read_bytes(files.dicom([files.dicom_group(LIMBS), median, files.dicom_group(CHEST, **elements)])))


def test_untimed_groups_of_other_beats_are_not_laid_over_each_other(read_bytes):
    later = {lead: np.roll(x, 80) for lead, x in CHEST.items()}
    record = read_bytes(files.dicom([files.dicom_group(LIMBS), files.dicom_group(later)]))
    assert (record.leads, list_codes(record)[0]) == (TWELVE_LEADS, "dicom_groups_untimed")
    assert not np.isfinite(record.trace("II") + record.trace("V1")).any()


@pytest.mark.parametrize(
    ("status", "calibrated", "codes"),
    [
        ("OK", True, []),
        ("QUESTIONABLE", True, ["dicom_questionable"]),
        (["UNCALIBRATED", "TEST DATA"], False, ["dicom_test_data", "dicom_uncalibrated", "converter_counts"]),
    ],
)
def test_a_channels_status_is_honoured(read_bytes, status, calibrated, codes):
    record = read_bytes(with_status(status))
    assert (record.calibrated, list_codes(record)) == (calibrated, codes)


def test_one_uncalibrated_lead_gives_no_voltages(read_bytes):
    assert not read_bytes(with_status("UNCALIBRATED", [3])).calibrated


def test_a_disconnected_lead_is_left_out_unless_asked_for(read_bytes):
    record = read_bytes(content := with_status("DISCONNECTED", [2]))
    assert (set(TWELVE_LEADS) - set(record.leads), list_codes(record)) == ({"V1"}, ["dicom_leads_unusable"])
    assert list_codes(read_bytes(content, leads=("V1",))) == ["dicom_questionable"]
    with refused("dicom_all_unusable"):
        read_bytes(with_status("INVALID"))
    assert_whole(read_bytes(with_status("INVALID"), stored=True), ["dicom_questionable"])


@pytest.mark.parametrize("name", [b"beats/ecg", b"a/b/ecg", b"beats/100"])
def test_a_folder_in_a_headers_names_is_passed_over(read_bytes, tmp_path, name):
    (tmp_path / "ecg.dat").write_bytes(DATA)
    assert_whole(read_bytes(HEADER.replace(b"ecg ", name + b" ").replace(b"ecg.dat", b"beats/ecg.dat"), "ecg.hea"))
    assert [x.name for x in list_files(tmp_path / "ecg.hea")] == ["ecg.hea", "ecg.dat"]


def test_lines_that_run_together_are_mended_only_if_the_others_agree(read_bytes, tmp_path):
    (tmp_path / "ecg.dat").write_bytes(DATA)
    assert_whole(read_bytes(RUN_TOGETHER, "ecg.hea"), ["wfdb_header_mended"])
    with refused("wfdb_header_damaged"):
        read_bytes(RUN_TOGETHER.replace(b"200/mV", b"400/mV", 1), "ecg.hea")


def test_ishne_may_count_all_leads_samples_and_marks_lead_faults(read_bytes):
    assert_whole(read_bytes(files.ishne(claimed=8 * len(COUNTS["I"]))))
    record = read_bytes(files.ishne({"a": np.r_[-32768, COUNTS["I"][1:]], "b": COUNTS["II"]}, step_nv=-9))
    assert (np.isnan(record.samples_mv).sum(axis=1).tolist(), record.calibrated) == ([1, 0], False)


@pytest.mark.parametrize(("order", "markers"), [("<", 0), (">", 0), ("<", 2**31 - 1)])
def test_acqknowledge_is_read(read_bytes, order, markers):
    assert_whole(read_bytes(files.acq(order=order, markers=markers)))


def test_acqknowledge_gives_the_ecg_among_slower_channels(read_bytes):
    content = files.acq([("RSP100C", "Volts", COUNTS["I"][::2]), ("ECG100C", "mV", COUNTS["II"])])
    np.testing.assert_allclose(read_bytes(content).samples_mv, [in_mv(COUNTS["II"])], atol=1e-9)
    with refused("acq_truncated"):
        read_bytes(content[:-1000])


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("a.hea", b"?\n" + HEADER.split(b"\n", 1)[1], "wfdb_header_damaged"),
        ("a.txt", b"?\n" + HEADER.split(b"\n", 1)[1], "wfdb_header_damaged"),
        ("a.rec", files.edf()[:200], "file_damaged"),
        ("a.dat", files.pack(COUNTS["II"] % 60 + 65), "wfdb_header_missing"),
        ("a.json", json.dumps({lead: x.tolist() for lead, x in LIMBS.items()}, indent=1).encode(), "json_unknown"),
        ("a.acq", bytes(range(256)), "file_damaged"),
        ("a.h5", bytes(range(256)), "hdf5_damaged"),
        ("a.adicht", bytes(range(256)), "format_unsupported"),
        ("a.vhdr", b"Brain Vision Data Exchange Header File Version 1.0\n", "format_unsupported"),
        ("a.ann", b"ANN  1.0" + files.ishne()[8:], "ishne_annotations"),
    ],
    ids=range(10),
)
def test_a_damaged_or_unsupported_file_is_called_what_it_is(read_bytes, name, content, code):
    with refused(code):
        read_bytes(content, name)


def test_new_and_unsupported_recordings_are_found_in_a_folder(tmp_path):
    contents = {"a.ecg": files.ishne(), "b": files.acq(), "c.gdf": b"GDF 2.20\0\1\2", "d.json": b'{"name": "x"}'}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    assert [x.name for x in find_recordings([tmp_path], tmp_path)] == ["a.ecg", "b", "c.gdf"]


def test_json_of_one_column_reads_as_a_table(read_bytes):
    content = json.dumps({"fs": 250, "ecg": in_mv(COUNTS["II"]).tolist()}, indent=1).encode()
    np.testing.assert_allclose(read_bytes(content, "a.json", rate_hz=RATE_HZ).samples_mv, [in_mv(COUNTS["II"])])


def packed_acq(samples):
    """AcqKnowledge 3.8, whose compressed samples follow the markers and the journal."""
    head = bytearray(files.acq([("ECG", "mV", COUNTS["II"])])[:2260])
    head[2], head[1936] = 41, 1  # the revision, and that it is compressed
    packed = zlib.compress(samples)
    return head + bytes(8) + b"\x44\x33\x22\x11" + bytes(6 + 38 + 56) + struct.pack("<i", len(packed)) + packed


def test_compressed_acqknowledge_is_read_within_the_limits(read_bytes, monkeypatch):
    record = read_bytes(packed_acq(files.pack(COUNTS["II"] + 100)))
    np.testing.assert_allclose(record.samples_mv, [in_mv(COUNTS["II"])], atol=1e-9)
    monkeypatch.setattr(limits, "SMALL_BYTES", 10**6)
    with refused("expands_too_much"):
        read_bytes(packed_acq(bytes(10**7)))
