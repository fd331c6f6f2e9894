"""Results that are computed once, however many threads ask for them at the same moment."""

from collections.abc import Callable, Hashable
from functools import cached_property
from threading import Lock, RLock
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")
_GUARD = Lock()
_LOCKS: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()  # a lock lives while someone holds or awaits it


def compute_once(results: dict[Any, T], key: Hashable, compute: Callable[[], T]) -> T:
    """`results[key]`, computed if it is missing. Only those who want this very result wait for it."""
    if key not in results:
        with _GUARD:
            lock = _LOCKS.setdefault((id(results), key), RLock())
        with lock:
            if key not in results:
                results[key] = compute()
    return results[key]


class once(cached_property[T]):
    """A `cached_property` with a lock for each instance.

    Python 3.11 has one for the whole class, so one long record would stall every other; 3.12 has none.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return compute_once(vars(instance), self.attrname, lambda: self.func(instance))
