"""Whether a run may end early, by `time.steady`.

The flow must change more slowly than that key says. But a rate has units, and a slow flow may still have far to go. So
the change that is still to come must be small too, and nothing that drives the flow may change before the end.
"""

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from psurfns.case import Case
from psurfns.evolution.clock import Clock
from psurfns.expressions import Expression
from psurfns.parallel.collective import note, total
from psurfns.physics.equation import Equation
from psurfns.support.arrays import Array

_STILL_TO_COME = 2e-3  # the most by which a flow that is called steady may yet change, relative to itself
_SAME_VALUE = 1e-6  # of the largest that a force or a boundary's value ever is
_TIMES_SAMPLED = 50  # of each kind, at which those are evaluated on the mesh
_MOST_TIMES_SCANNED, _TIMES_AT_ONCE = 10**7, 10**5  # at which their parts that hold t alone are


class Steadiness:
    """Construction and all methods are collective."""

    def __init__(self, case: Case, equation: Equation) -> None:
        self._settings, self._equation, self._geometry = case.time, equation, equation.geometry
        flow, area = case.flow, equation.geometry.patch.facts.area
        # A slow change may hide under a faster one. This is the slowest decay on a sphere of the same area.
        viscous_rate = 16 * np.pi / area
        self._slowest_rate = flow.friction + flow.viscosity * viscous_rate + flow.hyperviscosity * viscous_rate**2
        self._friction = flow.friction
        self._drivers = [
            (expressions, points)
            for expressions, points in (_drivers(case, equation) if case.time.steady else ())
            if any(expression.uses("t") for expression in expressions)
        ]
        self._last_change = -math.inf  # a time until which the drivers are known not to have settled
        self._told: set[bool] = set()

    def measure(self, clock: Clock, old: Array, new: Array, energy: float) -> None:
        """Enter the latest step's change of the velocity in the clock. A flow at rest may be waiting for its force."""
        before, clock.unsteadiness, clock.settling_rate = clock.unsteadiness, None, 0.0
        if self._settings.steady is not None and energy:
            change = new - old
            clock.unsteadiness = math.sqrt(self._geometry.inner(change, change) / (2 * energy)) / clock.last_step
            if before and clock.unsteadiness:
                clock.settling_rate = math.log(before / clock.unsteadiness) / clock.last_step

    def check(self, clock: Clock, energy: float) -> bool:
        """`is_reached`, with a line in the log when it first is, or when the flow is first slow and yet not steady."""
        is_steady = self.is_reached(clock, energy)
        if self._is_slow(clock) and is_steady not in self._told:
            self._told.add(is_steady)
            found = f"at t = {clock.time:.6g}: ‖∂v/∂t‖ is {clock.unsteadiness:.3g} times ‖v‖"
            reason = "what drives it will still change" if self._last_change >= clock.time else "it has further to go"
            message = f"the flow is steady {found}" if is_steady else f"the flow is slow {found}; but {reason}"
            note(self._geometry.comm, message)
        return is_steady

    def _is_slow(self, clock: Clock) -> bool:
        """Whether the flow changes more slowly than `time.steady`."""
        found, wanted = clock.unsteadiness, self._settings.steady
        return found is not None and wanted is not None and found < wanted

    def is_reached(self, clock: Clock, energy: float) -> bool:
        if not self._is_slow(clock) or self._equation.regulated:
            return False
        left = max(self._settings.end - clock.time, 0)

        def lasting(rate: float) -> float:
            return min(left, 1 / rate) if rate > 0 else left

        decaying = (clock.unsteadiness or 0) * lasting(min(clock.settling_rate, self._slowest_rate))
        # A torque's rotation feels friction alone. Its share of the change is at most the whole.
        spin_up = sum(source.spin_up for source in self._equation.sources) / math.sqrt(2 * energy)
        spinning = min(spin_up, clock.unsteadiness or 0) * lasting(self._friction)
        if max(decaying, spinning) > _STILL_TO_COME:
            return False
        if clock.time > self._last_change:
            changes = [self._find_last_change(*driver, clock.time) for driver in self._drivers]
            self._last_change = max(changes, default=-math.inf)
        return clock.time > self._last_change

    def _find_last_change(self, expressions: tuple[Expression, ...], points: Array, now: float) -> float:
        """The last time from now on that is found at which the values differ from the final ones, or else −∞."""
        end, step = self._settings.end, self._settings.step
        if now >= end:
            return -math.inf
        # Random shares, so that no period of the values can match the spacing.
        shares = (np.arange(_TIMES_SAMPLED) + np.random.default_rng(0).random(_TIMES_SAMPLED)) / _TIMES_SAMPLED
        soon = now + np.geomspace(min(step, end - now), end - now, _TIMES_SAMPLED)
        extremes = [time for each in expressions for time in _times_of_extremes(each, now, end, step)]
        times = np.array([*(now * shares), now, *(now + (end - now) * shares), *soon, *extremes])

        def values_at(time: float) -> Array:
            return np.array([expression(points, time, check=False) for expression in expressions])

        final = values_at(end)
        sizes = [[abs(part).max(initial=0) for part in (values, values - final)] for values in map(values_at, times)]
        size, change = total(self._geometry.comm, np.nan_to_num(sizes, nan=np.inf), MPI.MAX).T
        differs = (times >= now) & (change > _SAME_VALUE * size[np.isfinite(size)].max(initial=0))
        return float(times[differs].max()) if differs.any() else -math.inf


def _drivers(case: Case, equation: Equation) -> Iterator[tuple[tuple[Expression, ...], Array]]:
    """The force and the boundary's values, each with this rank's points at which it counts."""
    patch, conditions = equation.geometry.patch, equation.conditions
    yield case.flow.force or (), patch.points[: patch.vertices.owned]
    for place, table in enumerate(case.boundary.values()):
        assert conditions is not None
        points = conditions.rim.points_at(0.5)[conditions.part == place]
        yield table.velocity or (), points
        yield (table.pressure,) if table.pressure else (), points


def _times_of_extremes(expression: Expression, start: float, end: float, step: float) -> Iterator[float]:
    """When each part that holds t alone is first least, largest and nearest to zero. Samples would miss a pulse."""
    count = math.ceil(min((end - start) / step, _MOST_TIMES_SCANNED))
    for part in expression.parts_in_time():
        found = []
        for first in range(0, count, _TIMES_AT_ONCE):
            numbers = np.arange(first, min(first + _TIMES_AT_ONCE, count)) + 1
            times = np.minimum(start + max(step, (end - start) / count) * numbers, end)
            values = np.nan_to_num(part.over_time(times))
            found.append([(each.min(), times[each.argmin()]) for each in (values, -values, abs(values))])
        yield from (min(chunks)[1] for chunks in zip(*found, strict=True))
