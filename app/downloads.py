"""Files that the pages offer: the report, the signal, and the example CSV."""

import io
import re
import shutil
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

from flask import Blueprint, Response, request, send_file

from app.views import current_library
from services.clock import parse_time
from services.formats import WRITERS, write_record
from services.formats.tables.csv import write_csv
from services.library.examples import load_resting
from services.signal.flows import filter_any_length

routes = Blueprint("downloads", __name__)


@routes.get("/example.csv")
def example() -> Response:
    with TemporaryDirectory() as folder:
        write_csv(load_resting(), path := Path(folder, "latido-example.csv"), described=True)
        return _send(io.BytesIO(path.read_bytes()), path.name)


@routes.get(f"/records/<record_id>/signal.<any({', '.join(suffix[1:] for suffix in WRITERS)}):kind>")
def signal(record_id: str, kind: str) -> Response:
    """The file, or a zip where the format needs two. A day's signal is large, so it is sent from disk."""
    record = filter_any_length(current_library().analysis(record_id).whole, request.args.get("flow", "raw"))
    name = _name(record_id)
    content = TemporaryFile()  # noqa: SIM115  # the response closes it
    with TemporaryDirectory() as folder:
        stem = "".join(x if x.isascii() and x.isalnum() else "_" for x in name)
        write_record(record, path := Path(folder, f"{stem}.{kind}"))
        if len(files := sorted(path.parent.iterdir())) == 1:
            with path.open("rb") as written:
                shutil.copyfileobj(written, content)
            return _send(content, f"{name}.{kind}")
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, file.name)
    return _send(content, f"{name}.zip")


@routes.get("/records/<record_id>/report.pdf")
def report(record_id: str) -> Response:
    from components.report import write_report

    analysis = current_library().analysis(record_id)
    start_s = request.args.get("start", 0.0, type=parse_time)
    write_report(analysis, file := io.BytesIO(), paper=request.args.get("paper", "a4"), start_s=start_s)
    return _send(file, f"{_name(record_id)}.pdf")


def _name(record_id: str) -> str:
    """The record's name without what a header or a file system forbids."""
    return re.sub(r'[\x00-\x1f\x7f/\\<>:"|?*]', "_", current_library().entry(record_id).name)


def _send(content: IO[bytes], name: str) -> Response:
    content.seek(0)
    return send_file(content, as_attachment=True, download_name=name)
