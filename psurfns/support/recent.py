"""A cache of the few values that were asked for last."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Unlike `functools.lru_cache`, it frees the oldest value before it makes another, and keeps no hold on the maker.
    So large factors do not pile up, and their owner is freed without the garbage collector."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._values: dict[Hashable, Value] = {}  # the latest comes last

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._values and len(self._values) == self._count:
            del self._values[next(iter(self._values))]
        value = self._values[key] = self._values.pop(key) if key in self._values else make()
        return value
