"""The HTTP API. Its answers are data, and stay in English."""

from contextlib import nullcontext
from threading import Lock

from flask import Blueprint, Response, jsonify, request

from app.uploads import received
from services.analysis import Analysis
from services.errors import LatidoError, OpenQuestionError
from services.formats import read_record
from services.formats.options import ReadOptions, parse_leads, parse_rate, parse_unit
from services.messages import N_
from services.summary import summarise

MAX_PARTS = 200  # one recording: at most a header, its signal files and the options
# A day's recording takes a gigabyte or two to analyse, so large ones go one at a time and never hold up the small.
LARGE_BYTES = 5_000_000
_ONE_LARGE = Lock()
# A file's questions as a caller of the API needs them, by code.
_WITH_FIELDS = {
    "give_rate": N_("Give the rate in Hz in the field named rate."),
    "give_right_rate": N_("Give the right rate in the field named rate."),
    "give_header_or_rate": N_(
        "Give the two files together or, failing that, give the rate in Hz in the field named rate."
    ),
    "give_part": N_("Give the number of the one to read in the field named part."),
}

routes = Blueprint("api", __name__)


@routes.get("/healthz")
def health() -> Response:
    return jsonify(status="ok")


@routes.post("/api/v1/analyze")
def analyze() -> tuple[Response, int]:
    """One recording in, its summary out, nothing stored."""
    request.max_form_parts = MAX_PARTS
    name = None
    try:
        options = _read_options()
        with received(request.files.getlist("file")) as paths:
            if len(paths) > 1:
                raise LatidoError(
                    "several_recordings_sent",
                    "The request holds {count} recordings. Send one at a time.",
                    count=len(paths),
                )
            name = paths[0].stem
            large = sum(x.stat().st_size for x in paths[0].parent.iterdir()) > LARGE_BYTES
            with _ONE_LARGE if large else nullcontext():
                return jsonify(summarise(Analysis(read_record(paths[0], options)))), 200
    except OpenQuestionError as question:
        asked = question.message.reword(_WITH_FIELDS)
        return jsonify(record=name, error=asked, needs=question.flag.removeprefix("--")), 422
    except LatidoError as error:
        return jsonify(record=name, error=str(error)), 422 if name else 400


@routes.route("/api/<path:_path>", methods=["GET", "POST"])
def refuse_others(_path: str) -> tuple[Response, int, dict[str, str]]:
    """Refuse any other path or method under /api, which Dash would answer with its page."""
    sentence = "The API has one route: POST /api/v1/analyze, with a multipart field named file."
    if request.path == "/api/v1/analyze":
        return jsonify(error=sentence), 405, {"Allow": "POST"}
    return jsonify(error=sentence), 404, {}


def _read_options() -> ReadOptions:
    rate, unit, leads, part = (request.values.get(key) or None for key in ("rate", "unit", "leads", "part"))
    return ReadOptions(
        parse_rate(rate) if rate else None, unit and parse_unit(unit), parse_leads(leads or "") or None, part
    )
