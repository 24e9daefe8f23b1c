"""A resolved case as plain data, for summaries and checkpoints."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psurfns.case.model import Case
from psurfns.expressions import Expression


def case_to_mapping(case: Case) -> dict[str, Any]:
    """The tables of the case file with defaults filled in, and unset keys and empty tables left out, for strict JSON.

    `case_from_mapping` turns them back into the same case, unless it holds arrays or functions: those are
    only described.
    """
    return {table: entries for table, entries in _plain(case).items() if entries}


def constants_in(settings: Any) -> dict[str, float]:
    """The named constants that the expressions of some settings use, such as those of `case.surface`."""
    if isinstance(settings, Expression):
        return dict(settings.constants)
    entries = _entries(settings)
    parts = entries.values() if entries is not None else settings if isinstance(settings, tuple) else ()
    return {name: number for part in parts for name, number in constants_in(part).items()}


def _entries(value: Any) -> Mapping[str, Any] | None:
    """The table that a value stands for, if any. Settings whose fields are not their keys have a method for it."""
    if hasattr(value, "entries"):
        return value.entries()
    if dataclasses.is_dataclass(value):
        return vars(value)
    return value if isinstance(value, Mapping) else None


def _plain(value: Any) -> Any:
    value = getattr(value, "components", ()) or value  # data with a source for each is a list
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Expression | Path):
        return str(value)
    if (entries := _entries(value)) is not None:
        return {key: _plain(item) for key, item in entries.items() if item is not None}
    return "inf" if value == math.inf else value
