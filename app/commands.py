"""What each `latido` command does. Results go to standard output; progress and warnings to standard error."""

import importlib
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from services.analysis import Analysis
from services.batch import Outcome, run_batch
from services.errors import LatidoError, MissingRateError
from services.formats import list_files, read_record, write_record
from services.formats.discovery import find_recordings
from services.formats.options import ReadOptions
from services.leads import standard_name
from services.normal_ranges import NORMAL_RANGES
from services.record import Record

T = TypeVar("T")


def serve(arguments: Namespace) -> int:
    from app.server import serve
    from services.library.store import default_data_dir

    serve(arguments.host, arguments.port, (arguments.data_dir or default_data_dir()).expanduser().absolute())
    return 0


def analyze(arguments: Namespace) -> int:
    from services.diagnosis.alerts import NOT_LOOKED_FOR
    from services.summary import summarise

    status, described = 0, False
    for outcome in _run(summarise, arguments):
        status |= outcome.error is not None
        if arguments.json:
            line = outcome.result or {"record": outcome.name, "error": _explain(outcome.error)}
            print(json.dumps(line, allow_nan=False))
        elif outcome.result:
            print(_describe(outcome.result), flush=True)
            described = True
        _warn(outcome.name, outcome.result["warnings"] if outcome.result else ())
    if described:
        print(NOT_LOOKED_FOR)
    return status


def features(arguments: Namespace) -> int:
    from services.features.catalogue import DEFAULT_SETS
    from services.features.table import write_table

    sets = tuple(dict.fromkeys(key for keys in arguments.sets or [DEFAULT_SETS] for key in keys))
    lead = arguments.lead and (standard_name(arguments.lead) or arguments.lead)
    rows, status = [], 0
    for outcome in _run(partial(_compute_features, sets=sets, lead=lead), arguments):
        status |= outcome.error is not None
        row, warnings = outcome.result or ({"notes": _explain(outcome.error)}, ())
        _warn(outcome.name, warnings)
        rows.append({"record": outcome.name, **row})
    write_table(rows, arguments.out, sets)
    return status


def export(arguments: Namespace) -> int:
    from services.signal.flows import filter_record, list_left_out

    record = _read_one(arguments)
    _warn(record.name, [*record.warnings, *list_left_out(arguments.flow, record.rate_hz)])
    write_record(filter_record(record, arguments.flow), arguments.out)
    return 0


def report(arguments: Namespace) -> int:
    from components.report import write_report

    analysis = Analysis(_read_one(arguments))
    _warn(analysis.record.name, analysis.warnings)
    write_report(analysis, arguments.out, paper=arguments.paper, start_s=arguments.start)
    return 0


def train(arguments: Namespace) -> int:
    for folder in arguments.data:
        if not folder.exists():
            raise LatidoError(f"There is no folder {folder}. Give the folder of an unpacked database.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    importlib.import_module(f"services.training.{arguments.model}").train(
        arguments.data, arguments.out, jobs=arguments.jobs or os.cpu_count() or 1, progress=_say
    )
    return 0


def _compute_features(analysis: Analysis, sets: Sequence[str], lead: str | None) -> tuple[Any, Sequence[str]]:
    from services.features.catalogue import compute_features

    return compute_features(analysis, sets, lead), analysis.record.warnings


def _options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(arguments.rate, arguments.unit, arguments.leads or None)


def _run(task: Callable[[Analysis], T], arguments: Namespace) -> Iterator[Outcome[T]]:
    with TemporaryDirectory() as scratch:
        paths = list(find_recordings(arguments.paths, Path(scratch)))
        _protect_inputs(paths, getattr(arguments, "out", None))
        counting = len(paths) > 1 and sys.stderr.isatty() and (hasattr(arguments, "out") or not sys.stdout.isatty())
        outcomes = run_batch(task, paths, _options(arguments), jobs=arguments.jobs, scheduler=arguments.scheduler)
        for done, outcome in enumerate(outcomes, start=1):
            if outcome.error:
                _say(f"{outcome.name}: {_explain(outcome.error)}")
            yield outcome
            if counting:
                print(f"{done} of {len(paths)} records", end="\r" if done < len(paths) else "\n", file=sys.stderr)


def _read_one(arguments: Namespace) -> Record:
    with TemporaryDirectory() as scratch:
        paths = list(find_recordings(arguments.paths, Path(scratch)))
        if len(paths) > 1:
            raise LatidoError(f"{arguments.paths[0]} holds {len(paths)} recordings. Name one of them.")
        try:
            record = read_record(paths[0], _options(arguments))
        except LatidoError as error:
            raise LatidoError(f"{paths[0].stem}: {_explain(error)}") from error
        _protect_inputs(list_files(paths[0]), arguments.out)
        return record


def _protect_inputs(paths: Sequence[Path], out: Path | None) -> None:
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise LatidoError(f"{out} is a recording that is being read. Choose another name for --out.")


def _explain(error: LatidoError | None) -> str:
    return f"{str(error).rstrip('.')} with --rate." if isinstance(error, MissingRateError) else str(error)


def _describe(summary: dict[str, Any]) -> str:
    values = [(normal, summary["measurements"][name]) for name, normal in NORMAL_RANGES.items()]
    length = f"{summary['duration_s']:g} s at {summary['sampling_rate']:g} Hz"
    lines = [
        f"{summary['record']}: {', '.join(summary['leads'])}; {length}",
        *(f"  {x.label:<16}{x.format(value):>6} {x.unit}" for x, value in values if value is not None),
        *(f"  * {statement}" for statement in summary["statements"]),
    ]
    return "\n".join(lines) + "\n"


def _warn(name: str, warnings: Sequence[str]) -> None:
    for warning in warnings:
        _say(f"{name}: {warning}")


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
