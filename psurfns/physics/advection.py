"""Advection and the Coriolis force, (ω + f) n × v, in a form that conserves energy and enstrophy on any mesh:

    W N(u) = (S1 T)ᵀ M(ω̄) (S1 T) u,        ω̄ = the mean over a face's corners of S0 ω_v + f

T is the TRiSK star, ω_v the mean of the vorticity round each vertex, and bᵀM(ω̄)a = ∫ ω̄ a∧b. M is skew, so N does
no work. Taking vertex values in all three places makes the form antisymmetric in all three, like Arakawa's Jacobian,
and so it conserves enstrophy too. The means blur the flow, which S0 = I + cL and S1 = I + d0 c d0ᵀW undo to leading
order.

The product reaches over five rings of vertices, so it is applied factor by factor. All of it is collective.
"""

from dataclasses import dataclass
from itertools import chain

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

    def sharpen(self, form: Array, everywhere: bool = False) -> Array:
        """S1 of a local 1-form, in its place. Without a message it is right between owned vertices and first ghosts."""
        geometry = self.geometry
        potential = derivatives.inflow(geometry.tables, form, np.empty(geometry.vertices.size), self._sharpening)
        if everywhere:
            geometry.vertices.share(potential)
        return derivatives.add_gradient(geometry.tables, 1, potential, form)

    def sharp_star(self, form: Array) -> Array:
        """S1 T u, of a local 1-form."""
        return self.sharpen(self.geometry.edges.share(self.star(form)))

    def carried(self, *pairs: tuple[Array, Array]) -> Array:
        """The owned tendency −W⁻¹ (S1 T)ᵀ Σ M(ω) a, for one or two pairs of a local vorticity ω and `sharp_star` a."""
        return self._from_wedge(loops.wedge(self.geometry.tables, *chain(*pairs)))[: self.geometry.edges.owned]

    def _from_wedge(self, form: Array) -> Array:
        """−W⁻¹ (S1 T)ᵀ of a local array, which it overwrites. The result has room for the ghosts."""
        form /= self.geometry.weight
        return self.star.adjoint(self.sharpen(self.geometry.edges.share(form), everywhere=True))

    def backflow(self, sharp_star: Array) -> Array:
        """M(1) S1 Tu, which is nearly −Wu: the flow back through the dual of each local edge, as the term sees it."""
        return self.geometry.edges.share(loops.wedge(self.geometry.tables, None, sharp_star))

    def tendency(self, flow: LocalFlow) -> Array:
        """−N(u) on the owned edges, of a flow without divergence."""
        return self.tendency_with_room(flow)[: self.geometry.edges.owned]

    def tendency_with_room(self, flow: LocalFlow, sharp_star: Array | None = None) -> Array:
        """`tendency`, in an array with room for the ghosts. The flow's `sharp_star` may be given, to save work."""
        form = loops.wedge(
            self.geometry.tables,
            self.absolute(self.vorticity(flow)),
            self.sharp_star(flow.form) if sharp_star is None else sharp_star,
        )
        tendency = self._from_wedge(form)
        if self.outflow:
            tendency[: self.geometry.edges.owned] += self.outflow.tendency(self.outflow.kinetic(flow.form))
        return tendency

    def unsharpened_coriolis(self) -> sparse.csr_matrix:
        """Tᵀ M(f) on the owned edges. Applied to *u, it is the Coriolis term without S1: narrow enough to assemble."""
        geometry = self.geometry
        transposed = -scaled(geometry.own_weight, self.star.rows(adjoint=True), 1 / geometry.weight)
        return transposed @ wedge_matrix(geometry, self.coriolis)

    def fastest_rate(self, sharp_star: Array) -> float:
        """An estimate from above of the fastest oscillation that advection by this flow drives.

        It is Gershgorin's bound for central advection between the vertices, scaled to be skew.
        """
        geometry, flux = self.geometry, self.backflow(sharp_star)
        rate = loops.exchange_rates(geometry.tables, flux, self._inverse_width)[: geometry.vertices.owned]
        return _RATE_MARGIN * geometry.largest(rate) + _CORIOLIS_MARGIN * self.largest_coriolis

    def linearised(self, flow: LocalFlow, star: Array, step: float) -> tuple["LinearisedAdvection", Array]:
        """The term near the flow e, whose local star Te is given too, for a step of this length: its part with u in it,
        and the owned tendency of the rest."""
        vorticity, form = self.vorticity(flow), flow.form
        turning = _TURNING_SCALE * step * self.geometry.largest(abs(vorticity))
        newton = _faded(turning) * vorticity
        extrapolated = _EXTRAPOLATED_SHARE * _faded(turning + _TURNING_SCALE * step * self.largest_coriolis)
        sharp_star, implicit = self.sharpen(star.copy()), 1 - extrapolated
        source = self.carried((extrapolated * self.absolute(vorticity) - implicit * newton, sharp_star))
        outflow_speed = np.maximum(self.outflow.speed(form), 0) if self.outflow else None
        if self.outflow:
            source -= self.outflow.tendency(self.outflow.kinetic(form))
        sharp_star *= implicit
        return LinearisedAdvection(self, sharp_star, implicit * self.absolute(newton), turning, outflow_speed), source


def _faded(turning: float) -> float:
    """1 while a step resolves the fastest turning of the fluid, and 0 once it is far too long for that."""
    return 1 / (1 + np.power(turning, 4))


@dataclass(frozen=True)
class LinearisedAdvection:
    """N(u) ≈ N(e) + w [N(ω(u − e); e) + N(θ ω(e) + f; u − e)]. N(ω; v) is the vorticity ω carried by the velocity v.

    θ = 1 is Newton's method. θ = 0 conserves enstrophy at any step, and is of second order in time too. Newton's is the
    more accurate while a step resolves the fastest turning of the fluid, and unstable when it does not, so θ falls from
    1 to 0 as `turning` passes 1. Meanwhile w rises from 5/6 to 1; since u − e is O(τ²), it leaves the order alone.
    """

    advection: Advection
    sharp_star: Array  # of w e
    vorticity: Array  # w (θ ω(e) + f), on the local vertices
    turning: float
    outflow_speed: Array | None  # of e. ½‖v‖² at an outflow is always linearised by Newton's method

    def carried(self, vorticity: Array) -> Array:
        """The owned tendency −w N(ω; e), of a vorticity on the local vertices."""
        return self.advection.carried((vorticity, self.sharp_star))

    def tendency(self, flow: LocalFlow, star: Array) -> Array:
        """The owned tendency of the terms with u in them. It overwrites the local *u."""
        advection = self.advection
        tendency = advection.carried(
            (advection.vorticity(flow), self.sharp_star), (self.vorticity, advection.sharpen(star))
        )
        if advection.outflow:
            tendency += advection.outflow.tendency(self.outflow_speed * advection.outflow.speed(flow.form))
        return tendency

    def edge_flux(self) -> Array:
        """The flow of w e through the dual of each local edge."""
        return -self.advection.backflow(self.sharp_star)
