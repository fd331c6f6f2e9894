"""The parts of the explorer's page: the studies, the heading, a drawing with its words, and the table of features."""

from dataclasses import replace

from dash import dcc, html
from dash.development.base_component import Component

from components.cohorts.distributions import colour_groups
from components.cohorts.plots import HOW_TO_READ, PLOTS
from components.cohorts.tables import embed, shortcut, tabulate_features
from components.cohorts.words import paragraph
from components.language import _, ngettext
from components.layout import Children, attributes, caption, graph, how_to_read, icon, instead, notice
from services.cohorts.cautions import count_too_short
from services.cohorts.curves import CURVES
from services.cohorts.exploration import Exploration
from services.cohorts.groupings import SEX_NAMES
from services.cohorts.sources import STUDIES, ReferenceSource
from services.cohorts.statistics import sort_by_p
from services.messages import N_, join

PLOT_ID = "cohort-plot"
IN_OWN_ORDER = 20  # a longer table of features is sorted by p
_EXPORTS = {
    "comparison.xlsx": N_("Excel workbook"),
    "records.csv": N_("Records as CSV"),
    "statistics.csv": N_("Statistics as CSV"),
}


def link_studies(record: str | None) -> Component:
    addresses, subjects = enumerate(address_studies(record)), []
    for subject, studies in STUDIES.items():
        links = [
            dcc.Link(_(title), href=href, id={"cohort-study": k}, className="study")
            for title, (k, href) in zip(studies, addresses, strict=False)
        ]
        parts = [html.Span(_(subject), className="control-label"), html.Div(links)]
        subjects.append(html.Div(parts, role="group", **attributes(aria_label=_(subject))))
    return html.Nav(subjects, className="studies", **attributes(aria_label=_("Studies")))


def address_studies(record: str | None) -> list[str]:
    """Each study's address. A marked record stays marked from study to study."""
    return [f"/cohorts?{replace(x, record=record).query}" for studies in STUDIES.values() for x in studies.values()]


def draw_heading(exploration: Exploration) -> list[Children]:
    selection, groups = exploration.selection, exploration.selection.groups or ()
    if len(groups) == 2 and not exploration.compares_flows:
        title = _("{first} against {second}", first=groups[0], second=groups[1])
    elif len(groups) in (1, 2):
        title = _("{groups:and}", groups=groups)
    elif len(groups) < (offered := len({*exploration.grouping.members, *groups})):
        title = _("{count} of {offered} groups", count=len(groups), offered=offered)
    else:
        title = _("{count} groups", count=len(groups))
    limits = (selection.age_from, selection.age_to, selection.measure_from, selection.measure_to)
    facts = [
        exploration.source.title,
        SEX_NAMES.get(selection.sex or ""),
        _("Filtered") if selection.having or selection.without or {*limits} != {None} else None,
        _("Sampled") if selection.sample or selection.balanced else None,
        _("One a patient") if selection.one_per_patient else None,
        ngettext("{count:,} record", "{count:,} records", exploration.dataset.size),
    ]
    return [html.H2(title), html.Span(_(join(filter(None, facts), " · ")), className="facts")]


def draw_notices(exploration: Exploration) -> list[Component]:
    notices = [notice(join(notes))] if (notes := exploration.dataset.notes) else []
    if shared := exploration.dataset.shared_patients:
        remedy = shortcut(_("Keep one record a patient"), "btn btn-sm btn-light", one_per_patient=True)
        consequence = _("Tests take each for another person, so p can be too small and intervals too narrow.")
        has_whole_groups = exploration.selection.reference and exploration.selection.plot in CURVES
        notices.append(notice([paragraph(shared, consequence), None if has_whole_groups else remedy], "warning"))
    if exploration.marked_name and not exploration.compares_flows:
        link = dcc.Link(exploration.marked_name, href=f"/records/{exploration.selection.record}")
        unmark = shortcut(_("Unmark"), "btn btn-sm btn-light", record="")
        notices.append(notice([*embed(_("{record} is marked."), record=link), unmark]))
    return notices


def draw_result(exploration: Exploration) -> list[Children]:
    plot = PLOTS[exploration.selection.plot]
    drawing = plot.draw(exploration)
    cautions = [notice(text, "warning") for text in drawing.cautions if text]
    figure = [instead(_("There is nothing to draw."))]
    if drawing.figure is not None:
        figure = [graph(drawing.figure, _name_figure(exploration), id=PLOT_ID), caption(drawing.caption)]
    return [
        *draw_notices(exploration),
        html.Div([html.Div(figure), html.Div([*drawing.words, *cautions], className="words")], className="result"),
        html.Div(drawing.details, className="details"),
        how_to_read(HOW_TO_READ[exploration.selection.plot], plot.formula or ()),
    ]


def draw_features(exploration: Exploration) -> Component | None:
    """Every feature's result, and the exports. The means have neither, since their figure saves its own numbers."""
    selection = exploration.selection
    if selection.plot in CURVES:
        return None
    links = [
        html.A([icon("download"), _(title)], href=f"/cohorts/{x}?{selection.query}", className="btn btn-sm btn-light")
        for x, title in _EXPORTS.items()
    ]
    exports = html.Div(links, className="exports", role="group", **attributes(aria_label=_("Export")))
    if exploration.compares_flows:
        return html.Section(html.Header([html.H2(_("Export")), exports]), className="panel")
    comparisons = exploration.comparisons
    if len(comparisons) > IN_OWN_ORDER:
        comparisons = [*sort_by_p(comparisons), *(x for x in comparisons if not x.result)]
    marked = {exploration.marked_name: exploration.marked_values} if exploration.marked_name else {}
    too_short = {x.name for x in exploration.features if count_too_short(x.name, exploration.values)}
    in_view = selection.feature if "feature" in PLOTS[selection.plot].controls else None
    rows = tabulate_features(comparisons, colour_groups(exploration), in_view, marked, too_short)
    return html.Section([html.Header([html.H2(_("Every feature")), exports]), *rows], className="panel")


def draw_credit(exploration: Exploration) -> Component | None:
    source = exploration.source
    if not isinstance(source, ReferenceSource):
        return None
    return caption(join([source.title, join([source.reference.description, source.reference.credit])], ": "))


def _name_figure(exploration: Exploration) -> str:
    selection, plot = exploration.selection, PLOTS[exploration.selection.plot]
    feature = next((x.label for x in exploration.features if x.name == selection.feature), None)
    return join([plot.title, feature], ": ") if feature and "feature" in plot.controls else plot.title
