"""The commands that take many recordings: analyze and features."""

import gc
import json
import sys
from argparse import Namespace
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from app.commands.shared import explain, protect_inputs, read_options, say, warn
from components.language import _
from services.analysis import Analysis
from services.batch import Outcome, Task, run_batch
from services.clock import format_duration
from services.diagnosis.cautions import NOT_LOOKED_FOR
from services.formats.discovery import find_recordings
from services.leads import standard_name
from services.normal_ranges import NORMAL_RANGES
from services.summary import summarise

T = TypeVar("T")


def analyze(arguments: Namespace) -> int:
    status, described = 0, False
    task: Task[tuple[str, Sequence[str]]] = partial(_write_reading, as_json=arguments.json)
    for outcome in _run(task, arguments):
        status |= outcome.error is not None
        if outcome.result:
            text, warnings = outcome.result
            print(text, flush=not arguments.json)
            warn(outcome.name, warnings)
            described = not arguments.json
        elif arguments.json:
            print(json.dumps({"record": outcome.name, "error": explain(outcome.error)}))
    if described:
        print(_(NOT_LOOKED_FOR))
    return status


def features(arguments: Namespace) -> int:
    from services.features.catalogue import DEFAULT_SETS, write_table

    sets = tuple(dict.fromkeys(key for keys in arguments.sets or [DEFAULT_SETS] for key in keys))
    lead = arguments.lead and (standard_name(arguments.lead) or arguments.lead)
    status = 0

    def list_rows() -> Generator[dict[str, Any], None, None]:
        nonlocal status
        for outcome in _run(partial(_compute_features, sets=sets, lead=lead), arguments):
            status |= outcome.error is not None
            row, warnings = outcome.result or ({"notes": explain(outcome.error)}, ())
            warn(outcome.name, warnings)
            yield {"record": outcome.name, **row}

    with closing(list_rows()) as rows:
        write_table(rows, arguments.out, sets)
    return status


def _write_reading(analysis: Analysis, *, as_json: bool) -> tuple[str, Sequence[str]]:
    """The text is made by the workers: whatever the command does for each record, it does on one core."""
    summary = summarise(analysis)
    return json.dumps(summary, allow_nan=False) if as_json else _describe(summary), summary["warnings"]


def _compute_features(analysis: Analysis, sets: Sequence[str], lead: str | None) -> tuple[Any, Sequence[str]]:
    from services.diagnosis.feature_rows import compute_row

    return compute_row(analysis, sets, lead), analysis.record.warnings


def _run(task: Task[T], arguments: Namespace) -> Iterator[Outcome[T]]:
    with TemporaryDirectory() as scratch:
        paths = list(find_recordings(arguments.paths, Path(scratch)))
        protect_inputs(paths, getattr(arguments, "out", None))
        counting = len(paths) > 1 and sys.stderr.isatty() and (hasattr(arguments, "out") or not sys.stdout.isatty())
        gc.freeze()  # the modules stay for good; looking through them again would slow the workers and the exit
        outcomes = run_batch(task, paths, read_options(arguments), jobs=arguments.jobs, scheduler=arguments.scheduler)
        for done, outcome in enumerate(outcomes, start=1):
            if outcome.error:
                say(f"{outcome.name}: {explain(outcome.error)}")
            yield outcome
            if counting:
                progress = _("{done} of {count} records", done=done, count=len(paths))
                print(progress, end="\r" if done < len(paths) else "\n", file=sys.stderr)


def _describe(summary: dict[str, Any]) -> str:
    values = [(normal, summary["measurements"][name]) for name, normal in NORMAL_RANGES.items()]
    length = _(
        "{length} at {rate_hz:g} Hz", length=format_duration(summary["duration_s"]), rate_hz=summary["sampling_rate"]
    )
    lines = [
        f"{summary['record']}: {', '.join(summary['leads'])}; {length}",
        *(f"  {_(x.label):<16}{x.format(value):>6} {x.unit}" for x, value in values if value is not None),
        *(f"  * {_(statement)}" for statement in summary["statements"]),
    ]
    return "\n".join(lines) + "\n"
