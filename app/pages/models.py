"""The model cards, drawn from the files that training wrote."""

from collections.abc import Mapping

import dash_bootstrap_components as dbc
from dash import Dash, Input, Output, dcc, html
from dash.development.base_component import Component

from app.views import draw_safely
from app.views.controls import labelled
from components.language import _
from components.layout import Children, attributes, instead
from components.reading.cards import MAX_OVERLAID, draw_card, draw_curves
from services.inference.cards import CARD_ORDER, Card, Curves, read_cards


def draw(query: Mapping[str, str]) -> Children:
    """Every card, or the one that `model` in the address names."""
    cards = read_cards()
    if not cards:
        return instead(_("No model cards were found. Reinstall Latido, or write them with “latido train”."))
    chosen = next((card for card in cards if card.key == query.get("model")), None)
    links = [_link(_("All models"), "/models", chosen is None)]
    links += [_link(card.title, f"/models?model={card.key}", card is chosen) for card in cards]
    return html.Div(
        [
            html.H1(_("Model cards"), **attributes(data_title=_("Model cards · Latido"))),
            html.P(_("What each model learnt from, how it did on records it had not seen, and where it fails.")),
            html.Nav(links, className="card-links", **attributes(aria_label=_("Models"))),
            *(draw_card(card, _lay_out_curves(card, query)) for card in ([chosen] if chosen else cards)),
        ],
        className="models",
    )


def register(app: Dash) -> None:
    for key in CARD_ORDER:

        @app.callback(Output(f"curves-{key}", "children"), Input(_select_id(key), "value"), prevent_initial_call=True)
        def show_class(name: str, key: str = key) -> Children:
            return draw_safely(lambda: _draw_class(next(card for card in read_cards() if card.key == key), name))


def _link(title: str, href: str, current: bool) -> Component:
    # Links with a `tab` id are what makes the browser keep a page's controls in its address.
    return dcc.Link(title, href=href, id={"tab": href}, className="current" if current else None)


def _select_id(key: str) -> dict[str, str]:
    return {"control": f"{key}-class"}


def _find_class(card: Card, name: str | None) -> Curves:
    return next((curves for curves in card.curves if curves.name == name), card.curves[0])


def _draw_class(card: Card, name: str | None) -> Component:
    curves = _find_class(card, name)
    return draw_curves(curves.name, [curves])


def _lay_out_curves(card: Card, query: Mapping[str, str]) -> Children:
    if len(card.curves) <= MAX_OVERLAID:
        return draw_curves(card.title, card.curves)
    identity = _select_id(card.key)
    name = _find_class(card, query.get(identity["control"])).name
    select = dbc.Select([curves.name for curves in card.curves], name, id=identity, size="sm")
    label = labelled(_("Class"), select)
    return html.Div([html.Div(label, className="control"), html.Div(_draw_class(card, name), id=f"curves-{card.key}")])
