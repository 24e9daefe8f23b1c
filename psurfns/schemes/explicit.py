"""Runge-Kutta steps with explicit advection and a pressure solve at each stage. There is no four-field matrix.

Each `time.step` is cut into as many equal sub-steps as stability needs. They are those of the classical method of
order 4, unless viscosity is stiff: then they are of the implicit-explicit method ARS(4,4,3), of order 3 (Ascher, Ruuth
and Spiteri 1997), which ends on an implicit stage and so is right in creeping flow too.
"""

import math
from collections.abc import Mapping

from psurfns.errors import NOT_FINITE, ComputationError
from psurfns.kernels.vectors import add_multiple, end_stage
from psurfns.physics.advection import Sharp
from psurfns.physics.equation import Balance
from psurfns.physics.light_edges import LightEdges
from psurfns.physics.stiff_damping import StiffDamping
from psurfns.physics.term import Damping
from psurfns.schemes.advice import Advice, bdf2_cost, explicit_cost, likely_bdf2_iterations
from psurfns.schemes.base import Problem, Scheme, StepReport
from psurfns.schemes.sub_steps import SubSteps, plan_sub_steps
from psurfns.support.arrays import Array, Operator

# The classical method: where each stage lies in the sub-step, its weight, and where the next one lies.
_CLASSICAL = ((0, 1 / 6, 1 / 2), (1 / 2, 1 / 3, 1 / 2), (1 / 2, 1 / 3, 1), (1, 1 / 6, 1))
# ARS(4,4,3): where each stage ends, and its weights on the earlier explicit and implicit tendencies.
_ENDS = (1 / 2, 2 / 3, 1 / 2, 1.0)
_EXPLICIT = ((1 / 2,), (11 / 18, 1 / 18), (5 / 6, -5 / 6, 1 / 2), (1 / 4, 7 / 4, 3 / 4, -7 / 4))
_IMPLICIT = ((), (1 / 6,), (-1 / 2, 1 / 2), (3 / 2, -3 / 2, 1 / 2))
_DIAGONAL = 1 / 2

# A costly term that changes the flow by less than this in a sub-step acts only once in it.
_NEGLIGIBLE_CHANGE = 1e-7
# Stable sub-steps gain next to nothing, and unstable ones gain ever faster, so the exact bound matters little.
_UNSTABLE_GAIN = 1e-4
_TRIES = 8
# By the end of a step the flow may be this much faster than its sub-steps allow, since their bound has a margin.
_TOLERATED_SPEED_UP = 1.2


class Explicit(Scheme):
    """Its `iterations` count the pressure solves."""

    state_names = ("edges/velocity",)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.unknowns = self.geometry.edges.count + self.geometry.vertices.count
        self._advection = self.equation.advection
        self._stiff = StiffDamping(self.equation, problem.solver.rtol, problem.timings)
        self._advice = Advice(self.geometry.comm, "bdf2")
        self._rate_of: Array | None = None  # the velocity whose sharp star and fastest rate are known
        self._sharp_star: Sharp | None = None

    def start(self, velocity: Array, time: float) -> None:
        self.velocity = velocity

    def state(self) -> dict[str, Array]:
        return {"edges/velocity": self.velocity}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.velocity = state["edges/velocity"]

    def _tendency_for(self, stiff: tuple[Damping, ...], step: float) -> tuple[Operator, Array]:
        """For a sub-step from the present flow: the tendency of advection and the explicit damping terms; and that
        flow after the terms that are too weak to need the stages have acted. Both have room for the ghosts."""
        mild = [term for term in self.equation.damping if term not in stiff]
        varying = [term for term in mild if not term.is_costly or term.fastest_rate * step > _NEGLIGIBLE_CHANGE]
        nudged = self.geometry.edges.with_room_for_ghosts(self.velocity)
        for term in mild:
            if term not in varying:
                add_multiple(step, term.tendency(self.equation.flow_of(self.velocity)), nudged[: len(self.velocity)])

        def tendency(velocity: Array) -> Array:
            with self.problem.timings.phase("assembly"):
                flow, sharp_star, self._sharp_star = self.equation.flow_of(velocity), self._sharp_star, None
                total = self._advection.tendency_with_room(flow, sharp_star if velocity is self._rate_of else None)
                for term in varying:
                    term.add_tendency(flow, total[: len(velocity)])
                return total

        return tendency, nudged

    def _classical(self, time: float, step: float, light_edges: LightEdges | None) -> int:
        """The sub-step that starts at `time`."""
        (tendency_of, last), velocity = self._tendency_for((), step), self.velocity
        for place, weight, next_place in _CLASSICAL:
            local = tendency_of(velocity)
            tendency = local[: len(velocity)]
            if self.equation.is_forced:
                tendency += self.equation.forcing(time + place * step)
            with self.problem.timings.phase("solve"):
                end_stage(self.velocity, tendency, next_place * step, last[: len(tendency)], weight * step)
                velocity = self.equation.project_in_place(local if place < 1 else last, time + next_place * step)
                if light_edges:
                    velocity = self.velocity + light_edges.slowed(velocity - self.velocity)
            del tendency, local  # before the next one is made
        self.velocity = velocity
        return len(_CLASSICAL)

    def _implicit_explicit(self, time: float, step: float, stiff: tuple[Damping, ...]) -> int:
        """The sub-step that starts at `time`. The sources go with the stiff terms, which balance them."""
        (tendency_of, nudged), rate = self._tendency_for(stiff, step), 1 / (_DIAGONAL * step)
        velocity, solves = self.velocity, 0
        explicit: list[Array] = []
        implicit: list[Array] = []
        for end, explicit_weights, implicit_weights in zip(_ENDS, _EXPLICIT, _IMPLICIT, strict=True):
            explicit.append(tendency_of(velocity))
            known = self.velocity.copy() if end < 1 else nudged[: len(velocity)]
            for weight, tendency in zip(explicit_weights + implicit_weights, explicit + implicit, strict=True):
                add_multiple(step * weight, tendency, known)
            with self.problem.timings.phase("solve"):
                forcing, given = self.equation.forcing(time + end * step), self.equation.prescribed(time + end * step)
                velocity, spent = self._stiff.solve(stiff, rate, known + forcing / rate, given)
            implicit.append(rate * (velocity - known))
            solves += spent
        self.velocity = velocity
        return solves

    def _take(self, plan: SubSteps, time: float, step: float, before: Balance, strict: bool) -> StepReport | None:
        """The step that ends at `time`, or None if a sub-step proves unstable."""
        report, length = StepReport(0, before, 0.0), step / plan.count
        for left in reversed(range(plan.count)):
            end, earlier = time - left * length, report.balance
            if plan.stiff:
                solves = self._implicit_explicit(end - length, length, plan.stiff)
            else:
                solves = self._classical(end - length, length, plan.light_edges)
            if plan.light_edges and plan.light_edges.meets_walls and not left:
                self.velocity, solves = self.equation.project(self.velocity, end), solves + 1
            part = self._report(solves, end, length, earlier)
            if not math.isfinite(part.balance.energy) or (strict and _is_unstable(earlier, part, length)):
                return None
            report = report.then(part)
        return report

    def _advection_rate(self) -> float:
        if self._rate_of is not self.velocity:
            with self.problem.timings.phase("assembly"):
                self._sharp_star = self._advection.sharp_star(self.equation.flow_of(self.velocity).form)
                self._rate = self._advection.fastest_rate(self._sharp_star)
            self._rate_of = self.velocity
        return self._rate

    def advance(self, time: float, step: float, ratio: float, before: Balance) -> StepReport:
        """The step is taken again, in more sub-steps, if it proves unstable or the flow outruns the plan."""
        start, rate, least = self.velocity, self._advection_rate(), 1
        for tries_left in reversed(range(_TRIES)):
            plan = plan_sub_steps(step, rate, self.equation, least)
            if plan.light_edges and not ratio:  # in a new flow, viscosity would settle the light edges at once
                self.velocity = plan.light_edges.slowed(start)
            report = self._take(plan, time, step, before, strict=tries_left > 0)
            if report is None:
                least = 2 * plan.count
            elif tries_left and self._outruns(plan, step):
                rate = self._advection_rate()
            else:
                self._advise(plan, step, report)
                return report
            self.velocity = start
        raise ComputationError(NOT_FINITE)

    def _outruns(self, plan: SubSteps, step: float) -> bool:
        return not plan.is_stable_for(step, self._advection_rate() / _TOLERATED_SPEED_UP)

    def _advise(self, plan: SubSteps, step: float, report: StepReport) -> None:
        if self._advice.add(explicit_cost(plan, report.iterations)):
            damping_rate = sum(term.fastest_rate for term in self.equation.damping)
            self._advice.compare(bdf2_cost(likely_bdf2_iterations(step, self._advection_rate(), damping_rate)))


def _is_unstable(before: Balance, report: StepReport, step: float) -> bool:
    """Whether a sub-step gained energy that nothing explains. A decaying flow may seem to, by the quadrature."""
    after = report.balance
    has_grown = after.enstrophy > before.enstrophy or after.energy > before.energy
    uncertain_work = step * (abs(before.supply) + abs(after.supply)) / 4  # half of it, as on the way from rest
    return has_grown and -report.unexplained_loss > _UNSTABLE_GAIN * after.energy + uncertain_work
