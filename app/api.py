"""The HTTP API."""

from flask import Blueprint, Response, jsonify, request

from app.uploads import received
from services.analysis import Analysis
from services.errors import LatidoError
from services.formats import read_record
from services.formats.options import ReadOptions, parse_leads, parse_rate, parse_unit
from services.summary import summarise

routes = Blueprint("api", __name__)


@routes.get("/healthz")
def health() -> Response:
    return jsonify(status="ok")


@routes.post("/api/v1/analyze")
def analyze() -> tuple[Response, int]:
    """One recording in, its summary out, nothing stored."""
    name = None
    try:
        rate, unit, leads, part = (request.values.get(key) for key in ("rate", "unit", "leads", "part"))
        options = ReadOptions(
            parse_rate(rate) if rate else None, parse_unit(unit) if unit else None, parse_leads(leads or "") or None, part or None
        )
        with received(request.files.getlist("file")) as paths:
            if len(paths) > 1:
                raise LatidoError(f"The request holds {len(paths)} recordings. Send one at a time.")
            name = paths[0].stem
            return jsonify(summarise(Analysis(read_record(paths[0], options)))), 200
    except LatidoError as error:
        return jsonify(record=name, error=str(error)), 422 if name else 400
