"""The one place where steps are proposed, and accepted or rejected. All of it is collective.

With a tolerance, a step is rejected if its estimated error is larger, and the next is two or four times as long if
that should still meet it. A fixed step is rejected only if it proves unstable, and is then taken in parts by the same
means. So is one that is too long for the `Feedback`.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from psurfns.case import Case
from psurfns.case.tables.time import DEFAULT_TOLERANCE
from psurfns.errors import NOT_FINITE, ComputationError
from psurfns.evolution.drivers import Drivers
from psurfns.evolution.errors import Errors
from psurfns.evolution.feedback import Feedback
from psurfns.evolution.functions import Functions
from psurfns.evolution.ladder import Ladder
from psurfns.parallel.collective import note, remark
from psurfns.physics.equation import Balance, Equation
from psurfns.physics.prognostic import Leader, Moving, Prognostic, Stretch
from psurfns.physics.state import VELOCITY, State
from psurfns.schemes.base import Proposal, Scheme
from psurfns.solvers.stokes import LEAST_INNER_WEIGHT

_SAFETY = 0.6  # a new length is chosen for this share of the tolerance
_GROWTHS = (2, 4)  # by which a step may be longer than the one before
_MOST_SHORTENING = 16  # at one rejection, since the estimate of a step that is far too long means little
_MOST_REJECTIONS = 12  # in a row
_MOST_FAILURES = 3  # rejections, after which a solver that fails is not put down to the length of the step
_SHORTEST_STEP = 1e-9  # of the time so far; round-off would hide where shorter ones end
_MOST_HALVINGS = 24  # by time.cfl
_MOST_DIVISIONS = 8  # halvings of a fixed step; parts that are still unstable then are not to blame for it
_SHORTEST_STRETCH = 1e-4  # of a step; a shorter one beside a jump is left out


class _Memory(NamedTuple):
    top: float = 0.0  # of the ladder
    halvings: int = 0  # of the latest step, or part of one
    doublings: int = 0  # of that step, which its error would allow
    pace: float = 0.0  # see `Proposal`
    unstable_error: float = 0.0  # of the latest fixed step that proved unstable
    earlier_energy: float = 0.0  # at the start of the latest step


@dataclass(frozen=True)
class Step:
    """What has been accepted of a step so far: all of it, unless it is taken in parts."""

    state: State
    balance: Balance
    length: float = 0.0
    error: float = 0.0  # relative
    loss: float = 0.0  # see `Proposal`
    iterations: int = 0  # those of rejected tries too
    parts: int = 0
    gained_energy: bool = False  # whether a try was rejected for that
    has_jumped: bool = False


def first_steps(case: Case, equation: Equation, state: State, order: int) -> tuple[State, float]:
    """The state with its place on the ladder, and the length of step there. Unless it has one already, that is a guess
    for a first step of this `order`, from how fast the flow changes and from its Courant number."""
    settings, memory = case.time, state.recall("stepper", _Memory())
    if not (tolerance := settings.allowed_error):
        assert settings.step is not None
        kept = memory if state.clock.last_step and not memory.top else _Memory()
        return state.keeping("stepper", kept), min(settings.step, settings.end or math.inf)
    ladder = Ladder.landing_on(case.output.fields_every, settings.step)
    if state.clock.last_step and memory.top and (ladder is None or ladder.top == memory.top):
        return state, Ladder(memory.top).length(memory.halvings)

    pace = _first_pace(equation, state, tolerance ** (1 / (order + 1))) if equation.has_inertia else 0.0
    guess = 1 / (pace or 1 / (settings.end or 1))
    ladder = ladder or Ladder(settings.end or guess)
    halvings = ladder.halvings_for(0, state.time, guess)
    return state.keeping("stepper", _Memory(ladder.top, halvings)).with_clock(last_step=0.0), ladder.length(halvings)


def _first_pace(equation: Equation, state: State, allowed_change: float) -> float:
    geometry = equation.geometry
    # An edge of no weight has a huge acceleration, which is over at once and leaves no error.
    acceleration = equation.acceleration(state) * (geometry.own_weight / LEAST_INNER_WEIGHT).clip(max=1)
    crossing, size, change = geometry.crossing_norm, geometry.norm(state.velocity), geometry.norm(acceleration)
    pace = max(size / crossing, math.sqrt(change / crossing), size and change / size / allowed_change)
    if not math.isfinite(pace):
        raise ComputationError(NOT_FINITE)
    return pace or equation.slowest_decay


class Stepper:
    def __init__(self, case: Case, scheme: Scheme, moving: list[Moving]) -> None:
        self._moving, self._leaders = moving, [each for each in moving if isinstance(each, Leader)]
        prognostics = [each for each in moving if isinstance(each, Prognostic)]
        self._settings, self._tolerance, self._scheme = case.time, case.time.allowed_error, scheme
        self._equation, self._comm, self._prognostics = scheme.equation, scheme.geometry.comm, prognostics
        lands = self._tolerance or case.time.cfl
        self._ladder = Ladder.landing_on(case.output.fields_every if lands else None, case.time.step)
        self._drivers = Drivers(case, self._equation, moving)
        self._functions = Functions(case, self._equation.fields)
        self._errors = Errors(case, self._equation, prognostics)
        self._feedback = Feedback(self._equation, prognostics, self._leaders) if self._equation.reads else None

    def step(self, state: State, before: Balance, end: float, courant_rate: float) -> Step:
        """The next step, which does not cross `end`. `courant_rate` is the Courant number of a step of length 1."""
        step, cfl = Step(state, before), self._settings.cfl
        longest = cfl / courant_rate if cfl and courant_rate else math.inf
        if cfl or self._tolerance:
            longest = min([longest, *(term.longest_step for term in self._equation.forcings)])
        ladder = self._ladder or Ladder(state.recall("stepper", _Memory()).top, is_open=True)
        if self._tolerance:
            while not step.parts and step.state.time < end:
                step = self._extended(step, ladder, end, longest)
            if step.has_jumped:
                step = replace(step, length=step.state.time - state.time)
        else:
            halvings = ladder.halvings_for(state.clock.halvings, state.time, longest, doublings=1)
            if halvings > _MOST_HALVINGS:
                raise ComputationError(
                    f"time.cfl asks for steps shorter than {ladder.length(_MOST_HALVINGS):.3g}: the flow has blown up, "
                    "the mesh has very short edges, or time.step is far too large"
                )
            end, length = ladder.next_step(halvings, state.time, end)
            while step.state.time < end:
                step = self._extended(step, Ladder(ladder.length(halvings)), end, math.inf)
            step = replace(step, state=step.state.with_clock(halvings=halvings), length=length)
        state = step.state.with_clock(step=state.clock.step + 1)
        for term in self._equation.terms:
            state = term.observe(state)
        return replace(step, state=state)

    def _extended(self, step: Step, ladder: Ladder, end: float, longest: float) -> Step:
        """By the first proposal that is accepted, and across a jump at its end."""
        state, memory = step.state, step.state.recall("stepper", _Memory())
        if self._tolerance and memory.pace:
            longest = min(longest, 1 / memory.pace)
        if (bound := Feedback.longest_step(state)) < ladder.top and not self._tolerance:
            message = f"the terms that read fields need steps below {bound:.3g} at t = {state.time:.6g}"
            note(self._comm, f"{message}, so time.step is taken in parts", topic="feedback")
        halvings = ladder.halvings_for(memory.halvings, state.time, min(longest, bound), memory.doublings)
        self._errors.begin(state)
        rejections, found_jump = 0, None
        while True:
            rung, (time, length) = ladder.length(halvings), ladder.next_step(halvings, state.time, end)
            within = found_jump if found_jump and found_jump[0] < time else None
            if jump := min(filter(None, (self._drivers.first_jump(state.time, time), within)), default=None):
                if jump[0] - state.time < _SHORTEST_STRETCH * length:
                    return self._across(step, jump[1], time, length)
                length = jump[0] - state.time
            stop = jump[0] if jump else time
            if self._tolerance and not (
                self._drivers.are_followed(state.time, stop, max(rung, ladder.top))
                and self._functions.are_followed(state, stop)
            ):
                halvings += 1
                continue
            if self._tolerance and self._equation.conditions:
                self._equation.conditions.step = rung

            proposal, error = self._try(step, stop, length, may_fail=rejections < _MOST_FAILURES)
            step = replace(step, iterations=step.iterations + proposal.iterations)
            if self._tolerance:
                if error <= self._tolerance:
                    break
                if not found_jump and (found_jump := self._functions.first_jump(state, stop)):
                    continue
                if not rejections:
                    self._foresee(state, time, max(rung, ladder.top), length)
                shortening = min((error / (_SAFETY * self._tolerance)) ** (1 / (proposal.order + 1)), _MOST_SHORTENING)
            else:
                # The flow's own error is zero where it is only noise, whatever that of the fields beside it.
                gains = error < math.inf and _gains_energy(step.balance, memory, proposal, length)
                gains = gains and self._errors.of_flow(state, step.balance, proposal, length) > 0
                if error < math.inf and ((proposal.is_stable and not gains) or halvings >= _MOST_DIVISIONS):
                    break
                memory, shortening = memory._replace(unstable_error=error if error < math.inf else 0.0), 2
                step = replace(step, gained_energy=step.gained_energy or gains)
            rejections += 1
            self._require_hope(rejections, length / max(state.time, length), error)
            remark(self._comm, f"a step of {length:.3g} from t = {state.time:.6g} is rejected, with error {error:.2g}")
            halvings = ladder.halvings_for(halvings + 1, state.time, length / shortening)

        allowed = self._tolerance or max(memory.unstable_error, DEFAULT_TOLERANCE)
        doublings = sum(
            bool(error * (each * rung / length) ** (proposal.order + 1) < _SAFETY * allowed) for each in _GROWTHS
        )
        memory = memory._replace(
            halvings=halvings, doublings=doublings, pace=proposal.pace, earlier_energy=step.balance.stored
        )
        new = self._errors.accept(proposal.state)
        step = replace(
            step,
            state=new.keeping("stepper", memory).with_clock(last_step=length),
            balance=proposal.balance,
            length=step.length + length,
            error=step.error + error,
            loss=step.loss + proposal.loss,
            parts=step.parts + 1,
        )
        return self._across(step, jump[1], time, rung) if jump else step

    def _try(self, step: Step, stop: float, length: float, may_fail: bool) -> tuple[Proposal, float]:
        """A proposal and its relative error. Under a tolerance, a solver that `may_fail` only makes that infinite."""
        try:
            return self._proposed(step.state, step.balance, stop, length)
        except ComputationError:
            if not (self._tolerance and may_fail):
                raise
            return Proposal(step.state, step.balance, 0.0, 0), math.inf

    def _proposed(self, state: State, before: Balance, stop: float, length: float) -> tuple[Proposal, float]:
        """The leaders move first, then the flow, and then the further fields; each only if the step may still pass."""
        if self._feedback:
            state = self._feedback.with_first_trends(state, stop)
        if not self._leaders:
            return self._flow_and_followers(state, state, before, stop, length)
        (leader,), guess = self._leaders, self._scheme.extrapolated(state, length)
        relative, order = partial(self._errors.of_leader, leader.fields[0], state), 2 if state.clock.last_step else 1
        with self._scheme.timings.phase("phase"):
            led, own = leader.lead(state, Stretch((state.velocity, guess), state.time, stop))
        if not self._may_pass(early := relative(led, own)):
            return Proposal(state, before, 0.0, 0, order=order), early
        proposal, error = self._flow_and_followers(state, led, before, stop, length)
        late = relative(led, own + leader.lag(led, proposal.state.velocity - guess, length))
        return (replace(proposal, order=order), late) if late > error else (proposal, error)

    def _may_pass(self, error: float) -> bool:
        return error < math.inf and not (self._tolerance and error > self._tolerance)

    def _flow_and_followers(
        self, state: State, led: State, before: Balance, stop: float, length: float
    ) -> tuple[Proposal, float]:
        proposal = self._scheme.propose(led, stop, length, before)
        if not self._may_pass(error := self._errors.of_flow(state, before, proposal, length)):
            return proposal, error
        first, last = ({each.fields[0]: end.fields[each.fields[0]] for each in self._leaders} for end in (state, led))
        stretch, further = Stretch((state.velocity, proposal.state.velocity), state.time, stop, (first, last)), 0.0
        new = proposal.state
        if self._prognostics:
            with self._scheme.timings.phase("tracers"):
                further, new = self._errors.of_further_fields(state, new, stretch)
                if self._tolerance and further > self._tolerance:
                    return replace(proposal, order=2), further
                for prognostic in self._prognostics:
                    new = new.with_fields(prognostic.advance(state.fields, stretch))
        if self._feedback:
            own, proposal = proposal.error, self._feedback.completed(state, proposal, new, length)
            error = self._errors.of_flow(state, before, proposal, length)
            if proposal.error > 2 * own:
                proposal = replace(proposal, order=min(proposal.order, 3))
        else:
            proposal = replace(proposal, state=new)
        return (replace(proposal, order=2), further) if further > error else (proposal, error)

    def _foresee(self, state: State, stop: float, reach: float, length: float) -> None:
        """Let the errors of further tries count against what the formulas bring within `reach`, and what the fields and
        the functions do by `stop`."""
        horizon = min(state.time + reach, max(self._settings.last_time, stop))
        times = self._drivers.strongest_times(state.time, horizon) + [stop] * self._scheme.case.is_coupled
        if not (state.clock.last_step and self._errors.has_peaks):  # it takes many calls
            times += self._functions.strongest_times(state, horizon)
        for time in dict.fromkeys(times):
            self._errors.foresee(state, time, length)

    def _require_hope(self, rejections: int, share_of_time: float, error: float) -> None:
        if rejections < _MOST_REJECTIONS and share_of_time > _SHORTEST_STEP:
            return
        if error == math.inf or not self._tolerance:
            raise ComputationError(NOT_FINITE)
        raise ComputationError(
            "no step is short enough for time.tolerance: the flow has blown up, or a formula is singular at this time; "
            "check the formulas that hold t, or raise time.tolerance"
        )

    def _across(self, step: Step, after: float, end: float, length: float) -> Step:
        """A fresh start just `after` a jump, within a step of this length to `end`."""
        state = step.state.with_fields({VELOCITY: self._equation.project(step.state.velocity, after)})
        state = state.with_clock(time=end if end - after < _SHORTEST_STRETCH * length else after, last_step=0.0)
        for each in self._moving:
            state = each.imposed(state)
        state = self._scheme.start(state)
        return replace(step, state=state, balance=self._scheme.balance(state), has_jumped=True)


def _gains_energy(before: Balance, memory: _Memory, proposal: Proposal, length: float) -> bool:
    """Whether numerical error has raised the energy above that of both earlier levels, and beyond twice the work."""
    after, notable = proposal.balance, DEFAULT_TOLERANCE * proposal.balance.stored
    work = length * max(max(level.supply, 0) + max(-level.dissipation, 0) for level in (before, after))
    gain = after.stored - max(before.stored, memory.earlier_energy) - 2 * work
    return min(gain, -proposal.loss) > notable
