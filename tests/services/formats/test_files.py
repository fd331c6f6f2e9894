import zipfile
from dataclasses import replace

import numpy as np
import pydicom.examples
import pytest
import scipy.io

from services.errors import UnreadableFileError
from services.formats import read_record, write_record
from services.formats.discovery import find_recordings
from services.leads import TWELVE_LEADS
from services.library.examples import load_resting
from tests.refusals import refused
from tests.synthetic import synthetic_record


@pytest.mark.parametrize("suffix", [".csv", ".hea", ".edf"])
@pytest.mark.parametrize("rate_hz", [500, 360, 513.625])
def test_what_is_written_reads_back_with_its_gaps_and_length(tmp_path, suffix, rate_hz):
    record = synthetic_record(rate_hz=rate_hz, duration_s=3.3)
    record.samples_mv[7, 100:150] = np.nan
    write_record(record, tmp_path / f"out{suffix}")
    again = read_record(tmp_path / f"out{suffix}")
    assert (again.leads, again.rate_hz) == (TWELVE_LEADS, rate_hz)
    np.testing.assert_allclose(again.samples_mv, record.samples_mv, atol=6e-4)


@pytest.mark.parametrize("suffix", [".csv", ".hea", ".edf"])
def test_an_uncalibrated_trace_stays_uncalibrated(tmp_path, suffix):
    write_record(replace(synthetic_record(), calibrated=False), tmp_path / f"out{suffix}")
    assert not read_record(tmp_path / f"out{suffix}").calibrated


@pytest.fixture
def challenge_record(tmp_path):
    counts = np.arange(2000, dtype=np.int16).reshape(2, 1000) % 700
    scipy.io.savemat(tmp_path / "A1.mat", {"val": counts}, format="4")
    signals = "".join(f"A1.mat 16+24 500/mV 16 0 0 0 0 {lead}\n" for lead in ("v5", "II"))
    (tmp_path / "A1.hea").write_text(f"A1 2 250 1000\n{signals}#Age: 63\n#Sex: Female\n")
    return counts


@pytest.mark.parametrize("name", ["A1.hea", "A1.mat", "A1"])
def test_a_wfdb_record_opens_by_any_of_its_names(tmp_path, challenge_record, name):
    record = read_record(tmp_path / name)
    assert (record.name, record.rate_hz, record.age_years, record.sex) == ("A1", 250, 63, "female")
    np.testing.assert_allclose(record.trace("V5"), challenge_record[0] / 500)


@pytest.mark.usefixtures("challenge_record")
def test_half_a_wfdb_record_asks_for_the_other_half(tmp_path):
    (tmp_path / "A1.mat").rename(tmp_path / "B2.mat")
    with refused("wfdb_signal_missing", name="A1.mat"):
        read_record(tmp_path / "A1.hea")
    with refused("mat_without_header"):
        read_record(tmp_path / "B2.mat")


@pytest.mark.parametrize("suffix", [".hea", ".edf", ".dcm", ".zip", ".pdf", ".xlsx", ".xyz"])
def test_a_damaged_or_foreign_file_gets_a_message(tmp_path, suffix):
    (tmp_path / f"bad{suffix}").write_bytes(b"not an ECG\n" * 50)
    with pytest.raises(UnreadableFileError):
        read_record(tmp_path / f"bad{suffix}")


def test_the_dicom_example_is_in_millivolts_and_carries_no_patient():
    record = load_resting()
    np.testing.assert_allclose(record.samples_mv, pydicom.examples.waveform.waveform_array(0).T / 1000)
    assert (record.leads, record.rate_hz, record.age_years, record.sex) == (TWELVE_LEADS, 1000, None, None)


@pytest.mark.usefixtures("challenge_record")
def test_a_folder_gives_its_recordings_and_not_its_side_files(tmp_path, tmp_path_factory):
    write_record(synthetic_record(duration_s=2), tmp_path / "good.csv")
    side_files = {
        "labels.csv": "record,dx\nA1,164889003\n",
        "beats.csv": "record,time_s,symbol\n101,0.2,N\n101,1.1,N\n",
        "answers.csv": "A00001,N\nA00002,O\nA00003,A\n",
        "table.csv": "record," + "C1(PCA)," * 80 + "\nA1," + "0.5," * 80,
        "sources.csv": "file,sampling_rate,remark\na.csv,500,resampled from 360 Hz\n",
        "README.txt": "About this database",
        "._good.csv": "\0",
        "Diagnostics.xlsx": "",
    }
    for name, content in (
        side_files | {"broken.csv": "I,II\n1,oops\n", "watch.csv": "Name,A\nSample Rate,512 hertz\n1\n"}
    ).items():
        (tmp_path / name).write_text(content)
    with zipfile.ZipFile(tmp_path / "more.zip", "w") as archive:
        archive.write(tmp_path / "good.csv", "inner/zipped.csv")
        archive.write(tmp_path / "labels.csv", "labels.csv")
    found = find_recordings([tmp_path], tmp_path_factory.mktemp("scratch"))
    assert [path.name for path in found] == ["A1.hea", "broken.csv", "good.csv", "zipped.csv", "watch.csv"]
