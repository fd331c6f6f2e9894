import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.errors import MissingRateError, UnreadableFileError
from services.formats import read_record
from services.formats.channel_names import BEAT_TABLE, PRESSURE
from services.formats.options import UNIT_NAMES, ReadOptions
from services.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from services.messages import N_
from tests.refusals import list_codes, refused
from tests.synthetic import synthetic_record

ECG = synthetic_record()
SHORT = ECG.window(0, 2)


def rows(leads=("I", "II"), *, scale=1.0, record=SHORT, time=lambda t: f"{t:.3f}"):
    columns = [[f"{value * scale:.7g}" for value in record.trace(lead)] for lead in leads]
    times = [[time(t) for t in record.times_s]] if time else []
    return [list(row) for row in zip(*times, *columns, strict=True)]


def text(table, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in table)


PLAIN = [["time_s", "I", "II"], *rows()]


@pytest.fixture
def read(tmp_path):
    def read_(content, **options):
        path = tmp_path / "ecg.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_record(path, ReadOptions(**options))

    return read_


def assert_same(record, expected=SHORT, leads=("I", "II")):
    assert record.rate_hz == expected.rate_hz
    for lead in leads:
        np.testing.assert_allclose(record.trace(lead), expected.trace(lead), atol=1e-5)


SAVED_AS = {
    "plain": text(PLAIN),
    "windows": text(PLAIN, end="\r\n").encode("utf-8-sig"),
    "old mac": text(PLAIN, end="\r"),
    "unicode text": text(PLAIN, "\t").encode("utf-16"),
    "utf-16 without a mark": text(PLAIN).encode("utf-16-be"),
    "decimal commas": text(PLAIN, ";").replace(".", ","),
    "quoted decimal commas": text([[f'"{x.replace(".", ",")}"' for x in row] for row in PLAIN]),
    "spaces": text(PLAIN, "   "),
    "padded": text(PLAIN, " , "),
    "trailing separator": text(PLAIN, end=",\n"),
    "title": "Ward 3, resting\n\n" + text(PLAIN) + "\n,,\nEnd of export\n",
    "empty row": text([*PLAIN[:50], ["", "", ""], *PLAIN[50:]]),
    "separator hint": "sep=;\n" + text(PLAIN, ";"),
    "true minus": text(PLAIN).replace("-", "−").replace("e−", "e-"),
    "pandas index": text([[str(k - 1) if k else "", *row] for k, row in enumerate(PLAIN)]),
    "remarks column": text([[*row, "ok" if k else "note"] for k, row in enumerate(PLAIN)]),
    "microvolts, code page": text([["t", "Lead I (µV)", "Lead II (µV)"], *rows(scale=1e3)]).encode("cp1252"),
    "units row": text([["'Elapsed time'", "'i'", "'ii'"], ["'s'", "'V'", "'V'"], *rows(scale=1e-3)]),
    "units row with dashes": text([PLAIN[0], ["s", "-", "-"], *rows()]),
    "milliseconds": text([["Time [ms]", "II", "I"], *rows(("II", "I"), time=lambda t: f"{t * 1000:.0f}")]),
    "clock": text([["time", "I", "II"], *rows(time=lambda t: f"2024-03-01 10:00:{t:06.3f}")]),
    "epoch": text([["timestamp", "I", "II"], *rows(time=lambda t: f"{1.7e12 + t * 1000:.0f}")]),
    "rate above": "# Sampling rate: 500 Hz\n# Low-pass filter: 150 Hz\n" + text([["I", "II"], *rows(time=None)]),
    "leads as rows": text(zip(*PLAIN, strict=True)),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_samples(read, form):
    assert_same(read(SAVED_AS[form]))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.permutations(TWELVE_LEADS), st.integers(1, 12), st.sampled_from([1e-3, 1, 1e3]), st.booleans())
def test_any_order_subset_case_and_unit(tmp_path_factory, order, count, scale, upper):
    leads = order[:count]
    path = tmp_path_factory.mktemp("csv") / "ecg.csv"
    path.write_text(text([["time", *(x.upper() if upper else x.lower() for x in leads)], *rows(leads, scale=scale)]))
    assert_same(read_record(path), leads=leads)


@pytest.mark.parametrize("header", [[TWELVE_LEADS], []])
def test_both_chapman_layouts_open_and_say_what_was_assumed(read, header):
    record = read(text([*header, *rows(TWELVE_LEADS, scale=1e3, record=ECG, time=None)]))
    assert_same(record, ECG, TWELVE_LEADS)
    assert list_codes(record) == [*["lead_order_assumed"] * (not header), "rate_assumed", "unit_assumed"]
    assert record.warnings[-1].values == {"unit": UNIT_NAMES["uV"]}


def test_missing_limb_leads_are_derived(read):
    record = read(text([["time", *INDEPENDENT_LEADS], *rows(INDEPENDENT_LEADS)]))
    i, ii = record.trace("I"), record.trace("II")
    assert record.leads == TWELVE_LEADS
    assert record.derived == ("III", "aVR", "aVL", "aVF")
    np.testing.assert_allclose(record.samples_mv[2:6], [ii - i, -(i + ii) / 2, i - ii / 2, ii - i / 2], atol=1e-9)


def test_leads_pick_from_named_columns_and_name_unnamed_ones(read):
    assert read(text(PLAIN), leads=("II", "aVF")).leads == ("II", "aVF")
    assert_same(read(text(rows(("II", "I"))), leads=("II", "I")))
    with refused("no_such_lead", lead="V1"):
        read(text(PLAIN), leads=("V1",))


def test_sample_numbers_are_not_a_rate(read):
    content = text([["sample #", "I", "II"], *rows(time=lambda t: f"{t * 500:.0f}")])
    with pytest.raises(MissingRateError):
        read(content)
    assert_same(read(content, rate_hz=500))


def test_rounded_time_stamps_give_the_true_rate(read):
    record = synthetic_record(rate_hz=360)
    assert_same(read(text([["time", "I", "II"], *rows(record=record)])), record)


def test_a_jump_in_time_and_empty_cells_are_gaps(read):
    table = [list(row) for row in PLAIN]
    table[11][2], table[1][2], table[21][0] = "", "#DIV/0!", "inf"
    record = read(text(table[:301] + table[501:]))
    assert record.sample_count == 1000
    assert np.flatnonzero(np.isnan(record.trace("II"))).tolist() == [0, 10, *range(300, 500)]
    np.testing.assert_allclose(record.trace("I")[500:], SHORT.trace("I")[500:], atol=1e-5)


def test_without_a_time_column_an_empty_row_is_a_gap(read):
    table = [["I", "II"], *rows(time=None)]
    table[8] = ["", ""]
    assert np.flatnonzero(np.isnan(read(text(table), rate_hz=500).trace("I"))).tolist() == [7]


def test_only_the_ecg_channel_of_a_bitalino_is_read(read):
    device = {"sensor": ["EDA", "ECGBIT"], "label": ["A1", "A2"], "column": ["nSeq", "A1", "A2"]}
    head = json.dumps({"00": device | {"resolution": [4, 10, 10], "sampling rate": 100}})
    record = read(f"# OpenSignals Text File Format\n# {head}\n# EndOfHeader\n" + "0\t9\t512\t\n1\t9\t768\t\n" * 60)
    assert (record.leads, record.rate_hz, record.samples_mv[0, :2].tolist()) == (("A2",), 100, [0, 0.75])


def test_converter_counts_are_not_taken_for_a_voltage(read):
    record = read(text([[f"{1024 + 200 * x:.0f}"] for x in SHORT.trace("II")]), rate_hz=500)
    assert not record.calibrated
    assert np.corrcoef(record.samples_mv[0], SHORT.trace("II"))[0, 1] > 0.999


def test_a_watch_export_with_unquoted_decimal_commas(read):
    head = "Name,Test\nSample Rate,500 hertz\n\nLead,Lead I\nUnit,µV\n\n"
    record = read(head + "".join(f"{1000 * x:.3f}\n".replace(".", ",") for x in SHORT.trace("I")))
    assert_same(record, leads=("I",))
    assert not record.warnings


def with_line(number, cells):
    return text([*PLAIN[: number - 1], cells, *PLAIN[number:]])


@pytest.mark.parametrize(
    ("content", "code", "values"),
    [
        ("", "file_empty", {}),
        ("time,I,II\n", "header_without_samples", {}),
        ("Dear colleague,\nplease see the attachment.\n", "text_without_numbers", {}),
        (bytes(range(256)) * 9, "binary_unknown", {}),
        (with_line(40, ["0.076", "0.1", "oops"]), "cell_not_number", {"line": 40, "column": "II", "cell": "oops"}),
        (with_line(41, ["0.078", "0.1"]), "line_miscounted", {"line": 41, "count": 2}),
        (with_line(42, ["0.080", "0.1", "0.2", "0.3"]), "line_miscounted", {"line": 42, "count": 4}),
        (text(PLAIN + PLAIN[1:]), "time_goes_back", {"place": N_("Line {number}", number=1002)}),
        (text([["time", "I", "i"], *rows()]), "lead_named_twice", {"lead": "I"}),
        (text([["time", "ABP (mmHg)"], *rows(("I",))]), "no_ecg_channel", {"kind": PRESSURE}),
        (text([["0.5"] * 188] * 10), "rows_not_continuous", {"kind": BEAT_TABLE}),
        (text(PLAIN[:20]), "too_few_samples", {}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_an_unreadable_file_names_its_cause(read, content, code, values):
    with refused(code, **values):
        read(content)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text("0123456789.,;:-e \t\n\"'#Itn", max_size=60), st.integers(1, 80))
def test_no_text_raises_anything_but_a_message(tmp_path_factory, fragment, repeats):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(fragment * repeats)
    try:
        outcome = read_record(path, ReadOptions(rate_hz=50)).sample_count
    except UnreadableFileError as error:
        outcome = error.code
    assert outcome
