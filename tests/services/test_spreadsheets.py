import csv
import io
import tracemalloc

import numpy as np
import pytest
from openpyxl import load_workbook

from services.errors import LatidoError
from services.spreadsheets import Worksheet, save_sheets, write_csv, write_xlsx
from tests.refusals import refused

ROWS = [["=1+1", -2.5, None], ["@cmd\x07\udce9", np.float32(0.1), np.nan], ["#N/A", np.int64(3), np.inf]]
SHEET = Worksheet("Table", ["=name", "value", "empty"], ROWS)


def test_csv_text_cannot_run_as_a_formula_and_negative_numbers_stay_numbers():
    stream = io.BytesIO()
    write_csv(SHEET, stream)
    assert list(csv.reader(io.StringIO(stream.getvalue().decode()))) == [
        ["'=name", "value", "empty"],
        ["'=1+1", "-2.5", ""],
        ["'@cmd\x07?", "0.1", ""],
        ["#N/A", "3", ""],
    ]


def test_xlsx_text_is_stored_as_text():
    stream = io.BytesIO()
    write_xlsx([SHEET, Worksheet("Empty", ["a"], [])], stream)
    workbook = load_workbook(stream)
    assert workbook.sheetnames == ["Table", "Empty"]
    assert list(workbook["Table"].values) == [
        ("=name", "value", "empty"),
        ("=1+1", -2.5, None),
        ("@cmd", 0.1, None),
        ("#N/A", 3, None),
    ]
    assert {cell.data_type for cell in workbook["Table"]["A"]} == {"s"}


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
def test_an_interrupted_table_leaves_the_older_file_and_nothing_else(tmp_path, name):
    def break_off():
        yield [1]
        raise KeyboardInterrupt

    (tmp_path / name).write_text("older")
    with pytest.raises(KeyboardInterrupt):
        save_sheets([Worksheet("Table", ["a"], break_off())], tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "older"}


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
def test_rows_are_not_held_in_memory(tmp_path, name):
    save_sheets([SHEET], tmp_path / name)  # imports are not counted
    tracemalloc.start()
    save_sheets([Worksheet("Table", ["a"], ([f"{row}{'x' * 20_000}"] for row in range(500)))], tmp_path / name)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 500 * 20_000 / 5


def test_a_folder_is_refused_before_any_row_is_computed(tmp_path):
    (tmp_path / "table.csv").mkdir()
    with refused("table_is_folder", LatidoError):
        save_sheets([Worksheet("Table", ["a"], map(pytest.fail, ["a row was asked for"]))], tmp_path / "table.csv")
