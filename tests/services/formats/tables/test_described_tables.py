"""What a table says about itself, above its rows and in its cells."""

import numpy as np
import pytest

from services.errors import MissingRateError
from services.formats.tables import text as text_table
from tests.refusals import list_codes, refused
from tests.synthetic import synthetic_record

ECG = synthetic_record().window(0, 4)
II, TIMES_S = ECG.trace("II"), ECG.times_s


def table(head, row, *columns):
    return (head + "".join(row.format(*cells) + "\n" for cells in zip(*columns, strict=True))).encode()


def assert_trace(record):
    assert record.rate_hz == 500
    np.testing.assert_allclose(record.trace("II"), II, atol=2e-3)


@pytest.mark.parametrize(
    "note",
    [
        "Gain (digit/millivolt): 2048",
        "Counts per mV,2048",
        "Gain [ADC units/mV];2048;2048",
        "Gain: 2048 digits per millivolt",
        "1 mV = 2048 counts",
        "Resolution (µV/LSB): 0.48828",
        "LSB: 488.28 nV",
        "Range: ±16 mV\nResolution: 16 bit",
    ],
)
def test_a_gain_is_used(read_bytes, note):
    record = read_bytes(table(f"Sampling Rate (Hz): 500\n{note}\nII,V1\n", "{0:.0f},{0:.0f}", II * 2048))
    assert_trace(record)
    assert not record.warnings


@pytest.mark.parametrize("note", ["Gain (mm/mV): 10", "Gain: 6", "Gain: 1e-320 adu/mV", "Range: ±2.4 V, 24 bit"])
def test_other_gains_are_no_scale(read_bytes, note):
    assert_trace(read_bytes(table(f"fs: 500\n{note}\nII\n", "{:.0f}", II * 1000)))


@pytest.mark.parametrize("unit", ["us", "ms", "s"])
def test_an_absurd_interval_asks_for_the_rate(read_bytes, unit):
    with pytest.raises(MissingRateError):
        read_bytes(table(f"sample interval: 1e-320 {unit}\nII\n", "{:.3f}", II))


def test_names_age_and_a_bare_rate_above_the_rows_are_used(read_bytes):
    record = read_bytes(table("500\nAge (months): 18\nChannel 1: V1\nChannel 2: II\n", "0.1,{:.3f},", II))
    assert_trace(record)
    assert (record.age_years, list_codes(record)[0]) == (1.5, "rate_from_first_line")


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,II\n", "{0:.3f} s,{1:.3f} mV"),
        ("Sample interval: 2 ms\ntime;II\n", "{2:.0f}ms;{3:.0f}µV"),
        ("time II\n", "{0:.3f} sec {1:.3f} mV"),
    ],
)
def test_units_in_cells_are_used(read_bytes, head, row):
    record = read_bytes(table(head, row, TIMES_S, II, TIMES_S * 1000, II * 1000))
    assert_trace(record)
    assert not record.warnings


def test_a_column_may_change_its_unit(read_bytes):
    times = [f"{t:.3f} s" if t >= 1 else f"{t * 1000:.0f} ms" for t in TIMES_S]
    cells = [f"{x:.3f} mV" if abs(x) > 0.5 else f"{x * 1000:.0f} uV" for x in II]
    assert_trace(read_bytes(table("time,II\n", "{},{}", times, cells)))


@pytest.mark.parametrize("counts", [",2000,2000", "2000,2000,2000", ",90000,90000"])
def test_a_row_of_counts_is_no_sample(read_bytes, counts):
    assert_trace(read_bytes(table(f"time,II,V1\n{counts}\n", "{0:.3f},{1:.3f},{1:.3f}", TIMES_S, II)))


@pytest.mark.parametrize("rate_hz", [360, 600, 667, 720, 800, 850, 977, 1024])
def test_rounded_times_give_the_rate_without_gaps(read_bytes, rate_hz):
    record = read_bytes(table("", "{:.3f},{:.3f}", np.arange(len(II)) / rate_hz, II))
    assert (record.rate_hz, record.sample_count) == (rate_hz, len(II))


def test_a_given_rate_gets_past_a_broken_clock(read_bytes):
    content = table("time_s,II\n", "{:.3f},{:.3f}", TIMES_S % 3, II)
    with refused("time_goes_back"):
        read_bytes(content)
    record = read_bytes(content, rate_hz=500)
    assert_trace(record)
    assert list_codes(record)[0] == "times_ignored"


def test_a_wave_headed_like_a_time_is_read(read_bytes):
    assert_trace(read_bytes(table("time,timeseries\n", "{:.3f},{:.3f}", TIMES_S, II), leads=("II",)))


def test_a_line_just_past_the_limit_is_refused(read_bytes, monkeypatch):
    monkeypatch.setattr(text_table, "MAX_LINE_CHARS", 2**21)
    with refused("line_too_long"):
        read_bytes(b"1," * 2**20 + b"1\n")
