"""Solves with a + σL on the vertices: an implicit step of diffusion."""

from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.dec.operators import laplacian
from psurfns.solvers.scalar import scalar_solver
from psurfns.support.arrays import Array, Operator

KEPT_SOLVERS = 2  # so that one odd step does not cost two factorisations


def smoothing_solver(
    geometry: Geometry, method: str, name: str, rtol: float, spread: float, is_free: Array | None = None
) -> Operator:
    """Collective. σ is the `spread`. Local vertices that are not free have no part in L."""
    vertices, rows = geometry.vertices, spread * laplacian(geometry)
    owned = slice(vertices.owned)
    if is_free is not None:
        rows = scaled(is_free[owned], rows, is_free)
    rows = rows + scaled(geometry.voronoi_area[owned], identity(vertices))
    return scalar_solver(method, name, rows, vertices, geometry.patch.points[owned], rtol, must_converge=True)
