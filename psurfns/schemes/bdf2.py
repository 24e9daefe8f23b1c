"""The default scheme: implicit, and of second order in time."""

import math
from typing import NamedTuple

import numpy as np

from psurfns.case import Case
from psurfns.dec.local_flow import LocalFlow
from psurfns.kernels.vectors import add_multiple
from psurfns.parallel.collective import report_adjustment, total
from psurfns.parallel.handles import release
from psurfns.physics.advection import LinearisedAdvection
from psurfns.physics.equation import Balance, Equation
from psurfns.physics.error_damping import ErrorDamping
from psurfns.physics.state import ESTIMATES, VELOCITY, Field, State
from psurfns.schemes.backward_differences import Bdf, Rates
from psurfns.schemes.base import Proposal, Scheme
from psurfns.schemes.four_fields import PRESSURE, PREVIOUS, FourFieldSystem
from psurfns.solvers.vertex_transport import VertexTransport
from psurfns.support.arrays import Array
from psurfns.support.timing import Timings

# The divided difference of the last three levels of u, which is about half its second derivative.
_SECOND_DIFFERENCE = Field("second_difference", "edges", ESTIMATES)
# The preconditioner also damps the estimate of the error, and so chooses the steps. The state therefore holds what it
# is made for: this contrast, and its `Rates`.
_CONTRAST = Field("viscosity_contrast", "faces", ESTIMATES)

# From this τf on, fieldsplit takes dozens of iterations, and MUMPS must be able to see the Coriolis force.
_FAST_ROTATION = 10
# The system's rows are scaled for one length of step. Where the steps vary, it is built for this many times the present
# one, and anew once they leave the range between these shares of that.
_ROOM_TO_GROW, _SCALED_RANGE = 8, (1 / 128, 8)
# On the way to a steady state a step may last so many turns of the fluid. Longer ones need too many iterations.
_TURNS_TO_SETTLE = 30


class _Levels(NamedTuple):
    span: float = 0.0  # the time from the first of the three to the last


def _span_of(state: State) -> float:
    return state.recall("bdf2", _Levels(state.clock.last_step)).span


class Bdf2(Scheme):
    """Advection is linearised about e, the extrapolation of the last two levels, so a step is one linear solve.

    Steps that choose themselves are blended with BDF3. Fixed ones are not, so that their results stay as released.

    About an extrapolation, long steps can circle a steady state for ever. So a case that asks for nothing else takes
    steps of implicit Euler, with Newton's linearisation about the last level.
    """

    fields = (VELOCITY, PREVIOUS, PRESSURE, _SECOND_DIFFERENCE, _CONTRAST)
    first_order = 1

    def __init__(self, case: Case, equation: Equation, step: float, timings: Timings) -> None:
        super().__init__(case, equation, step, timings)
        self._advection, self._damped = equation.advection, ErrorDamping(equation)
        self._transport = VertexTransport(self.geometry, equation.viscosity, equation.advection.vorticity)
        self._settles = case.time.only_settles
        self._blends = bool(case.time.allowed_error) and not self._settles
        if self._settles:
            message = (
                "with time.steady alone, the steps do not follow the flow closely, and the state that they find may be "
                "an unstable one; give time.tolerance to follow it"
            )
            report_adjustment(self.geometry.comm, message, is_large=False)
        self._build(step)
        self.unknowns = self.system.size

    def _build(self, step: float) -> None:
        advection = self._advection
        self._typical_step = typical = step * (_ROOM_TO_GROW if self.case.time.allowed_error else 1)
        stand_in = advection.unsharpened_coriolis() if advection.largest_coriolis * typical > _FAST_ROTATION else None
        even = Bdf(1.0).blended(1, 2) if self._blends else Bdf(0.0 if self._settles else 1.0)
        star = advection.star.rows(), advection.star
        self.system = FourFieldSystem(self, star, self._transport, even.leading, step, typical, stand_in=stand_in)

    def start(self, state: State) -> State:
        pressure = np.zeros(self.geometry.vertices.owned)  # the system's own p, which no step reads
        return state.with_fields({PREVIOUS: state.velocity, PRESSURE: pressure})

    def extrapolated(self, state: State, step: float) -> Array:
        """By a parabola, which damps the waves that the flow shares with a leader; a line would make them grow. It
        needs three true levels: the bend that a first step estimates may be far too large where the flow is stiff."""
        bdf = Bdf.for_step(step, last := state.clock.last_step)
        line, second = bdf.extrapolate(state.velocity, state.fields[PREVIOUS]), state.fields.get(_SECOND_DIFFERENCE)
        if not (bdf.ratio and second is not None and _span_of(state) > last):
            return line
        return add_multiple(step * (step + last), second, line)

    def _load(self, state: State, guess: State, step: float, bdf: Bdf, size: float) -> LinearisedAdvection:
        """The step from the `state`, whose flow has that `size`, to near the extrapolated `guess`."""
        levels, about = (state.velocity, state.fields[PREVIOUS]), LocalFlow(self.geometry, guess.velocity)
        star = self.geometry.edges.share(self._advection.star(about.form))
        linear, right_side = self._advection.linearised(about, star, None if self.case.time.allowed_error else step)
        add_multiple(1 / step, bdf.past(*levels), right_side)
        if bdf.third:
            add_multiple(bdf.third / step, about.owned, right_side)
            add_multiple(bdf.third * (step + state.clock.last_step), state.fields[_SECOND_DIFFERENCE], right_side)
        if self.equation.is_forced:
            right_side += self.equation.forcing_to_solve_with(guess, size / step)
        given, changing = self.equation.prescribed(guess.time), self.equation.changing(guess)
        self.system.load(step, bdf.leading / step, (about, star), right_side, given, changing)
        return linear

    def propose(self, state: State, time: float, step: float, before: Balance) -> Proposal:
        if self.case.time.allowed_error and not _SCALED_RANGE[0] <= step / self._typical_step <= _SCALED_RANGE[1]:
            with self.timings.set_up("operators"):
                del self.system
                release(self.geometry.comm)
                self._build(step)
        self.system.viscous.rates = state.recall("preconditioner", Rates())
        levels = Bdf.for_step(step, state.clock.last_step)
        bdf = Bdf(0.0) if self._settles else levels
        if self._blends and bdf.ratio and _SECOND_DIFFERENCE in state.fields:
            bdf = bdf.blended(step, _span_of(state))
        with self.timings.phase("assembly"):
            guess = state.at(time, bdf.extrapolate(state.velocity, state.fields[PREVIOUS]))
            if (contrast := self.system.follow(self.equation.changing(guess), state.fields.get(_CONTRAST))) is not None:
                guess = guess.with_fields({_CONTRAST: contrast})
            self._transport.advection = linear = self._load(state, guess, step, bdf, math.sqrt(2 * before.energy))
        velocity, pressure, iterations = self.system.solve(levels.repeats_last_step, linear.tendency)
        with self.timings.phase("diagnostics"):
            forcing = self.equation.guessed_tendency(guess, velocity) if self.equation.guesses else None
            error, estimated = self._estimate(state, guess, velocity, step, bdf)
        new = estimated.with_fields({VELOCITY: velocity, PREVIOUS: state.velocity, PRESSURE: pressure})
        new = new.keeping("preconditioner", self.system.viscous.rates)
        after = self._measure(new)
        loss, new = bdf.unexplained_loss(new, before, after, step)
        order, pace = 2 if bdf.ratio else 1, self._pace(velocity)
        return Proposal(new, after, loss, iterations, error, order, pace, forcing=forcing, forcing_share=1.0)

    def _estimate(self, state: State, guess: State, velocity: Array, step: float, bdf: Bdf) -> tuple[float, State]:
        """The error of the step to this velocity u, from u − e; and the `guess` with what the next estimate needs."""
        last, rate, span, surprise = state.clock.last_step, bdf.leading / step, step, velocity - guess.velocity

        def damped(error: Array) -> tuple[Array, float]:
            return self._damped(error, rate, self.system.inverse)

        if self._settles and last:  # the error is τ² times the second divided difference
            add_multiple(-step / last, state.velocity - state.fields[PREVIOUS], surprise)
            return step / (step + last) * damped(surprise)[1], guess
        if bdf.ratio:  # the error is τ² (τ + τ')² / (2τ + τ') times the third divided difference, or τ² (τ + τ') / 2
            span += last
            second = np.divide(surprise, step * span, out=surprise)
            third = second - state.fields.get(_SECOND_DIFFERENCE, second)
            factor = (step * span) ** 2 / (step + span) / (step + _span_of(state))
            error = (step * bdf.third * span if bdf.third else factor) * damped(third)[1]
        else:  # that of implicit Euler is half its difference from explicit Euler, which is itself stiff
            left_out = surprise - step * self.equation.acceleration(guess.with_fields({VELOCITY: velocity}))
            second, error = damped(damped(add_multiple(-step, self.equation.acceleration(state), surprise) / 2)[0])
            # What the linearisation leaves out counts too. From rest, that is all of the advection.
            second, error = second / step**2, error + damped(left_out)[1] / 2
        return error, guess.with_fields({_SECOND_DIFFERENCE: second}).keeping("bdf2", _Levels(span))

    def _pace(self, velocity: Array) -> float:
        """Long steps would damp an instability while it is still too small to show in the estimate. It feeds on the
        vorticity, so a step follows the typical one, ∫ω² / ∫|ω|, as far as that outruns the slowest decay."""
        if not self.case.time.allowed_error:
            return 0.0
        geometry, flow = self.geometry, self.equation.flow_of(velocity)
        sizes = geometry.area[: geometry.faces.owned] @ abs(flow.vorticity[: geometry.faces.owned])
        squares, sizes = total(geometry.comm, [flow.squared_vorticity, sizes])
        return max(float(squares / (sizes or 1)) - self.equation.slowest_decay, 0) / (
            _TURNS_TO_SETTLE if self._settles else 1
        )
