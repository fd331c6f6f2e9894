"""Size limits, security headers and error responses, for every request."""

import errno
import logging
import os
import traceback
from typing import Any

from flask import Flask, Response, jsonify, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from components.language import _
from services.errors import UNEXPECTED, LatidoError
from services.formats.limits import MAX_ARCHIVE_FILES, MAX_FILE_BYTES
from services.messages import N_

MAX_UPLOAD_BYTES = MAX_FILE_BYTES + 2**20  # the largest file, and room for the form around it
# Anything but an upload is read into memory. A callback carries ids and the values of controls: a few kilobytes.
MAX_MESSAGE_BYTES = 4 * 2**20
HEADERS = {
    # Dash starts from an inline script, and Plotly compiles its WebGL code at run time.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'self'; form-action 'self'; base-uri 'self'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
STATIC_PATHS = ("/assets/", "/bootstrap/", "/_dash-component-suites/")
TOO_LARGE = N_(
    "The request is too large. An upload may be {size_gb:.0f} GB in {files:,} files, and the API takes one recording. "
    "Send less at a time, or give the files to the latido command.",
    size_gb=MAX_FILE_BYTES / 1e9,
    files=MAX_ARCHIVE_FILES,
)


class FaultFormatter(logging.Formatter):
    """Logs a traceback without the exception's message, which may quote a file, and so a patient's name."""

    def formatException(self, ei: Any) -> str:
        if os.environ.get("LATIDO_DEBUG"):
            return super().formatException(ei)
        return "".join(traceback.format_tb(ei[2])) + ei[0].__name__


def protect(server: Flask) -> None:
    server.config.update(MAX_CONTENT_LENGTH=MAX_UPLOAD_BYTES, MAX_FORM_PARTS=MAX_ARCHIVE_FILES + 10)

    @server.before_request
    def limit_size() -> None:
        if request.is_json or request.mimetype == "application/x-www-form-urlencoded":
            request.max_content_length = MAX_MESSAGE_BYTES

    @server.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(HEADERS)
        if not request.path.startswith(STATIC_PATHS):
            response.headers["Cache-Control"] = "no-store"  # no recording is left in a browser's or a proxy's cache
        return response

    server.register_error_handler(Exception, explain_failure)


def explain_failure(error: Exception) -> tuple[Response, int, dict[str, str]]:
    """Any failure as JSON with an `error` sentence, and the status that fits it."""
    if isinstance(error, LatidoError):
        return jsonify(error=_(error.message)), 422, {}
    if isinstance(error, HTTPException):
        headers = {name: value for name, value in error.get_headers() if name != "Content-Type"}
        sentence = _(TOO_LARGE) if isinstance(error, RequestEntityTooLarge) else error.description
        return jsonify(error=sentence), error.code or 500, headers
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return jsonify(error=_("The server's disk is full. Make room on it, and try again.")), 507, {}
    logging.getLogger("latido").error("A request failed", exc_info=error)
    return jsonify(error=_(UNEXPECTED)), 500, {}
