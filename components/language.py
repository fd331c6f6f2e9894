"""The words that people read: messages and labels are translated here, through gettext, as they are shown."""

import gettext
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from services.errors import LatidoError
from services.messages import N_, Message

DOMAIN = "latido"
LOCALES = Path(__file__).with_name("locales")
_ENGLISH = gettext.NullTranslations()
_catalogue = ContextVar("catalogue", default=_ENGLISH)


def _(text: str, /, **values: Any) -> str:
    """Translate a template and fill in its values, or translate a `Message`, which brings its own."""
    message = text if isinstance(text, Message) and not values else Message("", text, **values)
    return message.render(_look_up)


def ngettext(one: str, many: str, count: float, /, **values: Any) -> str:
    """As `_`, for wording that depends on `count`, which the templates can name."""
    return Message("", one, many, count=count, **values).render(_look_up)


def drop_flags(message: str | LatidoError) -> str:
    """Translate a message for a page or the PDF, where a command's flag is of no use."""
    message = message.message if isinstance(message, LatidoError) else message
    return _(message.reword({"where_to_set": N_("(under Edit details)")}) if isinstance(message, Message) else message)


@contextmanager
def use_language(language: str, folder: Path = LOCALES) -> Iterator[None]:
    """Translate into this language within the block, in this thread alone. Without a catalogue it is English."""
    token = _catalogue.set(gettext.translation(DOMAIN, folder, [language], fallback=True))
    try:
        yield
    finally:
        _catalogue.reset(token)


def _look_up(message: Message) -> str:
    if message.plural is not None:
        return _catalogue.get().ngettext(message.template, message.plural, round(message.values["count"]))
    return message.template and _catalogue.get().gettext(message.template)  # "" would give the catalogue's header
