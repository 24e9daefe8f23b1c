"""All that a run needs to go on from a step. Checkpoints, output and probes loop over it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

from psurfns.case.tables.phase import PHASE, POTENTIAL
from psurfns.kernels.vectors import parabola
from psurfns.support.arrays import Array
from psurfns.support.journal import Journal

Record = TypeVar("Record", bound=NamedTuple)

SAME_TIME = 1e-6  # of a step: times this close are the same
LARGEST_STEP_RATIO = 10  # extrapolating from a far shorter step would magnify its errors
_ROUNDING = 1e-15  # of a time

# The groups of fields that are not written: those that a scheme cannot go on without, and those that it can.
UNKNOWNS, ESTIMATES = "state", "estimates"


class Field(NamedTuple):
    """What an array of the state is. A field of any other group, such as "tracers", is written, probed and plotted."""

    name: str
    place: Literal["faces", "edges", "vertices"]
    group: str = UNKNOWNS

    @property
    def is_written(self) -> bool:
        return self.group not in (UNKNOWNS, ESTIMATES)

    @property
    def dataset(self) -> str:
        """Its path in a checkpoint."""
        return f"{self.group}/{self.name}" if self.is_written else f"{self.group}/{self.place}/{self.name}"

    @property
    def trends(self) -> tuple["Field", "Field"]:
        """The a and b of its parabola c + a s + b s² in the time s from now. Only a field that terms read has them."""
        return Field(f"slope_of_{self.name}", self.place, ESTIMATES), Field(
            f"bend_of_{self.name}", self.place, ESTIMATES
        )


VELOCITY = Field("velocity", "edges")  # the 1-form u
PHASE_FIELD, POTENTIAL_FIELD = (Field(name, "vertices", "phases") for name in (PHASE, POTENTIAL))


@dataclass(frozen=True)
class Clock:
    step: int = 0
    time: float = 0.0
    last_step: float = 0.0  # the time since the level before; zero when there is none to build on
    halvings: int = 0  # of a fixed step, by time.cfl
    unsteadiness: float | None = None  # ‖∂v/∂t‖ / ‖v‖ in the latest step, if the case asks to stop when it is small
    settling_rate: float = 0.0  # at which that fell from the step before, if that is known

    def is_at_look(self, spacing: int) -> bool:
        """Whether the step is a multiple of the `spacing`, or a power of two before that."""
        return not self.step % min(spacing, 2 ** self.step.bit_length() // 2 or 1)

    def reached(self, end: float) -> bool:
        return self.time >= end - SAME_TIME * self.last_step


@dataclass(frozen=True)
class Sight:
    """A key for a cache. Two are equal if they have one time and the very same arrays."""

    time: float
    identities: tuple[int, ...]
    arrays: list[Array] = field(compare=False)  # held so that no other array takes their identities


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

    def sight(self, names: Iterable[str]) -> "Sight":
        """For a cache of what depends on the time and on these fields, the velocity being one."""
        fields = self.written | {VELOCITY.name: self.velocity}
        arrays = [fields[name] for name in names]
        return Sight(self.time, tuple(map(id, arrays)), arrays)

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

    def forgetting(self, *keepers: str) -> "State":
        return replace(self, numbers={name: kept for name, kept in self.numbers.items() if name not in keepers})

    def for_other_equation(self) -> "State":
        """Without the numbers that were found of the former one."""
        return self.forgetting("feedback", "viscosity", "onset")

    def at(self, time: float, velocity: Array) -> "State":
        """What the terms see within a step: this flow, and the fields that they read, extrapolated to that time."""
        return self.with_fields({**self._moved(time - self.time), VELOCITY: velocity}).with_clock(time=time)

    @cached_property
    def _latest_move(self) -> dict[float, dict[Field, Array]]:
        """Stages at one time get the same arrays, by which the terms know them."""
        return {}

    def _moved(self, span: float) -> dict[Field, Array]:
        if abs(span) <= _ROUNDING * self.time:
            return {}
        for known, moved in self._latest_move.items():
            if abs(span - known) <= _ROUNDING * (self.time + span):
                return moved
        self._latest_move.clear()
        moved = self._latest_move[span] = {
            field: parabola(values, *(self.fields[trend] for trend in field.trends), span)
            for field, values in self.fields.items()
            if field.trends[0] in self.fields
        }
        return moved
