"""Controls, declared once. Each draws itself, checks its own value, and is kept in the page's address by its name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, TypeVar

import dash_bootstrap_components as dbc
from dash import html
from dash.development.base_component import Component

from components.language import _
from components.layout import SEGMENTS, attributes, icon, translate
from services.analysis import Analysis
from services.clock import format_time, parse_time
from services.errors import CannotAnswerError
from services.messages import join

T = TypeVar("T")
# As {value: label}, or as values that are their own labels.
Options = Collection[str] | Callable[[Analysis], Collection[str]]
MAX_BUTTONS = 4  # more options than this go in a list


@dataclass(frozen=True, eq=False)
class Control(ABC, Generic[T]):
    """`shown` can hide a control that does not apply to a record; it then has its default value."""

    name: str
    label: str
    __: KW_ONLY
    shown: Callable[[Analysis], bool] | None = None

    @property
    def id(self) -> dict[str, str]:
        return {"control": self.name}

    @abstractmethod
    def parse(self, raw: Any, analysis: Analysis) -> T:
        """The value of what the browser sent, or of text from the address; the default for None."""

    @abstractmethod
    def widget(self, value: T, analysis: Analysis) -> Component: ...

    def is_shown(self, analysis: Analysis) -> bool:
        return self.shown is None or self.shown(analysis)

    def draw(self, text: str | None, analysis: Analysis) -> Component:
        """The control, set to the value in the address if that is a valid one."""
        try:
            value = self.parse(text if self.is_shown(analysis) else None, analysis)
        except CannotAnswerError:
            value = self.parse(None, analysis)
        return html.Div(self.widget(value, analysis), className="control", hidden=not self.is_shown(analysis))


@dataclass(frozen=True, eq=False)
class Choice(Control[str]):
    """One of several options. The default is the first, unless another is named."""

    options: Options
    default: str | Callable[[Analysis], str] | None = None

    def parse(self, raw: Any, analysis: Analysis) -> str:
        options = _resolve(self.options, analysis)
        wanted = (raw, _resolve(self.default, analysis))
        return next((value for value in wanted if isinstance(value, str) and value in options), next(iter(options), ""))

    def widget(self, value: str, analysis: Analysis) -> Component:
        options = _listed(self.options, analysis)
        if not 1 < len(options) <= MAX_BUTTONS:
            return labelled(_(self.label), dbc.Select(id=self.id, options=options, value=value, size="sm"))
        buttons = dbc.RadioItems(id=self.id, name=self.name, options=options, value=value, **SEGMENTS)
        return grouped(_(self.label), buttons)


@dataclass(frozen=True, eq=False)
class Many(Control[tuple[str, ...]]):
    """Any of several options. The default is all of them, unless some are named."""

    options: Options
    default: tuple[str, ...] | Callable[[Analysis], tuple[str, ...]] | None = None

    def parse(self, raw: Any, analysis: Analysis) -> tuple[str, ...]:
        options = _resolve(self.options, analysis)
        wanted = raw.split(",") if isinstance(raw, str) else _resolve(self.default, analysis) if raw is None else raw
        return tuple(value for value in options if wanted is None or value in wanted)

    def widget(self, value: tuple[str, ...], analysis: Analysis) -> Component:
        options = _listed(self.options, analysis)
        return grouped(_(self.label), dbc.Checklist(id=self.id, options=options, value=list(value), **SEGMENTS))


@dataclass(frozen=True, eq=False)
class Switch(Control[bool]):
    default: bool = False

    def parse(self, raw: Any, analysis: Analysis) -> bool:
        return self.default if raw is None else raw in (True, "true")

    def widget(self, value: bool, analysis: Analysis) -> Component:
        return dbc.Switch(id=self.id, label=_(self.label), value=value)


@dataclass(frozen=True, eq=False)
class Number(Control[float]):
    """A number between two limits. An empty box has the default; a number outside the limits gets a sentence."""

    default: float
    minimum: float
    maximum: float | Callable[[Analysis], float]
    unit: str = ""
    whole: bool = False

    def parse(self, raw: Any, analysis: Analysis) -> float:
        if raw is None or raw == "":
            return self.default
        maximum = _resolve(self.maximum, analysis)
        try:
            value = float(raw)
        except (TypeError, ValueError):
            value = math.nan
        if self.minimum <= value <= maximum and (value.is_integer() or not self.whole):
            return value
        unit = join(["", self.unit]) if self.unit else ""
        limits = {"label": self.label, "low": self.minimum, "high": maximum, "unit": unit}
        if self.whole:
            raise CannotAnswerError(
                "control_not_whole", "“{label}” must be a whole number from {low:g} to {high:g}{unit}.", **limits
            )
        raise CannotAnswerError(
            "control_out_of_range", "“{label}” must be a number from {low:g} to {high:g}{unit}.", **limits
        )

    def widget(self, value: float, analysis: Analysis) -> Component:
        box = dbc.Input(id=self.id, type="number", value=value, step="any", debounce=400, size="sm")
        return labelled(_(self.label), box, html.Span(translate(self.unit), className="control-unit"))


class Pager(Number):
    """A time in the record, between buttons for the page before and the page after. A long record's is a clock's."""

    def parse(self, raw: Any, analysis: Analysis) -> float:
        if raw is None or raw == "" or not analysis.record.is_long:
            return super().parse(raw, analysis)
        time_s, duration_s = parse_time(raw), analysis.record.duration_s
        if not 0 <= time_s <= math.ceil(duration_s):
            first, last = (format_time(x, duration_s) for x in (0, duration_s))
            raise CannotAnswerError(
                "control_not_a_time",
                "“{label}” must be a time from {first} to {last}, or a number of seconds.",
                label=self.label,
                first=first,
                last=last,
            )
        return time_s

    def write(self, time_s: float, analysis: Analysis) -> float | str:
        """The value that puts the box at this time."""
        return format_time(time_s, analysis.record.duration_s) if analysis.record.is_long else time_s

    def widget(self, value: float, analysis: Analysis) -> Component:
        before, after = (
            html.Button(icon(shape), id={"turn": turn}, className="icon-button", **attributes(aria_label=label))
            for shape, turn, label in (("chevron-left", -1, _("Earlier")), ("chevron-right", 1, _("Later")))
        )
        if analysis.record.is_long:
            clock = dbc.Input(
                id=self.id, value=self.write(value, analysis), debounce=True, size="sm", class_name="clock"
            )
            box = labelled(_(self.label), clock)
        else:
            box = super().widget(value, analysis)
        return html.Div([box, before, after], className="pager")


def labelled(label: str, *parts: Component) -> Component:
    return html.Label([html.Span(label, className="control-label"), *parts])


def grouped(label: str, *parts: Component) -> Component:
    """As `labelled`, for buttons or ticks that have labels of their own."""
    return html.Div([html.Span(label, className="control-label"), *parts], role="group", **attributes(aria_label=label))


def _resolve(value: Any, analysis: Analysis) -> Any:
    return value(analysis) if callable(value) else value


def _listed(options: Options, analysis: Analysis) -> Any:
    offered = _resolve(options, analysis)
    return [{"value": x, "label": translate(offered[x] if isinstance(offered, Mapping) else x)} for x in offered]
