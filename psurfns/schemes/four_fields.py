"""The system in u, *u, p and q that the two DEC schemes share. With e the point of linearisation:

    W [αu + d0 q + (*e)(Ru) + ω(e)(*u)] + ν (K − 2Wκ) u = W [past / τ + (Re)(*e) + force]
    *u − star u = 0
    p − q + ⟨u, e⟩ = ½ ⟨e, e⟩
    d0ᵀ W u = 0,   but q = 0 at one vertex of each component

α holds the time derivative and the friction, and ω(e) the Coriolis parameter too.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from psurfns.arrays import Array
from psurfns.dec.geometry import Geometry, scaled
from psurfns.dec.operators import rot_rot, vertex_mean
from psurfns.schemes.base import Bdf, Problem, Retuning, Scheme
from psurfns.schemes.viscosity import Viscosity
from psurfns.solvers.stokes import Viscous
from psurfns.solvers.system import System, Term


class FourFields(Scheme):
    """A subclass chooses the Hodge star, the vorticity on an edge and the order in time."""

    second_order: bool
    corrects_viscosity: bool

    @abstractmethod
    def operators(self, geometry: Geometry) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """The Hodge star (edges × edges), and the mean that takes vorticity to the edges (edges × faces)."""

    def advecting_vorticity(self, rotation: Array, star: Array) -> Array:
        """ω(e), from Re on the owned edges and *e on the local ones."""
        return rotation

    def __init__(self, problem: Problem) -> None:
        self.problem, self.geometry = problem, problem.geometry
        geometry, edges, vertices = self.geometry, self.geometry.edges, self.geometry.vertices
        with problem.timings.phase("viscous modes"):
            viscosity = Viscosity(problem, self.corrects_viscosity)
        self._curvature, self._killing = viscosity.curvature, viscosity.killing
        self.star, self._face_mean = self.operators(geometry)
        self.vertex_mean = vertex_mean(geometry)
        self._coriolis = self._face_mean @ problem.coriolis[geometry.patch.mesh.faces].mean(axis=1)
        self.system = System(
            geometry.comm,
            {"u": edges, "star": edges, "p": vertices, "q": vertices},
            {"rate": edges.owned, "vorticity": edges.owned, "e": edges.size, "star_e": edges.size},
            self._equations(),
        )
        self._splits = StokesSplits(self)
        self._solver = problem.linear_solver(self.system, self._splits)

    def _equations(self) -> Iterator[tuple[Array, list[Term]]]:
        """The row scales give all residuals the units of u, and keep rows of zero weight in sight."""
        geometry, viscosity, step = self.geometry, self.problem.flow.viscosity, self.problem.typical_step
        edges, vertices, weight = geometry.edges, geometry.vertices, geometry.own_weight
        on_edges, on_vertices = sparse.eye(edges.owned, edges.size), sparse.eye(vertices.owned, vertices.size)
        diffusion = viscosity * step * (abs(geometry.d1_transposed) @ (1 / geometry.area))
        mass = scaled(weight, on_edges)
        yield (
            step / (weight + np.minimum(diffusion, 1) + 1e-4 * diffusion),
            [
                Term("u", mass, "rate"),
                Term("u", viscosity * (rot_rot(geometry) - scaled(2 * self._curvature, mass))),
                Term("u", scaled(weight, self._face_mean, 1 / geometry.area) @ geometry.d1, "star_e"),
                Term("star", mass, "vorticity"),
                Term("q", scaled(weight, geometry.d0[: edges.owned])),
            ],
        )
        yield np.ones(edges.owned), [Term("star", on_edges), Term("u", -self.star)]
        yield (
            step * np.sqrt(geometry.voronoi_area[: vertices.owned] / geometry.patch.facts.area),
            [
                Term("p", on_vertices),
                Term("q", -on_vertices),
                Term("u", self.vertex_mean, "e", "column"),
                Term("star", self.vertex_mean, "star_e", "column"),
            ],
        )
        pinned = geometry.patch.anchors[: vertices.owned]
        pins, divergence = (
            scaled(pinned, on_vertices),
            scaled(~pinned, geometry.d0_transposed, geometry.weight),
        )
        pins.eliminate_zeros()
        yield np.where(pinned, step, 1.0), [Term("u", divergence), Term("q", pins)]

    def _about(self, form: Array) -> tuple[Array, Array, Array, Array]:
        """e and *e on the local edges; Re and ω(e) on the owned ones."""
        edges = self.geometry.edges
        local = edges.with_ghosts(form)
        star = edges.with_ghosts(self.star @ local)
        rotation = self._face_mean @ self.geometry.vorticity(local)
        return local, star, rotation, self.advecting_vorticity(rotation, star) + self._coriolis

    def start(self, velocity: Array, time: float) -> None:
        problem, geometry = self.problem, self.geometry
        self.velocity = self._previous = velocity
        local, star, _, vorticity = self._about(velocity)
        push = 2 * problem.flow.viscosity * self._curvature * velocity - vorticity * star[: len(velocity)]
        if problem.force:
            push += problem.force(time)
        self._pressure = problem.poisson.potential(push) - self.vertex_mean @ (local**2 + star**2) / 2

    def advance(self, time: float, step: float, ratio: float) -> int:
        problem, system, flow = self.problem, self.system, self.problem.flow
        bdf = Bdf(ratio if self.second_order else 0.0)
        with problem.timings.phase("assembly"):
            about = bdf.extrapolate(self.velocity, self._previous)
            local, star, rotation, vorticity = self._about(about)
            rate = bdf.leading / step + flow.friction
            system.assemble(rate=np.array(rate), vorticity=vorticity, e=local, star_e=star)
            push = bdf.past(self.velocity, self._previous) / step + rotation * star[: len(about)]
            push += flow.viscosity * self._killing.correction(about)
            if problem.force:
                push += problem.force(time)
            system.set_right_side(
                u=self.geometry.own_weight * push, p=self.vertex_mean @ (local**2 + star**2) / 2
            )
        if problem.solver.linear == "fieldsplit":
            self._splits.update(
                rate, Bdf(float(self.second_order)).leading / step + flow.friction, local, star
            )
        with problem.timings.phase("solve"):
            iterations = self._solver.solve(same_step=abs(ratio - 1) < 1e-6)
        self._previous, self.velocity, self._pressure = self.velocity, system.solved("u"), system.solved("p")
        return iterations

    def state(self) -> dict[str, Array]:
        return {
            "edges/velocity": self.velocity,
            "edges/previous_velocity": self._previous,
            "vertices/pressure": self._pressure,
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self.velocity, self._previous = state["edges/velocity"], state["edges/previous_velocity"]
        self._pressure = state["vertices/pressure"]

    def pressure(self, time: float) -> Array:
        return self._pressure

    def integrals(self, local_velocity: Array) -> tuple[float, float, float]:
        geometry, faces = self.geometry, self.geometry.faces.owned
        weighted, vorticity = geometry.own_weight * self.velocity, geometry.vorticity(local_velocity)[:faces]
        squared_vorticity = vorticity @ (geometry.area[:faces] * vorticity)
        relief = 2 * self._curvature * self.velocity + self._killing.correction(self.velocity)
        dissipation = self.problem.flow.viscosity * (squared_vorticity - weighted @ relief)
        return weighted @ self.velocity / 2, squared_vorticity / 2, dissipation

    def divergence(self, local_velocity: Array) -> Array:
        return self.geometry.divergence(local_velocity)


class StokesSplits:
    """The exact inverse of the system without advection and curvature: (u, *u, p) first, then q."""

    factorisation = "FULL"
    standard = True

    def __init__(self, scheme: FourFields) -> None:
        self._scheme, self._problem, self._system = scheme, scheme.problem, scheme.system
        self._retuning = Retuning()
        self._viscous: Viscous | None = None
        self._pressure_is_solved = False

    def update(self, rate: float, steady_rate: float, about: Array, star_about: Array) -> None:
        """Take this step's α, that of later steps of its size, and its e and *e."""
        problem = self._problem
        self._rate, self._about, self._star_about = rate, about, star_about
        self._unscale = 1 / (rate * self._system.scale[self._system.parts["u"]])
        if self._retuning.due(steady_rate):
            with problem.timings.phase("preconditioner"):
                self._viscous = None
                self._viscous = Viscous(
                    problem.geometry, problem.poisson.method, steady_rate * problem.flow.reynolds
                )

    def solve_first(self, right_side: Array, solution: Array) -> None:
        scheme, parts, scale = self._scheme, self._system.parts, self._system.scale
        edges = scheme.geometry.edges
        momentum = right_side[parts["u"]] * self._unscale
        # A full factorisation solves this split before and after the other. Of the first result only the
        # divergence is used, which viscosity does not change.
        if self.standard and not self._pressure_is_solved:
            np.divide(momentum, scheme.geometry.own_weight, out=solution[parts["u"]])
            solution[parts["u"].stop :] = 0
            return
        self._pressure_is_solved = False
        assert self._viscous is not None
        solution[parts["u"]] = self._viscous(momentum)
        local = edges.with_ghosts(solution[parts["u"]])
        np.add(right_side[parts["star"]], scheme.star @ local, out=solution[parts["star"]])
        products = self._about * local + self._star_about * edges.with_ghosts(solution[parts["star"]])
        solution[parts["p"]] = right_side[parts["p"]] / scale[parts["p"]] - scheme.vertex_mean @ products

    def solve_schur(self, right_side: Array, solution: Array) -> None:
        np.multiply(self._problem.poisson.approximate(right_side), -self._rate, out=solution)
        self._pressure_is_solved = True
