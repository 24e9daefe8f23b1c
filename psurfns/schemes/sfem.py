"""Vorticity φ and stream function ψ by linear surface finite elements: the paper's comparison method.

    ∂φ/∂t + J(ψ, φ + f) = ν (Δφ + 2 div(κ grad ψ)) − friction · φ + rot force,      φ = Δψ

Time steps are BDF2, and J is linearised by Newton's method. ψ is pinned at one vertex of each component.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from psurfns.dec.elements import hat_circulation, jacobian, mass_matrix, rotated_gradient
from psurfns.dec.geometry import identity, scaled
from psurfns.dec.operators import laplacian
from psurfns.errors import InputError
from psurfns.parallel.collective import total
from psurfns.physics.equation import Balance
from psurfns.physics.viscous_modes import Treatment
from psurfns.schemes.backward_differences import Bdf, RateDependentSolver
from psurfns.schemes.base import Problem, Scheme, StepReport
from psurfns.solvers.iterative import linear_solver
from psurfns.solvers.policy import Costs, Method
from psurfns.solvers.scalar import scalar_solver
from psurfns.solvers.system import Block, System
from psurfns.support.arrays import Array, Operator

# The mass matrix lies between a quarter of its row sums and those sums. So relaxed Jacobi passes gain a factor of 0.6
# each, and so many of them reach round-off.
_MASS_RELAXATION, _MASS_PASSES = 1.6, 72
_LEVELS = tuple(f"vertices/{level}{name}" for level in ("", "previous_") for name in ("vorticity", "stream_function"))


class Sfem(Scheme):
    """It is its own pair of splits: the vorticity's diffusion first, then the stream function."""

    state_names = ("edges/velocity", *_LEVELS)
    refuses_boundaries = "its stream function would need a condition of its own on each wall"
    viscous_modes = Treatment.NONE
    factorisation = "LOWER"
    transport_costs: Costs = {}
    likely_iterations = 5

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        geometry, vertices = self.geometry, self.geometry.vertices
        if geometry.patch.facts.genus:
            raise InputError(
                f'solver.scheme: "sfem" needs genus 0, and this surface has genus {geometry.patch.facts.genus}: '
                'a stream function cannot describe the harmonic flows round its handles; use "bdf2"'
            )
        for term in self.equation.damping:
            if term.key not in ("viscosity", "friction"):
                raise InputError(f'solver.scheme: "sfem" has no flow.{term.key}; use "bdf2" or "explicit"')
        self._mass, self._laplacian = mass_matrix(geometry), laplacian(geometry)
        self._curved = laplacian(geometry, geometry.edges.with_ghosts(problem.curvature))
        self._rotated_gradient = rotated_gradient(geometry)
        self._coriolis = self.equation.coriolis
        sizes = {"rate": 1, "stream": vertices.size, "vorticity": vertices.size}
        self.system = System(geometry.comm, {"vorticity": vertices, "stream": vertices}, sizes, self._equations())
        self.unknowns = self.system.size
        self._solver = linear_solver(self.system, self, problem.solver.linear, problem.solver.rtol)
        self._diffusion = RateDependentSolver(self._diffusion_solver, problem.timings)
        self._prepare_diffusion(problem.typical_step)

    def _prepare_diffusion(self, step: float) -> None:
        if self.problem.solver.linear == "fieldsplit":
            self._diffusion.prepare_for(Bdf(1.0).leading / step + self.problem.flow.friction)

    def _diffusion_solver(self, rate: float) -> Operator:
        problem, vertices = self.problem, self.geometry.vertices
        rows = problem.typical_step * (rate * self._mass + problem.flow.viscosity * self._laplacian)
        points = self.geometry.patch.points[: vertices.owned]
        return scalar_solver(problem.poisson.method, "viscous", rows, vertices, points)

    def _equations(self) -> Iterator[tuple[Array, list[Block]]]:
        geometry, viscosity, vertices = self.geometry, self.problem.flow.viscosity, self.geometry.vertices
        entries, other = jacobian(geometry)
        yield (
            np.full(vertices.owned, self.problem.typical_step),
            [
                Block("vorticity", self._mass, "rate"),
                Block("vorticity", viscosity * self._laplacian),
                Block("vorticity", -entries, "stream", other),
                Block("stream", 2 * viscosity * self._curved),
                Block("stream", entries, "vorticity", other),
            ],
        )
        free = ~geometry.patch.anchors[: vertices.owned]
        pins = scaled(~free, identity(vertices))
        yield (
            np.ones(vertices.owned),
            [
                Block("vorticity", scaled(free, self._mass)),
                Block("stream", scaled(free, self._laplacian) + pins),
            ],
        )

    def _advection(self, stream: Array, vorticity: Array) -> Array:
        """∫ J(ψ, φ) against each hat function, for local ψ and φ."""
        faces, vertices = self.geometry.patch.mesh.faces, self.geometry.vertices
        along, across = (values[faces[:, 1:]] - values[faces[:, :1]] for values in (stream, vorticity))
        sixths = (along[:, 0] * across[:, 1] - along[:, 1] * across[:, 0]) / 6
        return np.bincount(faces.ravel(), np.repeat(sixths, 3), vertices.size)[: vertices.owned]

    def _set(self, current: Array, previous: Array) -> None:
        """Each level is the pair (φ, ψ)."""
        self._current, self._previous = current, previous
        self.velocity = self._rotated_gradient @ self.geometry.vertices.with_ghosts(current[1])

    def start(self, velocity: Array, time: float) -> None:
        vertices, load = self.geometry.vertices, hat_circulation(self.geometry, velocity)
        lumped, vorticity = self._mass @ np.ones(vertices.size), np.zeros(vertices.owned)
        for _ in range(_MASS_PASSES):
            vorticity = vorticity + _MASS_RELAXATION * (load - self._mass @ vertices.with_ghosts(vorticity)) / lumped
        level = np.stack([vorticity, self.problem.poisson.solve(-load)])
        self._set(level, level)

    def advance(self, time: float, step: float, ratio: float, before: Balance) -> StepReport:
        problem, system, vertices, bdf = self.problem, self.system, self.geometry.vertices, Bdf(ratio)
        with problem.timings.phase("assembly"):
            vorticity, stream = map(vertices.with_ghosts, bdf.extrapolate(self._current, self._previous))
            rate = bdf.leading / step + problem.flow.friction
            system.assemble(rate=rate, stream=stream, vorticity=vorticity + self._coriolis)
            past = vertices.with_ghosts(bdf.past(self._current[0], self._previous[0]))
            load = self._mass @ past / step + self._advection(stream, vorticity)
            if self.equation.sources:
                load += hat_circulation(self.geometry, np.asarray(self.equation.forcing(time)))
            system.set_right_side(vorticity=load)
        self._prepare_diffusion(step)
        with problem.timings.phase("solve"):
            iterations = self._solver.solve(bdf.repeats_last_step)
        self._set(np.stack([system.solved("vorticity"), system.solved("stream")]), self._current)
        return self._report(iterations, time, step, before)

    def advection_matters(self) -> bool:
        return True

    def use_transport(self, method: Method) -> None:
        """The system is scalar already, so MUMPS is the remedy."""

    def without_advection(self, right_side: Array) -> Array:
        """The assembled rows hold the advection."""
        return right_side

    def solve_first(self, right_side: Array, solution: Array) -> None:
        solution[:] = self._diffusion.current(right_side)

    def solve_schur(self, right_side: Array, solution: Array) -> None:
        solution[:] = self.problem.poisson.approximate(right_side)

    def apply_upper(self, second: Array, first: Array) -> None:
        """The preconditioner leaves curvature and advection to the Krylov method."""
        first[:] = 0

    def apply_lower(self, first: Array, second: Array) -> None:
        second[:] = self.problem.poisson.free * (self._mass @ self.geometry.vertices.with_ghosts(first))

    def complete(self, right_side: Array, solution: Array) -> None:
        """There are only φ and ψ."""

    def state(self) -> dict[str, Array]:
        return {
            "edges/velocity": self.velocity,
            **dict(zip(_LEVELS, (*self._current, *self._previous), strict=True)),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        levels = np.array([state[name] for name in _LEVELS])
        self._set(levels[:2], levels[2:])

    def pressure(self, time: float, vectors: Array | None = None) -> Array:
        """From the divergence of the momentum equation, in which ω *v = −φ grad ψ."""
        problem, geometry, vertices = self.problem, self.geometry, self.geometry.vertices
        vorticity, stream = map(vertices.with_ghosts, self._current)
        tendency = (vorticity + self._coriolis)[geometry.own_ends].mean(axis=1) * problem.poisson.gradient(
            self._current[1]
        )
        tendency += 2 * problem.flow.viscosity * problem.curvature * self.velocity
        tendency += self.equation.forcing(time)
        squares = geometry.spoke_sums(geometry.weight * geometry.gradient(stream) ** 2)
        kinetic = squares / (4 * geometry.voronoi_area[: vertices.owned])
        return geometry.without_mean(problem.poisson.potential(tendency) - kinetic)

    def balance(self, time: float) -> Balance:
        vorticity = self._current[0]
        squared_vorticity = vorticity @ (self._mass @ self.geometry.vertices.with_ghosts(vorticity))
        squares = self.geometry.own_weight * self.problem.poisson.gradient(self._current[1]) ** 2
        dissipation = self.problem.flow.viscosity * (squared_vorticity - 2 * self.problem.curvature @ squares)
        dissipation += self.problem.flow.friction * squares.sum()
        power = np.sum(self.geometry.own_weight * self.velocity * self.equation.forcing(time))
        return Balance(
            *map(float, total(self.geometry.comm, [squares.sum() / 2, squared_vorticity / 2, dissipation, power]))
        )

    def divergence(self, local_velocity: Array, time: float) -> Array:
        """n × grad ψ has none."""
        return np.zeros(self.geometry.vertices.owned)

    def vorticity(self) -> Array:
        return self._current[0]
