"""All that a run needs to go on from a step. Checkpoints, output and probes loop over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeVar

from psurfns.support.arrays import Array
from psurfns.support.journal import Journal

Record = TypeVar("Record", bound=NamedTuple)

SAME_TIME = 1e-6  # of a step: times this close are the same

# The groups of fields that are not written: those that a scheme cannot go on without, and those that it can.
UNKNOWNS, ESTIMATES = "state", "estimates"


class Field(NamedTuple):
    """What an array of the state is. A field of any other group, such as "tracers", is written, probed and plotted."""

    name: str
    place: Literal["edges", "vertices"]
    group: str = UNKNOWNS

    @property
    def is_written(self) -> bool:
        return self.group not in (UNKNOWNS, ESTIMATES)

    @property
    def dataset(self) -> str:
        """Its path in a checkpoint."""
        return f"{self.group}/{self.name}" if self.is_written else f"{self.group}/{self.place}/{self.name}"

    @property
    def trend(self) -> "Field":
        """Its change in the latest step, over that step's length."""
        return Field(f"trend_of_{self.name}", self.place, ESTIMATES)


VELOCITY = Field("velocity", "edges")  # the 1-form u


@dataclass(frozen=True)
class Clock:
    step: int = 0
    time: float = 0.0
    last_step: float = 0.0  # the time since the level before; zero when there is none to build on
    halvings: int = 0  # of a fixed step, by time.cfl
    unsteadiness: float | None = None  # ‖∂v/∂t‖ / ‖v‖ in the latest step, if the case asks to stop when it is small
    settling_rate: float = 0.0  # at which that fell from the step before, if that is known

    def reached(self, end: float) -> bool:
        return self.time >= end - SAME_TIME * self.last_step


@dataclass(frozen=True)
class State:
    """Its arrays never change, so a step that is rejected or fails leaves the state that it began from."""

    clock: Clock
    fields: Mapping[Field, Array]  # owned
    numbers: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by their keeper; the same on every rank
    journal: Journal = field(default_factory=Journal)

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def velocity(self) -> Array:
        return self.fields[VELOCITY]

    @property
    def written(self) -> dict[str, Array]:
        """The fields beside the flow, by name."""
        return {field.name: values for field, values in self.fields.items() if field.is_written}

    def with_fields(self, fields: Mapping[Field, Array]) -> "State":
        return replace(self, fields={**self.fields, **fields})

    def with_clock(self, **changes: float | None) -> "State":
        return replace(self, clock=replace(self.clock, **changes))  # type: ignore[arg-type]

    def recall(self, keeper: str, default: Record) -> Record:
        """The numbers that were last kept under this name. Any that are missing come from the `default`."""
        kept = self.numbers.get(keeper, {})
        return default._replace(**{name: kept[name] for name in default._fields if name in kept})

    def keeping(self, keeper: str, numbers: NamedTuple) -> "State":
        return replace(self, numbers={**self.numbers, keeper: numbers._asdict()})

    def at(self, time: float, velocity: Array) -> "State":
        """What the terms see within a step: this flow, and the fields that they read, extrapolated to that time."""
        moved = {
            field: values + (time - self.time) * self.fields[field.trend]
            for field, values in self.fields.items()
            if field.trend in self.fields
        }
        return self.with_fields({**moved, VELOCITY: velocity}).with_clock(time=time)
