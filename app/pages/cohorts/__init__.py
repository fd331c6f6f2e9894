"""The cohort explorer."""

from collections.abc import Mapping

from dash import Dash
from flask import Blueprint

from components.layout import Children, instead

routes = Blueprint("cohorts", __name__)


def draw(query: Mapping[str, str]) -> Children:
    return instead("Not built yet.")


def register(app: Dash) -> None:
    pass
