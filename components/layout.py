"""The building blocks of every page: figures, tables, notices and folded explanations."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import plotly.graph_objects as go
from dash import dcc, html
from dash.development.base_component import Component

from components import theme  # noqa: F401  # makes the template every figure's default
from components.language import drop_flags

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


def icon(name: str) -> Component:
    return html.I(className=f"bi bi-{name}", **attributes(aria_hidden="true"))


def swatch(colour: str) -> Component:
    """A short line of a series' colour, to stand before its name."""
    return html.Span(className="swatch", style={"background": colour})


def form_field(label: str, box: Component, hint: str = "", *, wide: bool = False) -> Component:
    parts = [html.Span(label), box, html.Small(hint) if hint else None]
    return html.Label(parts, className="wide" if wide else None)


def save_buttons(name: str, csv_href: str | None = None) -> Component:
    """PNG, SVG and CSV for the enclosing figure; `assets/figures.js` does the saving."""
    buttons: list[Component] = [
        html.Button(kind, **attributes(data_save=kind.lower(), aria_label=f"Save {name} as {kind}"))
        for kind in ("PNG", "SVG", "CSV")
    ]
    if csv_href:
        buttons[-1] = html.A("CSV", href=csv_href, **attributes(aria_label=f"Save {name} as CSV"))
    return html.Div([icon("download"), *buttons], className="save")


def graph(
    figure: go.Figure,
    name: str,
    *,
    height: int | None = None,
    id: str | None = None,
    config: Mapping[str, Any] | None = None,
) -> Component:
    """A figure that can be saved. `name` is read out by screen readers and names the saved file.

    The CSV holds every trace, under its axes' titles, except those with `meta="decoration"`. A trace's
    `meta={"colour": title}` adds its marker colours as a column; the layout's `meta={"x": title}` names a bare axis,
    or with an empty title leaves it out.
    """
    style = {"height": f"{height or figure.layout.height or 320}px"}
    identity: dict[str, Any] = {"id": id} if id else {}
    plot = dcc.Graph(figure=figure, config=GRAPH_CONFIG | dict(config or {}), responsive=True, style=style, **identity)
    return html.Figure([plot, save_buttons(name)], className="plot", **attributes(data_name=name, aria_label=name))


def notice(text: Children, kind: Literal["info", "warning", "alert"] = "info") -> Component:
    return html.Div([icon(_ICONS[kind]), html.Div(text)], className=f"notice notice-{kind}", role="status")


def instead(sentence: str) -> Component:
    """What stands in place of a figure that cannot be drawn."""
    return html.P(drop_flags(sentence), className="instead", role="status")


def caption(text: Children) -> Component:
    return html.P(text, className="caption")


def folded(summary: str, children: Children) -> Component:
    return html.Details([html.Summary(summary), html.Div(children)], className="folded")


def how_to_read(text: str, formula: str | Sequence[str] = ()) -> Component:
    """A few plain sentences in Markdown, and formulas as plain text."""
    formulas = [formula] if isinstance(formula, str) else formula
    return folded("How to read this", [dcc.Markdown(text), *(html.P(x, className="formula") for x in formulas)])


def table(header: Sequence[Children], rows: Sequence[Sequence[Children]], *, text_columns: int = 1) -> Component:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""

    def cells(tag: type[html.Th] | type[html.Td], row: Sequence[Children]) -> Component:
        return html.Tr([tag(cell, className="number" if k >= text_columns else None) for k, cell in enumerate(row)])

    parts = [html.Thead(cells(html.Th, header)), html.Tbody([cells(html.Td, row) for row in rows])]
    return html.Div(html.Table(parts, className="data"), className="table-scroll", tabIndex=0)


def stats(items: Sequence[tuple[str, str, str]]) -> Component:
    """A row of headline numbers, each as (label, value, unit)."""
    return html.Dl(
        [html.Div([html.Dt(label), html.Dd([value, html.Small(unit)])]) for label, value, unit in items],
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
