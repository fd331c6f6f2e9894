"""The library's grid and its filters. `assets/library.js` fetches the rows a block at a time, and draws them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import dash_ag_grid as dag
import dash_bootstrap_components as dbc
from dash import html
from dash.development.base_component import Component

from components.layout import attributes
from components.wording import describe_leads
from services.clock import format_duration
from services.diagnosis.catalogue import CLASSES
from services.library.entry import Cohort, Entry
from services.library.selection import UNKNOWN_SEX, RecordFilter
from services.normal_ranges import MEASUREMENTS, NORMAL_RANGES

BLOCK_ROWS = 100
CHOICES = ("cohort", "finding", "label", "tag")
MOST_CHOICES = 300  # the commonest; the search finds the rest
_HEADINGS = dict(zip(MEASUREMENTS, ("Rate", "PR", "QRS", "QT", "QTc", "Axis"), strict=True))

Options = list[dict[str, str]]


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
        text("name", "Record", flex=2, minWidth=120, cellRenderer="RecordLink"),
        number("age", "Age", "Years"),
        {"field": "sex", "headerName": "Sex", "width": 64},
        text("labels", "Labels", flex=3, minWidth=130, cellRenderer="Lines"),
        text("reading", "Latido's reading", flex=4, minWidth=150, cellRenderer="Lines"),
        *(number(x.name, f"{_HEADINGS[x.name]}\n{x.unit}", f"{x.label} ({x.unit})") for x in measured),
        text("signal", "Signal", width=120),
        button("notes", "Name, tags and note"),
        button("delete", "Delete"),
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
        said = "Open it to answer a question about its file"
    else:
        said = "Not yet analysed" if reading is None else known.get("error") or "; ".join(known["statements"])
    signal = f"{describe_leads(summary)}, {format_duration(summary.duration_s)}" if summary.duration_s else "—"
    return {
        "id": entry.id,
        "name": entry.name,
        "tags": entry.tags,
        "noted": bool(entry.note),
        "age": "—" if summary.age_years is None else f"{summary.age_years:g}",
        "sex": summary.sex or "—",
        "labels": "; ".join(entry.labels) or "—",
        "reading": said,
        "tone": "abnormal" if known.get("abnormal") else "normal" if known.get("statements") else "absent",
        **{name: NORMAL_RANGES[name].format(known.get(name)) for name in MEASUREMENTS},
        "signal": signal,
    }


def filter_bar(selection: RecordFilter) -> Component:
    """The choices arrive later; until then each list holds only what is chosen."""

    def choice(name: str, label: str, options: Any, *, hidden_label: bool = False) -> Component:
        select = dbc.Select(options, getattr(selection, name), id={"filter": name}, placeholder="Any", size="sm")
        return _labelled(label, select, hidden=hidden_label)

    def bounds(names: tuple[str, str], subject: str) -> list[Component | str]:
        low, high = (
            dbc.Input(id={"filter": x}, value=getattr(selection, x), type="number", placeholder=word, debounce=300)
            for x, word in zip(names, ("from", "to"), strict=True)
        )
        return [_labelled(f"{subject} from", low, hidden=True), "–", _labelled(f"{subject} up to", high, hidden=True)]

    options = list_choices(selection, [], {name: Counter() for name in CHOICES[1:]})
    sexes = [_option("", "Any"), *(_option(x, x.capitalize()) for x in ("female", "male", UNKNOWN_SEX))]
    measurements = [_option(x, f"{NORMAL_RANGES[x].label} ({NORMAL_RANGES[x].unit})") for x in MEASUREMENTS]
    search = dbc.Input(
        id={"filter": "search"}, value=selection.search, type="search", placeholder="Name, label, note…", debounce=200
    )
    age = html.Span("Age", className="control-label", **attributes(aria_hidden="true"))
    measurement = choice("measurement", "Measurement", measurements, hidden_label=True)
    return html.Div(
        [
            _labelled("Find", search),
            *(choice(name, name.capitalize(), x) for name, x in zip(CHOICES, options, strict=True)),
            choice("sex", "Sex", sexes),
            html.Div([age, *bounds(("youngest", "oldest"), "Age")], className="control"),
            html.Div([measurement, *bounds(("low", "high"), "Measurement")], className="control"),
            html.Button("Clear filters", id="clear-filters", className="text-button"),
        ],
        className="toolbar library-filters",
        role="search",
    )


def list_choices(
    selection: RecordFilter, cohorts: Sequence[Cohort], counts: Mapping[str, Counter[str]]
) -> list[Options]:
    """The options of each of `CHOICES`, with how many records have them."""
    every = {"cohort": Counter({cohort.name: cohort.count for cohort in cohorts}), **counts}
    lists = []
    for name in CHOICES:
        values = {value for value, _ in every[name].most_common(MOST_CHOICES)} | {getattr(selection, name)} - {""}
        words = {x: CLASSES[x].name if name == "finding" and x in CLASSES else x for x in values}
        options = [_option(x, f"{words[x]} ({every[name][x]:,})" if every[name][x] else words[x]) for x in values]
        lists.append([_option("", "Any"), *sorted(options, key=lambda option: option["label"].casefold())])
    return lists


def _option(value: str, label: str) -> dict[str, str]:
    return {"value": value, "label": label}


def _labelled(label: str, box: Component, *, hidden: bool = False) -> Component:
    words = html.Span(label, className="visually-hidden" if hidden else "control-label")
    return html.Label([words, box], className="control")
