"""Taking a variable at one time, and at one value of each further dimension, such as a level."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.data.choosing import index_of_time
from psurfns.mesh.formats.cells import Cells
from psurfns.mesh.formats.netcdf.dates import date_text, index_of_date
from psurfns.mesh.formats.netcdf.variables import attribute, is_numeric, reals, texts
from psurfns.support.arrays import Array
from psurfns.support.text import listing

_SLACK = 1e-6  # of a coordinate's value: what single precision loses
_MOST_SHOWN = 60  # values of a coordinate, in a message
_LEVEL = "level"  # stands for the vertical dimension, whatever the file calls that


@dataclass(frozen=True)
class Field:
    """A variable that has values on a mesh or a grid."""

    variable: Any
    kept: tuple[str, ...]  # the dimensions of those values, in the order in which they are wanted
    fixed: Mapping[str, int] = field(default_factory=dict)  # where a variable holds several fields, the place of this


class StoredMesh(NamedTuple):
    cells: Cells
    fields: Mapping[str, Field]  # on its points


class Choice(NamedTuple):
    """What a case asks for."""

    time: float | str | None = None  # a number or a date; by default the latest
    select: Mapping[str, float | str] = {}
    first_level: bool = False  # whether a dimension that is not selected gives its first value, or else is refused


class Slice(NamedTuple):
    values: Array
    time: str  # the one that was taken, in words; empty if there is none
    others: list[str]  # the same for each further dimension
    answered: set[str]  # the keys of `select` that apply to this variable, and "time" if it has one
    dimensions: list[str]  # those that could have been selected


@dataclass(frozen=True)
class _Axis:
    """A dimension to choose from; or a coordinate with a single value, which is what remains of one."""

    name: str
    length: int
    coordinate: Any  # or None, and then its values count from 0

    def _says(self, name: str) -> str:
        return "" if self.coordinate is None else attribute(self.coordinate, name)

    @property
    def names(self) -> set[str]:
        return {self.name} if self.coordinate is None else {self.name, self.coordinate.name}

    @property
    def time_likeness(self) -> int:
        """3 if CF calls it the time, 2 if it has other dates, 1 if its name suggests a time, and else 0."""
        if self._says("axis") == "T" or self._says("standard_name") == "time":
            return 3
        if " since " in self._says("units"):
            return 2
        return int("time" in self.name.lower() or self.name.lower() == "t")

    @property
    def is_vertical(self) -> bool:
        by_name = re.search(r"lev|depth|height|layer|isobaric|^n?z\d?$", self.name.lower())
        by_units = self._says("units").lower() in ("pa", "hpa", "mb", "mbar", "millibar", "millibars")
        return bool(by_name or by_units or self._says("positive") or self._says("axis") == "Z")

    def values(self) -> Array:
        if self.coordinate is None:
            return np.arange(self.length, dtype=float)
        return reals(self.coordinate).ravel() if is_numeric(self.coordinate) else np.array(texts(self.coordinate))

    def describe(self, index: int) -> str:
        value = self.values()[index]
        if self.coordinate is None:
            return f"{self.name} = {index} (of {self.length}, counted from 0)"
        if isinstance(value, str):
            return f"{self.name} = {value}"
        units = "" if self._says("units") == "1" else self._says("units")
        return f"{self.name} = {date_text(self.coordinate, value) or f'{value:.12g} {units}'.strip()}"

    def index_of_time(self, time: float | str | None) -> int:
        times = self.values()
        if times.dtype.kind == "U":
            return self.length - 1 if time is None else self.index_of(time)
        written = np.flatnonzero(np.isfinite(times))  # a model may have set aside room for states to come
        if not isinstance(time, str) or not len(written):
            return int(written[index_of_time(times[written], None if isinstance(time, str) else time)])
        if self.coordinate is None:
            raise InputError(f'"{self.name}" has no dates: give the number of a state, from 0 to {self.length - 1}')
        return int(written[index_of_date(self.coordinate, times[written], time)])

    def index_of(self, wanted: float | str) -> int:
        values = self.values()
        if values.dtype.kind == "U":
            found = np.flatnonzero(values == (wanted if isinstance(wanted, str) else f"{wanted:.15g}"))
        elif self.time_likeness:
            return self.index_of_time(wanted)
        elif isinstance(wanted, str):
            raise InputError(f'"{self.name}" holds numbers: select one without quotes, of {self.shown_values()}')
        else:
            misses = np.nan_to_num(abs(values - wanted), nan=np.inf)
            found = np.flatnonzero(misses <= min(misses.min(), _SLACK * abs(wanted)))
        if len(found) != 1:
            problem = "several times" if len(found) else "not"
            raise InputError(f'{wanted!r} is {problem} among the values of "{self.name}": {self.shown_values()}')
        return int(found[0])

    def shown_values(self) -> str:
        if self.coordinate is None:
            return f"0 to {self.length - 1}"
        words = [value if isinstance(value, str) else f"{value:.8g}" for value in self.values()[: _MOST_SHOWN + 1]]
        return f"{listing(words, _MOST_SHOWN)} {self._says('units')}".strip()


def coordinates_along(file: Any, variable: Any, dimension: str) -> list[Any]:
    """The variables that may label a dimension: its namesake, then those that `variable` names, then any."""
    named = [dimension, *attribute(variable, "coordinates").split()]
    found = [each for each in file.variables.values() if each.dimensions == (dimension,)]
    return sorted(found, key=lambda each: named.index(each.name) if each.name in named else len(named))


def _axes(file: Any, field: Field) -> list[_Axis]:
    variable, axes = field.variable, []
    named = attribute(variable, "coordinates").split()
    for name, length in zip(variable.dimensions, variable.shape, strict=True):
        if name not in field.kept and name not in field.fixed:
            labels = [
                each
                for each in coordinates_along(file, variable, name)
                if each.name in (name, "time_whole", *named) or " since " in attribute(each, "units")
            ]
            written = (each for each in labels if not is_numeric(each) or np.isfinite(reals(each)).any())
            axes.append(_Axis(name, length, next(written, None)))
    single = [file[name] for name in named if name in file.variables and not file[name].ndim]
    return axes + [_Axis(each.name, 1, each) for each in single if not attribute(each, "grid_mapping_name")]


def take(file: Any, field: Field, choice: Choice) -> Slice:
    """The field's values, with NaN where it has none."""
    variable, axes = field.variable, _axes(file, field)
    if empty := [axis.name for axis in axes if not axis.length]:
        raise InputError(f'"{variable.name}" holds no values, since its dimension "{empty[0]}" is empty')
    keys = {axis.name: key for axis in axes for key in choice.select if key in axis.names}
    vertical = [axis for axis in axes if axis.is_vertical and axis.name not in keys]
    if _LEVEL in choice.select and _LEVEL not in keys.values() and len(vertical) == 1:
        keys[vertical[0].name] = _LEVEL
    clocks = [axis for axis in axes if axis.time_likeness and (choice.time is None or axis.name not in keys)]
    wants_date = isinstance(choice.time, str)
    clock = max(clocks, key=lambda axis: (axis.length > 1 and not wants_date, axis.time_likeness), default=None)
    places = dict(field.fixed)
    for axis in axes:
        if axis.name in keys:
            places[axis.name] = axis.index_of(choice.select[keys[axis.name]])
        elif axis is clock:
            places[axis.name] = axis.index_of_time(choice.time)
        elif axis.length == 1 or choice.first_level:
            places[axis.name] = 0
        else:
            example = axis.values()[0]
            example = f'"{example}"' if isinstance(example, str) else f"{example:.12g}"
            raise InputError(
                f'"{variable.name}" has {axis.length} values of "{axis.name}": choose one, as with '
                f"select = {{ {axis.name} = {example} }}. They are {axis.shown_values()}"
            )
    values = reals(variable, tuple(places.get(name, slice(None)) for name in variable.dimensions))
    remaining = [name for name in variable.dimensions if name in field.kept]
    return Slice(
        values.transpose([remaining.index(name) for name in field.kept]),
        clock.describe(places[clock.name]) if clock else "",
        [axis.describe(places[axis.name]) for axis in axes if axis is not clock],
        {*keys.values(), *(["time"] if clock else [])},
        [axis.name for axis in axes],
    )


def refuse_unanswered(choice: Choice, names: Iterable[str], slices: list[Slice]) -> None:
    """Each part of a choice must apply to one of the variables at least."""
    answered, variables = set().union(*(each.answered for each in slices)), " or ".join(f'"{name}"' for name in names)
    if choice.time is not None and not any(each.time for each in slices):
        raise InputError(f"there is no time to choose for {variables}: remove `time`")
    if unknown := [key for key in choice.select if key not in answered]:
        known = listing(dict.fromkeys(name for each in slices for name in each.dimensions))
        raise InputError(
            f'there is no "{unknown[0]}" to select for {variables}. The dimensions to choose from: {known}'
        )
