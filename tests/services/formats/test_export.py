import errno
import os
import re
from dataclasses import replace
from decimal import Decimal

import edfio
import numpy as np
import pytest
import wfdb

from services.errors import LatidoError
from services.formats import read_record, write_record
from services.formats.devices import edf as edf_file
from services.formats.devices import wfdb as wfdb_file
from services.record import Record
from tests.refusals import refused
from tests.synthetic import synthetic_record

ECG = synthetic_record(duration_s=4).keep_leads(["II", "V5"])
SUFFIXES = [".csv", ".edf", ".hea"]


def read_back(record, path):
    write_record(record, path)
    return read_record(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("rate_hz", "count"), [(512.508, 1999), (976.6, 2000), (1000 / 3, 1999), (257, 1999)])
def test_an_odd_rate_and_length_read_back_with_gaps_at_both_ends(tmp_path, monkeypatch, suffix, rate_hz, count):
    for module in (edf_file, wfdb_file):
        monkeypatch.setattr(module, "BLOCK_SAMPLES", 700)
    samples_mv = synthetic_record(rate_hz=rate_hz, duration_s=8).keep_leads(ECG.leads).samples_mv[:, :count].copy()
    samples_mv[0, :7] = samples_mv[:, 900:1000] = samples_mv[1, -1] = np.nan
    again = read_back(replace(ECG, samples_mv=samples_mv, rate_hz=rate_hz), tmp_path / f"a{suffix}")
    assert again.rate_hz == pytest.approx(rate_hz, rel=1e-6)
    np.testing.assert_allclose(again.samples_mv, samples_mv, atol=5.1e-4)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_large_offset_and_a_lead_that_is_all_gap_cost_no_precision(tmp_path, suffix):
    samples_mv = np.array([ECG.samples_mv[0] + 300, ECG.samples_mv[1] * np.nan])
    again = read_back(replace(ECG, samples_mv=samples_mv), tmp_path / f"a{suffix}")
    np.testing.assert_allclose(again.trace("II"), samples_mv[0], atol=5.1e-4)
    assert "V5" not in again.leads or np.isnan(again.trace("V5")).all()


def test_edf_s_time_stamps_are_exact_multiples_of_its_data_record(tmp_path):
    write_record(synthetic_record(rate_hz=512.508, duration_s=30).keep_leads(["I"]), tmp_path / "a.edf")
    content = (tmp_path / "a.edf").read_bytes()
    stamps = [Decimal(x.decode()) for x in re.findall(rb"\+([\d.]+)\x14\x14", content)]
    assert stamps == [k * Decimal(content[244:252].decode()) for k in range(int(content[236:244]))]
    assert [x.text for x in edfio.read_edf(tmp_path / "a.edf").annotations] == ["padding"]


def test_values_that_edf_cannot_state_are_refused(tmp_path):
    with refused("edf_values_too_large", LatidoError):
        write_record(replace(ECG, samples_mv=ECG.samples_mv * 1e9), tmp_path / "a.edf")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_odd_lead_names_read_back(tmp_path, suffix):
    leads = ("ECG señal 1", "ECG chest strap channel 2")
    assert read_back(Record("a", ECG.samples_mv, 500, leads), tmp_path / f"a{suffix}").leads == leads


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
@pytest.mark.parametrize("age_years", [None, 0, 0.5, 63])
def test_age_and_sex_read_back_and_the_record_s_name_is_not_written(tmp_path, suffix, age_years):
    again = read_back(replace(ECG, name="Quixote", age_years=age_years), tmp_path / f"a{suffix}")
    assert (again.age_years, again.sex) == (age_years, "female")
    assert not any(b"Quixote" in path.read_bytes() for path in tmp_path.iterdir())


def test_other_programs_read_the_same_samples_and_no_padding(tmp_path):
    record = ECG.window(0, 3.3)
    write_record(record, tmp_path / "a.hea")
    write_record(record, tmp_path / "a.edf")
    stored = wfdb.rdrecord(str(tmp_path / "a"), physical=False)
    assert [x % 2**16 for x in stored.checksum] == stored.calc_checksum()
    np.testing.assert_allclose(stored.dac().T, record.samples_mv, atol=5.1e-4)
    np.testing.assert_allclose(
        [x.data for x in edfio.read_edf(tmp_path / "a.edf").signals], record.samples_mv, atol=1e-4
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_earlier_export_as_it_was(tmp_path, monkeypatch, suffix):
    write_record(ECG, tmp_path / f"a{suffix}")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        write_record(ECG.window(0, 2), tmp_path / f"a{suffix}")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
