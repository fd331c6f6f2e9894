"""What holds for every device format, and the variants of DICOM, ATC and the three kinds of XML."""

import base64
import logging
import re

import numpy as np
import pydicom
import pytest
import sierraecg

from services.errors import UnreadableFileError
from services.formats.channel_names import PRESSURE
from services.leads import LIMB_LEADS, TWELVE_LEADS
from tests import device_files as files
from tests.device_files import BUILDERS, COUNTS, EIGHT, RATE_HZ, in_mv
from tests.refusals import list_codes, refused


def assert_holds(record, leads):
    assert (record.rate_hz, record.calibrated) == (RATE_HZ, True)
    for lead, counts in leads.items():
        np.testing.assert_allclose(record.trace(lead), in_mv(counts), atol=1e-9)


@pytest.mark.parametrize("name", ["recording", "recording.csv", "recording.DCM"])
@pytest.mark.parametrize("kind", BUILDERS)
def test_a_device_file_is_known_by_its_content(read_bytes, kind, name):
    record = read_bytes(BUILDERS[kind](), name)
    assert_holds(record, EIGHT)
    assert (record.name, record.leads, record.warnings) == ("recording", TWELVE_LEADS, ())
    assert (record.age_years, record.sex) == ((None, None) if kind == "atc" else (63, "female"))


@pytest.mark.parametrize("kind", BUILDERS)
def test_half_a_file_is_refused(read_bytes, kind):
    content = BUILDERS[kind]()
    with pytest.raises(UnreadableFileError) as caught:
        read_bytes(content[: len(content) // 4 * 2])
    assert caught.value.code.endswith(("_truncated", "_incomplete", "_damaged"))


@pytest.mark.parametrize(
    ("content", "looks_like"),
    [
        (b"", "file_empty"),
        (b"%PDF-1.7\n1 0 obj", "picture_file"),
        (b"\x1f\x8b\x08\0" + bytes(40), "other_archive"),
        (b"<!DOCTYPE html><html><body>404</body></html>", "web_page"),
        (b'<?xml version="1.0"?><CardiologyXML><Data>1,2,3</Data></CardiologyXML>', "xml_unknown"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12", "lfs_pointer"),
        (bytes(range(256)) * 9, "binary_unknown"),
    ],
)
def test_what_is_no_recording_is_told_what_it_looks_like(read_bytes, content, looks_like):
    with refused(looks_like):
        read_bytes(content)


@pytest.mark.parametrize("name", ["table.edf", "table.hea", "table.xml", "table.dat"])
def test_a_table_is_read_under_a_device_s_extension(read_bytes, name):
    rows = "".join(f"{k / RATE_HZ},{mv}\n" for k, mv in enumerate(in_mv(COUNTS["II"])))
    assert_holds(read_bytes(f"time,II (mV)\n{rows}".encode(), name), {"II": COUNTS["II"]})


@pytest.mark.parametrize("count", [1, 6])
def test_kardia_has_one_lead_or_six(read_bytes, count):
    leads = {lead: COUNTS[lead] for lead in LIMB_LEADS[:count]}
    record = read_bytes(files.atc(leads))
    assert_holds(record, leads)
    assert (record.leads, record.derived) == (LIMB_LEADS[:count], ())


def test_kardia_s_checksum_guards_the_samples_and_not_the_anonymised_details(read_bytes):
    assert read_bytes(files.atc().replace(b"Quixote", b"Nobody ")).leads == ("I",)
    with refused("atc_checksum"):
        read_bytes(files.atc().replace(files.pack(COUNTS["I"][:9]), bytes(18)))


@pytest.mark.parametrize("syntax", [pydicom.uid.ImplicitVRLittleEndian, pydicom.uid.DeflatedExplicitVRLittleEndian])
def test_dicom_in_another_transfer_syntax(read_bytes, syntax):
    assert_holds(read_bytes(files.dicom(syntax=syntax)), EIGHT)


def test_dicom_with_the_high_byte_first(read_bytes):
    swapped = {lead: x.astype("<i2").byteswap() for lead, x in EIGHT.items()}
    assert_holds(read_bytes(files.dicom([files.dicom_group(swapped)], syntax=pydicom.uid.ExplicitVRBigEndian)), EIGHT)


def test_dicom_without_its_preamble(read_bytes):
    content = files.dicom(syntax=pydicom.uid.ImplicitVRLittleEndian)
    assert_holds(read_bytes(content[132:]), EIGHT)
    assert_holds(read_bytes(content[content.index(b"\x08\0\x16\0") :]), EIGHT)


def test_dicom_s_rhythm_is_found_among_median_beats_and_a_longer_pressure(read_bytes):
    median = files.dicom_group({lead: x[:300] for lead, x in COUNTS.items()}, MultiplexGroupTimeOffset=0)
    pressure = files.dicom_group({"ABP": np.arange(2000)}, unit="mm[Hg]")
    rhythm = files.dicom_group({"II": COUNTS["II"]}, MultiplexGroupTimeOffset=0)
    record = read_bytes(files.dicom([median, pressure, rhythm]))
    assert record.leads == ("II",)
    assert_holds(record, {"II": COUNTS["II"]})
    with refused("no_ecg_channel", kind=PRESSURE):
        read_bytes(files.dicom([pressure]))


def test_dicom_s_padding_is_a_gap(read_bytes):
    group = files.dicom_group({"II": np.append(COUNTS["II"], [-32768] * 50)})
    group.add_new("WaveformPaddingValue", "OW", files.pack([-32768]))
    assert np.flatnonzero(np.isnan(read_bytes(files.dicom([group])).trace("II"))).tolist() == list(range(750, 800))


def test_a_dicom_image_is_no_waveform(read_bytes):
    with refused("dicom_no_waveform"):
        read_bytes(files.dicom([]))


@pytest.mark.parametrize(("stated", "years"), [("018M", 1.5), ("040Y", 40), ("000Y", 63), ("999Y", 63)])
def test_a_stated_age_comes_before_the_dates_unless_it_is_a_blank(read_bytes, stated, years):
    assert read_bytes(files.dicom(PatientAge=stated)).age_years == years


def test_pydicom_s_complaints_quote_no_patient(read_bytes, caplog, recwarn):
    caplog.set_level(logging.DEBUG)
    content = files.dicom(PatientAge="063Y").replace(b"19570302", b"Quixote ").replace(b"1.2.3\0", b"7741X\0")
    assert read_bytes(content).age_years == 63
    assert not re.search("Quixote|7741", caplog.text + " ".join(str(x.message) for x in recwarn))


FIRST, SECOND = {"I": COUNTS["I"]}, {"V1": COUNTS["V1"]}
IN_TURN = {
    "aecg": lambda: files.aecg(files.aecg_set(FIRST, "20200601095959.5") + files.aecg_set(SECOND, "20200601100002.5")),
    "muse": lambda: b"Offset>3000<".join(files.muse(FIRST | SECOND).rsplit(b"Offset>0<", 1)),
    "dicom": lambda: files.dicom(
        [files.dicom_group(FIRST, MultiplexGroupTimeOffset=0), files.dicom_group(SECOND, MultiplexGroupTimeOffset=3000)]
    ),
}


@pytest.mark.parametrize("kind", IN_TURN)
def test_leads_recorded_in_turn_keep_their_times(read_bytes, kind):
    record, gap = read_bytes(IN_TURN[kind]()), np.full(750, np.nan)
    assert_holds(record, {"I": [*COUNTS["I"], *gap], "V1": [*gap, *COUNTS["V1"]]})
    assert record.warnings[0].code == "leads_in_turn"
    assert record.lead_spans_s == {"I": (0, 3), "V1": (3, 6)}


@pytest.mark.parametrize(
    ("kind", "content"), [("muse", files.muse({})), ("aecg", files.aecg(""))], ids=["muse", "aecg"]
)
def test_median_beats_alone_are_no_recording(read_bytes, kind, content):
    with refused(f"{kind}_no_rhythm"):
        read_bytes(content)


def test_muse_from_a_server_with_decimal_commas_and_an_exponent(read_bytes):
    content = files.muse().replace(b">5.00<", b">5,00<").replace(b">250<", b">25<").replace(b"nent>0<", b"nent>1<")
    assert_holds(read_bytes(content), EIGHT)


def test_muse_says_when_a_lead_fails_its_checksum(read_bytes):
    assert list_codes(read_bytes(re.sub(rb"CRC32>\d+", b"CRC32>7", files.muse()))) == ["muse_checksum"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "gb18030", "cp1252"])
def test_xml_is_read_whatever_encoding_it_has_or_declares(read_bytes, encoding):
    text = "\n" + files.muse().decode("latin-1").replace("ISO-8859-1", "GB2312").replace("Quixote", "Qui\x02xote")
    assert_holds(read_bytes(text.encode(encoding)), EIGHT)


def test_aecg_s_inverted_avr_is_turned_back(read_bytes):
    record = read_bytes(files.aecg(files.aecg_set({"V1": COUNTS["V1"], "aVRneg": -COUNTS["aVR"]})))
    assert_holds(record, {"aVR": COUNTS["aVR"]})


def test_a_word_among_aecg_s_digits_is_damage(read_bytes):
    with refused("file_damaged"):
        read_bytes(files.aecg().replace(b"\n</digits>", b" oops 1 2</digits>"))


def test_philips_leads_are_those_that_sierraecg_decodes(tmp_path, read_bytes):
    record = read_bytes(files.sierra(), "ecg.xml")
    assert_holds(record, COUNTS)
    assert_holds(record, {lead.label: lead.samples for lead in sierraecg.read_file(str(tmp_path / "ecg.xml")).leads})


def test_philips_without_compression_has_its_limb_leads_as_they_are(read_bytes):
    counts = np.concatenate(list(COUNTS.values()))
    for coding, text in [
        ("Plain", " ".join(map(str, counts))),
        ("Base64", base64.b64encode(files.pack(counts)).decode()),
    ]:
        assert_holds(read_bytes(files.sierra(coding=f'dataencoding="{coding}"', text=text)), COUNTS)
    with refused("sierra_encoding_unknown"):
        read_bytes(files.sierra(coding='dataencoding="Base64" compression="Other"'))
