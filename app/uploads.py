"""Files arrive as a stream on a route of their own, so that their size is no burden to the browser or the server."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from flask import Blueprint, Response, jsonify, request
from werkzeug.datastructures import FileStorage
from werkzeug.formparser import parse_form_data

from app.views import current_library
from components.language import _, drop_flags
from services.errors import LatidoError
from services.execution.tasks import Progress
from services.formats.discovery import find_recordings
from services.formats.limits import MAX_ARCHIVE_FILES, MAX_FILE_BYTES
from services.library.files import Workspace
from services.library.importing import ImportRequest, find_import_contents, start_import, store_contents
from services.messages import Message

MAX_STEM_BYTES = 180
MAX_FOLDER_DEPTH = 8
NO_FILE = Message(
    "upload_no_file", "No file came with the request. Send it as multipart form data, in the field named file."
)

routes = Blueprint("uploads", __name__)


@routes.get("/upload")
def state_limits() -> Response:
    return jsonify(max_bytes=MAX_FILE_BYTES, max_files=MAX_ARCHIVE_FILES)


@routes.post("/upload")
def upload() -> Response:
    """Store every recording among the files. One that cannot be read does not stop the others.

    With `?background`, anything but a single recording is imported by a task, whose id is the answer.
    """
    library = current_library()
    with ExitStack() as cleanup:
        workspace = cleanup.enter_context(Workspace.create(library.incoming_folder))
        asked = _receive_import(workspace.folder)
        found = find_import_contents(asked, workspace.folder)
        if "background" in request.args and len(found.recordings) != 1:
            task_id = start_import(library, asked, workspace, found)
            cleanup.pop_all()
            return jsonify(records=[], errors=[], task=task_id)
        report = store_contents(library, asked, found, workspace.folder, Progress())
    return jsonify(
        records=[{"name": name, "url": f"/records/{record_id}"} for record_id, name in report.records.items()],
        errors=[{"name": name, "error": drop_flags(error)} for name, error in report.unreadable],
        cohort=report.cohort,
        unmatched_rows=[_(row) for row in report.unmatched_rows],
        notes=[_(note) for note in report.notes],
    )


@contextmanager
def received(files: Sequence[FileStorage]) -> Iterator[list[Path]]:
    """The recordings among the files, side by side in a folder that lasts as long as the block."""
    if not files:
        raise LatidoError(NO_FILE)
    with TemporaryDirectory() as folder:
        inbox = _Inbox(Path(folder))
        for file in files:
            with inbox.open(filename=file.filename) as stream:
                file.save(stream)
        yield list(find_recordings(inbox.list_named(), Path(folder)))


def _receive_import(folder: Path) -> ImportRequest:
    """Flask would hold small files in memory and large ones open, and a database has too many for either."""
    inbox = _Inbox(folder)
    try:
        _stream, form, files = parse_form_data(
            request.environ,
            stream_factory=inbox.open,
            max_form_memory_size=request.max_form_memory_size,
            max_content_length=request.max_content_length,
            max_form_parts=request.max_form_parts,
        )
    finally:
        inbox.close()
    if not ("file" in files or "labels" in files):
        raise LatidoError(NO_FILE)
    labels = Path(files["labels"].stream.name) if "labels" in files else None
    return ImportRequest([x for x in inbox.list_named() if x != labels], labels, form.get("cohort", "").strip() or None)


class _Inbox:
    """Gives each file a place of its own below a folder, whatever it is called. Only the latest is open."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._named: dict[Path, None] = {}
        self._repeats: dict[str, int] = {}
        self._stream: IO[bytes] | None = None

    def open(self, *_sizes: Any, filename: str | None = None, **_headers: Any) -> IO[bytes]:
        self.close()
        *folders, name = re.split(r"[/\\]", filename or "")
        parts = [*filter(None, map(_safe_name, folders[-MAX_FOLDER_DEPTH:])), _safe_name(name) or "recording.csv"]
        key = "/".join(parts).casefold()
        # Files that share a name go to separate trees, so that none overwrites another.
        while self._stream is None:
            self._repeats[key] = self._repeats.get(key, -1) + 1
            tree = self._folder / str(self._repeats[key])
            with suppress(FileExistsError, NotADirectoryError):
                tree.joinpath(*parts[:-1]).mkdir(parents=True, exist_ok=True)
                self._stream = tree.joinpath(*parts).open("xb")
        self._named[tree / parts[0]] = None
        return self._stream

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def list_named(self) -> list[Path]:
        """The files and the topmost folders, in the order that they came."""
        return list(self._named)


def _safe_name(sent: str) -> str:
    """A file's or folder's own name in any alphabet, without what some file system forbids."""
    name = Path(re.sub(r'[\x00-\x1f<>:"|?*]', "_", sent).strip(". "))
    return name.stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore") + name.suffix[:10]
