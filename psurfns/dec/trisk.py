"""The Hodge star T of Thuburn et al. (2009), known as TRiSK, on closed and open surfaces.

A flow without divergence has a stream function ψ on the faces. Its mean round each vertex is a ψ on the vertices, and
Tu = −d0 of that. Round one vertex ψ changes by the flux W u through each spoke, so T is a sum over the vertices' fans;
kernels/advection.pyx has its formula. d1 T u = 0 where u has no divergence, and on a closed surface WT is skew.
"""

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry
from psurfns.kernels import advection
from psurfns.support.arrays import Array


class TriskStar:
    """Its products take a local 1-form to another that is right on the owned edges. They send no messages."""

    def __init__(self, geometry: Geometry, crossed: Array | None = None) -> None:
        """`crossed` marks the local boundary edges through which fluid flows. On those, Tu is the flux."""
        self._geometry = geometry
        self._crossed = np.zeros(geometry.edges.size, np.uint8) if crossed is None else crossed.astype(np.uint8)

    def __call__(self, form: Array) -> Array:
        return advection.star(self._geometry.tables, form, self._crossed)

    def adjoint(self, flux: Array, potential: Array) -> Array:
        """−W⁻¹TᵀW u, which on a closed surface is Tu, for u = W⁻¹m + d0 φ with the `flux` m on the spokes."""
        return advection.adjoint_star(self._geometry.tables, flux, potential, self._crossed)

    def rows(self, adjoint: bool = False) -> sparse.csr_matrix:
        """T or its adjoint as a matrix (owned × local), to assemble."""
        edges = self._geometry.edges
        arrays = advection.star_entries(self._geometry.tables, self._crossed, adjoint, edges.owned)
        rows = sparse.csr_matrix(arrays, (edges.owned, edges.size))
        rows.sum_duplicates()
        return rows
