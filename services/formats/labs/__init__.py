"""Text exports of teaching labs' and wearables' software, each known by how it begins."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from services.errors import UnreadableFileError
from services.formats.labs.biopac import is_biopac, read_biopac
from services.formats.labs.fhir import is_fhir, read_fhir
from services.formats.labs.labchart import is_labchart, read_labchart
from services.formats.labs.labsystem import is_labsystem, read_labsystem
from services.formats.labs.openbci import is_openbci, read_openbci
from services.formats.labs.withings import is_withings, read_withings
from services.formats.options import ReadOptions
from services.formats.preview import PREVIEW_SAMPLES
from services.formats.source import Source, build_record
from services.formats.tables.csv import read_csv
from services.messages import Message

_Reader = Callable[[Path, ReadOptions], Source]
_AS_TABLE = Message(
    "read_as_table",
    "The file was read as a plain table, without its header, so amplitudes may be wrong. Import it again.",
)


def _keep_opening(read: _Reader, path: Path, options: ReadOptions) -> Source:
    """A library may hold an export that it accepted as a plain table, with lead names that fit only that reading."""
    if not options.stored:
        return read(path, options)
    try:
        return _check_names(read(path, options), options)
    except (UnreadableFileError, ValueError, LookupError):
        with suppress(UnreadableFileError):
            table = _check_names(read_csv(path, options), options)
            return replace(table, warnings=(_AS_TABLE, *table.warnings))
        raise


def _check_names(source: Source, options: ReadOptions) -> Source:
    if options.leads:
        build_record("", replace(source, values=source.values[:, :PREVIEW_SAMPLES].copy()), options)
    return source


# Each format's name, its test of a file's first bytes, and its reader.
LAB_FORMATS: list[tuple[str, Callable[[bytes], bool], _Reader]] = [
    ("AcqKnowledge", is_biopac, partial(_keep_opening, read_biopac)),
    ("LabChart", is_labchart, partial(_keep_opening, read_labchart)),
    ("LabSystem", is_labsystem, partial(_keep_opening, read_labsystem)),
    ("OpenBCI", is_openbci, partial(_keep_opening, read_openbci)),
    ("Withings", is_withings, partial(_keep_opening, read_withings)),
    ("FHIR", is_fhir, read_fhir),
]
