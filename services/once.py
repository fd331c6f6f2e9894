"""Results that are computed once, however many threads ask for them at the same moment."""

from collections.abc import Callable, Hashable
from functools import cached_property
from threading import RLock
from typing import Any, TypeVar

T = TypeVar("T")
_LOCKS: dict[Hashable, Any] = {}  # one for each result that is being computed


def compute_once(results: dict[Any, T], key: Hashable, compute: Callable[[], T]) -> T:
    """`results[key]`, computed if it is missing. Only those who want this very result wait for it."""
    if key not in results:
        with _LOCKS.setdefault((id(results), key), RLock()):
            try:
                if key not in results:
                    results[key] = compute()
            finally:
                _LOCKS.pop((id(results), key), None)
    return results[key]


class once(cached_property[T]):
    """A `cached_property` with a lock for each instance.

    Python 3.11 has one for the whole class, so one long record would stall every other; 3.12 has none.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return compute_once(vars(instance), self.attrname, lambda: self.func(instance))
