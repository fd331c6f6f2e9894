"""Files that the pages offer: the report, the signal, and the example CSV."""

import io
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from flask import Blueprint, Response, request, send_file

from app.views import current_library
from services.formats import WRITERS, write_record
from services.formats.csv_file import write_csv
from services.library.examples import load_resting
from services.record import Record
from services.signal.flows import filter_record

routes = Blueprint("downloads", __name__)


@routes.get("/example.csv")
def example() -> Response:
    with TemporaryDirectory() as folder:
        write_csv(load_resting(), path := Path(folder, "latido-example.csv"), described=True)
        return _send(path.read_bytes(), path.name)


@routes.get(f"/records/<record_id>/signal.<any({', '.join(suffix[1:] for suffix in WRITERS)}):kind>")
def signal(record_id: str, kind: str) -> Response:
    record = current_library().analysis(record_id).record
    return _send_signal(filter_record(record, request.args.get("flow", "raw")), f".{kind}")


@routes.get("/records/<record_id>/report.pdf")
def report(record_id: str) -> Response:
    from components.report import write_report

    analysis = current_library().analysis(record_id)
    start_s = request.args.get("start", 0.0, type=float)
    write_report(analysis, file := io.BytesIO(), paper=request.args.get("paper", "a4"), start_s=start_s)
    return _send(file.getvalue(), f"{analysis.record.name}.pdf")


def _send_signal(record: Record, suffix: str) -> Response:
    """The file, or a zip where the format needs two."""
    with TemporaryDirectory() as folder:
        stem = "".join(x if x.isascii() and x.isalnum() else "_" for x in record.name)
        write_record(record, path := Path(folder, stem + suffix))
        if len(files := sorted(path.parent.iterdir())) == 1:
            return _send(path.read_bytes(), record.name + suffix)
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, file.name)
    return _send(packed.getvalue(), f"{record.name}.zip")


def _send(content: bytes, name: str) -> Response:
    return send_file(io.BytesIO(content), as_attachment=True, download_name=name)
