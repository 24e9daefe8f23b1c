"""The default scheme: implicit, and of second order in time."""

from contextlib import suppress

import numpy as np

from psurfns.dec.local_flow import LocalFlow
from psurfns.errors import ComputationError
from psurfns.kernels.vectors import add_multiple
from psurfns.parallel.collective import report_adjustment
from psurfns.physics.advection import LinearisedAdvection
from psurfns.physics.equation import Balance
from psurfns.schemes.advice import STEPS_PER_LOOK, Advice, bdf2_cost, explicit_cost
from psurfns.schemes.backward_differences import Bdf
from psurfns.schemes.base import Problem, StepReport
from psurfns.schemes.four_fields import FourFieldScheme, FourFieldSystem
from psurfns.schemes.sub_steps import plan_sub_steps
from psurfns.solvers.vertex_transport import VertexTransport
from psurfns.support.arrays import Array

# A step that raises the energy by this share, beyond the work put in, is taken again in so many parts.
_NOTABLE_GAIN, _PARTS = 9e-5, (4, 16, 64)
# So is a step whose error in the budget is this share of the energy, and more than dissipation and power together.
_NOTABLE_ERROR = 1e-3
# The work put in is known only roughly as a flow starts from rest, so it counts this many times.
_WORK_MARGIN = 1.5
# In a flow that turns less than this in a step, advection is not to blame: the linear terms are stable at any step.
_SLOW_TURNING = 0.02
# From this τf on, fieldsplit takes dozens of iterations, and MUMPS must be able to see the Coriolis force.
_FAST_ROTATION = 10


class Bdf2(FourFieldScheme):
    """Advection is linearised about e, the extrapolation of the last two levels, so a step is one linear solve."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._advection = advection = self.equation.advection
        self._transport = VertexTransport(self.geometry, problem.flow.viscosity, advection.vorticity)
        turns_fast = advection.largest_coriolis * problem.typical_step > _FAST_ROTATION
        stand_in = advection.unsharpened_coriolis() if turns_fast else None
        self.fields = FourFieldSystem(
            problem, (advection.star.rows(), advection.star), self._transport, Bdf(1.0).leading, stand_in=stand_in
        )
        self.unknowns = self.fields.system.size
        self._advice = Advice(self.geometry.comm, "explicit")
        self._turning = 0.0  # of the latest solve
        self._steps = self._solves = 0  # of this job, the parts of a step counted singly
        self._has_divided = self._has_warned = False

    def start(self, velocity: Array, time: float) -> None:
        self.velocity = self._previous = velocity
        self._pressure = np.zeros(self.geometry.vertices.owned)  # the system's own p, which no step reads

    def _load(self, time: float, step: float, bdf: Bdf) -> LinearisedAdvection:
        about = LocalFlow(self.geometry, bdf.extrapolate(self.velocity, self._previous))
        star = self.geometry.edges.share(self._advection.star(about.form))
        linear, right_side = self._advection.linearised(about, star, step)
        add_multiple(1 / step, bdf.past(self.velocity, self._previous), right_side)
        if self.equation.is_forced:
            right_side += self.equation.forcing(time)
        self.fields.load(step, bdf.leading / step, (about, star), right_side, self.equation.prescribed(time))
        return linear

    def _solve(self, time: float, step: float, ratio: float, before: Balance) -> StepReport:
        bdf = Bdf(ratio)
        with self.problem.timings.phase("assembly"):
            linear = self._transport.advection = self._load(time, step, bdf)
        velocity, self._pressure, iterations = self.fields.solve(bdf.repeats_last_step, linear.tendency)
        self._previous, self.velocity, self._turning = self.velocity, velocity, linear.turning
        return self._report(iterations, time, step, before)

    def advance(self, time: float, step: float, ratio: float, before: Balance) -> StepReport:
        """A step that is too long for the flow, and so does not keep the energy budget, is taken again in parts."""
        start, old = self.state(), self.velocity
        report, taken = self._solve(time, step, ratio, before), 1
        for parts in _PARTS if self._turning > _SLOW_TURNING else ():
            # The first step is implicit Euler, whose larger loss comes only once.
            if not (_gains_energy(before, report.balance, step) or (ratio and _misses_budget(before, report, step))):
                break
            taken = parts
            self.restore(start)
            report = StepReport(report.iterations, before, 0.0)
            for left in reversed(range(parts)):
                its_ratio = ratio / parts if left == parts - 1 else 1.0
                report = report.then(self._solve(time - left * step / parts, step / parts, its_ratio, report.balance))
            self._previous = old
        self._report_parts(taken, time)
        self._advise(step, report)
        return report

    def _report_parts(self, parts: int, time: float) -> None:
        """Tell of the first step that is taken in parts, and warn once when that has become costly."""
        self._steps, self._solves = self._steps + 1, self._solves + parts
        is_large = parts > _PARTS[0] or self._solves > 2 * max(self._steps, STEPS_PER_LOOK)
        if parts == 1 or self._has_warned or (self._has_divided and not is_large):
            return
        self._has_divided, self._has_warned = True, is_large
        message = f"the step to t = {time:.6g} did not keep the energy budget, so such steps are taken in parts"
        if is_large:
            message += f": {parts} for this one, and {self._solves} for the last {self._steps}; shorten time.step"
        report_adjustment(self.geometry.comm, message, is_large)

    def _advise(self, step: float, report: StepReport) -> None:
        if self._advice.add(bdf2_cost(report.iterations)):
            rate = self._advection.fastest_rate(self._advection.sharp_star(self.equation.flow_of(self.velocity).form))
            with suppress(ComputationError):  # `explicit` could not run this flow at all
                self._advice.compare(explicit_cost(plan_sub_steps(step, rate, self.equation)))


def _gains_energy(before: Balance, after: Balance, step: float) -> bool:
    supplied = step * sum(max(level.supply, 0) + max(-level.dissipation, 0) for level in (before, after)) / 2
    return after.energy > (1 + _NOTABLE_GAIN) * before.energy + _WORK_MARGIN * supplied


def _misses_budget(before: Balance, report: StepReport, step: float) -> bool:
    turnover = step * sum(abs(level.supply) + abs(level.dissipation) for level in (before, report.balance)) / 2
    return abs(report.unexplained_loss) > max(_NOTABLE_ERROR * before.energy, turnover)
