"""Files arrive as a stream on a route of their own, so that their size is no burden to the browser."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from flask import Blueprint, Response, jsonify, request
from werkzeug.datastructures import FileStorage

from app.views import current_library
from services.errors import LatidoError
from services.formats.discovery import find_recordings

MAX_STEM_BYTES = 180

routes = Blueprint("uploads", __name__)


@routes.post("/upload")
def upload() -> Response:
    """Store every recording among the files. One that cannot be read does not stop the others."""
    records, errors = [], []
    with received(request.files.getlist("file")) as paths:
        for path in paths:
            try:
                entry = current_library().add_file(path)
                records.append({"name": entry.name, "url": f"/records/{entry.id}"})
            except LatidoError as error:
                errors.append({"name": path.name, "error": str(error)})
            except OSError as error:
                errors.append({"name": path.name, "error": f"It cannot be stored: {error.strerror}. Check the disk."})
    return jsonify(records=records, errors=errors)


@contextmanager
def received(files: Sequence[FileStorage]) -> Iterator[list[Path]]:
    """The recordings among the files, side by side in a folder that lasts as long as the block."""
    if not files:
        raise LatidoError("No file came with the request. Send it as multipart form data, in the field named file.")
    with TemporaryDirectory() as folder:
        paths: list[Path] = []
        for file in files:
            name = _safe_name(file.filename or "")
            # Files that share a name get a folder each, so that none overwrites another.
            path = next(x for k in range(len(files)) if not (x := Path(folder, str(k), name)).exists())
            path.parent.mkdir(exist_ok=True)
            file.save(path)
            paths.append(path)
        yield list(find_recordings(paths, Path(folder)))


def _safe_name(sent: str) -> str:
    """The file's own name in any alphabet, without folders or what some file system forbids."""
    name = Path(re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", sent)[-1]).strip(". ") or "recording.csv")
    return name.stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore") + name.suffix[:10]
