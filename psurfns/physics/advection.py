"""Advection and the Coriolis force, (ω + f) n × v, in a form that conserves energy and enstrophy on any mesh:

    W N(u) = (S1 T)ᵀ M(ω̄) (S1 T) u,        ω̄ = the mean over a face's corners of S0 ω_v + f

T is the TRiSK star, ω_v the mean of the vorticity round each vertex, and bᵀM(ω̄)a = ∫ ω̄ a∧b. M is skew, so N does
no work. Taking vertex values in all three places makes the form antisymmetric in all three, like Arakawa's Jacobian,
and so it conserves enstrophy too. The means blur the flow, which S0 = I + cL and S1 = I + d0 c d0ᵀW undo to leading
order.

The product reaches over five rings of vertices, so it is applied factor by factor. That takes Tu to be closed, so it
holds for flows without divergence. All of it is collective.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry, scaled
from psurfns.dec.local_flow import LocalFlow
from psurfns.dec.operators import wedge_matrix
from psurfns.dec.trisk import TriskStar
from psurfns.kernels import advection as loops
from psurfns.kernels import derivatives
from psurfns.physics.boundary.conditions import Conditions
from psurfns.physics.boundary.outflow import OutflowPressure
from psurfns.support.arrays import Array

# The spectral radius of advection was 0.5 to 1.15 times the bound in `fastest_rate`, on regular and on CAD meshes.
_RATE_MARGIN = 1.15
# Rossby waves are no faster than f. They are large, so they must be followed accurately, not only stably.
_CORIOLIS_MARGIN = 2.0
# Newton's term turns unstable about when τ times the largest vorticity is 1 over this. There it counts half.
_TURNING_SCALE = 0.4
# The share of the term that is taken at the extrapolated flow in place of the new one. BDF2 damps the fine structure
# that a flow carries along; this share takes away two thirds of that damping, and beyond 1/4 waves would grow.
_EXTRAPOLATED_SHARE = 1 / 6


class Sharp(NamedTuple):
    """S1 of a local 1-form a, which is a + d0 φ."""

    form: Array  # a, on the spokes
    potential: Array  # φ = c d0ᵀW a, on the local vertices


class Advection:
    def __init__(
        self,
        geometry: Geometry,
        coriolis: Array,
        conditions: Conditions | None = None,
        outflow: OutflowPressure | None = None,
    ) -> None:
        """`coriolis` is the Coriolis parameter f on the local vertices."""
        self.geometry, self.coriolis = geometry, coriolis
        self.largest_coriolis = geometry.largest(abs(coriolis))
        self.star, self.outflow = TriskStar(geometry, conditions.crossed if conditions else None), outflow
        # This c is 1/6 on equilateral triangles, where that cancels the blur of the means. The boundary has none.
        diagonal = geometry.spoke_sums(geometry.weight)
        self._sharpening = geometry.vertices.with_ghosts(1 / (np.sqrt(3) * diagonal)) * ~geometry.is_boundary_vertex
        self._inverse_width = 1 / np.sqrt(2 * geometry.mixed_area)

    def vorticity(self, flow: LocalFlow) -> Array:
        """S0 ω_v on the local vertices."""
        geometry = self.geometry
        mean = loops.mean_round_vertices(geometry.tables, flow.vorticity)
        return geometry.vertices.share(
            derivatives.laplacian(geometry.tables, mean, self._sharpening, 1, np.empty(len(mean)))
        )

    def absolute(self, vorticity: Array) -> Array:
        """ω + f on the local vertices."""
        return vorticity + self.coriolis if self.largest_coriolis else vorticity

    def sharpen(self, form: Array) -> Sharp:
        on_spokes, potential = loops.onto_spokes(self.geometry.tables, form, self._sharpening)
        return Sharp(on_spokes, self.geometry.vertices.share(potential))

    def sharp_star(self, form: Array) -> Sharp:
        """S1 T u, of a local 1-form."""
        return self.sharpen(self.geometry.edges.share(self.star(form)))

    def carried(self, *pairs: tuple[Array, Sharp], overwrites: bool = False) -> Array:
        """The tendency −W⁻¹ (S1 T)ᵀ Σ M(ω) a, with room for the ghosts, for pairs of a local vorticity ω and a
        `sharp_star` a. It may be told that it `overwrites` the first a."""
        flux = pairs[0][1].form if overwrites else np.empty_like(pairs[0][1].form)
        for place, (vorticity, sharp_star) in enumerate(pairs):
            _, potential = loops.wedge(self.geometry.tables, vorticity, *sharp_star, self._sharpening, flux, place > 0)
        return self.star.adjoint(flux, self.geometry.vertices.share(potential))

    def backflow(self, sharp_star: Sharp) -> Array:
        """M(1) S1 Tu on the spokes, which is nearly −Wu: the flow back through their duals, as the term sees it."""
        ones, flux = np.ones(self.geometry.vertices.size), np.empty_like(sharp_star.form)
        return loops.wedge(self.geometry.tables, ones, *sharp_star, ones, flux)[0]

    def tendency(self, flow: LocalFlow) -> Array:
        """−N(u) on the owned edges, of a flow without divergence."""
        return self.tendency_with_room(flow)[: self.geometry.edges.owned]

    def tendency_with_room(self, flow: LocalFlow, sharp_star: Sharp | None = None) -> Array:
        """`tendency`, in an array with room for the ghosts. The flow's `sharp_star` saves work, and is overwritten."""
        vorticity = self.absolute(self.vorticity(flow))
        tendency = self.carried((vorticity, sharp_star or self.sharp_star(flow.form)), overwrites=True)
        if self.outflow:
            tendency[: self.geometry.edges.owned] += self.outflow.tendency(self.outflow.kinetic(flow.form))
        return tendency

    def unsharpened_coriolis(self) -> sparse.csr_matrix:
        """Tᵀ M(f) on the owned edges. Applied to *u, it is the Coriolis term without S1: narrow enough to assemble."""
        geometry = self.geometry
        transposed = -scaled(geometry.own_weight, self.star.rows(adjoint=True), 1 / geometry.weight)
        return transposed @ wedge_matrix(geometry, self.coriolis)

    def fastest_rate(self, sharp_star: Sharp) -> float:
        """An estimate from above of the fastest oscillation that advection by this flow drives.

        It is Gershgorin's bound for central advection between the vertices, scaled to be skew.
        """
        geometry = self.geometry
        rate = loops.exchange_rates(geometry.tables, *sharp_star, self._inverse_width)[: geometry.vertices.owned]
        return _RATE_MARGIN * geometry.largest(rate) + _CORIOLIS_MARGIN * self.largest_coriolis

    def linearised(self, flow: LocalFlow, star: Array, step: float | None) -> tuple["LinearisedAdvection", Array]:
        """The term near the flow e, whose local star Te is given too: its part with u in it, and the owned tendency of
        the rest. With no `step` it is Newton's linearisation. With that fixed step, it stays stable however long the
        step is, and takes away most of the damping of BDF2."""
        vorticity, form = self.vorticity(flow), flow.form
        newton, extrapolated = vorticity, 0.0
        if step is not None:
            turning = _TURNING_SCALE * step * self.geometry.largest(abs(vorticity))
            newton = _faded(turning) * vorticity
            extrapolated = _EXTRAPOLATED_SHARE * _faded(turning + _TURNING_SCALE * step * self.largest_coriolis)
        sharp_star, implicit = self.sharpen(star), 1 - extrapolated
        source = self.carried((extrapolated * self.absolute(vorticity) - implicit * newton, sharp_star))
        source = source[: self.geometry.edges.owned]
        outflow_speed = np.maximum(self.outflow.speed(form), 0) if self.outflow else None
        if self.outflow:
            source -= self.outflow.tendency(self.outflow.kinetic(form))
        for part in sharp_star:
            part *= implicit
        return LinearisedAdvection(self, sharp_star, implicit * self.absolute(newton), outflow_speed), source


def _faded(turning: float) -> float:
    """1 while a step resolves the fastest turning of the fluid, and 0 once it is far too long for that."""
    return 1 / (1 + np.power(turning, 4))


@dataclass(frozen=True)
class LinearisedAdvection:
    """N(u) ≈ N(e) + w [N(ω(u − e); e) + N(θ ω(e) + f; u − e)]. N(ω; v) is the vorticity ω carried by the velocity v.

    θ = 1 is Newton's method. θ = 0 conserves enstrophy at any step, and is of second order in time too. Newton's is the
    more accurate while a step resolves the fastest turning of the fluid, and unstable when it does not, so θ falls from
    1 to 0 as the step grows. Meanwhile w rises from 5/6 to 1; since u − e is O(τ²), it leaves the order alone.
    """

    advection: Advection
    sharp_star: Sharp  # of w e
    vorticity: Array  # w (θ ω(e) + f), on the local vertices
    outflow_speed: Array | None  # of e. ½‖v‖² at an outflow is always linearised by Newton's method

    def carried(self, vorticity: Array) -> Array:
        """The owned tendency −w N(ω; e), of a vorticity on the local vertices."""
        return self.advection.carried((vorticity, self.sharp_star))[: self.advection.geometry.edges.owned]

    def tendency(self, flow: LocalFlow, star: Array) -> Array:
        """The owned tendency of the terms with u in them, given the local *u too."""
        advection = self.advection
        pairs = (self.vorticity, advection.sharpen(star)), (advection.vorticity(flow), self.sharp_star)
        tendency = advection.carried(*pairs, overwrites=True)[: len(flow.owned)]
        if advection.outflow:
            tendency += advection.outflow.tendency(self.outflow_speed * advection.outflow.speed(flow.form))
        return tendency

    def edge_flux(self) -> Array:
        """The flow of w e through the dual of each local edge."""
        geometry = self.advection.geometry
        return geometry.edges.share(-loops.onto_edges(geometry.tables, self.advection.backflow(self.sharp_star)))
