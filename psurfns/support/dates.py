"""Dates as a case gives them. They stay text, since only the file that they refer to knows its calendar."""

import re

_DATE = re.compile(
    r"(\d{1,4})-(\d\d?)(?:-(\d\d?)(?:[T _](\d\d?)(?::(\d\d)(?::(\d\d)(?:\.0*)?)?)?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_RANGES = ((0, 9999), (1, 12), (1, 31), (0, 23), (0, 59), (0, 59))


def parse_date(text: str) -> tuple[tuple[int, ...], int] | None:
    """The year, the month, and as much as is written of day, hour, minute and second; and the minutes east of UTC."""
    if not (found := _DATE.fullmatch(text.strip())):
        return None
    *written, sign, hours, minutes = found.groups()
    parts = tuple(int(part) for part in written if part)
    if not all(low <= part <= high for part, (low, high) in zip(parts, _RANGES, strict=False)):
        return None
    return parts, (-1 if sign == "-" else 1) * (60 * int(hours or 0) + int(minutes or 0))
