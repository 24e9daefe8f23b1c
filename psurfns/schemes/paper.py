"""The scheme of Nitschke, Reuther and Voigt (2017), as published: semi-implicit Euler."""

from psurfns.dec.geometry import identity, scaled
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.operators import face_mean, paper_star
from psurfns.physics.equation import Balance
from psurfns.physics.viscous_modes import Treatment
from psurfns.schemes.backward_differences import Bdf
from psurfns.schemes.base import Problem, StepReport
from psurfns.schemes.four_fields import FourFieldScheme, FourFieldSystem
from psurfns.solvers.face_transport import FaceTransport
from psurfns.solvers.system import Block
from psurfns.support.arrays import Array


class Paper(FourFieldScheme):
    """Advection is (rot u − rot e)(*e) + (f − div *e)(*u), about the last solution e."""

    smooths_curvature = False
    refuses_boundaries = "the published scheme is defined on closed surfaces only"
    viscous_modes = Treatment.WARN

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        geometry, weight = self.geometry, self.geometry.own_weight
        self._star, self._face_mean = paper_star(geometry), face_mean(geometry)
        self._coriolis = self._face_mean @ self.equation.coriolis[geometry.patch.mesh.faces].mean(axis=1)
        self._transport = FaceTransport(geometry, problem.flow.viscosity, problem.typical_step)
        advection = [
            Block("u", scaled(weight, self._face_mean, 1 / geometry.area) @ geometry.d1, "star_e"),
            Block("star", scaled(weight, identity(geometry.edges)), "vorticity"),
        ]
        self.fields = FourFieldSystem(problem, (self._star, self._star.dot), self._transport, 1.0, advection)
        self.unknowns = self.fields.system.size

    def _about(self, velocity: Array) -> tuple[LocalFlow, Array, Array]:
        """The flow e, the local *e, and f − div *e on the owned edges."""
        geometry = self.geometry
        flow = self.equation.flow_of(velocity)
        star = geometry.edges.with_ghosts(self._star @ flow.form)
        divergence, (tails, heads) = geometry.vertices.with_ghosts(geometry.divergence(star)), geometry.own_ends.T
        return flow, star, self._coriolis - (divergence[tails] + divergence[heads]) / 2

    def start(self, velocity: Array, time: float) -> None:
        flow, star, vorticity = self._about(velocity)
        tendency = self.equation.linear_tendency(flow, time) - vorticity * star[: len(velocity)]
        self.velocity = self._previous = velocity
        self._pressure = self.problem.poisson.potential(tendency) - self.fields.squared_speed(flow.form, star) / 2

    def pressure(self, time: float, vectors: Array | None = None) -> Array:
        return self.geometry.without_mean(self._pressure)

    def advance(self, time: float, step: float, ratio: float, before: Balance) -> StepReport:
        with self.problem.timings.phase("assembly"):
            flow, star, vorticity = self._about(self.velocity)
            flux = self._transport.flux = star[: len(self.velocity)]
            rotation = self._face_mean @ flow.vorticity
            right_side = self.velocity / step + self.equation.forcing(time) + rotation * flux
            self.fields.load(step, 1 / step, (flow, star), right_side, vorticity=vorticity)
        velocity, self._pressure, iterations = self.fields.solve(Bdf(ratio).repeats_last_step)
        self._previous, self.velocity = self.velocity, velocity
        return self._report(iterations, time, step, before)
