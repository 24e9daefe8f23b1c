"""The formulas that drive a run in time, and what they ask of its steps.

Where one jumps, as `where(t < 8, 1, 2)` does, no shorter step would resolve that: an incompressible flow follows a
boundary at once, by an impulse of the pressure. So a step ends at the jump, and the flow goes on as from a fresh start.
And a scheme looks at the formulas only a few times in a step, so its estimate cannot see a pulse in between.
"""

from collections.abc import Iterable

import numpy as np

from psurfns.case import Case
from psurfns.evolution.errors import NEGLIGIBLE
from psurfns.expressions import Expression
from psurfns.physics.equation import Equation
from psurfns.physics.prognostic import Moving
from psurfns.support.arrays import Array

_SAMPLES, _ZOOMS = 64, 4  # so a switch is found to 6e-8 of a step
MARGIN = 1e-7  # of a step, on each side of a jump, so that rounding takes no stage across it
_MOST_SWITCHES = 8  # a step with more is too long for the formula
_SHARES = np.linspace(0, 1, 1025)  # of a span of time, at which it is searched for a pulse
STRAIGHT = 0.1  # a formula is followed if it stays so near its chord, as a share of its range; a sine has 7 steps then
_FINEST = 1e-6  # of the time over which that range is taken: a step so short is not shortened for a formula


def _sampled(part: Expression, start: float, end: float) -> Array:
    return part.over_time(start + (end - start) * _SHARES)


def _formulas_in_time(case: Case, equation: Equation, moving: Iterable[Moving]) -> list[Expression]:
    formulas = [formula for term in equation.terms for formula in term.drivers]
    formulas += [formula for each in moving for formula in each.drivers]
    for table in case.boundary.values():
        formulas += [*(table.velocity or ()), *([table.pressure] if table.pressure else ())]
    return [formula for formula in formulas if formula.uses("t")]


class Drivers:
    """Fixed steps are cut only where a boundary's velocity jumps. All methods are collective."""

    def __init__(self, case: Case, equation: Equation, moving: Iterable[Moving]) -> None:
        formulas = _formulas_in_time(case, equation, moving)
        self._parts = [part for formula in formulas for part in formula.parts_in_time()]
        self._judge = None
        if not case.time.allowed_error:
            formulas = [formula for table in case.boundary.values() for formula in table.velocity or ()]
            self._judge = equation.conditions
        self._switches = [switch for formula in formulas for switch in formula.switches_in_time()]

    def first_jump(self, start: float, end: float) -> tuple[float, float] | None:
        """The times just before and just after it."""
        spans, margin = [(start, end)] if self._switches else [], MARGIN * (end - start)
        for _ in range(_ZOOMS):
            spans = [narrower for span in spans for narrower in self._switching_spans(*span)]
            if len(spans) > _MOST_SWITCHES:
                return None
        for first, last in spans:
            span, judge = (max(first - margin, start), min(last + margin, end)), self._judge
            if judge is None or judge.jump_among(*map(judge.prescribed, span)):
                return span
        return None

    def _switching_spans(self, start: float, end: float) -> list[tuple[float, float]]:
        """Those of its `_SAMPLES` equal parts in which a switch changes."""
        times = np.linspace(start, end, _SAMPLES + 1)
        states = np.nan_to_num([switch.over_time(times) for switch in self._switches])
        return [(float(times[i]), float(times[i + 1])) for i in np.flatnonzero(np.diff(states).any(axis=0))]

    def are_followed(self, start: float, end: float, reach: float) -> bool:
        """Whether each part that holds t alone is nearly straight in this step, beside its range so far. That is taken
        over the last `reach`, and counts a negligible share of what is to come within the next."""
        if end - start < _FINEST * reach or not self._parts:
            return True
        for part in self._parts:
            within = _sampled(part, start, end)
            if deviation := abs(within - within[0] - _SHARES * (within[-1] - within[0])).max():
                values = np.array(
                    [_sampled(part, max(start - reach, 0), start), within, _sampled(part, end, end + reach)]
                )
                values = np.where(np.isfinite(values), values, within[0])
                if deviation > STRAIGHT * np.ptp(values[:2]) + NEGLIGIBLE * abs(values).max():
                    return False
        return True

    def strongest_times(self, start: float, end: float) -> list[float]:
        """When each part that holds t alone is farthest from its value at the start."""
        times = np.linspace(start, end, len(_SHARES))
        changes = (abs(values - values[0]) for values in (part.over_time(times) for part in self._parts))
        return sorted({float(times[np.where(np.isfinite(change), change, 0).argmax()]) for change in changes})
