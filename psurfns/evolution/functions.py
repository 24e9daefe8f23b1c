"""What the user's functions ask of steps that choose themselves, as `Drivers` tells of formulas. All is collective.

Nothing tells how a function depends on the time, so it is sampled, with the fields as they are. A step that is a
notable share of the run is searched for a pulse, and one that has been rejected for a jump.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from mpi4py import MPI

from psurfns.case import Case
from psurfns.evolution.drivers import MARGIN, STRAIGHT
from psurfns.parallel.collective import total
from psurfns.physics.formula import Formula, formulas_of
from psurfns.physics.state import State
from psurfns.physics.vertex_fields import VertexFields
from psurfns.support.arrays import Array

_SAMPLES = 128  # in the whole run
_SLIGHT = 1e-3  # a function is followed too if it stays so near its chord, as a share of its size
_BISECTIONS = 23  # a jump keeps half of a step's change through all of them


class Functions:
    def __init__(self, case: Case, fields: VertexFields) -> None:
        self._fields, self._spacing = fields, (case.time.end or math.inf) / _SAMPLES
        self._formulas = [formula for formula in formulas_of(case, fields) if not formula.expressions]

    def _in_time(self, state: State) -> Iterator[Callable[[float], Array]]:
        for formula in self._formulas:
            yield partial(_values, formula, self._fields.of(state, formula.reads))

    def _largest(self, values: Array) -> float:
        return float(total(self._fields.geometry.comm, np.nan_to_num(abs(values)).max(initial=0), MPI.MAX))

    def _times(self, start: float, end: float) -> list[float]:
        """Between those two."""
        return np.linspace(start, end, min(round((end - start) / self._spacing), _SAMPLES) + 1)[1:-1].tolist()

    def are_followed(self, state: State, end: float) -> bool:
        """Whether each is nearly straight until `end`."""
        start, times = state.time, self._times(state.time, end) if self._formulas else []
        for values_at in self._in_time(state) if times else ():
            first = values_at(start)
            change = values_at(end) - first
            allowed = STRAIGHT * self._largest(change) + _SLIGHT * self._largest(first)
            for time in times:
                if self._largest(values_at(time) - first - (time - start) / (end - start) * change) > allowed:
                    return False
        return True

    def strongest_times(self, state: State, end: float) -> Iterator[float]:
        """When each is largest."""
        times = [*self._times(state.time, end), end]
        for values_at in self._in_time(state):
            yield times[np.argmax([self._largest(values_at(time)) for time in times])]

    def first_jump(self, state: State, end: float) -> tuple[float, float] | None:
        """The times just before and just after it."""
        jumps = [jump for values_at in self._in_time(state) if (jump := self._jump(values_at, state.time, end))]
        return min(jumps, default=None)

    def _jump(self, values_at: Callable[[float], Array], start: float, end: float) -> tuple[float, float] | None:
        times, ends = [start, end], [values_at(start), values_at(end)]
        least = self._largest(ends[1] - ends[0]) / 2 + _SLIGHT * self._largest(ends[0])
        for _ in range(_BISECTIONS):
            middle = values_at(time := (times[0] + times[1]) / 2)
            changes = [self._largest(middle - values) for values in ends]
            if max(changes) <= least:
                return None
            side = int(changes[0] > changes[1])
            times[side], ends[side] = time, middle
        margin = MARGIN * (end - start)
        return max(times[0] - margin, start), min(times[1] + margin, end)


def _values(formula: Formula, fields: dict[str, Array], time: float) -> Array:
    return np.array(formula(time, fields, check=False))
