"""Tells a callback's request that no page of ours would send, which gets a 400, from a fault of Latido's own."""

import inspect
import json
from collections.abc import Callable, Mapping
from functools import wraps
from types import UnionType
from typing import Any, Union, get_args, get_origin

from dash import Dash, ctx
from dash.exceptions import PreventUpdate
from flask import request
from werkzeug.exceptions import BadRequest

from components.language import _
from services.errors import LatidoError
from services.messages import N_

CALLBACK_PATH = "/_dash-update-component"
NOT_UNDERSTOOD = N_("The page sent something that this Latido does not understand. Reload the page.")
# What holds wherever it is sent, by property or by component. In `*state`, no annotation says so.
KNOWN_TYPES: dict[str, Any] = {
    **dict.fromkeys(("n_clicks", "n_intervals", "n_submit", "submit_n_clicks"), int | None),
    **dict.fromkeys(("pathname", "search"), str | None),
    "record-id": str,
}
# What a property is when a callback comes to use it. Before that it may be empty, so this only explains a failure.
USABLE_TYPES: dict[str, Any] = {"pathname": str, "clickData": {"points": [{"x": float}]}}


def refuse_malformed(app: Dash) -> None:
    """Refuse a request that names no callback of the app, or does not bring what that callback declares."""

    @app.server.before_request
    def check() -> None:
        if request.path == CALLBACK_PATH and request.method == "POST" and not _is_declared(request.json, app):
            raise BadRequest(_(NOT_UNDERSTOOD))


def blame_wrong_values(callback: Callable[..., Any]) -> Callable[..., Any]:
    """The callback, whose failure is the sender's if a value is not what its annotation says, or is broken JSON."""
    signature = inspect.signature(callback)

    @wraps(callback)
    def call(*values: Any, **named: Any) -> Any:
        try:
            return callback(*values, **named)
        except (PreventUpdate, LatidoError):
            raise
        except Exception as error:
            given = signature.bind(*values, **named).arguments
            broken = isinstance(error, json.JSONDecodeError) and error.doc in given.values()
            expected = [(value, _expect(signature.parameters[name])) for name, value in given.items()]
            expected += [(x, USABLE_TYPES.get(key.split(".")[-1], Any)) for key, x in (ctx.inputs | ctx.states).items()]
            if broken or not all(_fits(value, kind) for value, kind in expected):
                raise BadRequest(_(NOT_UNDERSTOOD)) from error
            raise

    return call


def _expect(parameter: inspect.Parameter) -> Any:
    kind = Any if parameter.annotation is parameter.empty else parameter.annotation
    return list[kind] if parameter.kind is parameter.VAR_POSITIONAL else kind  # type: ignore[valid-type]


def _fits(value: Any, kind: Any) -> bool:
    """Whether a value from JSON is of a type, or like a sample made of types. A type that JSON lacks fits anything."""
    if isinstance(kind, dict):
        return isinstance(value, dict) and all(_fits(value.get(key), item) for key, item in kind.items())
    if isinstance(kind, list):
        return isinstance(value, list) and len(value) >= len(kind) and all(map(_fits, value, kind))
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return any(_fits(value, option) for option in inner)
    if origin is list:
        return isinstance(value, list | tuple) and all(_fits(x, item) for item in inner for x in value)
    if origin is dict:
        return isinstance(value, dict) and all(_fits(x, item) for item in inner[1:] for x in value.values())
    if origin is float:
        return isinstance(value, int | float)
    return isinstance(value, origin) if origin in (str, int, bool, type(None)) else True


def _is_declared(body: Any, app: Dash) -> bool:
    if not (isinstance(body, dict) and isinstance(body.get("output"), str)):
        return False
    declared = app.callback_map.get(body["output"], {})
    if "callback" not in declared or not _fits(body.get("changedPropIds", []), list[str]):
        return False
    return all(
        isinstance(sent := body.get(part, []), list)
        and len(sent) == len(declared[part])
        and all(map(_is_argument, sent, declared[part]))
        for part in ("inputs", "state")
    )


def _is_argument(sent: Any, declared: Mapping[str, str]) -> bool:
    """One component's property, or a list of them where the id is a pattern for all that match."""
    pattern = json.loads(declared["id"]) if declared["id"].startswith("{") else {}
    if ["ALL"] in pattern.values():
        return isinstance(sent, list) and all(_is_property(x, declared, pattern) for x in sent)
    return _is_property(sent, declared, pattern)


def _is_property(sent: Any, declared: Mapping[str, str], pattern: Mapping[str, Any]) -> bool:
    name = declared["property"]
    if not (isinstance(sent, dict) and sent.get("property") == name and _fits(sent.get("id"), str | dict)):
        return False
    value = sent.get("value")
    if name == "id" and pattern:
        return _fits(value, dict[str, str | float]) and value.keys() == pattern.keys()  # type: ignore[union-attr]
    return _fits(value, KNOWN_TYPES.get(name) or KNOWN_TYPES.get(declared["id"], Any))
