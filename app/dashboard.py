"""The Dash factory: the frame around every page, and the router."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote

# Plotly uses pandas whenever it is in sys.modules, even while another request's thread is still importing it.
import pandas  # noqa: F401
from dash import ALL, ClientsideFunction, Dash, Input, Output, dcc, html
from flask import Blueprint, Flask

from app import api, downloads, guard, uploads
from app.guard import callbacks
from app.pages import VIEWS, cohorts, details, frame, home, library_dialogs, models, progress, waiting
from app.views import REVISION, draw_safely
from app.views.view import register_paging, register_view
from components.html_pages import index_page
from components.language import _
from components.layout import Children, attributes, instead
from components.wording import DISCLAIMER
from services.library.store import Library

ASSETS = Path(__file__).resolve().parents[1] / "assets"
PAGES: dict[str, Callable[[dict[str, str]], Children]] = {"": home.draw, "cohorts": cohorts.draw, "models": models.draw}
BOOTSTRAP_URL = "/bootstrap"
# Bootstrap and its icons come from the Bootstrap-Flask package, so that nothing loads from another host.
_BOOTSTRAP = Blueprint("bootstrap", "flask_bootstrap", "static/bootstrap5/css", BOOTSTRAP_URL)


class _Dashboard(Dash):
    def interpolate_index(self, *_args: str, **parts: str) -> str:
        """Write the document for each request, and so in that request's language."""
        return index_page(**parts)

    def callback(self, *dependencies: Any, **options: Any) -> Callable[..., Any]:
        register = super().callback(*dependencies, **options)
        return lambda function: register(callbacks.blame_wrong_values(function))


def create_dashboard(data_dir: Path, *, token: str | None = None) -> Dash:
    server = Flask(__name__, static_folder=None)
    server.extensions["library"] = Library(data_dir)
    server.extensions["admits"] = guard.restrict_access(server, token)
    guard.protect(server)
    for routes in (api.routes, uploads.routes, downloads.routes, home.routes, cohorts.routes, _BOOTSTRAP):
        server.register_blueprint(routes)

    app = _Dashboard(
        __name__,
        server=server,  # type: ignore[arg-type]  # Dash documents this, but its annotation leaves it out
        assets_folder=str(ASSETS),
        external_stylesheets=[f"{BOOTSTRAP_URL}/bootstrap.min.css", f"{BOOTSTRAP_URL}/font/bootstrap-icons.min.css"],
        title="Latido",
        update_title="",
        suppress_callback_exceptions=True,
        on_error=_leave_to_guard,
    )
    app.layout = _lay_out
    callbacks.refuse_malformed(app)

    @app.callback(Output("page", "children"), Input("url", "pathname"), Input("url", "search"), Input("reload", "data"))
    def route(path: str | None, search: str | None, _reload: str | None) -> Children:
        return _draw_page(unquote(path or "/").strip("/").split("/"), dict(parse_qsl((search or "")[1:], True)))

    app.clientside_callback(
        ClientsideFunction("latido", "keepAddress"),
        Output({"tab": ALL}, "href"),
        Input({"control": ALL}, "value"),
        Input({"tab": ALL}, "id"),
    )
    app.clientside_callback(
        ClientsideFunction("latido", "forgetPreviews"), Input(REVISION, "data"), Input("reload", "data")
    )
    for page in (progress, library_dialogs, home, models, cohorts, frame, details, waiting):
        page.register(app)
    register_paging(app, VIEWS)
    for view in VIEWS:
        register_view(app, view)
    return app


def _lay_out() -> Children:
    stores = [dcc.Location(id="url", refresh="callback-nav"), dcc.Store(id=REVISION), dcc.Store(id="reload")]
    footer = html.Footer(_(DISCLAIMER), className="disclaimer")
    return html.Div([*stores, html.Div(id="page"), footer], className="shell")


def _leave_to_guard(error: Exception) -> None:
    """Pass a callback's fault on to `guard`. Dash would print its message, which may quote a file."""
    raise error


def _draw_page(parts: list[str], query: dict[str, str]) -> Children:
    views = {view.slug: view for view in VIEWS}
    match parts:
        case ["records", record_id, *rest] if "/".join(rest) in views:
            return frame.draw(record_id, views["/".join(rest)], VIEWS, query)
        case [name] if name in PAGES:
            body = draw_safely(lambda: PAGES[name](query))
        case _:
            body = instead(_("There is no page at this address. Choose a record from the library."))
    return [frame.masthead(), html.Main(body, **attributes(data_title="Latido"))]
