"""Keeps recordings on this machine: no other site may call the server, and the page may call no other host."""

import logging
from urllib.parse import urlsplit

from flask import Flask, Response, jsonify, request
from werkzeug.exceptions import HTTPException

from services.errors import UNEXPECTED, LatidoError

LOOPBACK_NAMES = {"127.0.0.1", "localhost", "::1"}
MAX_UPLOAD_BYTES = 2**30
MAX_UPLOAD_FILES = 50_000
# Dash starts from an inline script, and Plotly compiles its WebGL code at run time.
CONTENT_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'self'"


def protect(server: Flask, *, local_only: bool) -> None:
    server.config.update(MAX_CONTENT_LENGTH=MAX_UPLOAD_BYTES, MAX_FORM_PARTS=MAX_UPLOAD_FILES)

    @server.before_request
    def refuse_other_sites() -> tuple[Response, int] | None:
        # Another site can point a name of its own at 127.0.0.1, or post a form here from the user's browser.
        if local_only and urlsplit(f"//{request.host}").hostname not in LOOPBACK_NAMES:
            return jsonify(error="Latido answers only at its own address. Open it as 127.0.0.1 or localhost."), 403
        if request.method == "POST" and request.origin and urlsplit(request.origin).netloc != request.host:
            return jsonify(error="Latido takes no requests from other sites. Use its own page."), 403
        return None

    @server.after_request
    def confine_page(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = CONTENT_POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    @server.errorhandler(Exception)
    def explain(error: Exception) -> tuple[Response, int]:
        if isinstance(error, LatidoError):
            return jsonify(error=str(error)), 422
        if isinstance(error, HTTPException):
            return jsonify(error=error.description), error.code or 500
        logging.getLogger("latido").error("A request failed", exc_info=error)
        return jsonify(error=UNEXPECTED), 500
