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

from services.errors import UnreadableFileError
from services.formats import limits
from tests import device_files as files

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
            outcomes[path.name] = str(error)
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
    """By name, the content and what its refusal must say."""
    header, data = files.wfdb_pair()
    (folder / "ecg.dat").write_bytes(data)
    (folder / "secret").write_text(files.NAME)
    deflated = files.dicom(syntax=pydicom.uid.DeflatedExplicitVRLittleEndian)
    meta = deflated[: 144 + struct.unpack_from("<I", deflated, 140)[0]]
    laughs = '<!ENTITY a0 "ha">' + "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(10))
    xml = "<!DOCTYPE RestingECG [{}]><RestingECG>{}</RestingECG>"
    far = files.aecg_set(head="20200601100000") + files.aecg_set(head="20200603100000")
    return {
        "claims.hea": (header.replace(b" 750", b" 400000000"), "holds 750 of 400,000,000"),
        "channels.hea": (header.replace(b"ecg 8", b"ecg 99999999"), "99,999,999 channels"),
        "flac.hea": (header.replace(b" 750", b" 40000000").replace(b"dat 16", b"dat 516"), "less than one in 100"),
        "skew.hea": (header.replace(b"dat 16", b"dat 16:60000000"), "damaged"),
        "part.hea": (header, None),
        "pause.hea": (b"pause/2 8 250\npart 750\n~ 70000000", "less than one in 100"),
        "pieces.hea": (b"pieces/70000 8 250\n" + b"part 1\n" * 70000, "more segments and signals"),
        "repeats.hea": (b"repeats/20000 8 250\n" + b"part 750\n" * 20000, "less than one in 100"),
        "claims.edf": (files.edf(claimed=99_999_999), "holds 3 of 99,999,999"),
        "pause.edf": (files.edf(onsets_s=[0, 1, 10**9]), "days, over the limit of 14"),
        "claims.dcm": (files.dicom([files.dicom_group(NumberOfWaveformSamples=2**32 - 1)]), "shorter than its header"),
        "inflates.dcm": (meta + deflate_zeros(2000), "100 times its size"),
        "claims.atc": (files.atc().replace(b"ecg \xdc\5\0\0", b"ecg \xff\xff\xff\xff"), "shorter than its blocks"),
        "claims.scp": (files.scp({"II": files.COUNTS["II"]}, sections={3: b"\1\4\1\0\0\0\0\0\0\x20\2"}), "do not hold"),
        "claims.xml": (files.sierra(version="1.03").replace(b'"3000"', b'"90000000"'), "claims more samples"),
        "pause.xml": (files.aecg(far), "less than one in 100"),
        "laughs.xml": (xml.format(laughs, "&a10;").encode(), "entities"),
        "outside.xml": (xml.format(f'<!ENTITY a SYSTEM "{(folder / "secret").as_uri()}">', "&a;").encode(), "entities"),
        "defaults.xml": (xml.format(f'<!ATTLIST a b CDATA "{"x" * 10**5}">', "<a/>" * 10**5).encode(), "defaults"),
        "deep.xml": (b"<RestingECG>" + b"<a>" * 10**6, "200 deep"),
        "expands.zip": (zip_of(deflate_zeros(2000), 2000 * 2**20), "100 times its size"),
        "overlaps.zip": (zip_of(deflate_zeros(50), 50 * 2**20, copies=5000), "over the limit of 32 GB"),
        "many.zip": (zip_of(b"", 0, zipfile.ZIP_STORED, copies=250_001), "over 250,000 files"),
        "lies.zip": (zip_of(deflate_zeros(2000), 1000), None),
        "zeros.csv": (None, "In the zip this is damaged"),
    }


def test_what_asks_for_too_much_is_refused_for_that_reason_within_100_mb(tmp_path):
    cases = greedy_files(tmp_path)
    for name, (content, _) in cases.items():
        if content:
            (tmp_path / name).write_bytes(content)
    write_sparse(tmp_path / "huge.edf", files.edf(), limits.MAX_FILE_BYTES + 1)
    reasons = {name: reason for name, (_, reason) in cases.items() if reason} | {"huge.edf": "limit of 4 GB"}
    outcomes = read_capped(tmp_path, 100_000_000)
    assert outcomes.keys() == reasons.keys()
    assert {name: outcomes[name] for name, reason in reasons.items() if reason not in str(outcomes[name])} == {}


def test_a_day_of_one_lead_needs_little_more_than_its_samples_and_is_refused_kindly_with_less(tmp_path):
    count, trace = DAY_S * HOLTER_HZ, files.COUNTS["II"]
    (tmp_path / "day.hea").write_text(f"day 1 {HOLTER_HZ} {count}\nday.dat 16 200 16 0 0 0 0 II")
    write_sparse(tmp_path / "day.dat", files.pack(trace), 2 * count)
    write_sparse(tmp_path / "day.edf", files.edf([("II", "uV", trace)], claimed=DAY_S), 512 + 2 * count)
    sample_bytes = count * np.float32().nbytes
    assert read_capped(tmp_path, sample_bytes + 40_000_000) == {"day.edf": DAY_S, "day.hea": DAY_S}
    assert all("does not fit" in x for x in read_capped(tmp_path, sample_bytes // 2).values())


def test_the_limits_admit_real_use_and_not_much_more():
    limits.check_extent(3, 2 * DAY_S * 1000, 1000)
    limits.check_extent(12, 2 * DAY_S * 250, 250)
    limits.check_expansion(1_800_000_000, 3_200_000_000)
    with pytest.raises(UnreadableFileError, match="samples in all"):
        limits.check_extent(12, 2 * DAY_S * 1000, 1000)
