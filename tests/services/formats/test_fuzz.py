"""Whatever is done to a file, it is read or refused, and the patient stays unnamed.

LATIDO_FUZZ=5000 tries so many of each kind.
"""

import os
import random
import re
import traceback
import zipfile

import numpy as np
import pytest

from services.errors import UnreadableFileError
from services.formats import read_record
from services.formats.devices import scp as scp_file
from services.formats.discovery import find_recordings
from tests import device_files as files
from tests.refusals import list_codes

ROUNDS = int(os.environ.get("LATIDO_FUZZ", "40"))
NUMBERS = [b"0", b"-1", b"1", b"3", b"99999999", b"1e308", b"1e-300", b"nan", b"inf", b"", b"9" * 30, b"Quixote"]
WORDS = [b"\0\0", b"\1\0", b"\xff\xff", b"\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\x80"]


def spoil(content, rng):
    """One to three changes, most of them near the start or at a number, where a format describes itself."""
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(content), rng.choice([250, 2500, 10**9])) or 1)
        numbers = list(re.finditer(rb"(?<![\w/])-?\d[\d.]*", content[at : at + 2000]))
        match rng.randrange(6):
            case 0:
                content = content[:at] + content[at + rng.choice([1, 20, 10**9]) :]
            case 1:
                content = content[:at] + rng.randbytes(1) + content[at + 1 :]
            case 2:
                content = content[:at] + (word := rng.choice(WORDS)) + content[at + len(word) :]
            case _ if numbers:
                start, end = (at + edge for edge in rng.choice(numbers).span())
                number = rng.choice(NUMBERS).ljust(rng.choice([0, end - start]))
                content = content[:start] + number + content[rng.choice([end, start + len(number)]) :]
    return content


def read_or_refuse(path):
    try:
        record = read_record(path)
    except UnreadableFileError as error:
        shown, outcome = "".join(traceback.format_exception(error)), "refused"
        codes = [error.code]
        if codes == ["wfdb_signal_missing"]:  # it has to name the file
            return outcome
    else:
        assert record.samples_mv.shape[0] == len(set(record.leads))
        assert 50 <= record.rate_hz <= 20_000
        assert not np.isinf(record.samples_mv).any()
        assert record.age_years is None or 0 <= record.age_years <= 125
        codes = list_codes(record)
        shown, outcome = repr((record.leads, record.warnings)), "read"
    assert all(codes)
    assert not re.search(f"{files.NAME}|{files.PATIENT_ID}", shown, re.IGNORECASE)
    return outcome


def build_wfdb(folder):
    header, data = files.wfdb_pair()
    (folder / "ecg.dat").write_bytes(data)
    (folder / "ecg.hea").write_bytes(header)
    return header


def build_zip(folder):
    with zipfile.ZipFile(folder / "whole.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("a/b.atc", "c"):
            archive.writestr(name, files.atc())
    return (folder / "whole.zip").read_bytes()


IN_FOLDER = {
    "wfdb": build_wfdb,
    "wfdb-segments": lambda folder: build_wfdb(folder) and b"all/3 8 250 1600\necg 750\n~ 100\necg 750\n",
    "zip": build_zip,
    "acq": lambda _: files.acq(),
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:::pydicom.valuerep")
@pytest.mark.parametrize("kind", [*files.BUILDERS, *IN_FOLDER])
def test_a_spoilt_file_is_read_or_refused(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(scp_file, "crc_hqx", lambda *_: -1)  # or no change would get past the checksums
    content = IN_FOLDER[kind](tmp_path) if kind in IN_FOLDER else files.BUILDERS[kind]()
    rng, outcomes = random.Random(kind), []
    for _ in range(ROUNDS):
        (tmp_path / "spoilt").write_bytes(spoil(content, rng))
        outcomes += map(read_or_refuse, find_recordings([tmp_path / "spoilt"], tmp_path))
    assert {"read", "refused"} == set(outcomes)
