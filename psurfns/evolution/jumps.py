"""Steps in which a velocity on the boundary jumps, as `where(t < 8, 1, 2)` does.

An incompressible flow follows at once, by an impulse of the pressure, and no shorter step would resolve that. So the
step is cut at the jump, and goes on as a fresh start does: from the nearest flow that obeys the new values.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psurfns.case import Case
from psurfns.evolution.clock import Clock
from psurfns.physics.equation import Balance
from psurfns.schemes.base import Scheme, StepReport
from psurfns.support.arrays import Array

_SAMPLES, _ZOOMS = 64, 4  # so a switch is found to 6e-8 of a step
_MARGIN = 1e-7  # of a step, on each side of a jump, so that rounding takes no stage across it
_SHORTEST_STRETCH = 1e-4  # of a step; a shorter one is left out
_MOST_SWITCHES = 8  # a step with more is too long for the formula, and is taken whole


class Stretch(NamedTuple):
    """A step, or its part between jumps."""

    forms: tuple[Array, Array]  # the owned u at its start and at its end
    start: float
    end: float


class Jumps:
    """All methods are collective."""

    def __init__(self, case: Case, scheme: Scheme) -> None:
        formulas = [formula for table in case.boundary.values() for formula in table.velocity or ()]
        self._scheme, self._switches = scheme, [switch for each in formulas for switch in each.switches_in_time()]

    def advance(
        self, clock: Clock, time: float, step: float, before: Balance
    ) -> tuple[StepReport, list[Stretch], bool]:
        """The step from the clock's time to `time`: its report, its stretches, and whether it held a jump."""
        scheme, jumps = self._scheme, self._between(clock.time, time)
        report, stretches = StepReport(0, before, 0.0), []
        is_fresh = bool(self._between(clock.time - (1 - _SHORTEST_STRETCH) * clock.last_step, clock.time))
        times = [clock.time, *(side for jump in jumps for side in jump), time]
        for place, (start, end) in enumerate(zip(times[::2], times[1::2], strict=True)):
            if place:
                scheme.start(scheme.equation.project(scheme.velocity, start), start)
                report, is_fresh = replace(report, balance=scheme.balance(start)), True
            length, first = end - start if jumps else step, scheme.velocity
            if length > _SHORTEST_STRETCH * step:
                report = report.then(
                    scheme.advance(end, length, 0 if is_fresh else clock.ratio(length), report.balance)
                )
                stretches.append(Stretch((first, scheme.velocity), start, end))
        return report, stretches, bool(jumps)

    def _between(self, start: float, end: float) -> list[tuple[float, float]]:
        """The times just before and just after each jump."""
        conditions, margin = self._scheme.equation.conditions, _MARGIN * (end - start)
        if not (conditions and self._switches):
            return []
        spans = [(start, end)]
        for _ in range(_ZOOMS):
            spans = [narrower for span in spans for narrower in self._switching_spans(*span)]
            if len(spans) > _MOST_SWITCHES:
                return []
        spans = [(max(first - margin, start), min(last + margin, end)) for first, last in spans]
        return [span for span in spans if conditions.jump_among(*map(conditions.prescribed, span))]

    def _switching_spans(self, start: float, end: float) -> list[tuple[float, float]]:
        """Those of its `_SAMPLES` equal parts in which a switch changes."""
        times = np.linspace(start, end, _SAMPLES + 1)
        states = np.nan_to_num([switch.over_time(times) for switch in self._switches])
        return [(float(times[i]), float(times[i + 1])) for i in np.flatnonzero(np.diff(states).any(axis=0))]
