"""The relative error of a proposed step, in the flow and in the fields beside it. All of it is collective."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from psurfns.case import Case
from psurfns.dec.geometry import Geometry
from psurfns.errors import ComputationError
from psurfns.physics.equation import Balance, Equation
from psurfns.physics.prognostic import Prognostic, Stretch
from psurfns.physics.state import SAME_TIME, VELOCITY, Field, State
from psurfns.schemes.base import Proposal
from psurfns.support.arrays import Array

# A field that has fallen to this share of its largest norm is as good as gone, and its error counts against that.
NEGLIGIBLE = 1e-6
_SOLVER_NOISE = 10  # the estimate of a flow that is exactly steady, in tolerances of the linear solver
_STEPS_PER_LOOK = 8  # at the further fields, which takes their step twice more; unless their formulas hold t
_FIXED_STEPS_PER_LOOK = 32  # where it only serves to warn; and at each power of two before that


class _Further(NamedTuple):
    error: float = 0.0  # at the latest look


class _Onset(NamedTuple):
    """Where a try at a step from rest ended, and the least norm that the flow has there."""

    time: float = 0.0
    norm: float = 0.0


def peak_of(state: State, field: Field) -> float:
    """The largest norm that it has had or is about to get, where the steps are chosen by their error; or else zero."""
    return state.numbers.get("peaks", {}).get(field.dataset, 0.0)


def size_of(geometry: Geometry, values: Array) -> float:
    """A field's variation counts, and not its level, as of a temperature in kelvins."""
    return max(geometry.vertex_norm(geometry.without_mean(values)), NEGLIGIBLE * geometry.vertex_norm(values))


class Errors:
    def __init__(self, case: Case, equation: Equation, prognostics: list[Prognostic]) -> None:
        self._equation, self._geometry, self._prognostics = equation, equation.geometry, prognostics
        self._is_controlled, self._noise = bool(case.time.allowed_error), _SOLVER_NOISE * case.linear_tolerance
        self._norm, self._size = self._geometry.vertex_norm, partial(size_of, self._geometry)
        self._peaks: dict[str, float] = {}
        self._onset = _Onset()
        is_driven = any(prognostic.is_driven for prognostic in prognostics)
        self._steps_per_look = 1 if is_driven else _STEPS_PER_LOOK
        self._is_watched, self._end = any(each.is_watched for each in prognostics), case.time.last_time

    def begin(self, state: State) -> None:
        """What follows are tries at a step from this state."""
        self._peaks, onset = dict(state.numbers.get("peaks", {})), state.recall("onset", _Onset())
        self._onset = onset if state.clock.last_step and not state.clock.reached(onset.time) else _Onset()

    def accept(self, state: State) -> State:
        if not self._is_controlled:
            return state
        return replace(state, numbers={**state.numbers, "peaks": self._peaks}).keeping("onset", self._onset)

    @property
    def has_peaks(self) -> bool:
        """Whether no field has been zero all along."""
        return all(self._peaks.values())

    def _raise_peak(self, field: Field, size: float) -> float:
        self._peaks[field.dataset] = max(self._peaks.get(field.dataset, 0.0), size)
        return self._peaks[field.dataset]

    def _raise_onset(self, time: float, norm: float, length: float) -> None:
        """Even a rejected step from rest shows how large the flow will be at its end, and the errors of the steps in
        its place count against that. Against the flow so far, a start of first order would have to be many times
        shorter. A flow that crosses more than a triangle in the step is not trusted so far."""
        norm = min(norm, self._geometry.crossing_norm / length)
        if norm > self._onset.norm:
            self._onset = _Onset(time, norm)

    def _size_after(self, old: Array, new: Array) -> float:
        """The change of its level in a step counts too, since a field that reacts evenly has no variation."""
        change = new - old
        return max(self._size(new), self._norm(change - self._geometry.without_mean(change)))

    def foresee(self, state: State, time: float, length: float) -> None:
        """Count among the peaks what a step of this length would give each field at that later time. A field that
        grows from nothing has no size of its own, and would otherwise call for ever shorter steps."""
        equation, rest = self._equation, 0 * state.velocity

        def moved(flow: Array) -> dict[Field, Array]:
            stretch = Stretch((flow, flow), max(time - length, state.time), time)
            fields: dict[Field, Array] = {}
            for prognostic in self._prognostics if stretch.end > stretch.start else ():
                fields.update(prognostic.advance(state.fields, stretch))
            for field, values in fields.items():
                self._raise_peak(field, self._size_after(state.fields[field], values))
            return fields

        with suppress(ComputationError):  # the step may be too long for a reaction
            fields = moved(equation.project(rest, time))
            then = state.with_fields(fields | {VELOCITY: rest}).with_clock(time=time)
            flow = equation.project(rest + equation.forcing(then) / equation.resistance(length), time)
            if self._raise_peak(VELOCITY, self._geometry.norm(flow)) and not self.has_peaks:
                moved(flow)

    def _relative(self, state: State, field: Field, error: float, old: float, new: float) -> float:
        """To the larger norm, since a field may pass through zero. A first step must not hide that it wipes one out."""
        size = max(old, new) if state.clock.last_step else new
        if self._is_controlled:
            size = max(size, NEGLIGIBLE * self._raise_peak(field, old))
        return error / size if size else 0.0

    def of_flow(self, state: State, before: Balance, proposal: Proposal, length: float) -> float:
        """It is infinite if the flow is no longer finite."""
        error, equation = proposal.error, self._equation
        if not math.isfinite(error + proposal.balance.energy):
            return math.inf
        error = error and max(error - self._noise * equation.forced_size(proposal.state, length), 0)
        old, new = (math.sqrt(2 * balance.energy) for balance in (before, proposal.balance))
        if self._is_controlled and not old and proposal.order == 1:
            self._raise_onset(proposal.state.time, new - proposal.error, length)
        return self._relative(state, VELOCITY, error, old, max(new, self._onset.norm))

    def of_leader(self, field: Field, state: State, led: State, error: float) -> float:
        """In a fixed step it is relative to the field's natural size of 1, since a noisy start is soon forgotten."""
        if not math.isfinite(error):
            return math.inf
        if not self._is_controlled:
            return error / math.sqrt(self._geometry.patch.facts.area)
        return self._relative(state, field, error, self._size(state.fields[field]), self._size(led.fields[field]))

    def of_further_fields(self, state: State, proposal: State, stretch: Stretch) -> tuple[float, State]:
        """The largest, by step doubling. It changes slowly, so it is found anew only now and then, and for a new length
        of step. Also returns the `proposal` with what the next step needs."""
        last, length = state.clock.last_step, stretch.end - stretch.start
        step = state.clock.step
        if not self._is_controlled:
            # The first two steps meet a rough start, so they are judged only if the run has no others.
            is_due = state.clock.is_at_look(_FIXED_STEPS_PER_LOOK) if step > 1 else stretch.end == self._end
            if not (self._is_watched and is_due):
                return 0.0, proposal
        elif step % self._steps_per_look and abs(length - last) < SAME_TIME * length:
            return state.recall("further fields", _Further()).error, proposal
        largest = 0.0
        for prognostic in self._prognostics:
            whole, halved = prognostic.whole_and_halved(state.fields, stretch)
            for field, values in halved.items():
                error, before = self._norm(whole[field] - values), state.fields[field]
                old, new = self._size(before), self._size_after(before, values)
                largest = max(largest, self._relative(state, field, 4 / 3 * error, old, new))
        return largest, proposal.keeping("further fields", _Further(largest))
