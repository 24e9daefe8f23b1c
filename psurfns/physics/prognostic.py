"""Fields that move in time beside the flow, such as tracers.

A new kind takes a subclass of `Prognostic`, and a family of case tables whose settings name it in `evolved_by`.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from psurfns.case import Case
from psurfns.case.model import NAMED_TABLES
from psurfns.expressions import Expression
from psurfns.physics.equation import Equation
from psurfns.physics.state import Field
from psurfns.support.arrays import Array

Values: TypeAlias = Mapping[Field, Array]  # owned


class Stretch(NamedTuple):
    """The flow over a step."""

    forms: tuple[Array, Array]  # the owned u at its start and at its end
    start: float
    end: float

    def halves(self) -> tuple["Stretch", "Stretch"]:
        form, time = (self.forms[0] + self.forms[1]) / 2, (self.start + self.end) / 2
        return Stretch((self.forms[0], form), self.start, time), Stretch((form, self.forms[1]), time, self.end)


class Prognostic(ABC):
    """The equations of some fields on the vertices. It holds no values. Construction and all methods are collective."""

    group: str  # of its fields: a plural, such as "tracers"
    drivers: tuple[Expression, ...] = ()  # its formulas that may hold the time, which the steps must follow

    def __init__(self, tables: Mapping[str, Any], equation: Equation, start: float) -> None:
        """A field for each of the `tables`, in a run that begins at the time `start`."""
        self.tables, self.equation = tables, equation
        self.fields = [Field(name, "vertices", self.group) for name in tables]

    @abstractmethod
    def initial(self, field: Field) -> Array:
        """Its values at the start."""

    @abstractmethod
    def advance(self, values: Values, stretch: Stretch) -> Values:
        """Its fields at the end of the stretch, to second order, from all fields at its start."""

    def whole_and_halved(self, values: Values, stretch: Stretch) -> tuple[Values, Values]:
        """The results of one step and of two half steps, whose difference tells the error."""
        first, second = stretch.halves()
        return self.advance(values, stretch), self.advance({**values, **self.advance(values, first)}, second)

    def diagnostics(self, values: Values) -> dict[str, float]:
        """Columns for diagnostics.h5."""
        return {}


def prognostics_of(case: Case, equation: Equation, start: float) -> list[Prognostic]:
    """Those that the case has tables for."""
    return [
        pkgutil.resolve_name(settings.evolved_by)(tables, equation, start)
        for family, settings in NAMED_TABLES.items()
        if hasattr(settings, "evolved_by") and (tables := getattr(case, family))
    ]
