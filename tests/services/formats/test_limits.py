"""Files that ask for far too much, and day-long ones that do not, each read in a process with little memory."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pydicom
import pytest

from services.formats import limits
from tests import device_files as files
from tests.refusals import refused

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")

DAY_S, HOLTER_HZ = 86_400, 250
CAPPED_READER = """
import json, pathlib, resource, sys, tempfile
import defusedxml.ElementTree, pydicom, sierraecg
from services.errors import UnreadableFileError
from services.formats import read_record
from services.formats.discovery import find_recordings

in_use = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + int(sys.argv[2]),) * 2)
outcomes = {}
with tempfile.TemporaryDirectory() as scratch:
    for path in find_recordings([pathlib.Path(sys.argv[1])], pathlib.Path(scratch)):
        try:
            outcomes[path.name] = read_record(path).duration_s
        except UnreadableFileError as error:
            message = error.message.values.get("cause", error.message)
            outcomes[path.name] = [message.code, *message.values.values()]
print(json.dumps(outcomes))
"""


def read_capped(folder, spare_bytes):
    return json.loads(subprocess.check_output([sys.executable, "-c", CAPPED_READER, folder, str(spare_bytes)]))


def write_sparse(path, start, size_bytes):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(size_bytes)


def deflate_zeros(megabytes):
    packer = zlib.compressobj(wbits=-15)
    return (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)) * megabytes + packer.flush()


def zip_of(data, claimed_bytes, method=zipfile.ZIP_DEFLATED, copies=1):
    """A zip whose one packed member is listed so many times, with the size that it claims."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("zeros.csv", data)
        archive.filelist[0].compress_type, archive.filelist[0].file_size = method, claimed_bytes
    content = packed.getvalue()
    start, end = content.rindex(b"PK\1\2"), content.rindex(b"PK\5\6")
    listing = content[start:end] * copies
    return content[:start] + listing + b"PK\5\6" + struct.pack("<4HIIH", 0, 0, 1, 1, len(listing), start, 0)


def greedy_files(folder):
    """By name, the content, and the code and some values of its refusal."""
    header, data = files.wfdb_pair()
    (folder / "ecg.dat").write_bytes(data)
    (folder / "secret").write_text(files.NAME)
    deflated = files.dicom(syntax=pydicom.uid.DeflatedExplicitVRLittleEndian)
    meta = deflated[: 144 + struct.unpack_from("<I", deflated, 140)[0]]
    laughs = '<!ENTITY a0 "ha">' + "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(10))
    xml = "<!DOCTYPE RestingECG [{}]><RestingECG>{}</RestingECG>"
    far = files.aecg_set(head="20200601100000") + files.aecg_set(head="20200603100000")
    return {
        "claims.hea": (header.replace(b" 750", b" 400000000"), ["wfdb_truncated", 750, 400_000_000]),
        "channels.hea": (header.replace(b"ecg 8", b"ecg 99999999"), ["too_many_channels", 99_999_999]),
        "flac.hea": (header.replace(b" 750", b" 40000000").replace(b"dat 16", b"dat 516"), ["mostly_gaps", 100]),
        "skew.hea": (header.replace(b"dat 16", b"dat 16:60000000"), ["file_damaged"]),
        "part.hea": (header, None),
        "pause.hea": (b"pause/2 8 250\npart 750\n~ 70000000", ["mostly_gaps", 100]),
        "pieces.hea": (b"pieces/70000 8 250\n" + b"part 1\n" * 70000, ["wfdb_too_many_segments"]),
        "repeats.hea": (b"repeats/20000 8 250\n" + b"part 750\n" * 20000, ["mostly_gaps", 100]),
        "claims.edf": (files.edf(claimed=99_999_999), ["edf_truncated", 3, 99_999_999]),
        "pause.edf": (files.edf(onsets_s=[0, 1, 10**9]), ["recording_too_long", 14]),
        "claims.dcm": (files.dicom([files.dicom_group(NumberOfWaveformSamples=2**32 - 1)]), ["dicom_truncated"]),
        "inflates.dcm": (meta + deflate_zeros(2000), ["expands_too_much", 100]),
        "claims.atc": (files.atc().replace(b"ecg \xdc\5\0\0", b"ecg \xff\xff\xff\xff"), ["atc_truncated"]),
        "claims.scp": (
            files.scp({"II": files.COUNTS["II"]}, sections={3: b"\1\4\1\0\0\0\0\0\0\x20\2"}),
            ["scp_samples_miscounted"],
        ),
        "claims.xml": (files.sierra(version="1.03").replace(b'"3000"', b'"90000000"'), ["sierra_too_large"]),
        "pause.xml": (files.aecg(far), ["mostly_gaps", 100]),
        "laughs.xml": (xml.format(laughs, "&a10;").encode(), ["xml_entities"]),
        "outside.xml": (
            xml.format(f'<!ENTITY a SYSTEM "{(folder / "secret").as_uri()}">', "&a;").encode(),
            ["xml_entities"],
        ),
        "defaults.xml": (
            xml.format(f'<!ATTLIST a b CDATA "{"x" * 10**5}">', "<a/>" * 10**5).encode(),
            ["xml_entities"],
        ),
        "deep.xml": (b"<RestingECG>" + b"<a>" * 10**6, ["xml_too_large", 1_000_000, 200]),
        "expands.zip": (zip_of(deflate_zeros(2000), 2000 * 2**20), ["expands_too_much", 100]),
        "overlaps.zip": (zip_of(deflate_zeros(50), 50 * 2**20, copies=5000), ["unpacks_too_large", 32]),
        "many.zip": (zip_of(b"", 0, zipfile.ZIP_STORED, copies=250_001), ["zip_too_many_files", 250_000]),
        "lies.zip": (zip_of(deflate_zeros(2000), 1000), None),
        "zeros.csv": (None, ["zip_member_damaged"]),
    }


def test_what_asks_for_too_much_is_refused_for_that_reason_within_100_mb(tmp_path):
    cases = greedy_files(tmp_path)
    for name, (content, _) in cases.items():
        if content:
            (tmp_path / name).write_bytes(content)
    write_sparse(tmp_path / "huge.edf", files.edf(), limits.MAX_FILE_BYTES + 1)
    reasons = {name: reason for name, (_, reason) in cases.items() if reason} | {"huge.edf": ["file_too_large", 4]}
    outcomes = read_capped(tmp_path, 100_000_000)
    assert outcomes.keys() == reasons.keys()
    assert {name: outcomes[name] for name, reason in reasons.items() if not {*reason} <= {*outcomes[name]}} == {}


def test_a_day_of_one_lead_needs_little_more_than_its_samples_and_is_refused_kindly_with_less(tmp_path):
    count, trace = DAY_S * HOLTER_HZ, files.COUNTS["II"]
    (tmp_path / "day.hea").write_text(f"day 1 {HOLTER_HZ} {count}\nday.dat 16 200 16 0 0 0 0 II")
    write_sparse(tmp_path / "day.dat", files.pack(trace), 2 * count)
    write_sparse(tmp_path / "day.edf", files.edf([("II", "uV", trace)], claimed=DAY_S), 512 + 2 * count)
    sample_bytes = count * np.float32().nbytes
    assert read_capped(tmp_path, sample_bytes + 40_000_000) == {"day.edf": DAY_S, "day.hea": DAY_S}
    assert all(x == ["out_of_memory"] for x in read_capped(tmp_path, sample_bytes // 2).values())


def test_the_limits_admit_real_use_and_not_much_more():
    limits.check_extent(3, 2 * DAY_S * 1000, 1000)
    limits.check_extent(12, 2 * DAY_S * 250, 250)
    limits.check_expansion(1_800_000_000, 3_200_000_000)
    with refused("too_many_samples"):
        limits.check_extent(12, 2 * DAY_S * 1000, 1000)
