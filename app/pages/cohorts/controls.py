"""The explorer's controls. Each is named after its field of the Selection, and follows it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import dash_bootstrap_components as dbc
from dash import dcc, html
from dash.development.base_component import Component

from app.views.controls import grouped, labelled
from components.cohorts.distributions import name_with_unit
from components.cohorts.plots import DEFAULT_LEAD, PLOTS, TAB_TITLES, TABS
from components.language import _
from components.layout import SEGMENTS, translate
from services.cohorts.exploration import Exploration
from services.cohorts.groupings import OTHERS, SEX_NAMES, UNGROUPED
from services.cohorts.selection import COEFFICIENTS, FAMILIES, SET_OF, Selection
from services.cohorts.sources import REFERENCES
from services.features.catalogue import FEATURE_SETS
from services.leads import TWELVE_LEADS
from services.messages import N_, join
from services.normal_ranges import MEASUREMENTS
from services.signal.flows import FLOW_NAMES

FILTERS = ("sex", "age_from", "age_to", "having", "without", "measure", "measure_from", "measure_to")
SAMPLING = ("sample", "balanced", "seed", "one_per_patient")
UNSET = "any"  # a list shows nothing for an empty value
_OPTIONAL = ("lead", "sex", "measure")
_HEADING = "heading:"
# Each is a list of ticks and, under the name "add_…", a list to add from. dcc.Dropdown would fail screen readers.
_SEVERAL = {"groups": N_("Add a group…"), "features": N_("Add features…"), "having": N_("Add…"), "without": N_("Add…")}
MOST_TICKS = 9  # up to this many options are all shown as ticks, and need no list


@dataclass(frozen=True)
class Setting:
    """A control's state. `options` maps values to labels, for a control that has any."""

    value: Any
    options: Mapping[str, str] | None = None
    shown: bool = True

    @property
    def listed(self) -> Any:
        options = (self.options or {}).items()
        return [{"value": x, "label": translate(label), "disabled": x.startswith(_HEADING)} for x, label in options]


def read_settings(exploration: Exploration) -> dict[str, Setting]:
    selection, source = exploration.selection, exploration.source
    mixed = source.has("sex") and not selection.sex and selection.by != "sex"
    traits = {key: join([grouping.title, group], ": ") for key, (grouping, group) in source.traits.items()}
    measures = {name: name_with_unit(source.features[name]) for name in MEASUREMENTS if name in source.features}
    in_view = {feature.name: feature.label for feature in exploration.features}
    tab = next(key for key, plots in TABS.items() if selection.plot in plots)
    members = exploration.grouping.members
    options = {
        "by": {key: grouping.title for key, grouping in source.groupings.items()},
        "groups": {x: f"{translate(x)} ({mask.sum():,})" for x, mask in members.items()} | {OTHERS: OTHERS},
        "features": _list_features(exploration),
        "lead": {UNSET: DEFAULT_LEAD, **{lead: lead for lead in TWELVE_LEADS}},
        "sex": {UNSET: _("All"), **SEX_NAMES},
        "having": traits,
        "without": traits,
        "measure": {UNSET: _("None"), **measures},
        "plot": {key: PLOTS[key].title for key in TABS[tab]},
        "feature": in_view,
        "against": {name: label for name, label in in_view.items() if name != selection.feature},
        "first_flow": FLOW_NAMES,
        "second_flow": FLOW_NAMES,
    }
    shown = {
        **{name: name in PLOTS[selection.plot].controls for plot in PLOTS.values() for name in plot.controls},
        **dict.fromkeys(("split", "balanced"), mixed),
        **dict.fromkeys(("age_from", "age_to"), source.has("age_band")),
        **dict.fromkeys(("having", "without"), bool(traits)),
        **dict.fromkeys(("measure_from", "measure_to"), bool(selection.measure)),
        "groups": selection.by != UNGROUPED,
        "lead": not selection.reference,
        "sex": source.has("sex"),
        "one_per_patient": source.has("patient"),
        "seed": bool(selection.sample or selection.balanced or selection.one_per_patient),
    }
    settings = {}
    for name, value in vars(selection).items():
        value = list(value) if isinstance(value, tuple) else UNSET if value is None and name in _OPTIONAL else value
        settings[name] = Setting(value, options.get(name), shown.get(name, True))
    for name, invitation in _SEVERAL.items():
        chosen, offered = settings[name].value, options[name]
        is_long = len(offered) > MOST_TICKS or name in FILTERS
        settings[f"add_{name}"] = Setting(UNSET, {UNSET: invitation, **offered}, is_long)
        settings[name] = replace(settings[name], options={x: offered[x] for x in chosen} if is_long else offered)
    cohort = f"reference:{selection.reference}" if selection.reference else f"cohort:{selection.cohort}"
    return settings | {"source": Setting(cohort, _list_sources(exploration)), "tab": Setting(tab, TAB_TITLES)}


def read_selection(values: Mapping[str, Any], moved: set[str], before: Selection) -> Selection:
    """What the controls ask for. Groups and filters belong to a cohort, and do not follow to another."""
    kind, _, name = str(values.get("source")).partition(":")
    unset = {x: None for x in _OPTIONAL if values.get(x) == UNSET}
    asked = Selection.parse({**values, **unset, kind: name})
    for name in _SEVERAL:
        if isinstance(added := values.get(f"add_{name}"), str) and added != UNSET:
            asked = replace(asked, **{name: tuple(dict.fromkeys([*(getattr(asked, name) or ()), added]))})  # type: ignore[arg-type]
    if "source" in moved:
        asked = replace(asked, **{name: getattr(Selection, name) for name in ("by", *FILTERS)})
    if moved & {"source", "by"}:
        asked = replace(asked, groups=None)
    if "add_features" in moved and isinstance(added := values.get("add_features"), str) and added != UNSET:
        asked = replace(asked, feature=FAMILIES[added].names[0] if added in FAMILIES else added)
    # A coefficient that is picked from the map stays in view, whatever features were chosen.
    if before.plot == "coefficients" and {"feature", "plot"} <= moved:
        asked = replace(asked, features=tuple(COEFFICIENTS))
    if "tab" in moved and isinstance(tab := values.get("tab"), str) and asked.plot not in TABS.get(tab, [asked.plot]):
        asked = replace(asked, plot=TABS[tab][0])
    return asked


def draw_choices(settings: Mapping[str, Setting], selection: Selection) -> list[Component]:
    """The controls of the cohort, its groups, features, filters and sample."""
    draw = _Widgets(settings)
    filters = [
        draw.buttons("sex", _("Sex")),
        html.Div([draw.number("age_from", _("Age from")), draw.number("age_to", _("Age to"))], className="pair"),
        draw.several("having", _("Only with")),
        draw.several("without", _("Without")),
        draw.one("measure", _("Limit a measurement")),
        html.Div([draw.number("measure_from", _("From")), draw.number("measure_to", _("To"))], className="pair"),
    ]
    sampling = [
        html.Div(
            [draw.number("sample", _("Records a group"), _("All")), draw.number("seed", _("Seed"))], className="pair"
        ),
        draw.switch("balanced", _("As many women as men")),
        draw.switch("one_per_patient", _("One record a patient")),
    ]
    folds = [
        html.Details(
            [html.Summary(title), html.Div(parts)],
            open=any(getattr(selection, name) != getattr(Selection, name) for name in names),
            className="folded",
        )
        for title, parts, names in ((_("Filters"), filters, FILTERS), (_("Sample"), sampling, SAMPLING))
    ]
    return [
        draw.one("source", _("Cohort")),
        draw.one("by", _("Group by")),
        draw.several("groups", _("Groups")),
        draw.switch("split", _("Split each by sex")),
        draw.several("features", _("Features")),
        draw.one("lead", _("Lead")),
        *folds,
        dcc.Input(id={"cohort-entry": "record"}, value=selection.record, type="hidden"),
    ]


def draw_plot_choices(settings: Mapping[str, Setting]) -> list[Component]:
    draw = _Widgets(settings)
    beside = [
        draw.buttons("plot", _("Plot")),
        draw.one("feature", _("Feature")),
        draw.one("against", _("Against")),
        draw.one("first_flow", _("First")),
        draw.one("second_flow", _("Second")),
        draw.switch("log", _("Log scale")),
    ]
    return [draw.buttons("tab", _("What to show"), "plot-tabs"), html.Div(beside, className="toolbar")]


@dataclass(frozen=True)
class _Widgets:
    """Draws controls. One with options has the id {"cohort-choice": name}, one without {"cohort-entry": name}."""

    settings: Mapping[str, Setting]

    def one(self, name: str, label: str) -> Component:
        return self._wrap(name, labelled(label, dbc.Select(size="sm", **self._offer(name))))

    def several(self, name: str, label: str) -> Component:
        more = dbc.Select(size="sm", **self._offer(f"add_{name}"))
        adder = html.Label([html.Span(_("Add to “{list}”", list=label), className="visually-hidden"), more])
        return self._wrap(name, grouped(label, dbc.Checklist(**self._offer(name)), self._wrap(f"add_{name}", adder)))

    def buttons(self, name: str, label: str, class_name: str = "segments") -> Component:
        look = SEGMENTS | {"className": class_name}
        return self._wrap(name, grouped(label, dbc.RadioItems(name=name, **look, **self._offer(name))))

    def number(self, name: str, label: str, placeholder: str = "") -> Component:
        value = self.settings[name].value
        style: dict[str, Any] = {"type": "number", "step": "any", "debounce": 500, "size": "sm"}
        box = dbc.Input(id={"cohort-entry": name}, value=value, placeholder=placeholder, **style)
        return self._wrap(name, labelled(label, box))

    def switch(self, name: str, label: str) -> Component:
        return self._wrap(name, dbc.Switch(id={"cohort-entry": name}, label=label, value=self.settings[name].value))

    def _offer(self, name: str) -> dict[str, Any]:
        setting = self.settings[name]
        return {"id": {"cohort-choice": name}, "options": setting.listed, "value": setting.value}

    def _wrap(self, name: str, widget: Component) -> Component:
        hidden = not self.settings[name].shown
        return html.Div(widget, id={"cohort-field": name}, className=f"control control-{name}", hidden=hidden)


def _list_sources(exploration: Exploration) -> dict[str, str]:
    library = exploration.library
    own = {f"cohort:{cohort.name}": f"{cohort.name} ({cohort.count:,})" for cohort in library.cohorts()}
    whole = (
        {"cohort:": _("All my records ({count:,})", count=count)} if (count := len(library.listing().entries)) else {}
    )
    return own | whole | {f"reference:{key}": _("{name} (reference)", name=x.title) for key, x in REFERENCES.items()}


def _list_features(exploration: Exploration) -> dict[str, str]:
    """The families, then every feature alone."""
    source = exploration.source
    listed = {key: f"{_(FAMILIES[key].title)} ({len(names)})" for key, names in source.families.items()}
    for home, names in groupby(source.features, SET_OF.get):
        title = _(FEATURE_SETS[home].title) if home else _("Given with the records")
        listed[f"{_HEADING}{home}"] = f"— {title} —"
        listed |= {name: source.features[name].label for name in names}
    return listed
