"""Errors and warnings as a Python caller needs them: their remedies name an argument, not a flag or a page."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from services.errors import LatidoError
from services.formats.options import name_arguments
from services.messages import Message


class LatidoWarning(UserWarning):
    """Something was assumed or left out, such as the sampling rate of a file that gives none."""


def reword(text: str) -> str:
    return name_arguments(text) if isinstance(text, Message) else text


def warn(name: str, sentences: Iterable[str]) -> None:
    for sentence in sentences:
        warnings.warn(f"{name}: {reword(sentence)}", LatidoWarning, stacklevel=3)


@contextmanager
def naming_arguments() -> Iterator[None]:
    try:
        yield
    except LatidoError as error:
        raise type(error)(name_arguments(error.message)) from None
