"""Advection and the Coriolis force, (ω + f) n × v, in a form that conserves energy and enstrophy on any mesh:

    W N(u) = (S1 T)ᵀ M(ω̄) (S1 T) u,        ω̄ = the mean over a face's corners of S0 ω_v + f

T is the TRiSK star, ω_v the mean of the vorticity round each vertex, and bᵀM(ω̄)a = ∫ ω̄ a∧b. M is skew, so N does
no work. Taking vertex values in all three places makes the form antisymmetric in all three, like Arakawa's Jacobian,
and so it conserves enstrophy too. The means blur the flow, which S0 = I + cL and S1 = I + d0 c d0ᵀW undo to leading
order.

The product reaches over five rings of vertices, so it is applied factor by factor. All of it is collective.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from psurfns.dec.advection_factors import WEDGE_SHARE, vorticity_factors, wedge_factors
from psurfns.dec.geometry import Geometry, scaled
from psurfns.dec.operators import mixed_area, wedge_matrix
from psurfns.dec.products import Multiplier, SkewMultiplier
from psurfns.dec.trisk import trisk_pair, trisk_star
from psurfns.physics.boundary.conditions import Conditions
from psurfns.physics.boundary.outflow import OutflowPressure
from psurfns.support.arrays import Array, Operator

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
        geometry.drop_matrices()  # T is the largest matrix, and is held twice while it is built
        self.largest_coriolis = geometry.largest(abs(coriolis))
        self._crossed = conditions.crossed if conditions else None
        self.outflow = outflow
        star, adjoint = trisk_pair(geometry, self._crossed)
        is_halved = adjoint is star and geometry.saves_memory
        self.star = SkewMultiplier(star, geometry.own_weight) if is_halved else Multiplier(star)
        self._adjoint = self.star if adjoint is star else Multiplier(adjoint)  # −W⁻¹TᵀW
        del star, adjoint

        # This c is 1/6 on equilateral triangles, where that cancels the blur of the means. The boundary has none.
        vertices = geometry.vertices
        diagonal = geometry.spoke_sums(geometry.weight)
        self._sharpening = vertices.with_ghosts(1 / (np.sqrt(3) * diagonal)) * ~geometry.is_boundary_vertex
        self._cell_vorticity, self._sharpen = vorticity_factors(geometry, self._sharpening)
        self._on_faces, self._turned_differences, self._onto_edges = wedge_factors(geometry)
        geometry.drop_matrices()

    def vorticity(self, form: Array) -> Array:
        """S0 ω_v on the local vertices, of a local 1-form."""
        vertices = self.geometry.vertices
        return vertices.share(self._sharpen(vertices.share(self._cell_vorticity(form))))

    def absolute(self, vorticity: Array) -> Array:
        """ω + f on the local vertices."""
        return vorticity + self.coriolis if self.largest_coriolis else vorticity

    def on_faces(self, values: Array) -> Array:
        """The factor by which a function on the local vertices multiplies the `fluxes` of each local face."""
        return self._on_faces(values)

    def mean_beside_edges(self, values: Array) -> Array:
        """The mean of a function on the local faces over those beside each owned edge."""
        geometry = self.geometry
        sums = np.zeros(geometry.edges.size)
        for sides in geometry.patch.mesh.face_edges.T:
            sums += np.bincount(sides, values, len(sums))
        return np.divide(sums, 2, out=sums, where=~geometry.on_boundary)[: geometry.edges.owned]

    def _sharpened(self, form: Array, everywhere: bool) -> Array:
        """S1 of a local 1-form, in its place. Without a message it is right between owned vertices and first ghosts."""
        geometry = self.geometry
        potential = geometry.local_inflow @ form
        potential *= self._sharpening
        return geometry.gradient.add_product(geometry.vertices.share(potential) if everywhere else potential, form)

    def fluxes(self, star: Array) -> Array:
        """(−q, p) on the local faces (2×F), of S1 *u; see `wedge_factors`. It overwrites the local *u."""
        return self._turned_differences(self._sharpened(star, everywhere=False)).reshape(2, -1)

    def finish(self, products: Array) -> Array:
        """The owned tendency −N, from the products of `fluxes` and `on_faces`."""
        form = self.geometry.edges.share(self._onto_edges(products.ravel()))
        del products  # a temporary argument need not last any longer
        return self._adjoint @ self._sharpened(form, everywhere=True)

    def edge_flux(self, fluxes: Array) -> Array:
        """The flow through the dual of each owned edge as the term sees it, −M(1) S1 Tu, which is nearly Wu."""
        flux = self._onto_edges(fluxes.ravel())[: self.geometry.edges.owned]
        flux *= self.geometry.own_weight
        flux *= -3 * WEDGE_SHARE
        return flux

    def fluxes_of(self, form: Array) -> Array:
        """The `fluxes` of a local 1-form."""
        return self.fluxes(self.geometry.edges.with_ghosts(self.star @ form))

    def tendency(self, form: Array, fluxes: Array | None = None) -> Array:
        """−N(u) on the owned edges, of a local 1-form without divergence. Its `fluxes` may be given, to save work."""
        vorticity = self.on_faces(self.absolute(self.vorticity(form)))
        tendency = self.finish((self.fluxes_of(form) if fluxes is None else fluxes) * vorticity)
        return tendency + self.outflow.tendency(self.outflow.kinetic(form)) if self.outflow else tendency

    def star_rows(self) -> sparse.csr_matrix:
        """T, to assemble."""
        return trisk_star(self.geometry, self._crossed)

    def unsharpened_coriolis(self) -> sparse.csr_matrix:
        """Tᵀ M(f) on the owned edges. Applied to *u, it is the Coriolis term without S1: narrow enough to assemble."""
        geometry = self.geometry
        transposed = -scaled(geometry.own_weight, trisk_pair(geometry, self._crossed)[1], 1 / geometry.weight)
        return transposed @ wedge_matrix(geometry, self.coriolis)

    def fastest_rate(self, fluxes: Array) -> float:
        """An estimate from above of the fastest oscillation that advection with these `fluxes` drives.

        It is Gershgorin's bound for central advection between the vertices, scaled to be skew.
        """
        geometry = self.geometry
        flux = self._onto_edges(fluxes.ravel())
        rate = _RATE_MARGIN * geometry.largest(self._rates(geometry.edges.share(np.abs(flux, out=flux))))
        return rate + _CORIOLIS_MARGIN * self.largest_coriolis

    @cached_property
    def _rates(self) -> Operator:
        geometry = self.geometry
        areas_at_ends = mixed_area(geometry).take(geometry.patch.mesh.edges.T)
        scale = 3 * WEDGE_SHARE * geometry.weight / (2 * np.sqrt(np.multiply(*areas_at_ends)))
        rates = geometry.fast_or_small(
            lambda: scaled(None, abs(geometry.d0_transposed), scale), lambda flux: geometry.spoke_sums(scale * flux)
        )
        geometry.drop_matrices()
        return rates

    def linearised(self, form: Array, star: Array, step: float) -> "LinearisedAdvection":
        """The term near the local 1-form e, whose star Te is given too, for a step of this length."""
        vorticity = self.vorticity(form)
        turning = _TURNING_SCALE * step * self.geometry.largest(abs(vorticity))
        newton = _faded(turning) * vorticity
        extrapolated = _EXTRAPOLATED_SHARE * _faded(turning + _TURNING_SCALE * step * self.largest_coriolis)
        fluxes, implicit = self.fluxes(star.copy()), 1 - extrapolated
        source = self.finish(fluxes * self.on_faces(extrapolated * self.absolute(vorticity) - implicit * newton))
        outflow_speed = np.maximum(self.outflow.speed(form), 0) if self.outflow else None
        if self.outflow:
            source -= self.outflow.tendency(self.outflow.kinetic(form))
        fluxes *= implicit
        on_faces = self.on_faces(implicit * self.absolute(newton))
        return LinearisedAdvection(self, fluxes, on_faces, source, turning, outflow_speed)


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
    fluxes: Array  # of w e
    vorticity: Array  # w (θ ω(e) + f), by `on_faces`
    source: Array  # the owned tendency of the terms without u
    turning: float
    outflow_speed: Array | None  # of e. ½‖v‖² at an outflow is always linearised by Newton's method

    def carried(self, vorticity: Array) -> Array:
        """The owned tendency −w N(ω; e), of a vorticity on the local vertices."""
        return self.advection.finish(self.fluxes * self.advection.on_faces(vorticity))

    def tendency(self, form: Array, star: Array) -> Array:
        """The owned tendency of the terms with u in them, from the local u and *u."""
        advection = self.advection
        products = self.fluxes * advection.on_faces(advection.vorticity(form))
        products += advection.fluxes(star.copy()) * self.vorticity
        tendency = advection.finish(products)
        if advection.outflow:
            tendency += advection.outflow.tendency(self.outflow_speed * advection.outflow.speed(form))
        return tendency

    def edge_flux(self) -> Array:
        """The flow of w e through the dual of each owned edge."""
        return self.advection.edge_flux(self.fluxes)
