"""How `explicit` divides a step. The choice depends on the present flow alone, so a restart repeats it."""

import math
from dataclasses import dataclass

from psurfns.errors import NOT_FINITE, ComputationError
from psurfns.physics.equation import Equation
from psurfns.physics.light_edges import LightEdges
from psurfns.physics.term import Damping
from psurfns.physics.terms.viscosity import VorticityDiffusion

# The largest stable |λτ| on the imaginary axis, for the classical method and for ARS(4,4,3), and on the real axis for
# the classical one. That is really 2.79, but modes that both oscillate and decay must fit in too.
CLASSICAL_RADIUS, _IMPLICIT_EXPLICIT_RADIUS, _REAL_RADIUS = 2.8, 1.5, 2.4
# A term that acts on all scales alike must be followed accurately, not only stably, so its rate counts so many times.
_ACCURACY_FACTOR = 5
# Beside implicit terms, one whose rate times the sub-step is below this stays explicit, which saves iterations.
_MILD = 0.2
# What an implicit-explicit sub-step costs, in classical ones: a second solve in each stage, and a share of its set-up.
_IMPLICIT_EXPLICIT_COST = 2.0
_SOLVES_WITH_WALLS = 8  # in such a stage, where u is given on the boundary
_WORTH_SLOWING = 1.5  # light edges are slowed down only if they would need this many times the sub-steps
_MOST_SUB_STEPS = 10**6


@dataclass(frozen=True)
class SubSteps:
    count: int
    stiff: tuple[Damping, ...] = ()  # the terms to take implicitly
    light_edges: LightEdges | None = None  # to slow down, in the classical method

    def is_stable_for(self, step: float, advection_rate: float) -> bool:
        return step / self.count * advection_rate <= (_IMPLICIT_EXPLICIT_RADIUS if self.stiff else CLASSICAL_RADIUS)


def _solves_in_a_stage(equation: Equation) -> int:
    return _SOLVES_WITH_WALLS if equation.poisson.fixed is not None else 1


def sub_steps_in_unit_time(length: float, advection_rate: float, equation: Equation) -> float:
    """Of this `length`; or of the implicit-explicit method, if longer steps would make that the cheaper."""
    mixed = advection_rate / _IMPLICIT_EXPLICIT_RADIUS
    return mixed if _IMPLICIT_EXPLICIT_COST * _solves_in_a_stage(equation) * mixed < 1 / length else 1 / length


def plan_sub_steps(step: float, advection_rate: float, equation: Equation) -> SubSteps:
    """The cheaper of the two methods."""
    if not math.isfinite(advection_rate):
        raise ComputationError(NOT_FINITE)
    if step * advection_rate > _MOST_SUB_STEPS:
        raise ComputationError(
            f"the flow needs more than {_MOST_SUB_STEPS:,} explicit sub-steps in one time.step; shorten time.step, "
            'remesh the smallest triangles with surface.h, or use solver.scheme = "bdf2"'
        )
    damping, solves = equation.damping, _solves_in_a_stage(equation)
    diffusion = next((term for term in damping if isinstance(term, VorticityDiffusion)), None)
    others = [term for term in damping if term is not diffusion]
    other_rate = sum(term.fastest_rate * (1 if len(term.polynomial) > 1 else _ACCURACY_FACTOR) for term in others)

    def classical_count(diffusion_rate: float) -> float:
        rates = advection_rate / CLASSICAL_RADIUS, (diffusion_rate + other_rate) / _REAL_RADIUS
        return max(1, step * math.hypot(*rates))

    classical, light_edges = classical_count(diffusion.fastest_rate if diffusion else 0), None
    mixed = _round_up(max(1, step * advection_rate / _IMPLICIT_EXPLICIT_RADIUS))
    cost_of_mixed = _IMPLICIT_EXPLICIT_COST * solves * mixed
    # Without walls the implicit stages are cheap, and more accurate than slowing the light edges.
    to_beat = min(classical / _WORTH_SLOWING, cost_of_mixed)
    if diffusion and solves > 1 and classical_count(diffusion.even_rate) < to_beat:
        # They get a rate that adds little to the sub-steps of advection. A power of two seldom changes.
        edges = diffusion.light_edges(2 ** math.floor(math.log2(classical_count(0) / 2)) / step)
        if (count := classical_count(diffusion.polynomial[1] * edges.bound)) < to_beat:
            classical, light_edges = count, edges
    if classical <= cost_of_mixed:
        return SubSteps(math.ceil(classical), light_edges=light_edges)
    return SubSteps(mixed, tuple(term for term in damping if term.fastest_rate * step / mixed > _MILD))


def _round_up(count: float) -> int:
    """To 1, 2, 3, 4, 6, 8, 12, …, so that the implicit terms are seldom factorised anew."""
    power = 2 ** math.ceil(math.log2(count))
    return 3 * power // 4 if power >= 4 and count <= 3 * power / 4 else power
