"""The commands that write one recording to a file: export and report."""

from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from app.commands.shared import explain, protect_inputs, read_options, warn
from services.analysis import Analysis
from services.errors import LatidoError
from services.formats import list_files, read_record, write_record
from services.formats.discovery import find_recordings
from services.record import Record


def export(arguments: Namespace) -> int:
    from services.signal.flows import filter_any_length, list_left_out

    record = _read_one(arguments)
    warn(record.name, [*record.warnings, *list_left_out(arguments.flow, record.rate_hz)])
    write_record(filter_any_length(record, arguments.flow), arguments.out)
    return 0


def report(arguments: Namespace) -> int:
    from components.report import write_report

    analysis = Analysis(_read_one(arguments))
    warn(analysis.record.name, analysis.warnings)
    write_report(analysis, arguments.out, paper=arguments.paper, start_s=arguments.start)
    return 0


def _read_one(arguments: Namespace) -> Record:
    with TemporaryDirectory() as scratch:
        paths = list(find_recordings(arguments.paths, Path(scratch)))
        if len(paths) > 1:
            raise LatidoError(
                "several_recordings_given",
                "{path} holds {count} recordings. Name one of them.",
                path=str(arguments.paths[0]),
                count=len(paths),
            )
        try:
            record = read_record(paths[0], read_options(arguments))
        except LatidoError as error:
            raise LatidoError("about_file", "{name}: {reason}", name=paths[0].stem, reason=explain(error)) from error
        beside = [arguments.out.with_suffix(".dat")] if arguments.out.suffix.lower() == ".hea" else []
        for out in (arguments.out, *beside):
            protect_inputs([*arguments.paths, *list_files(paths[0])], out)
        return record
