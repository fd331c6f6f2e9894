"""Writes a known ECG as people save tables. Each way of saving is drawn apart from the others, so they combine."""

import datetime
import io
import random
from dataclasses import dataclass

import numpy as np

from services.record import Record

PATIENT = ("Quixote", "MRN7741", "1547-09-29")
NAMINGS = (
    lambda lead: lead,
    str.upper,
    str.lower,
    lambda lead: f"Lead {lead}",
    lambda lead: f"lead_{lead}",
    lambda lead: f"ECG {lead}",
    lambda lead: f"D{lead}" if lead in ("I", "II", "III") else lead,
    lambda lead: f"Ableitung {lead}",
)
UNITS = {"mV": 1.0, "uV": 1e3, "µV": 1e3, "V": 1e-3}
START = datetime.datetime(2024, 3, 1, 23, 59, 59)
# Each is (heading, unit, the text of a time in seconds).
CLOCKS = (
    ("time_s", "s", lambda t: f"{t:.5f}"),
    ("Time (ms)", "ms", lambda t: f"{1000 * t:.2f}"),
    ("t", "ms", lambda t: f"{1000 * t:.0f}"),
    ("Zeit", "s", lambda t: f"{t + 120:.4f}"),
    ("timestamp", "", lambda t: f"{1.7e12 + 1000 * t:.0f}"),
    ("timestamp", "", lambda t: f"{1.7e9 + t:.4f}"),
    ("sensor timestamp [ns]", "ns", lambda t: f"{599616000000000000 + round(1e9 * t)}"),
    ("Time", "hh:mm:ss.mmm", lambda t: f"{START + datetime.timedelta(seconds=t):%H:%M:%S.%f}"[:-3]),
    ("Date", "", lambda t: (START + datetime.timedelta(seconds=t)).isoformat(timespec="microseconds")),
    ("Elapsed time", "", lambda t: f"0:{t + 1:06.3f}"),
)
TITLES = (
    [],
    [["Resting ECG"]],
    [[f"Patient: {PATIENT[0]}"], [f"Id: {PATIENT[1]}"], []],
    [["Patient", PATIENT[0]], ["Born", PATIENT[2]], ["Id", "20417741"]],
    [[f"# {PATIENT[0]} {PATIENT[1]}"], ["# Low-pass filter: 150 Hz"]],
    [["2024"], []],
)


@dataclass(frozen=True)
class Saved:
    content: bytes
    suffix: str
    choices: dict


def save_somehow(record: Record, seed: int) -> Saved:
    rng, choices = random.Random(seed), {}

    def choose(what, *options):
        choices[what] = index = rng.randrange(len(options))
        return options[index]

    unit, name = choose("unit", *UNITS), choose("naming", *NAMINGS)
    unit_place = choose("unit place", "{} ({})", "{} [{}]", "{}_{}", "row", "note", "nowhere")
    leads = choose("order", record.leads, rng.sample(record.leads, len(record.leads)))
    decimals = choose("decimals", 3, 5) - round(np.log10(UNITS[unit]))
    titles = [list(row) for row in choose("title", *TITLES)]
    columns = [
        [
            unit_place.format(name(lead), unit) if "{}" in unit_place else name(lead),
            unit,
            *(f"{x * UNITS[unit]:.{decimals}f}" for x in record.trace(lead)),
        ]
        for lead in leads
    ]
    if clock := choose("clock", None, *CLOCKS):
        jitter_s = choose("jitter", 0, 0.3 / record.rate_hz)
        times = [clock[2](t + rng.uniform(0, jitter_s)) for t in record.times_s]
        columns.insert(choose("clock place", 0, 0, len(columns)), [clock[0], clock[1], *times])
    else:
        titles.append(choose("rate", [f"Sampling rate: {record.rate_hz:g} Hz"], ["fs", f"{record.rate_hz:g}"]))
    if (index := choose("index", None, None, "", "sample", "Unnamed: 0")) is not None:
        columns.insert(0, [index, "", *map(str, range(record.sample_count))])
    if unit_place == "note":
        titles.append([f"Units: {unit}"])
    columns = [column if unit_place == "row" else [column[0], *column[2:]] for column in columns]

    if choose("leads in rows", False, False, False, True):
        rows = columns
    else:
        if choose("id column", False, False, True):
            columns.append(["patient", *[""] * (unit_place == "row"), *[PATIENT[1]] * record.sample_count])
        rows = [list(row) for row in zip(*columns, strict=True)]
        if (empty := choose("empty rows", None, [], [""] * len(columns))) is not None:
            rows[300:300], rows[-1:] = [empty], [rows[-1], empty, empty]
    rows = [*titles, *rows, *choose("footer", [], [[], [f"Exported by {PATIENT[0]}"]])]
    if choose("workbook", *[False] * 9, True):
        return Saved(write_workbook(rows), ".xlsx", choices)

    separator = choose("separator", ",", ";", "\t", "|", ", ")
    if choose("decimal comma", False, True):
        rows = [[x.replace(".", ",") if x[-1:].isdigit() else x for x in row] for row in rows]
    quoted = choose("quoted", False, False, True)
    rows = [[f'"{x}"' if quoted or separator[0] in x else x for x in row] for row in rows]
    end = choose("trailing separator", "", separator) + choose("line end", "\n", "\r\n", "\r", "\r\r\n")
    encoding = choose("encoding", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850")
    return Saved("".join(separator.join(row) + end for row in rows).encode(encoding), ".csv", choices)


def write_workbook(*sheets, titles=()):
    import openpyxl

    def to_value(cell):
        try:
            return float(cell)
        except (TypeError, ValueError):
            return cell or None

    book = openpyxl.Workbook(write_only=True)
    for k, rows in enumerate(sheets):
        sheet = book.create_sheet(titles[k] if titles else None)
        for row in rows:
            sheet.append([to_value(cell) for cell in row])
    book.save(file := io.BytesIO())
    return file.getvalue()
