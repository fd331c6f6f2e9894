"""Who may use the server: on loopback, pages of its own; with a token, whoever holds it."""

import hashlib
import hmac
import ipaddress
import re
from urllib.parse import urlencode

from flask import Flask, Response, g, jsonify, redirect, request
from flask.typing import ResponseReturnValue

from components.html_pages import sign_in_page
from components.language import _
from services.messages import N_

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


def restrict_access(server: Flask, token: str | None) -> None:
    """Without a token, only requests addressed to loopback are answered. Other sites are refused either way."""
    server.before_request(_refuse_other_sites)
    if token is None:
        server.before_request(_refuse_other_hosts)
    else:
        auth = _TokenAuth(token)
        server.before_request(auth.check)
        server.after_request(auth.set_cookie)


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
