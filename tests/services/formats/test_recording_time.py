"""The time of recording is read where a file states it, is never a reason to refuse one, and is not passed on."""

import json
from dataclasses import replace
from datetime import datetime

import pytest

from services.analysis import Analysis
from services.formats import WRITERS, write_record
from services.formats.tables.csv import write_csv
from services.summary import summarise
from tests import device_files as files

TEN = datetime(2020, 6, 1, 10)
II = files.ECG.trace("II")


def table(head, stamp=lambda _: ""):
    return (head + "".join(f"{stamp(k / files.RATE_HZ)}{x:.3f}\n" for k, x in enumerate(II))).encode()


def opensignals(**facts):
    device = {"sensor": ["ECG"], "label": ["A1"], "column": ["nSeq", "A1"], "sampling rate": files.RATE_HZ} | facts
    return table(f"# OpenSignals Text File Format\n# {json.dumps({'a': device})}\n# EndOfHeader\n", lambda _: "0\t")


def watch(line):
    return table(f'Geburtstag,1957-03-02\n{line}\nGerät,"Watch6,2"\nMessrate,512 Hertz\n\n')


@pytest.mark.parametrize("kind", files.BUILDERS)
def test_a_device_file_gives_its_time(read_bytes, kind):
    assert read_bytes(files.BUILDERS[kind]()).recorded_at == TEN


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        (b"10:0:0 01/06/2020", TEN),
        (b"9:05:07.25 1/6/2020", datetime(2020, 6, 1, 9, 5, 7, 250_000)),
        (b"10:0:0", None),
        (b"0:0:0 0/0/0", None),
        (b"0:0:0 01/01/1970", None),
        (b"25:0:0 01/06/2020", None),
        (b"23:59:59 31/12/9999", None),
    ],
)
def test_wfdb_s_base_time_needs_a_real_date(read_bytes, tmp_path, stamp, expected):
    header, data = files.wfdb_pair()
    (tmp_path / "ecg.dat").write_bytes(data)
    assert read_bytes(header.replace(b"10:0:0 01/06/2020", stamp)).recorded_at == expected


EDF, EDF_PLUS_DATE = files.edf(), b"Startdate 01-JUN-2020"
PLAIN_EDF = EDF.replace(EDF_PLUS_DATE, b" " * len(EDF_PLUS_DATE))
STATED = {
    "edf of this century": (PLAIN_EDF, TEN),
    "edf of the last": (PLAIN_EDF.replace(b"01.06.20", b"01.06.99"), TEN.replace(year=1999)),
    "edf anonymised": (PLAIN_EDF.replace(b"01.06.20", b"01.01.85"), None),
    "edf+ anonymised": (EDF.replace(b"01-JUN-2020", b"X X X X    "), None),
    "edf without such a day": (PLAIN_EDF.replace(b"01.06.20", b"31.06.20"), None),
    "dicom acquisition first": (
        files.dicom(AcquisitionDateTime="20200601100512+0200"),
        datetime(2020, 6, 1, 10, 5, 12),
    ),
    "dicom date alone": (files.dicom(StudyTime=""), None),
    "dicom undecodable": (files.dicom().replace(b"TM\4\x001000", b"FD\4\x001000"), None),
    "aecg series first": (
        files.aecg(files.aecg_set(head="20200601100512.5")),
        datetime(2020, 6, 1, 10, 5, 12, 500_000),
    ),
    "aecg series blanked": (files.aecg(files.aecg_set(head="")), TEN),
    "muse blanked": (files.muse().replace(b"06-01-2020", b"XX-XX-XXXX"), None),
    "opensignals": (opensignals(date="2020-6-1", time="10:0:0.0"), TEN),
    "opensignals without": (opensignals(), None),
    "watch": (watch("Aufzeichnungsdatum,2020-06-01 10:00:00 +0200"), TEN),
    "watch without": (watch("Aufzeichnungsdatum,"), None),
    "column": (table("time,II\n", lambda t: f"2020-06-01T10:00:{t:06.3f},"), TEN),
    "column with the day or month first": (table("time,II\n", lambda t: f"01/06/2020 10:00:{t:06.3f},"), None),
    "column of twelve hours": (table("time,II\n", lambda t: f"2020-06-01 10:00:{t:06.3f} PM,"), None),
    "column of one date": (table("t,born,II\n", lambda t: f"{t:.3f},1957-03-02 08:00:00,"), None),
}


@pytest.mark.parametrize("case", STATED)
def test_only_a_time_that_is_clearly_stated_is_taken(read_bytes, case):
    content, expected = STATED[case]
    assert read_bytes(content).recorded_at == expected


def test_the_time_reaches_no_export_summary_or_repr(read_bytes, tmp_path):
    def give_out(record, folder):
        folder.mkdir()
        for suffix in WRITERS:
            write_record(record, folder / f"a{suffix}")
        write_csv(record, folder / "described.csv", described=True)
        return {x.name: x.read_bytes() for x in folder.iterdir()}, summarise(Analysis(record)), repr(record)

    record = read_bytes(files.muse())
    assert record.recorded_at == TEN
    assert give_out(record, tmp_path / "timed") == give_out(replace(record, recorded_at=None), tmp_path / "untimed")
