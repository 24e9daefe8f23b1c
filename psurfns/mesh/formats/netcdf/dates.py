"""The dates that a coordinate of time stands for, in its own calendar."""

import warnings
from datetime import timedelta
from typing import Any

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.formats.netcdf.variables import attribute
from psurfns.support.arrays import Array
from psurfns.support.dates import parse_date

_SLACK = 1.0  # seconds, beside the rounding of the stored number
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _units_and_calendar(coordinate: Any) -> tuple[str, str]:
    return attribute(coordinate, "units"), attribute(coordinate, "calendar").lower() or "standard"


def _date(coordinate: Any, number: float) -> Any:
    """To the nearest second. None if the units or the calendar are not understood."""
    import cftime

    try:
        with warnings.catch_warnings(action="ignore"):
            date = cftime.num2date(number, *_units_and_calendar(coordinate))
            return (date + timedelta(milliseconds=500)).replace(microsecond=0)
    except (ValueError, TypeError, OverflowError, AttributeError):
        return None


def date_text(coordinate: Any, number: float) -> str | None:
    """Such as 2020-01-01T06:00:00. None if the coordinate does not tell dates."""
    date = _date(coordinate, number)
    return None if date is None else date.isoformat()


def index_of_date(coordinate: Any, times: Array, text: str) -> int:
    """The state at that moment; or else the only one in that month, day, hour or minute, as far as it is written."""
    import cftime

    units, calendar = _units_and_calendar(coordinate)
    parsed = parse_date(text)
    if parsed is None or (first := _date(coordinate, times[0])) is None:
        raise InputError(
            f'"{text}" cannot be found in "{coordinate.name}", whose units "{units}" and calendar "{calendar}" tell '
            f"no dates that are understood: give one of its numbers, such as {times[-1]:.15g}"
        )
    parts, offset = parsed
    try:
        written = dict(zip(_PARTS, parts, strict=False))
        start = first.replace(**{"day": 1, "hour": 0, "minute": 0, "second": 0, **written})
    except ValueError:
        raise InputError(f'its calendar, "{calendar}", has no date {text}') from None
    start -= timedelta(minutes=offset)
    wanted, just_after = (float(cftime.date2num(start + timedelta(seconds=s), units, calendar)) for s in (0, _SLACK))
    nearest = int(abs(times - wanted).argmin())
    rounding = np.spacing(coordinate.dtype.type(abs(times[nearest]))) if coordinate.dtype.kind == "f" else 0
    if abs(times[nearest] - wanted) < just_after - wanted + rounding:
        return nearest

    def is_within(index: int) -> bool:
        date = _date(coordinate, times[index])
        return date is not None and tuple((date + timedelta(minutes=offset)).timetuple()[: len(parts)]) == parts

    following = [index for index in np.argsort(times) if times[index] > wanted][:2]
    if len(within := list(filter(is_within, following))) == 1:
        return int(within[0])
    earliest, latest, closest = (date_text(coordinate, time) for time in (times.min(), times.max(), times[nearest]))
    raise InputError(
        f"it has {'several states in' if within else 'no state at'} {text}; the nearest is at {closest}. "
        f"Its times run from {earliest} to {latest}"
    )
