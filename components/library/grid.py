"""The library's grid and its filters. `assets/library.js` fetches the rows a block at a time, and draws them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import dash_ag_grid as dag
import dash_bootstrap_components as dbc
from dash import html
from dash.development.base_component import Component

from components.language import _, ngettext
from components.layout import attributes, translate
from components.wording import SEXES, describe_leads
from services.clock import format_duration
from services.diagnosis.catalogue import CLASSES
from services.library.entry import Entry
from services.library.listing import UNKNOWN_SEX, RecordFilter
from services.messages import N_
from services.normal_ranges import MEASUREMENTS, NORMAL_RANGES

BLOCK_ROWS = 100
CHOICES = {"cohort": N_("Cohort"), "finding": N_("Finding"), "label": N_("Label"), "tag": N_("Tag")}
SEX_OPTIONS = {"female": N_("Female"), "male": N_("Male"), UNKNOWN_SEX: N_("Unknown")}
MOST_CHOICES = 300  # the commonest; the search finds the rest
_HEADINGS = dict(zip(MEASUREMENTS, (N_("Rate"), "PR", "QRS", "QT", "QTc", N_("Axis")), strict=True))


def grid(selection: RecordFilter) -> Component:
    def text(field: str, heading: str, **sizes: Any) -> dict[str, Any]:
        return {"field": field, "headerName": heading, "tooltipField": field, **sizes}

    def number(field: str, heading: str, meaning: str) -> dict[str, Any]:
        return {"field": field, "headerName": heading, "headerTooltip": meaning, "type": "rightAligned", "width": 56}

    def button(command: str, heading: str) -> dict[str, Any]:
        fixed = {"width": 36, "minWidth": 36, "sortable": False}
        classes = {"headerClass": "unlabelled", "cellClass": "button-cell"}
        return {"colId": command, "headerName": heading, "cellRenderer": "RecordButton", **fixed, **classes}

    measured = [NORMAL_RANGES[name] for name in MEASUREMENTS]
    columns = [
        text("name", _("Record"), flex=2, minWidth=120, cellRenderer="RecordLink"),
        number("age", _("Age"), _("Years")),
        {"field": "sex", "headerName": _("Sex"), "width": 64},
        text("labels", _("Labels"), flex=3, minWidth=130, cellRenderer="Lines"),
        text("reading", _("Latido's reading"), flex=4, minWidth=150, cellRenderer="Lines"),
        *(number(x.name, f"{_(_HEADINGS[x.name])}\n{x.unit}", f"{_(x.label)} ({x.unit})") for x in measured),
        text("signal", _("Signal"), width=120),
        button("notes", _("Name, tags and note")),
        button("delete", _("Delete")),
    ]
    order = {"initialSort": "desc" if selection.descending else "asc"}
    return dag.AgGrid(
        id="library-grid",
        rowModelType="infinite",
        columnDefs=[column | order if column.get("field") == selection.sort else column for column in columns],
        defaultColDef={"suppressMovable": True, "resizable": False},
        dashGridOptions={
            "cacheBlockSize": BLOCK_ROWS,
            "maxBlocksInCache": 10,
            "maxConcurrentDatasourceRequests": 3,
            "blockLoadDebounceMillis": 30,
            "rowHeight": 36,
            "headerHeight": 42,
            "animateRows": False,
            "suppressMultiSort": True,
            "suppressColumnVirtualisation": True,
            "suppressNoRowsOverlay": True,
            "enableBrowserTooltips": True,
        },
        className="library-grid",
        style={"height": None},
    )


def describe_row(entry: Entry, reading: Mapping[str, Any] | None) -> dict[str, Any]:
    """A record's cells. `reading` is None until the record has been analysed."""
    summary, known = entry.summary, reading or {}
    if not summary.leads:
        said = _("Open it to answer a question about its file")
    elif reading is None:
        said = _("Not yet analysed")
    else:
        said = _(reading.get("error", "")) or "; ".join(map(_, reading["statements"]))
    signal = f"{describe_leads(summary)}, {format_duration(summary.duration_s)}" if summary.duration_s else "—"
    return {
        "id": entry.id,
        "name": entry.name,
        "tags": entry.tags,
        "noted": bool(entry.note),
        "age": "—" if summary.age_years is None else f"{summary.age_years:g}",
        "sex": _(SEXES[summary.sex]) if summary.sex else "—",
        "labels": "; ".join(entry.labels) or "—",
        "reading": said,
        "tone": "abnormal" if known.get("abnormal") else "normal" if known.get("statements") else "absent",
        **{name: NORMAL_RANGES[name].format(known.get(name)) for name in MEASUREMENTS},
        "signal": signal,
    }


def describe_count(count: int, total: int) -> str:
    """How many of the library's `total` records are listed."""
    if count == total:
        return ngettext("{count:,} record", "{count:,} records", total) if total else ""
    if not count:
        return _("No record fits. Loosen or clear the filters.")
    return ngettext("{listed:,} of {count:,} record", "{listed:,} of {count:,} records", total, listed=count)


def filter_bar(selection: RecordFilter) -> Component:
    """The filters above the grid. Their options arrive later; until then each list holds only what is chosen."""

    def choice(name: str, label: str, options: Any, *, hidden: bool = False) -> Component:
        select = dbc.Select(options, getattr(selection, name), id={"filter": name}, placeholder=_("Any"), size="sm")
        return _labelled(label, select, hidden=hidden)

    def box(name: str, kind: Any, placeholder: str, debounce_ms: int = 300) -> Component:
        value = getattr(selection, name)
        return dbc.Input(id={"filter": name}, value=value, type=kind, placeholder=placeholder, debounce=debounce_ms)

    def bounds(subject: Component, **labels: str) -> Component:
        low, high = (
            _labelled(label, box(name, "number", placeholder), hidden=True)
            for (name, label), placeholder in zip(labels.items(), (_("from"), _("to")), strict=True)
        )
        return html.Div([subject, low, "–", high], className="control")

    measurements = {x: f"{_(NORMAL_RANGES[x].label)} ({NORMAL_RANGES[x].unit})" for x in MEASUREMENTS}
    measurement = choice("measurement", _("Measurement"), list_options(measurements), hidden=True)
    age = html.Span(_("Age"), className="control-label", **attributes(aria_hidden="true"))
    filters = [
        _labelled(_("Find"), box("search", "search", _("Name, label, note…"), 200)),
        *(choice(name, _(label), list_choices(selection, name, Counter())) for name, label in CHOICES.items()),
        choice("sex", _("Sex"), list_options({"": _("Any"), **SEX_OPTIONS})),
        bounds(age, youngest=_("Age from"), oldest=_("Age up to")),
        bounds(measurement, low=_("Measurement from"), high=_("Measurement up to")),
        html.Button(_("Clear filters"), id="clear-filters", className="text-button"),
    ]
    return html.Div(filters, className="toolbar library-filters", role="search")


def list_choices(selection: RecordFilter, name: str, counts: Counter[str]) -> Any:
    """The options of one of `CHOICES`, in alphabetical order, with how many records have each."""
    values = dict(counts.most_common(MOST_CHOICES)).keys() | {getattr(selection, name)} - {""}
    names = {x: _(CLASSES[x].name) if name == "finding" and x in CLASSES else x for x in values}
    labels = {x: f"{names[x]} ({counts[x]:,})" if counts[x] else names[x] for x in values}
    return list_options({"": _("Any"), **dict(sorted(labels.items(), key=lambda option: option[1].casefold()))})


def list_options(labels: Mapping[str, str]) -> Any:
    """The options of a `dbc.Select`, from their labels by value."""
    return [{"value": value, "label": translate(label)} for value, label in labels.items()]


def _labelled(label: str, box: Component, *, hidden: bool = False) -> Component:
    words = html.Span(label, className="visually-hidden" if hidden else "control-label")
    return html.Label([words, box], className="control")
