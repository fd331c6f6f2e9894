"""What every request must pass (the token or a page of our own, and size limits), and what every answer gets."""

import errno
import hashlib
import hmac
import ipaddress
import logging
import mimetypes
import os
import re
import traceback
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from flask import Flask, Response, g, jsonify, redirect, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from components.html_pages import sign_in_page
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
    # Windows' registry may call a script text/plain, which `nosniff` forbids a browser to run. Python's table is right.
    for suffix, kind in mimetypes.MimeTypes().types_map[True].items():
        mimetypes.add_type(kind, suffix)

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


HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::\d+)?", re.IGNORECASE)
HEALTH_PATH = "/healthz"
SIGN_IN_PATH = "/sign-in"
SIGN_IN_BYTES = 4096
NEEDS_TOKEN = N_(
    "This Latido needs its token. Open the address that it printed on starting, "
    "or send the header Authorization: Bearer TOKEN."
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def restrict_access(server: Flask, token: str | None) -> Callable[[dict[str, Any]], bool]:
    """Without a token, only requests addressed to loopback are answered. Other sites are refused either way.

    The result tells from a WSGI environment, before any body has come, whether a request may bring a large one.
    """
    auth = None if token is None else _TokenAuth(token)
    server.before_request(_refuse_other_sites)
    server.before_request(auth.check if auth else _refuse_other_hosts)
    if auth:
        server.after_request(auth.set_cookie)

    def admits(environment: dict[str, Any]) -> bool:
        with server.request_context(environment):
            return not (_refuse_other_sites() or (auth.check_credentials() if auth else _refuse_other_hosts()))

    return admits


def _refuse_other_hosts() -> ResponseReturnValue | None:
    """Refuse DNS rebinding: another site can point its name at 127.0.0.1, and its pages would then count as ours."""
    host = HOST.fullmatch(request.headers.get("Host", ""))
    if host and is_loopback(host["v6"] or host["name"]):
        return None
    return jsonify(error=_("Latido answers only at its own address. Open it as 127.0.0.1 or localhost.")), 403


def _refuse_other_sites() -> ResponseReturnValue | None:
    """Refuse cross-site requests. A link to a page is allowed, but not a form, a call or an embedded file."""
    foreign_origin = request.origin is not None and request.origin.partition("://")[2].lower() != request.host.lower()
    from_elsewhere = request.headers.get("Sec-Fetch-Site") in {"cross-site", "same-site"}
    is_link = request.method == "GET" and request.headers.get("Sec-Fetch-Dest") == "document"
    if foreign_origin or (from_elsewhere and not is_link):
        return jsonify(error=_("Latido takes no requests from other sites. Use its own page.")), 403
    return None


class _TokenAuth:
    """Checks the token in a header, in the address or from the sign-in form. A browser then gets a cookie."""

    def __init__(self, token: str) -> None:
        self._token = token
        self._session = hmac.new(token.encode(), b"session", hashlib.sha256).hexdigest()

    def check(self) -> ResponseReturnValue | None:
        if request.path == HEALTH_PATH:
            return None
        if request.path == SIGN_IN_PATH and request.method == "POST":
            return self._sign_in()
        return self.check_credentials()

    def check_credentials(self) -> ResponseReturnValue | None:
        scheme, _space, credentials = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(credentials.strip(), self._token):
            return None
        g.admitted = _same(request.args.get("token", ""), self._token)
        if g.admitted:
            return redirect(_address_without_token(), 303) if _wants_page() else None
        if _same(request.cookies.get(_cookie_name(), ""), self._session):
            return None
        return _challenge(_address_without_token(), wrong="token" in request.args)

    def set_cookie(self, response: Response) -> Response:
        if g.get("admitted"):
            secure = "https" in (request.scheme, request.headers.get("X-Forwarded-Proto"))
            response.set_cookie(_cookie_name(), self._session, httponly=True, samesite="Lax", secure=secure)
        return response

    def _sign_in(self) -> ResponseReturnValue:
        request.max_content_length = SIGN_IN_BYTES
        target = _local_path(request.form.get("next", "/"))
        g.admitted = _same(request.form.get("token", "").strip(), self._token)
        return redirect(target, 303) if g.admitted else _challenge(target, wrong=True)


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


def _cookie_name() -> str:
    """A name for each host and port. Cookies ignore ports, and two servers must not sign each other out."""
    return "latido-" + hashlib.sha256(request.host.encode(errors="replace")).hexdigest()[:8]


def _wants_page() -> bool:
    return "text/html" in request.headers.get("Accept", "") and not request.path.startswith("/api/")


def _address_without_token() -> str:
    query = urlencode([(name, value) for name, value in request.args.items(multi=True) if name != "token"])
    return _local_path(f"{request.path}?{query}".removesuffix("?"))


def _local_path(address: str) -> str:
    """The address if it is on this server, else the home page. A browser reads //name and /\\name as another site."""
    return address if re.fullmatch(r"/(?![/\\])[^\x00-\x1f\x7f]*", address) else "/"


def _challenge(target: str, *, wrong: bool) -> ResponseReturnValue:
    body = sign_in_page(SIGN_IN_PATH, target, wrong=wrong) if _wants_page() else jsonify(error=_(NEEDS_TOKEN))
    return body, 401, {"WWW-Authenticate": 'Bearer realm="Latido"'}
