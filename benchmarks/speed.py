"""Latido against its peers, side by side in one run, and the time that each view takes to compute.

    python -m benchmarks.speed [PATH...] [--only analyze|cores|beats|help|stand-ins|emd|loess|views]

Without paths, it works on the two examples. With files or folders, their short 12-lead records go to `analyze`, their
long ones make the hour of beats, and EMD and LOESS take lead II of the first thirty. Times are processor time on one
thread, except that of two cores, which needs an idle machine.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np
from plotly.io.json import to_json_plotly
from PyEMD import EMD
from scipy import signal
from statsmodels.nonparametric.smoothers_lowess import lowess
from threadpoolctl import threadpool_limits

from app.dashboard import create_dashboard
from app.pages import VIEWS
from app.views import Context, View, current_library
from benchmarks.reporting import print_header, print_row
from benchmarks.stand_ins import compare_stand_ins
from benchmarks.throughput import FOLDER_RECORDS, compare_with_peers, make_folder
from services.analysis import Analysis
from services.arrays import FloatArray
from services.diagnosis.reading import diagnose
from services.errors import CannotAnswerError
from services.formats import read_record
from services.formats.discovery import find_recordings
from services.library.examples import load_ambulatory, load_resting
from services.record import Record
from services.signal.filters.denoise import robust_loess
from services.signal.flows import LOESS_SPAN_S, apply_flow
from services.signal.transforms.hilbert import decompose

T = TypeVar("T")
RATE_HZ = 500
DURATION_S = 10
REPEATS = 3
MOST_TRACES = 30
WITH_PEERS = ("analyze", "cores", "beats", "help")


def compare_emd(traces: Sequence[FloatArray]) -> None:
    agreement = [f"Mode {number}, r" for number in (1, 2, 3)]
    print_header(f"EMD of {len(traces)} leads", "PyEMD, ms", "Latido, ms", "Times as fast", *agreement)
    for name, flow in (("Raw", "raw"), ("After flow 3", "3")):
        rows = []
        for trace in (apply_flow(trace, RATE_HZ, flow) for trace in traces):
            theirs, their_ms = measure_ms(partial(EMD().emd, trace))
            ours, our_ms = measure_ms(partial(decompose, trace, RATE_HZ))
            correlations = [np.corrcoef(ours.modes_mv[k], theirs[k])[0, 1] for k in range(3)]
            rows.append([their_ms, our_ms, their_ms / our_ms, *correlations])
        print_row(name, *summarise(rows, [".0f", ".0f", ".1f", ".3f", ".2f", ".2f"]))


def compare_loess(traces: Sequence[FloatArray]) -> None:
    title = f"Robust LOESS of {len(traces)} leads"
    print_header(title, "statsmodels, ms", "Latido, ms", "Times as fast", "Largest difference, % of range")
    span, rows = round(LOESS_SPAN_S * RATE_HZ), []
    for trace in traces:
        exact = partial(lowess, trace, np.arange(trace.size), span / trace.size, it=3, delta=0, return_sorted=False)
        theirs, their_ms = measure_ms(exact)
        ours, our_ms = measure_ms(partial(robust_loess, trace, span))
        rows.append([their_ms, our_ms, their_ms / our_ms, 100 * np.abs(ours - theirs).max() / np.ptp(trace)])
    print_row(f"Span of {LOESS_SPAN_S:g} s", *summarise(rows, [".0f", ".1f", ".0f", ".2f"]))


def time_views(resting: Record) -> None:
    """Every panel of a view, with its figures encoded for the browser, on a record that has been opened before."""
    holter = load_ambulatory()
    half_hour = replace(holter, samples_mv=np.tile(holter.samples_mv, 6))
    print_header("View, ms", "12 leads, 10 s", "30 min of one lead, 10 s window", "The same, 60 s window")
    with TemporaryDirectory() as folder, create_dashboard(Path(folder)).server.app_context():
        short, long = (current_library().add_record(record).id for record in (resting, half_hour))
        for view in VIEWS:
            cases = ((short, "10"), (long, "10"), (long, "60"))
            print_row(view.title, *(f"{time_view(view, *case):.0f}" for case in cases))
    opening = (measure_ms(partial(diagnose, Analysis(record)))[1] for record in (resting, half_hour))
    print_row("Once for each record: beats, measurements and findings", *(f"{ms:.0f}" for ms in opening), "")


def time_view(view: View, record_id: str, length: str) -> float:
    """The median of a few runs after a first, each on another lead or window than the last."""
    analysis, times_ms = current_library().analysis(record_id), []
    for run in range(1 + REPEATS):
        start_s = min(61.0 * run, analysis.record.duration_s - float(length))
        lead = analysis.record.leads[run % len(analysis.record.leads)]
        context = Context(record_id, analysis, {"length": length, "start": start_s, "lead": lead})
        times_ms.append(measure_ms(partial(draw_view, view, context))[1])
    return float(np.median(times_ms[1:]))


def draw_view(view: View, context: Context) -> None:
    for panel in view.panels:
        with suppress(CannotAnswerError):
            to_json_plotly(panel.draw(context))


def measure_ms(work: Callable[[], T]) -> tuple[T, float]:
    began = time.process_time()
    result = work()
    return result, 1000 * (time.process_time() - began)


def summarise(rows: list[list[float]], styles: list[str]) -> list[str]:
    """Each column's median, with its range."""
    return [
        f"{np.median(column):{style}} ({min(column):{style}}–{max(column):{style}})"
        for column, style in zip(zip(*rows, strict=True), styles, strict=True)
    ]


def standardise(record: Record) -> Record:
    """The first 10 s, at 500 Hz."""
    record = record.window(0, DURATION_S)
    samples = signal.resample_poly(record.samples_mv, RATE_HZ, round(record.rate_hz), axis=1, padtype="line")
    return replace(record, samples_mv=samples, rate_hz=RATE_HZ)


def sort_records(paths: Sequence[Path], scratch: Path) -> tuple[list[Path], list[Record]]:
    """The short 12-lead records among these, and the first long ones."""
    short: list[Path] = []
    long: list[Record] = []
    for given in paths:
        for path in islice(find_recordings([given], scratch), FOLDER_RECORDS):
            record = read_record(path)
            if len(record.leads) == 12 and record.duration_s < 2 * DURATION_S:
                short.append(path)
            elif record.is_long and len(long) < 12:
                long.append(record)
    return short, long


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", type=Path, nargs="*")
    parser.add_argument("--only", choices=(*WITH_PEERS, "stand-ins", "emd", "loess", "views"))
    arguments = parser.parse_args()
    only, resting = arguments.only, standardise(load_resting())
    with TemporaryDirectory() as scratch, threadpool_limits(1):
        short, long = sort_records(arguments.paths, Path(scratch))
        records = [standardise(read_record(path)) for path in short[:MOST_TRACES]]
        traces = [record.trace(record.default_lead) for record in records] or list(resting.samples_mv)
        if not short and only in (None, *WITH_PEERS, "stand-ins"):
            short = make_folder(resting, Path(scratch))
        if only in (None, *WITH_PEERS):
            compare_with_peers(short, long or [load_ambulatory()], only)
        if only in (None, "stand-ins"):
            compare_stand_ins(short)
        if only in (None, "emd"):
            compare_emd(traces)
        if only in (None, "loess"):
            compare_loess(traces)
        if only in (None, "views"):
            time_views(resting)


if __name__ == "__main__":
    main()
