"""The Dash factory: the frame around every page, and the router."""

from importlib.util import find_spec
from pathlib import Path
from urllib.parse import parse_qsl, unquote

# Plotly uses pandas whenever it is in sys.modules, even while another request's thread is still importing it.
import pandas  # noqa: F401
from dash import ALL, ClientsideFunction, Dash, Input, Output, dcc, html
from flask import Blueprint, Flask

from app import access, api, downloads, guard, uploads
from app.pages import VIEWS, cohorts, details, frame, home, models
from app.views import REVISION, draw_safely
from app.views.paging import register_paging
from app.views.view import register_view
from components.layout import Children, attributes, instead
from components.wording import DISCLAIMER
from services.library.store import Library

ASSETS = Path(__file__).resolve().parents[1] / "assets"
BOOTSTRAP_URL = "/bootstrap"

# The file input stands outside Dash, which has no such component that streams. `assets/upload.js` drives it.
INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="/assets/logo.svg">{%css%}</head>
<body>
<input id="file-input" type="file" multiple class="visually-hidden" tabindex="-1" aria-label="ECG files">
{%app_entry%}
<div id="upload-status" role="status" hidden></div>
{%config%}{%scripts%}{%renderer%}
</body>
</html>"""


def create_dashboard(data_dir: Path, *, token: str | None = None) -> Dash:
    server = Flask(__name__, static_folder=None)
    server.extensions["library"] = Library(data_dir)
    access.restrict_access(server, token)
    guard.protect(server)
    for routes in (api.routes, uploads.routes, downloads.routes, cohorts.routes, _bootstrap_routes()):
        server.register_blueprint(routes)

    app = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]  # Dash documents this, but its annotation leaves it out
        assets_folder=str(ASSETS),
        external_stylesheets=[f"{BOOTSTRAP_URL}/bootstrap.min.css", f"{BOOTSTRAP_URL}/font/bootstrap-icons.min.css"],
        index_string=INDEX,
        title="Latido",
        update_title="",
        suppress_callback_exceptions=True,
        on_error=_leave_to_guard,
    )
    app.layout = html.Div(
        [
            dcc.Location(id="url", refresh="callback-nav"),
            dcc.Store(id=REVISION),
            dcc.Store(id="reload"),
            html.Div(id="page"),
            html.Footer(DISCLAIMER, className="disclaimer"),
        ],
        className="shell",
    )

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
    home.register(app)
    models.register(app)
    cohorts.register(app)
    frame.register(app)
    details.register(app)
    register_paging(app, VIEWS)
    for view in VIEWS:
        register_view(app, view)
    return app


def _leave_to_guard(error: Exception) -> None:
    """Without a handler, Dash prints the fault's message, which may quote a file."""
    raise error


def _draw_page(parts: list[str], query: dict[str, str]) -> Children:
    views = {view.slug: view for view in VIEWS}
    match parts:
        case ["records", record_id, *rest] if "/".join(rest) in views:
            return frame.draw(record_id, views["/".join(rest)], VIEWS, query)
        case [""]:
            body = draw_safely(lambda: home.draw(query))
        case ["cohorts"]:
            body = draw_safely(lambda: cohorts.draw(query))
        case ["models"]:
            body = draw_safely(lambda: models.draw(query))
        case _:
            body = instead("There is no page at this address. Choose a record from the library.")
    return [frame.masthead(), html.Main(body, **attributes(data_title="Latido"))]


def _bootstrap_routes() -> Blueprint:
    """Bootstrap and its icons, from the Bootstrap-Flask package, so that nothing loads from another host."""
    spec = find_spec("flask_bootstrap")
    assert spec is not None
    assert spec.origin is not None
    folder = Path(spec.origin).parent / "static" / "bootstrap5" / "css"
    return Blueprint("bootstrap", __name__, static_folder=folder, static_url_path=BOOTSTRAP_URL)
