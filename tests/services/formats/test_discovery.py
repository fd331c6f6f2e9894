import io
import stat
import zipfile

import numpy as np
import openpyxl
import pytest

from services.errors import UnreadableFileError
from services.formats import archive, read_record
from services.formats.discovery import find_contents, find_recordings
from services.messages import Message
from tests import device_files as files
from tests.refusals import refused

HEADER, DATA = files.wfdb_pair()
ATC = files.atc()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as opened:
        for name, content in members.items() if isinstance(members, dict) else members:
            opened.writestr(name, content)
    return packed.getvalue()


def lock(content, count):
    """Marks the first members as encrypted."""
    return content.replace(b"PK\1\2\x14\3\x14\0\0\0", b"PK\1\2\x14\3\x14\0\1\0", count)


@pytest.fixture
def outcomes(tmp_path):
    """What reading each recording of a zip gives, by name."""

    def read(path):
        try:
            return read_record(path).leads
        except UnreadableFileError as error:
            return error.code

    def unpack(content):
        (scratch := tmp_path / "one" / "scratch").mkdir(parents=True)
        (tmp_path / "upload").write_bytes(content)
        found = {path.name: read(path) for path in find_recordings([tmp_path / "upload"], scratch)}
        assert {x.name for x in tmp_path.rglob("*") if scratch not in x.parents} == {"one", "scratch", "upload"}
        assert not any(x.is_symlink() for x in scratch.rglob("*"))
        return found

    return unpack


def database():
    book = openpyxl.Workbook()
    for row in [("FileName", "Rhythm"), ("ecg", "SR"), ("IM0001", "AFIB")]:
        book.active.append(row)
    book.save(labels := io.BytesIO())
    np.save(array := io.BytesIO(), files.ECG.samples_mv)
    recordings = {
        "IM0001": files.dicom(),
        "a.ECG": files.scp(),
        "array.npy": array.getvalue(),
        "b.txt": files.muse(),
        "broken.edf": b"",
        "deep/ecg.hea": HEADER,
        "mortara.xml": b"<ECG ACQUISITION_TIME='1'><CHANNEL/></ECG>",
        "orphan.dat": DATA,
    }
    side_files = {
        "Patients.xlsx": labels.getvalue(),
        "labels.csv": b"record,dx\necg,164889003\n",
        "deep/ecg.dat": DATA,
        "deep/ecg.hea-": HEADER,
        "deep/ecg.atr": bytes(range(256)),
        "RECORDS": b"".join(b"%d\n" % k for k in range(100, 900)),
        "DICOMDIR": files.dicom([]),
        "v102_changelog.txt": b"Version 1.0.2 corrects 3 labels.\nNothing else changed.\n",
        "statements.csv": b",description,form\n" + b"NDT,non-diagnostic T abnormalities,1.0\n" * 9,
        "example.py": b"import wfdb\nrate = 100\n",
        "index.html": b"<html><body>ECG</body></html>",
        "restecg.xsd": b"<xs:schema><xs:element name='RestingECG'/></xs:schema>",
        "metadata.xml": b"<resource><title>A database</title></resource>",
        "protocol.docx": zipped({"word/ecg.csv": b"1"}),
        "plot.png": b"\x89PNG\r\n\x1a\n" + bytes(99),
        "__MACOSX/._a.ECG": ATC,
        ".git/copy": ATC,
    }
    return recordings, side_files


@pytest.mark.parametrize("packed", [False, True])
def test_a_database_gives_its_recordings_by_content_and_its_label_tables(tmp_path, packed):
    recordings, side_files = database()
    members = {"db.zip": zipped(recordings | side_files)} if packed else recordings | side_files
    for name, content in members.items():
        (tmp_path / "db" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "db" / name).write_bytes(content)
    found = find_contents([tmp_path / "db"], tmp_path)
    assert [path.name for path in found.recordings] == [name.split("/")[-1] for name in recordings]
    assert [path.name for path in found.label_tables] == ["Patients.xlsx", "labels.csv"]


def test_named_files_are_given_back_except_those_of_a_named_header(tmp_path):
    named = {"ecg.dat": DATA, "other.hea": HEADER, "plot.png": b"\x89PNG", "labels.csv": b"record,dx\nA1,164889003\n"}
    for name, content in named.items():
        (tmp_path / name).write_bytes(content)
    paths = [tmp_path / name for name in [*named, "missing"]]
    assert list(find_recordings(paths, tmp_path)) == paths[1:]
    assert find_contents(paths, tmp_path).label_tables == [tmp_path / "labels.csv"]


def test_a_record_of_segments_is_one_recording(outcomes):
    found = outcomes(zipped({"all.hea": "all/2 8 250 1500\necg 750\necg 750", "ecg.hea": HEADER, "ecg.dat": DATA}))
    assert list(found) == ["all.hea"]


@pytest.mark.parametrize("name", ["../bad.atc", "a/../../../bad.atc", "..\\bad.atc", "{}/bad.atc", "C:/bad.atc"])
def test_a_member_that_leads_outside_is_reported_and_the_rest_are_read(outcomes, tmp_path, name):
    found = outcomes(zipped({name.format(tmp_path): ATC, "good.atc": ATC}))
    assert found.pop("bad.atc") == "zip_member_outside"
    assert found == {"good.atc": ("I",)}


def test_locked_linked_damaged_and_misnamed_members_are_each_reported(outcomes):
    link = zipfile.ZipInfo("link.atc")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    members = {"locked.atc": ATC, link: "../../upload", "bad.csv": "spoilt", "x" * 300 + ".atc": ATC, "good.atc": ATC}
    found = outcomes(lock(zipped(members, zipfile.ZIP_STORED), 1).replace(b"spoilt", b"SPOILT"))
    assert found.pop("good.atc") == ("I",)
    assert found == {
        "locked.atc": "zip_member_locked",
        "link.atc": "zip_member_link",
        "bad.csv": "zip_member_damaged",
        "x" * 50 + ".atc": "zip_member_damaged",
    }


@pytest.mark.parametrize(
    "note",
    ['["a", "{x.__class__}", {"x": 1}]', '["a", "{x:999999999}", {"x": 1}]', '["a", "{x:,}", {"x": null}]', "[" * 400],
)
def test_a_file_that_poses_as_a_note_formats_nothing(read_bytes, tmp_path, note):
    real = archive.leave_note(tmp_path, "a", Message("zip_too_deep", "{depth:,} deep", depth=2))
    with refused("zip_too_deep", depth=2):
        read_record(real)
    with refused("file_damaged"):
        read_bytes(real.read_bytes().partition(b"[")[0] + note.encode())


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (lock(zipped({"a.atc": ATC, "b.atc": ATC}), 2), "zip_locked"),
        (zipped({"a.atc": ATC})[:-30], "zip_damaged"),
        (zipped({"README": "Nothing here"}), "zip_without_recording"),
        (zipped({}), "zip_without_recording"),
    ],
    ids=["locked", "cut", "prose", "empty"],
)
def test_a_zip_that_gives_nothing_says_why(outcomes, content, reason):
    assert outcomes(content)["upload"] == reason


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_other_ways_of_packing(outcomes, method):
    assert outcomes(zipped({"folder\\a.atc": ATC}, method)) == {"a.atc": ("I",)}


def test_a_zip_in_a_zip_is_opened_and_a_third_is_not(outcomes):
    found = outcomes(zipped({"inner.zip": zipped({"a.atc": ATC, "third.zip": zipped({"b.atc": ATC})})}))
    assert found.pop("third.zip") == "zip_too_deep"
    assert found == {"a.atc": ("I",)}


def test_inner_zips_count_towards_the_outer_one_s_limit(outcomes, monkeypatch):
    monkeypatch.setattr(archive, "MAX_ARCHIVE_FILES", 5)
    found = outcomes(zipped({f"{x}.zip": zipped({f"{x}1": ATC, f"{x}2": ATC}) for x in "ab"}))
    assert found.pop("b.zip") == "zip_too_many_files"
    assert list(found) == ["a1", "a2"]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_two_members_of_one_name_are_both_kept(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped([("a", ATC), ("a", files.scp())]))
    assert sorted(len(read_record(x).leads) for x in find_recordings([tmp_path / "a.zip"], tmp_path)) == [1, 12]


@pytest.mark.parametrize("first", ["wfdb", *files.BUILDERS])
def test_an_uncompressed_zip_is_not_taken_for_its_first_member(outcomes, first):
    members = {"ecg.hea": HEADER, "ecg.dat": DATA} if first == "wfdb" else {"first": files.BUILDERS[first]()}
    found = outcomes(zipped(members | {"second.atc": ATC}, zipfile.ZIP_STORED))
    assert [type(leads) for leads in found.values()] == [tuple, tuple]
