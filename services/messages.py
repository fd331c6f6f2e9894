"""Sentences with their values kept apart, so that `components.language` can put them into any language."""

from collections.abc import Callable, Iterable, Mapping
from string import Formatter
from typing import Any, Self


class Message(str):
    """A whole sentence or label: its `code`, its English `template`, and the `values` that fill the template.

    As a string it is the English text, which scripts and data files get. Logic and tests read the code and values.
    A value may be another message, or a list: `{leads}` gives "I, II, V1", `{leads:and}` "I, II and V1", and any
    other format is the separator, as in `{notes:; }`.
    """

    code: str
    template: str
    plural: str | None
    values: dict[str, Any]

    def __new__(cls, code: str, template: str, plural: str | None = None, /, **values: Any) -> Self:
        english = template if plural is None or values["count"] == 1 else plural
        message = super().__new__(cls, _Filler(str).format(english, **values) if values else english)
        message.code, message.template, message.plural, message.values = code, template, plural, values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str, str, str | None], dict[str, Any]]:
        return (self.code, self.template, self.plural), self.values

    def render(self, translate: Callable[["Message"], str]) -> str:
        """The text in another language. `translate` gives the template of this message and of each one within it."""
        template = translate(self)
        return (
            _Filler(lambda inner: inner.render(translate)).format(template, **self.values) if self.values else template
        )

    def reword(self, templates: Mapping[str, "Message"]) -> "Message":
        """The message with another template wherever `templates` has its code, or that of a message within it."""

        def visit(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return tuple(map(visit, value))
            return value.reword(templates) if isinstance(value, Message) else value

        new = templates.get(self.code, self)
        return Message(self.code, new.template, new.plural, **{name: visit(x) for name, x in self.values.items()})


def counted(code: str, one: str, many: str, /, *, count: float, **values: Any) -> Message:
    """A message whose wording depends on `count`."""
    return Message(code, one, many, count=count, **values)


def N_(template: str, /, **values: Any) -> Message:
    """A label or help text, which needs no code. It is translated when shown, as with gettext's usual `N_`."""
    return Message("", template, **values)


def join(messages: Iterable[str], separator: str = " ") -> Message:
    """Several whole sentences or labels as one message."""
    return Message("joined", "{parts:" + separator + "}", parts=tuple(messages))


def where_to_set(flag: str, argument: str) -> Message:
    """Where a detail of a record is given. Pages and Python reword it to name only their own way."""
    return Message("where_to_set", "(under Edit details, or with {flag})", flag=flag, argument=argument)


class _Filler(Formatter):
    def __init__(self, render: Callable[[Message], str]) -> None:
        self._render = render

    def format_field(self, value: Any, format_spec: str) -> str:
        if not isinstance(value, list | tuple):
            return format(self._render(value) if isinstance(value, Message) else value, format_spec)
        if format_spec == "and" and len(value) > 1:
            return self._render(N_("{others} and {last}", others=value[:-1], last=value[-1]))
        if format_spec == "or" and len(value) > 1:
            return self._render(N_("{others} or {last}", others=value[:-1], last=value[-1]))
        return (format_spec or ", ").join(self.format_field(item, "") for item in value)
