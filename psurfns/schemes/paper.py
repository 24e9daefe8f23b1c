"""The scheme of Nitschke, Reuther and Voigt (2017), as published: semi-implicit Euler."""

from psurfns.case import Case
from psurfns.dec.geometry import identity, scaled
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.operators import face_mean, paper_star
from psurfns.physics.equation import Balance, Equation
from psurfns.physics.state import VELOCITY, State
from psurfns.physics.viscous_modes import Treatment
from psurfns.schemes.backward_differences import Bdf
from psurfns.schemes.base import Proposal, Scheme
from psurfns.schemes.four_fields import PRESSURE, PREVIOUS, FourFieldSystem
from psurfns.solvers.face_transport import FaceTransport
from psurfns.solvers.system import Block
from psurfns.support.arrays import Array
from psurfns.support.timing import Timings


class Paper(Scheme):
    """Advection is (rot u − rot e)(*e) + (f − div *e)(*u), about the last solution e."""

    fields = (VELOCITY, PREVIOUS, PRESSURE)
    smooths_curvature = False
    refuses_boundaries = "the published scheme is defined on closed surfaces only"
    viscous_modes = Treatment.WARN

    def __init__(self, case: Case, equation: Equation, step: float, timings: Timings) -> None:
        super().__init__(case, equation, step, timings)
        geometry, weight = self.geometry, self.geometry.own_weight
        self._star, self._face_mean = paper_star(geometry), face_mean(geometry)
        self._coriolis = self._face_mean @ self.equation.coriolis[geometry.patch.mesh.faces].mean(axis=1)
        self._transport = FaceTransport(geometry, equation.viscosity, step)
        advection = [
            Block("u", scaled(weight, self._face_mean, 1 / geometry.area) @ geometry.d1, "star_e"),
            Block("star", scaled(weight, identity(geometry.edges)), "vorticity"),
        ]
        self.system = FourFieldSystem(self, (self._star, self._star.dot), self._transport, 1.0, step, step, advection)
        self.unknowns = self.system.size

    def _about(self, velocity: Array) -> tuple[LocalFlow, Array, Array]:
        """The flow e, the local *e, and f − div *e on the owned edges."""
        geometry = self.geometry
        flow = self.equation.flow_of(velocity)
        star = geometry.edges.with_ghosts(self._star @ flow.form)
        divergence, (tails, heads) = geometry.vertices.with_ghosts(geometry.divergence(star)), geometry.own_ends.T
        return flow, star, self._coriolis - (divergence[tails] + divergence[heads]) / 2

    def start(self, state: State) -> State:
        flow, star, vorticity = self._about(state.velocity)
        tendency = self.equation.tendency_of_terms(state) - vorticity * star[: len(vorticity)]
        pressure = self.equation.poisson.potential(tendency) - self.system.squared_speed(flow.form, star) / 2
        return state.with_fields({PREVIOUS: state.velocity, PRESSURE: pressure})

    def pressure(self, state: State, vectors: Array | None = None) -> Array:
        return self.geometry.without_mean(state.fields[PRESSURE])

    def propose(self, state: State, time: float, step: float, before: Balance) -> Proposal:
        old = state.velocity
        with self.timings.phase("assembly"):
            flow, star, vorticity = self._about(old)
            flux = self._transport.flux = star[: len(old)]
            rotation = self._face_mean @ flow.vorticity
            right_side = old / step + self.equation.forcing(state.at(time, old)) + rotation * flux
            self.system.load(step, 1 / step, (flow, star), right_side, vorticity=vorticity)
        velocity, pressure, iterations = self.system.solve(Bdf.for_step(step, state.clock.last_step).repeats_last_step)
        new = state.at(time, velocity).with_fields({PREVIOUS: old, PRESSURE: pressure})
        after = self._measure(new)
        loss, new = Bdf(0.0).unexplained_loss(new, before, after, step)
        return Proposal(new, after, loss, iterations)
