"""The building blocks of every page: figures, tables, notices and folded explanations.

Each translates the text that it is given, so it takes a `Message` or an `N_` label as it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import plotly.graph_objects as go
from dash import dcc, html
from dash.development.base_component import Component

from components.language import _, drop_flags
from services.errors import LatidoError
from services.messages import Message

Children = Any  # what Dash takes as children: text, a component, or a list of them

GRAPH_CONFIG: Any = {
    "displaylogo": False,
    "showSendToCloud": False,
    "modeBarButtonsToRemove": ["toImage", "select2d", "lasso2d", "autoScale2d", "resetCameraLastSave3d"],
}
# Makes the options of a dbc.RadioItems or dbc.Checklist a row of buttons.
SEGMENTS: dict[str, Any] = {"className": "segments", "inputClassName": "btn-check", "labelClassName": "segment"}
_ICONS = {"info": "info-circle", "warning": "exclamation-triangle", "alert": "exclamation-octagon"}


def attributes(**values: object) -> dict[str, Any]:
    """HTML attributes with hyphens, such as `aria_label`, to spread into a component."""
    return {name.replace("_", "-"): str(value) for name, value in values.items()}


def translate(children: Children) -> Children:
    """Translate a `Message` or `N_` label, or each one in a list. A plain string, such as a file's name, stays."""
    if isinstance(children, list | tuple):
        return [translate(child) for child in children]
    return _(children) if isinstance(children, Message) else children


def icon(name: str) -> Component:
    return html.I(className=f"bi bi-{name}", **attributes(aria_hidden="true"))


def swatch(colour: str) -> Component:
    """A short line of a series' colour, to stand before its name."""
    return html.Span(className="swatch", style={"background": colour})


def form_field(label: str, box: Component, hint: str = "", *, wide: bool = False) -> Component:
    parts = [html.Span(_(label)), box, html.Small(_(hint)) if hint else None]
    return html.Label(parts, className="wide" if wide else None)


def save_buttons(name: str, csv_href: str | None = None) -> Component:
    """PNG, SVG and CSV for the enclosing figure; `assets/figures.js` does the saving."""
    labels = {kind: _("Save {name} as {kind}", name=name, kind=kind) for kind in ("PNG", "SVG", "CSV")}
    buttons: list[Component] = [
        html.Button(kind, **attributes(data_save=kind.lower(), aria_label=label)) for kind, label in labels.items()
    ]
    if csv_href:
        buttons[-1] = html.A("CSV", href=csv_href, **attributes(aria_label=labels["CSV"]))
    return html.Div([icon("download"), *buttons], className="save")


def graph(
    figure: go.Figure,
    name: str,
    *,
    height: int | None = None,
    least_aspect: float | None = None,
    id: str | None = None,
    config: Mapping[str, Any] | None = None,
) -> Component:
    """A figure that can be saved. `name` is read out by screen readers and names the saved file.

    The CSV holds every trace, under its axes' titles, except those with `meta="decoration"`. A trace's
    `meta={"colour": title}` adds its marker colours as a column; the layout's `meta={"x": title}` names a bare axis,
    or with an empty title leaves it out.

    A 3D figure takes its size from its height, and a narrow screen cuts its sides off. `least_aspect`, the width
    over the height that it needs, lowers it there instead.
    """
    name, style, kind = _(name), {"height": f"{height or figure.layout.height or 320}px"}, "plot"
    if least_aspect:
        style, kind = {"height": f"min({style['height']}, {100 / least_aspect:.0f}cqw)"}, "plot plot-fitted"
    identity: dict[str, Any] = {"id": id} if id else {}
    plot = dcc.Graph(figure=figure, config=GRAPH_CONFIG | dict(config or {}), responsive=True, style=style, **identity)
    return html.Figure([plot, save_buttons(name)], className=kind, **attributes(data_name=name, aria_label=name))


def static_plot(figure: go.Figure, style: Mapping[str, Any]) -> Component:
    """A figure without hover, zoom or buttons."""
    return dcc.Graph(figure=figure, config=GRAPH_CONFIG | {"staticPlot": True}, responsive=True, style=style)


def notice(text: Children, kind: Literal["info", "warning", "alert"] = "info") -> Component:
    return html.Div([icon(_ICONS[kind]), html.Div(translate(text))], className=f"notice notice-{kind}", role="status")


def instead(sentence: str | LatidoError) -> Component:
    """What stands in place of a figure that cannot be drawn."""
    return html.P(drop_flags(sentence), className="instead", role="status")


def caption(text: Children) -> Component:
    return html.P(translate(text), className="caption")


def folded(summary: str, children: Children) -> Component:
    return html.Details([html.Summary(_(summary)), html.Div(translate(children))], className="folded")


def how_to_read(text: str, formula: str | Sequence[str] = ()) -> Component:
    """A few plain sentences in Markdown, and formulas as plain text."""
    formulas = [formula] if isinstance(formula, str) else formula
    parts = [dcc.Markdown(_(text)), *(html.P(_(x), className="formula") for x in formulas)]
    return folded(_("How to read this"), parts)


def table(header: Sequence[Children], rows: Sequence[Sequence[Children]], *, text_columns: int = 1) -> Component:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""

    def cells(tag: type[html.Th] | type[html.Td], row: Sequence[Children]) -> Component:
        return html.Tr(
            [tag(x, className="number" if k >= text_columns else None) for k, x in enumerate(translate(row))]
        )

    parts = [html.Thead(cells(html.Th, header)), html.Tbody([cells(html.Td, row) for row in rows])]
    return html.Div(html.Table(parts, className="data"), className="table-scroll", tabIndex=0)


def stats(items: Sequence[tuple[str, str, str]]) -> Component:
    """A row of headline numbers, each as (label, value, unit)."""
    return html.Dl(
        [
            html.Div([html.Dt(_(label)), html.Dd(translate([value, html.Small(translate(unit))]))])
            for label, value, unit in items
        ],
        className="stats",
    )


def columns(*children: Children) -> Component:
    """Side by side where there is room, else stacked."""
    return html.Div([html.Div(child) for child in children], className="columns")


def number(value: float | None, decimals: int = 0, *, signed: bool = False) -> str:
    """With a true minus sign; a dash for what was not measured."""
    if value is None or value != value:
        return "—"
    return f"{value:{'+' if signed and round(value, decimals) else ''}z.{decimals}f}".replace("-", "−")
