"""Whether a run may end early, by `time.steady`.

The flow must change more slowly than that key says. But a rate has units, and a slow flow may still have far to go. So
the change that is still to come must be small too, and nothing that drives the flow may change before the end.
In a coupled case the same goes for the tracers.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from psurfns.case import Case
from psurfns.case.coupled import expressions_in
from psurfns.evolution.errors import NEGLIGIBLE, peak_of, size_of
from psurfns.evolution.stepper import Step
from psurfns.expressions import Expression
from psurfns.parallel.collective import note, total, warn
from psurfns.physics.equation import Equation
from psurfns.physics.formula import Formula, formulas_of
from psurfns.physics.state import VELOCITY, Clock, State
from psurfns.support.arrays import Array

_STILL_TO_COME = 2e-3  # the most by which a flow that is called steady may yet change, relative to itself
_HORIZON = 1000  # a run with no end looks ahead to so many times its present time
_UNKNOWN_SLOWNESS = 10  # a tracer's change may go on for so many times the present time, if nothing tells less
_PATIENCE = 1000  # steps, after which it warns if the flow's change has not halved
_SAME_VALUE = 1e-6  # of the largest that a force or a boundary's value ever is
_TIMES_SAMPLED = 50  # of each kind, at which those are evaluated on the mesh
_MOST_TIMES_SCANNED, _TIMES_AT_ONCE = 10**7, 10**5  # at which their parts that hold t alone are
_ROUND_OFF = 1e-13  # of the force, that may be left in the flow where the pressure balances it

# Its expressions, and from a state and a later time to this rank's values.
_Driver = tuple[tuple[Expression, ...], Callable[[State, float], Array]]


class _Progress(NamedTuple):
    """The last time that the flow's change had halved."""

    unsteadiness: float = 0.0
    step: int = 0


class Steadiness:
    """Construction and all methods are collective."""

    def __init__(self, case: Case, equation: Equation) -> None:
        self._settings, self._equation, self._geometry = case.time, equation, equation.geometry
        self._drivers = list(_drivers(case, equation)) if case.time.steady else []
        self._watched = case.evolving if case.is_coupled else ()
        # A reaction may be as slow as it likes.
        spreading = [0 if case.is_reading(each.source) else each.diffusivity for each in case.tracer.values()]
        self._slowest_mixing = self._geometry.slowest_wave * min(spreading) if self._watched and spreading else math.inf
        # A flow that phases alone drive dies with their motion. So it counts by the energy that they could give it.
        is_driven = case.flow.force or case.flow.stirring or (equation.conditions and equation.conditions.does_work)
        self._is_relaxing = bool(case.phase and not is_driven)
        if case.phase:
            self._slowest_mixing = 0.0
        self._last_change = -math.inf  # a time until which the drivers are known not to have settled

    def measure(self, old: State, new: State, step: Step) -> State:
        """Enter the step's change of the velocity in the clock. A flow at rest may be waiting for its force, so it
        counts as steady only in a run that has no other end."""
        size = max(math.sqrt(2 * step.balance.energy), NEGLIGIBLE * peak_of(new, VELOCITY))
        is_waiting = not (size or self._watched) and self._settings.end is not None
        if self._settings.steady is None or step.has_jumped or is_waiting:
            return new.with_clock(unsteadiness=None, settling_rate=0.0)
        if self._is_relaxing:
            size = math.sqrt(2 * step.balance.stored) if self._equation.has_inertia else math.inf
        before, now = old.clock.unsteadiness, self._relative_change(old, new, size, step.length) / step.length
        progress = new.recall("steadiness", _Progress())
        if not progress.unsteadiness or now < progress.unsteadiness / 2:
            new = new.keeping("steadiness", _Progress(now, new.clock.step))
        return new.with_clock(
            unsteadiness=now, settling_rate=math.log(before / now) / step.length if before and now else 0.0
        )

    def _relative_change(self, old: State, new: State, size: float, length: float) -> float:
        """The largest: of the flow, which has this `size`, and of the tracers that count."""
        geometry = self._geometry
        change = geometry.norm(new.velocity - old.velocity)
        if self._watched:
            change = max(change - _ROUND_OFF * self._equation.forced_size(new, length), 0)
        changes = [change / (size or 1)]
        for field in (field for field in new.fields if field.is_written and field.name in self._watched):
            scale = max(size_of(geometry, new.fields[field]), NEGLIGIBLE * peak_of(new, field))
            changes.append(geometry.vertex_norm(new.fields[field] - old.fields[field]) / (scale or 1))
        return max(changes)

    def check(self, state: State, energy: float) -> bool:
        """`is_reached`, with a line in the log when it first is, or when the flow is first slow and yet not steady."""
        is_steady, clock, comm = self.is_reached(state, energy), state.clock, self._geometry.comm
        if self._is_slow(clock):
            found = f"at t = {clock.time:.6g}: ‖∂v/∂t‖ is {clock.unsteadiness:.3g} times ‖v‖"
            reason = "what drives it will still change" if self._last_change >= clock.time else "it has further to go"
            message = f"the flow is steady {found}" if is_steady else f"the flow is slow {found}; but {reason}"
            note(comm, message, topic="steady" if is_steady else "slow")
        if self._settings.end is None and clock.step > state.recall("steadiness", _Progress()).step + _PATIENCE:
            warn(
                comm,
                f"the flow has come no nearer to a steady state in the {_PATIENCE:,} steps to t = {clock.time:.6g}, "
                "and may have none. The run goes on until it is stopped; give time.end",
                topic="not settling",
            )
        return is_steady

    def _is_slow(self, clock: Clock) -> bool:
        """Whether the flow changes more slowly than `time.steady`."""
        found, wanted = clock.unsteadiness, self._settings.steady
        return found is not None and wanted is not None and found < wanted

    def is_reached(self, state: State, energy: float) -> bool:
        clock, equation = state.clock, self._equation
        if not self._is_slow(clock) or any(term.is_random for term in equation.forcings):
            return False
        end = _HORIZON * clock.time if self._settings.end is None else self._settings.end
        left = max(end - clock.time, 0)

        def lasting(rate: float) -> float:
            return min(left, 1 / rate) if rate > 0 else left

        # A slow change may hide under a faster one.
        of_tracers = max(self._slowest_mixing, 1 / (_UNKNOWN_SLOWNESS * clock.time))
        of_flow = equation.slowest_decay if equation.has_inertia else math.inf
        decaying = (clock.unsteadiness or 0) * lasting(min(clock.settling_rate, of_flow, of_tracers))
        # A torque's rotation feels friction alone. Its share of the change is at most the whole.
        spin_up = equation.has_inertia * sum(term.spin_up for term in equation.forcings) / (math.sqrt(2 * energy) or 1)
        spinning = min(spin_up, clock.unsteadiness or 0) * lasting(equation.damping_rate(0))
        if max(decaying, spinning) > _STILL_TO_COME:
            return False
        if clock.time > self._last_change:
            step = self._settings.step or clock.time / _TIMES_SAMPLED**2
            changes = [self._find_last_change(driver, state, end, step) for driver in self._drivers]
            self._last_change = max(changes, default=-math.inf)
        return clock.time > self._last_change

    def _find_last_change(self, driver: _Driver, state: State, end: float, step: float) -> float:
        """The last time from now on that is found at which the values differ from the final ones, or else −∞."""
        expressions, values_at, now = driver[0], partial(driver[1], state), state.time
        if now >= end:
            return -math.inf
        # Random shares, so that no period of the values can match the spacing.
        shares = (np.arange(_TIMES_SAMPLED) + np.random.default_rng(0).random(_TIMES_SAMPLED)) / _TIMES_SAMPLED
        soon = now + np.geomspace(min(step, end - now), end - now, _TIMES_SAMPLED)
        extremes = [time for each in expressions for time in _times_of_extremes(each, now, end, step)]
        times = np.array([*(now * shares), now, *(now + (end - now) * shares), *soon, *extremes])

        final = values_at(end)
        sizes = [[abs(part).max(initial=0) for part in (values, values - final)] for values in map(values_at, times)]
        size, change = total(self._geometry.comm, np.nan_to_num(sizes, nan=np.inf), MPI.MAX).T
        differs = (times >= now) & (change > _SAME_VALUE * size[np.isfinite(size)].max(initial=0))
        return float(times[differs].max()) if differs.any() else -math.inf


def _drivers(case: Case, equation: Equation) -> Iterator[_Driver]:
    """Those that change in time, of the force, the friction, the boundary's values and what feeds the tracers."""
    conditions = equation.conditions

    def on_vertices(formula: Formula, state: State, time: float) -> Array:
        fields = equation.fields.of(state, formula.reads)
        return np.array(np.broadcast_arrays(*formula(time, fields, check=False)))

    def on_rim(formulas: tuple[Expression, ...], mine: Array, state: State, time: float) -> Array:
        assert conditions is not None
        points, data = conditions.rim.points_at(0.5)[mine], conditions.rim.data_at(0.5, mine)
        return np.array([formula(points, time, False, data) for formula in formulas])

    for formula in formulas_of(case, equation.fields):
        if formula.holds_time and (case.is_coupled or formula.key.startswith("flow.")):
            yield formula.expressions, partial(on_vertices, formula)
    inflows = [table.inflow for table in (*case.tracer.values(), case.phase) if table and case.is_coupled]
    for place, table in enumerate(case.boundary.values()):
        assert conditions is not None
        for given in (table.velocity, table.pressure, *(table.tracers or {}).values(), *inflows):
            if any(formula.uses("t") for formula in expressions_in(given)):
                yield expressions_in(given), partial(on_rim, expressions_in(given), conditions.part == place)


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
