"""The result of work on one of many items, where a failure must not stop the others."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar, cast

from services.errors import UNEXPECTED, LatidoError
from services.messages import Message

Item = TypeVar("Item")
T = TypeVar("T")

CRASHED = Message(
    "record_crashed",
    "Working on this record took more memory than there is, or crashed. Try a shorter part of it, or fewer leads.",
)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """An item's result, or the error that stands in its place. `name` is the record's, in a batch of files."""

    result: T | None = None
    error: LatidoError | None = None
    name: str = ""

    def unwrap(self) -> T:
        """Give the result, or raise the error."""
        if self.error:
            raise self.error
        return cast(T, self.result)


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each record's arrays to the system, only to ask for them again page by page.

    It keeps up to twice the largest block that it has seen freed, if that is under 32 MB. Elsewhere this does nothing.
    """
    bytes(30 << 20)


def attempt(work: Callable[[Item], T], item: Item) -> Outcome[T]:
    """Run `work(item)` and catch its failure. An unexpected exception may quote the file, so it is only named."""
    keep_freed_memory()
    try:
        return Outcome(work(item))
    except LatidoError as error:
        return Outcome(error=type(error)(error.message))  # without the frames, which hold the samples
    except MemoryError:
        return Outcome(error=LatidoError(CRASHED))
    except Exception as error:
        if os.environ.get("LATIDO_DEBUG"):
            raise
        if (log := logging.getLogger("latido")).hasHandlers():
            log.exception("A record could not be processed")
        fault = Message("record_fault", "{apology} ({kind})", apology=UNEXPECTED, kind=type(error).__name__)
        return Outcome(error=LatidoError(fault))
