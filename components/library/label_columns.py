"""The form that shows how a label table's columns are understood, and lets the user choose otherwise."""

from collections import Counter

import dash_bootstrap_components as dbc
from dash import html
from dash.development.base_component import Component

from components.language import _, ngettext
from components.layout import Children, caption
from components.library.grid import list_options
from services.library.label_columns import LABEL_ROLES, ROLE_NAMES, ColumnReading
from services.library.label_tables import Matches

MOST_EXAMPLES = 4


def columns_form(table: str, cohort: str, matches: Matches) -> list[Children]:
    matched = ngettext(
        "The column {key} of {table} names {count:,} record of “{cohort}”.",
        "The column {key} of {table} names {count:,} records of “{cohort}”.",
        len(matches.facts),
        key=matches.key,
        table=table,
        cohort=cohort,
    )
    count = len(matches.unmatched)
    unmatched = ngettext("{count:,} row matches no record.", "{count:,} rows match no record.", count) if count else ""
    headings = html.Tr([html.Th(x, scope="col") for x in (_("Column"), _("Read as"), _("Gives"))])
    rows = html.Tbody([_draw_row(column) for column in matches.columns])
    return [
        html.P([matched, " ", unmatched]),
        html.Table([html.Thead(headings), rows], className="label-columns"),
        caption(_("Columns that may hold names, ids, dates or free text are kept only if you choose so.")),
    ]


def show_values(column: ColumnReading) -> Children:
    """A column's commonest values or their range, and how many of its cells do not fit."""
    unread = ngettext(
        "{count:,} cell cannot be read, and is left empty.",
        "{count:,} cells cannot be read, and are left empty.",
        column.unread_count,
    )
    return [*_summarise(column), html.Small(unread) if column.unread_count else None]


def _draw_row(column: ColumnReading) -> Component:
    name = html.Span(_("Read {heading} as", heading=column.heading), className="visually-hidden")
    options = list_options(dict(ROLE_NAMES.items()))
    choice = html.Label([name, dbc.Select(options, column.role, id={"column": column.position}, size="sm")])
    values = html.Td(show_values(column), id={"column_values": column.position})
    return html.Tr([html.Th(column.heading, scope="row"), html.Td(choice), values])


def _summarise(column: ColumnReading) -> list[Children]:
    values = [x for labels in column.values for x in labels] if column.role in LABEL_ROLES else column.values
    counts = Counter(x for x in values if x is not None)
    if not counts:
        return [_("Nothing")]
    if column.role == "patient":
        return [ngettext("{count:,} patient", "{count:,} patients", len(counts))]
    if column.role == "age":
        return [_("{low:.3g} to {high:.3g} years", low=min(counts), high=max(counts))]
    if column.role == "number":
        return [_("{low:g} to {high:g}", low=min(counts), high=max(counts))]
    names = {"female": _("Female"), "male": _("Male")} if column.role == "sex" else {}
    examples = [html.Span(names.get(x, x), className="value") for x, _count in counts.most_common(MOST_EXAMPLES)]
    rest = len(counts) - MOST_EXAMPLES
    return [*examples, _("and {count:,} more", count=rest) if rest > 0 else None]
