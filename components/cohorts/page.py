"""The parts of the explorer's page: the studies, the heading, a drawing with its words, and the table of features."""

from dataclasses import replace
from itertools import groupby

from dash import dcc, html
from dash.development.base_component import Component

from components.cohorts.plots import PLOTS
from components.cohorts.points import colour_groups
from components.cohorts.tables import shortcut, tabulate_features
from components.layout import Children, attributes, caption, graph, how_to_read, icon, instead, notice
from services.cohorts.cautions import count_too_short
from services.cohorts.curves import CURVES
from services.cohorts.exploration import Exploration
from services.cohorts.groupings import SEX_NAMES, UNGROUPED
from services.cohorts.sources import ReferenceSource
from services.cohorts.statistics import rank_by_evidence
from services.cohorts.studies import STUDIES
from services.words import count_records

PLOT_ID = "cohort-plot"
IN_OWN_ORDER = 20  # a longer table of features is sorted by p
_EXPORTS = {"comparison.xlsx": "Excel workbook", "records.csv": "Records as CSV", "statistics.csv": "Statistics as CSV"}


def link_studies(record: str | None) -> Component:
    links = {
        study: dcc.Link(study.title, href=href, id={"cohort-study": k}, className="study")
        for k, (study, href) in enumerate(zip(STUDIES, address_studies(record), strict=True))
    }
    subjects = [
        html.Div(
            [html.Span(subject, className="control-label"), html.Div([links[study] for study in studies])],
            role="group",
            **attributes(aria_label=subject),
        )
        for subject, studies in groupby(STUDIES, lambda study: study.subject)
    ]
    return html.Nav(subjects, className="studies", **attributes(aria_label="Studies"))


def address_studies(record: str | None) -> list[str]:
    """A marked record stays marked from study to study."""
    return [f"/cohorts?{replace(study.selection, record=record).query}" for study in STUDIES]


def draw_heading(exploration: Exploration) -> list[Children]:
    selection, groups = exploration.selection, exploration.selection.groups or ()
    offered = len({*exploration.source.groupings[selection.by or UNGROUPED].members, *groups})
    count = f"{len(groups)} groups" if len(groups) == offered else f"{len(groups)} of {offered} groups"
    title = (" and " if exploration.compares_flows else " against ").join(groups) if 0 < len(groups) <= 2 else count
    limits = (selection.age_from, selection.age_to, selection.measure_from, selection.measure_to)
    facts = [
        exploration.source.title,
        SEX_NAMES.get(selection.sex or ""),
        "Filtered" * bool(selection.having or selection.without or {*limits} != {None}),
        "Sampled" * bool(selection.sample or selection.balanced),
        "One a patient" * selection.one_per_patient,
        count_records(exploration.dataset.size),
    ]
    return [html.H2(title), html.Span(" · ".join(filter(None, facts)), className="facts")]


def draw_notices(exploration: Exploration) -> list[Component]:
    notices = [notice(" ".join(notes))] if (notes := exploration.dataset.groups.notes) else []
    if shared := exploration.dataset.shared_patients:
        remedy = shortcut("Keep one record a patient", "btn btn-sm btn-light", one_per_patient=True)
        consequence = "Tests take each for another person, so p can be too small and intervals too narrow."
        has_whole_groups = exploration.selection.reference and exploration.selection.plot in CURVES
        notices.append(notice([f"{shared} {consequence}", None if has_whole_groups else remedy], "warning"))
    if exploration.marked_name and not exploration.compares_flows:
        link = dcc.Link(exploration.marked_name, href=f"/records/{exploration.selection.record}")
        notices.append(notice([link, " is marked.", shortcut("Unmark", "btn btn-sm btn-light", record="")]))
    return notices


def draw_result(exploration: Exploration) -> list[Children]:
    plot = PLOTS[exploration.selection.plot]
    drawing = plot.draw(exploration)
    cautions = [notice(text, "warning") for text in drawing.cautions if text]
    figure = [instead("There is nothing to draw.")]
    if drawing.figure is not None:
        figure = [graph(drawing.figure, _name_figure(exploration), id=PLOT_ID), caption(drawing.caption)]
    return [
        *draw_notices(exploration),
        html.Div([html.Div(figure), html.Div([*drawing.words, *cautions], className="words")], className="result"),
        html.Div(drawing.details, className="details"),
        how_to_read(plot.how_to_read, plot.formula or ()),
    ]


def draw_features(exploration: Exploration) -> Component | None:
    """Every feature's result, and the exports. The means have neither, since their figure saves its own numbers."""
    selection = exploration.selection
    if selection.plot in CURVES:
        return None
    links = [
        html.A([icon("download"), title], href=f"/cohorts/{name}?{selection.query}", className="btn btn-sm btn-light")
        for name, title in _EXPORTS.items()
    ]
    exports = html.Div(links, className="exports", role="group", **attributes(aria_label="Export"))
    if exploration.compares_flows:
        return html.Section(html.Header([html.H2("Export"), exports]), className="panel")
    comparisons = exploration.comparisons
    if len(comparisons) > IN_OWN_ORDER:
        comparisons = [*rank_by_evidence(comparisons), *(x for x in comparisons if not x.result)]
    follows = "feature" in PLOTS[selection.plot].controls
    marked = {exploration.marked_name: exploration.marked_values} if exploration.marked_name else {}
    too_short = {x.name for x in exploration.features if count_too_short(x.name, exploration.values)}
    in_view = selection.feature if follows else None
    rows = tabulate_features(comparisons, colour_groups(exploration), in_view, marked, too_short)
    return html.Section([html.Header([html.H2("Every feature"), exports]), *rows], className="panel")


def give_credit(exploration: Exploration) -> Component | None:
    source = exploration.source
    if not isinstance(source, ReferenceSource):
        return None
    return caption(f"{source.title}: {source.reference.description} {source.reference.credit}")


def _name_figure(exploration: Exploration) -> str:
    selection, plot = exploration.selection, PLOTS[exploration.selection.plot]
    feature = next((x.label for x in exploration.features if x.name == selection.feature), None)
    return f"{plot.title}: {feature}" if feature and "feature" in plot.controls else plot.title
