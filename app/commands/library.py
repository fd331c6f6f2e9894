"""`latido import` and `latido download`. The outcome goes to standard output, all else to standard error."""

import math
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from app.commands.shared import data_dir, explain, read_options, say
from components.language import _
from components.wording import describe_task
from services.execution.tasks import Progress, TaskState
from services.library.corrections import Corrections
from services.library.importing import ImportReport, ImportRequest, clear_abandoned, import_recordings
from services.library.store import Library

# A terminal's line is written over; a log gets a new one each time.
TERMINAL_PAUSE_S, LOG_PAUSE_S = 0.2, 10.0
MOST_LISTED_AT_TERMINAL = 20


def import_records(arguments: Namespace) -> int:
    corrections = Corrections.of(read_options(arguments))
    request = ImportRequest(arguments.paths, arguments.labels, arguments.cohort, corrections, arguments.jobs)
    return _run(partial(import_recordings, _open(arguments), request))


def download(arguments: Namespace) -> int:
    from services.library.physionet import DATABASES, download_database

    database = DATABASES[arguments.database]
    say(_("{database}: {credit}; from PhysioNet.", database=database.title, credit=database.credit))
    options = {name: getattr(arguments, name) for name in ("limit", "cohort", "mirror", "jobs")}
    return _run(partial(download_database, _open(arguments), arguments.database, **options))


def _open(arguments: Namespace) -> Library:
    library = Library(data_dir(arguments))
    clear_abandoned(library)
    return library


def _run(work: Callable[[Progress], ImportReport]) -> int:
    line = _ProgressLine()
    progress = Progress(watch=line.show)
    try:
        report = work(progress)
    except BaseException:
        line.clear()
        if (partial_report := progress.state.result) and partial_report.records:
            _report(partial_report)
            say(_("Stopped before the end. Run the same command again to resume."))
        raise
    line.clear()
    _report(report)
    return int(bool(report.unreadable or report.questions))


def _report(report: ImportReport) -> None:
    most = MOST_LISTED_AT_TERMINAL if sys.stderr.isatty() else None
    for heading, items in report.list_problems(explain).items():
        say("\n  ".join([f"{_(heading)}:", *map(_, items[:most])]))
        if most and len(items) > most:
            rest = len(items) - most
            say("  " + _("and {count:,} more. Add 2> problems.txt to the command to list them all.", count=rest))
    for note in report.notes:
        say(_(note))
    print(_(report.describe()), flush=True)


class _ProgressLine:
    def __init__(self) -> None:
        self._at_terminal = sys.stderr.isatty()
        self._step, self._shown_at, self._width = "", -math.inf, 0

    def show(self, state: TaskState) -> None:
        pause_s = TERMINAL_PAUSE_S if self._at_terminal else LOG_PAUSE_S
        if state.stage != "running" or (state.step == self._step and time.monotonic() - self._shown_at < pause_s):
            return
        self._step, self._shown_at = state.step, time.monotonic()
        self._write(describe_task(state))

    def clear(self) -> None:
        if self._at_terminal:
            self._write("")

    def _write(self, text: str) -> None:
        print(text.ljust(self._width), end="\r" if self._at_terminal else "\n", file=sys.stderr, flush=True)
        self._width = len(text) if self._at_terminal else 0
