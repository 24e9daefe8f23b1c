"""What is to be told about data that has been read: which part of a file it is, and in which units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from psurfns.errors import InputError
from psurfns.mesh.data.wanted import Wanted, compass_place

# For the fields of a flow: the units that draw no warning, as `_plain` spells them and in words.
_USUAL_UNITS = {
    "velocity": ("ms-1", "metres a second"),
    "vorticity": ("s-1", "1/s"),
    "stream_function": ("m2s-1", "m²/s"),
}
_SPELLINGS = (
    (r"met(er|re)s?", "m"), (r"sec(ond)?s?", "s"), (r"\bper\b", "/"), (r"[\s.*^{}()·_]", ""), ("⁻¹", "-1"), ("²", "2"),
    (r"^1?/s$", "s-1"), (r"/s$", "s-1"),
)  # fmt: skip


class Origin(NamedTuple):
    """Of one variable or column."""

    name: str
    units: str = ""
    time: str = ""  # such as "time = 2020-01-01T06:00:00"
    others: Sequence[str] = ()  # such as "level = 500 hPa"

    @property
    def particulars(self) -> str:
        places = ", ".join(filter(None, (self.time, *self.others)))
        return f" at {places}" * bool(places) + (f", in {self.units}" if self.units else ", with no units")


def _plain(units: str) -> str:
    units = units.lower()
    for pattern, replacement in _SPELLINGS:
        units = re.sub(pattern, replacement, units)
    return units


@dataclass
class Findings:
    """Those about one file, worded to follow its name; or those about all files of one key of a case."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_compass: bool = False  # whether a vector has two components
    origins: list[Origin] = field(default_factory=list)

    def took(self, origins: Sequence[Origin], wanted: Wanted) -> None:
        """Enter the variables of one file."""
        names: dict[str, list[str]] = {}
        for origin in origins:
            names.setdefault(origin.particulars, []).append(origin.name)
        self.notes.append("took " + "; ".join(" and ".join(group) + text for text, group in names.items()))
        usual, in_words = _USUAL_UNITS.get(wanted.name, ("", ""))
        for units in dict.fromkeys(origin.units for origin in origins if usual):
            if _plain(units) not in (usual, "", "1"):
                self.warnings.append(
                    f"its units are {units}, not {in_words}, and its numbers are taken as they are. "
                    "Convert them, unless the whole case is in such units"
                )
        first, count = wanted.component or (0, len(origins))
        for place, origin in enumerate(origins, first):
            if count == 2 and compass_place(origin.name) == 1 - place:
                self.warnings.append(f'"{origin.name}" is taken for the {("east", "north")[place]}ward component')
        self.origins += origins

    def include(self, other: "Findings", label: str) -> None:
        """Add those about one file."""
        self.notes += [f"{label}: {text}" for text in dict.fromkeys(other.notes)]
        self.warnings += [f"{label}: {text}" for text in dict.fromkeys(other.warnings)]
        self.is_compass |= other.is_compass
        self.origins += other.origins

    def compare_components(self, label: str) -> None:
        """Call it once all files are included."""
        units = {_plain(origin.units): origin.units for origin in self.origins if origin.units}
        if len(units) > 1:
            raise InputError(f"its components differ in their units, {' and '.join(units.values())}: convert one")
        times = dict.fromkeys(origin.time.partition(" = ")[2] for origin in self.origins if origin.time)
        if len(times) > 1:
            self.warnings.append(f"{label}: its components are of different times, {' and '.join(times)}; give `time`")
