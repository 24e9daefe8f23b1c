"""Fields that move in time beside the flow, such as tracers.

A new kind takes a subclass of `Prognostic`, and a family of case tables whose settings name it in `evolved_by`.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from psurfns.case import Case
from psurfns.dec.geometry import Geometry
from psurfns.expressions import Expression
from psurfns.physics.equation import Equation
from psurfns.physics.state import Field, State
from psurfns.physics.vertex_fields import squared_slope
from psurfns.support.arrays import Array

Values: TypeAlias = Mapping[Field, Array]  # owned


class Stretch(NamedTuple):
    """The flow over a step."""

    forms: tuple[Array, Array]  # the owned u at its start and at its end
    start: float
    end: float
    led: tuple[Values, Values] = ({}, {})  # likewise, the fields that have moved before the flow

    @property
    def length(self) -> float:
        return self.end - self.start

    def halves(self) -> tuple["Stretch", "Stretch"]:
        form, time = (self.forms[0] + self.forms[1]) / 2, (self.start + self.end) / 2
        led = self.led_at(time)
        return (
            Stretch((self.forms[0], form), self.start, time, (self.led[0], led)),
            Stretch((form, self.forms[1]), time, self.end, (led, self.led[1])),
        )

    def led_at(self, time: float) -> Values:
        share, (first, last) = (time - self.start) / self.length, self.led
        return {field: first[field] + share * (last[field] - first[field]) for field in first}


class Moving(ABC):
    """The equations of some fields on the vertices. It holds no values. Construction and all methods are collective."""

    group: str  # of its fields: a plural, such as "tracers"
    drivers: tuple[Expression, ...] = ()  # its formulas that may hold the time, which the steps must follow
    kept: tuple[Field, ...] = ()  # further fields that it puts in the state, and that a restart brings back

    def __init__(self, tables: Mapping[str, Any], equation: Equation) -> None:
        """A field for each of the `tables`."""
        self.tables, self.equation = tables, equation
        self.fields = [Field(name, "vertices", self.group) for name in tables]

    @property
    def is_driven(self) -> bool:
        """Whether its equations change in time."""
        return any(formula.uses("t") for formula in self.drivers)

    def begin(self, state: State) -> None:
        """Refuse what does not work with the first state."""
        return

    def imposed(self, state: State) -> State:
        """The state with its fields as the boundary gives them at that time, after a jump or a change of the case."""
        return state

    @staticmethod
    @abstractmethod
    def initial(name: str, settings: Any, geometry: Geometry) -> Array:
        """The values of one field at the start, before the boundary's are `imposed`."""

    def diagnostics(self, state: State) -> dict[str, float]:
        """Columns for diagnostics.h5."""
        return {}


class Prognostic(Moving):
    """Its fields move after the flow has taken its step."""

    is_watched = False  # whether its error is estimated in fixed steps too, now and then

    @abstractmethod
    def advance(self, values: Values, stretch: Stretch) -> Values:
        """Its fields at the end of the stretch, to second order, from all fields at its start."""

    def whole_and_halved(self, values: Values, stretch: Stretch) -> tuple[Values, Values]:
        """The results of one step and of two half steps, whose difference tells the error."""
        first, second = stretch.halves()
        return self.advance(values, stretch), self.advance({**values, **self.advance(values, first)}, second)

    def response(self, field: Field, state: State) -> Array:
        """On the owned vertices, the size of the derivative of its rate by the velocity. For a field that the flow
        carries, that is its gradient's."""
        return np.sqrt(squared_slope(self.equation.geometry, state.fields[field]))


class Leader(Moving):
    """Its first field moves before the flow, in the extrapolated one. So the terms see its true values."""

    @abstractmethod
    def lead(self, state: State, stretch: Stretch) -> tuple[State, float]:
        """The state with its fields at the end of the stretch, and the estimated norm of their error."""

    @abstractmethod
    def lag(self, state: State, surprise: Array, length: float) -> float:
        """The norm of the further error of that `state`, now that the flow has missed its guess by the `surprise`."""

    @abstractmethod
    def rate(self, state: State) -> float:
        """That of its fastest exchange with the flow, as `Feedback` counts it."""


def kinds_of(case: Case) -> list[tuple[type[Moving], Mapping[str, Any]]]:
    """Those that the case has tables for, each with them."""
    return [(pkgutil.resolve_name(next(iter(tables.values())).evolved_by), tables) for tables in case.evolving_tables]
