import edfio
import numpy as np
import pytest

from services.formats import read_record
from services.formats.devices import channels
from services.formats.devices import edf as edf_file
from tests.device_files import COUNTS, edf, in_mv
from tests.refusals import assert_says, refused

II, V5 = COUNTS["II"], COUNTS["V5"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for module in (edf_file, channels):
        monkeypatch.setattr(module, "BLOCK_SAMPLES", 300)


def test_the_samples_are_those_that_edfio_reads(tmp_path):
    signals = [
        edfio.EdfSignal(np.arange(75.0), 25, label="Accelerometer_X", physical_dimension="mg"),
        edfio.EdfSignal(in_mv(II) * 1000 + 300, 250, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(np.arange(1500.0), 500, label="EEG Fpz-Cz", physical_dimension="uV"),
    ]
    edfio.Edf(signals, data_record_duration=0.2, annotations=[edfio.EdfAnnotation(1, 1, "Cough")]).write(tmp_path / "a")
    record = read_record(tmp_path / "a")
    assert (record.leads, record.rate_hz, record.age_years, record.sex) == (("ECG",), 250, None, None)
    np.testing.assert_allclose(record.samples_mv[0], edfio.read_edf(tmp_path / "a").signals[1].data / 1000)


def test_an_interruption_is_a_gap_of_its_length(read_bytes):
    record = read_bytes(edf([("II", "µV", II)], onsets_s=[0.25, 1.25, 6.75]))
    np.testing.assert_allclose(record.trace("II"), in_mv([*II[:500], *[np.nan] * 1125, *II[500:]]), atol=1e-9)


def test_parts_that_overlap_are_refused(read_bytes):
    with refused("edf_parts_overlap"):
        read_bytes(edf(onsets_s=[0, 5, 3]))


def test_a_slower_lead_is_brought_to_the_rate_of_the_fastest(read_bytes):
    record = read_bytes(edf([("V5", "uV", V5[::2]), ("II", "uV", II), ("ECG quality", "uV", np.arange(3))]))
    assert (record.leads, record.rate_hz) == (("II", "V5"), 250)
    np.testing.assert_allclose(
        record.trace("V5"), np.interp(np.arange(750), np.arange(0, 750, 2), in_mv(V5[::2])), atol=1e-9
    )
    assert_says(record.warnings[0], "leads_interpolated", slowest_hz=125)


def test_a_recorder_that_was_cut_off_gives_its_whole_data_records(read_bytes):
    assert read_bytes(edf(claimed=-1)[:-10]).duration_s == 2


def test_a_file_cut_short_still_opens_once_it_is_stored(read_bytes):
    with refused("edf_incomplete") as caught:
        read_bytes(edf(claimed=9))
    record = read_bytes(edf(claimed=9), stored=True)
    assert record.duration_s == 3
    for cause in caught.value.message.values["cause"], record.warnings[0]:
        assert_says(cause, "edf_truncated", held=3, claimed=9)


def test_a_signal_without_a_range_is_uncalibrated(read_bytes):
    assert not read_bytes(edf([("II", "uV", II)]).replace(b"-10000  10000 ", b"0       0     ")).calibrated
